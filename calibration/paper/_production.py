"""Fitting production: α and θ₀, by the approximate likelihood of Caballero et al. (2021)."""

from __future__ import annotations  # `help` then shows `ArrayLike` by its name.

import dataclasses
from collections.abc import Mapping
from operator import itemgetter
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax.scipy.special import gammaln
from jaxtyping import Array, Float

from calibration._fit import (
    Fit,
    Frozen,
    conclude,
    dependence_notes,
    estimate,
    given_values,
    values_of,
)
from calibration._search import ByName, Likelihood, Surface, differentiated, measure, minimise
from calibration._series import (
    Observations,
    Places,
    Vector,
    autocorrelation,
    blocks,
    checked_step,
    join,
    normal_scores,
    step_starts,
)
from jaxsoc.model import FORECAST_MARGIN, InputError, Production
from jaxsoc.progress import progress_bar

PRODUCTION_NAMES = ("alpha", "theta0")

_BLOCK = 1024
_EDGE = 0.005  # Nearer to 0 or 1 the model has almost no noise, and one restart would rule the fit.
_SMOOTH = (
    "Output that is averaged over intervals or over many farms is smoother than a diffusion, so "
    "the fit may understate how far it strays over several hours."
)
_NOISY = "Noise in the meter or steps in the forecast do this: take a longer step."


class ProductionSteps(NamedTuple):
    """Shares one step apart, and the forecast at those two times and at one more on each side."""

    before: Vector
    after: Vector
    knots: Float[np.ndarray, "steps 4"]


def production_steps(forecast: Vector, actual: Vector) -> tuple[ProductionSteps, Places, int]:
    """Return the usable steps of joined series, where they start, and how many began at 0 or 1."""
    for name, shares in (("forecast", forecast), ("actual", actual)):
        # Metered series step slightly outside [0, 1]; far outside, the unit is wrong.
        if (outside := (shares < -0.1) | (shares > 1.1)).any():
            raise InputError(
                f"{name} production must be a share of capacity between 0 and 1, but reaches "
                f"{shares[outside][np.abs(shares[outside]).argmax()]:g}: divide MW by the capacity"
            )
    observed = np.isfinite(forecast + actual)
    every = step_starts("production", observed)
    if np.all(actual[every] == actual[every + 1]):
        raise InputError("actual production is constant: there is no movement to fit")
    inside = np.abs(actual - 0.5) < 0.5 - _EDGE
    starts = step_starts("production away from 0 and full capacity", observed, inside)
    knots = forecast[starts[:, None] + np.arange(-1, 3)]
    # At the end of a path or a gap, the forecast runs straight on.
    outer, straight = knots[:, [0, 3]], 2 * knots[:, [1, 2]] - knots[:, [2, 1]]
    knots[:, [0, 3]] = np.where(np.isnan(outer), straight, outer)
    knots = np.clip(knots, FORECAST_MARGIN, 1 - FORECAST_MARGIN)
    steps = ProductionSteps(actual[starts], np.clip(actual[starts + 1], 0, 1), knots)
    return steps, starts, len(every) - len(starts)


def per_step(values: Mapping, step: Array | float, knots: Array) -> Production:
    """Build the model of one step, from time 1 to 2.

    Time is counted in steps, so that one program serves a step of any length.
    """
    return Production(
        forecast=knots, forecast_minutes=60, alpha=values["alpha"], theta0=values["theta0"] * step
    )


@jax.jit
def _moments(values: Mapping, steps: ProductionSteps, step: Array) -> tuple[Array, Array]:
    """Solve the moment equations in two halves, which keeps them accurate on a steep ramp."""

    def one(before: Array, knots: Array) -> tuple[Array, Array]:
        production = per_step(values, step, knots)
        halves = production.transitions(np.array([1.0, 1.5, 2.0]))
        first, second = (jax.tree.map(itemgetter(half), halves) for half in (0, 1))
        middle, earlier = production.moments(before, first)
        mean, later = production.moments(middle, second)
        damping = second.reversion + production.alpha * production.theta0 * second.duration
        return mean, later + earlier * jnp.exp(-2 * damping)

    return jax.vmap(one)(jnp.asarray(steps.before), jnp.asarray(steps.knots))


def moments(
    params: Production, steps: ProductionSteps, step: float
) -> Float[np.ndarray, "2 steps"]:
    """Return the mean and the variance of each `after`."""
    values = values_of(params, PRODUCTION_NAMES)
    parts = [_moments(values, part, step) for part, _ in blocks(steps, _BLOCK)]
    return np.hstack(jax.device_get(parts))[:, : len(steps.before)]


def surprises(params: Production, steps: ProductionSteps, step: float) -> Vector:
    """Return each step's normal draw, by rank, so that a curtailment or a fault counts no more."""
    mean, variance = moments(params, steps, step)
    return normal_scores((steps.after - mean) / np.sqrt(variance))


def beta_surrogate(steps: ProductionSteps, mean: Array, variance: Array) -> tuple[Array, ...]:
    """Map the forecast error from [-1, 1] to [0, 1], and find the Beta shapes with its moments."""
    error, centre = ((share - steps.knots[:, 2] + 1) / 2 for share in (steps.after, mean))
    size = (4 * centre * (1 - centre) / variance - 1).clip(0.1)
    return error, centre * size, (1 - centre) * size


def _log_densities(values: Mapping, steps: ProductionSteps, step: Array) -> Array:
    error, a, b = beta_surrogate(steps, *_moments(values, steps, step))
    log_beta = jnp.array([1, 1, -1]) @ gammaln(jnp.stack([a, b, a + b]))
    return (a - 1) * jnp.log(error) + (b - 1) * jnp.log1p(-error) - log_beta - np.log(2)


def production_likelihood(steps: ProductionSteps, step: float) -> Likelihood:
    return differentiated(_log_densities, _BLOCK, steps, step)


def _starts(steps: ProductionSteps, step: float) -> ByName:
    """Guess θ₀ by least squares, and αθ₀ from the quadratic variation."""
    before, after = steps.before - steps.knots[:, 1], steps.after - steps.knots[:, 2]
    if np.ptp(after - before) < 1e-9:
        raise InputError(
            "actual production moves exactly as its forecast: there is no noise to fit"
        )
    theta0 = max(before @ (before - after) / max(before @ before, 1e-300) / step, 0.01)
    room = steps.before @ (1 - steps.before)
    return {"alpha": np.sum((after - before) ** 2) / (2 * step * room * theta0), "theta0": theta0}


def fit_production(
    forecast: Observations,
    actual: Observations,
    step: float,
    *,
    start: Production | Mapping[str, float] | None = None,
    frozen: Frozen = (),
    progress: bool = False,
) -> Fit[Production]:
    """Fit the paper's process of wind output to forecasts and metered output.

    The fit maximises a Beta likelihood with the model's own mean and variance over each step. The
    result's `params` is a `Production`.

    The estimates include `alpha_theta0`, the product, which data settle better than its factors.

    Args:
        forecast: shares of capacity, as a (paths, times) array or a list of paths. NaN is a gap.
        actual: the same for metered output.
        step: the hours between observations.
        start: where the search begins. What is not given comes from the data.
        frozen: values to hold, by name; or names, which hold their start or else their default.
        progress: whether to draw a bar on standard error.
    """
    step = checked_step(step)
    given, held = given_values(Production, PRODUCTION_NAMES, start, frozen)
    if held.get("alpha") == 0:
        raise InputError("alpha cannot be frozen at 0: the likelihood needs noise")
    steps, starts, at_edge = production_steps(*join(forecast=forecast, actual=actual))
    ends = {"alpha": (1e-8, 1e3), "theta0": (1e-3, 5 / step)}
    limits = {name: pair for name, pair in ends.items() if name not in held}
    with jax.enable_x64(True), progress_bar("Fitting production", 2, show=progress) as advance:
        values = _starts(steps, step) | given
        best = minimise(Surface(production_likelihood(steps, step), values, limits))
        advance(1)
        uncertainty = measure(best)
        fit = conclude(best, uncertainty, Production(**best.values), len(starts), step)
        correlation = autocorrelation(surprises(fit.params, steps, step), starts)
        advance(1)

    estimates = dict(fit.estimates)
    if limits:
        product = np.log(best.values["alpha"] * best.values["theta0"])
        variance = uncertainty.covariance.sum()
        estimates["alpha_theta0"] = estimate("alpha_theta0", product, variance, uncertainty.reach)
    notes = dependence_notes(correlation, len(starts), _SMOOTH if correlation > 0 else _NOISY)
    if "alpha" in limits and fit.standard_errors.get("theta0") == np.inf:
        estimates["alpha"] = estimate("alpha", np.log(best.values["alpha"]), np.inf, 0.0)
        notes.append("With theta0 open, so is alpha. Only their product is known.")
    if at_edge:
        notes.append(
            f"{at_edge:,} steps that start within {100 * _EDGE:g} % of zero or of full capacity "
            "are left out: the model has almost no noise there."
        )
    return dataclasses.replace(
        fit, estimates=estimates, notes=(*fit.notes, *notes), rivals={"paper": Production()}
    )
