"""Executing a strategy, and the one ledger that settles every strategy."""

import functools
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
from jaxtyping import Array, Float

from jaxsoc.errors import InputError
from jaxsoc.model import AnyPaths, AnyProblem, Observation
from jaxsoc.solvers import Policy
from jaxsoc.trading._execution import execute, fill
from jaxsoc.trading._strategy import Strategy, is_hold, observe


class Ledger(NamedTuple):
    """The trades of one strategy and what they earned. Money is in EUR, and costs are positive.

    Attributes:
        rates: the MWh an hour sold in each decision interval.
        positions: the MWh sold so far at each decision, then at gate closure.
        intraday_revenue: sales less purchases, at the market price.
        impact_cost: the cost of market impact.
        spread_cost: the half spread and the fee on all that was traded.
        imbalance_cost: the paper's penalty. In the desk's model it is what a shortfall costs or,
            below zero, what a surplus earns.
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
        """The intraday revenue less all costs, in EUR.

        It leaves out the revenue of the initial position, which no strategy can change.
        """
        return self.intraday_revenue - self.impact_cost - self.spread_cost - self.imbalance_cost


def check_paths(problem: AnyProblem, paths: AnyPaths) -> None:
    """Refuse paths that were not made for this problem's decisions."""
    for name in ("production", "price"):
        if (shape := jnp.shape(getattr(paths, name)))[-1:] != (problem.market.steps,):
            raise InputError(
                f"paths.{name} must have a value for each of the {problem.market.steps} decisions "
                f"in its last axis, not the shape {shape}"
            )


def positions_of(
    problem: AnyProblem, rates: Float[Array, "*paths steps"]
) -> Float[Array, "*paths steps+1"]:
    """Return the MWh that these trades leave sold at each decision, then at gate closure."""
    market, terms = problem.market, problem.terms(jnp.arange(problem.market.steps))
    traded = rates * terms.duration
    sold = jnp.cumsum(traded, axis=-1)
    positions = market.initial_position + jnp.concatenate([0 * sold[..., :1], sold], axis=-1)
    # Summing the trades can overshoot a limit that they reach by a rounding error.
    limited = jnp.clip(positions, *terms.position_bounds)
    rounding = 1e3 * jnp.finfo(positions.dtype).eps * jnp.abs(traded).sum(-1, keepdims=True)
    return jnp.where(jnp.abs(positions - limited) <= rounding, limited, positions)


@jax.jit
def settle(problem: AnyProblem, rates: Float[Array, "*paths steps"], paths: AnyPaths) -> Ledger:
    """Book the trades."""
    terms = problem.terms(jnp.arange(problem.market.steps))
    durations, positions = terms.duration, positions_of(problem, rates)
    traded = rates * durations
    impact, spread = terms.costs(rates)
    imbalance = positions[..., -1] - paths.delivered
    return Ledger(
        rates=rates,
        positions=positions,
        intraday_revenue=jnp.sum(traded * paths.price, axis=-1),
        impact_cost=jnp.sum(impact * durations, axis=-1),
        spread_cost=jnp.sum(spread * durations, axis=-1),
        imbalance_cost=problem.imbalance_cost(imbalance, paths),
        imbalance=imbalance,
        turnover=jnp.sum(jnp.abs(traded), axis=-1),
    )


class Trades(NamedTuple):
    """What a strategy did along one path.

    Attributes:
        rates: MWh an hour that filled.
        orders: MWh an hour that were ordered.
        remainders: the MWh below a lot that were carried into each decision, and to the gate.
    """

    rates: Float[Array, " steps"]
    orders: Float[Array, " steps"]
    remainders: Float[Array, " steps+1"]


def follow(
    problem: AnyProblem,
    strategy: Strategy,
    production: Float[Array, " steps"],
    price: Float[Array, " steps"],
    remainder: Array | float = 0.0,
    most: Float[Array, " steps"] | None = None,
    signals: Mapping[str, Any] | None = None,
    news: Mapping[str, Float[Array, " steps"]] | None = None,
) -> Trades:
    """Trade along one path. With `most`, no more than those MWh fill in each step.

    The strategy sees the `signals`, and beside them each decision's entry of the `news`.
    """
    market, outlook, first_step = problem.market, problem.published_outlook(), problem.first_step

    def decide(held: tuple[Array, Array], inputs: tuple) -> tuple[tuple, tuple]:
        (position, before), (step, share, quote) = held, inputs
        latest = {name: values[step] for name, values in (news or {}).items()}
        told = {**(signals or {}), **latest} or signals
        seen = observe(problem, outlook, step, share, quote, position, told)
        order, after = execute(strategy, seen, before)
        order, after = jnp.where(
            step >= first_step, jnp.array([order, after]), jnp.array([0, before])
        )
        rate = order if most is None else fill(problem.terms(step), order, most[step])
        return (position + rate * jnp.asarray(market.durations)[step], after), (rate, order, after)

    start = jnp.asarray(market.initial_position, float), jnp.asarray(remainder, float)
    inputs = jnp.arange(market.steps), production, price
    rates, orders, later = jax.lax.scan(decide, start, inputs)[1]
    return Trades(rates, orders, jnp.append(start[1], later))


def follow_each(
    problem: AnyProblem, strategies: Sequence[Strategy], *path: Any, **keywords: Any
) -> list[Trades]:
    """`follow` each of some strategies along one path.

    Plain functions take turns in one loop, which is then compiled once for all of them. A policy
    and `hold` are executed by rules of their own, so each has its own loop.
    """
    plain = [n for n, s in enumerate(strategies) if not isinstance(s, Policy) and not is_hold(s)]

    def rate_in_turn(turn: Array, seen: Observation) -> Array:
        branches = [functools.partial(_rate_of, strategies[n], seen) for n in plain]
        return jax.lax.switch(turn, branches)

    def follow_in_turn(turn: Array) -> Trades:
        return follow(problem, functools.partial(rate_in_turn, turn), *path, **keywords)

    trades = {}
    if len(plain) > 1:
        turns = jax.lax.map(follow_in_turn, jnp.arange(len(plain)))
        trades = {n: Trades(*(part[turn] for part in turns)) for turn, n in enumerate(plain)}
    return [
        trades[n] if n in trades else follow(problem, strategy, *path, **keywords)
        for n, strategy in enumerate(strategies)
    ]


def _rate_of(strategy: Strategy, seen: Observation) -> Float[Array, ""]:
    return jnp.asarray(strategy(seen), float)


def trade(problem: AnyProblem, strategy: Strategy, paths: AnyPaths) -> Ledger:
    """Run a strategy along given paths, within the market's rules, and return its `Ledger`.

    `strategy` is a `Policy`, or any JAX function from an `Observation` to MWh an hour. `paths`
    holds one path or many, such as those of `simulate`.
    """
    check_paths(problem, paths)
    # A function is traced afresh, since it may read variables that have changed since last time.
    run = _trade_policy if isinstance(strategy, Policy) else _trade
    return run(problem, strategy, paths)


def _trade(problem: AnyProblem, strategy: Strategy, paths: AnyPaths) -> Ledger:
    rates = jnp.vectorize(
        lambda production, price: follow(problem, strategy, production, price).rates,
        signature="(n),(n)->(n)",
    )
    return settle(problem, rates(paths.production, paths.price), paths)


_trade_policy = eqx.filter_jit(_trade)
