"""The one clock of the past.

An instant is a number of minutes since 1970 in UTC, so that a day's worth is one array. The market
keeps its venue's clock, whatever zone a user labels the days in.
"""

import numpy as np
import pandas as pd
from jaxtyping import Float

from jaxsoc.data import BERLIN
from jaxsoc.model import Venue

HOUR = 60
DAY = 24 * HOUR
MOMENT = 1e-4
"""Less than any interval: one that ends at `end` still holds `end - MOMENT`."""

_QUARTER_HOURS_SINCE = np.datetime64("2025-10-01")  # The European auction sold hours before.

Instants = Float[np.ndarray, "..."]


def instants(times: pd.DatetimeIndex) -> Instants:
    """Convert timestamps to instants: minutes since 1970, UTC."""
    return times.as_unit("ms").asi8 / 60_000


def stamps(times: Instants, timezone: str = "UTC") -> pd.DatetimeIndex:
    """Convert instants, in minutes since 1970, to a flat index of timestamps in `timezone`."""
    naive = pd.DatetimeIndex(np.round(np.ravel(times) * 60e6).astype("datetime64[us]"))
    return naive.tz_localize("UTC").tz_convert(timezone)


def wall_clock(times: Instants, timezone: str = BERLIN) -> Instants:
    """Return what a zone's clocks show at each instant, in minutes since they showed 1970."""
    return instants(stamps(times, timezone).tz_localize(None)).reshape(np.shape(times))


def from_wall_clock(wall: Instants, timezone: str = BERLIN, *, summer: bool = False) -> Instants:
    """A time that the clocks skip becomes the next that exists. `summer` takes a repeat's first."""
    naive = stamps(wall).tz_localize(None)
    times = naive.tz_localize(timezone, np.full(len(naive), summer), nonexistent="shift_forward")
    return instants(times).reshape(np.shape(wall))


def local_days(times: Instants, timezone: str, offset: float = 0) -> np.ndarray:
    """Return the date of each instant, where days begin `offset` minutes after midnight."""
    return ((wall_clock(times, timezone) - offset) // DAY).astype("datetime64[D]")


def market_days(times: Instants, venue: Venue) -> np.ndarray:
    """Return the venue's day of delivery that holds each instant."""
    return local_days(times, venue.timezone, venue.day_offset)


def market_time(
    times: Instants, venue: Venue, clock: Instants | float, days_later: int = 0
) -> Instants:
    """Return the instant `clock` minutes after the midnight of each time's day of delivery."""
    days = market_days(times, venue).astype(float) + days_later
    return from_wall_clock(days * DAY + clock, venue.timezone)


def day_starts(times: Instants, venue: Venue, days_later: int = 0) -> Instants:
    """Return the start of each time's day of delivery."""
    return market_time(times, venue, venue.day_offset, days_later)


def opening_times(ends: Instants, venue: Venue, opens: float) -> Instants:
    """Return when trading opens for the products that end at `ends`: `opens` on the day before."""
    return market_time(ends - MOMENT, venue, opens, days_later=-1)


def _block_starts(times: Instants, venue: Venue, minutes: Instants | float) -> Instants:
    """Cut the venue's days into blocks, and return the start of the one that holds each time."""
    return times - (wall_clock(times, venue.timezone) - venue.day_offset) % minutes


def auction_products(times: Instants, venue: Venue) -> tuple[Instants, Instants]:
    """Return the start and the length of the auction's product that holds each time."""
    if venue.auction_minutes is None:
        minutes = np.where(market_days(times, venue) < _QUARTER_HOURS_SINCE, HOUR, 15)
    else:
        minutes = np.full(np.shape(times), venue.auction_minutes)
    return _block_starts(times, venue, minutes), minutes


def shared_bids(starts: Instants, length: float, venue: Venue) -> tuple[Instants, Instants]:
    """Return the start and the length of what one bid sells, for products of this `length`.

    That is the auction's product if ours lies within it, and else ours.
    """
    first, minutes = auction_products(starts, venue)
    is_part = starts + length <= first + minutes
    return np.where(is_part, first, starts), np.where(is_part, minutes, length)


def auction_closes(starts: Instants, venue: Venue) -> Instants:
    """Return the instant at which each delivery's auction closes."""
    return market_time(starts, venue, venue.minutes("auction_closes"), days_later=-1)


def auction_hours(starts: Instants, venue: Venue) -> Instants:
    """Return the hours from the close of each delivery's auction to its start."""
    return (starts - auction_closes(starts, venue)) / HOUR


def gate_anchors(starts: Instants, venue: Venue) -> Instants:
    """Return the instant from which each product's gate counts back.

    That is the start of its delivery, or of its block if products close together.
    """
    if venue.gate_minutes is None:
        return starts
    return _block_starts(starts, venue, venue.gate_minutes)
