"""What a market table records beside its values: their true intervals, and when they came out.

A table repeats a coarse series over its finer rows, so the rows alone cannot tell. Each fact is a
column of numbers, in which 0 means that nothing is stated. A file holds these columns. A DataFrame
holds the rows at which they change, in `attrs["timing"]`, so that its columns are values alone.
"""

from collections.abc import Mapping

import numpy as np
import pandas as pd

from jaxsoc.data._options import COLUMNS
from jaxsoc.errors import InputError

FORECAST_HOUR = "forecast_published_hour"
"""The hour of the day before, on the market's clock, at which the day-ahead forecast came out."""
MIDNIGHT = 0.0001
"""The `FORECAST_HOUR` that stands for 00:00, since 0 states nothing."""
ACTUAL_DELAY = "actual_delay_minutes"
"""From the end of an interval to the publication of its meter reading."""

OPERATOR = {"forecast": {FORECAST_HOUR: 18.0}, "actual": {ACTUAL_DELAY: 60.0}}
"""A grid operator's deadlines: Regulation (EU) 543/2013, Articles 14 and 16."""


def interval_columns(kind: str) -> tuple[str, str]:
    """Name the two columns that record the length and the offset of a series' intervals.

    The intervals last `minutes`, and start `offset` after its multiples from 1970, UTC.
    """
    return f"{kind}_minutes", f"{kind}_offset_minutes"


TIMING_COLUMNS = {
    kind: (*interval_columns(kind), *OPERATOR.get(kind, ()))
    for kind in COLUMNS
    if kind != "capacity"  # It is a level, which holds and is known from its first row.
}
TIMING_NAMES = [name for names in TIMING_COLUMNS.values() for name in names]


def record_timing(market: pd.DataFrame, columns: Mapping[str, np.ndarray]) -> None:
    """Keep those columns that state anything. Over a NaN, a gap in the series, the last holds."""
    changes = {}
    for name in filter(columns.__contains__, TIMING_NAMES):
        column = pd.Series(columns[name], market.index).ffill().bfill().fillna(0)
        if column.any():
            firsts = column[column != column.shift()]
            changes[name] = {time.isoformat(): value for time, value in firsts.items()}
    if changes:
        market.attrs["timing"] = changes


def _by_row(changes: Mapping[str, float], times: pd.Index | pd.Series) -> np.ndarray:
    values = np.array(list(changes.values()), float)
    since = pd.to_datetime(list(changes), utc=True, format="ISO8601").as_unit("us")
    if not pd.api.types.is_datetime64_any_dtype(times):
        return np.full(len(times), values.max())  # The rows cannot be placed, so err late.
    times = pd.DatetimeIndex(pd.to_datetime(times, utc=True)).floor("us")
    return values[np.maximum(since.searchsorted(times, side="right") - 1, 0)]


def timing_of(market: pd.DataFrame) -> dict[str, np.ndarray]:
    """Expand a market table's record of intervals and publication times to a value for each row."""
    times, recorded = market.get("time", market.index), market.attrs.get("timing", {})
    try:
        return {name: _by_row(changes, times) for name, changes in recorded.items()}
    except (AttributeError, TypeError, ValueError):
        raise InputError('attrs["timing"] must have the form that read_market gives it') from None
