"""Small made-up markets. Most tests share SHORT, since each new shape costs a compilation."""

import dataclasses
import functools

import numpy as np
import pandas as pd

from jaxsoc import Config, Market
from jaxsoc.data import read_intraday_prices
from jaxsoc.trading.backtest import backtest

ZONE = "Europe/Berlin"
SHORT = Config(market=Market(trading_minutes=175, decision_minutes=15, impact=0.5))
SHORT_FILE = "[market]\ntrading_minutes = 175\ndecision_minutes = 15\nimpact = 0.5\n"
PARTS = ["day_ahead_revenue", "intraday_revenue", "impact", "spread", "imbalance"]


def local(time):
    return pd.Timestamp(time, tz=ZONE)


def with_rules(config=SHORT, **rules):
    return dataclasses.replace(config, market=dataclasses.replace(config.market, **rules))


def hourly_market(days=14, start="2024-01-01", seed=0):
    """1,000 MW, with a new value in every column every hour."""
    index = pd.date_range(local(start), periods=24 * days, freq="h", name="time").tz_convert("UTC")
    rng, hours = np.random.default_rng(seed), np.arange(len(index))
    forecast = 400 + 200 * np.sin(hours / 9) + rng.normal(0, 5, len(index))
    error = 30 * np.sin(hours / 5) + rng.normal(0, 5, len(index))
    price = 80 + 25 * np.sin(hours * np.pi / 12) + rng.normal(0, 6, len(index))
    columns = {
        "forecast_mw": forecast,
        "actual_mw": forecast + error,
        "capacity_mw": 1000.0,
        "day_ahead_price": price,
        "intraday_forecast_mw": forecast + 0.8 * error,
        "imbalance_price": price + rng.normal(0, 40, len(index)),
    }
    return pd.DataFrame(columns, index)


def in_quarters(market):
    """The same, repeated over quarter-hours, as a table with any finer series has it."""
    index = pd.date_range(market.index[0], periods=4 * len(market), freq="15min", name="time")
    return market.reindex(index, method="ffill")


def trades(days, first="-4h", seed=1):
    """One every five minutes for each day's 23:00 product, from `first` before its delivery."""
    rng, tables = np.random.default_rng(seed), []
    for day in days:
        start = local(f"{day} 23:00")
        times = pd.date_range(start + pd.Timedelta(first), start, freq="5min")
        product = {"delivery_start": start, "delivery_end": start + pd.Timedelta("1h")}
        price = (70 + rng.normal(0, 2, len(times)).cumsum()).round(2)
        tables.append(pd.DataFrame({**product, "time": times, "price": price}))
    return pd.concat(tables, ignore_index=True)


def quoted(days, first="-4h"):
    return read_intraday_prices(trades(days, first))


@functools.cache
def plain_result():
    """Twelve days traded, after seven that lack the history for a price forecast."""
    return backtest(hourly_market(19), SHORT)


def rows_of(result, strategy):
    return result.days[result.days["strategy"] == strategy].set_index("delivery_start")
