"""The Monte Carlo studies: how P&L changes with λ, L and T (the paper's sections 5.3 to 5.5).

P&L is pooled over the days from a few numbers for each, so memory does not grow with the paths.
"""

import datetime
from collections.abc import Sequence
from typing import Any, NamedTuple, Unpack

import numpy as np
import pandas as pd
from jaxtyping import Float

from jaxsoc.errors import InputError
from jaxsoc.model import Config, Paths, Problem, check_count
from jaxsoc.progress import progress_bar
from jaxsoc.solvers import Grid, solve
from jaxsoc.trading._evaluate import simulate_pnl
from jaxsoc.trading.studies._study import HINDSIGHT, Choices, Days, Study, sorted_levels

_KEPT = 2000  # Quantiles of each day. They move a pooled quantile's rank by at most 0.025 %.
_RESAMPLES = 400
_COMPARED = ("mean", "median", "std", "iqr", "day_std", "mean_less_median")
_EXTREME = 10  # Times the median day's P&L.
_SIMULATED = (
    "P&L is simulated from the model that the policy assumes, starting on each day's forecasts. "
    "It shows what that model implies, not what a market pays."
)

_Variants = dict[float, dict[str, Any]]
"""For each level, the changes to a day's problem."""


class Sketch(NamedTuple):
    """One day's simulated P&L at each level, in a size that does not grow with the paths.

    Attributes:
        error: the standard error of `mean`.
        step_error: that of the change in `mean` from one level to the next, on the same paths.
        quantiles: at the middles of equally likely bins.
    """

    mean: Float[np.ndarray, "*days levels"]
    variance: Float[np.ndarray, "*days levels"]
    error: Float[np.ndarray, "*days levels"]
    step_error: Float[np.ndarray, "*days levels-1"]
    quantiles: Float[np.ndarray, "*days levels kept"]

    @classmethod
    def of(cls, pnl: Float[np.ndarray, "levels paths"]) -> "Sketch":
        pnl, paths = np.asarray(pnl, float), pnl.shape[1]
        kept = min(paths, _KEPT)
        ranks = ((np.arange(kept) + 0.5) * paths / kept).astype(int)
        error, step_error = (
            rows.std(axis=1, ddof=1) / np.sqrt(paths) for rows in (pnl, np.diff(pnl, axis=0))
        )
        return cls(pnl.mean(axis=1), pnl.var(axis=1), error, step_error, np.sort(pnl)[:, ranks])

    @classmethod
    def stack(cls, days: Sequence["Sketch"]) -> "Sketch":
        return cls(*map(np.stack, zip(*days, strict=True)))


class _Pool:
    """All days of one level."""

    def __init__(self, days: Sketch, level: int):
        self.means, self.variances = days.mean[:, level], days.variance[:, level]
        quantiles = days.quantiles[:, level]
        order = np.argsort(quantiles, axis=None)
        self.values, self.day_of = quantiles.ravel()[order], order // quantiles.shape[1]

    def figures(self, weights: Float[np.ndarray, " days"]) -> dict[str, float]:
        """With each day counted by its weight. The weights sum to one."""
        below = np.cumsum(weights[self.day_of])
        q25, median, q75 = self.values[np.searchsorted(below, below[-1] * np.r_[0.25, 0.5, 0.75])]
        mean = weights @ self.means
        return {
            "mean": mean,
            "median": median,
            "mean_less_median": mean - median,
            "std": np.sqrt(weights @ (self.variances + (self.means - mean) ** 2)),
            "day_std": weights @ np.sqrt(self.variances),
            "q25": q25,
            "q75": q75,
            "iqr": q75 - q25,
        }

    def description(self) -> dict[str, float]:
        """The figures, with Tukey's whiskers and the tails."""
        figures = self.figures(np.full(len(self.means), 1 / len(self.means)))
        low, high = figures["q25"] - 1.5 * figures["iqr"], figures["q75"] + 1.5 * figures["iqr"]
        inside = self.values[(self.values >= low) & (self.values <= high)]
        return figures | {
            "whisker_low": inside[0],
            "whisker_high": inside[-1],
            "share_below": np.mean(self.values < low),
            "share_above": np.mean(self.values > high),
            "q01": np.quantile(self.values, 0.01),
            "q99": np.quantile(self.values, 0.99),
        }


def _pooled_error(errors: Float[np.ndarray, "days n"]) -> Float[np.ndarray, " n"]:
    return np.sqrt(np.sum(errors**2, axis=0)) / len(errors)


def pooled(days: Sketch, levels: Sequence[float]) -> pd.DataFrame:
    """A row for each level, over all paths of all days."""
    rows = [{"level": level, **_Pool(days, n).description()} for n, level in enumerate(levels)]
    return pd.DataFrame(rows).assign(mean_path_error=_pooled_error(days.error))


def changes(days: Sketch, levels: Sequence[float], seed: int) -> pd.DataFrame:
    """A row for each figure and each step from one level to the next.

    `error` is the standard error from resampling the days, the same ones at both levels; one day
    has none. `path_error` is that of the simulation alone, for the mean.
    """
    count = len(days.mean)
    even = np.full(count, 1 / count)
    resampled = np.random.default_rng(seed).multinomial(count, even, _RESAMPLES) / count
    pools = (_Pool(days, n) for n in range(len(levels)))
    tables = [pd.DataFrame(map(pool.figures, [even, *resampled])) for pool in pools]
    # Resampling n days understates a variance by (n - 1)/n.
    widening = np.sqrt(count / (count - 1)) if count > 1 else np.nan
    rows = []
    for figure in _COMPARED:
        for n, path_error in enumerate(_pooled_error(days.step_error)):
            change = (tables[n + 1][figure] - tables[n][figure]).to_numpy()
            errors = widening * change[1:].std(ddof=1), path_error if figure == "mean" else np.nan
            rows.append((figure, levels[n], levels[n + 1], change[0], *errors))
    return pd.DataFrame(rows, columns=["figure", "from", "to", "change", "error", "path_error"])


def _worth(problem: Problem) -> dict[str, float]:
    """The energy left to sell, and what it would fetch at the mean price forecast."""
    market, first = problem.market, int(problem.first_step)
    prices = problem.price.mean(market.trading_times[:-1])
    energy = float(problem.delivery_outlook().energy - market.initial_position)
    price = np.average(np.asarray(prices)[first:], weights=market.durations[first:])
    return {"energy_mwh": energy, "energy_value": energy * float(price)}


def _of_extreme_day(by_day: pd.DataFrame) -> list[str]:
    means = by_day.groupby("day")["mean"].mean().abs()
    if means.max() <= _EXTREME * means.median():
        return []
    return [
        f"One day, {means.idxmax()}, makes {100 * means.max() / means.sum():.0f} % of the mean, "
        "and dominates the standard deviation. Medians and quartiles say more about a usual day."
    ]


def _simulate_day(
    problem: Problem, variants: _Variants, paths: int, grid: str | Grid, seed: int
) -> tuple[Sketch, pd.DataFrame]:
    """Solve and simulate one day at each level, on the same paths."""
    rows, pnl = [], []
    for level, change in variants.items():
        variant = problem.replace(start_production=None, start_price=None, **change)
        solution = solve(variant, grid=grid)
        pnl.append(simulate_pnl(variant, solution.policy, paths, seed=seed))
        known = {"expected_pnl": float(solution.expected_pnl), **_worth(variant)}
        rows.append({"level": level, **known})
    sketch = Sketch.of(np.array(pnl))
    figures = {"mean": sketch.mean, "path_error": sketch.error, "std": np.sqrt(sketch.variance)}
    return sketch, pd.DataFrame(rows).assign(**figures, penalty=float(problem.market.penalty))


def _compare(
    name: str,
    source: Days,
    variants: _Variants,
    held: str,
    days: int,
    paths: int,
    grid: str | Grid,
    progress: bool,
) -> Study:
    """Compare the `variants` over seeded days. `held` says what stays the same between them."""
    check_count("days", days, 1)
    check_count("paths", paths, 2)
    levels, candidates = list(variants), source.shuffled()
    with progress_bar("Simulating days", min(days, len(candidates)), show=progress) as advance:

        def work(day: datetime.date, problem: Problem, _: Paths) -> tuple[Sketch, pd.DataFrame]:
            sketch, table = _simulate_day(problem, variants, paths, grid, source.seed_of(day))
            table.insert(0, "day", day)
            advance(1)
            return sketch, table

        sketches, rows = zip(*source.collect(candidates, days, work).values(), strict=True)
    sketch, by_day = Sketch.stack(sketches), pd.concat(rows, ignore_index=True)
    known = by_day.groupby("level")[["expected_pnl", "energy_mwh", "energy_value"]].mean()
    tables = {
        "levels": pooled(sketch, levels).join(known, on="level"),
        "changes": changes(sketch, levels, source.plan.seed),
        "days": by_day,
    }
    caveats = [_SIMULATED, HINDSIGHT, held, *_of_extreme_day(by_day)]
    if source.config.market.max_rate is None:
        caveats.append(
            "There is no rate limit, so the policy may trade many times the energy produced. "
            "What it earns beyond that energy's value is a bet on prices."
        )
    if len(rows) < days:
        caveats.append(f"Of the {days:,} days asked for, the data have only {len(rows):,}.")
    return source.study(name, tables, caveats, levels=levels, paths=paths, grid=grid)


def jump_intensity(
    market: pd.DataFrame,
    config: Config | None = None,
    *,
    levels: Sequence[float] = (0.0, 0.4167, 2.083),
    days: int = 30,
    paths: int = 100_000,
    grid: str | Grid = "default",
    progress: bool = False,
    **choices: Unpack[Choices],
) -> Study:
    """Simulate how the optimal policy's P&L changes with the frequency of price jumps.

    The tables are `levels` (P&L, pooled over days), `changes` (from each level to the next,
    with standard errors) and `days`.

    Args:
        market: The market table, as `read_market` gives it.
        config: The parameters and rules; by default the paper's.
        levels: The jumps per hour, λ, to compare on the same days and random numbers.
        days: How many days to draw. One that cannot be used is listed, and another drawn.
        paths: How many paths to simulate for each day and level.
        grid: As in `solve`.
        progress: Draw a bar on standard error.
        choices: `capacity`, `delivery` and `timezone` as in `backtest`, and the `seed`.
    """
    variants = {level: {"jump_intensity": level} for level in sorted_levels(levels, low=0)}
    held = (
        "σ and the sizes of jumps are held fixed, so more jumps also mean a more variable price. "
        "Each level's policy knows its λ."
    )
    source = Days(market, config, **choices)
    return _compare("jump-intensity", source, variants, held, days, paths, grid, progress)


def delivery_window(
    market: pd.DataFrame,
    config: Config | None = None,
    *,
    levels: Sequence[float] = (15, 30, 60),
    days: int = 30,
    paths: int = 100_000,
    grid: str | Grid = "default",
    progress: bool = False,
    **choices: Unpack[Choices],
) -> Study:
    """Simulate how the optimal policy's P&L changes with the length of the delivery period.

    `levels` are the lengths L to compare, in minutes. The start of delivery, the hours of trading
    and β are the same in each; the paper does not say what it holds. The tables and the other
    arguments are those of `jump_intensity`.
    """
    source, levels = Days(market, config, **choices), sorted_levels(levels, above=0)
    source.config = source.config.replace(delivery_minutes=levels[-1])
    variants = {level: {"delivery_minutes": level} for level in levels}
    held = (
        "The hours of trading, the start of delivery, the capacity, γ and β are held fixed. A "
        "longer window therefore has more energy to sell, in a market of the same depth."
    )
    return _compare("delivery-window", source, variants, held, days, paths, grid, progress)


def trading_horizon(
    market: pd.DataFrame,
    config: Config | None = None,
    *,
    levels: Sequence[float] = (12, 18, 24),
    days: int = 30,
    paths: int = 100_000,
    grid: str | Grid = "default",
    progress: bool = False,
    **choices: Unpack[Choices],
) -> Study:
    """Simulate how the optimal policy's P&L changes with how early trading opens.

    `levels` are the horizons T to compare: the hours from opening to the end of delivery. The
    product and β are the same in each. The tables and the other arguments are those of
    `jump_intensity`.
    """
    source, levels = Days(market, config, **choices), sorted_levels(levels, above=0)
    rules = source.config.market
    closed = rules.lead_minutes + rules.delivery_minutes
    if 60 * levels[0] <= closed:
        raise InputError(
            f"a horizon of {levels[0]:g} h leaves no time to trade: lead time and delivery take "
            f"{closed:g} minutes"
        )
    source.config = source.config.replace(trading_minutes=60 * levels[-1] - closed)
    variants = {level: {"start_time": levels[-1] - level} for level in levels}
    held = (
        "The product, its forecasts and β are those of the longest horizon. A shorter one opens "
        "later, and so misses the earlier hours' prices."
    )
    return _compare("trading-horizon", source, variants, held, days, paths, grid, progress)
