"""A made-up desk. Its tests share one timeline, since each new shape costs a compilation."""

import dataclasses
import functools

import numpy as np
import pandas as pd

from jaxsoc import DeskConfig, DeskMarket, DeskProduction, backtest
from jaxsoc.data import read_forecasts, read_intraday_prices
from tests.backtest.markets import hourly_market

STEP, HOUR = pd.Timedelta("15min"), pd.Timedelta("1h")
STEPS, IMPACT, SPREAD, SHORT, LONG, FLOOR = 8, 0.05, 0.5, 9.0, 6.0, 60.0
DESK = DeskConfig(
    DeskProduction(capacity=100.0, error_weights=[[0, 1.2, -0.3], [4, 0.6, 0.1], [24, 0, 0]]),
    market=DeskMarket(
        trading_minutes=15 * STEPS,
        lead_minutes=30,
        delivery_minutes=60,
        decision_minutes=15,
        impact=IMPACT,
        half_spread=SPREAD,
        premium_short=SHORT,
        premium_long=LONG,
        curtailment_price=FLOOR,  # Within the made-up prices, so that many products curtail.
    ),
)


def run(market, config=DESK, **choices):
    return backtest(market, config, **{"start": "2024-01-02", "grid": "fast"} | choices)


def with_part(table, config=DESK, **values):
    part = dataclasses.replace(getattr(config, table), **values)
    return dataclasses.replace(config, **{table: part})


UNCURTAILED = with_part("market", curtailment_price=None)
"""The price is then no state, so that a solve is quick."""


def tape(market, seed=0, empty=0.3):
    """Driftless prices of each hour, twice a step from its opening to its delivery, with gaps."""
    rng, leads = np.random.default_rng(seed), np.arange(22, -1, -1) * STEP / 2
    starts = market.index.repeat(len(leads))
    moves = rng.normal(0, 4, (len(market), len(leads))).cumsum(axis=1)
    table = pd.DataFrame(
        {
            "delivery_start": starts,
            "delivery_end": starts + HOUR,
            "time": starts - pd.TimedeltaIndex(np.tile(leads, len(market))),
            "price": (market["day_ahead_price"].to_numpy()[:, None] + moves).ravel(),
            "volume": rng.exponential(4, len(starts)),
        }
    )
    steps = table.groupby(["delivery_start", table["time"].dt.ceil(STEP)]).ngroup()
    return table[rng.uniform(size=steps.max() + 1)[steps] >= empty]


def vintages(market, seed=0):
    """A forecast of each hour every 40 minutes, from two hours before it to after its start."""
    leads = pd.to_timedelta([120, 80, 40, 0, -40], "min")
    starts = market.index.repeat(len(leads))
    noise = np.random.default_rng(seed).normal(0, 25, len(starts))
    return pd.DataFrame(
        {
            "delivery_start": starts,
            "delivery_end": starts + HOUR,
            "time": starts - pd.TimedeltaIndex(np.tile(leads, len(market))),
            "forecast_mw": market["actual_mw"].to_numpy().repeat(len(leads)) + noise,
        }
    )


@functools.cache
def desk_result():
    """Thirteen days of hours on `tape`, with `vintages`."""
    market = hourly_market()
    prices, forecasts = read_intraday_prices(tape(market)), read_forecasts(vintages(market))
    return run(market, prices=prices, forecasts=forecasts)
