"""Dates and times as people spell them: in one cell, as a range, or as the number of a period."""

import datetime
import re
import unicodedata
from collections.abc import Sequence
from contextlib import suppress
from functools import lru_cache
from typing import NamedTuple

import numpy as np
import pandas as pd
from jaxtyping import Float, Int

from jaxsoc.data._clock import DAY_US, HOUR_US, MINUTE_US, SECOND_US, Instants, Stamps
from jaxsoc.data._numbers import is_missing
from jaxsoc.data._table import Cells, Table, distinct, each, text_of

DATE_ORDERS = ("dmy", "mdy")

_CLOCK = re.compile(
    r"(?<![\d:+])(\d\d?):(\d\d)(?::(\d\d)(?:[.,](\d+))?)?(?:\s*([ap])\.?m\b\.?|\s*uhr)?"
)
_COMPACT = re.compile(r"(\d{8})[t _]?(\d\d)(\d\d)(\d\d)?(\D.*)?")
_SCIENTIFIC = re.compile(r"1\.\d{9,}e\+?(09|9|12|15|18)")  # With fewer digits, seconds are lost.
_UNIX = re.compile(r"(1\d{9}|2\d{9})((?:\d{3}){0,3})(?:[.,](\d+))?")  # From 2001 to 2065.
_BARE_HOUR = re.compile(
    r"(\d{4}-\d\d-\d\d|\d\d?[./-]\d\d?[./-]\d{4}|\d{8}(?=[t _]))[t _]+(\d\d?)"
    r"(?:[.h](\d\d)(?:\.(\d\d))?)?(?: ?h| ?uhr)?( ?[ap]m)?(z| \D.*|\+.*)?"
)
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
_SERIAL_1970 = 25_569  # Spreadsheets count days from 1899-12-30.
_SERIAL_RANGE = (32_874, 73_051)  # 1990 to 2100.
_GERMAN = re.compile(r"\d\d\.\d\d\.\d{4} \d\d:\d\d", re.ASCII)
_ISO = re.compile(
    r"((?:19[89]|2[01]\d)\d-\d\d-\d\d[T ]\d\d:\d\d(?::\d\d(?:\.\d{1,6})?)?)(Z|[+-]\d\d:\d\d|)"
)
_EITHER_ORDER = re.compile(r"(?<![\d.:/-])\d\d?[/-]\d\d?[/-](?:\d{4}|\d\d)(?!\d)")
_MIDNIGHT = re.compile(r"[ T]00:00(?::00(?:\.0+)?)?(Z|[+-]\d\d:\d\d)?$")

_TO = r"(?:\s*[-–—]\s*|\s+(?:to|bis)\s+)"
_HOUR = r"\d\d?(?:[:.]\d\d){0,2}(?: ?[ap]m)?"
_CLOCKS = re.compile(
    rf"(?P<day>(?:.*\d[T ,]+)?)(?P<start>{_HOUR})[abh]?{_TO}(?P<end>{_HOUR})[ab]?(?: ?uhr| ?h)?"
    r"(?P<zone>\s*\(?[a-z]{3,4}\)?)?",
    re.IGNORECASE,
)
_STAMPS = re.compile(
    r"(.*\d:\d\d.*?)(?:\s+(?:[-–—]|to|bis)\s+|\s*[–—]\s*|/(?=\d{4}-)|-(?=\d+\.\d+\.))(.{6,}\d:\d\d.*)"
)
_BOTH_SEASONS = re.compile(r"\s*\(\w+/\w+\)")
_NUMBER = re.compile(r"(he?|hour|stunde|qh?|sp|p)? ?(\d{1,4})(?:\.0)? ?([abhx*]|uhr)?")
_HOUR_AND_QUARTER = re.compile(r"h?(\d\d?)[abx]?[ _-]?qh?([1-4])")
_LABEL_MINUTES = {"h": 60, "he": 60, "hour": 60, "stunde": 60, "uhr": 60, "q": 15, "qh": 15}


def split_stamp(cell: object) -> tuple[str, str, str]:
    """The date, clock and zone of a cell."""
    if isinstance(cell, str) and _GERMAN.fullmatch(cell):  # Years of these are worth a short cut.
        return cell[:11], cell[11:], ""
    text = unicodedata.normalize("NFKC", str(cell)).strip().lower()
    text = text.replace("−", "-").replace("–", "-")
    if text[4:11:3] == "//:":  # Nord Pool joins the date and the clock with a colon.
        text = f"{text[:10]} {text[11:]}"
    if "a:" in text or "b:" in text:  # Autumn's hours 2A and 2B, which their order tells apart.
        text = re.sub(r"(?<=[ 0]2)[ab](?=:\d\d)", "", text)
    if clock := _CLOCK.search(text):
        return text[: clock.start()], clock[0], text[clock.end() :]
    if _SCIENTIFIC.fullmatch(text):
        text = f"{float(text):.0f}"
    if unix := _UNIX.fullmatch(text):
        if not unix[2] and text[8:10] <= "24" and not np.isnan(day_number(text[:8], "dmy")):
            return text[:8], f"{text[8:10]}:00", ""  # As Unix time, 2024050613 would be in 2034.
        day, second = divmod(int(unix[1]), 86_400)
        clock_text = f"{second // 3600}:{second // 60 % 60:02}:{second % 60:02}"
        return str(_EPOCH + datetime.timedelta(day)), f"{clock_text}.{unix[2] or unix[3] or 0}", "z"
    if hour := _BARE_HOUR.fullmatch(text):
        clock_text = f"{hour[2]}:{hour[3] or '00'}:{hour[4] or '00'}{hour[5] or ''}"
        return hour[1], clock_text, hour[6] or ""
    text = text.removesuffix(".0")  # A workbook holds 202405061300 as a float.
    if compact := _COMPACT.fullmatch(text):
        return compact[1], f"{compact[2]}:{compact[3]}:{compact[4] or '00'}", compact[5] or ""
    return text, "0:00", ""


def clock_time(text: str) -> float:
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


def utc_offset(text: str) -> float:
    """The offset from UTC: NaN if there is none, and infinity if it is not understood."""
    if not (text := text.strip("()[] ")):
        return np.nan
    # Java and Go follow the offset with the zone's name.
    if match := _OFFSET.fullmatch(re.sub(r"(?<=\d)(\[[a-z_/]+| [a-z]{3,4})$", "", text)):
        return int(match[1] + "1") * (int(match[2]) * HOUR_US + int(match[3] or 0) * MINUTE_US)
    return _ZONE_HOURS.get(text, np.inf) * HOUR_US


def day_number(text: str, order: str) -> float:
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


def not_a_time(cell: object) -> str:
    """Word the error for a cell that cannot be read as a time."""
    return (
        f"{str(cell)[:60]!r} does not read as a time; "
        "2024-01-31T23:45+01:00 and 31.01.2024 23:45 do"
    )


@lru_cache(maxsize=4096)
def read_stamp(text: str, order: str | None = None) -> tuple[int, float] | None:
    """Read one time as its clock reading and its offset from UTC, as in `Stamps`.

    The result is None if the text is no time, or if its date reads two ways.
    """
    date, clock, zone = split_stamp(text)
    day, time, offset = _day(date, order), clock_time(clock), utc_offset(zone)
    if not np.isfinite(day + time) or np.isinf(offset):
        return None
    return int(day) * DAY_US + int(time), offset


def is_moment(text: str) -> bool:
    """Say whether a text is one date or time, in either order of day and month."""
    return any(read_stamp(text, order) for order in DATE_ORDERS)


def is_time(cell: str) -> bool:
    """Say whether a cell holds a date, with or without a time of day, or a range of such."""
    ranges = split_ranges(np.array([cell], object))
    return is_moment(ranges.starts[0] if ranges else cell)


def date_order(columns: Sequence[Cells], is_timed: bool) -> tuple[str | None, str]:
    """Find the order of day and month in dates like 01/02/2024, or None if nothing tells.

    If the order is only the likelier one, the result also has a date that reads both ways.
    `is_timed` says that a day has several rows.
    """
    dates: set[str] = set()
    for cells in columns:
        firsts = {str(cell) for cell in cells[:100]} if cells.dtype == object else ()
        if any(_EITHER_ORDER.search(cell) for cell in firsts if cell[4:8:3] != "--"):  # Not ISO.
            dates.update(_EITHER_ORDER.findall(" ".join(map(str, cells))))
    if not dates:
        return None, ""
    listed = sorted(dates)
    days = {order: np.array([day_number(d, order) for d in listed]) for order in DATE_ORDERS}
    dmy, mdy = days.values()
    is_read = ~np.isnan(dmy)
    if (is_read == np.isnan(mdy)).any():
        return min(days, key=lambda order: np.isnan(days[order]).sum()), ""
    if not (differ := is_read & (dmy != mdy)).any():
        return None, ""
    for order, numbers in days.items():
        # Hours of consecutive days, read the other way round, would lie a month apart.
        if is_timed and 0 < np.ptp(numbers[is_read]) == len(np.unique(numbers[is_read])) - 1:
            return order, listed[differ.argmax()]
    return None, listed[differ.argmax()]


def _are_ends(starts: Float[np.ndarray, " rows"], tails: Float[np.ndarray, " rows"]) -> bool:
    """In '04:45-05:00' the tail is an offset, or the end of an interval if it moves along."""
    length = (tails - starts) % DAY_US
    return np.mean((length > 0) & (length <= HOUR_US)) > 0.8 and np.nanmin(tails) < np.nanmax(tails)


def _serial_times(cells: Sequence) -> Instants | None:
    """Return the times of a column that a spreadsheet saved as its own count of days."""
    try:
        days = np.array([float(str(cell).replace(",", ".")) for cell in cells])
    except ValueError:
        return None
    if not ((_SERIAL_RANGE[0] < days) & (days < _SERIAL_RANGE[1])).all():
        return None
    return np.round((days - _SERIAL_1970) * (DAY_US / SECOND_US)).astype(np.int64) * SECOND_US


def is_serial(cell: str) -> bool:
    """Say whether a cell could be a spreadsheet's count of days. So could 40,000 kW."""
    return _serial_times([cell]) is not None


def _iso_stamps(cells: list) -> Stamps | None:
    """Read times that are all spelled like the first, in ISO 8601, without a loop over them."""
    if not (first := _ISO.fullmatch(str(cells[0]))):
        return None
    width, tail = len(first[1]), r"[+-]\d\d:\d\d" if len(first[2]) > 1 else first[2]
    spelling = r"(?:19[89]|2[01]\d)" + re.sub(r"\d", r"\\d", re.escape(first[1][3:])) + tail
    with suppress(TypeError, ValueError):
        if re.fullmatch(f"(?:{spelling}\n){{{len(cells)}}}+", "\n".join(cells) + "\n", re.ASCII):
            wall = np.array(cells, f"S{width}").astype("datetime64[us]").astype(np.int64)
            offset = each(
                [cell[width:] for cell in cells], lambda end: utc_offset(end.lower()), float
            )
            return None if np.isinf(offset).any() else Stamps(wall, offset)
    return None


def _day(date: str, order: str | None) -> float:
    """Return the days since 1970, NaN for no date, or infinity for one that reads two ways."""
    day, other = (day_number(date, order or usual) for usual in DATE_ORDERS)
    return np.inf if abs(day - other) > 0 else float(np.fmax(day, other))


def read_stamps(
    table: Table, lines: Int[np.ndarray, " rows"], cells: Cells, order: str | None
) -> Stamps:
    """Read a column of times. Only a table that keeps its faults may lack some."""
    if isinstance(cells, pd.DatetimeIndex) and not cells.hasnans:
        return Stamps(cells.asi8, np.full(len(cells), np.nan if cells.tz is None else 0.0))
    codes, different = pd.factorize(np.asarray(cells), use_na_sentinel=False)
    if (stamps := _iso_stamps(places := different.tolist())) is not None:
        return Stamps(stamps.wall[codes], stamps.offset[codes])
    if (serial := _serial_times(places)) is not None:
        return Stamps.local(serial[codes])
    shared: dict[str, str] = {}  # One copy of each date and clock, and not one a row.
    parts = [shared.setdefault(part, part) for cell in places for part in split_stamp(cell)]
    days = each(parts[0::3], lambda date: _day(date, order), float)[codes]
    clock = each(parts[1::3], clock_time, float)[codes]
    offset = each(parts[2::3], utc_offset, float)[codes]
    is_bad = ~np.isfinite(days + clock) | np.isinf(offset)
    for row in np.flatnonzero(is_bad):
        cell = places[codes[row]]
        if np.isinf(days[row]):
            cause = f"in {str(cell)!r} either number could be the month"
            table.reject(f"{cause}; give --date-order dmy or --date-order mdy", lines[row])
        elif table.faults is None or not (pd.isna(cell) or is_missing(cell)):
            table.reject("a time is missing" if pd.isna(cell) else not_a_time(cell), lines[row])
    days, clock, offset = (np.where(is_bad, 0, part) for part in (days, clock, offset))
    return Stamps(days.astype(np.int64) * DAY_US + clock.astype(np.int64), offset)


def joined(dates: Cells, clocks: Cells) -> Cells:
    """Join a column of dates and a column of clock times into one column of times."""
    if (serial := _serial_times(different := distinct(dates))) is not None:
        as_text = dict(zip(different, map(str, serial.astype("datetime64[us]")), strict=True))
        dates = each(dates, as_text.__getitem__)

    def day(cell: object) -> str:  # A spreadsheet may have given it a midnight of its own.
        return _MIDNIGHT.sub("", text_of(cell)).removesuffix(".0")

    def zone(cell: object) -> str:
        found = _MIDNIGHT.search(text_of(cell))
        return (found and found[1]) or ""

    def clock(cell: object) -> str:  # It may also have put the clock times on its first day.
        return re.sub(r"^(1899-12-3.|1900-01-01)[ T]", "", text_of(cell))

    times = each(clocks, clock)
    # Without its time of day a row has no time. It must not pass for midnight.
    return np.where(times == "", "", each(dates, day) + " " + times + each(dates, zone))


class Ranges(NamedTuple):
    """The two sides of cells like '00 - 01'. The ends may have no date of their own."""

    starts: Cells
    ends: Cells
    ends_are_clocks: bool


def _with_minutes(clock: str) -> str:
    return re.sub(r"^(\d\d?)(?![\d:])", r"\1:00", clock.replace(".", ":"))


def split_ranges(cells: Cells) -> Ranges | None:
    """Split cells like '00 - 01' or '1.5.2024 23:45 - 2.5.2024 00:00'; None if they are others."""
    if cells.dtype != object:
        return None
    first = _BOTH_SEASONS.sub("", str(cells[0])).strip()
    if (pattern := next((p for p in (_STAMPS, _CLOCKS) if p.fullmatch(first)), None)) is None:
        return None

    def match(cell: object) -> re.Match[str] | None:
        return pattern.fullmatch(_BOTH_SEASONS.sub("", str(cell)).strip())

    if pattern is _CLOCKS:
        found = list(filter(None, map(match, distinct(cells[:5000])[:200])))
        start, end = (
            np.array([clock_time(_with_minutes(one[side])) for one in found])
            for side in ("start", "end")
        )
        is_spaced = first[found[0].start("end") - 1] == " "
        if found[0]["day"] and not is_spaced and not _are_ends(start, end):
            return None

    def sides(cell: object) -> tuple[str, ...]:
        if (both := match(cell)) is None or pattern is _STAMPS:
            return both.groups() if both else (text_of(cell), "")
        day, zone = both["day"], both["zone"] or ""
        return tuple(f"{day}{_with_minutes(both[side])}{zone}" for side in ("start", "end"))

    starts, ends = np.array(each(cells, sides).tolist(), object).T
    return Ranges(starts, ends, pattern is _CLOCKS)


def _period(cell: object) -> tuple[int, int | None] | None:
    """Read a label such as 3, 3A, H03 or H3Q2: its number, and its minutes if it tells them."""
    text = text_of(cell).lower()
    if found := _HOUR_AND_QUARTER.fullmatch(text):
        return 4 * (int(found[1]) - 1) + int(found[2]), 15
    if found := _NUMBER.fullmatch(text):
        return int(found[2]), _LABEL_MINUTES.get(found[1] or found[3])
    return None


def period_numbers(cells: Cells) -> Int[np.ndarray, " rows"] | None:
    """Read the numbers of a day's periods; None if a cell is anything else."""
    if _period(cells[0]) is None or None in (periods := each(cells, _period)).tolist():
        return None
    return np.array([number for number, _ in periods])


def labelled_minutes(cell: object) -> int | None:
    """Return the length that a period's label tells, as H3Q2 tells 15 minutes."""
    period = _period(cell)
    return period and period[1]


def as_clocks(cells: Cells) -> Cells:
    """Rewrite times of day such as 2345, 23.45 or a spreadsheet's fractions of a day as 23:45."""
    if (numbers := period_numbers(cells)) is not None:
        is_clock = (numbers % 100 < 60) & (numbers % 5 == 0) & (numbers <= 2400)
        if is_clock.all() and (numbers.max() > 100 or re.fullmatch(r"0\d{3}", text_of(cells[0]))):
            return each(numbers, lambda number: f"{number // 100}:{number % 100:02}")
        return cells
    texts = list(map(text_of, distinct(cells)))
    if all(re.fullmatch(r"\d\d?(\.[0-5]\d){1,2}", text) for text in texts):
        return each(cells, lambda cell: text_of(cell).replace(".", ":"))
    if all(re.fullmatch(r"[01]([.,]0+)?|0[.,]\d+", text) for text in texts):
        days = each(cells, lambda cell: float(text_of(cell).replace(",", ".")), float)
        seconds = np.round(days * 86_400).astype(int)
        if (np.abs((seconds + 30) % 60 - 30) <= 5).all():  # The fractions were rounded.
            seconds = (seconds + 30) // 60 * 60
        return each(seconds, lambda s: f"{s // 3600}:{s // 60 % 60:02}:{s % 60:02}")
    return each(cells, text_of)
