"""The interval of each row: sorted, in UTC, and without repeats."""

from typing import NamedTuple

import numpy as np
import pandas as pd

from jaxsoc.data.tables._clock import candidates, second_pass, skipped_hour
from jaxsoc.data.tables._stamps import DAY_US, HOUR_US, MINUTE_US, Stamps, as_index, show
from jaxsoc.data.tables._table import Table

_SHORTEST_DAY = 23 * HOUR_US
_RUN = 4  # So many equal spacings in a row are a resolution; fewer are gaps.


class Intervals(NamedTuple):
    start: np.ndarray
    end: np.ndarray
    values: pd.DataFrame


def lengths_from_spacing(start: np.ndarray) -> np.ndarray:
    """The length of each row of a sorted series that may have gaps and change resolution."""
    spacing = pd.Series(np.diff(start))
    runs = spacing.groupby((spacing != spacing.shift()).cumsum()).transform("size")
    settled = (runs >= _RUN) & (spacing <= max(HOUR_US, spacing.min()))
    length = spacing.where(settled).ffill().bfill().fillna(spacing.min()).to_numpy(np.int64)
    length = np.minimum(length, spacing.to_numpy())
    return np.append(length, length[-1])


def _calendar_ends(start: np.ndarray, timezone: str, lasting: bool) -> np.ndarray:
    """The ends of days, weeks, months or years. A `lasting` value holds until the next row."""
    local = as_index(start).tz_convert(timezone).tz_localize(None)
    if (local.day == 1).all():
        step = pd.DateOffset(months=int(min(np.diff(local.year * 12 + local.month), default=12)))
    else:
        step = pd.DateOffset(days=int(min(np.diff(local.asi8) // DAY_US, default=1)))
    end = candidates(Stamps((local + step).asi8, np.full(len(start), np.nan)), timezone)[0]
    return np.append(start[1:], end[-1]) if lasting else end


def _stated_ends(start: np.ndarray, begin: Stamps, end: Stamps, timezone: str) -> np.ndarray:
    """Ends as the file states them, but not near a clock change: SMARD's are a day off there."""
    length = end.wall - begin.wall
    before, after = (
        as_index(at).tz_convert(timezone).tz_localize(None).asi8 - at
        for at in (start - 2 * HOUR_US, start + 2 * HOUR_US)
    )
    doubtful = (before != after) & (length < _SHORTEST_DAY)
    if doubtful.all():
        doubtful = (length <= 0) | (length > HOUR_US)
    trusted = pd.Series(length).mask(doubtful).ffill().bfill().fillna(0).to_numpy(np.int64)
    return np.where(length < _SHORTEST_DAY, start + trusted, candidates(end, timezone)[0])


def _without_repeats(
    table: Table, start: np.ndarray, values: pd.DataFrame
) -> tuple[np.ndarray, pd.DataFrame]:
    """The first row of each instant. A repeat may fill its gaps but not contradict it."""
    first = np.append(True, np.diff(start) > 0)
    if first.all():
        return first, values
    merged = values.groupby(start).transform("first")
    if (clash := ((values - merged).abs() > 0).any(axis=1).to_numpy()).any():
        at = int(np.argmax(clash))
        other = values.index[np.searchsorted(start, start[at])]
        raise table.error(
            values.index[at], f"{show(start[at])} is on line {other} too, with another value"
        )
    return first, merged[first]


def _check(table: Table, rows: Intervals) -> None:
    length = rows.end - rows.start
    faults = {
        "ends before it begins": length <= 0,
        "is not on a whole minute": (rows.start % MINUTE_US != 0) | (length % MINUTE_US != 0),
        "overlaps the one before": np.append(False, rows.start[1:] < rows.end[:-1]),
        "is out of step with the others": (length < HOUR_US)
        & (HOUR_US % np.maximum(length, 1) != 0),
    }
    for cause, fault in faults.items():
        if fault.any():
            at = int(np.argmax(fault))
            raise table.error(
                rows.values.index[at], f"the interval from {show(rows.start[at])} {cause}"
            )


def read_intervals(
    table: Table,
    values: pd.DataFrame,
    stamps: Stamps,
    ends: Stamps | None,
    timezone: str,
    *,
    lasting: bool = False,
    stamp: str = "start",
) -> Intervals:
    """Place rows in time. Without `ends`, the spacing of the stamps gives the lengths."""
    lines = values.index.to_numpy()
    early, late, exists = candidates(stamps, timezone)
    # ENTSO-E lists the hour that spring skips, without values.
    if (wrong := ~exists & (values.notna().any(axis=1).to_numpy() | ~exists.any())).any():
        raise table.error(lines[wrong][0], skipped_hour(stamps.wall[wrong][0], timezone))
    start = np.where(second_pass(table, lines, stamps.wall, early != late, timezone), late, early)
    rows = np.flatnonzero(exists)
    rows = rows[np.argsort(start[rows], kind="stable")]
    first, values = _without_repeats(table, start[rows], values.iloc[rows])
    rows = rows[first]
    start = start[rows]
    if ends is not None:
        end = _stated_ends(start, stamps.take(rows), ends.take(rows), timezone)
    elif len(start) == 1 and not lasting:
        raise table.error(values.index[0], "a single row does not tell how long its interval is")
    elif stamp == "end" and not lasting:
        start, end = start - lengths_from_spacing(-start[::-1])[::-1], start
    elif len(start) == 1 or np.diff(start).min() >= _SHORTEST_DAY:
        end = _calendar_ends(start, timezone, lasting)
    else:
        end = start + lengths_from_spacing(start)
    _check(table, intervals := Intervals(start, end, values))
    return intervals
