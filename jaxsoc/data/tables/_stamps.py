"""Dates and times as people spell them. Instants and durations are integer microseconds."""

import datetime
import re
import unicodedata
import warnings
from collections.abc import Callable, Sequence
from functools import lru_cache, partial
from typing import NamedTuple

import numpy as np
import pandas as pd

from jaxsoc.data.tables._table import Table

SECOND_US = 10**6
MINUTE_US = 60 * SECOND_US
HOUR_US = 60 * MINUTE_US
DAY_US = 24 * HOUR_US

_CLOCK = re.compile(
    r"(?<![\d:+])(\d\d?):(\d\d)(?::(\d\d)(?:[.,](\d+))?)?(?:\s*([ap])\.?m\b\.?|\s*uhr)?"
)
_COMPACT = re.compile(r"(\d{8})[t _]?(\d\d)(\d\d)(\d\d)?(\D.*)?")
_OFFSET = re.compile(r"(?:utc|gmt)?\s*([+-])([01]?\d):?([0-5]\d)?")
_ZONE_HOURS = {
    **dict.fromkeys(("z", "utc", "gmt", "wet"), 0),
    **dict.fromkeys(("cet", "mez", "west", "bst"), 1),
    **dict.fromkeys(("cest", "mesz", "eet"), 2),
    "eest": 3,
}
_MONTH_NAMES = "jan|jän feb mar|mär|mrz apr may|mai jun jul aug sep oct|okt nov dec|dez"
_MONTHS = {
    name: month for month, names in enumerate(_MONTH_NAMES.split(), 1) for name in names.split("|")
}
# Weekdays, and the other words of 'Monday, 1st of May at' and 'Montag, 1. Mai um'.
_FILLER = re.compile(
    r"st|nd|rd|th|of|at|um|mo|di|mi|do|fr|sa|so|mon|tue|wed|thu|fri|sat|sun"
    r"|mittwoch|\w+[dt]a[yg]"
)
_EPOCH = datetime.date(1970, 1, 1)


class Stamps(NamedTuple):
    """What the clock showed, and its offset from UTC: NaN where the cell states none."""

    wall: np.ndarray
    offset: np.ndarray

    def take(self, rows: np.ndarray | slice) -> "Stamps":
        return Stamps(self.wall[rows], self.offset[rows])


def _split(cell: object) -> tuple[str, str, str]:
    """The date, clock and zone of a cell."""
    text = unicodedata.normalize("NFKC", str(cell)).strip().lower()
    text = text.replace("−", "-").replace("–", "-")
    if clock := _CLOCK.search(text):
        return text[: clock.start()], clock[0], text[clock.end() :]
    if compact := _COMPACT.fullmatch(text):
        return compact[1], f"{compact[2]}:{compact[3]}:{compact[4] or '00'}", compact[5] or ""
    return text, "0:00", ""


def _clock_time(text: str) -> float:
    """The time since midnight, or NaN. '24:00' is the end of the day."""
    if not (match := _CLOCK.fullmatch(text.strip().lower())):
        return np.nan
    hour, minute, second = (int(part or 0) for part in match.groups()[:3])
    if minute > 59 or second > 59 or (match[5] and hour > 12):
        return np.nan
    if match[5]:
        hour = hour % 12 + 12 * (match[5] == "p")
    fraction = int((match[4] or "").ljust(6, "0")[:6])
    time = hour * HOUR_US + minute * MINUTE_US + second * SECOND_US + fraction
    return time if time <= DAY_US else np.nan


def _offset(text: str) -> float:
    """The offset from UTC: NaN if there is none, and infinity if it is not understood."""
    if not (text := text.strip("() ")):
        return np.nan
    if match := _OFFSET.fullmatch(text):
        return int(match[1] + "1") * (int(match[2]) * HOUR_US + int(match[3] or 0) * MINUTE_US)
    return _ZONE_HOURS.get(text, np.inf) * HOUR_US


def _day(text: str, order: str) -> float:
    """Days since 1970, or NaN. `order` matters only to dates like 01/02/2024."""
    text = re.sub(r"(?<=\d)[t_]$", "", text)
    numbers = re.findall(r"\d+", text)
    words = [word for word in re.findall(r"[^\W\d]+", text) if not _FILLER.fullmatch(word)]
    months = [_MONTHS.get(word[:3]) for word in words]
    if None in months or (months and len(numbers) != 2):
        return np.nan
    if len(numbers) == 1 and len(numbers[0]) == 8:
        numbers = [numbers[0][:4], numbers[0][4:6], numbers[0][6:]]
    if len(numbers) == 2 and len(months) == 1:
        numbers.insert(1, str(months[0]))
    elif len(numbers) != 3 or (len(numbers[0]) < 4 and len(numbers[2]) < 4 and "-" in text):
        return np.nan  # In 24-01-05 the year could be at either end.
    elif len(numbers[0]) < 4 and order == "mdy" and "." not in text:
        numbers[:2] = numbers[1::-1]
    year, month, day = numbers if len(numbers[0]) == 4 else numbers[::-1]
    try:
        date = datetime.date(int(year) + 2000 * (len(year) == 2), int(month), int(day))
    except (ValueError, OverflowError):
        return np.nan
    return (date - _EPOCH).days if 1970 < date.year < 2200 else np.nan


def _each(texts: Sequence[str], parse: Callable[[str], float]) -> np.ndarray:
    """Parse each distinct text once: ten years of quarter-hours have 3,653 dates and 96 clocks."""
    codes, distinct = pd.factorize(np.array(texts, dtype=object))
    return np.array([parse(text) for text in distinct], dtype=float)[codes]


def _offsets(clock: np.ndarray, tails: Sequence[str]) -> np.ndarray:
    """In '04:45-05:00' the tail is an offset, or the end of an interval if it moves along."""
    end = _each(tails, lambda tail: _clock_time(tail.partition("-")[2]))
    length = (end - clock) % DAY_US
    if np.mean((length > 0) & (length <= HOUR_US)) > 0.8 and np.nanmin(end) < np.nanmax(end):
        return np.where(np.isnan(end), np.inf, np.nan)
    return _each(tails, _offset)


def _days(
    table: Table, cells: pd.Series, dates: Sequence[str], order: str | None, timed: bool
) -> np.ndarray:
    if order:
        return _each(dates, partial(_day, order=order))
    readings = {order: _each(dates, partial(_day, order=order)) for order in ("dmy", "mdy")}
    dmy, mdy = readings.values()
    read = ~np.isnan(dmy)
    if (read == np.isnan(mdy)).any() or (dmy == mdy)[read].all():
        return min(dmy, mdy, key=lambda days: np.isnan(days).sum())
    example = int(np.argmax(read & (dmy != mdy)))
    for order, days in readings.items():
        # Hours of consecutive days, read the other way round, would lie a month apart.
        if timed and 0 < np.ptp(days[read]) == len(np.unique(days[read])) - 1:
            warnings.warn(
                f"{table.name}: dates like {dates[example].strip()!r} were read in the order "
                f"{order}, which makes the days consecutive; --date-order says otherwise",
                stacklevel=2,
            )
            return days
    raise table.error(
        cells.index[example],
        f"in {str(cells.iloc[example])!r} either number could be the month; "
        "give --date-order dmy or --date-order mdy",
    )


def read_stamps(table: Table, columns: Sequence[pd.Series], order: str | None) -> list[Stamps]:
    """Parse columns of times together, since one date order must fit them all."""
    for cells in columns:
        if cells.isna().any():
            raise table.error(cells.isna().idxmax(), "a time is missing")
    size = len(columns[0])
    if all(cells.dtype.kind == "M" for cells in columns):
        indexes = [pd.DatetimeIndex(cells).as_unit("us") for cells in columns]
        return [Stamps(i.asi8, np.full(size, np.nan if i.tz is None else 0.0)) for i in indexes]
    stamps = _parse(table, pd.concat(columns), order)
    return [stamps.take(slice(at * size, (at + 1) * size)) for at in range(len(columns))]


def _parse(table: Table, cells: pd.Series, order: str | None) -> Stamps:
    codes, distinct = pd.factorize(cells.to_numpy(dtype=object))
    firsts = cells.iloc[np.unique(codes, return_index=True)[1]]
    shared: dict[str, str] = {}  # One copy of each date and clock, not one a row.
    parts = [shared.setdefault(part, part) for cell in distinct for part in _split(cell)]
    clock = _each(parts[1::3], _clock_time)
    offset = _offsets(clock, parts[2::3])
    days = _days(table, firsts, parts[0::3], order, timed=bool(clock.any()))
    bad = np.isnan(days + clock) | np.isinf(offset)
    for line, cell in cells[bad[codes]].items():
        table.reject(line, not_a_time(cell))
    days, clock, offset = (np.where(bad, 0, part) for part in (days, clock, offset))
    return Stamps((days.astype(np.int64) * DAY_US + clock.astype(np.int64))[codes], offset[codes])


def not_a_time(cell: object) -> str:
    return (
        f"{str(cell)[:60]!r} does not read as a time; "
        "2024-01-31T23:45+01:00 and 31.01.2024 23:45 do"
    )


@lru_cache(maxsize=4096)
def read_stamp(text: str, order: str | None = None) -> tuple[int, float] | None:
    """One time by itself, as in `Stamps`. None if it is no time, or its date reads two ways."""
    date, clock, zone = _split(text)
    day, other = (_day(date, order or usual) for usual in ("dmy", "mdy"))
    time, offset = _clock_time(clock), _offset(zone)
    if abs(day - other) > 0 or np.isnan(np.fmax(day, other) + time) or np.isinf(offset):
        return None
    return int(np.fmax(day, other)) * DAY_US + int(time), offset


def joined(date: pd.Series, clock: pd.Series) -> pd.Series:
    """One column of times from a column of dates and a column of clock times."""
    # A spreadsheet may have given the dates a midnight of their own.
    days = date.astype(str).str.replace(r"[ T]00:00(:00(\.0+)?)?$", "", regex=True)
    return days + " " + clock.astype(str)


def as_index(instants: np.ndarray) -> pd.DatetimeIndex:
    return pd.DatetimeIndex(instants.astype("datetime64[us]"), tz="UTC")


def show(instant: int) -> str:
    """An instant, for a message."""
    return f"{pd.Timestamp(int(instant), unit='us'):%Y-%m-%d %H:%M} UTC"
