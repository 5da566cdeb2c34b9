"""The simple strategies that an optimal policy has to beat."""

import jax.numpy as jnp
from jaxtyping import Array, Float

from jaxsoc.trading._ledger import Observation


def twap(seen: Observation) -> Float[Array, ""]:
    """One constant rate that ends on the forecast delivery."""
    problem, market = seen.problem, seen.problem.market
    opening = jnp.asarray(market.trading_times)[problem.first_step]
    to_sell = problem.delivery_outlook().energy - market.initial_position
    return to_sell / (market.gate_closure - opening)


def follow_forecast(seen: Observation) -> Float[Array, ""]:
    """Spread the gap to the latest expected delivery over the time that is left."""
    return (seen.expected_delivery - seen.position) / seen.time_left


def hold(seen: Observation) -> Float[Array, ""]:
    """Keep the initial position."""
    return jnp.zeros_like(seen.position)
