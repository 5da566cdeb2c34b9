"""The desk's statistics: what balancing cost, in EUR per MWh of the energy available."""

import numpy as np
import pandas as pd

from jaxsoc.intervals import ratio_interval
from jaxsoc.trading.backtest._desk_trader import COSTS
from jaxsoc.trading.backtest._outcome import AT_IMBALANCE_PRICE
from jaxsoc.trading.backtest._statistics import by_day, expected_shortfall

_SETTLEMENTS = {"premium": "pnl", "imbalance_price": AT_IMBALANCE_PRICE}
_LEAST_IMBALANCE = 1e-6  # MWh. Less is rounding, and has no price.


def _energy(daily: pd.DataFrame) -> float:
    """The MWh of all days. Figures per MWh cannot be formed without any."""
    total = daily["optimal"].sum()
    return total if total > 0 else np.nan


def _premiums_paid(days: pd.DataFrame, column: str) -> pd.DataFrame:
    """What each strategy's imbalance lost against the closing price, in EUR per MWh of it."""
    losses = by_day(days, days["cost_of_imbalance"] + days["pnl"] - days[column])
    volumes = by_day(days, days["imbalance_mwh"].abs())
    volumes *= volumes.sum() > _LEAST_IMBALANCE
    ends = [ratio_interval(losses[name].to_numpy(), volumes[name].to_numpy()) for name in losses]
    table = pd.DataFrame(ends, losses.columns, ["premium_low", "premium_high"])
    table.insert(0, "premium_paid", losses.sum() / volumes.sum().where(lambda mwh: mwh > 0))
    return table


def _settled(days: pd.DataFrame, column: str) -> pd.DataFrame:
    days = days.dropna(subset=column)
    costs = by_day(days, days["day_ahead_value"] - days[column])
    energy, excess = by_day(days, days["delivered_mwh"]), costs.sub(costs["optimal"], axis=0)
    volumes = energy["optimal"].to_numpy()
    low, high = zip(*(ratio_interval(excess[n].to_numpy(), volumes) for n in costs), strict=True)
    columns = {
        "cost": costs.sum() / _energy(energy),
        "over_optimal": excess.sum() / _energy(energy),
        "low": low,
        "high": high,
        "daily_deviation": costs.std(),
        "worst_days": costs.apply(lambda cost: 0 - expected_shortfall(-cost.to_numpy())),
        "days": len(costs),
    }
    return pd.DataFrame(columns).join(_premiums_paid(days, column))


def balancing_table(days: pd.DataFrame) -> pd.DataFrame:
    """A row per settlement and strategy. `BacktestResult.balancing` explains the columns."""
    tables = {name: _settled(days, pnl) for name, pnl in _SETTLEMENTS.items() if pnl in days}
    return pd.concat(tables, names=["settlement", "strategy"])


def breakdown_table(days: pd.DataFrame) -> pd.DataFrame:
    """A row per strategy. `BacktestResult.breakdown` explains the columns."""
    volumes = ["imbalance_mwh", "turnover_mwh", "curtailed_mwh", "unfilled_mwh"]
    amounts = days[[*COSTS, *volumes]].assign(imbalance_mwh=days["imbalance_mwh"].abs())
    totals = amounts.groupby(days["strategy"], sort=False).sum()
    table = totals / _energy(by_day(days, days["delivered_mwh"]))
    ordered = totals["turnover_mwh"] + totals["unfilled_mwh"]
    table["unfilled_mwh"] = (totals["unfilled_mwh"] / ordered).fillna(0.0)
    return table.rename(columns=lambda name: name.replace("_mwh", "_share"))
