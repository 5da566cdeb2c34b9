"""A market table and intraday trades with known parameters."""

import numpy as np
import pandas as pd

from tests.calibration.reference import TABLE_1, price_paths, wind_paths

RHO = -0.5


def market_and_trades(days, seed=0):
    """Quarter-hours from 1 January 2024, UTC. Each day's last hour trades every quarter-hour."""
    forecast, actual, wind = wind_paths(0.012, 0.0933, 0.25, days, seed)
    rng = np.random.default_rng(seed + 100)
    times = pd.date_range("2024-01-01", periods=96 * days, freq="15min", tz="UTC", name="time")
    day_ahead = 80 + price_paths(TABLE_1, 1.0, 24 * days, seed + 200)[0, 1:].round(2)
    market = pd.DataFrame(
        {
            "forecast_mw": 1000 * forecast[:, :-1].ravel(),
            "actual_mw": 1000 * actual[:, :-1].ravel(),
            "capacity_mw": 1000.0,
            "day_ahead_price": np.repeat(day_ahead, 4),
        },
        index=times,
    )
    market.iloc[95::96, 1] = np.nan  # The days are drawn apart, so a gap lies between them.
    normals = RHO * wind + np.sqrt(1 - RHO**2) * rng.standard_normal(wind.shape)
    prices = day_ahead[23::24, None] + price_paths(TABLE_1, 0.25, 24, seed + 300, days, normals)
    starts = times[92::96].repeat(92)
    trades = pd.DataFrame(
        {
            "delivery_start": starts,
            "delivery_end": starts + pd.Timedelta(hours=1),
            "time": times[np.arange(len(times)) % 96 < 92],
            "price": prices[:, :92].ravel().round(2),
        }
    )
    return market, trades
