"""The one execution rule: from the rate that a strategy asks for to the order that is placed.

The ledger, the backtest, `orders` and `advise` all call `execute`. It holds the rate to the limits,
and trades a position outside them back as fast as they allow. It then rounds to whole lots. A rival
carries the remainder to its next decision, while a policy spreads a fraction of a lot over the
steps.

Where rounding `max_rate` down to whole lots would forfeit much of it, the fractions add up to spare
lots. With lots of 1 MWh and steps of five minutes, 4 MWh an hour allows a lot in every third step.
The limit then holds exactly from time 0 on, and to within one lot over any span.
"""

import math
from collections.abc import Mapping

import jax
import jax.numpy as jnp
import numpy as np
from jax.typing import ArrayLike
from jaxtyping import Array, Bool, Float

from jaxsoc.model import Observation, Terms, whole
from jaxsoc.solvers import Policy
from jaxsoc.trading._strategy import Strategy, is_hold, observe

_MOST_FORFEITED = 0.05  # The share of a rate limit that rounding down to whole lots may cost.
_MOST_CARRIED = 1.5  # Lots: half of one from rounding, and one that the rate limit has put off.
_ON_TIME = 0.2  # The share of a decision interval in which an order still counts as on time.
_GOLDEN_RATIO = (1 + math.sqrt(5)) / 2


def _lot_limit(seen: Observation, terms: Terms, lot: Array | float) -> tuple[Array, Array]:
    """The most lots that the rate limit allows in the mean of steps, and in this step."""
    market = seen.problem.market
    hours = market.decision_minutes / 60
    limit = terms.rate_limit * hours / lot
    clock = jnp.asarray(market.trading_times / hours)[jnp.stack([seen.step, seen.step + 1])]
    always, here = whole(limit), limit * (clock[1] - clock[0])
    # A limit of few lots leaves a large fraction over, and the fractions add up to spare lots.
    adds_up = always < (1 - _MOST_FORFEITED) * limit
    # No strategy chose to trade a position back to its limits, so that takes no spare lots.
    low, high = terms.room(seen.position, lot)
    adds_up &= (always == 0) | ((whole(-low) >= 0) & (whole(high) >= 0))
    allowed = whole(limit * clock)
    most = jnp.where(adds_up, allowed[1] - allowed[0], whole(here))
    if market.largest_order is not None:  # No spare lot may take an order beyond it.
        most = jnp.minimum(most, whole(market.largest_order / lot))
    return here, most


def _policy_lots(
    policy: Policy, seen: Observation, wanted: Array, lot: Array | float, limit: Array | float
) -> Float[Array, ""]:
    """The whole lots for a policy that wants so many, from nothing but the clock and the state."""
    below = whole(jnp.abs(wanted))
    # A policy that is at the rate limit asks for every spare lot.
    fraction = (jnp.abs(wanted) - below) / jnp.clip(limit - below, 1e-3, 1.0)
    # Less than half a lot is that share of the steps, spread evenly by the golden ratio. It is
    # dropped if the policy would want half of the lot back.
    turns = (0.5 + _GOLDEN_RATIO * np.arange(seen.problem.market.steps)) % 1
    halfway = seen._replace(position=seen.position + jnp.sign(wanted) * lot / 2)
    is_due = (below == 0) & (fraction > jnp.asarray(turns)[seen.step])
    return jnp.sign(wanted) * (below + ((fraction > 0.5) | is_due & (policy(halfway) * wanted > 0)))


def as_if_unrounded(rounded: Array, exact: Array) -> Float[Array, ""]:
    """Return a value that was `rounded` to lots, with the derivative of the `exact` one.

    Rounding has a derivative of zero, which would leave nothing to train a strategy on.
    """
    return jax.lax.stop_gradient(rounded) + (exact - jax.lax.stop_gradient(exact))


def execute(
    strategy: Strategy, seen: Observation, remainder: Array | float = 0.0
) -> tuple[Float[Array, ""], Array | float]:
    """The rate that is traded in one interval, within the limits and in whole lots.

    Also the next `remainder`: the MWh that were asked for and do not yet make a lot. A `Policy`
    has none, so that a live desk gets the same order from the state alone.
    """
    problem, position = seen.problem, seen.position
    terms = problem.terms(seen.step)
    if not is_hold(strategy):
        terms = problem.terms_in_state(seen.step, seen.production, seen.price)
    rate = jnp.clip(strategy(seen), *terms.rate_bounds(position))
    if terms.lot is None:
        return rate, remainder
    lot = terms.safe_lot
    limit: Array | float = math.inf
    asked = rate * terms.duration
    if terms.max_rate is not None:
        limit, most = _lot_limit(seen, terms, lot)
        terms = terms._replace(max_rate=most * lot / terms.duration)
    if isinstance(strategy, Policy):
        lots = _policy_lots(strategy, seen, asked / lot, lot, limit)
        traded = terms.whole_lots(lots * lot, position)
        return as_if_unrounded(terms.if_lot(traded / terms.duration, rate), rate), remainder
    due = asked + remainder
    traded = terms.whole_lots(jnp.where(due * asked <= 0, 0.0, due), position)
    low, high = terms.room(position + traded)
    low, high = jnp.clip(low, -_MOST_CARRIED * lot, 0.0), jnp.clip(high, 0.0, _MOST_CARRIED * lot)
    carried = jnp.clip(due - traded, low, high)
    return as_if_unrounded(terms.if_lot(traded / terms.duration, rate), rate), terms.if_lot(
        carried, remainder
    )


def breaks_open_limit(seen: Observation) -> Bool[Array, ""]:
    """Say whether this is the last decision, and `max_open` does not allow the position."""
    problem, position = seen.problem, seen.position
    low, high = problem.terms_in_state(seen.step, seen.production, seen.price).position_bounds
    lowest, highest = problem.terms(seen.step).position_bounds
    return (position < low) & (low > lowest) | (position > high) & (high < highest)


def order_at(
    policy: Policy,
    time: ArrayLike,
    production: ArrayLike,
    price: ArrayLike,
    position: ArrayLike,
    signals: Mapping[str, Array] | None = None,
) -> tuple[Float[Array, ""], Float[Array, ""]]:
    """The MWh to sell at any moment between decisions, and the hours until the next one."""
    problem = policy.problem
    times, step = jnp.asarray(problem.market.trading_times), problem.market.step_at(time)
    terms, hours = problem.terms(step), times[step + 1] - jnp.maximum(time, times[step])
    production, price, position = map(jnp.asarray, (production, price, position))
    seen = observe(problem, policy.outlook, step, production, price, position, signals)
    energy = jnp.where(policy._is_open(time), execute(policy, seen)[0] * terms.duration, 0.0)
    # A later order is cut to the time left, so that it does not crowd the next one.
    cut = energy * hours / terms.duration
    if terms.lot is not None:
        cut = terms.if_lot(-jnp.sign(cut) * terms.lot * whole(-jnp.abs(cut) / terms.safe_lot), cut)
    # What `max_open` asks for has no later order to wait for.
    cut = jnp.where(breaks_open_limit(seen), energy, cut)
    return jnp.where(hours >= (1 - _ON_TIME) * terms.duration - 1e-6, energy, cut), hours


def fill(terms: Terms, rate: Array, most: Array) -> Float[Array, ""]:
    """The part of an order that fills when others take at `most` so many MWh, in whole lots."""
    if terms.lot is not None:
        most = terms.if_lot(terms.lot * whole(most / terms.safe_lot), most)
    return jnp.clip(rate, -most / terms.duration, most / terms.duration)
