"""One decision, solved exactly against a piecewise-linear slope of the cost that follows it."""

from collections.abc import Callable
from typing import NamedTuple

import jax.numpy as jnp
from jaxtyping import Array, Float

from jaxsoc.model import Terms
from jaxsoc.solvers._axis import search


class Slopes(NamedTuple):
    """The later cost's slope at `nodes` rising positions, and those positions, by their number.

    Beyond them the slope is level, unless it `keeps_rising`. `unroll` is that of `search`.
    """

    slope: Callable[[Array], Array]
    position: Callable[[Array], Array]
    nodes: int
    keeps_rising: bool = False
    unroll: bool = True


def shadow_price_ahead(
    terms: Terms,
    later: Slopes,
    price: Array,
    position: Array,
    bounds: tuple[Array, Array],
) -> Float[Array, "..."]:
    """The slope at the position where the best rate within `bounds` ends the interval."""
    impact, duration = terms.impact, terms.duration

    def traded(shadow: Array, impact: Array | float) -> Array:
        rate = terms._replace(impact=impact).best_rate(price - shadow)
        return duration * jnp.clip(rate, *bounds)

    def is_passed(cell: Array) -> Array:
        return later.position(cell) <= position + traded(later.slope(cell), impact)

    shape = jnp.broadcast_shapes(price.shape, position.shape)
    cell = search(is_passed, later.nodes, shape, unroll=later.unroll)
    left, right, start = later.slope(cell), later.slope(cell + 1), later.position(cell)
    # In a cell that is far narrower than the trade, rounding would leave nothing of the result.
    narrowest = jnp.finfo(start.dtype).eps ** 0.5 * jnp.abs(position - start)
    width = jnp.maximum(later.position(cell + 1) - start, narrowest)
    curvature = jnp.maximum(right - left, 0.0) / width
    # Along a linear slope, the curvature acts as more impact.
    here = left + curvature * (position - start)
    shadow = here + curvature * traded(here, impact + duration * curvature)
    return shadow if later.keeps_rising else jnp.clip(shadow, left, jnp.maximum(left, right))
