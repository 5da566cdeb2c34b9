"""Made-up books, and one policy for them, since each new one costs a compilation."""

import functools

import pandas as pd

import jaxsoc
from tests.cases import small_desk

HOUR = pd.Timedelta("1h")
CAPACITY, LOT, MOST, FEE = 100, 0.25, 30, 0.2
START = pd.Timestamp("2025-06-02 12:00+02:00")
NOW = START - 0.75 * HOUR  # The third of four decisions.


@functools.cache
def policy():
    return jaxsoc.solve(small_desk(lot=LOT), grid="fast").policy


def row(start=START, **changes):
    times = {"delivery_start": start, "delivery_end": start + HOUR}
    return times | {"forecast_mw": 50.0, "position_mw": 50.0, "price": 60.0} | changes


def book(rows):
    hours = [row(START + hour * HOUR, forecast_mw=80.5) for hour in range(rows)]
    return pd.DataFrame(hours, columns=list(row()))
