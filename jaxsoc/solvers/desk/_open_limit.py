"""The last decision under `max_open`, as the decisions before it must see it.

The cost is convex in the trade, so the best trade within the limit is the free one, clipped. That
puts a kink in the cost where the limit begins to bind and, with curtailment, a jump at the price
from which a surplus counts. Neither lies on a node, so the nodes beside them are adjusted until
sums over the nodes are right.
"""

from collections.abc import Callable

import jax.numpy as jnp
from jaxtyping import Array, Float

from jaxsoc.model import DeskProblem, Terms
from jaxsoc.solvers.desk._decision import State
from jaxsoc.solvers.desk._nodes import part_above

Tables = list[Float[Array, "production gap price"]]


def _least_slope(terms: Terms, excess: Array, slope: Array, cell: Array) -> tuple[Array, Array]:
    """Return the slope if `excess` MWh must be bought, and what the kink adds to the cost's nodes.

    One more MWh sold is then one more to buy. Beyond what the rate limit can mend, the true cost
    stops rising. The plan goes on charging the last MWh's cost, so it never gives up on the limit.
    """
    friction = 0.0 if terms.friction is None else terms.friction
    limit = terms.rate_limit
    marginal = terms.impact * jnp.minimum(excess / terms.duration, limit)
    binds = excess / terms.duration > -limit
    inside = jnp.where(binds, jnp.maximum(slope, marginal - friction), slope)
    outside = jnp.maximum(slope, marginal + friction)
    across = excess / cell
    near = jnp.maximum(1 - jnp.abs(across), 0.0)
    missed = cell * near * (near**2 - near + 1 / 6) / 2
    jump = jnp.maximum(slope, friction) - jnp.maximum(slope, -friction)
    return inside + jnp.clip(across + 0.5, 0.0, 1.0) * (outside - inside), jump * missed


def within_open_limit(
    problem: DeskProblem,
    terms: Terms,
    state: State,
    rate: Array,
    slope: Array,
    outcome: Callable[[Array, Array], Tables],
) -> Tables:
    """Return the tables before the last decision.

    `rate` and `slope` are those without the limit, and `outcome` turns such a pair into tables.
    """
    market, imbalance, limit = problem.market, state.imbalance, terms.rate_limit
    most, is_table = market.most_open, imbalance.size > 1
    cell = 1e-9 * problem.full_delivery
    if is_table:
        cell += jnp.asarray(jnp.gradient(imbalance, axis=1))
    lowest, highest = (
        jnp.clip((side * most - imbalance) / terms.duration, -limit, limit) for side in (-1, 1)
    )
    rate = jnp.minimum(rate, highest)
    slope, kink = _least_slope(terms, imbalance - most, slope, cell)
    mirrored, other_kink = _least_slope(terms, -imbalance - most, -slope, cell)
    both_sides = outcome(jnp.maximum(rate, lowest), -mirrored)
    both_sides[1] += kink + other_kink
    if market.curtailment_price is None:
        return both_sides

    counts: Array = market.surplus_cap(state.price) > most
    if is_table:
        least = market.curtailment_price + market.planned_premiums[1]
        if market.imbalance_impact is not None:
            least += 2 * market.imbalance_impact * most
        counts = part_above(state.price, least)
    short_side = outcome(rate, slope)
    short_side[1] += kink
    return [one + counts * (both - one) for one, both in zip(short_side, both_sides, strict=True)]
