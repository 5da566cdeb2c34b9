"""Maximum likelihood with optax, in unconstrained coordinates and within stated limits."""

import functools
from collections.abc import Callable, Mapping
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
import optax
from jaxtyping import Array, Float
from scipy.special import expit, logit

from calibration._series import Vector, blocks
from jaxsoc.model import InputError

Values = dict[str, Any]
Point = Float[np.ndarray, " free"]
Likelihood = Callable[[Values], tuple[Vector, Values]]
"""Parameters to each step's log density, and the gradient of their sum."""

NUDGE = 1e-4

_MOST_ITERATIONS = 200
_LONGEST_MOVE = 1.0  # A factor of e in a parameter.
_NO_GAIN = 1e-4  # In the summed log-likelihood, where one standard error costs 0.5.
_LOWEST = {"jump_up_probability": 0.0, "rho": -1.0}  # These end at 1; the others are positive.
_PLAIN = ("averaging", "bounce", "early_bounce")  # These take any sign, and are often 0.

_LBFGS = optax.scale_by_lbfgs(memory_size=20)
_lbfgs_init, _lbfgs_update = jax.jit(_LBFGS.init), jax.jit(_LBFGS.update)


@functools.partial(jax.jit, static_argnums=(0, 1))
def _terms_and_gradient(
    log_densities: Callable[..., Array],
    names: tuple[str, ...],
    numbers: Float[Array, " names"],
    real: Array,
    *data: Any,
) -> tuple[Float[Array, " names"], Array]:
    """The values come as one array, since passing many scalars takes as long as the work."""

    def total(numbers: Float[Array, " names"]) -> tuple[Array, Array]:
        terms = log_densities(dict(zip(names, numbers, strict=True)), *data)
        return jnp.sum(terms * real), terms

    return jax.grad(total, has_aux=True)(numbers)


def differentiated(
    log_densities: Callable[..., Array], block_size: int, steps: tuple, *rest: Any
) -> Likelihood:
    """`log_densities(values, steps, *rest)` with its gradient: the one program a fit compiles."""
    parts = blocks(steps, block_size)

    def likelihood(values: Values) -> tuple[Vector, Values]:
        names = tuple(sorted(values))
        numbers = np.array([values[name] for name in names], float)
        results = [
            _terms_and_gradient(log_densities, names, numbers, real, part, *rest)
            for part, real in parts
        ]
        gradients, terms = zip(*jax.device_get(results), strict=True)
        gradient = dict(zip(names, np.sum(gradients, axis=0).tolist(), strict=True))
        return np.concatenate(terms)[: len(steps[0])], gradient

    return likelihood


def to_coordinate(name: str, value: float) -> float:
    if name in _PLAIN:
        return value
    if name in _LOWEST:
        return logit((value - _LOWEST[name]) / (1 - _LOWEST[name]))
    return np.log(value)


def from_coordinate(name: str, coordinate: float) -> tuple[float, float]:
    """The parameter, and its derivative in the coordinate."""
    if name in _PLAIN:
        return float(coordinate), 1.0
    if name in _LOWEST:
        share, width = expit(coordinate), 1 - _LOWEST[name]
        return float(_LOWEST[name] + width * share), float(width * share * (1 - share))
    return float(np.exp(coordinate)), float(np.exp(coordinate))


class Surface(NamedTuple):
    """The negative log-likelihood over the parameters that have `limits`; the rest stay put."""

    likelihood: Likelihood
    start: Values
    limits: Mapping[str, tuple[float, float]]

    @property
    def box(self) -> Float[np.ndarray, "2 free"]:
        ends = [[to_coordinate(name, end) for end in pair] for name, pair in self.limits.items()]
        return np.reshape(ends, (-1, 2)).T

    def values(self, point: Point) -> Values:
        moved = zip(self.limits, point, strict=True)
        return self.start | {name: from_coordinate(name, place)[0] for name, place in moved}

    def __call__(self, point: Point) -> tuple[Vector, Point]:
        """Each step's loss, and the gradient of their sum."""
        terms, gradient = self.likelihood(self.values(point))
        moved = zip(self.limits, point, strict=True)
        return -terms, -np.array(
            [gradient[name] * from_coordinate(name, x)[1] for name, x in moved]
        )

    def scores(self, point: Point, terms: Vector) -> Float[np.ndarray, "steps free"]:
        """Each step's own gradient. Differences spare a second compilation."""
        nudged = point + NUDGE * np.eye(len(point))
        return np.column_stack([(self(near)[0] - terms) / NUDGE for near in nudged])


class Minimum(NamedTuple):
    """Where a search ended, with the mean loss at its start and after each iteration."""

    surface: Surface
    point: Point
    losses: list[float]

    @property
    def values(self) -> Values:
        return self.surface.values(self.point)


def line_search(
    surface: Surface, point: Point, loss: float, gradient: Point, direction: Point
) -> tuple[Point, Vector, Point] | None:
    """The first of ever shorter moves along `direction` that lowers the loss enough."""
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
    """Projected L-BFGS, until three moves in a row gain less than `no_gain` in log-likelihood.

    The loop runs on the host, so the likelihood is compiled only once.
    """
    low, high = surface.box
    inside = {name: np.clip(surface.start[name], *ends) for name, ends in surface.limits.items()}
    point = np.array([to_coordinate(name, value) for name, value in inside.items()])
    terms, gradient = surface(point)
    if not (np.isfinite(terms).all() and np.isfinite(gradient).all()):
        start = ", ".join(f"{name} = {value:g}" for name, value in surface.values(point).items())
        raise InputError(f"the fit diverges: the data have no finite likelihood at {start}")
    losses = [float(terms.mean())]
    state, held, stalls = None, np.zeros(len(point), bool), 0
    while len(losses) <= _MOST_ITERATIONS and stalls < 3:
        pressing = np.where(gradient > 0, point <= low, point >= high)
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
        found = line_search(surface, point, terms.sum(), slope, direction)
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
