"""The studies of one day.

They show simulated paths round it, the widths of the paper's stencil, the policy's trades under
several γ or β (the paper's section 5.6), and the value function: its cross-sections (section 5.7),
and its limit as ε shrinks.
"""

import dataclasses
import datetime
from collections.abc import Sequence
from typing import Unpack

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
from jaxtyping import Array, Float

from jaxsoc import solvers
from jaxsoc.data import Day
from jaxsoc.errors import InputError
from jaxsoc.model import Config, Paths, Problem, check, check_count, simulate
from jaxsoc.progress import progress_bar
from jaxsoc.solvers import Grid, solve
from jaxsoc.solvers.grid import (
    Moves,
    ValueFunction,
    admissible_price_nodes,
    oblique_pair,
    paper_domain,
)
from jaxsoc.trading._ledger import trade
from jaxsoc.trading.studies._study import HINDSIGHT, Choices, Days, Study, sorted_levels

# The days of the paper's figures.
_FAN_DAY = datetime.date(2024, 4, 11)
_TRADED_DAY = datetime.date(2023, 4, 12)
_VALUE_DAY = datetime.date(2022, 12, 11)
_PERCENTILES = (5, 25, 50, 75, 95)
_SHOWN_PATHS = 3
_MOST_PRICE_NODES = 10_000
_MOST_DRAWS = 30_000_000  # Quantiles need all paths at once: this many values take about 2 GB.
_PENALTY_FACTORS = (0.8, 1.0, 1.2)  # The paper's 116, 145 and 174 EUR/MWh.
_ONE_PATH = "P&L is that of one realised path, after the model's impact and penalty."

_trade = eqx.filter_jit(trade)
_AXES = ("production", "price", "position")
_EXPECTED = "A value is what the model expects, as the grid solver computes it. None was traded."


def _fan(forecast: Array, realised: Array, paths: Float[Array, "paths steps"]) -> pd.DataFrame:
    bands = zip(_PERCENTILES, np.percentile(paths, _PERCENTILES, axis=0), strict=True)
    columns = {
        "forecast": forecast,
        "realised": realised,
        **{f"q{percent:02d}": band for percent, band in bands},
        **{f"path_{n + 1}": path for n, path in enumerate(paths[:_SHOWN_PATHS])},
    }
    return pd.DataFrame({name: np.asarray(column) for name, column in columns.items()})


def fans(
    market: pd.DataFrame,
    config: Config | None = None,
    *,
    day: Day | None = None,
    paths: int = 5_000,
    **choices: Unpack[Choices],
) -> Study:
    """Simulate one day's production and price, and set their percentiles beside what happened.

    The tables `production` (shares of capacity) and `price` (per MWh) have a row for each decision,
    and `coverage` says how often the day lay between the 5th and the 95th percentile. `day` is by
    default the paper's, 2024-04-11, or a seeded one if the data lack it. The other arguments are
    those of `jump_intensity`.
    """
    source = Days(market, config, **choices)
    check_count("paths", paths, 2)
    if paths > (most := _MOST_DRAWS // source.config.market.steps):
        raise InputError(f"a fan holds all its paths in memory: take at most {most:,}")
    problem, realised = source.one(day, [_FAN_DAY])
    drawn = simulate(problem, jax.random.key(source.seed_of(source.used[0])), paths)
    times, tables, coverage = problem.market.trading_times[:-1], {}, []
    for name in ("production", "price"):
        forecast = getattr(problem, name).mean(times)
        fan = tables[name] = _fan(forecast, getattr(realised, name), getattr(drawn, name))
        fan.insert(0, "hours", times)
        # Every path starts on the realised state, so the first decision shows nothing.
        later = fan.iloc[1:] if len(fan) > 1 else fan
        inside = later["realised"].between(later["q05"], later["q95"]).mean()
        coverage.append({"process": name, "inside": inside})
    caveats = [
        "Paths start from the realised state. One day's errors are strongly correlated, so the "
        "share inside a band is no test of the model.",
        HINDSIGHT,
    ]
    return source.study(
        "fans", {"coverage": pd.DataFrame(coverage), **tables}, caveats, paths=paths
    )


def _widths(problem: Problem, grid: Grid) -> pd.DataFrame:
    """The solver's choice at each inner production node, in the middle row of prices."""
    domain = paper_domain(problem, problem.delivery_outlook(), grid)
    x, y = domain.production.at(0).nodes, domain.price.at(0).nodes
    price, variance = problem.price, problem.production.variance_rate(x)
    along_y = Moves(y, jnp.zeros_like(y), jnp.full_like(y, price.sigma**2))
    pair = jax.jit(oblique_pair)(along_y, Moves(x, jnp.zeros_like(x), variance), price.rho)
    row, inner = len(y) // 2, slice(1, -1)
    weight, _, dy, dx = (np.asarray(part)[..., row, inner] for part in pair)
    x_step, y_step, volatility = float(x[1] - x[0]), float(y[1] - y[0]), np.sqrt(variance[inner])
    ratio, rho = volatility / price.sigma * y_step / x_step, abs(float(price.rho))
    return pd.DataFrame(
        {
            "share": np.asarray(x[inner]),
            "least": rho * ratio,
            "most": ratio / rho,
            "width": np.rint(np.abs(dx[0]) / x_step).astype(int),
            "price_width": np.rint(np.abs(dy[0]) / y_step).astype(int),
            "rho_kept": weight * (dx * dy).sum(axis=0) / (price.rho * price.sigma * volatility),
        }
    )


def stencil(
    market: pd.DataFrame,
    config: Config | None = None,
    *,
    rho: float = -0.8,
    price_nodes: int = 51,
    day: Day | None = None,
    **choices: Unpack[Choices],
) -> Study:
    """Show how far apart the nodes lie that carry the correlation on the paper's grid.

    The grid solver correlates production and price through an oblique stencil: a pair of moves
    along a slanted line of nodes. The table `widths` has its width at each inner production node,
    and the bounds |ρ|R and R/|ρ| on that. R is production's volatility over the price's, each
    measured in grid steps.

    `rho` replaces the config's correlation; the default is that of the paper's figure. `day`, as in
    `fans`, sets the range of prices, and `price_nodes` their spacing.
    """
    source = Days(market, config, **choices)
    grid = dataclasses.replace(Grid.named("paper"), price_nodes=price_nodes)
    check("price_nodes", price_nodes, 3, _MOST_PRICE_NODES)
    check("rho", rho, -1, 1)
    if rho * source.config.price.sigma * source.config.production.alpha == 0:
        raise InputError("with rho, price.sigma or production.alpha at zero, no stencil is oblique")
    problem = source.one(day, [_FAN_DAY])[0].replace(rho=rho)
    caveats = [
        "The widths are those of the paper's uniform grid, whose range of prices comes from the "
        "day's forecast. The default grid has moving nodes, and picks widths anew at each step."
    ]
    nodes = list(admissible_price_nodes(problem, grid))
    settings = {"rho": rho, "price_nodes": price_nodes, "admissible_price_nodes": nodes}
    return source.study("stencil", {"widths": _widths(problem, grid)}, caveats, **settings)


def _traded(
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

    `levels` are the impacts γ to compare, as a price per MWh/h. The table `levels` has the outcome
    of each, and `trajectories` its trades. `day` is by default the paper's, 2023-04-12, or a seeded
    one if the data lack it. The other arguments are those of `jump_intensity`.
    """
    source, levels = Days(market, config, **choices), sorted_levels(levels, above=0)
    problem, paths = source.one(day, [_TRADED_DAY])
    caveats = [_ONE_PATH, HINDSIGHT]
    tables = _traded(problem, paths, "impact", levels, grid)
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

    `levels` are the penalties β to compare, per MWh; by default 0.8, 1 and 1.2 times the day's
    own. The tables and the other arguments are those of `impact`.
    """
    source = Days(market, config, **choices)
    rules = source.config.market
    if rules.penalty_short is not None or rules.penalty_long is not None:
        raise InputError(
            "this study varies market.penalty: leave penalty_short and penalty_long out of the "
            "config"
        )
    problem, paths = source.one(day, [_TRADED_DAY])
    if levels is None:
        if problem.market.penalty == 0:
            raise InputError(f"the penalty of {source.used[0]} is zero: give --levels or --day")
        levels = [factor * float(problem.market.penalty) for factor in _PENALTY_FACTORS]
    levels = sorted_levels(levels, low=0)
    tables = _traded(problem, paths, "penalty", levels, grid)
    return source.study("penalty", tables, [_ONE_PATH, HINDSIGHT], levels=levels, grid=grid)


def _value(problem: Problem, time: float, grid: str | Grid) -> ValueFunction:
    return jax.tree.map(np.asarray, solvers.value_function(problem, time, grid))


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

    The cost is minus the P&L, and is taken at the last decision and at the first. The table
    `sections` has it on three planes, each with one of production, price and position held fixed.
    `shape` has its slope and curvature in the position. `day` is by default the paper's,
    2022-12-11, or a seeded one if the data lack it. The other arguments are those of
    `jump_intensity`.
    """
    source = Days(market, config, **choices)
    problem, _ = source.one(day, [_VALUE_DAY])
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
