"""Columns of dates and times, in which one spelling must fit every cell."""

from collections.abc import Callable, Sequence
from functools import partial
from typing import NamedTuple

import numpy as np
import pandas as pd

from jaxsoc.data.tables._spellings import (
    DAY_US,
    HOUR_US,
    SECOND_US,
    clock_time,
    day_number,
    not_a_time,
    split_stamp,
    utc_offset,
)
from jaxsoc.data.tables._table import Table
from jaxsoc.errors import warn

_SERIAL_1970 = 25_569  # Spreadsheets count days from 1899-12-30.
_SERIAL_RANGE = (32_874, 73_051)  # 1990 to 2100.


class Stamps(NamedTuple):
    """Times as a file writes them: what the clock showed, and its offset from UTC.

    The offset is NaN where the cell states none.
    """

    wall: np.ndarray
    offset: np.ndarray

    def take(self, rows: np.ndarray | slice) -> "Stamps":
        return Stamps(self.wall[rows], self.offset[rows])


def _each(texts: Sequence[str], parse: Callable[[str], float]) -> np.ndarray:
    """Parse each distinct text once: ten years of quarter-hours have 3,653 dates and 96 clocks."""
    codes, distinct = pd.factorize(np.array(texts, dtype=object))
    return np.array([parse(text) for text in distinct], dtype=float)[codes]


def _offsets(clock: np.ndarray, tails: Sequence[str]) -> np.ndarray:
    """In '04:45-05:00' the tail is an offset, or the end of an interval if it moves along."""
    end = _each(tails, lambda tail: clock_time(tail.partition("-")[2]))
    length = (end - clock) % DAY_US
    if np.mean((length > 0) & (length <= HOUR_US)) > 0.8 and np.nanmin(end) < np.nanmax(end):
        return np.where(np.isnan(end), np.inf, np.nan)
    return _each(tails, utc_offset)


def _days(
    table: Table, cells: pd.Series, dates: Sequence[str], order: str | None, timed: bool
) -> np.ndarray:
    if order:
        return _each(dates, partial(day_number, order=order))
    readings = {order: _each(dates, partial(day_number, order=order)) for order in ("dmy", "mdy")}
    dmy, mdy = readings.values()
    read = ~np.isnan(dmy)
    if (read == np.isnan(mdy)).any() or (dmy == mdy)[read].all():
        return min(dmy, mdy, key=lambda days: np.isnan(days).sum())
    example = int(np.argmax(read & (dmy != mdy)))
    for order, days in readings.items():
        # Hours of consecutive days, read the other way round, would lie a month apart.
        if timed and 0 < np.ptp(days[read]) == len(np.unique(days[read])) - 1:
            warn(
                f"{table.name}: dates like {dates[example].strip()!r} were read in the order "
                f"{order}, which makes the days consecutive; --date-order says otherwise",
                stacklevel=2,
            )
            return days
    for line, cell in cells[read & (dmy != mdy)].items():
        cause = f"in {str(cell)!r} either number could be the month"
        table.reject(line, f"{cause}; give --date-order dmy or --date-order mdy")
    return np.where(dmy == mdy, dmy, np.nan)


def read_stamps(
    table: Table, columns: Sequence[pd.Series], order: str | None, *, timed: bool = False
) -> list[Stamps]:
    """Parse columns of times together, since one date order must fit them all.

    Dates are `timed` if another column divides their days.
    """
    for cells in columns:
        if cells.isna().any():
            raise table.error(cells.isna().idxmax(), "a time is missing")
    size = len(columns[0])
    if all(cells.dtype.kind == "M" for cells in columns):
        indexes = [pd.DatetimeIndex(cells).as_unit("us") for cells in columns]
        return [Stamps(i.asi8, np.full(size, np.nan if i.tz is None else 0.0)) for i in indexes]
    stamps = _parse(table, pd.concat(columns), order, timed)
    return [stamps.take(slice(at * size, (at + 1) * size)) for at in range(len(columns))]


def _serial_times(cells: np.ndarray) -> np.ndarray | None:
    """The times of a column that a spreadsheet saved as its own count of days."""
    try:
        days = np.array([float(str(cell).replace(",", ".")) for cell in cells])
    except ValueError:
        return None
    if not ((_SERIAL_RANGE[0] < days) & (days < _SERIAL_RANGE[1])).all():
        return None
    return np.round((days - _SERIAL_1970) * (DAY_US / SECOND_US)).astype(np.int64) * SECOND_US


def _parse(table: Table, cells: pd.Series, order: str | None, timed: bool) -> Stamps:
    codes, distinct = pd.factorize(cells.to_numpy(dtype=object))
    if (serial := _serial_times(distinct)) is not None:
        return Stamps(serial[codes], np.full(len(codes), np.nan))
    firsts = cells.iloc[np.unique(codes, return_index=True)[1]]
    shared: dict[str, str] = {}  # One copy of each date and clock, not one a row.
    parts = [shared.setdefault(part, part) for cell in distinct for part in split_stamp(cell)]
    clock = _each(parts[1::3], clock_time)
    offset = _offsets(clock, parts[2::3])
    days = _days(table, firsts, parts[0::3], order, timed or bool(clock.any()))
    bad = np.isnan(days + clock) | np.isinf(offset)
    for line, cell in cells[bad[codes]].items():
        table.reject(line, not_a_time(cell))
    days, clock, offset = (np.where(bad, 0, part) for part in (days, clock, offset))
    return Stamps((days.astype(np.int64) * DAY_US + clock.astype(np.int64))[codes], offset[codes])


def joined(date: pd.Series, clock: pd.Series) -> pd.Series:
    """Join a column of dates and a column of clock times into one column of times."""
    if (serial := _serial_times(date.unique())) is not None:
        date = date.map(dict(zip(date.unique(), serial.astype("datetime64[us]"), strict=True)))
    # A spreadsheet may have given the dates a midnight of their own.
    days = date.astype(str).str.replace(r"[ T]00:00(:00(\.0+)?)?$", "", regex=True)
    # It may also have put the clock times on its first day.
    clocks = clock.astype(str).str.replace(r"^(1899-12-3.|1900-01-01)[ T]", "", regex=True)
    return days.str.removesuffix(".0") + " " + clocks


def as_index(instants: np.ndarray) -> pd.DatetimeIndex:
    """Convert microseconds since 1970 to an index of UTC timestamps."""
    return pd.DatetimeIndex(instants.astype("datetime64[us]"), tz="UTC")


def show(instant: int) -> str:
    """Format an instant, in microseconds since 1970, for a message."""
    return f"{pd.Timestamp(int(instant), unit='us'):%Y-%m-%d %H:%M} UTC"
