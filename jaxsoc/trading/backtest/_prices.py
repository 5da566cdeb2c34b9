"""The prices at which a product is traded, and the forecast that each protocol makes of them."""

from typing import NamedTuple

import numpy as np
from jaxtyping import Float

from jaxsoc.data import IntradayPrices
from jaxsoc.trading.backtest._calendar import (
    DAY,
    HOUR,
    KNOT_MINUTES,
    Instants,
    Timeline,
    local_midnights,
    stamps,
)
from jaxsoc.trading.backtest._history import History, Values
from jaxsoc.trading.backtest._plan import Plan

_AVERAGED_KNOTS = 4
_PROFILE_DAYS = 7
_FEWEST_PROFILE_DAYS = 4


class Prices(NamedTuple):
    """EUR/MWh, NaN where unknown.

    Attributes:
        forecast: at every knot.
        path: at each decision; None if it is to be simulated.
        lack: why a product would have no forecast.
        penalty: β for a config without one; None where the forecast's own peak serves.
    """

    forecast: Float[np.ndarray, "products knots"]
    path: Float[np.ndarray, "products steps"] | None
    lack: str
    penalty: Float[np.ndarray, " products"] | None = None


def quotes(prices: IntradayPrices, timeline: Timeline, times: Instants) -> Values:
    """Each product's latest price at its own row of `times`."""
    windows = zip(stamps(timeline.start[:, 0]), stamps(timeline.end[:, 0]), times, strict=True)
    return np.array([prices.path(start, end, stamps(row)) for start, end, row in windows])


def wait_for_first_quote(timeline: Timeline, path: Values) -> Timeline:
    """Trading begins once there is a price. A product without any keeps its opening."""
    first = np.argmax(~np.isnan(path), axis=1)[:, None]
    quoted = np.take_along_axis(timeline.decisions, first, axis=1)
    return timeline.opening_after(np.maximum(quoted, timeline.opening))


def _profile(history: History, timeline: Timeline, knots: Instants) -> Values:
    """The mean at the same time of day over the last seven days before the opening."""
    nearest = np.maximum(np.ceil((knots - timeline.opening) / DAY), 1)
    earlier = knots - DAY * (nearest + np.arange(_PROFILE_DAYS)[:, None, None])
    clock_change = np.nan_to_num(history.clock_offset.at(knots) - history.clock_offset.at(earlier))
    earlier = np.minimum(earlier + clock_change, timeline.opening)
    prices = history.price.through_ends(earlier)
    days = np.sum(~np.isnan(prices), axis=0)
    enough = (days >= _FEWEST_PROFILE_DAYS) & (earlier[-1] > history.price.known_since)
    return np.where(enough, np.nansum(prices, axis=0) / np.maximum(days, 1), np.nan)


def _along(path: Values, timeline: Timeline, times: Instants) -> Values:
    """A path given at the decisions, at other times. It is level before the opening."""
    rows = zip(timeline.from_opening(times), timeline.decisions, path, strict=True)
    return np.array([np.interp(*row) for row in rows])


def _peak_of_day(history: History, timeline: Timeline) -> Values:
    """The largest absolute day-ahead price of the delivery day: one auction publishes them all."""
    longest = DAY + HOUR
    first = local_midnights(timeline.start[:, 0], history.timezone)
    end = local_midnights(first + longest, history.timezone)
    times = first[:, None] + np.arange(0, longest, history.step)
    return np.fmax.reduce(np.abs(history.price.at(times)) * (times < end[:, None]), axis=1)


def product_prices(
    history: History, plan: Plan, timeline: Timeline, quoted: Values | None
) -> Prices:
    """`quoted` is the path from the user's own prices, if those are the source."""
    knots = timeline.from_opening(timeline.knots(timeline.market.gate_closure))
    decisions = timeline.from_opening(timeline.decisions)
    proxy = history.price.through_ends if plan.is_causal else history.price.through_starts
    path = proxy(decisions) if plan.source == "proxy" else None
    if quoted is not None:
        path = _along(quoted, timeline, decisions)

    if not plan.is_causal:
        lagged = [knots - KNOT_MINUTES * (lag + 1) for lag in range(_AVERAGED_KNOTS)]
        before = [proxy(t) if quoted is None else _along(quoted, timeline, t) for t in lagged]
        lack = "day_ahead_price is missing just before trading or at its end"
        return Prices(np.mean(before, axis=0), path, lack)
    if plan.source == "proxy":
        lack = "the price forecast needs seven earlier days of day_ahead_price"
        return Prices(_profile(history, timeline, knots), path, lack)
    if plan.price_forecast is None:
        level = history.price.mean(timeline.start, timeline.end)
    else:
        level = quotes(plan.price_forecast, timeline, timeline.opening)
    lack = "no price forecast was issued before the first decision"
    # A level forecast's own peak is the price itself, and would make going short pay at once.
    penalty = np.fmax(_peak_of_day(history, timeline), np.abs(level[:, 0]))
    return Prices(np.broadcast_to(level, knots.shape), path, lack, penalty)
