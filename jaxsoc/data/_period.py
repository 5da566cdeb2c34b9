"""Days and times of day as users give them."""

import datetime
import re

import pandas as pd

from jaxsoc.errors import InputError

BERLIN = "Europe/Berlin"
"""The market's clock, and the zone of times that state none."""

Day = str | datetime.date


def clock_minutes(name: str, clock: object) -> int:
    """Read a time of day, such as "15:00", as minutes after midnight. An error cites `name`."""
    found = re.fullmatch(r"([01]?\d|2[0-3])(?::([0-5]\d))?", str(clock).strip())
    if not found:
        raise InputError(f"{name} must be a time of day from 00:00 to 23:59, not {clock!r}")
    return 60 * int(found[1]) + int(found[2] or 0)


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
