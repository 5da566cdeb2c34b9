"""The value function: its cross-sections (the paper's section 5.7), and its limit as ε shrinks."""

import datetime
from collections.abc import Sequence
from typing import Unpack

import jax
import numpy as np
import pandas as pd

from jaxsoc import solvers
from jaxsoc.data import Day
from jaxsoc.errors import SolverError
from jaxsoc.model import Config, Problem
from jaxsoc.progress import progress_bar
from jaxsoc.solvers.grid import Grid, ValueFunction
from jaxsoc.trading.studies._days import HINDSIGHT, Choices, Days, sorted_levels
from jaxsoc.trading.studies._result import Study

_PAPERS_DAY = datetime.date(2022, 12, 11)
_AXES = ("production", "price", "position")
_EXPECTED = "A value is what the model expects, as the grid solver computes it. None was traded."


def _value(problem: Problem, time: float, grid: str | Grid) -> ValueFunction:
    value = jax.tree.map(np.asarray, solvers.value_function(problem, time, grid))
    if not np.isfinite(value.cost).all():
        raise SolverError("the value is not finite: check the scale of the parameters")
    return value


def _sections(value: ValueFunction, moment: str) -> pd.DataFrame:
    """The three planes through the middle node."""
    tables = []
    for fixed, name in enumerate(_AXES):
        nodes = [getattr(value, axis) for axis in _AXES]
        middle = [len(nodes[fixed]) // 2]
        nodes[fixed] = nodes[fixed][middle]
        states = (axis.ravel() for axis in np.meshgrid(*nodes, indexing="ij"))
        table = {"moment": moment, "fixed": name, **dict(zip(_AXES, states, strict=True))}
        tables.append(pd.DataFrame(table).assign(cost=np.take(value.cost, middle, fixed).ravel()))
    return pd.concat(tables)


def _shape(value: ValueFunction, moment: str) -> dict[str, float | str]:
    """How the cost bends in the position, at the middle production and price."""
    x, y = len(value.production) // 2, len(value.price) // 2
    positions = np.asarray(value.position)
    slopes = np.diff(value.cost[x, y]) / np.diff(positions)
    # Over a few cells, since a single one shows the grid's noise as well.
    span = max(len(slopes) // 15, 1)
    middles = (positions[1:] + positions[:-1]) / 2
    bends = (slopes[span:] - slopes[:-span]) / (middles[span:] - middles[:-span])
    return {
        "moment": moment,
        "hours": float(value.time),
        "production": float(value.production[x]),
        "price": float(value.price[y]),
        "least_slope": float(slopes.min()),
        "greatest_slope": float(slopes.max()),
        "greatest_curvature": float(bends.max()),
    }


def value_function(
    market: pd.DataFrame,
    config: Config | None = None,
    *,
    day: Day | None = None,
    grid: str | Grid = "default",
    **choices: Unpack[Choices],
) -> Study:
    """Show how the expected cost of the trading that is left depends on the state.

    The cost is minus the P&L, in EUR, and is taken at the last decision and at the first. The table
    `sections` has it on three planes, each with one of production, price and position held fixed.
    `shape` has its slope and curvature in the position. `day` is by default the paper's,
    2022-12-11, or a seeded one if the data lack it. The other arguments are those of
    `jump_intensity`.
    """
    source = Days(market, config, **choices)
    problem, _ = source.one(day, [_PAPERS_DAY])
    times = {"gate": problem.market.gate_closure, "start": 0.0}
    values = {moment: _value(problem, time, grid) for moment, time in times.items()}
    tables = {
        "shape": pd.DataFrame(map(_shape, values.values(), values)),
        "sections": pd.concat(map(_sections, values.values(), values), ignore_index=True),
    }
    beta = float(problem.market.penalty)
    coarse = "The grid resolves the last decisions least well: steps in the slope are its own."
    caveats = [_EXPECTED, coarse, HINDSIGHT]
    return source.study("value-function", tables, caveats, penalty=beta, grid=grid)


def _calmest_first(source: Days) -> list[datetime.date]:
    history = source.history
    days = history.table.index.tz_convert(source.plan.timezone).date
    shares = pd.Series(history.forecast.values) / history.capacity.values
    return list(shares.groupby(days).mean().dropna().sort_values(kind="stable").index)


def _volatilities(problem: Problem, levels: list[float]) -> pd.DataFrame:
    """σ_X at each level, 0 being none, on shares that resolve every ε at both ends."""
    low = np.union1d(np.geomspace(levels[0] / 30, 0.5, 120), [0.0, *levels])
    shares = np.union1d(low, 1 - low)
    tables = []
    for level in (0.0, *levels):
        production = problem.replace(regularisation=level or None).production
        volatility = np.sqrt(production.variance_rate(shares))
        tables.append(pd.DataFrame({"level": level, "share": shares, "volatility": volatility}))
    return pd.concat(tables, ignore_index=True)


def regularisation(
    market: pd.DataFrame,
    config: Config | None = None,
    *,
    levels: Sequence[float] = (1e-4, 1e-3, 3e-3, 0.01, 0.03, 0.1),
    day: Day | None = None,
    grid: str | Grid = "default",
    progress: bool = False,
    **choices: Unpack[Choices],
) -> Study:
    """Measure how far the value moves when production's volatility is made linear near 0 and 1.

    `levels` are the widths ε of that range, as shares of capacity. The table `levels` has the
    largest change that each makes to the value at the start, over the whole grid, and `volatility`
    has the regularised σ_X. ε acts only near zero and full output, so `day` is by default the
    calmest. The other arguments are those of `jump_intensity`.
    """
    source, levels = Days(market, config, **choices), sorted_levels(levels, high=0.5, above=0)
    problem, _ = source.one(day, _calmest_first(source))
    costs = []
    with progress_bar("Solving", len(levels) + 1, show=progress) as advance:
        for level in (None, *levels):
            costs.append(_value(problem.replace(regularisation=level), 0.0, grid).cost)
            advance(1)
    largest = np.abs(np.array(costs[1:]) - costs[0]).max(axis=(1, 2, 3))
    differences = {"difference": largest, "relative": largest / np.abs(costs[0]).max()}
    tables = {
        "levels": pd.DataFrame({"level": levels, **differences}),
        "volatility": _volatilities(problem, levels),
    }
    unresolved = (
        "All values are on one grid. Once ε is below every share at which that grid reads σ_X, the "
        "difference is zero by construction, and says nothing more about the limit."
    )
    caveats = [_EXPECTED, unresolved, HINDSIGHT]
    return source.study("regularisation", tables, caveats, levels=levels, grid=grid)
