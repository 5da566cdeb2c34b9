"""What a fit on arrays returns, the steps that all such fits share, and many fits in one call."""

import math
import os
import warnings
from collections.abc import Callable, Iterable, Mapping
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass, field
from functools import partial
from typing import Any, Generic, NamedTuple, TypeVar

import jax
import numpy as np
from jaxtyping import Float

from calibration._search import ByName, Minimum, Uncertainty, from_coordinate
from calibration._series import Observations
from jaxsoc.errors import InputError, suggest
from jaxsoc.model import DeskPrice, Price, Production
from jaxsoc.progress import progress_bar

Params = TypeVar("Params", Price, Production, DeskPrice)
Frozen = Mapping[str, float] | Iterable[str]

_LOOSE = 0.5  # A standard error of the logarithm: the 95 % interval spans a factor of seven.
_UNKNOWN = 3.0


class Estimate(NamedTuple):
    """A fitted value with its standard error and its 95 % interval, `low` to `high`.

    The error is infinite where the data set no bound.
    """

    value: float
    standard_error: float
    low: float
    high: float


@dataclass(frozen=True)
class Fit(Generic[Params]):
    """The parameters that one fit found, with their uncertainty. Printing it gives a summary.

    Attributes:
        params: the model's own parameter object. What was not fitted keeps its start or default.
        estimates: each parameter that was fitted, by name.
        converged: whether the search reached a maximum of the likelihood.
        losses: the mean negative log-likelihood at the start and after each iteration.
        observations: the number of steps that the likelihood sums.
        step: their length, in hours.
        notes: where the data contradict the model or leave a parameter open, in plain words.
        rivals: the parameters that the diagnostics set beside `params`, by name.
    """

    params: Params
    estimates: dict[str, Estimate]
    converged: bool
    losses: Float[np.ndarray, " iterations"]
    observations: int
    step: float
    notes: tuple[str, ...]
    rivals: dict[str, Params] = field(default_factory=dict)

    @property
    def standard_errors(self) -> dict[str, float]:
        """The standard error of each fitted parameter, by name."""
        return {name: estimate.standard_error for name, estimate in self.estimates.items()}

    def __str__(self) -> str:
        status = "converged" if self.converged else "did not converge"
        lines: list[str] = [
            f"{self.observations:,} steps of {60 * self.step:g} minutes; "
            f"{status} in {len(self.losses) - 1} iterations"
        ]
        width = max([20, *(len(name) + 1 for name in self.estimates)])
        for name, (value, error, low, high) in self.estimates.items():
            known = f"± {error:<9.2g} 95 %: {low:.4g} to {high:.4g}"
            known = known if error < math.inf else "(open)"
            lines.append(f"  {name:<{width}}{value:>10.4g} {known}")
        return "\n".join([*lines, *(f"  Note: {note}" for note in self.notes)])


def values_of(params: Price | Production | DeskPrice, names: Iterable[str]) -> ByName:
    """Return some of a model's parameters as plain numbers, by name."""
    return {name: float(getattr(params, name)) for name in names}


def given_values(
    kind: type[Params],
    names: Iterable[str],
    start: Params | Mapping[str, float] | None,
    frozen: Frozen,
) -> tuple[ByName, ByName]:
    """Check the user's starts and frozen values, and return all of them and the frozen alone.

    A frozen name without a value holds its start, or else its default.
    """
    names = list(names)
    if isinstance(start, kind):
        start = {name: getattr(start, name) for name in names}
    if not isinstance(start, Mapping | None):
        raise InputError(f"start must be a {kind.__name__} or a dict, not {start!r:.40}")
    starts: ByName = dict(start or {})
    chosen: list[str] = [frozen] if isinstance(frozen, str) else list(frozen)
    for name in (*starts, *chosen):
        if name not in names:
            raise InputError(f"this fit has no parameter {name!r}: {suggest(str(name), names)}")
    fixed: ByName = dict(frozen) if isinstance(frozen, Mapping) else {}
    params = kind(**starts | fixed)
    return values_of(params, [*starts, *chosen]), values_of(params, chosen)


def estimate(name: str, coordinate: float, variance: float, reach: float) -> Estimate:
    """Turn a coordinate and its variance into an estimate of the parameter.

    The interval is symmetric in the coordinate, and spans `reach` standard errors on either side.
    """
    error = math.sqrt(max(variance, 0.0))
    is_open = not 0 < error < _UNKNOWN
    half = math.inf if is_open else reach * error
    parameter = partial(from_coordinate, name)
    with jax.enable_x64(True):
        value, scaled_error = map(float, jax.jvp(parameter, (coordinate,), (error,)))
        low, high = float(parameter(coordinate - half)), float(parameter(coordinate + half))
    return Estimate(value, math.inf if is_open else scaled_error, low, high)


def conclude(
    minimum: Minimum,
    uncertainty: Uncertainty,
    params: Params,
    observations: int,
    step: float,
    names: Iterable[str] | None = None,
) -> Fit[Params]:
    """Build the `Fit` of a search, with a note on each parameter that it left unsettled.

    It has estimates of `names`, or by default of all the parameters that were free.
    """
    estimates, notes = {}, []
    free = list(minimum.surface.limits)
    for name in free if names is None else names:
        at = free.index(name)
        variance = uncertainty.covariance[at, at]
        estimates[name] = found = estimate(name, minimum.point[at], variance, uncertainty.reach)
        if uncertainty.at_limit[at]:
            side = "low" if minimum.point[at] < minimum.surface.box[:, at].mean() else "high"
            notes.append(
                f"The data push {name} as {side} as the search allows, to {found.value:.3g}: "
                "that is a limit, not an estimate."
            )
        elif not 0 < variance < _LOOSE**2:
            notes.append(
                f"The data do not identify {name}: it may lie anywhere from {found.low:.3g} to "
                f"{found.high:.3g}. Freeze it, or give more data."
            )
    converged = uncertainty.converged
    if not converged:
        notes.append(
            f"The search for {', '.join(estimates)} stopped short of a maximum, after "
            f"{len(minimum.losses) - 1} iterations. Try other starts, or freeze a parameter."
        )
        warnings.warn(notes[-1], stacklevel=3)
    losses = np.array(minimum.losses)
    return Fit(params, estimates, converged, losses, observations, step, tuple(notes))


def dependence_notes(correlation: float, observations: int, cause: str) -> list[str]:
    """Object to a correlation between successive surprises that is beyond chance and material."""
    if abs(correlation) < max(0.1, 4 / math.sqrt(observations)):
        return []
    return [
        "The data do not fit the model: on the fitted days, one step's surprise has a correlation "
        f"of {correlation:.2f} with the next, where the model has none. {cause}"
    ]


def fit_windows(
    fit: Callable[..., Fit],
    *series: Iterable[Observations],
    step: float,
    progress: bool = False,
    **options: Any,
) -> list[Fit]:
    """Run one kind of fit on many windows of data, and return a `Fit` for each.

    Each result is what `fit` gives for that window alone. Several windows run at a time, with one
    compiled program whatever their lengths.

    Args:
        fit: `fit_price`, `fit_production` or `fit_correlation`.
        series: for each series that `fit` takes, a list of windows or an array with a leading axis
            of windows.
        step: the hours between observations.
        progress: whether to draw a bar on standard error.
        options: passed on to `fit`.
    """
    lists = [list(windows) for windows in series]
    if len(counts := {len(windows) for windows in lists}) != 1:
        raise InputError(f"each series needs the same number of windows, not {sorted(counts)}")
    count = counts.pop()

    with progress_bar("Fitting windows", count, show=progress) as advance:

        def one(number: int) -> Fit:
            try:
                result = fit(*(windows[number] for windows in lists), step, **options)
            except InputError as error:
                raise InputError(f"window {number}: {error}") from None
            advance(1)
            return result

        # The first fit runs alone, so that the others find its program compiled.
        fits = [one(0)] if count else []
        with ThreadPoolExecutor(os.cpu_count()) as pool:
            return [*fits, *pool.map(one, range(1, count))]
