"""One decision of the desk, given the slope of the cost that follows it."""

from collections.abc import Callable
from typing import NamedTuple

import jax.numpy as jnp
from jaxtyping import Array, Float

from jaxsoc.model import DeskProblem, Terms
from jaxsoc.solvers._axis import take
from jaxsoc.solvers._look_ahead import Slopes, shadow_price_ahead
from jaxsoc.solvers.desk._nodes import Layout


class Costs(NamedTuple):
    """What a decision pays: the `terms` of trading, and the weight of any risk charge."""

    terms: Terms
    risk_rate: Float[Array, "..."] | None

    @classmethod
    def at(cls, problem: DeskProblem, step: Array) -> "Costs":
        is_averse = problem.market.risk_aversion is not None
        return cls(problem.terms(step), problem.risk_rates()[step] if is_averse else None)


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


def has_steps(problem: DeskProblem) -> bool:
    """Whether the slope steps up at the largest position that there is time to buy back.

    The step is as high as the price is below the curtailment price, and no noise smooths it.
    """
    return problem.market.curtailment_price is not None and problem.market.max_rate is not None


def shadow_premium(
    problem: DeskProblem,
    nodes: Layout,
    costs: Costs,
    state: State,
    slope: Callable[[Array], Array],
    *,
    unroll: bool = True,
) -> Float[Array, "..."]:
    """The shadow price less the market price, at the position where the best trade ends.

    `slope` gives the later cost's slope by the number of the gap's node. This interval's risk
    charge is added here, not tabulated, because it jumps at the curtailment price.
    """
    terms, sides, gaps = costs.terms, nodes.sides(state.share), nodes.gaps
    unplanned = state.unplanned(problem)

    def imbalance(node: Array) -> Array:
        return sides.imbalance(take(gaps, node))

    def with_risk(node: Array) -> Array:
        if costs.risk_rate is None:
            return slope(node)
        return slope(node) + costs.risk_rate * (imbalance(node) + unplanned)

    later, bounds = (
        Slopes(with_risk, imbalance, len(gaps), unroll=unroll),
        terms.rate_bounds(state.position(problem)),
    )
    return shadow_price_ahead(terms, later, jnp.zeros_like(state.price), state.imbalance, bounds)
