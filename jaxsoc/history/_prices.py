"""Where prices come from. Each source serves the backtest and the fit, so that the two agree."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import ClassVar, NamedTuple

import numpy as np
from jaxtyping import Bool, Float

from jaxsoc.data import IntradayPrices
from jaxsoc.errors import InputError
from jaxsoc.history._clock import (
    DAY,
    HOUR,
    MOMENT,
    Instants,
    day_starts,
    from_wall_clock,
    stamps,
    wall_clock,
)
from jaxsoc.history._history import History
from jaxsoc.history._sample import Period, Sample
from jaxsoc.history._series import Series, Values
from jaxsoc.history._timeline import KNOT_MINUTES, Timeline
from jaxsoc.model import Config, profile_factor

_AVERAGED_KNOTS = 4
_PROFILE_DAYS, _FEWEST_PROFILE_DAYS = 7, 4
STALE_HOURS = 2
"""A product's last price no longer stands for its price at gate closure when it is this old."""

Path = Callable[[Instants], Values]


class Prices(NamedTuple):
    """The prices of a batch of products, per MWh, and NaN where unknown.

    Attributes:
        timeline: the products' own, opening when there is a price to trade at.
        forecast: at every knot.
        path: at each decision; None if it is to be simulated.
        lack: why a product would have no forecast.
        penalty: β for a config without one; None where the forecast's own peak serves.
    """

    timeline: Timeline
    forecast: Float[np.ndarray, "products knots"]
    path: Float[np.ndarray, "products steps"] | None
    lack: str
    penalty: Float[np.ndarray, " products"] | None = None


class Quotes(NamedTuple):
    """What a desk can see and trade of a batch of products. Prices are per MWh.

    Attributes:
        timeline: the products' own, opening when there is a price to decide on.
        seen: the last price at each decision, then the closing price. None if it is simulated.
        filled: the price at which each decision's order fills. None likewise.
        volume: the MWh that others traded until the next decision; infinite where not known.
        last_known: the last price that was known before delivery, on which a plant decides whether
            to curtail. None if that is the closing price.
    """

    timeline: Timeline
    seen: Float[np.ndarray, "products steps+1"] | None
    filled: Float[np.ndarray, "products steps"] | None
    volume: Float[np.ndarray, "products steps"]
    last_known: Float[np.ndarray, " products"] | None = None


class Wanted(NamedTuple):
    """The prices that a fit asks for: from which days, and of how many products.

    Attributes:
        config: for its market rules and its `sigma_profile`.
        most_products: a random choice of this many bounds time and memory.
        stamped_at_start: whether to take the time of a bin of trades as its start.
    """

    config: Config
    period: Period
    most_products: int
    stamped_at_start: bool = False


def by_product(
    read: Callable[..., Values], starts: Instants, ends: Instants, times: Instants
) -> Values:
    """A method of `IntradayPrices` for each product, at its own row of `times`."""
    return np.array(list(map(read, stamps(starts), stamps(ends), map(stamps, times))))


def recent_mean(path: Path, times: Instants) -> Values:
    """The paper's forecast: the mean of a path's four preceding quarter-hours."""
    return np.mean([path(times - KNOT_MINUTES * (n + 1)) for n in range(_AVERAGED_KNOTS)], axis=0)


def _knots(timeline: Timeline) -> Instants:
    return timeline.from_opening(timeline.knots(timeline.market.gate_closure))


def _profile(path: Path, since: float, times: Instants, now: Instants) -> Values:
    """A path's mean at the same time of day, over the last seven days before `now`."""
    nearest = np.maximum(np.ceil((times - now) / DAY), 1)
    wall = wall_clock(times) - DAY * np.add.outer(np.arange(_PROFILE_DAYS), nearest)
    earlier = from_wall_clock(wall, summer=True)
    prices = np.where(wall_clock(earlier) == wall, path(np.minimum(earlier, now)), np.nan)
    days = np.sum(~np.isnan(prices), axis=0)
    enough = (days >= _FEWEST_PROFILE_DAYS) & (earlier[-1] > since)
    return np.where(enough, np.nansum(prices, axis=0) / np.maximum(days, 1), np.nan)


@dataclass(frozen=True)
class PriceSource:
    """A source under one protocol. `forecast` is the user's own, by product."""

    is_causal: bool
    forecast: IntradayPrices | None = None

    name: ClassVar[str]
    caveat: ClassVar[str]
    no_path: ClassVar[str] = "day_ahead_price is missing during trading"

    def known(self, history: History, timeline: Timeline) -> Prices:
        """What each product is told in the paper's model."""
        raise InputError(f"the paper's model cannot trade the {self.name}: give intraday prices")

    def quotes(self, history: History, timeline: Timeline) -> Quotes:
        """What each product is told in the desk's model, and how its orders fill."""
        raise InputError(f"the desk's model cannot trade the {self.name}: give intraday prices")

    def sample(self, history: History, wanted: Wanted, minutes: float | None) -> Sample | None:
        """Price less forecast, on steps of `minutes` or its own. None if nothing can be fitted."""
        return None

    def closing(self, history: History, timeline: Timeline) -> Float[np.ndarray, " products"]:
        """Return each product's recorded price at gate closure; NaN without one."""
        seen = self.quotes(history, timeline).seen
        assert seen is not None
        return seen[:, -1].copy()

    def is_stale(self, timeline: Timeline) -> Bool[np.ndarray, " products"]:
        """Say of each product whether its last price is `STALE_HOURS` old at gate closure."""
        return np.zeros(len(timeline.start), bool)

    def deliveries(self, history: History) -> Instants | None:
        """The starts of those that have prices, in order. None if all have."""
        return None

    @property
    def lead_days(self) -> int:
        """The days of day-ahead prices that a sample needs before its first."""
        return 0

    def _with_forecast(
        self, history: History, timeline: Timeline, path: Values | None, recent: Path
    ) -> Prices:
        """The paper's forecast from `recent` prices, or else a level known at the opening."""
        knots, window = _knots(timeline), (timeline.start, timeline.end)
        if not self.is_causal:
            lack = "day_ahead_price is missing just before trading or at its end"
            return Prices(timeline, recent_mean(recent, knots), path, lack)
        if self.forecast is None:
            level = history.price.mean(*window)
        else:
            level = by_product(self.forecast.path, *window, timeline.opening)
        # A level forecast's own peak is the price itself, and would make going short pay at once.
        # So the peak is that of the whole day, which one auction publishes.
        first, end = (day_starts(timeline.end - MOMENT, history.venue, n) for n in (0, 1))
        times = first + np.arange(0, DAY + HOUR, history.step)
        day = np.where(times < end, history.price.at(times), np.nan)
        penalty = np.fmax.reduce(np.abs(np.hstack([day, level])), axis=1)
        lack = "no price forecast was issued before the first decision"
        return Prices(timeline, np.broadcast_to(level, knots.shape), path, lack, penalty)


class SimulatedPrices(PriceSource):
    """Drawn from the model, round the forecast. They follow the config, so no fit applies."""

    name = "simulated"
    caveat = (
        "Prices are simulated from the model that the policy assumes (seed {seed}), independently "
        "of the wind. The gains show what that model implies, not what a market pays."
    )

    def known(self, history: History, timeline: Timeline) -> Prices:
        return self._with_forecast(history, timeline, None, history.price.through_starts)

    def quotes(self, history: History, timeline: Timeline) -> Quotes:
        return Quotes(timeline, None, None, np.full(timeline.decisions.shape, np.inf))


class IndexPrices(PriceSource):
    """One intraday price for each product, which is published after its gate has closed."""

    name = "index"
    no_path = "intraday_index is missing for the delivery"

    def deliveries(self, history: History) -> Instants:
        return history.times[~np.isnan(history.intraday_index.values)]

    def quotes(self, history: History, timeline: Timeline) -> Quotes:
        """A decision sees the day-ahead price, and fills at the index."""
        window, decisions = (timeline.start, timeline.end), timeline.decisions
        index = history.intraday_index.mean(*window)
        seen = np.broadcast_to(history.price.mean(*window), decisions.shape)
        return Quotes(
            timeline,
            np.hstack([seen, index]),
            np.broadcast_to(index, decisions.shape),
            np.full(decisions.shape, np.inf),
            last_known=seen[:, -1],
        )


class ProxyPrices(PriceSource):
    """The day-ahead prices of the hours that pass during trading, as the paper takes them."""

    name = "proxy"
    caveat = (
        "Prices are the paper's proxy: the day-ahead prices of different products, strung "
        "together. No one product ever traded along that path, so the gains prove no trading "
        "profit."
    )

    @property
    def lead_days(self) -> int:
        return _PROFILE_DAYS * self.is_causal

    def known(self, history: History, timeline: Timeline) -> Prices:
        price, decisions = history.price, timeline.from_opening(timeline.decisions)
        if not self.is_causal:
            path = price.through_starts(decisions)
            return self._with_forecast(history, timeline, path, price.through_starts)
        forecast = _profile(price.through_ends, price.since, _knots(timeline), timeline.opening)
        lack = "the price forecast needs seven earlier days of day_ahead_price"
        return Prices(timeline, forecast, price.through_ends(decisions), lack)

    def _deviations(self, history: History) -> tuple[Series, str]:
        if history.step > HOUR:
            raise InputError(
                "day_ahead_price must be hourly or finer to stand in for intraday prices"
            )
        # Quarter-hourly auctions add a sawtooth within the hour, which is no intraday move either.
        means = Sample.of([history.price], HOUR, "")
        hourly = Series(times := means.times[0], HOUR, means.values[0, 0])
        if len(np.unique(hourly.values[~np.isnan(hourly.values)])) < 2:
            raise InputError("day_ahead_price is constant: there is no movement to fit")
        if self.is_causal:
            profile = _profile(hourly.at, hourly.since - MOMENT, times, times)
            if np.isnan(profile).all():
                raise InputError(
                    "too few observations of the price: its forecast needs seven days of "
                    "day_ahead_price before those that are fitted"
                )
            what = (
                "Hourly day-ahead prices less their mean at that hour over the seven days before."
            )
            return hourly.of(hourly.values - profile), what
        times, path = np.arange(times[0], times[-1] + 1, KNOT_MINUTES), hourly.through_starts
        what = "Day-ahead prices, interpolated to quarter-hours, less their mean of the last hour."
        return Series(times, KNOT_MINUTES, path(times) - recent_mean(path, times)), what

    def sample(self, history: History, wanted: Wanted, minutes: float | None) -> Sample:
        history.require("day_ahead_price", otherwise=", or give --skip-price")
        deviations, what = self._deviations(history)
        source = (
            f"{what} These are auction results of different products, strung together, not a jump "
            "diffusion. The values suit a backtest on this proxy, and say little about how one "
            "product's intraday price moves: for that, give your own trades with --prices."
        )
        sample = Sample.of([deviations], minutes or deviations.step, source).within(wanted.period)
        if (profile := wanted.config.price.sigma_profile) is None:
            return sample
        # The proxy belongs to no delivery, so the profile counts by its mean variance.
        market = wanted.config.market
        hours = market.delivery_start - (market.trading_times[:-1] + market.trading_times[1:]) / 2
        factor = np.sqrt(np.mean(np.square(profile_factor(profile, hours))))
        return replace(sample, scales={"sigma_factors": np.full(sample.times.shape, factor)})
