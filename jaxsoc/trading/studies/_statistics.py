"""P&L pooled over days, from a few numbers per day, and how sure its changes are."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd
from jaxtyping import Float

_KEPT = 2000
_RESAMPLES = 400
_COMPARED = ("mean", "median", "std", "iqr", "day_std", "mean_less_median")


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
