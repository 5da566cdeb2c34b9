"""Statistics of daily P&L. One that cannot be formed is NaN."""

import math

import numpy as np
import pandas as pd
from jaxtyping import Float
from scipy.special import stdtrit

from jaxsoc.trading.backtest._trader import AT_IMBALANCE_PRICE, PARTS

TAIL = 0.05
_FEWEST_DAYS = 10
_RESAMPLES = 2_000
_CENT = 0.01

Daily = Float[np.ndarray, " days"]


def expected_shortfall(pnl: Daily) -> float:
    """The mean of the worst 5 % of days, and of at least one."""
    return float(np.sort(pnl)[: math.ceil(TAIL * len(pnl) - 1e-9)].mean())


def mean_interval(gains: Daily) -> tuple[float, float]:
    """A 95 % interval for the mean, by a circular block bootstrap.

    Weather and prices come in spells, so neighbouring days are drawn together, in blocks of the
    square root of their number. The draws are fixed: the same days give the same interval.
    """
    days = len(gains)
    if days < _FEWEST_DAYS:
        return math.nan, math.nan
    length = math.isqrt(days)
    count = round(days / length)
    sums = np.cumsum(np.r_[0, gains, gains[: length - 1]])
    blocks = (sums[length:] - sums[:-length]) / length
    drawn = np.random.default_rng(0).integers(days, size=(_RESAMPLES, count))
    errors = np.quantile(blocks[drawn].mean(axis=1), [0.025, 0.975]) - gains.mean()
    # Few blocks understate their own spread: widen as Student's t does for a small sample.
    # Overlapping blocks have half as many degrees of freedom again as separate ones.
    widening = stdtrit(1.5 * (count - 1), 0.975) / 1.96 / np.sqrt(1 - 1 / count)
    low, high = gains.mean() + widening * errors
    return float(low), float(high)


def _gain(pnl: pd.Series, rival: pd.Series) -> dict[str, float]:
    gain = pnl - rival
    relative = gain / rival.abs().where(rival.abs() >= _CENT)
    spread = ("mean", "median", "max", "min")
    low, high = mean_interval(gain.to_numpy())
    return {
        **{name: gain.agg(name) for name in spread},
        **{f"relative_{name}": relative.dropna().agg(name) for name in spread},
        "wins": int((gain >= _CENT).sum()),
        "win_rate": (gain >= _CENT).mean(),
        "mean_low": low,
        "mean_high": high,
    }


def gains_table(daily: pd.DataFrame) -> pd.DataFrame:
    """Optimal over TWAP, foresight over optimal, then optimal over every other rival."""
    rivals = daily.columns.drop(["optimal", "twap", "foresight"])
    pairs = [("optimal", "twap"), ("foresight", "optimal"), *(("optimal", r) for r in rivals)]
    index = pd.MultiIndex.from_tuples(pairs, names=["strategy", "over"])
    return pd.DataFrame([_gain(daily[first], daily[second]) for first, second in pairs], index)


def performance_table(days: pd.DataFrame, daily: pd.DataFrame) -> pd.DataFrame:
    """A row per strategy. Money and volumes are means per day, unless their name says."""
    volumes = days.assign(imbalance_mwh=days["imbalance_mwh"].abs())
    totals = volumes.groupby("strategy")[[*PARTS, "delivered_mwh", "turnover_mwh", "imbalance_mwh"]]
    means = totals.sum() / len(daily)
    table = pd.DataFrame(
        {
            "mean_pnl": daily.mean(),
            "median_pnl": daily.median(),
            "total_pnl": daily.sum(),
            "expected_shortfall": daily.apply(lambda pnl: expected_shortfall(pnl.to_numpy())),
        }
    ).join(means.rename(columns={"imbalance_mwh": "absolute_imbalance_mwh"}))
    table["pnl_per_mwh"] = table["mean_pnl"] / table["delivered_mwh"].where(lambda mwh: mwh > 0)
    if AT_IMBALANCE_PRICE in days:
        priced = days.dropna(subset=AT_IMBALANCE_PRICE)
        count = priced["delivery_start"].dt.date.nunique()
        table[AT_IMBALANCE_PRICE] = priced.groupby("strategy")[AT_IMBALANCE_PRICE].sum() / count
    return table
