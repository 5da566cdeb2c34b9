"""Market tables and vintages with a known error profile and known premiums, drawn in NumPy."""

import numpy as np
import pandas as pd
from scipy.signal import lfilter

from jaxsoc.model import DeskConfig, DeskMarket

CONFIG = DeskConfig(
    market=DeskMarket(
        trading_minutes=330, lead_minutes=30, delivery_minutes=60, decision_minutes=15
    )
)
ERRORS = {8: 0.07, 6: 0.06, 4: 0.05, 3: 0.045, 2: 0.035, 1.5: 0.03, 1: 0.02, 0.5: 0.012}


def hours(days):
    """From 1 January 2024, Central European time."""
    return pd.date_range("2023-12-31 23:00", periods=24 * days, freq="h", tz="UTC", name="time")


def table(times, forecast, actual):
    columns = {"forecast_mw": 1000 * forecast, "actual_mw": 1000 * actual, "capacity_mw": 1000.0}
    return pd.DataFrame(columns | {"day_ahead_price": 60.0}, index=times)


def martingale(days, seed=0, errors=ERRORS):
    """The table and the vintages of Beta martingales. The first vintage is the day-ahead one."""
    rng, times = np.random.default_rng(seed), hours(days)
    known = np.append(1 - 4 * np.array(list(errors.values())) ** 2, 1.0)
    shares = [rng.uniform(0.05, 0.9, len(times))]
    for size in 1 / (1 - known[:-1] / known[1:]) - 1:
        mean = shares[-1].clip(1e-9, 1 - 1e-9)
        shares.append(rng.beta(size * mean, size * (1 - mean)))
    delivery = {"delivery_start": times, "delivery_end": times + pd.Timedelta("1h")}
    issues = [
        pd.DataFrame(delivery | {"time": times - pd.Timedelta(hours=h), "forecast_mw": 1000 * x})
        for h, x in zip(errors, shares[:-1], strict=True)
    ]
    return table(times, shares[0], shares[-1]), pd.concat(issues, ignore_index=True)


def lasting(days, seed=0, memory=0.9, spread=0.04):
    """A table at half load, whose day-ahead error keeps `memory` of itself from hour to hour."""
    rng, times = np.random.default_rng(seed), hours(days)
    noise = spread * np.sqrt(1 - memory**2) * rng.standard_normal(len(times) + 500)
    errors = lfilter([1], [1, -memory], noise)[500:]
    return table(times, np.full(len(times), 0.5), 0.5 + errors)


def settled(market, short, long, noise, seed=0):
    """The table with an index, and one imbalance price by the side that its forecast leaves."""
    rng, is_short = np.random.default_rng(seed), market["forecast_mw"] > market["actual_mw"]
    index = 60 + 20 * rng.standard_normal(len(market))
    premium = np.where(is_short, short, -long) + noise * rng.standard_normal(len(market))
    return market.assign(intraday_index=index, imbalance_price=index + premium)
