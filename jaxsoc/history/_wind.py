"""What was known of the wind: the paper's curves, and the auction's forecast."""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np
from jaxtyping import Bool, Float

from jaxsoc.data import COLUMNS, Forecasts
from jaxsoc.history._clock import auction_closes, shared_bids
from jaxsoc.history._doubts import sound_shares
from jaxsoc.history._history import FROM_VENDORS, History
from jaxsoc.history._series import Series, Values
from jaxsoc.history._timeline import KNOT_MINUTES, Timeline
from jaxsoc.model import FORECAST_MARGIN

Megawatts = Float[np.ndarray, "products 1"]


def known_mean(arrays: Sequence[Values]) -> Values:
    """Return the mean of those arrays that are not NaN, at each place."""
    counts = np.sum(~np.isnan(arrays), axis=0)
    return np.nansum(arrays, axis=0) / np.where(counts > 0, counts, np.nan)


class Wind(NamedTuple):
    """A product's wind forecast and production in the paper's model, as shares of capacity.

    Attributes:
        forecast: at every knot.
        published: the forecast's mean over the delivery, as the table gives it.
        reading: production at each decision or, if `is_error`, its excess over the forecast.
    """

    forecast: Float[np.ndarray, "*products knots"]
    published: Float[np.ndarray, "*products 1"]
    reading: Float[np.ndarray, "*products steps"]
    is_error: Bool[np.ndarray, "*products 1"]


def paper_wind(
    history: History, timeline: Timeline, forecast: Series, installed: Megawatts
) -> Wind:
    """Return the forecast and production as the paper reads them, with hindsight.

    They are interpolated between the middles of intervals, and so look up to an interval ahead.
    """
    knots = timeline.from_opening(timeline.knots(timeline.market.delivery_end))
    believed, decisions = history.believed, timeline.from_opening(timeline.decisions)
    production = history.actual.through_middles(decisions, believed | ~believed.any())
    published = forecast.mean(timeline.start, timeline.end)
    megawatts = forecast.through_middles(knots), published, production
    level, published, production = (values / installed for values in megawatts)
    return Wind(level, published, production, np.full(installed.shape, False))


def causal_wind(
    history: History, timeline: Timeline, forecast: Series, installed: Megawatts
) -> Wind:
    """Return the forecast as known at the opening, and its error at the last known reading.

    That reading may be hours old. Carrying on its error, and not its level, keeps a forecast ramp
    from being mistaken for a surprise.
    """
    knots, opening = timeline.knots(timeline.market.delivery_end), timeline.opening
    first, last = (
        forecast.middles[f(opening)] for f in (forecast.interval_at, forecast.last_known)
    )
    level = forecast.through_middles(np.clip(timeline.from_opening(knots), first, last))
    # Level over the delivery, so that the product's expected energy is its forecast.
    delivering = knots + KNOT_MINUTES > timeline.start
    published = forecast.mean(timeline.start, timeline.end)
    level = np.where(delivering, published, level)

    actual, believed = history.actual, np.flatnonzero(history.believed)
    known = actual.last_known(timeline.from_opening(timeline.decisions))
    read = np.append(-1, believed)[np.searchsorted(believed, known, side="right")]
    start, end = (bounds[read] for bounds in actual.intervals)
    expected = sound_shares(forecast.mean(start, end) / installed)
    error = actual.means[read] / installed - expected.clip(FORECAST_MARGIN, 1 - FORECAST_MARGIN)
    # Until its first reading a product starts on the forecast, so a gap costs no later day.
    unread = (read < 0) | ((start < opening) & (np.isnan(error) | (read < known - 1)))
    error = np.where(unread, 0.0, error)
    return Wind(level / installed, published / installed, error, np.full(installed.shape, True))


def auction_forecast(history: History, timeline: Timeline, installed: Megawatts) -> Megawatts:
    """Return each product's forecast in MW as the day-ahead auction takes it.

    Products that lie within one longer product of the auction share its mean.
    """
    length, forecast = timeline.market.delivery_minutes, history.forecast
    first, block = shared_bids(timeline.start, length, history.venue)
    times = first + np.arange(0, block.max(), history.step)
    shares = np.where(times < first + block, sound_shares(forecast.at(times) / installed), np.nan)
    shared = installed * np.ma.masked_invalid(shares).mean(axis=1, keepdims=True).filled(np.nan)
    own = forecast.mean(timeline.start, timeline.end)
    return np.where((length < block) & ~np.isnan(shared), shared, own)


def with_day_ahead(history: History, vendors: Mapping[str, Forecasts]) -> History:
    """Give a table without a day-ahead forecast the vendors' mean when each auction closed."""
    if not vendors or not np.isnan(history.forecast.values).all():
        return history
    starts, auctions = history.times, auction_closes(history.times, history.venue)
    issued = [each.latest(starts, starts + history.step, auctions) for each in vendors.values()]
    table = history.table.assign(**{COLUMNS["forecast"]: known_mean(issued)})
    table.attrs[FROM_VENDORS] = True
    return history.with_table(table)
