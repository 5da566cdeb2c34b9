"""The simple strategies that an optimal policy has to beat."""

from collections.abc import Collection

import jax.numpy as jnp
from jaxtyping import Array, Float

from jaxsoc.model import Observation
from jaxsoc.trading._execution import as_if_unrounded
from jaxsoc.trading._strategy import Strategy
from jaxsoc.trading._strategy import hold as hold

_SLICING_HOURS = 3.0


def twap(seen: Observation) -> Float[Array, ""]:
    """Trade at one constant rate toward the delivery that was forecast at the start.

    The name stands for time-weighted average price. This strategy ignores all later news.
    """
    problem, market = seen.problem, seen.problem.market
    hours = market.gate_closure - jnp.asarray(market.trading_times)[problem.first_step]
    target = problem.planned_delivery(problem.published_outlook().energy, problem.start_state[1])
    return (target - market.initial_position) / hours


def follow_forecast(seen: Observation) -> Float[Array, ""]:
    """Trade toward the latest expected delivery, evenly over the time that is left.

    It leaves out any farm, or the whole plant, that would be curtailed at the present price.
    """
    gap = seen.problem.planned_delivery(seen.expected_delivery, seen.price) - seen.position
    # Chasing less than half a lot would only buy and sell the same lot in turn.
    return as_if_unrounded(seen.problem.terms(seen.step).nearest_lots(gap), gap) / seen.time_left


def _follow_within(seen: Observation, hours: float) -> Float[Array, ""]:
    """From `hours` before gate closure on, and in any case at the last decision."""
    has_begun = (seen.time_left <= hours + 1e-4) | (seen.step == seen.problem.market.steps - 1)
    return jnp.where(has_begun, follow_forecast(seen), 0.0)


def slices(seen: Observation) -> Float[Array, ""]:
    """Wait until three hours before delivery, then follow the forecast."""
    return _follow_within(seen, _SLICING_HOURS - seen.problem.market.lead_minutes / 60)


def last_hour(seen: Observation) -> Float[Array, ""]:
    """Wait until the last hour of trading, then follow the forecast."""
    return _follow_within(seen, 1.0)


def buy_back(seen: Observation) -> Float[Array, ""]:
    """Buy back what was sold while the price is below the curtailment price, and else wait.

    It aims at zero, or at what the farms that still run will deliver, evenly over the time that is
    left. Where the plant cannot curtail it never trades.
    """
    is_curtailed = seen.problem.planned_delivery(1.0, seen.price) < 1
    return jnp.where(is_curtailed, jnp.minimum(follow_forecast(seen), 0.0), 0.0)


DESK_RIVALS: dict[str, Strategy] = {
    "day_ahead": hold,
    "follow_forecast": follow_forecast,
    "slices": slices,
    "last_hour": last_hour,
    "buy_back": buy_back,
}
"""What a desk does without a model, by the names that results give them."""


def desk_rivals(own: Collection[str]) -> dict[str, Strategy]:
    """Return the rivals that run beside a user's strategies with the names `own`.

    Programs were free to call a strategy of their own `buy_back`, so such a one replaces ours.
    """
    return {n: rival for n, rival in DESK_RIVALS.items() if n != "buy_back" or n not in own}
