"""Every strategy on one product: the function that a backtest maps over its days."""

from collections.abc import Callable, Mapping
from typing import NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
from jaxtyping import Array, Float, Int

from jaxsoc.errors import InputError
from jaxsoc.model import Config, Paths, Problem
from jaxsoc.solvers import Grid, Solution, solve
from jaxsoc.trading._foresight import foresight
from jaxsoc.trading._ledger import Ledger, Observation, Strategy, settle, trade
from jaxsoc.trading._rivals import follow_forecast, twap
from jaxsoc.trading.backtest._inputs import Inputs, realise, realise_update

BUILT_IN = ("optimal", "twap", "foresight", "day_ahead", "follow_forecast")
PARTS = ("day_ahead_revenue", "intraday_revenue", "impact", "spread", "imbalance")
"""EUR, signed so that they add up to the P&L."""
DETAILS = ("delivered_mwh", "position_mwh", "imbalance_mwh", "turnover_mwh", "penalty")
AT_IMBALANCE_PRICE = "pnl_at_imbalance_price"
FIGURES = (*PARTS, *DETAILS, AT_IMBALANCE_PRICE)


class Outcome(NamedTuple):
    """What a backtest keeps of a product.

    Attributes:
        figures: `FIGURES`, by strategy.
        status: the worst of its solves.
        uncovered: the decisions at which the optimal policy was outside its solved range.
    """

    figures: Float[Array, "*products strategies figures"]
    status: Int[Array, "*products"]
    uncovered: Int[Array, "*products"]


class Trajectory(NamedTuple):
    """A product decision by decision, as the strategies saw it."""

    first_step: Int[Array, "*products"]
    rates: Float[Array, "*products strategies steps"]
    positions: Float[Array, "*products strategies steps+1"]
    price: Float[Array, "*products steps"]
    price_forecast: Float[Array, "*products steps"]
    production_mw: Float[Array, "*products steps"]
    forecast_mw: Float[Array, "*products steps"]


class _Leg(NamedTuple):
    """Trading under one wind forecast."""

    ledgers: dict[str, Ledger]
    status: Int[Array, ""]
    uncovered: Array
    production_mw: Float[Array, " steps"]
    forecast_mw: Float[Array, " steps"]


def _leg(solution: Solution, paths: Paths, ledgers: dict[str, Ledger]) -> _Leg:
    problem = solution.policy.problem
    times, wind = problem.market.trading_times[:-1], problem.production
    state = paths.production, paths.price, ledgers["optimal"].positions[:-1]
    uncovered = ~solution.policy.covers(times, *state)
    production, forecast = wind.capacity * paths.production, wind.capacity * wind.mean(times)
    return _Leg(ledgers, solution.status, uncovered, production, forecast)


def _figures(problem: Problem, inputs: Inputs, ledger: Ledger) -> Float[Array, " figures"]:
    sold_ahead, position = ledger.positions[0] * inputs.day_ahead_price, ledger.positions[-1]
    costs = ledger.impact_cost, ledger.spread_cost, ledger.imbalance_cost
    parts = sold_ahead, ledger.intraday_revenue, *(-cost for cost in costs)
    details = inputs.delivered, position, ledger.imbalance, ledger.turnover, problem.market.penalty
    settled = inputs.imbalance_value - position * inputs.imbalance_price
    return jnp.array([*parts, *details, sum(parts[:-1]) + settled])


class Trader(eqx.Module):
    """Its arrays are traced, so a refit needs no new compilation."""

    config: Config
    own: tuple[Strategy, ...]
    names: tuple[str, ...] = eqx.field(static=True)
    method: str = eqx.field(static=True)
    grid: Grid = eqx.field(static=True)

    def _follow(
        self, problem_for: Callable[[str], Problem], paths: Paths
    ) -> tuple[Solution, dict[str, Ledger]]:
        solution = solve(problem_for("optimal"), self.method, self.grid, throw=False)
        strategies: dict[str, Strategy] = {
            "optimal": solution.policy,
            "twap": twap,
            "follow_forecast": follow_forecast,
            **dict(zip(self.names[len(BUILT_IN) :], self.own, strict=True)),
        }
        return solution, {
            name: trade(problem_for(name), s, paths) for name, s in strategies.items()
        }

    def _updated(self, problem: Problem, paths: Paths, inputs: Inputs, first: _Leg) -> _Leg:
        """Each strategy plans again from its own position once the intraday forecast is there."""
        step, steps = inputs.update_step, problem.market.steps
        assert step is not None
        later, seen = realise_update(problem, paths, inputs)
        solution, ledgers = self._follow(
            lambda name: later.replace(initial_position=first.ledgers[name].positions[step]), seen
        )
        second = _leg(solution, seen, ledgers)

        def splice(before: Array, after: Array) -> Array:
            return jnp.where(jnp.arange(steps) < step, before, after)

        return _Leg(
            {
                name: settle(problem, splice(ledger.rates, ledgers[name].rates), paths)
                for name, ledger in first.ledgers.items()
            },
            jnp.maximum(first.status, jnp.where(step < steps, second.status, 0)),
            *(splice(*pair) for pair in zip(first[2:], second[2:], strict=True)),
        )

    def __call__(self, inputs: Inputs) -> tuple[Outcome, Trajectory]:
        problem, paths = realise(self.config, inputs)
        market = problem.market
        # TWAP aims at the forecast as published, not at the curve that was drawn through it.
        level = jnp.full_like(problem.production.forecast, inputs.forecast_share)
        published = problem.replace(production_forecast=level)
        solution, ledgers = self._follow(lambda n: published if n == "twap" else problem, paths)
        leg = _leg(solution, paths, ledgers)
        if inputs.update_step is not None:
            leg = self._updated(problem, paths, inputs, leg)

        sold_ahead = problem.replace(initial_position=inputs.forecast_position)
        by_name = leg.ledgers | {
            "foresight": foresight(problem, paths),
            "day_ahead": settle(sold_ahead, jnp.zeros(market.steps), paths),
        }
        ordered = [by_name[name] for name in self.names]
        outcome = Outcome(
            jnp.stack([_figures(problem, inputs, ledger) for ledger in ordered]),
            leg.status,
            jnp.sum(leg.uncovered & (jnp.arange(market.steps) >= problem.first_step)),
        )
        trajectory = Trajectory(
            problem.first_step,
            jnp.stack([ledger.rates for ledger in ordered]),
            jnp.stack([ledger.positions for ledger in ordered]),
            paths.price,
            problem.price.mean(market.trading_times[:-1]),
            leg.production_mw,
            leg.forecast_mw,
        )
        return outcome, trajectory


def strategy_names(own: Mapping[str, Strategy]) -> tuple[str, ...]:
    if not isinstance(own, Mapping):
        raise InputError("strategies must map names to functions of an Observation")
    for name, strategy in own.items():
        if not isinstance(name, str) or not name.strip() or not name.isprintable():
            raise InputError(f"a strategy's name must be one line of text, not {name!r}")
        if name in BUILT_IN:
            raise InputError(f"the strategy name '{name}' is taken: choose another")
        if not callable(strategy):
            raise InputError(f"the strategy '{name}' must be a function of an Observation")
    return (*BUILT_IN, *own)


def strategy_program(name: str, strategy: Strategy, problem: Problem) -> str:
    """What a user's strategy computes, constants included. One that cannot run is refused."""

    def checked(seen: Observation) -> Array:
        rate = strategy(seen)
        if rate is None or jnp.shape(rate) != ():
            raise InputError(f"the strategy '{name}' must return one rate in MW")
        return jnp.asarray(rate, float)

    path = jnp.zeros(problem.market.steps)
    try:
        run = jax.jit(lambda problem, paths: trade(problem, checked, paths).rates)
        return run.lower(problem, Paths(path, path, path[0])).as_text()
    except jax.errors.JAXTypeError as error:
        raise InputError(
            f"the strategy '{name}' cannot be traced: write it with jax.numpy, and with "
            "jnp.where in place of if"
        ) from error
