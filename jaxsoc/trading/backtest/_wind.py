"""What each protocol tells a strategy about the wind."""

from typing import NamedTuple

import numpy as np
from jaxtyping import Bool, Float

from jaxsoc.model import FORECAST_MARGIN
from jaxsoc.trading.backtest._calendar import KNOT_MINUTES, Timeline
from jaxsoc.trading.backtest._history import Series

Megawatts = Float[np.ndarray, "products 1"]


class Wind(NamedTuple):
    """Shares of capacity.

    Attributes:
        forecast: at every knot.
        published: the forecast's mean over the delivery, as the table gives it.
        reading: production at each decision or, if `is_error`, its excess over the forecast.
    """

    forecast: Float[np.ndarray, "*products knots"]
    published: Float[np.ndarray, "*products 1"]
    reading: Float[np.ndarray, "*products steps"]
    is_error: Bool[np.ndarray, "*products 1"]


def paper_wind(timeline: Timeline, forecast: Series, actual: Series, installed: Megawatts) -> Wind:
    """Interpolated between the middles of intervals, and so up to an interval ahead of time."""
    knots = timeline.from_opening(timeline.knots(timeline.market.delivery_end))
    production = actual.through_middles(timeline.from_opening(timeline.decisions))
    published = forecast.mean(timeline.start, timeline.end)
    megawatts = forecast.through_middles(knots), published, production
    level, published, production = (values / installed for values in megawatts)
    return Wind(level, published, production, np.full(installed.shape, False))


def causal_wind(timeline: Timeline, forecast: Series, actual: Series, installed: Megawatts) -> Wind:
    """The forecast up to the end of delivery, and its error in the last completed interval.

    That interval's production is up to two intervals old. Carrying on its error, and not its
    level, keeps a forecast ramp from being mistaken for a surprise.
    """
    knots = timeline.knots(timeline.market.delivery_end)
    first_middle = forecast.middles[forecast.interval_at(timeline.opening)]
    level = forecast.through_middles(np.maximum(timeline.from_opening(knots), first_middle))
    # Level over the delivery, so that the product's expected energy is its forecast.
    delivering = knots + KNOT_MINUTES > timeline.start
    published = forecast.mean(timeline.start, timeline.end)
    level = np.where(delivering, published, level)

    decisions = timeline.from_opening(timeline.decisions)
    starts, ends = actual.intervals
    last = np.maximum(actual.interval_at(decisions) - 1, 0)
    start, end = starts[last], ends[last]
    expected = np.clip(forecast.mean(start, end) / installed, FORECAST_MARGIN, 1 - FORECAST_MARGIN)
    error = np.where(end <= decisions, actual.mean(start, end) / installed - expected, np.nan)
    # Until its first reading a product starts on the forecast, so a gap costs no later day.
    unread = np.isnan(error) & ((start < timeline.opening) | (end > decisions))
    error = np.where(unread, 0.0, error)
    return Wind(level / installed, published / installed, error, np.full(installed.shape, True))
