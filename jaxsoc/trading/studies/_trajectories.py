"""The policy on one realised day, under several γ or β (the paper's section 5.6)."""

import datetime
from collections.abc import Sequence
from typing import Unpack

import equinox as eqx
import numpy as np
import pandas as pd

from jaxsoc.data import Day
from jaxsoc.errors import InputError
from jaxsoc.model import Config, Paths, Problem
from jaxsoc.solvers import Grid, solve
from jaxsoc.trading._ledger import trade
from jaxsoc.trading.studies._days import HINDSIGHT, Choices, Days, sorted_levels
from jaxsoc.trading.studies._result import Study

_PAPERS_DAY = datetime.date(2023, 4, 12)
_PENALTY_FACTORS = (0.8, 1.0, 1.2)  # The paper's 116, 145 and 174 EUR/MWh.
_ONE_PATH = "P&L is that of one realised path, after the model's impact and penalty."

_trade = eqx.filter_jit(trade)


def _tables(
    problem: Problem, paths: Paths, key: str, levels: list[float], grid: str | Grid
) -> dict[str, pd.DataFrame]:
    market, outcomes, trajectories = problem.market, [], []
    # Nothing is seen or decided at gate closure, so its row holds the last values.
    seen = {
        "hours": market.trading_times,
        "price": np.pad(paths.price, (0, 1), "edge"),
        "production_mw": problem.production.capacity * np.pad(paths.production, (0, 1), "edge"),
    }
    for level in levels:
        variant = problem.replace(**{key: level})
        solution = solve(variant, grid=grid)
        ledger = _trade(variant, solution.policy, paths)
        rates, positions = np.asarray(ledger.rates), np.asarray(ledger.positions)
        figures = {
            "level": level,
            "pnl": ledger.pnl,
            "expected_pnl": solution.expected_pnl,
            "impact_cost": ledger.impact_cost,
            "imbalance_cost": ledger.imbalance_cost,
            "turnover_mwh": ledger.turnover,
            "largest_rate_mw": np.abs(rates).max(),
            "mean_gap_mwh": np.abs(positions - float(paths.delivered)).mean(),
            "imbalance_mwh": ledger.imbalance,
            "delivered_mwh": paths.delivered,
        }
        outcomes.append({name: float(figure) for name, figure in figures.items()})
        traded = {"rate": np.pad(rates, (0, 1), "edge"), "position": positions}
        trajectories.append(pd.DataFrame({"level": level, **seen, **traded}))
    return {
        "levels": pd.DataFrame(outcomes),
        "trajectories": pd.concat(trajectories, ignore_index=True),
    }


def impact(
    market: pd.DataFrame,
    config: Config | None = None,
    *,
    levels: Sequence[float] = (0.005, 0.01, 0.05),
    day: Day | None = None,
    grid: str | Grid = "default",
    **choices: Unpack[Choices],
) -> Study:
    """Trade one past day with the optimal policy, at several levels of market impact.

    `levels` are the impacts γ to compare, in EUR/MWh per MWh/h. The table `levels` has the outcome
    of each, and `trajectories` its trades. `day` is by default the paper's, 2023-04-12, or a seeded
    one if the data lack it. The other arguments are those of `jump_intensity`.
    """
    source, levels = Days(market, config, **choices), sorted_levels(levels, above=0)
    problem, paths = source.one(day, [_PAPERS_DAY])
    caveats = [_ONE_PATH, HINDSIGHT]
    tables = _tables(problem, paths, "impact", levels, grid)
    beta = float(problem.market.penalty)
    return source.study("impact", tables, caveats, levels=levels, penalty=beta, grid=grid)


def penalty(
    market: pd.DataFrame,
    config: Config | None = None,
    *,
    levels: Sequence[float] | None = None,
    day: Day | None = None,
    grid: str | Grid = "default",
    **choices: Unpack[Choices],
) -> Study:
    """Trade one past day with the optimal policy, at several levels of the imbalance penalty.

    `levels` are the penalties β to compare, in EUR/MWh; by default 0.8, 1 and 1.2 times the day's
    own. The tables and the other arguments are those of `impact`.
    """
    source = Days(market, config, **choices)
    rules = source.config.market
    if rules.penalty_short is not None or rules.penalty_long is not None:
        raise InputError(
            "this study varies market.penalty: leave penalty_short and penalty_long out of the "
            "config"
        )
    problem, paths = source.one(day, [_PAPERS_DAY])
    if levels is None:
        if problem.market.penalty == 0:
            raise InputError(f"the penalty of {source.used[0]} is zero: give --levels or --day")
        levels = [factor * float(problem.market.penalty) for factor in _PENALTY_FACTORS]
    levels = sorted_levels(levels, low=0)
    tables = _tables(problem, paths, "penalty", levels, grid)
    return source.study("penalty", tables, [_ONE_PATH, HINDSIGHT], levels=levels, grid=grid)
