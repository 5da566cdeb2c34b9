"""The sharp bend that a rate limit puts in the cost, far below the curtailment price.

What is sold beyond the most that there is still time to buy back must be produced, at a loss. So
the cost bends at that position, and no noise smooths it. Interpolation would, at every step, so the
solver takes a function with the same bend out of the cost before it interpolates, and adds it back.
"""

import math
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float

from jaxsoc.model import DeskProblem, safe_sqrt
from jaxsoc.solvers.desk._decision import reaches


def _soft(value: Array, deviation: Array) -> Array:
    """Return about the mean of max(value + a normal draw with this `deviation`, 0).

    It is exact for the biweight law, whose polynomial costs a tenth of a logarithm.
    """
    width = math.sqrt(7) * deviation
    square = jnp.minimum(jnp.abs(value) * (1 / width), 1.0) ** 2
    rounded = width * (5 + square * (15 + square * (square - 5))) / 16
    return (value + jnp.where(square < 1, rounded, jnp.abs(value))) / 2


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

    def sizes(self, problem: DeskProblem, share: Array, position: Array) -> tuple[Array, Array]:
        """Return the MWh sold beyond `reach`, and the part of them that will never be produced."""
        stuck, energy = position - self.reach, problem.full_delivery
        error = energy * (safe_sqrt(self.unknown * share * (1 - share)) + 1e-6)
        return jax.nn.relu(stuck), _soft(stuck - energy * share, error)

    def rates(self, problem: DeskProblem, price: Array) -> tuple[Array, Array]:
        """Return about what each MWh of the two `sizes` loses at a price."""
        assert problem.market.curtailment_price is not None
        depth = jnp.maximum(problem.market.curtailment_price - price, -1e6)
        # The MWh before the bend cost something too, and what is never produced loses nothing.
        beyond = _soft(jnp.maximum(depth - self.dearest, -1e6), self.noise)
        return beyond, -_soft(depth, self.noise)


def loss(sizes: tuple[Array, Array], rates: tuple[Array, Array]) -> Float[Array, "..."]:
    """Return about what the energy beyond a bend loses, in EUR."""
    return sizes[0] * rates[0] + sizes[1] * rates[1]
