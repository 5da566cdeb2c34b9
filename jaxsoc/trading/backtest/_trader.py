"""Every strategy on one product of the paper's model, which is solved for each."""

from functools import partial
from typing import NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
from jaxtyping import Array, Float, Int

from jaxsoc.history import Wind
from jaxsoc.model import Config, Paths, Problem
from jaxsoc.solvers import Grid, solve
from jaxsoc.trading._foresight import foresight
from jaxsoc.trading._ledger import follow, settle
from jaxsoc.trading._rivals import follow_forecast, twap
from jaxsoc.trading._strategy import Strategy
from jaxsoc.trading.backtest._inputs import Inputs, realise, under_forecast
from jaxsoc.trading.backtest._outcome import (
    AT_IMBALANCE_PRICE,
    PARTS,
    VOLUMES,
    Outcome,
    Trajectory,
    shared_figures,
)

BUILT_IN = ("optimal", "twap", "foresight", "day_ahead", "follow_forecast")
FIGURES = (*PARTS, *VOLUMES, "penalty", AT_IMBALANCE_PRICE)


class _Holdings(NamedTuple):
    """What passes from one wind forecast to the next, in MWh.

    Attributes:
        positions: by strategy.
        remainders: what each has asked for that does not yet make a lot.
    """

    positions: dict[str, Float[Array, ""]]
    remainders: dict[str, Float[Array, ""]]


class _Leg(NamedTuple):
    """Trading under one wind forecast, decision by decision. All is zero before and after it."""

    rates: dict[str, Float[Array, " steps"]]
    status: Int[Array, ""]
    uncovered: Int[Array, " steps"]
    production_mw: Float[Array, " steps"]
    forecast_mw: Float[Array, " steps"]


class Trader(eqx.Module):
    """Its arrays are traced, so a refit needs no new compilation."""

    config: Config
    own: tuple[Strategy, ...]
    names: tuple[str, ...] = eqx.field(static=True)
    method: str = eqx.field(static=True)
    grid: Grid = eqx.field(static=True)

    @property
    def _rivals(self) -> dict[str, Strategy]:
        own = zip(self.names[len(BUILT_IN) :], self.own, strict=True)
        return {"twap": twap, "follow_forecast": follow_forecast, **dict(own)}

    def _leg(
        self, problem: Problem, paths: Paths, held: _Holdings, stage: tuple[Wind, Array, Array]
    ) -> tuple[_Holdings, _Leg]:
        """Each strategy plans from its own position, and trades until the next forecast."""
        (wind, first, end), positions = stage, held.positions
        problem, paths = under_forecast(problem, paths, wind, first)
        problems = {n: problem.replace(initial_position=start) for n, start in positions.items()}
        # TWAP aims at the forecast as published, not at the curve that was drawn through it.
        published = jnp.broadcast_to(wind.published, wind.forecast.shape)
        planned = positions["twap"] + held.remainders["twap"]
        plan = problem.replace(production_forecast=published, initial_position=planned)
        solution = solve(problems["optimal"], self.method, self.grid, throw=False)
        strategies: dict[str, Strategy] = {"optimal": solution.policy, **self._rivals}
        strategies["twap"] = lambda seen: twap(seen._replace(problem=plan))
        ledgers, remainders, path = {}, {}, (paths.production, paths.price)
        for name, own in problems.items():
            rates, _, carried = follow(own, strategies[name], *path, held.remainders[name])
            ledgers[name], remainders[name] = settle(own, rates, paths), carried[end]

        times, production = problem.market.trading_times[:-1], problem.production
        steps = jnp.arange(len(times))
        state = paths.production, paths.price, ledgers["optimal"].positions[:-1]

        def during(values: Array) -> Array:
            return jnp.where((steps >= first) & (steps < end), values, 0)

        leg = _Leg(
            {name: during(ledger.rates) for name, ledger in ledgers.items()},
            jnp.where(first < end, solution.status, 0),
            during(~solution.policy.covers(times, *state)),
            during(production.capacity * paths.production),
            during(production.capacity * production.mean(times)),
        )
        positions = {name: ledger.positions[end] for name, ledger in ledgers.items()}
        return _Holdings(positions, remainders), leg

    def _follow(self, problem: Problem, paths: Paths, inputs: Inputs) -> _Leg:
        """All legs as one. They are scanned, so that the solver is compiled only once."""
        winds, arrivals = [inputs.wind], [problem.first_step]
        if inputs.updated_wind is not None:
            winds.append(inputs.updated_wind)
            arrivals.append(jnp.asarray(inputs.update_step))
        bounds = jnp.array([*arrivals, problem.market.steps])
        stages = jax.tree.map(lambda *each: jnp.stack(each), *winds), bounds[:-1], bounds[1:]
        positions = dict.fromkeys(("optimal", *self._rivals), jnp.asarray(inputs.position))
        start = _Holdings(positions, dict.fromkeys(positions, jnp.zeros(())))
        legs = jax.lax.scan(partial(self._leg, problem, paths), start, stages)[1]
        whole = jax.tree.map(lambda values: values.sum(axis=0), legs)
        return whole._replace(status=legs.status.max())

    def __call__(self, inputs: Inputs) -> tuple[Outcome, Trajectory]:
        problem, paths = realise(self.config, inputs)
        market, leg = problem.market, self._follow(problem, paths, inputs)
        sold_ahead = problem.replace(initial_position=inputs.forecast_position)
        by_name = {
            **{name: settle(problem, rates, paths) for name, rates in leg.rates.items()},
            "foresight": foresight(problem, paths),
            "day_ahead": settle(sold_ahead, jnp.zeros(market.steps), paths),
        }
        ordered = [by_name[name] for name in self.names]
        penalty = {"penalty": jnp.asarray(market.penalty)}
        figures = [shared_figures(inputs.delivery, ledger) | penalty for ledger in ordered]
        table = jnp.array([[row[name] for name in FIGURES] for row in figures])
        outcome = Outcome(table, leg.status, jnp.sum(leg.uncovered))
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
