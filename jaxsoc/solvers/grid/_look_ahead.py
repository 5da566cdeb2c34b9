"""One decision, solved exactly against a piecewise-linear slope of the cost that follows it."""

from collections.abc import Callable
from typing import NamedTuple

import jax.numpy as jnp
from jaxtyping import Array, Float

from jaxsoc.model import Market
from jaxsoc.solvers._axis import search


class Slopes(NamedTuple):
    """The later cost's slope in each position cell, and the cell's middle, by cell number."""

    slope: Callable[[Array], Array]
    middle: Callable[[Array], Array]
    cells: int


def shadow_price_ahead(
    market: Market,
    later: Slopes,
    step: Array,
    price: Array,
    position: Array,
    bounds: tuple[Array, Array],
) -> Float[Array, "..."]:
    """The slope at the position where the best rate within `bounds` ends the interval."""
    impact, duration = market.impacts[step], jnp.asarray(market.durations)[step]

    def traded(shadow: Array, impact: Array) -> Array:
        return duration * jnp.clip(market.best_rate(price - shadow, impact), *bounds)

    def is_passed(cell: Array) -> Array:
        return later.middle(cell) <= position + traded(later.slope(cell), impact)

    cell = search(is_passed, later.cells, jnp.broadcast_shapes(price.shape, position.shape))
    left, right, start = later.slope(cell), later.slope(cell + 1), later.middle(cell)
    curvature = jnp.maximum(right - left, 0.0) / (later.middle(cell + 1) - start)
    # Along a linear slope, the curvature acts as more impact.
    here = left + curvature * (position - start)
    shadow = here + curvature * traded(here, impact + duration * curvature)
    return shadow if market.is_quadratic else jnp.clip(shadow, left, jnp.maximum(left, right))
