"""Executing a strategy, and the one ledger that settles every strategy."""

from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float, Int

from jaxsoc.model import Paths, Problem


class Observation(NamedTuple):
    """What a strategy knows at one decision.

    Attributes:
        step: the number of the decision.
        time: hours from time 0.
        time_left: hours to gate closure.
        production: the latest known share of capacity.
        price: EUR/MWh.
        position: MWh sold, with any remainder that waits for a whole lot.
        expected_delivery: MWh, given the latest forecast and production.
        problem: the product's model, forecasts and rules.
    """

    step: Int[Array, ""]
    time: Float[Array, ""]
    time_left: Float[Array, ""]
    production: Float[Array, ""]
    price: Float[Array, ""]
    position: Float[Array, ""]
    expected_delivery: Float[Array, ""]
    problem: Problem


Strategy = Callable[[Observation], Float[Array, ""]]
"""A JAX function from an observation to a rate in MW. Execution holds it to the limits."""


class Ledger(NamedTuple):
    """The trades of one strategy and what they earned, in EUR. Costs are positive.

    Attributes:
        rates: MW in each decision interval.
        positions: MWh at each decision, then at gate closure.
        imbalance: the final position less the delivered energy, MWh.
        turnover: MWh bought plus MWh sold.
    """

    rates: Float[Array, "*paths steps"]
    positions: Float[Array, "*paths steps+1"]
    intraday_revenue: Float[Array, "*paths"]
    impact_cost: Float[Array, "*paths"]
    spread_cost: Float[Array, "*paths"]
    imbalance_cost: Float[Array, "*paths"]
    imbalance: Float[Array, "*paths"]
    turnover: Float[Array, "*paths"]

    @property
    def pnl(self) -> Float[Array, "*paths"]:
        """Without the revenue of the initial position, which no strategy can change."""
        return self.intraday_revenue - self.impact_cost - self.spread_cost - self.imbalance_cost


def settle(problem: Problem, rates: Float[Array, "*paths steps"], paths: Paths) -> Ledger:
    """Book the trades."""
    market = problem.market
    durations = jnp.asarray(market.durations)
    traded = rates * durations
    sold = jnp.cumsum(traded, axis=-1)
    positions = market.initial_position + jnp.concatenate([0 * sold[..., :1], sold], axis=-1)
    # Summing the trades can overshoot a limit that they reach by a rounding error.
    limited = jnp.clip(positions, *market.position_bounds)
    rounding = 1e3 * jnp.finfo(positions.dtype).eps * jnp.abs(traded).sum(-1, keepdims=True)
    positions = jnp.where(jnp.abs(positions - limited) <= rounding, limited, positions)
    impact, spread = market.trading_costs(rates, market.impacts)
    imbalance = positions[..., -1] - paths.delivered
    return Ledger(
        rates=rates,
        positions=positions,
        intraday_revenue=jnp.sum(traded * paths.price, axis=-1),
        impact_cost=jnp.sum(impact * durations, axis=-1),
        spread_cost=jnp.sum(spread * durations, axis=-1),
        imbalance_cost=market.imbalance_penalty(imbalance),
        imbalance=imbalance,
        turnover=jnp.sum(jnp.abs(traded), axis=-1),
    )


def _execute(
    problem: Problem, strategy: Strategy, production: Array, price: Array
) -> Float[Array, " steps"]:
    market, outlook, first_step = problem.market, problem.delivery_outlook(), problem.first_step

    def decide(state: tuple[Array, Array], inputs: tuple) -> tuple[tuple[Array, Array], Array]:
        position, intended = state
        step, time, duration, share, quote = inputs
        left, delivery = market.gate_closure - time, outlook.given(step, share)
        rate = strategy(Observation(step, time, left, share, quote, intended, delivery, problem))
        rate = jnp.clip(rate, *market.rate_bounds(intended, duration))
        rate = jnp.where(step >= first_step, rate, 0.0)
        intended += rate * duration
        if market.lot is not None:
            rate = market.whole_lots(intended - position, position, duration) / duration
        return (position + rate * duration, intended), rate

    start = jnp.asarray(market.initial_position, float)
    clock = (jnp.arange(market.steps), market.trading_times[:-1], market.durations)
    return jax.lax.scan(decide, (start, start), (*clock, production, price))[1]


def trade(problem: Problem, strategy: Strategy, paths: Paths) -> Ledger:
    """Follow a strategy along one path or many, within the market's rules, and settle it."""
    execute = jnp.vectorize(
        lambda production, price: _execute(problem, strategy, production, price),
        signature="(n),(n)->(n)",
    )
    return settle(problem, execute(paths.production, paths.price), paths)
