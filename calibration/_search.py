"""The one search for a maximum of a likelihood, and the standard errors of what it finds.

It runs optax's L-BFGS in unconstrained coordinates: the logarithm of a positive parameter, and the
logit of a bounded one. The way back to the parameters lies inside the differentiated function.
"""

import functools
import math
from collections.abc import Callable, Collection, Mapping
from typing import Any, NamedTuple, Protocol

import jax
import jax.numpy as jnp
import numpy as np
import optax
from jaxtyping import Array, Bool, Float, Int
from scipy import stats
from scipy.special import logit

from calibration._series import Vector, blocks
from jaxsoc.model import InputError

ByName = dict[str, Any]  # Parameters, or their gradients.
Point = Float[np.ndarray, " free"]
Limits = Mapping[str, tuple[float, float]]

_NUDGE = 1e-4
_MOST_ITERATIONS = 200
_LONGEST_MOVE = 1.0  # A factor of e in a parameter.
_NO_GAIN = 1e-4  # In the summed log-likelihood, where one standard error costs 0.5.
_LOWEST = {"jump_up_probability": 0.0, "rho": -1.0}  # These end at 1; the others are positive.
_PLAIN = ("averaging", "bounce", "early_bounce")  # These take any sign, and are often 0.

_MOST_NEWTON_STEPS = 12
_NO_NEWTON_GAIN = 0.01
_LEAST_BEND = 0.1  # A Newton step takes any direction as curved by this much at least.
_ESCAPE = 0.05  # The least move off a saddle, in the search's coordinates.

_WIDEST_PROBE = 0.1
_SHORTFALL = 0.25  # 0.7 standard errors from the maximum.
_FLAT = 0.01  # The curvature given to a direction that has none: a standard error of e^10.

_LBFGS = optax.scale_by_lbfgs(memory_size=20)
_lbfgs_init, _lbfgs_update = jax.jit(_LBFGS.init), jax.jit(_LBFGS.update)


def to_coordinate(name: str, value: float) -> float:
    if name in _PLAIN:
        return value
    if name in _LOWEST:
        return logit((value - _LOWEST[name]) / (1 - _LOWEST[name]))
    return np.log(value)


def from_coordinate(name: str, coordinate: Array | float) -> Float[Array, ""]:
    if name in _PLAIN:
        return jnp.asarray(coordinate)
    if name in _LOWEST:
        return _LOWEST[name] + (1 - _LOWEST[name]) * jax.nn.sigmoid(coordinate)
    return jnp.exp(coordinate)


class Likelihood(Protocol):
    def __call__(self, values: ByName, free: Collection[str] = ()) -> tuple[Vector, ByName]:
        """Return each step's log density, and the gradient of their sum in `values`.

        For the names in `free`, `values` holds the coordinate in place of the parameter.
        """


@functools.partial(jax.jit, static_argnums=(0, 1))
def _terms_and_gradient(
    log_densities: Callable[..., Array],
    names: tuple[str, ...],
    numbers: Float[Array, " names"],
    is_free: Bool[Array, " names"],
    is_real: Bool[Array, " steps"],
    *data: Any,
) -> tuple[Float[Array, " names"], Float[Array, " steps"]]:
    """Differentiate the log-likelihood of one block of steps.

    The numbers come as one array, since passing many scalars takes as long as the work. `is_free`
    is an array too, so that freezing another parameter compiles nothing.
    """

    def total(numbers: Float[Array, " names"]) -> tuple[Array, Array]:
        coordinates = jnp.where(is_free, numbers, 0.0)
        moved = jnp.stack(list(map(from_coordinate, names, coordinates)))
        values = dict(zip(names, jnp.where(is_free, moved, numbers), strict=True))
        terms = log_densities(values, *data)
        return jnp.sum(terms * is_real), terms

    return jax.grad(total, has_aux=True)(numbers)


def differentiated(
    log_densities: Callable[..., Array], block_size: int, steps: tuple, *rest: Any
) -> Likelihood:
    """Give `log_densities(values, steps, *rest)` its gradient, as one program for any data."""
    parts = blocks(steps, block_size)

    def likelihood(values: ByName, free: Collection[str] = ()) -> tuple[Vector, ByName]:
        names = tuple(sorted(values))
        numbers = np.array([values[name] for name in names], float)
        is_free = np.array([name in free for name in names])
        results = [
            _terms_and_gradient(log_densities, names, numbers, is_free, is_real, part, *rest)
            for part, is_real in parts
        ]
        gradients, terms = zip(*jax.device_get(results), strict=True)
        gradient = dict(zip(names, np.sum(gradients, axis=0).tolist(), strict=True))
        return np.concatenate(terms)[: len(steps[0])], gradient

    return likelihood


class Surface(NamedTuple):
    """The negative log-likelihood over the parameters that have `limits`. The rest stay put."""

    likelihood: Likelihood
    start: ByName
    limits: Limits

    @property
    def box(self) -> Float[np.ndarray, "2 free"]:
        ends = [[to_coordinate(name, end) for end in pair] for name, pair in self.limits.items()]
        return np.reshape(ends, (-1, 2)).T

    def values(self, point: Point) -> ByName:
        moved = zip(self.limits, point, strict=True)
        with jax.enable_x64(True):
            return self.start | {name: float(from_coordinate(name, x)) for name, x in moved}

    def __call__(self, point: Point) -> tuple[Vector, Point]:
        """Return each step's loss, and the gradient of their sum."""
        coordinates = dict(zip(self.limits, point, strict=True))
        terms, gradient = self.likelihood(self.start | coordinates, self.limits)
        return -terms, -np.array([gradient[name] for name in self.limits])

    def scores(self, point: Point, terms: Vector) -> Float[np.ndarray, "steps free"]:
        """Return each step's own gradient, by differences, which spare a second compilation."""
        nudged = point + _NUDGE * np.eye(len(point))
        return np.column_stack([(self(near)[0] - terms) / _NUDGE for near in nudged])

    def is_pressing(self, point: Point, gradient: Point) -> Bool[np.ndarray, " free"]:
        """Say which parameters are on a limit, with the loss falling beyond it."""
        low, high = self.box
        return np.where(gradient > 0, point <= low, point >= high)


class Minimum(NamedTuple):
    """Where a search ended, with the mean loss at its start and after each iteration."""

    surface: Surface
    point: Point
    losses: list[float]

    @property
    def values(self) -> ByName:
        return self.surface.values(self.point)


def _line_search(
    surface: Surface, point: Point, loss: float, gradient: Point, direction: Point
) -> tuple[Point, Vector, Point] | None:
    """Return the first of ever shorter moves along `direction` that lowers the loss enough.

    optax's searches are no better. Over 14 tests of recovery, its backtracking search took the same
    1,875 evaluations as this one, and its zoom search 2,138. Both run in a traced loop, which would
    compile the likelihood a second time: 3 to 5 CPU seconds for the paper's price.
    """
    move = direction / max(1.0, np.abs(direction).max(initial=0.0) / _LONGEST_MOVE)
    while -gradient @ move > _NO_GAIN / 100:
        trial = np.clip(point + move, *surface.box)
        terms, slope = surface(trial)
        enough = loss + 1e-4 * min(gradient @ (trial - point), 0.0)
        if terms.sum() < enough and np.isfinite(slope).all():
            return trial, terms, slope
        move = move / 3
    return None


def minimise(surface: Surface, no_gain: float = _NO_GAIN) -> Minimum:
    """Run projected L-BFGS until three moves in a row gain less than `no_gain` in log-likelihood.

    The loop runs on the host, so the likelihood is compiled only once. Plain `optax.lbfgs` in its
    place, without the scaling and the restarts, fails the test of a random walk.
    """
    inside = {name: np.clip(surface.start[name], *ends) for name, ends in surface.limits.items()}
    point = np.array([to_coordinate(name, value) for name, value in inside.items()])
    terms, gradient = surface(point)
    if not (np.isfinite(terms).all() and np.isfinite(gradient).all()):
        start = ", ".join(f"{name} = {value:g}" for name, value in surface.values(point).items())
        raise InputError(f"the fit diverges: the data have no finite likelihood at {start}")
    losses = [float(terms.mean())]
    state, held, stalls = None, np.zeros(len(point), bool), 0
    while len(losses) <= _MOST_ITERATIONS and stalls < 3:
        pressing = surface.is_pressing(point, gradient)
        if pressing.all():
            break
        fresh = state is None or (pressing != held).any()
        held, slope = pressing, np.where(pressing, 0.0, gradient)
        if fresh:
            # In units of its standard error, a weakly determined parameter is not left behind.
            unit = 1 / np.maximum(np.linalg.norm(surface.scores(point, terms), axis=0), 1.0)
            state, origin = _lbfgs_init(point), point
        uphill, state = _lbfgs_update(slope * unit, state, point / unit)
        # Without a memory optax moves one unit; a scoring step goes the whole way.
        direction = np.where(held, 0.0, -unit * (slope * unit if fresh else np.asarray(uphill)))
        found = _line_search(surface, point, terms.sum(), slope, direction)
        if found is None:
            if fresh or slope**2 @ unit**2 < no_gain:
                break
            state = None  # The remembered curvature misleads: go on from the plain gradient.
            continue
        stalls = stalls + 1 if terms.sum() - found[1].sum() < no_gain else 0
        # L-BFGS cannot remember a concave stretch, and units from far away no longer fit.
        concave = (found[0] - point) @ (found[2] - gradient) <= 0
        if concave or np.abs(found[0] - origin).max() > _LONGEST_MOVE:
            state = None
        point, terms, gradient = found
        losses.append(float(terms.mean()))
    return Minimum(surface, point, losses)


def refine(minimum: Minimum) -> Minimum:
    """Go on from where L-BFGS stalled, by Newton's steps to the bottom of a narrow valley.

    The curvature comes from differences of the gradient.
    """
    surface, point, losses = minimum.surface, minimum.point, list(minimum.losses)
    terms, gradient = surface(point)
    for _ in range(_MOST_NEWTON_STEPS):
        axes = np.eye(len(point))[~surface.is_pressing(point, gradient)]
        if not len(axes):
            break
        bends = np.array([axes @ (surface(point + _NUDGE * axis)[1] - gradient) for axis in axes])
        curvature, turn = np.linalg.eigh((bends + bends.T) / (2 * _NUDGE))
        slope = turn.T @ axes @ gradient
        move = -slope / np.maximum(np.abs(curvature), _LEAST_BEND)
        move = np.where(curvature < 0, np.copysign(np.maximum(np.abs(move), _ESCAPE), move), move)
        found = _line_search(surface, point, terms.sum(), gradient, turn @ move @ axes)
        if found is None:
            break
        point, terms, gradient = found
        losses.append(float(terms.mean()))
        if curvature[0] > 0 and -slope @ move < _NO_NEWTON_GAIN:
            break
    return Minimum(surface, point, losses)


class Uncertainty(NamedTuple):
    """What is known about a minimum, in its coordinates.

    Attributes:
        at_limit: the parameters that ended on a limit. The others' errors take them as given.
        covariance: zero in the rows and columns of those.
        reach: the half-width of a 95 % interval, in standard errors.
        converged: whether a Newton step would gain next to nothing in log-likelihood.
    """

    at_limit: Bool[np.ndarray, " free"]
    covariance: Float[np.ndarray, "free free"]
    reach: float
    converged: bool


def measure(
    minimum: Minimum,
    batches: Int[np.ndarray, " batches"] | None = None,
    probe: float = _WIDEST_PROBE,
) -> Uncertainty:
    """Estimate the covariance at a minimum, from differences of the likelihood and its gradient.

    This is the sandwich estimate, which stays valid when the model is only an approximation.
    `batches` are the first steps of runs that are taken as independent. By default there are √n.
    `probe` is the longest difference: a smooth likelihood with narrow valleys needs a short one.
    """
    surface, point = minimum.surface, minimum.point
    low, high = surface.box
    at_limit = (point <= low + _NUDGE) | (point >= high - _NUDGE)
    axes = np.eye(len(point))[~at_limit]
    if not len(axes):
        return Uncertainty(at_limit, np.zeros((len(point), len(point))), 0.0, True)
    terms, gradient = surface(point)
    scores = surface.scores(point, terms)[:, ~at_limit]

    # Probes about one standard error long see the curvature that matters, and not the small
    # kinks that θ(t) = max(θ₀, ...) puts into the production's likelihood.
    information, turn = np.linalg.eigh(scores.T @ scores)
    lengths = 1 / np.sqrt(np.maximum(information, probe**-2))
    bends = [
        axes @ (surface(point + shift)[1] - surface(point - shift)[1]) / (2 * length)
        for shift, length in zip((turn * lengths).T @ axes, lengths, strict=True)
    ]
    hessian = turn @ np.array(bends)
    curvature, turn = np.linalg.eigh((hessian + hessian.T) / 2)
    flat = curvature < _FLAT
    inverse = (turn / np.maximum(curvature, _FLAT)) @ turn.T

    # Sums over √n consecutive steps keep the dependence between neighbours, which real data have.
    cuts = math.isqrt(len(scores)) if batches is None else batches[1:]
    sums = np.array([batch.sum(0) for batch in np.array_split(scores, cuts)])
    spread = np.atleast_2d(np.cov(sums.T)) * len(sums)
    covariance = inverse @ spread @ inverse + (turn * flat / _FLAT) @ turn.T
    slope = axes @ gradient
    reach = float(stats.t.ppf(0.975, len(sums) - 1))
    converged = bool(slope @ inverse @ slope / 2 < _SHORTFALL)
    return Uncertainty(at_limit, axes.T @ covariance @ axes, reach, converged)
