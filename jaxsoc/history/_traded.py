"""The user's own trades or quotes as a source of prices."""

import warnings
from dataclasses import dataclass
from functools import partial

import numpy as np
import pandas as pd
from jaxtyping import Bool

from jaxsoc.data import BIN_SLACK, IntradayPrices
from jaxsoc.errors import InputError
from jaxsoc.history._clock import HOUR, Instants, instants
from jaxsoc.history._history import History
from jaxsoc.history._prices import (
    STALE_HOURS,
    Prices,
    PriceSource,
    Quotes,
    Wanted,
    by_product,
    recent_mean,
)
from jaxsoc.history._sample import Period, Sample, is_within
from jaxsoc.history._series import Values
from jaxsoc.history._timeline import Timeline
from jaxsoc.model import profile_factor

_TRADED_HOURS = 33  # From 15:00 the day before to the last product of the day.
_STEPS = (5, 15, 30, 60)
_SHORTEST_MOVE = 0.1  # Of a step. Between closer trades the bid-ask bounce rules.
_UNEVEN = "Trades do not come once a step, so each move is weighed by the time that it spans."


def _step_ends(starts: Instants, lead: float, minutes: float) -> Instants:
    """Of each product's steps up to gate closure."""
    last = (starts - lead) // minutes * minutes
    return last[:, None] - np.arange(0, _TRADED_HOURS * HOUR, minutes)[::-1]


@dataclass(frozen=True, kw_only=True)
class TradedPrices(PriceSource):
    """The source of prices that reads the user's own intraday trades or quotes.

    A step's price is the volume-weighted mean of the trades up to its end, which is included.
    """

    prices: IntradayPrices

    name = "file"
    caveat = (
        "Prices are your own intraday prices. Every order is assumed to fill at the last step's "
        "price, however old, less the model's impact and spread, and to move no later price."
    )
    no_path = "the intraday prices have none for this product before gate closure"

    def known(self, history: History, timeline: Timeline) -> Prices:
        decisions = timeline.decisions
        quoted = by_product(self.prices.path, timeline.start, timeline.end, decisions)
        # Trading begins once there is a price. A product without any keeps its opening.
        first = np.take_along_axis(decisions, np.isnan(quoted).argmin(axis=1)[:, None], axis=1)
        timeline = timeline.opening_after(np.maximum(first, timeline.opening))

        def path(times: Instants) -> Values:
            return np.array(list(map(np.interp, timeline.from_opening(times), decisions, quoted)))

        return self._with_forecast(history, timeline, path(decisions), path)

    def is_stale(self, timeline: Timeline) -> Bool[np.ndarray, " products"]:
        starts, ends, gates = timeline.start[:, 0], timeline.end[:, 0], timeline.gate_closure[:, 0]
        last = self.prices.last_times(starts, ends, gates + self.prices.late_minutes)
        return gates - last >= STALE_HOURS * HOUR

    def deliveries(self, history: History) -> Instants:
        return instants(pd.DatetimeIndex(self.prices.products["delivery_start"]))

    def quotes(self, history: History, timeline: Timeline) -> Quotes:
        """An order fills at the price of the step after it, which is what the next one sees."""
        times, window = timeline.instants, (timeline.start[:, 0], timeline.end[:, 0])
        seen, _ = filled, volume = self.prices.steps(*window, times)
        if late := self.prices.late_minutes:
            # A bin that is stamped late is seen late, but its trades belong to its own step.
            filled, volume = self.prices.steps(*window, times + late)
            seen[:, -1] = filled[:, -1]
        first = np.isnan(seen).argmin(axis=1)[:, None]
        opening = np.maximum(np.take_along_axis(times, first, axis=1), timeline.opening)
        # Nothing is decided before the first price, so the day-ahead price only pads the horizon.
        padding = history.price.mean(timeline.start, timeline.end)
        seen, filled = np.where(np.arange(times.shape[1]) < first, padding, [seen, filled])
        return Quotes(timeline.opening_after(opening), seen, filled[:, 1:], volume[:, 1:])

    def products(
        self, history: History, period: Period, minutes: float, most: float, seed: int = 0
    ) -> tuple[Instants, Instants]:
        """The starts and ends of at most `most` that are delivered within the table and period.

        They are `minutes` long, or else of the commonest length.
        """
        products = self.prices.products
        starts, ends = (instants(pd.DatetimeIndex(products[name])) for name in products)
        days = history.days(starts)
        inside = (starts >= history.times[0]) & (ends <= history.times[-1] + history.step)
        lengths = pd.Series(ends - starts)[inside & is_within(days, period)]
        if lengths.empty:
            raise InputError(
                f"no product of the intraday prices ({days[0]} to {days[-1]}) is delivered within "
                "the market data and the chosen days"
            )
        # Quarter-hours are more volatile than hours, so lengths are not mixed.
        counts = lengths.value_counts()
        lengths = lengths[lengths == (minutes if minutes in counts else counts.idxmax())]
        rows = lengths.sample(min(len(lengths), most), random_state=seed).index
        return starts[np.sort(rows)], ends[np.sort(rows)]

    @property
    def _slack(self) -> float:
        """The minutes after a step's end in which the stamp of its last bin may still come."""
        return BIN_SLACK * self.prices.bin_minutes

    def _traded(self, starts: Instants, ends: Instants, times: Instants) -> Values:
        """NaN for a step without a trade."""
        return by_product(partial(self.prices.path, fill=False), starts, ends, times)

    def _finest_minutes(self, starts: Instants, ends: Instants, lead: float) -> int:
        """The shortest step at which a step with a trade is mostly followed by another."""
        some, followed = np.s_[:: max(len(starts) // 50, 1)], {}
        for minutes in _STEPS:
            times = _step_ends(starts[some], lead, minutes) + self._slack
            traded = np.isfinite(self._traded(starts[some], ends[some], times))
            followed[minutes] = (traded[:, :-1] & traded[:, 1:]).sum() / max(traded.sum(), 1)
        return min(followed, key=lambda minutes: -min(followed[minutes], 0.7))

    def _forecasts(
        self, history: History, starts: Instants, ends: Instants, times: Instants, paths: Values
    ) -> tuple[Values, str]:
        """At each step, as a backtest would have it, and what they are."""
        if not self.is_causal:
            path = partial(by_product, self.prices.path, starts, ends)
            return recent_mean(path, times), "its last hour's mean"
        if self.forecast is None:
            history.require("day_ahead_price", otherwise=", or give --skip-price")
            return history.price.mean(starts, ends)[:, None], "its day-ahead price"
        issued = ~np.isnan(by_product(self.forecast.path, starts, ends, times))
        first = np.take_along_axis(times, (issued & ~np.isnan(paths)).argmax(axis=1)[:, None], 1)
        levels = by_product(self.forecast.path, starts, ends, first)
        return np.where(issued, levels, np.nan), "your forecast of it"

    def sample(self, history: History, wanted: Wanted, minutes: float | None) -> Sample:
        lead, length = wanted.config.market.lead_minutes, wanted.config.market.delivery_minutes
        starts, ends = self.products(history, wanted.period, length, wanted.most_products)
        minutes = minutes or self._finest_minutes(starts, ends, lead)
        step_starts = _step_ends(starts, lead, minutes) - minutes
        times = (
            step_starts + minutes + self._slack - wanted.stamped_at_start * self.prices.bin_minutes
        )
        paths = self._traded(starts, ends, times)
        forecasts, level = self._forecasts(history, starts, ends, times, paths)
        fitted = np.isfinite(paths - forecasts).any(axis=1)
        if missing := np.sum(np.isfinite(paths).any(axis=1) & ~fitted):
            lack = (
                "day-ahead price" if self.forecast is None else "forecast before their last trade"
            )
            warnings.warn(f"{missing:,} products have no {lack}, and are left out", stacklevel=2)

        scales, durations = {}, by_product(self.prices.move_hours, starts, ends, times)
        spans = durations[~np.isnan(durations)] * HOUR / minutes
        if not (is_even := np.allclose(spans, 1, rtol=0.01)):
            shortest = _SHORTEST_MOVE * minutes / HOUR
            scales["durations"] = np.where(durations >= shortest, durations, np.nan)
        if (profile := wanted.config.price.sigma_profile) is not None:
            middles = (starts[:, None] - step_starts - 1.5 * minutes) / HOUR
            scales["sigma_factors"] = np.asarray(profile_factor(profile, middles))
        source = (
            f"Your intraday prices of {fitted.sum():,} of the file's {len(self.prices.products):,} "
            f"products, those of {ends[0] - starts[0]:g} minutes, up to gate closure: "
            f"volume-weighted over {minutes:g} minutes, each less {level}."
        )
        days = np.broadcast_to(history.days(starts)[:, None], times.shape)
        values, notes = (paths - forecasts)[None], () if is_even else (_UNEVEN,)
        return Sample(values, step_starts, days, minutes, source, notes, scales)
