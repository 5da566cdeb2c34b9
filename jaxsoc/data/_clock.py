"""Time zones, and the way from local clock times to UTC across the year's two clock changes.

Instants and durations are whole microseconds. Every reader settles autumn's repeated hour here.
"""

import datetime
import re
from functools import cache, lru_cache
from typing import NamedTuple
from zoneinfo import ZoneInfo, available_timezones

import numpy as np
import pandas as pd
from jaxtyping import Bool, Float, Int

from jaxsoc.data._names import words
from jaxsoc.errors import InputError
from jaxsoc.model import clock_minutes as clock_minutes

SECOND_US = 10**6
MINUTE_US = 60 * SECOND_US
HOUR_US = 60 * MINUTE_US
DAY_US = 24 * HOUR_US

BERLIN = "Europe/Berlin"
"""The market's clock, and the zone of times that state none."""

Day = str | datetime.date
Instants = Int[np.ndarray, " rows"]
Flags = Bool[np.ndarray, " rows"]

_OFFSET = r"([+-]) ?(1[0-4]|0?\d)(?::?([0-5]\d))?(?![\d:.])"
_FIXED = re.compile(rf"(?:utc|gmt)? ?{_OFFSET}")
_UNIVERSAL = re.compile(
    rf"(?:\b(?:utc|gmt)|(?:utc|gmt)(?![a-z])|\bzulu\b|[(\[]z[)\]])"
    rf"(?: ?{_OFFSET}|(?! ?[+-] ?\d|[1-9]|.?offset))"
)
_SAID_OFFSET = re.compile(
    r"(?:(?:utc|gmt).?(?:offset|versatz)|offset (?:to|from) (?:utc|gmt))"
    r"[\s:=]*(?:utc|gmt)?([+-]?)(?=\d)"
)
_BARE_OFFSET = re.compile(rf"(?:[(\[]|(?:zone|offset)[:= ]+){_OFFSET}(?: ?h)?(?:[)\]]|$)")
_LOCAL = re.compile(r"\b(not|nicht) (utc|gmt)|\b(local|lokal|ortszeit)")
# Windows calls a zone by its winter time, although the clocks change. A CSV may lose the commas.
_WINDOWS = {
    BERLIN: r"(w\. europe|central europe|romance) standard time|\) (amsterdam|brussels|belgrade"
    r"|sarajevo)\b",
    "Europe/Helsinki": r"\b(fle|gtb) standard time|\) (helsinki|athens)\b",
    "Europe/London": r"gmt standard time|lisbon,? london",
}
_SEASONAL = {
    BERLIN: r"\b(ces?t|mes?z)\b|central european|mitteleurop|\b(amsterdam|berlin|paris), "
    r"|\+0?1(:00)? ?/ ?(utc|gmt)? ?\+0?2",
    "Europe/Helsinki": r"\b(ees?t|oes?z)\b|eastern european",
    "Europe/Lisbon": r"\bwet ?/ ?wes?t\b|\(wet\)|(^|zone\W*|in )wet$|western european",
    "Europe/London": r"\bbst\b|\buk time|time \(uk\)",
}
_WINTER_OFFSETS = {BERLIN: "UTC+01:00", "Europe/Helsinki": "UTC+02:00"}
_NO_SUMMER = r"winter time|\b(no|without) (dst|daylight|summer)"
_WINTER_ONLY = re.compile(f"standard time|{_NO_SUMMER}")
_GERMAN_WINTER_ONLY = re.compile(r"normalzeit|winterzeit|ohne (sommerzeit|zeitumstellung)")
_SUMMER_TOO = re.compile(r"sommer-? ?(/|und)|(/|und) ?sommer")
_UNKNOWN = re.compile(r"\b([ECMP][SD]T|A[ECW][SD]T|NZ[SD]T|[IJKH]ST|MSK|BRT|SAST)\b")


def local_day(name: str, day: Day) -> pd.Timestamp:
    """Return the midnight in Berlin at which a day starts.

    Only the ISO spelling is taken, since 01/02/2024 reads two ways.
    """
    try:
        date = day if isinstance(day, datetime.date) else datetime.date.fromisoformat(day)
    except (TypeError, ValueError):
        raise InputError(f"{name} must be a day like 2024-01-31, not {day!r}") from None
    if not 1970 < date.year < 2200:
        raise InputError(f"{name} must lie between 1971 and 2199, not on {date}")
    return pd.Timestamp(date.year, date.month, date.day).tz_localize(BERLIN)


def as_index(instants: np.ndarray) -> pd.DatetimeIndex:
    """Convert microseconds since 1970 to an index of UTC timestamps."""
    return pd.DatetimeIndex(instants.astype("datetime64[us]"), tz="UTC")


def show(instant: int) -> str:
    """Format an instant, in microseconds since 1970, for a message."""
    return f"{pd.Timestamp(int(instant), unit='us'):%Y-%m-%d %H:%M} UTC"


@cache
def as_zone(name: str) -> datetime.tzinfo | None:
    """Return the zone called 'Europe/Berlin', 'UTC+1' or '+01:00', or None if there is none."""
    if fixed := _FIXED.fullmatch(name.strip().lower().replace("−", "-")):
        offset = datetime.timedelta(hours=int(fixed[2]), minutes=int(fixed[3] or 0))
        return datetime.timezone(-offset if fixed[1] == "-" else offset)
    try:
        return ZoneInfo(name.upper() if name.lower() in ("utc", "gmt") else name)
    except (KeyError, ValueError, OSError):
        return None


@cache
def offsets_of(name: str) -> tuple[datetime.timedelta | None, ...]:
    """Return a zone's offsets in winter and in summer. Zones that share them count as the same."""
    days = (datetime.datetime(2024, month, 15, tzinfo=as_zone(name)) for month in (1, 7))
    return tuple(day.utcoffset() for day in days)


@cache
def _regions() -> dict[str, str]:
    return {name.lower(): name for name in available_timezones() if "/" in name}


@lru_cache(maxsize=4096)
def stated_zone(text: str) -> str | None:
    """Find the zone in 'HourUTC', 'Date (GMT+1)' or 'Time zone: Europe/London', for `as_zone`."""
    for name in re.findall(r"[a-z]{3,}/[a-z_/]+(?:[+-]\d+)?", text.lower()):
        if name in _regions():
            return _regions()[name]
    text = words(text).replace("−", "-")
    text = _SAID_OFFSET.sub(lambda said: f"utc{said[1] or '+'}", text).replace("utc plus ", "utc+")
    if _GERMAN_WINTER_ONLY.search(text) and not _SUMMER_TOO.search(text):
        return _WINTER_OFFSETS[BERLIN]
    for zone, pattern in _WINDOWS.items():
        if re.search(pattern, text):
            return _WINTER_OFFSETS.get(zone, "UTC") if re.search(_NO_SUMMER, text) else zone
    for zone, pattern in _SEASONAL.items():
        if re.search(pattern, text):
            return _WINTER_OFFSETS.get(zone, "UTC") if _WINTER_ONLY.search(text) else zone
    if found := _UNIVERSAL.search(text) or _BARE_OFFSET.search(text):
        if found[1] is None:
            return None if _LOCAL.search(text) else "UTC"
        return f"UTC{found[1]}{int(found[2]):02}:{found[3] or '00'}"
    return None


def names_unknown_zone(text: str) -> bool:
    """Say whether a text seems to state a time zone, though `stated_zone` finds none in it."""
    is_about_zones = re.search(r"(?i)time ?zone|zeitzone|(?<![a-z])(utc|gmt)(?![a-z])", text)
    return bool(_UNKNOWN.search(text) or is_about_zones)


class Stamps(NamedTuple):
    """Times as a file writes them: what the clock showed, and its offset from UTC.

    The offset is NaN where the cell states none. Both are 0 where a cell holds no time.
    """

    wall: Instants
    offset: Float[np.ndarray, " rows"]

    @classmethod
    def local(cls, wall: Instants) -> "Stamps":
        """Make stamps that state no offset."""
        return cls(wall, np.full(len(wall), np.nan))

    @property
    def is_local(self) -> Flags:
        return np.isnan(self.offset)

    def take(self, rows: np.ndarray | slice) -> "Stamps":
        return Stamps(self.wall[rows], self.offset[rows])


class Readings(NamedTuple):
    """The earlier and the later instant that each stamp can mean, and whether it means any."""

    early: Instants
    late: Instants
    exists: Flags


def readings(stamps: Stamps, timezone: str) -> Readings:
    """Find what stamps can mean: two instants in autumn's repeated hour, none in spring's gap."""
    stated = ~stamps.is_local
    exact = stamps.wall - np.nan_to_num(stamps.offset).astype(np.int64)
    if stated.all():
        return Readings(exact, exact, stated)
    naive = pd.DatetimeIndex(stamps.wall.astype("datetime64[us]"))
    zone = as_zone(timezone)
    one, other = (
        naive.tz_localize(zone, ambiguous=np.full(len(naive), summer), nonexistent="NaT")
        for summer in (True, False)
    )
    exists = stated | one.notna()
    return Readings(
        np.where(stated, exact, np.minimum(one.asi8, other.asi8)) * exists,
        np.where(stated, exact, np.maximum(one.asi8, other.asi8)) * exists,
        exists,
    )


def end_readings(stamps: Stamps, timezone: str) -> Readings:
    """As `readings`, for the ends of intervals in the order of a file.

    An interval that ends as the clocks change may be stamped with what they showed before or
    after: 02:00 or 03:00 in spring, and 03:00 or 02:00 in autumn.
    """
    early, late, exists = found = readings(stamps, timezone)
    if exists.all() and (early == late).all():
        return found
    sooner, later, existed = readings(Stamps(stamps.wall - 1, stamps.offset), timezone)
    as_before = ~exists
    nights = stamps.wall // DAY_US
    closes = (sooner != later) & (early == late)
    for night in np.unique(nights[closes]):
        closing = np.flatnonzero(closes & (nights == night))
        inside = np.flatnonzero((sooner != later) & ~closes & (nights == night))
        opening = int(((early != late) & (sooner == later) & (nights == night)).sum())
        is_amid = len(inside) and ((inside[0] < closing) & (closing < inside[-1])).any()
        as_before[nights == night] = is_amid or len(closing) > max(opening, 1)
    return Readings(
        np.where(as_before & existed, sooner + 1, early),
        np.where(as_before & existed, later + 1, late),
        exists | existed,
    )


def wall_of(instants: Instants, timezone: str) -> Instants:
    """Return what the clocks of a zone showed at these instants."""
    return as_index(instants).tz_convert(as_zone(timezone)).tz_localize(None).asi8


def lengths_until(start: Instants, starts: Stamps, ends: Stamps, timezone: str) -> Instants:
    """Return how long each interval lasts, from its `start` to an end that the file states.

    At a clock change the end may be written on the old clock or the new one. The nearest that
    follows the start is meant. The length is not positive if none does.
    """
    on_one_clock = ends.wall - starts.wall
    if not (ends.is_local | starts.is_local).any():
        return readings(ends, timezone).early - start
    early, late, exists = readings(ends, timezone)
    if not starts.is_local.all():
        # An offset from another zone than this one says nothing of this one's clock changes.
        exists &= ~ends.is_local | (wall_of(start, timezone) == starts.wall)
    if (is_backward := on_one_clock < -HOUR_US).any():
        # SMARD dates the end of winter time a day early.
        is_skipped = ~readings(Stamps(ends.wall + DAY_US, ends.offset), timezone).exists
        on_one_clock = on_one_clock + DAY_US * (is_backward & is_skipped)
    may_be_old = (ends.is_local | starts.is_local) & ((on_one_clock <= HOUR_US) | ~exists)
    lengths = np.stack(
        [(early - start) * exists, (late - start) * exists, on_one_clock * may_be_old]
    )
    never = np.iinfo(np.int64).max
    shortest = np.where(lengths > 0, lengths, never).min(axis=0)
    return np.where(shortest == never, lengths.min(axis=0), shortest)


class Passes(NamedTuple):
    """What the order of rows tells of those in autumn's repeated hour.

    Attributes:
        winter: the rows of the second pass.
        unordered: those of a night whose order tells nothing.
        single: those of a night that comes once, with rows on both sides or on neither.
    """

    winter: Bool[np.ndarray, " rows"]
    unordered: Bool[np.ndarray, " rows"]
    single: Bool[np.ndarray, " rows"]


def passes(wall: Int[np.ndarray, " rows"], twice: Bool[np.ndarray, " rows"]) -> Passes:
    """Tell from the order of rows which of autumn's two repeated hours each belongs to."""
    moves = np.sign(np.diff(wall))[~(twice[1:] & twice[:-1])]
    backward = moves.sum() < 0
    in_order = abs(moves.sum()) >= 0.8 * np.count_nonzero(moves)
    winter, unordered, single = np.zeros((3, len(wall)), dtype=bool)
    for night in np.unique(wall[twice] // DAY_US):
        rows = np.flatnonzero(twice & (wall // DAY_US == night))[:: -1 if backward else 1]
        steps = np.diff(wall[rows])
        # Sorting on the clock puts twins side by side, and keeps summer first only if ascending.
        sorted_twins = (steps == 0).any() and (steps > 0).any()
        if not in_order or (sorted_twins and backward):
            unordered[rows] = True
        elif sorted_twins:
            winter[rows[1:]] = steps == 0
        elif (steps <= 0).any():
            winter[rows[1:]] = np.cumsum(steps <= 0) % 2 == 1
        else:
            begins, ends = wall[rows[0]] == wall.min(), wall[rows[-1]] == wall.max()
            winter[rows], single[rows] = begins and not ends, begins == ends
    return Passes(winter, unordered, single)


def marked_period(wall: int, mark: str, timezone: str) -> int | None:
    """Place a start that an exchange marks in autumn: A is the first pass, and B or X the second.

    The result is None if the clocks skip that time, and -1 if it comes twice and has no mark.
    """
    early, late, exists = (part[0] for part in readings(Stamps.local(np.array([wall])), timezone))
    if not exists:
        return None
    if early != late and not mark:
        return -1
    return int(late if mark in ("B", "X") else early)


def period_ends(
    days: Stamps, numbers: Int[np.ndarray, " rows"], length: int, timezone: str
) -> Stamps:
    """Return the end of each period, for periods that are numbered from 1 in each day.

    When the clocks change, a day's periods are either counted through, to 23 or 25 hours, or named
    after the clock, so that one hour is left out or comes twice. A period that its day does not
    have gets no time.
    """
    since_midnight = numbers * length
    named = Stamps(days.wall + since_midnight, days.offset)
    midnight, next_midnight = (
        readings(Stamps(days.wall + later, days.offset), timezone).early for later in (0, DAY_US)
    )
    day_length = next_midnight - midnight
    last = pd.Series(since_midnight).groupby(days.wall).transform("max").to_numpy()
    lacks_clock_time = pd.Series(~end_readings(named, timezone).exists).groupby(days.wall)
    is_counted = (day_length != DAY_US) & (last == day_length)
    is_counted |= (last < day_length) & lacks_clock_time.transform("any").to_numpy()
    exists = (since_midnight <= np.maximum(day_length, DAY_US)) & (days.wall != 0)
    return Stamps(
        np.where(is_counted, midnight + since_midnight, named.wall) * exists,
        np.where(is_counted | ~exists, 0.0, named.offset),
    )


def local_text(wall: int) -> str:
    """Format what a clock showed, for a message."""
    return f"{pd.Timestamp(int(wall), unit='us'):%Y-%m-%d %H:%M}"


def skipped_hour(wall: int, timezone: str) -> str:
    """Word the error for a time that the clocks skip in spring."""
    return (
        f"{local_text(wall)} does not exist in {timezone}, where the clocks skip that hour; "
        "are the times in another zone (--timezone)?"
    )


def repeated_hour(wall: int, timezone: str) -> str:
    """Word the error for a time that comes twice when the clocks go back."""
    return (
        f"{local_text(wall)} comes twice in {timezone}, and the order of the rows does not tell "
        "which is meant; give the times their offsets"
    )
