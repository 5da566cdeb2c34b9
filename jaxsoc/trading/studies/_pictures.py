"""The model's pictures: simulated days round a real one, and the widths of the paper's stencil."""

import dataclasses
import datetime
from typing import Unpack

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
from jaxtyping import Array, Float

from jaxsoc.data import Day
from jaxsoc.errors import InputError
from jaxsoc.model import Config, Problem, check, simulate
from jaxsoc.solvers import Grid
from jaxsoc.solvers.grid import Moves, admissible_price_nodes, oblique_pair, paper_domain
from jaxsoc.trading.studies._days import HINDSIGHT, Choices, Days, check_count
from jaxsoc.trading.studies._result import Study

_PAPERS_DAY = datetime.date(2024, 4, 11)
_PERCENTILES = (5, 25, 50, 75, 95)
_SHOWN_PATHS = 3
_MOST_PRICE_NODES = 10_000
_MOST_DRAWS = 30_000_000  # Quantiles need all paths at once: this many values take about 2 GB.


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

    The tables `production` (shares of capacity) and `price` (EUR/MWh) have a row for each decision,
    and `coverage` says how often the day lay between the 5th and the 95th percentile. `day` is by
    default the paper's, 2024-04-11, or a seeded one if the data lack it. The other arguments are
    those of `jump_intensity`.
    """
    source = Days(market, config, **choices)
    check_count("paths", paths, 2)
    if paths > (most := _MOST_DRAWS // source.config.market.steps):
        raise InputError(f"a fan holds all its paths in memory: take at most {most:,}")
    problem, realised = source.one(day, [_PAPERS_DAY])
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
    problem = source.one(day, [_PAPERS_DAY])[0].replace(rho=rho)
    caveats = [
        "The widths are those of the paper's uniform grid, whose range of prices comes from the "
        "day's forecast. The default grid has moving nodes, and picks widths anew at each step."
    ]
    nodes = list(admissible_price_nodes(problem, grid))
    settings = {"rho": rho, "price_nodes": price_nodes, "admissible_price_nodes": nodes}
    return source.study("stencil", {"widths": _widths(problem, grid)}, caveats, **settings)
