"""What each strategy paid to trade against the imbalance that it left, and the policy's frontier.

Neither side of this trade-off depends on an imbalance price, so it is nearly free of noise.
"""

import math

import numpy as np
import pandas as pd

from jaxsoc.model import DeskConfig
from jaxsoc.trading.backtest._batches import Record, Runner
from jaxsoc.trading.backtest._statistics import by_day
from jaxsoc.trading.backtest._tape import AT_IMBALANCE_PRICE, PARTS

# Aversions, as multiples of what a MWh costs to trade. Below 1 little is traded, and at 12 nearly
# all that can be.
_LADDER = (0, 1.5, 4, 12)
_DISTINCT = 0.25  # An aversion nearer than this share to the config's own adds no new point.
# Each point costs a solve for each refit and a replay, so a long backtest is sampled.
_MOST_REFITS, _MOST_PRODUCTS = 3, 10_000


def _figures(days: pd.DataFrame, hours: float) -> dict[str, float]:
    """Summarise one strategy's products, which last so many `hours`."""
    energy, imbalance = days["delivered_mwh"].sum(), days["imbalance_mwh"]
    energy = energy if energy > 0 else math.nan
    is_priced = AT_IMBALANCE_PRICE in days and days[AT_IMBALANCE_PRICE].notna().any()
    costs = (days["day_ahead_value"] - days[AT_IMBALANCE_PRICE if is_priced else "pnl"]).dropna()
    return {
        "cost_of_trading": days["cost_of_trading"].sum(skipna=False) / energy,
        # A higher aversion also buys balance by curtailing energy that would have earned money.
        "cost_of_curtailing": days["cost_of_curtailment"].clip(lower=0).sum(skipna=False) / energy,
        "imbalance_share": imbalance.abs().sum(skipna=False) / energy,
        "imbalance_rms_mw": math.sqrt((imbalance**2).mean()) / hours,
        "daily_deviation": by_day(days, costs).iloc[:, 0].std(),
        "days": days["day"].nunique(),
    }


def _sample(record: Record, optimal: pd.DataFrame) -> pd.DataFrame:
    """Take the products of whole days, evenly from the backtest."""
    stretches = list(record.by_runner(pd.DatetimeIndex(optimal["delivery_start"])).values())
    parts = np.array_split(np.arange(len(stretches)), min(len(stretches), _MOST_REFITS))
    rows = np.concatenate([stretches[part[len(part) // 2]] for part in parts])
    optimal = optimal[optimal["delivery_start"].isin(record.starts(rows))]
    every = math.ceil(len(optimal) / _MOST_PRODUCTS)
    every += every % 7 == 0  # Otherwise all days would be the same weekday.
    return optimal[optimal["day"].isin(optimal["day"].unique()[::every])]


def _aversions(days: pd.DataFrame, own: float) -> list[float]:
    """Choose round aversions that suit the market's trading costs, in whatever currency."""
    follower = days[days["strategy"] == "follow_forecast"]
    paid, traded = follower["cost_of_trading"].sum(), follower["turnover_mwh"].sum()
    unit = paid / traded if paid > 0 else 1.0
    ladder = (float(f"{factor * unit:.1g}") for factor in _LADDER)
    return [aversion for aversion in ladder if abs(aversion - own) > _DISTINCT * own]


def _own_aversion(runner: Runner) -> float:
    assert isinstance(runner.config, DeskConfig)
    return float(runner.config.market.imbalance_aversion or 0)


def _with_aversions(runner: Runner, rows: np.ndarray, aversions: list[float]) -> list[pd.DataFrame]:
    """Return the policy's figures at each aversion.

    Higher premiums give the same trades, and need no new program. Their excess is no money, so it
    is given back to the P&L.
    """
    config = runner.config
    assert isinstance(config, DeskConfig)
    market = config.market
    configs = [
        config.replace(
            premium_short=market.premium_short + aversion,
            premium_long=market.premium_long + aversion,
            imbalance_aversion=None if market.imbalance_aversion is None else 0.0,
        )
        for aversion in aversions
    ]
    return [
        table.assign(pnl=table[list(PARTS)].sum(axis=1) + aversion * table["imbalance_mwh"].abs())
        for aversion, table in zip(aversions, runner.variants(rows, configs), strict=True)
    ]


def trade_off_table(
    days: pd.DataFrame, record: object, config: dict, has_own_trades: bool
) -> pd.DataFrame:
    """Give a row for each strategy and, if the `record` can trade again, for each other aversion.

    `config` holds the backtest's tables. `BacktestResult.trade_off` explains the columns.
    """
    market, optimal = config["market"], days[days["strategy"] == "optimal"]
    hours, own, points = market["delivery_minutes"] / 60, market.get("imbalance_aversion", 0.0), []
    if isinstance(record, Record):
        optimal = _sample(record, optimal)
        days = days[days["delivery_start"].isin(optimal["delivery_start"])]
        stretches = record.by_runner(pd.DatetimeIndex(optimal["delivery_start"]))
        own = _own_aversion(list(stretches)[-1])
        aversions, labels = _aversions(days, own), optimal[["strategy", "day"]]
        replays = [_with_aversions(runner, rows, aversions) for runner, rows in stretches.items()]
        for aversion, *parts in zip(aversions, *replays, strict=True):
            figures = _figures(labels.join(pd.concat(parts).set_axis(labels.index)), hours)
            points.append(
                {"strategy": "optimal", "aversion": aversion, "was_traded": False} | figures
            )
    strategies = [
        {"strategy": name, "aversion": own if name == "optimal" else math.nan, "was_traded": True}
        | _figures(rows, hours)
        for name, rows in days[days["strategy"] != "foresight"].groupby("strategy", sort=False)
    ]
    table = pd.DataFrame(strategies + points)
    if has_own_trades:  # What they paid to trade is in their prices, and cannot be told apart.
        table.loc[table["strategy"] == "actual", "cost_of_trading"] = math.nan
    idle = table.loc[table["strategy"] == "day_ahead", "cost_of_curtailing"].item()
    return table.assign(cost_of_curtailing=table["cost_of_curtailing"] - idle)
