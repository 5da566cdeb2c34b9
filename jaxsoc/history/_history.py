"""The market table as series that say what was known at any instant."""

import datetime
from collections.abc import Callable
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from jaxsoc.data import (
    ACTUAL_DELAY,
    COLUMNS,
    EURO,
    FORECAST_HOUR,
    IMBALANCE_PRICES,
    MIDNIGHT,
    PRICES,
    SIGNAL,
    currency_of,
    interval_columns,
    signal_columns,
    timing_of,
    warn_of_lost_record,
)
from jaxsoc.errors import InputError
from jaxsoc.history._clock import (
    DAY,
    HOUR,
    MOMENT,
    Instants,
    day_starts,
    instants,
    local_days,
    market_days,
    market_time,
    stamps,
)
from jaxsoc.history._doubts import FalseZeros, Screen, false_zeros, sound_shares
from jaxsoc.history._series import Flags, Rows, Series, Values
from jaxsoc.model import GERMANY, Venue, clock_text

FROM_VENDORS = "forecast_from_vendors"
"""The attribute of a table whose day-ahead forecast is the mean of the vendors' vintages."""
_LEAP = 5  # A capacity that is this factor from the last two days' median is replaced by it.
_LONGEST_EXTENSION = 366 * DAY
_REMEDIES = {
    "forecast": "add a file with the day-ahead wind forecast",
    "actual": "add a file with the actual generation",
    "capacity": "add a file with the installed capacity, or give --installed MW",
    "day_ahead_price": "add a file with the day-ahead prices",
    "intraday_forecast": "add a file with the intraday wind forecast",
    "intraday_index": "add a file with an intraday index, such as ID-AEP",
}


def part_column(kind: str, number: int) -> str:
    """Name the column of a pool's table that holds the `kind` of output of one group of farms."""
    return f"part_{number}_{COLUMNS[kind]}"


def regular(market: pd.DataFrame) -> pd.DataFrame:
    """The table in UTC and in order, with a row for every step."""
    if not isinstance(market, pd.DataFrame):
        raise InputError(f"the market must be a DataFrame, not {type(market).__name__}")
    index = market.index
    if not isinstance(index, pd.DatetimeIndex) or index.tz is None or index.hasnans:
        raise InputError("the market table needs an index of times with a zone: use read_market")
    if len(index) < 2:
        raise InputError("too few observations: the market table has fewer than two rows")
    if index.has_duplicates:
        raise InputError(f"the market table has two rows for {index[index.duplicated()][0]}")
    market = market.sort_index().tz_convert("UTC")
    if warn_of_lost_record(market):
        market.attrs["timing"] = {}  # The tables that are made from this copy need not warn again.
    gaps = market.index[1:] - market.index[:-1]
    if gaps.nunique() == 1:
        return market
    if (gaps % gaps.min() != pd.Timedelta(0)).any() or gaps.median() != gaps.min():
        raise InputError("the rows of the market table are unevenly spaced: use read_market")
    return market.asfreq(gaps.min())


def _on_day(venue: Venue, days_later: int, clock: Values | float) -> Callable[[Instants], Instants]:
    return lambda ends: market_time(ends - MOMENT, venue, clock, days_later)


def _span(values: Values, text: Callable[[float], str]) -> str:
    return " to ".join(dict.fromkeys([text(values.min()), text(values.max())]))


class History:
    """The series of a market table, with the time at which each value became known.

    A series that the table lacks is all NaN.

    `intraday_clock` is when the intraday forecast comes out, in minutes after the market's
    midnight on the day of delivery.
    """

    def __init__(
        self, market: pd.DataFrame, intraday_clock: float = DAY, venue: Venue = GERMANY
    ) -> None:
        self.table, self.venue, self._intraday_clock = regular(market), venue, intraday_clock
        self.times = instants(self.table.index)
        self.step = self.times[1] - self.times[0]
        self.is_generated = bool(self.table.attrs.get("generated"))
        self.forecast_is_from_vendors = bool(self.table.attrs.get(FROM_VENDORS))
        self.currency = currency_of(self.table)
        timing, unstated = timing_of(self.table), np.zeros(len(self.times))
        hour = timing.get(FORECAST_HOUR, unstated)
        stated = np.where(hour == MIDNIGHT, 0.0, HOUR * hour)
        self._forecast_clock = np.where(hour > 0, stated, venue.minutes("auction_closes"))
        self._delay = timing.get(ACTUAL_DELAY, unstated)
        publications = {
            "forecast": _on_day(venue, -1, self._forecast_clock),
            "actual": lambda ends: ends + self._delay,
            "capacity": lambda _: self.times,
            "day_ahead_price": _on_day(venue, -1, venue.minutes("auction_published")),
            "intraday_forecast": _on_day(venue, 0, intraday_clock),
            **dict.fromkeys(IMBALANCE_PRICES, lambda ends: ends + DAY * venue.imbalance_delay_days),
            "intraday_index": lambda ends: ends,
        }
        self.series = {}
        self._zeros: dict[str, FalseZeros] = {}
        for kind, publication in publications.items():
            minutes, offset = (timing.get(name, 0) for name in interval_columns(kind))
            values = self._values(COLUMNS[kind])
            self.series[kind] = Series(self.times, self.step, values, minutes, offset, publication)
        self.forecast, self.actual, _, self.price, self.intraday_forecast, *_ = self.series.values()

    def _values(self, name: str) -> Values:
        try:
            return self.table[name].to_numpy(float) if name in self.table else self.times * np.nan
        except (TypeError, ValueError):
            raise InputError(
                f"the market table's {name} holds values that are no numbers"
            ) from None

    def with_table(self, table: pd.DataFrame) -> "History":
        """Return the history of another table, in the same venue."""
        return History(table, self._intraday_clock, self.venue)

    def extended(self, end: float) -> "History":
        """Add empty rows up to `end`, since a live table may stop at the last meter reading."""
        if end - self.times[-1] > _LONGEST_EXTENSION:
            last, wanted = self.days(np.array([self.times[-1], end - MOMENT]))
            raise InputError(f"the market data end on {last}, long before {wanted}")
        later = stamps(np.arange(self.times[-1] + self.step, end, self.step))
        return self.with_table(self.table.reindex(self.table.index.append(later)))

    def days(self, times: Instants) -> np.ndarray:
        """Return the venue's day of delivery that holds each instant."""
        return market_days(times, self.venue)

    def check_currency(self) -> None:
        """Refuse a table whose prices are in another currency than the venue's."""
        has_prices = any(not np.isnan(self.series[kind].values).all() for kind in PRICES)
        if has_prices and self.currency != self.venue.currency:
            remedy = f'set currency = "{self.currency}" under [venue], or name their venue there'
            if self.currency == EURO:  # Prices that state no currency are taken for euros too.
                remedy += f". If they are in {self.venue.currency}, give --currency "
                remedy += self.venue.currency
            raise InputError(
                f"the config is in {self.venue.currency} and the market table's prices are in "
                f"{self.currency}, and nothing is converted: {remedy}"
            )

    def require(self, *kinds: str, otherwise: str = "") -> None:
        for kind in kinds:
            if np.isnan(self.series[kind].values).all():
                remedy = _REMEDIES[kind] + otherwise
                raise InputError(f"the market data have no values of {COLUMNS[kind]}: {remedy}")
            if kind == "intraday_index" and np.isnan(self.intraday_index.values).all():
                raise InputError(f"intraday_index holds only zeros: {_REMEDIES[kind]}{otherwise}")

    def _two_days_of(self, values: Values) -> Any:
        return pd.Series(values).rolling(int(2 * DAY / self.step) + 1, min_periods=1)

    @cached_property
    def capacity(self) -> Series:
        """NaN unless it is positive. A leap from the last two days' median is a logger's fault."""
        given = self.series["capacity"]
        values = np.where(given.values > 0, given.values, np.nan)
        usual = self._two_days_of(values).median().to_numpy()
        return given.of(np.where(np.abs(np.log(values / usual)) > np.log(_LEAP), usual, values))

    def false_zeros(self, kind: str) -> FalseZeros:
        """Later rows help to tell them, so no decision may depend on them."""
        if kind not in self._zeros:
            self._zeros[kind] = false_zeros(self.table, kind, self.capacity.values)
        return self._zeros[kind]

    def named_zeros(self, kind: str, rows: Flags, fate: str) -> list[str]:
        clauses = self.false_zeros(kind).clauses(kind, self.table.index, rows)
        return [f"{COLUMNS[kind]} {clause}. {fate}" for clause in clauses]

    @cached_property
    def imbalance_prices(self) -> tuple[Series, Series]:
        """What a shortfall cost and a surplus earned. Unless they differ, the single price counts.

        They count as written, since real ones can be exactly 0.
        """
        single = self.series["imbalance_price"]
        sides = np.array([self.series[f"imbalance_price_{s}"].values for s in ("short", "long")])
        is_single = np.isnan(sides) | (sides[0] == sides[1]) & ~np.isnan(single.values)
        short, long = map(single.of, np.where(is_single, single.values, sides))
        return short, long

    @cached_property
    def intraday_index(self) -> Series:
        """No decision sees the index, so its false zeros can count as missing."""
        series = self.series["intraday_index"]
        return series.of(np.where(self.false_zeros("intraday_index").rows, np.nan, series.values))

    @cached_property
    def signals(self) -> dict[str, Series]:
        """The user's own columns `signal_NAME`, by NAME. They are known when the auction closes."""
        columns = signal_columns(self.table)
        return {n.removeprefix(SIGNAL): self.actual.of(self._values(n)) for n in columns}

    def parts(self, kind: str, count: int) -> list[Series] | None:
        """Return the forecast or output of so many groups of farms, if this is a pool's table."""
        names = [part_column(kind, number) for number in range(count)]
        if count < 2 or not all(name in self.table for name in names):
            return None
        return [self.actual.of(self._values(name)) for name in names]

    @cached_property
    def index_is_day_ahead(self) -> bool:
        """Whether the intraday index only repeats the day-ahead price."""
        gaps = self.intraday_index.values - self.price.values
        return bool(np.any(gaps == 0) and not np.any(np.abs(gaps) > 0))

    @cached_property
    def _negative_runs(self) -> tuple[Rows, Rows]:
        """For each row, the first row of the next run of negative prices, and the row after it.

        A row with a negative price gives its own run. A delivery may span several rows, and so its
        first negative one says which run it is in.
        """
        is_negative, rows = self.price.values < 0, np.arange(len(self.times))
        first = np.maximum.accumulate(np.where(is_negative, 0, rows + 1))
        after = np.minimum.accumulate(np.where(is_negative, len(rows), rows)[::-1])[::-1]
        upcoming = np.minimum.accumulate(np.where(is_negative, rows, rows[-1])[::-1])[::-1]
        return first[upcoming], after[upcoming]

    def negative_hours(self, starts: Instants, ends: Instants, now: Instants) -> Values:
        """Return the length of the run of negative day-ahead prices that holds each delivery.

        A run goes on across midnight, and counts in real hours when the clocks change. Only prices
        that were published by `now` count, and a missing price ends a run.
        """
        first, after = self._negative_runs
        row = np.clip((starts - self.times[0]) // self.step, 0, len(self.times) - 1).astype(int)
        published = np.searchsorted(self.price.known.values, now, side="right")
        length = np.maximum(np.minimum(after[row], published) - first[row], 0) * self.step / HOUR
        return np.where(self.price.mean(starts, ends) < 0, length, 0.0)

    def screen(self, kind: str, capacity: Values | None = None) -> Screen:
        capacity = self.capacity.values if capacity is None else capacity
        return Screen(COLUMNS[kind], self.series[kind], capacity, self.false_zeros(kind))

    @cached_property
    def meter(self) -> Screen:
        """The verdict on `actual`, against the largest capacity that an open product may hold."""
        recent = self._two_days_of(self.capacity.values).max()
        return self.screen("actual", recent.to_numpy())

    @cached_property
    def believed(self) -> Flags:
        """Whether a decision takes the meter's word, for each of its intervals."""
        return ~np.logical_or.reduceat(self.meter.ignored, self.actual.first_rows)

    @cached_property
    def errors(self) -> tuple[Rows, Values]:
        """The meter's believed intervals that have a sound forecast, and its error in MW."""
        shares = sound_shares(self.forecast.values / self.capacity.values)
        forecast = self.forecast.of(np.where(np.isnan(shares), np.nan, self.forecast.values))
        errors = self.actual.means - forecast.mean(*self.actual.intervals)
        readings = np.flatnonzero(self.believed & ~np.isnan(errors))
        return readings, errors[readings]

    def period(self, timezone: str, offset: float = 0) -> tuple[datetime.date, datetime.date]:
        """The first and the last local day with a forecast and an actual. See `local_days`."""
        both = self.times[~np.isnan(self.forecast.values + self.actual.values)]
        if not len(both):
            raise InputError("forecast_mw and actual_mw have no time in common")
        first, last = local_days(both[[0, -1]], timezone, offset).tolist()
        return first, last

    def until(self, day: np.datetime64) -> "History":
        """The same without the rows after a day of the market, unless that leaves none."""
        count = np.count_nonzero(self.days(self.times) <= day)
        return self.with_table(self.table.iloc[:count]) if 1 < count < len(self.times) else self

    def past(self, now: float, days: int, price_days: int = 0) -> pd.DataFrame:
        """The table's last whole `days` before `now`, with NaN for what was not yet known then.

        `price_days` more days before them hold the day-ahead price alone.
        """
        lags = (days + price_days, days, 0)
        bounds = [day_starts(np.array([now]), self.venue, -lag)[0] for lag in lags]
        lead, first, end = np.searchsorted(self.times + self.step, bounds, side="right")
        past = self.table.iloc[lead:end].copy()
        for kind, series in self.series.items():
            unknown = series.known.values[lead:end] > now
            unknown[: first - lead] |= kind != "day_ahead_price"
            if COLUMNS[kind] in past and unknown.any():
                past[COLUMNS[kind]] = past[COLUMNS[kind]].mask(unknown)
        return past

    @property
    def publication_text(self) -> str:
        delay = _span(self._delay, "{:g}".format)
        return (
            f"the day-ahead price from {self.venue.auction_published} and the wind forecast from "
            f"{_span(self._forecast_clock, clock_text)} on the day before, {self.venue.timezone} "
            "time, "
            f"and a meter reading {'as' if delay == '0' else f'{delay} minutes after'} its "
            "interval ends"
        )

    @property
    def forecast_follows_auction(self) -> bool:
        return bool((self._forecast_clock > self.venue.minutes("auction_closes")).any())
