"""Statistics of daily P&L and of the cost of balancing. One that cannot be formed is NaN."""

import enum
import math
from typing import Any

import numpy as np
import pandas as pd

from jaxsoc.intervals import Daily, mean_interval, ratio_interval, sum_with_interval
from jaxsoc.trading.backtest._auction import BID_GAINS
from jaxsoc.trading.backtest._desk_tape import COSTS
from jaxsoc.trading.backtest._tape import AT_IMBALANCE_PRICE, PARTS

TAIL = 0.05
PNL_COLUMNS = {"premium": "pnl", "imbalance_price": AT_IMBALANCE_PRICE}
"""The column of a backtest's `days` that holds the P&L under each settlement."""
NIL = 1e-6
"""Per MWh. Strategies that made the same trades differ by less, from rounding."""
_CENT = 0.01
_BEST_DAYS = 3
_LEAST_IMBALANCE = 1e-6  # MWh. Less is rounding, and has no price.


def dated(days: pd.DataFrame, offset: float) -> pd.DataFrame:
    """Add each product's `day`, which begins `offset` minutes after local midnight.

    The functions here take a backtest's `days` in this form.
    """
    clock = days["delivery_start"].dt.tz_localize(None) - pd.Timedelta(minutes=offset)
    return days.assign(day=clock.dt.normalize().dt.as_unit(days["delivery_start"].dt.unit))


def by_day(days: pd.DataFrame, figure: pd.Series) -> pd.DataFrame:
    """Sum a figure of `days`, with a row per local day and a column per strategy."""
    return (
        figure.groupby([days["day"], days["strategy"]]).sum().unstack()[days["strategy"].unique()]
    )


def daily_pnl(days: pd.DataFrame, column: str) -> pd.DataFrame:
    """Sum a P&L `by_day`, over the products that have it."""
    priced = days.dropna(subset=column)
    return by_day(priced, priced[column])


def expected_shortfall(pnl: Daily) -> float:
    """Return the mean of the worst 5 % of days, and of at least one."""
    return float(np.sort(pnl)[: math.ceil(TAIL * len(pnl) - 1e-9)].mean())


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
    """Compare the policy with its first rival, foresight with the policy, and then the rest."""
    main = daily.columns[1]
    rivals = daily.columns.drop(["optimal", main, "foresight"])
    pairs = [("optimal", main), ("foresight", "optimal"), *(("optimal", r) for r in rivals)]
    index = pd.MultiIndex.from_tuples(pairs, names=["strategy", "over"])
    return pd.DataFrame([_gain(daily[first], daily[second]) for first, second in pairs], index)


def performance_table(days: pd.DataFrame, daily: pd.DataFrame) -> pd.DataFrame:
    """Give a row per strategy. Money and volumes are means per day, unless their name says."""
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
        table[AT_IMBALANCE_PRICE] = daily_pnl(days, AT_IMBALANCE_PRICE).mean()
    return table


def _energy(daily: pd.DataFrame) -> float:
    """Return the MWh of all days, or NaN if there are none to divide by."""
    total = daily["optimal"].sum()
    return total if total > 0 else np.nan


def _premiums_paid(days: pd.DataFrame, column: str) -> pd.DataFrame:
    """Return what each strategy's imbalance lost against the closing price, per MWh of it."""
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
    """Give a row per settlement and strategy. `BacktestResult.balancing` explains the columns."""
    tables = {name: _settled(days, pnl) for name, pnl in PNL_COLUMNS.items() if pnl in days}
    return pd.concat(tables, names=["settlement", "strategy"])


class Verdict(enum.StrEnum):
    """How a rival's cost compares with the optimal policy's."""

    DEARER = "dearer"
    CHEAPER = "cheaper"
    UNCLEAR = "within noise"
    FEW_DAYS = "too few days"
    NO_ENERGY = "no energy"


def is_beyond_noise(low: float, high: float) -> bool:
    """Say whether an interval lies on one side of zero, by more than rounding."""
    return low > NIL or high < -NIL


def verdict(row: pd.Series) -> Verdict:
    """Judge a row of the `balancing_table`."""
    if math.isnan(row["low"]):
        return Verdict.NO_ENERGY if math.isnan(row["cost"]) else Verdict.FEW_DAYS
    if not is_beyond_noise(row["low"], row["high"]):
        return Verdict.UNCLEAR
    return Verdict.DEARER if row["low"] > 0 else Verdict.CHEAPER


def coinciding(daily: pd.DataFrame) -> list[list[str]]:
    """Return the strategies in groups whose days agree to the cent."""
    groups: dict[str, list[str]] = {}
    for name in daily:
        same = (first for first in groups if (daily[first] - daily[name]).abs().max() < _CENT)
        groups.setdefault(next(same, name), []).append(name)
    return list(groups.values())


def judged_settlement(days: pd.DataFrame) -> str:
    """Real prices are what was charged, so the model's own judge only where there are none."""
    return "imbalance_price" if AT_IMBALANCE_PRICE in days else "premium"


def baseline(days: pd.DataFrame, has_own_trades: bool) -> pd.DataFrame:
    """Give each day's `energy_mwh`, its `cost` without the policy, and what the policy `saved`."""
    days = days.dropna(subset=(column := PNL_COLUMNS[judged_settlement(days)]))
    costs = by_day(days, days["day_ahead_value"] - days[column])
    cost = costs["actual" if has_own_trades else "day_ahead"]
    energy = by_day(days, days["delivered_mwh"])["optimal"]
    return pd.DataFrame({"energy_mwh": energy, "cost": cost, "saved": cost - costs["optimal"]})


def savings_of(daily: pd.DataFrame) -> dict[str, Any]:
    """Sum up the days of a `baseline`. `BacktestResult.savings` explains the keys."""
    energy, saved = daily["energy_mwh"].to_numpy(), daily["saved"]
    found: dict[str, Any] = {"days": len(daily), "energy_mwh": energy.sum()}
    for name in ("cost", "saved"):
        found |= sum_with_interval(name, daily[name].to_numpy(), energy)
    best = saved.nlargest(_BEST_DAYS)
    return found | {
        "days_ahead": int((saved >= _CENT).sum()),
        "days_behind": int((saved <= -_CENT).sum()),
        "best_days": [str(day.date()) for day in best.index],
        "saved_on_best_days": best.sum(),
    }


def real_split(days: pd.DataFrame) -> pd.DataFrame:
    """Give the parts of each strategy's cost in money, at any real imbalance prices."""
    days = days.dropna(subset=(column := PNL_COLUMNS[judged_settlement(days)]))
    parts = days[list(COSTS)].copy()
    parts["cost_of_imbalance"] += days["pnl"] - days[column]
    return parts.groupby(days["strategy"], sort=False).sum()


def bid_gains(days: pd.DataFrame, settlement: str) -> dict[str, dict[str, float]]:
    """Split the policy's gain over `day_ahead` into that of its bid and that of its trading.

    Each is per MWh, with the ends of its interval. The trading's is measured from the forecast.
    """
    days = days.dropna(subset=(column := PNL_COLUMNS[settlement]))
    pnl, energy = by_day(days, days[column]), by_day(days, days["delivered_mwh"])
    of_bid = by_day(days, days[BID_GAINS[settlement]])["optimal"]
    gains = {"bid": of_bid, "intraday_trading": pnl["optimal"] - pnl["day_ahead"] - of_bid}
    found = {}
    for name, gain in gains.items():
        low, high = ratio_interval(gain.to_numpy(), energy["optimal"].to_numpy())
        found[name] = {"gain": gain.sum() / _energy(energy), "low": low, "high": high}
    return found


def breakdown_table(days: pd.DataFrame) -> pd.DataFrame:
    """Give a row per strategy. `BacktestResult.breakdown` explains the columns."""
    volumes = ["imbalance_mwh", "turnover_mwh", "curtailed_mwh", "unfilled_mwh"]
    amounts = days[[*COSTS, *volumes]].assign(imbalance_mwh=days["imbalance_mwh"].abs())
    totals = amounts.groupby(days["strategy"], sort=False).sum()
    table = totals / _energy(by_day(days, days["delivered_mwh"]))
    ordered = totals["turnover_mwh"] + totals["unfilled_mwh"]
    table["unfilled_mwh"] = (totals["unfilled_mwh"] / ordered).fillna(0.0)
    return table.rename(columns=lambda name: name.replace("_mwh", "_share"))
