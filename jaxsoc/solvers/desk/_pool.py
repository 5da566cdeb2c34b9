"""One decision for several farms, from the table of a single plant.

The curtailment price enters the table only as its distance from the market price. So each farm
reads the table at a shifted price, as if the whole plant were like it. The position is divided
among the farms so that one more MWh would cost each the same: the pool's shadow price.
"""

from collections.abc import Callable

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float

from jaxsoc.model import DeskProblem, safe_sqrt
from jaxsoc.solvers._axis import search, take
from jaxsoc.solvers.desk._decision import Costs, State, later_slopes, slope_at_reach
from jaxsoc.solvers.desk._nodes import Mesh

# The shadow price is bisected in its arcsinh, from -81,000 to 81,000 and down to 4e-4 near zero.
_WIDEST, _ROUNDS = 12.0, 16


def _about_normal(score: Array) -> Array:
    """Return the normal law's distribution function to within 0.01, for far less work."""
    return jax.nn.sigmoid(1.702 * score)


def with_cover(
    plant: DeskProblem,
    nodes: Mesh,
    step: Array,
    state: State,
    shares: Float[Array, " farms"],
    shifts: Float[Array, " farms"],
    slope: Callable[[Array], Array],
) -> Callable[[Array], Array]:
    """Add to each farm's `slope` what its shortfall costs because a dearer farm must cover it.

    Energy that was sold is never curtailed. So a shortfall starts the next dearer farm, and far
    below that one's curtailment price it costs more than the premium that the table charges.
    """
    market = plant.market
    assert market.curtailment_price is not None
    gaps = shifts[:, None] - shifts
    to_dearer = jnp.where(gaps > 0, gaps, jnp.inf).min(axis=1)
    depth = market.curtailment_price - state.price
    charged = jnp.maximum(market.planned_premiums[0], depth)
    extra = jax.nn.relu(depth + jnp.where(jnp.isinf(to_dearer), 0.0, to_dearer) - charged)
    unknown = plant.revisions[-2:].sum() * state.share * (1 - state.share)
    error, sides = plant.full_delivery * (safe_sqrt(unknown) + 1e-6), nodes.sides(state.share)
    # Dearer farms that give less than the forecast's error cover only a part of a shortfall.
    extra *= jnp.minimum(((gaps > 0) @ shares) * plant.full_delivery * state.share / error, 1.0)

    def covered(node: Array) -> Array:
        """Before the last decision a shortfall can still be bought back, if it is foreseen."""
        imbalance = sides.imbalance(take(nodes.gaps, node))
        chance = jnp.where(
            step == market.steps - 1, _about_normal(imbalance / error), imbalance > 0
        )
        return slope(node) + extra * chance

    return covered


def pooled_shadow(
    plant: DeskProblem,
    nodes: Mesh,
    costs: Costs,
    state: State,
    shares: Float[Array, " farms"],
    slope: Callable[[Array], Array],
    surcharge: Float[Array, "... farms"],
    view: Array | float,
) -> Float[Array, "..."]:
    """Return the shadow price less the market price, where the pool's best trade ends.

    `state` has a last axis for the farms, along which only its price differs. `slope` and
    `surcharge` are as in `choose`. `costs` and `view` broadcast against it.
    """
    terms, later = costs.terms, later_slopes(plant, nodes, costs, state, slope)
    assert costs.reach is not None
    step_at = costs.reach - plant.full_delivery * state.share
    above_step = slope_at_reach(plant, nodes, costs, state, later) + surcharge
    bounds = terms.rate_bounds(state.position(plant))

    def held(shadow: Array) -> Array:
        """Return the imbalance at which each farm's slope is `shadow`, for a whole plant of it."""
        is_beyond = shadow >= above_step
        level = jnp.where(is_beyond, shadow - surcharge, shadow)
        cell = search(
            lambda node: later.slope(node) <= level, later.nodes, level.shape, unroll=False
        )
        left, rise = later.slope(cell), later.slope(cell + 1) - later.slope(cell)
        across = jnp.where(rise > 0, (level - left) / jnp.where(rise > 0, rise, 1.0), level >= left)
        start, end = later.position(cell), later.position(cell + 1)
        found = start + jnp.clip(across, 0.0, 1.0) * (end - start)
        within = jnp.clip(step_at, lowest, highest)
        return jnp.where(is_beyond, jnp.maximum(found, within), jnp.minimum(found, within))

    def excess(shadow: Array) -> Array:
        """Return what the farms would hold, less the position after the trade. It rises."""
        traded = terms.duration * jnp.clip(terms.best_rate(-shadow - view), *bounds)
        gaps = held(shadow) - state.imbalance - traded
        return jnp.sum(shares * gaps, axis=-1, keepdims=True)

    def halve(low: Array, width: Array) -> tuple[Array, None]:
        return jnp.where(excess(jnp.sinh(low + width)) <= 0, low + width, low), None

    first, last = (jnp.full(state.price.shape, node, jnp.int32) for node in (0, later.nodes - 1))
    lowest, highest = later.position(first), later.position(last)
    widths = _WIDEST * 0.5 ** jnp.arange(_ROUNDS)
    low = jax.lax.scan(halve, jnp.full((*state.price.shape[:-1], 1), -_WIDEST), widths)[0]
    # The last step is a secant, which also gives the result its derivatives.
    ends = jnp.sinh(jnp.stack([low, low + widths[-1]]))
    below, above = jax.vmap(excess)(ends)
    across = jnp.clip(-below / jnp.where(above > below, above - below, 1.0), 0.0, 1.0)
    shadow = (ends[0] + across * (ends[1] - ends[0]))[..., 0]

    # On a limit of the position, the shadow price is the slope there.
    least = later.slope(first) + jnp.where(step_at < lowest, surcharge, 0.0)
    most = later.slope(last) + jnp.where(step_at < highest, surcharge, 0.0)
    return (jnp.clip(shadow, least.min(axis=-1), most.max(axis=-1))[..., None] + view)[..., 0]
