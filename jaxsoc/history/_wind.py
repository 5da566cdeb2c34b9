"""What was known of the wind at each decision: the paper's curves, and the latest forecast."""

from typing import NamedTuple

import numpy as np
import pandas as pd
from jaxtyping import Bool, Float

from jaxsoc.data import COLUMNS, Forecasts
from jaxsoc.history._clock import AUCTION_CLOSES, HOUR, Instants, auction_minutes, market_time
from jaxsoc.history._doubts import sound_shares
from jaxsoc.history._history import History
from jaxsoc.history._series import Series
from jaxsoc.history._timeline import KNOT_MINUTES, Timeline
from jaxsoc.model import FORECAST_MARGIN, DeskProduction

Megawatts = Float[np.ndarray, "products 1"]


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
    block, forecast = auction_minutes(timeline.start), history.forecast
    first = timeline.start - timeline.start % block
    times = first + np.arange(0, block.max(), history.step)
    shares = np.where(times < first + block, sound_shares(forecast.at(times) / installed), np.nan)
    shared = installed * np.ma.masked_invalid(shares).mean(axis=1, keepdims=True).filled(np.nan)
    is_part = (timeline.end <= first + block) & (timeline.market.delivery_minutes < block)
    own = forecast.mean(timeline.start, timeline.end)
    return np.where(is_part & ~np.isnan(shared), shared, own)


class MeteredErrors(NamedTuple):
    """What the meter has shown of the day-ahead forecast's error, at each of some instants.

    Attributes:
        hours: from the end of the last reading to the start of delivery. Infinite without one.
        errors: output less forecast at the last reading and at the one before, as shares of
            capacity. After a gap the last stands for both, and without a reading they are zero.
    """

    hours: Float[np.ndarray, "products times"]
    errors: Float[np.ndarray, "2 products times"]


def metered_errors(
    history: History, timeline: Timeline, times: Instants, installed: Megawatts
) -> MeteredErrors:
    """Return the day-ahead forecast's errors at the last two meter readings.

    Only readings that were known and believed at `times` count.
    """
    readings, errors = history.errors
    last = np.searchsorted(readings, history.actual.last_known(times), side="right") - 1
    if not len(readings):
        return MeteredErrors(np.full(last.shape, np.inf), np.zeros((2, *last.shape)))
    before = np.where(readings[last - 1] == readings[last] - 1, last - 1, last)
    hours = (timeline.start - history.actual.intervals[1][readings[last]]) / HOUR
    shares = np.where(last >= 0, errors[np.stack([last, before])] / installed, 0.0)
    return MeteredErrors(np.where(last >= 0, hours, np.inf), shares)


def last_vintage(
    vintages: Forecasts, timeline: Timeline, times: Instants, installed: Megawatts
) -> Float[np.ndarray, "products times"]:
    """Return each product's last forecast issued by `times`, as a share of capacity.

    It is NaN if there is none, or if it is far outside the plant's range.
    """
    return sound_shares(vintages.latest(timeline.start, timeline.end, times) / installed)


def latest_forecast(
    history: History,
    timeline: Timeline,
    times: Instants,
    installed: Megawatts,
    production: DeskProduction,
    vintages: Forecasts | None = None,
) -> Float[np.ndarray, "products times"]:
    """Return each product's mean output as it was forecast at `times`, as a share of capacity.

    That is the last of the `vintages`. Where there is none, it is the day-ahead forecast plus the
    weighted errors of the meter, and NaN until that forecast is out.
    """
    window, forecast = (timeline.start, timeline.end), history.forecast
    hours, errors = metered_errors(history, timeline, times, installed)
    shares = sound_shares(forecast.mean(*window) / installed) + production.correction(hours, errors)
    shares = np.where(forecast.known_until(timeline.end) <= times, shares, np.nan)
    if vintages is not None:
        issued = last_vintage(vintages, timeline, times, installed)
        shares = np.where(np.isnan(issued), shares, issued)
    return shares.clip(0, 1)


def with_day_ahead(history: History, vintages: Forecasts | None) -> History:
    """Give a table without a day-ahead forecast the last one issued before each auction."""
    if vintages is None or not np.isnan(history.forecast.values).all():
        return history
    starts = history.times
    auctions = market_time(starts, AUCTION_CLOSES, days_later=-1)
    forecast = vintages.latest(starts, starts + history.step, auctions)
    table: pd.DataFrame = history.table.assign(**{COLUMNS["forecast"]: forecast})
    return History(table)
