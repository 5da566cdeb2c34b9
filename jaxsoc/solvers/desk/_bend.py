"""The sharp bend that a rate limit puts in the cost, far below the curtailment price.

What is sold beyond the most that there is still time to buy back must be produced, at a loss. So
the cost bends at that position, and no noise smooths it. Interpolation would, at every step, so the
solver takes a function with the same bend out of the cost before it interpolates, and adds it back.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float

from jaxsoc.model import DeskProblem, safe_sqrt
from jaxsoc.solvers.desk._decision import State

_SOFTNESS = 0.58  # A softplus of this width is near the mean of max(x + a normal draw, 0).


def _soft(value: Array, deviation: Array) -> Array:
    width = _SOFTNESS * deviation
    return width * jax.nn.softplus(value / width)


class Bend(NamedTuple):
    """What is still to come after a decision, or after each.

    Attributes:
        reach: the MWh that there is time to buy back.
        unknown: the size of all the forecast's later changes.
        noise: the price's, EUR/MWh.
    """

    reach: Float[Array, "*steps"]
    unknown: Float[Array, "*steps"]
    noise: Float[Array, "*steps"]

    @classmethod
    def of(cls, problem: DeskProblem) -> "Bend":
        market = problem.market
        assert market.max_rate is not None
        unknown = jax.lax.cumsum(problem.revisions[1:], reverse=True)
        variance = jax.lax.cumsum(jnp.append(problem.price_variances[1:], 0.0), reverse=True)
        return cls(
            market.max_rate * (market.gate_closure - market.trading_times[1:]),
            jnp.minimum(unknown, 1.0),
            # Buying back goes on all the while, so about half of the price's noise to come counts.
            safe_sqrt(variance) / 2 + 1.5,
        )

    def loss(self, problem: DeskProblem, state: State) -> Float[Array, "..."]:
        """About what the energy beyond `reach` loses, EUR."""
        floor, energy = problem.market.curtailment_price, problem.full_delivery
        assert floor is not None
        stuck = state.position(problem) - self.reach
        error = energy * (safe_sqrt(self.unknown * state.share * (1 - state.share)) + 1e-6)
        produced = jax.nn.relu(stuck) - _soft(stuck - energy * state.share, error)
        return produced * _soft(jnp.maximum(floor - state.price, -1e6), self.noise)
