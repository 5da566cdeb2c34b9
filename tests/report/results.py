"""Backtest results that are built from arrays, so that a test of their words needs no solver."""

import numpy as np
import pandas as pd

import jaxsoc
from jaxsoc._scenario import tables_of
from jaxsoc.trading._notes import of_defaults
from tests.backtest import desks
from tests.backtest.markets import PARTS, SHORT, ZONE

INDEXED = desks.with_part("market", premium_short=4.0, premium_long=4.0, curtailment_price=None)
# The share of the forecast's error that each strategy trades away.
DESK = {"optimal": 0.6, "day_ahead": 0, "follow_forecast": 0.8, "slices": 0.8, "last_hour": 0.8}
DESK |= {"buy_back": 0, "foresight": 1}
PAPER = {"optimal": 0.6, "twap": 0.3, "foresight": 1, "day_ahead": 0, "follow_forecast": 0.8}


def _days(starts, hedges):
    """Every price is 80, the spread 1 and the premium 4. Real imbalance prices are 7 against."""
    errors = np.random.default_rng(0).normal(0, 5, len(starts)).repeat(len(hedges))
    traded = errors * np.tile(list(hedges.values()), len(starts))
    short = traded - errors
    parts = [40 * 80.0, 80 * traded, 0.0, -np.abs(traded), -80 * short - 4 * np.abs(short)]
    names = np.tile(list(hedges), len(starts))
    days = pd.DataFrame({"delivery_start": starts.repeat(len(hedges)), "strategy": names})
    days = days.assign(pnl=sum(parts), **dict(zip(PARTS, parts, strict=True)))
    return days.assign(
        delivered_mwh=40 + errors,
        position_mwh=40 + traded,
        imbalance_mwh=short,
        turnover_mwh=np.abs(traded),
        pnl_at_imbalance_price=days["pnl"] - 3 * np.abs(short),
    )


def _result(days, config, caveats, prices, decisions):
    def trajectories(starts):
        rows = days[days["delivery_start"].isin(starts)]
        rows = rows.loc[rows.index.repeat(decisions + 1)].reset_index(drop=True)
        done = rows.index % (decisions + 1)
        sold, known = rows["position_mwh"] - 40, np.where(done < decisions, 1.0, np.nan)
        return rows[["delivery_start", "strategy"]].assign(
            time=rows["delivery_start"] - pd.to_timedelta(15 * (decisions + 2 - done), "min"),
            rate=np.nan_to_num(known) * 4 * sold / decisions,
            position=40 + sold * done / decisions,
            price=known * (80 + done),
            price_forecast=known * 80,
            production_mw=known * rows["delivered_mwh"],
            forecast_mw=known * 40,
        )

    first, last = days["delivery_start"].dt.date.iloc[[0, -1]]
    settings = {"protocol": "causal", "start": str(first), "end": str(last), "timezone": ZONE}
    settings |= {"capacity": 100, "prices": prices, "generated": False, "config": tables_of(config)}
    skipped = days[["delivery_start"]].iloc[:1].assign(reason="needs seven earlier days")
    return jaxsoc.BacktestResult(days, skipped, caveats, settings, [], trajectories)


def built_desk():
    """Thirteen days of hours, each with one decision."""
    days = _days(pd.date_range("2024-01-02", periods=13 * 24, freq="h", tz=ZONE), DESK)
    days = days.assign(
        curtailed_mwh=0.0,
        unfilled_mwh=0.0,
        day_ahead_value=80 * days["delivered_mwh"],
        cost_of_trading=-days["spread"],
        cost_of_imbalance=4 * days["imbalance_mwh"].abs(),
        cost_of_price_moves=0.0,
        cost_of_curtailment=0.0,
    )
    return _result(days, INDEXED, of_defaults(INDEXED.price, INDEXED.market), "index", 1)


def built_paper():
    """Twelve days of one product, each with four decisions."""
    days = _days(pd.date_range("2024-01-08 23:00", periods=12, freq="D", tz=ZONE), PAPER)
    return _result(days.assign(penalty=4.0), SHORT, [], "proxy", 4)
