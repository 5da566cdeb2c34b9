"""From the daily costs of farms and pools to each farm's share and fee."""

import calendar
import math
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy.special import ndtri

from jaxsoc._files import StrPath, writing_all
from jaxsoc._wording import count
from jaxsoc.data import write_table
from jaxsoc.intervals import ratio_interval, sum_with_interval
from jaxsoc.trading.backtest import Alert, alerts_among, plain, write_summary

_YEAR = 365
_CENT = 0.01
_NO_PRICES = (
    "The tables have no imbalance prices, so every figure follows from premium_short and "
    "premium_long in the config. Quote no fee from that: add the imbalance prices."
)


class DailyCosts(NamedTuple):
    """The balancing cost of a farm or pool by day and strategy, and its MWh by day."""

    costs: pd.DataFrame
    energy: pd.Series


@dataclass(frozen=True, repr=False, eq=False)
class PortfolioResult:
    """What each farm of a portfolio costs, and what to charge it. Money is in its `currency`.

    Attributes:
        farms: a row per `farm` and `strategy`, with its `energy_mwh` and three sums of money:
            `cost_alone`; `cost_marginal`, by which it raises the pool's cost; and `cost_share`.
            The shares add up to the pool's cost.
        fees: the same rows, per MWh. `cost` is the share, from `low` to `high` with 95 %
            confidence. `margin` is for a bad year, and `fee` is the two together. Under ten days
            only the cost is known.
        pool: a row per `strategy`: the pool's `energy_mwh` and `cost`, and what pooling `saved`
            against the farms alone. Both have a 95 % interval from `_low` to `_high`.
        days: the number of days that were compared.
        products: the number of products that all farms share.
        skipped: `delivery_start` and `reason` of each other product.
        fits: for each farm and for the pool, what it was fitted on, or why it kept the config.
        kept: those of them that kept it.
        caveats: what the figures rest on, and what they cannot show.
        settings: those of the pool's backtest, and the fees' `confidence`.
        settlement: "imbalance_price", or "premium" if the tables have no imbalance prices.
        currency: an ISO code.
    """

    farms: pd.DataFrame
    fees: pd.DataFrame
    pool: pd.DataFrame
    days: int
    products: int
    skipped: pd.DataFrame
    fits: dict[str, str]
    kept: list[str]
    caveats: list[str]
    settings: dict[str, Any]
    settlement: str
    currency: str

    def __repr__(self) -> str:
        return f"<PortfolioResult: {self.farms['farm'].nunique():,} farms, {self.days:,} days>"

    def summary(self) -> dict[str, Any]:
        """Return all of the result as plain data, as in `summary.json`."""
        parts = {
            name: part.to_dict("records") if isinstance(part, pd.DataFrame) else part
            for name, part in vars(self).items()
        }
        return plain(parts | {"warnings": alerts_among(self.caveats)})

    @writing_all()
    def save(self, folder: StrPath) -> None:
        """Write `farms.csv`, `fees.csv` and `summary.json`."""
        write_table(self.farms, Path(folder, "farms.csv"))
        write_table(self.fees, Path(folder, "fees.csv"))
        write_summary(Path(folder, "summary.json"), self.summary())


def fair_shares(
    alone: np.ndarray, marginal: np.ndarray, pool: np.ndarray, energy: np.ndarray
) -> np.ndarray:
    """Divide each day's cost of the `pool` among the farms, which the other arrays have as rows.

    Each farm pays what it adds. The rest is divided in proportion to what each gains from the pool:
    its cost alone, less what it adds. For two farms that is the Shapley value, which for many would
    take a backtest of every subset. Where no farm gains, the rest is divided by `energy`.
    """
    weights = np.abs((alone - marginal).sum(axis=1))
    if weights.sum() < _CENT:
        weights = energy.clip(1e-9)
    return marginal + np.outer(weights / weights.sum(), pool - marginal.sum(axis=0))


def quote(costs: np.ndarray, energy: np.ndarray, confidence: float) -> dict[str, float]:
    """Return a cost per MWh with its interval, and the margin that covers a year at a `confidence`.

    A year's cost differs from this one because the past days are a sample, and because the year is
    another. The first variance comes from the interval, and the second is that scaled to a year.
    """
    cost = costs.sum() / energy.sum() if energy.sum() > 0 else math.nan
    low, high = ratio_interval(costs, energy)
    deviation = (high - cost) / ndtri(0.975) * math.sqrt(1 + len(costs) / _YEAR)
    margin = ndtri(confidence) * deviation
    return {"cost": cost, "low": low, "high": high, "margin": margin, "fee": cost + margin}


def _of_history(days: pd.DatetimeIndex, has_intervals: bool) -> str:
    """Say what so few days cannot show."""
    text = f"A history of {count(len(days), 'day')} cannot show "
    unseen = [calendar.month_abbr[n] for n in range(1, 13) if n not in days.month]
    if unseen:
        text += f"the months that it lacks ({', '.join(unseen)}), "
    text += "a year with other prices, rules or forecasts, or a rare spike."
    if not has_intervals:
        return f"{text} It takes ten days to give an interval, a margin and a fee."
    return (
        f"{text} The margin covers only more days like these, and is too small if a few of them "
        "bring most of the cost."
    )


def portfolio_result(
    alone: Mapping[str, DailyCosts],
    pool: DailyCosts,
    without: Mapping[str, DailyCosts],
    *,
    caveats: list[str],
    settings: dict[str, Any],
    **rest: Any,
) -> PortfolioResult:
    """Work out the shares and fees. `without` is the pool less each farm, if any remain."""
    energy = np.array([farm.energy for farm in alone.values()])
    farms, fees, pools = [], [], []
    for strategy in pool.costs:
        total = pool.costs[strategy].to_numpy()
        own = np.array([farm.costs[strategy] for farm in alone.values()])
        marginal = total - np.array(
            [without[n].costs[strategy] if without else [0.0] for n in alone]
        )
        shares = fair_shares(own, marginal, total, energy.sum(axis=1))
        for row, name in enumerate(alone):
            labels = {"farm": name, "strategy": strategy}
            parts = {"energy_mwh": energy, "cost_alone": own}
            parts |= {"cost_marginal": marginal, "cost_share": shares}
            farms.append(labels | {column: part[row].sum() for column, part in parts.items()})
            fees.append(labels | quote(shares[row], energy[row], settings["confidence"]))
        figures = {"strategy": strategy, "energy_mwh": energy.sum()}
        figures |= sum_with_interval("cost", total, energy.sum(axis=0))
        figures |= sum_with_interval("saved", own.sum(axis=0) - total, energy.sum(axis=0))
        pools.append(figures)
    quotes, days = pd.DataFrame(fees), pd.DatetimeIndex(pool.costs.index)
    idle = [name for name, farm in alone.items() if not farm.energy.sum() > 0]
    caveats = [_of_history(days, quotes["low"].notna().any()), *caveats]
    caveats += [Alert(f"{name} produced nothing, and so has no fee per MWh.") for name in idle]
    if rest["settlement"] == "premium":
        caveats.append(Alert(_NO_PRICES))
    tables = pd.DataFrame(farms), quotes, pd.DataFrame(pools)
    return PortfolioResult(*tables, len(days), caveats=caveats, settings=settings, **rest)
