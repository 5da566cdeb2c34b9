"""What each protocol tells a strategy about the wind."""

from typing import NamedTuple

import numpy as np
from jaxtyping import Float

from jaxsoc.model import FORECAST_MARGIN
from jaxsoc.trading.backtest._calendar import KNOT_MINUTES, Timeline
from jaxsoc.trading.backtest._history import Series

Megawatts = Float[np.ndarray, "products 1"]


class Wind(NamedTuple):
    """Shares of capacity. Production is given as itself or by its error, never both.

    Attributes:
        forecast: at every knot.
        production: at each decision.
        error: production less the forecast, at each decision.
    """

    forecast: Float[np.ndarray, "*products knots"]
    production: Float[np.ndarray, "*products steps"] | None = None
    error: Float[np.ndarray, "*products steps"] | None = None


def paper_wind(timeline: Timeline, forecast: Series, actual: Series, installed: Megawatts) -> Wind:
    """Interpolated between the middles of intervals, and so up to an interval ahead of time."""
    knots = timeline.from_opening(timeline.knots(timeline.market.delivery_end))
    production = actual.through_middles(timeline.from_opening(timeline.decisions))
    return Wind(forecast.through_middles(knots) / installed, production=production / installed)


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
    level = np.where(delivering, forecast.mean(timeline.start, timeline.end), level)

    decisions = timeline.from_opening(timeline.decisions)
    starts, ends = actual.intervals
    last = np.maximum(actual.interval_at(decisions) - 1, 0)
    start, end = starts[last], ends[last]
    expected = np.clip(forecast.mean(start, end) / installed, FORECAST_MARGIN, 1 - FORECAST_MARGIN)
    error = np.where(end <= decisions, actual.mean(start, end) / installed - expected, np.nan)
    # Until its first reading a product starts on the forecast, so a gap costs no later day.
    unread = np.isnan(error) & ((start < timeline.opening) | (end > decisions))
    return Wind(level / installed, error=np.where(unread, 0.0, error))
