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
from jaxsoc.solvers.desk._decision import State, reaches

_SOFTNESS = 0.58  # A softplus of this width is near the mean of max(x + a normal draw, 0).


def _soft(value: Array, deviation: Array) -> Array:
    width = _SOFTNESS * deviation
    return width * jax.nn.softplus(value / width)


def has_bend(problem: DeskProblem) -> bool:
    """Say whether the plant can curtail, and a limit may keep it from buying everything back."""
    market = problem.market
    is_limited = market.max_rate is not None or market.max_order is not None
    return market.curtailment_price is not None and is_limited


class Bend(NamedTuple):
    """What is still to come after a decision, or after each.

    Attributes:
        reach: the MWh that there is time to buy back.
        unknown: the size of all the forecast's later changes.
        noise: the price's, EUR/MWh.
        dearest: what the last MWh within reach costs to buy back, over the market price.
    """

    reach: Float[Array, "*steps"]
    unknown: Float[Array, "*steps"]
    noise: Float[Array, "*steps"]
    dearest: Float[Array, "*steps"]

    @classmethod
    def of(cls, problem: DeskProblem) -> "Bend":
        unknown = jax.lax.cumsum(problem.revisions[1:], reverse=True)
        variance = jax.lax.cumsum(jnp.append(problem.price_variances[1:], 0.0), reverse=True)
        terms = problem.terms(jnp.arange(problem.market.steps))
        marginal = terms.impact * terms.rate_limit + (
            0.0 if terms.friction is None else terms.friction
        )
        return cls(
            reaches(problem),
            jnp.minimum(unknown, 1.0),
            # Buying back goes on all the while, so about half of the price's noise to come counts.
            safe_sqrt(variance) / 2 + 1.5,
            jax.lax.cummax(jnp.append(jnp.asarray(marginal)[1:], 0.0), reverse=True),
        )

    def loss(self, problem: DeskProblem, state: State) -> Float[Array, "..."]:
        """About what the energy beyond `reach` loses, EUR."""
        floor, energy = problem.market.curtailment_price, problem.full_delivery
        assert floor is not None
        stuck = state.position(problem) - self.reach
        error = energy * (safe_sqrt(self.unknown * state.share * (1 - state.share)) + 1e-6)
        depth = jnp.maximum(floor - state.price, -1e6)
        # The MWh before the bend cost something too, and what is never produced loses nothing.
        beyond = jax.nn.relu(stuck) * _soft(jnp.maximum(depth - self.dearest, -1e6), self.noise)
        return beyond - _soft(stuck - energy * state.share, error) * _soft(depth, self.noise)
