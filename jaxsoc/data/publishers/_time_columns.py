"""Which columns of a user's table tell its times."""

import re
from typing import NamedTuple

import pandas as pd

from jaxsoc.data._options import Options
from jaxsoc.data.publishers._columns import (
    columns_like,
    find_column,
    named_column,
    named_columns,
    sample_of,
)
from jaxsoc.data.tables import (
    Table,
    key,
    read_period_numbers,
    read_stamp,
    split_ranges,
    stated_zone,
    words,
)
from jaxsoc.errors import InputError

_NAMES = ("time", "time_utc", "timestamp", "timestamp_utc", "datetime", "zeit", "zeitstempel")
_DATE = r"(delivery|settlement|trading|liefer)?(date|datum|day|tag)"
_CLOCK = (
    r"(uhrzeit|zeit|time|timeofday|hours?|stunde|hourending|he|(settlement)?period|(uhrzeit)?von"
    r"|heures?|h?ora|uur|pte|isp|from|start(time)?|anfang|beginn)(utc|gmt|ces?t|mes?z|local)*"
)
_YEAR, _HOUR = "year|jahr", "(delivery)?(hours?|stunde)"
_FINER = "minutes?|(delivery)?(quarter(hour)?|viertel(stunde)?)"
_STARTS = re.compile(r"\b(von|from|start|begin|beginn|anfang)(?=\b|time|zeit|date)")
_ENDS = re.compile(r"\b(bis|(?<!ed )to|until|ende?|ending)(?=\b|time|zeit|date)")


class TimeColumns(NamedTuple):
    """Positions: of the time or date, of a clock time that stands apart, and of the end."""

    time: int
    clock: int | None = None
    end: int | None = None
    parts: tuple[int, ...] = ()  # The month and day beside a year.
    finer: int | None = None  # The minute or quarter beside an hour.

    @property
    def positions(self) -> list[int]:
        return [at for at in (*self[:3], *self.parts, self.finer) if at is not None]

    def leading(self, table: Table) -> int:
        """The column that every row fills. A date may stand in its day's first row alone."""
        if self.clock is None:
            return self.time
        dates, clocks = (len(sample_of(table, at)) for at in (self.time, self.clock))
        return self.clock if 2 * dates <= clocks else self.time


def time_column(table: Table, options: Options) -> int | None:
    """The column that the user named, or one with a usual name."""
    if (at := named_column(table, options, "time")) is None:
        at = find_column(table, *_NAMES)
    # pandas writes an index without a name as a first column without one.
    return 0 if at is None and table.header[:1] == [""] else at


def _holds_times(table: Table, at: int) -> bool:
    cells = sample_of(table, at)[:1]
    if cells and (ranges := split_ranges(pd.Series(cells))):
        cells = list(ranges[0])
    is_named = "id" not in words(table.header[at]).split()
    return is_named and any(read_stamp(cell, order) for cell in cells for order in ("dmy", "mdy"))


def _date_parts(table: Table) -> tuple[int, ...]:
    found = [columns_like(table, name) for name in ("month|monat", "day|tag")]
    return tuple(columns[0] for columns in found) if all(found) else ()


def _extends(time: str, date: str) -> bool:
    return ":" in time and ":" not in date and time.startswith(date)


def evident_time_column(table: Table) -> int | None:
    """The only column of times, whatever its name; of a start and an end, or UTC and local time."""
    found = [at for at in range(len(table.header)) if _holds_times(table, at)]
    found = [at for at in found if not sample_of(table, at)[0].isdigit()] or found
    found = found or (columns_like(table, _YEAR)[:1] if _date_parts(table) else [])
    found = [at for at in found if _partner(table, at, _ENDS, _STARTS) not in found]
    firsts = {at: "".join(sample_of(table, at)[:1]) for at in found}
    # A date says nothing beside a time that begins with it.
    found = [at for at in found if not any(_extends(cell, firsts[at]) for cell in firsts.values())]
    universal = [at for at in found if stated_zone(table.header[at]) == "UTC"]
    found = universal if len(found) == 2 and universal else found
    return found[0] if len(found) == 1 else None


def _partner(table: Table, at: int, own: re.Pattern[str], other: re.Pattern[str]) -> int | None:
    """The column 'Datum bis' for 'Datum von', or the other way round."""
    rests = [
        [key(pattern.sub("", name)) if pattern.search(name) else None for pattern in (own, other)]
        for name in map(words, table.header)
    ]
    alike = (found for found, (_, rest) in enumerate(rests) if rest == rests[at][0] and found != at)
    return None if rests[at][0] is None else next(alike, None)


def is_called_end(name: str) -> bool:
    return bool(_ENDS.search(words(name))) and not _STARTS.search(words(name))


def _with_clock(table: Table, time: int, options: Options) -> tuple[int, int | None]:
    """The date and the time of day, if they stand apart."""
    cells = sample_of(table, time)
    has_clock = any(re.search(r"[1-9]\d?:\d\d|:(?!00)\d\d", cell[:19]) for cell in cells)
    is_date = _holds_times(table, time)
    if (clock := named_column(table, options, "clock")) not in (None, time):
        return time, None if is_date and has_clock else clock
    if not is_date and (dates := [at for at in columns_like(table, _DATE) if at != time]):
        return (dates[0], time) if _holds_times(table, dates[0]) else (time, None)
    if is_date and not has_clock and not any(re.search(r"\d{10}", cell) for cell in cells):
        clocks = [at for at in columns_like(table, _CLOCK) if not _holds_times(table, at)]
        if clocks and len(set(cells)) < len(cells):
            return time, clocks[0]
    return time, None


def time_columns(table: Table, time: int, options: Options, stamp: str) -> TimeColumns:
    """With the columns that plainly go with `time`: a clock time, and the interval's other end."""
    parts = _date_parts(table) if time in columns_like(table, _YEAR) else ()
    if parts:
        clock = next(
            iter(named_columns(table, options, "clock") + columns_like(table, _CLOCK)), None
        )
    else:
        time, clock = _with_clock(table, time, options)
    finer = columns_like(table, _FINER) if clock in columns_like(table, _HOUR) else []
    if parts or finer:
        return TimeColumns(time, clock, None, parts, next(iter(finer), None))
    at = time if clock is None else clock
    if (end := named_column(table, options, "end")) is not None:
        return TimeColumns(time, clock, end)
    if (start := _partner(table, at, _ENDS, _STARTS)) is not None:
        if clock is None:
            return TimeColumns(start, None, at)
        date = _partner(table, time, _ENDS, _STARTS)
        return TimeColumns(time if date is None else date, start, at)
    return TimeColumns(time, clock, None if stamp == "end" else _partner(table, at, _STARTS, _ENDS))


def composed(table: Table, body: pd.DataFrame, at: TimeColumns) -> pd.DataFrame:
    """The body with whole dates and clock times, or numbers of periods, in their columns."""
    body = body.copy(deep=False)

    def whole(column: int) -> pd.Series:
        if (numbers := read_period_numbers(body[column])) is None:
            raise InputError(f"{table.name}: {table.header[column]!r} must hold whole numbers")
        return pd.Series(numbers, body.index)

    if at.leading(table) != at.time:
        body[at.time] = body[at.time].mask(body[at.time] == "").ffill()
    if at.parts:
        year, month, day = (whole(column).astype(str) for column in (at.time, *at.parts))
        body[at.time] = year + "-" + month + "-" + day
    if (
        at.clock is not None
        and at.finer is not None
        and read_period_numbers(body[at.clock]) is not None
    ):
        hour, finer = whole(at.clock), whole(at.finer)
        if not key(table.header[at.finer]).startswith("minute"):
            body[at.clock] = 4 * (hour - min(hour.min(), 1)) + finer + 1 - min(finer.min(), 1)
        elif finer.any():
            hour -= int(hour.min() > 0 and hour.max() == 24 and finer[hour == 24].any())
            body[at.clock] = hour.astype(str) + ":" + finer.astype(str).str.zfill(2)
    return body
