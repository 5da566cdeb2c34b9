"""Views at the auction: the expected gain on a MWh that is left unsold, learned walking forward.

A view is a ridge regression of a later price less the auction's, on the hour of the day and the
user's signals. Each day's view uses only whole days whose prices were out when its auction closed.

Older days fade, and the view is scaled by how much of the earlier ones came true. So a market
without a pattern gets almost none, and the first weeks get none at all.

The constants were chosen on British imbalance prices from August 2022 to 12 February 2024.
"""

from typing import NamedTuple

import numpy as np
import pandas as pd
from jaxtyping import Float, Int

from jaxsoc.data import IntradayPrices
from jaxsoc.history._clock import DAY, HOUR, auction_closes, day_starts, wall_clock
from jaxsoc.history._history import History
from jaxsoc.history._plan import Plan
from jaxsoc.history._products import list_products
from jaxsoc.history._series import Series, Values
from jaxsoc.history._timeline import Timeline
from jaxsoc.model import BaseMarket

_HALF_LIVES = np.array([45, 135, 365])  # Days. The view is the mean of a regression with each.
_RECORD_HALF_LIFE, _SIZE_HALF_LIFE = 90, 45
_LEVEL_RIDGE, _RIDGE = 50, 30  # Hours of data that say "no view", for the constant and the others.
_SPIKE = 2.0  # Mean absolute spreads. A larger one is cut to this, since a few would rule the fit.
_FARTHEST_SIGNAL = 4.0  # Standard deviations.
_SHORTEST_RECORD = 10  # Days.
_AT_ONCE = 4096


class Views(NamedTuple):
    """What was expected of each row of a market table when its auction closed, per MWh.

    Attributes:
        intraday: the last intraday price less the auction's.
        imbalance: the middle of the two imbalance prices less the auction's.
        half_spread: half of the short imbalance price less the long one. NaN until one is out.
    """

    intraday: Series
    imbalance: Series
    half_spread: Series


class _Days(NamedTuple):
    """The table's rows by day of delivery.

    Attributes:
        rows: those of each day.
        closes: when each day's auction closed.
        ends: when each day's last delivery ended.
    """

    rows: list[Int[np.ndarray, " rows"]]
    closes: Values
    ends: Values

    @classmethod
    def of(cls, history: History) -> "_Days":
        firsts = np.unique(history.days(history.times), return_index=True)[1]
        times, venue = history.times[firsts], history.venue
        rows = np.split(np.arange(len(history.times)), firsts[1:])
        return cls(rows, auction_closes(times, venue), day_starts(times, venue, days_later=1))

    def by_row(self, daily: Values) -> Values:
        return np.repeat(daily, list(map(len, self.rows)))


def _standardised(values: Values, days: _Days) -> Values:
    """Measure a signal against its own values up to each day. A missing one says nothing."""
    lasts, so_far = [rows[-1] for rows in days.rows], pd.Series(values).expanding()
    mean, deviation = (
        days.by_row(each.to_numpy()[lasts]) for each in (so_far.mean(), so_far.std())
    )
    scores = (values - mean) / np.where(deviation > 0, deviation, np.nan)
    return np.nan_to_num(scores).clip(-_FARTHEST_SIGNAL, _FARTHEST_SIGNAL)


def _features(history: History, days: _Days) -> Float[np.ndarray, "rows features"]:
    hours = (wall_clock(history.times, history.venue.timezone) % DAY // HOUR).astype(int)
    signals = (_standardised(signal.values, days) for signal in history.signals.values())
    return np.column_stack([np.ones(len(hours)), np.eye(24)[hours], *signals])


def _without_spikes(spreads: Values, days: _Days) -> Values:
    sizes = pd.Series(np.abs(spreads)).groupby(days.by_row(np.arange(len(days.rows)))).mean()
    limit = _SPIKE * days.by_row(sizes.ewm(halflife=_SIZE_HALF_LIFE).mean().to_numpy())
    return np.clip(spreads, -limit, limit)


class _Record:
    """How well earlier views came true, with older days fading."""

    def __init__(self) -> None:
        self._gain, self._size, self._noise, self._days = 0.0, 0.0, 0.0, 0

    def add(self, views: Values, spreads: Values) -> None:
        fade, gain = 0.5 ** (1 / _RECORD_HALF_LIFE), float(views @ spreads)
        self._gain, self._size = fade * self._gain + gain, fade * self._size + float(views @ views)
        self._noise, self._days = fade**2 * self._noise + gain**2, self._days + bool(views.any())

    @property
    def scale(self) -> float:
        """The part of a view that came true, shrunk by its standard error, from 0 to 1."""
        if self._days < _SHORTEST_RECORD or self._gain <= 0:
            return 0.0
        return float(np.clip((self._gain - self._noise / self._gain) / self._size, 0, 1))


def _learned(history: History, days: _Days, spreads: Values, delay: float) -> Values:
    """Return each row's view of `spreads`, which come out `delay` minutes after their day."""
    features, spreads = _features(history, days), _without_spikes(spreads, days)
    count, fades = features.shape[1], 0.5 ** (1 / _HALF_LIVES)
    ridge = np.diag([_LEVEL_RIDGE, *[_RIDGE] * (count - 1)]) * HOUR / history.step
    squares, products = np.zeros((len(fades), count, count)), np.zeros((len(fades), count, 1))
    raw, views, record, learned = np.zeros(len(spreads)), np.zeros(len(spreads)), _Record(), 0
    for rows, closes in zip(days.rows, days.closes, strict=True):
        while days.ends[learned] + delay <= closes:
            past = days.rows[learned][~np.isnan(spreads[days.rows[learned]])]
            squares = fades[:, None, None] * squares + features[past].T @ features[past]
            products = fades[:, None, None] * products + features[past].T @ spreads[past, None]
            record.add(raw[past], spreads[past])
            learned += 1
        raw[rows] = features[rows] @ np.linalg.solve(squares + ridge, products).mean(axis=0)[:, 0]
        views[rows] = record.scale * raw[rows]
    return views


def _usual(days: _Days, values: Values, delay: float) -> Values:
    """Return the fading mean of the `values` that were out when each row's auction closed."""
    daily = pd.Series(values).groupby(days.by_row(np.arange(len(days.rows)))).mean()
    means = np.append(np.nan, daily.ewm(halflife=_SIZE_HALF_LIFE).mean())
    return days.by_row(means[np.searchsorted(days.ends + delay, days.closes, side="right")])


def _closing_prices(history: History, plan: Plan, market: BaseMarket) -> Values:
    """Return the last intraday price of the product that holds each row; NaN without one."""
    if plan.prices == "index":  # As written, since only later rows can tell a false zero.
        return history.series["intraday_index"].values
    if not isinstance(plan.prices, IntradayPrices):
        return np.full(len(history.times), np.nan)
    every = Plan(delivery="all", venue=plan.venue)
    products = list_products(every, market, *history.days(history.times[[0, -1]]).tolist())
    closing = []
    for first in range(0, len(products.start), _AT_ONCE):
        timeline = Timeline.of(products.take(np.s_[first : first + _AT_ONCE]), market)
        closing.append(plan.source.closing(history, timeline))
    return np.hstack(closing)[np.searchsorted(products.start, history.times, side="right") - 1]


def learn_views(history: History, plan: Plan, market: BaseMarket) -> Views:
    """Learn the views of every row, each from what was known when its own auction closed."""
    days, auction = _Days.of(history), history.price.values
    short, long = (side.values for side in history.imbalance_prices)
    delay = DAY * history.venue.imbalance_delay_days
    found = (
        _learned(history, days, _closing_prices(history, plan, market) - auction, 0),
        _learned(history, days, (short + long) / 2 - auction, delay),
        _usual(days, np.maximum(short - long, 0) / 2, delay),
    )
    return Views(*map(history.price.of, found))
