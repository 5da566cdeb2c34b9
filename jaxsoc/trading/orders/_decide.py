"""The policy's order in each of many products, by one compiled program."""

from typing import NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from jaxsoc.solvers.desk import DeskPolicy
from jaxsoc.trading._execution import order_at

_BATCH = 128  # Every book is padded or cut to this many rows, so that no size compiles anew.


class States(NamedTuple):
    """The states of some products, as `Policy.rate` takes them.

    Attributes:
        half_spread: the quoted one, or NaN for the policy's own.
        trade_back: 1 if a position outside the limits is to be mended at any quote, and else 0.
    """

    time: Float[np.ndarray, " rows"]
    production: Float[np.ndarray, " rows"]
    price: Float[np.ndarray, " rows"]
    position: Float[np.ndarray, " rows"]
    half_spread: Float[np.ndarray, " rows"]
    trade_back: Float[np.ndarray, " rows"]


class Decisions(NamedTuple):
    """What the policy makes of some states.

    Attributes:
        energy: the MWh to sell.
        limit: the worst price that is worth taking, EUR/MWh.
        is_open: whether there is still time for an order.
        is_last: whether this is the last decision before the gate.
        curtails: whether a surplus is better not produced.
    """

    energy: Float[np.ndarray, " rows"]
    limit: Float[np.ndarray, " rows"]
    is_open: Float[np.ndarray, " rows"]
    is_last: Float[np.ndarray, " rows"]
    curtails: Float[np.ndarray, " rows"]


def _decide_one(policy: DeskPolicy, row: Float[Array, " 6"]) -> Float[Array, " 5"]:
    time, production, price, position, quoted, trade_back = row
    market, full = policy.problem.market, policy.problem.full_delivery
    # A rounding error must not pass for a broken limit, which is mended at any price.
    position = jnp.where(jnp.abs(position - full) < 1e-6 * full, full, position)
    usual = 0.0 if market.half_spread is None else market.half_spread
    usual = usual * market.spread_factors[market.step_at(time)]
    half_spread = jnp.where(jnp.isnan(quoted), usual, quoted)
    # The table of later costs stays: one quote says little about the spreads to come.
    problem = policy.problem.replace(half_spread=half_spread, spread_profile=None)
    policy = eqx.tree_at(lambda p: p.problem, policy, problem)
    energy = order_at(policy, time, production, price, position)[0]
    side, fee = jnp.sign(energy), 0.0 if market.fee is None else market.fee
    worth = side * policy.shadow_price(time, production, price, position) + fee
    # The way back to the limits is not a matter of worth, so the market's own price is taken. But
    # unless the user insists, no spread is crossed that costs more than an imbalance would.
    widest = jnp.maximum(market.premium_short + market.premium_long, usual)
    reaches = (trade_back > 0) | (half_spread <= widest)
    limit = side * jnp.where(reaches, jnp.minimum(worth, side * price - half_spread), worth)
    is_last = market.step_at(time) == market.steps - 1
    return jnp.stack(
        [energy, limit, policy._is_open(time), is_last, market.curtails_surplus(price)]
    )


_decide_batch = jax.jit(jax.vmap(_decide_one, in_axes=(None, 0)))


def decide(policy: DeskPolicy, states: States) -> Decisions:
    rows = len(states.time)
    padded = np.zeros((-(-max(rows, 1) // _BATCH) * _BATCH, len(states)))
    padded[:rows] = np.stack(states, axis=1)
    batches = padded.reshape(-1, _BATCH, len(states))
    decided = [np.asarray(_decide_batch(policy, batch)) for batch in batches]
    return Decisions(*np.concatenate(decided)[:rows].T)
