"""The market table as arrays that can be looked up at any instant."""

import datetime
from functools import cached_property

import numpy as np
import pandas as pd
from jaxtyping import Float

from jaxsoc.errors import InputError
from jaxsoc.trading.backtest._calendar import HOUR, Instants, instants, stamps
from jaxsoc.trading.backtest._plan import Plan

_REQUIRED = {
    "forecast_mw": "add a file with the day-ahead wind forecast",
    "actual_mw": "add a file with the actual generation",
    "capacity_mw": "add a file with the installed capacity, or give --installed MW",
    "day_ahead_price": "add a file with the day-ahead prices",
}
_EVIDENCE_HOURS = 3

Values = Float[np.ndarray, "..."]


class Series:
    """One column. A lookup gives NaN where a value is missing or lies outside the table."""

    def __init__(self, times: Instants, step: float, values: Values) -> None:
        self.times, self.step = times, step
        self.values = np.where(np.isfinite(values), values, np.nan)

    def at(self, times: Instants) -> Values:
        """The value of the row that holds each time."""
        rows = np.floor((times - self.times[0]) / self.step).astype(int)
        inside = (rows >= 0) & (rows < len(self.values))
        return np.where(inside, self.values[np.where(inside, rows, 0)], np.nan)

    def mean(self, starts: Instants, ends: Instants) -> Values:
        first = starts - (starts - self.times[0]) % self.step
        count = int(np.ceil(np.max(ends - first) / self.step))
        rows = first[..., None] + self.step * np.arange(count)
        held = np.minimum(rows + self.step, ends[..., None]) - np.maximum(rows, starts[..., None])
        return np.where(held > 0, held * self.at(rows), 0).sum(axis=-1) / (ends - starts)

    @cached_property
    def intervals(self) -> tuple[Instants, Instants]:
        """The starts and ends of the intervals in which the series was published.

        The table repeats an hourly value over its quarter-hours, and reading the first of them
        at a quarter past would be reading the future. So an hour counts as coarse unless the
        series moved inside such intervals in the hours before. Only the past decides this.
        """
        hours = ((self.times // HOUR) - self.times[0] // HOUR).astype(int)
        moved = np.abs(np.diff(self.values, prepend=np.nan)) > 0
        starts = self.times
        for length in (15, 30, HOUR):
            if length > self.step and length % self.step == 0 == self.times[0] % self.step:
                moves = np.bincount(hours, moved & (self.times % length != 0))
                recent = np.convolve(moves, np.r_[0, np.ones(_EVIDENCE_HOURS)])
                starts = np.where(recent[hours] == 0, self.times - self.times % length, starts)
        starts = np.maximum(np.unique(starts), self.times[0])
        return starts, np.append(starts[1:], self.times[-1] + self.step)

    @cached_property
    def middles(self) -> Instants:
        return np.mean(self.intervals, axis=0)

    @cached_property
    def _means(self) -> Values:
        starts, ends = self.intervals
        sums = np.add.reduceat(self.values, np.searchsorted(self.times, starts))
        return sums * self.step / (ends - starts)

    @cached_property
    def _firsts(self) -> Values:
        return self.at(self.intervals[0])

    @cached_property
    def known_since(self) -> float:
        return self.times[np.argmax(~np.isnan(self.values))]

    def through_middles(self, times: Instants) -> Values:
        """Linear between interval means, each placed at its interval's middle."""
        return np.interp(times, self.middles, self._means, np.nan, np.nan)

    def through_starts(self, times: Instants) -> Values:
        """Linear between values placed at their intervals' starts: it leans on the next one."""
        return np.interp(times, self.intervals[0], self._firsts, np.nan, np.nan)

    def through_ends(self, times: Instants) -> Values:
        """The same path one interval late, which needs no interval that has not begun."""
        return np.interp(times, self.intervals[1], self._firsts, np.nan, np.nan)

    def interval_at(self, times: Instants) -> np.ndarray:
        """The number of the interval that holds each time, or of the nearest."""
        return np.maximum(np.searchsorted(self.intervals[0], times, side="right") - 1, 0)


def _regular(market: pd.DataFrame) -> pd.DataFrame:
    if not isinstance(market, pd.DataFrame):
        raise InputError(f"the market must be a DataFrame, not {type(market).__name__}")
    index = market.index
    if not isinstance(index, pd.DatetimeIndex) or index.tz is None or index.hasnans:
        raise InputError("the market table needs an index of times with a zone: use read_market")
    if len(index) < 2:
        raise InputError("the market table has fewer than two rows")
    if index.has_duplicates:
        raise InputError(f"the market table has two rows for {index[index.duplicated()][0]}")
    market = market.sort_index().tz_convert("UTC")
    gaps = market.index[1:] - market.index[:-1]
    if gaps.nunique() == 1:
        return market
    if (gaps % gaps.min() != pd.Timedelta(0)).any() or gaps.median() != gaps.min():
        raise InputError("the rows of the market table are unevenly spaced: use read_market")
    return market.asfreq(gaps.min())


class History:
    """The columns of a market table that a plan needs."""

    def __init__(self, market: pd.DataFrame, plan: Plan) -> None:
        self.table = _regular(market)
        self.times = instants(self.table.index)
        self.step = self.times[1] - self.times[0]
        self.timezone = plan.timezone
        needed = dict(_REQUIRED)
        if plan.intraday_forecast is not None:
            needed["intraday_forecast_mw"] = "add a file with the intraday wind forecast"
        for name, remedy in needed.items():
            if not self.has(name):
                raise InputError(f"the market data have no values of {name}: {remedy}")
        self.forecast, self.actual, self.capacity, self.price = map(self._series, _REQUIRED)
        self.intraday_forecast = self._series("intraday_forecast_mw")
        self.imbalance_price = self._series("imbalance_price")
        values = self.actual.values * self.imbalance_price.values
        self.imbalance_value = Series(self.times, self.step, values)

    def has(self, name: str) -> bool:
        return name in self.table and bool(self.table[name].notna().any())

    def _series(self, name: str) -> Series:
        try:
            values = self.table[name].to_numpy(float) if name in self.table else self.times * np.nan
        except (TypeError, ValueError):
            raise InputError(
                f"the market table's {name} holds values that are no numbers"
            ) from None
        return Series(self.times, self.step, values)

    @cached_property
    def clock_offset(self) -> Series:
        """Local time less UTC, in minutes."""
        wall = self.table.index.tz_convert(self.timezone).tz_localize(None)
        return Series(self.times, self.step, instants(wall) - self.times)

    @property
    def period(self) -> tuple[datetime.date, datetime.date]:
        """The first and the last local day with a forecast and an actual."""
        both = self.times[~np.isnan(self.forecast.values + self.actual.values)]
        if not len(both):
            raise InputError("forecast_mw and actual_mw have no time in common")
        first, last = stamps(both[[0, -1]], self.timezone).date
        return first, last
