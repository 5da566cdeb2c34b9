"""Times that are written as a range, or as the number of an hour or period of the day."""

import re

import numpy as np
import pandas as pd
from jaxtyping import Int

from jaxsoc.data.tables._clock import candidates, end_candidates
from jaxsoc.data.tables._spellings import DAY_US, HOUR_US, MINUTE_US, clock_time
from jaxsoc.data.tables._stamps import Stamps
from jaxsoc.data.tables._table import Table

_TO = r"(?:\s*[-–—]\s*|\s+(?:to|bis)\s+)"
_CLOCK = r"\d\d?(?:[:.]\d\d){0,2}(?: ?[ap]m)?"
_CLOCKS = re.compile(
    rf"(?P<day>(?:.*\d[T ,]+)?)(?P<start>{_CLOCK})[abh]?{_TO}(?P<end>{_CLOCK})[ab]?(?: ?uhr| ?h)?"
    r"(?P<zone>\s*\(?[a-z]{3,4}\)?)?",
    re.IGNORECASE,
)
_STAMPS = re.compile(
    r"(.*\d:\d\d.*?)(?:\s+(?:[-–—]|to|bis)\s+|\s*[–—]\s*|/(?=\d{4}-)|-(?=\d+\.\d+\.))(.{6,}\d:\d\d.*)"
)
_BOTH_SEASONS = re.compile(r"\s*\(\w+/\w+\)")
_NUMBER = re.compile(r"(?:he?|hour|stunde|q|qh|sp)? ?(\d{1,4})(?:\.0)? ?(?:[abh*]|uhr)?")
_PERIOD_MINUTES = {range(26): 60, range(46, 51): 30, range(92, 101): 15}


def _with_minutes(clock: str) -> str:
    return re.sub(r"^(\d\d?)(?![\d:])", r"\1:00", clock.replace(".", ":"))


def _are_offsets(found: list[re.Match[str]]) -> bool:
    """In '04:45-05:00' the tail is an offset, unless it moves along."""
    start, end = (
        np.array([clock_time(_with_minutes(match[part])) for match in found[:200]])
        for part in ("start", "end")
    )
    length = (end - start) % DAY_US
    is_spaced = found[0].string[found[0].start("end") - 1] == " "
    moves = np.mean((length > 0) & (length <= HOUR_US)) > 0.8 and len(set(end)) > 1
    return bool(found[0]["day"]) and not is_spaced and not moves


def split_ranges(cells: pd.Series) -> tuple[pd.Series, pd.Series, bool] | None:
    """Split cells like '00 - 01' or '1.5.2024 23:45 - 2.5.2024 00:00' into starts and ends.

    The flag says that the ends have no date of their own. None if these are no ranges.
    """
    first = _BOTH_SEASONS.sub("", str(cells.iloc[0])).strip()
    if (pattern := next((p for p in (_STAMPS, _CLOCKS) if p.fullmatch(first)), None)) is None:
        return None
    codes, distinct = pd.factorize(cells.astype(str), use_na_sentinel=False)
    found = [pattern.fullmatch(_BOTH_SEASONS.sub("", str(cell)).strip()) for cell in distinct]
    if pattern is _CLOCKS and _are_offsets(list(filter(None, found))):
        return None

    def sides(cell: str, match: re.Match[str] | None) -> tuple[str, ...]:
        if match is None or pattern is _STAMPS:
            return match.groups() if match else (cell, "")
        day, zone = match["day"], match["zone"] or ""
        return tuple(f"{day}{_with_minutes(match[side])}{zone}" for side in ("start", "end"))

    both = np.array(list(map(sides, distinct, found)), dtype=object)[codes]
    return (
        pd.Series(both[:, 0], cells.index),
        pd.Series(both[:, 1], cells.index),
        pattern is _CLOCKS,
    )


def read_period_numbers(cells: pd.Series) -> Int[np.ndarray, " rows"] | None:
    """Read period numbers such as 1, 2, 3A, 3B or H01, H02; None if a cell is anything else."""
    codes, distinct = pd.factorize(cells, use_na_sentinel=False)
    found = [_NUMBER.fullmatch(str(cell).strip().lower()) for cell in distinct]
    return np.array([int(match[1]) for match in found if match])[codes] if all(found) else None


def as_clocks(cells: pd.Series) -> pd.Series:
    """Rewrite times of day such as 2345, 23.45 or a spreadsheet's fractions of a day as 23:45."""
    codes, distinct = pd.factorize(cells.astype(str).str.strip(), use_na_sentinel=False)
    texts, numbers = list(map(str, distinct)), read_period_numbers(cells)
    if numbers is not None:
        is_clock = (numbers % 100 < 60) & (numbers % 5 == 0) & (numbers <= 2400)
        if is_clock.all() and (numbers.max() > 100 or re.fullmatch(r"0\d{3}", texts[0])):
            return pd.Series([f"{n // 100}:{n % 100:02}" for n in numbers], cells.index)
        return cells
    if all(re.fullmatch(r"\d\d?(\.[0-5]\d){1,2}", text) for text in texts):
        texts = [text.replace(".", ":") for text in texts]
    elif all(re.fullmatch(r"[01]([.,]0+)?|0[.,]\d+", text) for text in texts):
        minutes = [round(float(text.replace(",", ".")) * 1440) for text in texts]
        texts = [f"{minute // 60}:{minute % 60:02}" for minute in minutes]
    return pd.Series(np.array(texts, dtype=object)[codes], cells.index)


def period_length(table: Table, numbers: pd.Series, told: int | None) -> int:
    """Return the microseconds in each of a day's numbered periods, as `told` or by their count."""
    highest = numbers.max()
    minutes = next((m for counts, m in _PERIOD_MINUTES.items() if highest in counts), None)
    length = told or (minutes and minutes * MINUTE_US)
    if not length or highest * length > DAY_US + HOUR_US:
        raise table.error(
            numbers.idxmax(),
            f"the periods of a day are numbered up to {highest}; give their length with --interval",
        )
    return length


def period_ends(
    table: Table, days: Stamps, numbers: pd.Series, length: int, timezone: str
) -> Stamps:
    """Return the end of each period, for periods that are numbered from 1 in each day.

    When the clocks change, a day's periods are either counted through, to 23 or 25 hours, or named
    after the clock, so that one hour is left out or comes twice.
    """
    since_midnight = numbers.to_numpy() * length
    named = Stamps(days.wall + since_midnight, days.offset)
    midnight, next_midnight = (
        candidates(Stamps(days.wall + later, days.offset), timezone)[0] for later in (0, DAY_US)
    )
    day_length = next_midnight - midnight
    last = pd.Series(since_midnight).groupby(days.wall).transform("max").to_numpy()
    lacks_clock_time = pd.Series(~end_candidates(named, timezone)[2]).groupby(days.wall)
    is_counted = (day_length != DAY_US) & (last == day_length)
    is_counted |= (last < day_length) & lacks_clock_time.transform("any").to_numpy()
    if (beyond := (since_midnight > np.maximum(day_length, DAY_US))).any():
        raise table.error(
            numbers.index[beyond][0],
            f"that day has no period {numbers[beyond].iloc[0]} in {timezone} (--timezone)",
        )
    return Stamps(
        np.where(is_counted, midnight + since_midnight, named.wall),
        np.where(is_counted, 0.0, named.offset),
    )
