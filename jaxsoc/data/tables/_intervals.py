"""The interval of each row: sorted, in UTC, and without repeats."""

from typing import NamedTuple

import numpy as np
import pandas as pd

from jaxsoc.data.tables._clock import candidates, end_candidates, second_pass, skipped_hour
from jaxsoc.data.tables._spacing import lengths_from_spacing, past_midnight, snapped
from jaxsoc.data.tables._spellings import DAY_US, HOUR_US, MINUTE_US
from jaxsoc.data.tables._stamps import Stamps, as_index, show
from jaxsoc.data.tables._table import Table
from jaxsoc.data.tables._time_zones import as_zone
from jaxsoc.errors import InputError

_SHORTEST_DAY = 23 * HOUR_US


class RepeatedTime(InputError):
    """Two rows give different values for one time."""


class Intervals(NamedTuple):
    """Rows of values, each with the instants at which its interval starts and ends."""

    start: np.ndarray
    end: np.ndarray
    values: pd.DataFrame


def _calendar_step(times: np.ndarray, timezone: str, sign: int) -> np.ndarray:
    """A day, week, month or year after each time, or before it."""
    local = as_index(times).tz_convert(as_zone(timezone)).tz_localize(None)
    if (local.day == 1).all():
        step = pd.DateOffset(months=int(min(np.diff(local.year * 12 + local.month), default=12)))
    else:
        step = pd.DateOffset(days=max(int(min(np.diff(local.asi8) // DAY_US, default=1)), 1))
    return candidates(Stamps((local + sign * step).asi8, np.full(len(times), np.nan)), timezone)[0]


def _stated_ends(start: np.ndarray, begin: Stamps, end: Stamps, timezone: str) -> np.ndarray:
    """Ends as the file states them, but not near a clock change: SMARD's are a day off there."""
    length = end.wall - begin.wall
    if not np.isnan(begin.offset + end.offset).any() and (begin.offset != end.offset).any():
        return candidates(end, timezone)[0]
    before, after = (
        as_index(at).tz_convert(as_zone(timezone)).tz_localize(None).asi8 - at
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
        raise RepeatedTime(
            f"{table.place(values.index[at])}: {show(start[at])} is on line {other} too, with "
            "another value"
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


def _bounds(
    times: np.ndarray, timezone: str, lasting: bool, at_end: bool, length: int | None
) -> tuple[np.ndarray, np.ndarray]:
    """The starts and ends of rows that state one of the two."""
    if length is not None and length != DAY_US:
        return (times - length, times) if at_end else (times, times + length)
    if len(times) == 1 or np.diff(times).min() >= _SHORTEST_DAY:
        if at_end:
            return _calendar_step(times, timezone, -1), times
        end = _calendar_step(times, timezone, 1)
        return times, np.append(times[1:], end[-1]) if lasting else end
    if at_end:
        return times - lengths_from_spacing(-times[::-1])[::-1], times
    return times, times + lengths_from_spacing(times)


def read_intervals(
    table: Table,
    values: pd.DataFrame,
    stamps: Stamps,
    ends: Stamps | None,
    timezone: str,
    *,
    lasting: bool = False,
    stamp: str = "start",
    length: int | None = None,
    snap: bool = False,
) -> Intervals:
    """Place rows in time. Without `ends` or a `length`, the stamps' spacing gives the lengths.

    A `lasting` value holds until the next row. With `snap`, stamps may be a little off.
    """
    lines, has_value = values.index.to_numpy(), values.notna().any(axis=1).to_numpy()
    if at_end := stamp == "end" and not lasting and ends is None:
        stamps = Stamps(past_midnight(stamps.wall), stamps.offset)
    elif snap and ends is None and (closes := past_midnight(stamps.wall) != stamps.wall).any():
        doubt = "00:00 closes its day, as if the times were ends; if so, give --stamp FILE=end"
        table.warn(lines[closes][0], doubt)
        stamps = Stamps(stamps.wall + DAY_US * closes, stamps.offset)
    early, late, exists = (end_candidates if at_end else candidates)(stamps, timezone)
    # ENTSO-E lists the hour that spring skips, without values.
    if (wrong := ~exists & (has_value | ~exists.any())).any():
        raise table.error(lines[wrong][0], skipped_hour(stamps.wall[wrong][0], timezone))
    winter, unknown = second_pass(table, lines, stamps.wall, early != late, timezone)
    times, rows = np.where(winter, late, early), np.flatnonzero(exists & ~unknown)
    if snap and ends is None:
        times[rows], near = snapped(table, lines[rows], times[rows], length)
        rows = rows[near]
    if length is not None and (np.diff(np.unique(times[rows])) < length).any() and has_value.any():
        rows = rows[has_value[rows]]  # The empty rows between the values of a coarser column.
    rows = rows[np.argsort(times[rows], kind="stable")]
    first, values = _without_repeats(table, times[rows], values.iloc[rows])
    rows = rows[first]
    if ends is not None:
        bounds = (
            times[rows],
            _stated_ends(times[rows], stamps.take(rows), ends.take(rows), timezone),
        )
    elif len(rows) == 1 and not lasting and length is None:
        raise table.error(
            values.index[0], "a single row does not tell how long its interval is; give --interval"
        )
    else:
        bounds = _bounds(times[rows], timezone, lasting, at_end, length)
    _check(table, intervals := Intervals(*bounds, values))
    return intervals
