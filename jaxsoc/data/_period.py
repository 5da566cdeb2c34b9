"""Days as users give them."""

import datetime

import pandas as pd

from jaxsoc.data._options import BERLIN
from jaxsoc.errors import InputError


def local_day(name: str, day: str | datetime.date) -> pd.Timestamp:
    """Midnight of a day in Berlin. Only the ISO spelling is taken: 01/02/2024 reads two ways."""
    try:
        date = day if isinstance(day, datetime.date) else datetime.date.fromisoformat(day)
    except (TypeError, ValueError):
        raise InputError(f"{name} must be a day like 2024-01-31, not {day!r}") from None
    if not 1970 < date.year < 2200:
        raise InputError(f"{name} must lie between 1971 and 2199, not on {date}")
    return pd.Timestamp(date.year, date.month, date.day).tz_localize(BERLIN)
