"""One date or time as people spell it. Instants and durations are integer microseconds."""

import datetime
import re
import unicodedata
from functools import lru_cache

import numpy as np

SECOND_US = 10**6
MINUTE_US = 60 * SECOND_US
HOUR_US = 60 * MINUTE_US
DAY_US = 24 * HOUR_US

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


def split_stamp(cell: object) -> tuple[str, str, str]:
    """The date, clock and zone of a cell."""
    text = unicodedata.normalize("NFKC", str(cell)).strip().lower()
    text = text.replace("−", "-").replace("–", "-")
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
    day, other = (day_number(date, order or usual) for usual in ("dmy", "mdy"))
    time, offset = clock_time(clock), utc_offset(zone)
    if abs(day - other) > 0 or np.isnan(np.fmax(day, other) + time) or np.isinf(offset):
        return None
    return int(np.fmax(day, other)) * DAY_US + int(time), offset
