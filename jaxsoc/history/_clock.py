"""The one clock of the past.

An instant is a number of minutes since 1970 in UTC, so that a day's worth is one array. The market
keeps Central European time, whatever zone a user labels the days in.
"""

import numpy as np
import pandas as pd
from jaxtyping import Float

from jaxsoc.data import BERLIN

HOUR = 60
DAY = 24 * HOUR
MOMENT = 1e-4
"""Less than any interval: one that ends at `end` still holds `end - MOMENT`."""

# On the day before delivery.
AUCTION_CLOSES = 12 * HOUR
AUCTION_PUBLISHED = 13 * HOUR
TRADING_OPENS = 15 * HOUR

Instants = Float[np.ndarray, "..."]


def instants(times: pd.DatetimeIndex) -> Instants:
    """Convert timestamps to instants: minutes since 1970, UTC."""
    return times.as_unit("ms").asi8 / 60_000


def stamps(times: Instants, timezone: str = "UTC") -> pd.DatetimeIndex:
    """Convert instants, in minutes since 1970, to a flat index of timestamps in `timezone`."""
    naive = pd.DatetimeIndex(np.round(np.ravel(times) * 60e6).astype("datetime64[us]"))
    return naive.tz_localize("UTC").tz_convert(timezone)


def clock_text(minutes: float) -> str:
    return "{:02}:{:02}".format(*divmod(round(minutes), HOUR))


def wall_clock(times: Instants, timezone: str = BERLIN) -> Instants:
    """Return what a zone's clocks show at each instant, in minutes since they showed 1970."""
    return instants(stamps(times, timezone).tz_localize(None)).reshape(np.shape(times))


def from_wall_clock(wall: Instants, timezone: str = BERLIN, *, summer: bool = False) -> Instants:
    """A time that the clocks skip becomes the next that exists. `summer` takes a repeat's first."""
    naive = stamps(wall).tz_localize(None)
    times = naive.tz_localize(timezone, np.full(len(naive), summer), nonexistent="shift_forward")
    return instants(times).reshape(np.shape(wall))


def market_days(times: Instants) -> np.ndarray:
    """Return the date of each instant on the market's Central European clock."""
    return (wall_clock(times) // DAY).astype("datetime64[D]")


def market_time(times: Instants, clock: Instants | float = 0, days_later: int = 0) -> Instants:
    """Return the instant `clock` minutes after midnight, market time, on the day of each time."""
    return from_wall_clock((wall_clock(times) // DAY + days_later) * DAY + clock)


def opening_times(ends: Instants, opens: float = TRADING_OPENS) -> Instants:
    """Return when trading opens for the products that end at `ends`: `opens` on the day before."""
    return market_time(ends - MOMENT, opens, days_later=-1)


def auction_minutes(times: Instants) -> Instants:
    """The length of the auction's products, which were hours until October 2025."""
    return np.where(market_days(times) < np.datetime64("2025-10-01"), HOUR, 15)
