"""One decision of the desk, given the slope of the cost that follows it.

With curtailment that slope has a step. What is sold beyond the *reach*, the most that there is
still time to buy back, must be produced however low the price is. So each such MWh bears a
*surcharge*, which far below the curtailment price is the whole distance to it. No noise smooths
this step, and interpolating across it would ring. The tables of slopes therefore leave it out, and
its height has a table of its own.
"""

from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, Bool, Float

from jaxsoc.model import DeskProblem, Terms
from jaxsoc.solvers._axis import take
from jaxsoc.solvers._look_ahead import Slopes, shadow_price_ahead
from jaxsoc.solvers.desk._nodes import Mesh

_UNLIMITED = 1e3  # Full deliveries. A step that may trade more has no limit that could matter.
_ROUNDING = 1e-6  # Of a full delivery.


def _largest_trade(problem: DeskProblem, terms: Terms) -> Float[Array, "..."]:
    """Return the most MWh that one decision may trade, as a finite number."""
    return jnp.minimum(terms.rate_limit * terms.duration, _UNLIMITED * problem.full_delivery)


def reaches(problem: DeskProblem) -> Float[Array, " steps"]:
    """Return the MWh that there is still time to buy back after each decision."""
    largest = _largest_trade(problem, problem.terms(jnp.arange(problem.market.steps)))
    return jax.lax.cumsum(jnp.append(largest[1:], 0.0), reverse=True)


class Costs(NamedTuple):
    """What a decision pays.

    Attributes:
        terms: the costs and limits of trading.
        risk_rate: the weight of the risk charge, if there is one.
        reach: the MWh that there is time to buy back after the decision; None without curtailment.
    """

    terms: Terms
    risk_rate: Float[Array, "..."] | None
    reach: Float[Array, "..."] | None

    @classmethod
    def at(cls, problem: DeskProblem, step: Array) -> "Costs":
        is_averse = problem.market.risk_aversion is not None
        risk_rate = problem.risk_rates()[step] if is_averse else None
        reach = None if problem.market.curtailment_price is None else reaches(problem)[step]
        return cls(problem.terms(step), risk_rate, reach)


class State(NamedTuple):
    """Arrays that broadcast. `imbalance` is the position less the forecast delivery, MWh."""

    share: Float[Array, "..."]
    price: Float[Array, "..."]
    imbalance: Float[Array, "..."]

    def position(self, problem: DeskProblem) -> Float[Array, "..."]:
        return self.imbalance + problem.full_delivery * self.share

    def unplanned(self, problem: DeskProblem) -> Float[Array, "..."]:
        """The MWh of the forecast that the plant means to curtail."""
        forecast = problem.full_delivery * self.share
        return forecast - problem.planned_delivery(forecast, self.price)


class Choice(NamedTuple):
    """The outcome of a decision's search, in EUR/MWh.

    Attributes:
        shadow: the shadow price less the market price, where the best trade ends.
        surcharge: the height of the slope's step before the decision; None without a step.
        is_stuck: whether the position lies beyond that step.
    """

    shadow: Float[Array, "..."]
    surcharge: Float[Array, "..."] | None = None
    is_stuck: Bool[Array, "..."] | bool = False


def later_slopes(
    problem: DeskProblem,
    nodes: Mesh,
    costs: Costs,
    state: State,
    slope: Callable[[Array], Array],
) -> Slopes:
    """Return the later cost's slope along the imbalance, with this interval's risk charge.

    That charge is added here, not tabulated, because it jumps at the curtailment price.
    """
    sides, unplanned = nodes.sides(state.share), state.unplanned(problem)

    def imbalance(node: Array) -> Array:
        return sides.imbalance(take(nodes.gaps, node))

    def with_risk(node: Array) -> Array:
        if costs.risk_rate is None:
            return slope(node)
        return slope(node) + costs.risk_rate * (imbalance(node) + unplanned)

    return Slopes(with_risk, imbalance, len(nodes.gaps), unroll=False)


def slope_at_reach(
    problem: DeskProblem, nodes: Mesh, costs: Costs, state: State, later: Slopes
) -> Float[Array, "..."]:
    """Return the slope just below its step."""
    assert costs.reach is not None
    gap = nodes.sides(state.share).gap(costs.reach - problem.full_delivery * state.share)
    cell, gaps = nodes.axes.gap.locate(gap)[0], nodes.gaps
    across = (gap - take(gaps, cell)) / (take(gaps, cell + 1) - take(gaps, cell))
    return later.slope(cell) + across * (later.slope(cell + 1) - later.slope(cell))


def choose(
    problem: DeskProblem,
    nodes: Mesh,
    costs: Costs,
    state: State,
    slope: Callable[[Array], Array],
    surcharge: Array | None,
) -> Choice:
    """Find the shadow price at the position where the best trade ends.

    `slope` gives the later cost's slope by the number of the gap's node, without its `surcharge`.
    """
    terms, position = costs.terms, state.position(problem)
    later = later_slopes(problem, nodes, costs, state, slope)

    def shadow_with(paid: Array) -> Array:
        """To pay more for every MWh that stays sold is to trade at a price that much lower."""
        bounds = terms.rate_bounds(position)
        return paid + shadow_price_ahead(terms, later, -paid, state.imbalance, bounds)

    if surcharge is None or costs.reach is None:
        return Choice(shadow_with(jnp.zeros_like(state.price)))

    below_step = slope_at_reach(problem, nodes, costs, state, later)

    def part_paid(excess: Array) -> Array:
        """A trade that ends on the step pays the part of it that makes that trade the best."""
        friction = 0.0 if terms.friction is None else terms.friction
        marginal = terms.impact * excess / terms.duration
        marginal += jnp.where(excess >= -rounding, friction, -friction)
        return jnp.clip(marginal - below_step, 0.0, surcharge)

    excess, largest = position - costs.reach, _largest_trade(problem, terms)
    rounding = _ROUNDING * problem.full_delivery
    is_stuck = excess >= largest - rounding
    paid = jnp.select([is_stuck, excess > -largest], [surcharge, part_paid(excess)], 0.0)
    return Choice(shadow_with(paid), surcharge - part_paid(largest), is_stuck)
