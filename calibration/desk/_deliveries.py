"""Past products and what each delivered, as the fits of the wind and the premiums take them."""

import dataclasses
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from jaxtyping import Bool, Float, Int, Shaped

from calibration._series import FEWEST_STEPS
from jaxsoc.data import Forecasts
from jaxsoc.errors import InputError
from jaxsoc.history import (
    HOUR,
    IMPOSSIBLE,
    History,
    Known,
    Period,
    Plan,
    Products,
    Timeline,
    is_within,
    known_at,
    last_vintage,
    list_products,
    meter_columns,
    metered_errors,
    sound_shares,
)
from jaxsoc.model import DeskMarket, DeskProduction

ByHorizon = Float[np.ndarray, "products horizons"]

_ROUND_HOURS = np.array([0.25, 0.5, 1, 1.5, 2, 3, 4, 6, 8, 12, 18, 24, 32])
_MOST_IMPOSSIBLE = 0.05
_BATCH = 4096


def spread_out(hours: Float[np.ndarray, " many"]) -> Float[np.ndarray, " few"]:
    """The least, the greatest and those nearest to some round hours, in rising order."""
    nearest = np.abs(hours[:, None] - _ROUND_HOURS).argmin(axis=0)
    return np.unique([hours.min(), hours.max(), *hours[nearest]])


class Deliveries(NamedTuple):
    """Products that have a forecast and were metered beyond doubt, in the order of delivery.

    Attributes:
        installed: MW.
        outcome: the mean output, as a share of that.
    """

    history: History
    plan: Plan
    market: DeskMarket
    products: Products
    days: Shaped[np.ndarray, " products"]
    installed: Float[np.ndarray, "products 1"]
    outcome: Float[np.ndarray, "products 1"]

    @classmethod
    def of(cls, history: History, plan: Plan, market: DeskMarket, period: Period) -> "Deliveries":
        history.require("actual", "capacity")
        metered = np.isfinite(history.actual.values + history.capacity.values)
        if not len(days := history.days(history.times[metered])):
            raise InputError("actual_mw and capacity_mw have no time in common")
        if not (wanted := is_within(days, period)).any():
            raise InputError(
                f"no day is within --start and --end: the data cover {days[0]} to {days[-1]}"
            )
        if (
            share := np.mean(history.meter.kinds[metered][wanted] == IMPOSSIBLE)
        ) > _MOST_IMPOSSIBLE:
            raise InputError(
                f"production lies far outside 0 to capacity_mw in {share:.0%} of the rows: check "
                "the capacity and the units"
            )
        every = dataclasses.replace(plan, delivery="all")
        products = list_products(every, market, *days[wanted][[0, -1]].tolist())
        starts = products.start[:, None]
        sound = np.where(history.meter.kinds > 0, np.nan, history.actual.values)
        installed = history.capacity.at(starts)
        outcome = history.actual.of(sound).mean(starts, starts + market.delivery_minutes)
        outcome = (outcome / installed).clip(0, 1)
        found = cls(history, plan, market, products, history.days(starts[:, 0]), installed, outcome)
        found = found.take(np.isfinite(outcome[:, 0]))
        if len(found.days) < FEWEST_STEPS:
            raise InputError(
                f"too few observations: {len(found.days)} products have a sound reading of "
                f"actual_mw, and at least {FEWEST_STEPS} are needed"
            )
        window = found.timeline.start, found.timeline.end
        is_forecast = ~np.isnan(history.forecast.mean(*window))[:, 0]
        is_forecast |= found.has_vintage(market.horizons[-1:]).any(axis=(0, 2))
        # Where too few are left, the fit itself can say better what is lacking.
        return found.take(is_forecast) if is_forecast.sum() >= FEWEST_STEPS else found

    def take(self, rows: slice | Bool[np.ndarray, " products"]) -> "Deliveries":
        columns = (column[rows] for column in (self.days, self.installed, self.outcome))
        return Deliveries(self.history, self.plan, self.market, self.products.take(rows), *columns)

    @property
    def timeline(self) -> Timeline:
        return Timeline.of(self.products, self.market)

    def timelines(self) -> Iterator[Timeline]:
        """Yield the timeline in batches, whose prices at every decision fit in memory."""
        for first in range(0, len(self.days), _BATCH):
            yield self.take(np.s_[first : first + _BATCH]).timeline

    @property
    def horizons(self) -> Float[np.ndarray, " horizons"]:
        """The hours before delivery at which the wind is fitted, from the gate to the opening."""
        return spread_out(self.market.horizons)

    @property
    def day_numbers(self) -> Int[np.ndarray, " products"]:
        """Counted from 0, over the days that have a product."""
        return np.unique(self.days, return_inverse=True)[1]

    def daily(self, values: Float[np.ndarray, "products n"]) -> Float[np.ndarray, "days n"]:
        """The sums of each day, without the NaNs."""
        firsts = np.unique(self.days, return_index=True)[1]
        return np.add.reduceat(np.nan_to_num(values), firsts, axis=0)

    def times(self, hours: Float[np.ndarray, " horizons"]) -> ByHorizon:
        """The instants so many hours before each delivery, to the millisecond."""
        return self.products.anchor[:, None] - np.round(60_000 * HOUR * hours) / 60_000

    def readings(
        self, hours: Float[np.ndarray, " horizons"]
    ) -> tuple[ByHorizon, Float[np.ndarray, "2 products horizons"], Bool[np.ndarray, "..."]]:
        """`metered_errors` at those times, and whether either reading later proved doubtful."""
        timeline, actual = self.timeline, self.history.actual
        lags, errors = metered_errors(self.history, timeline, self.times(hours), self.installed)
        doubted = np.logical_or.reduceat(self.history.meter.kinds > 0, actual.first_rows)
        doubted[1:] = doubted[1:] | doubted[:-1]
        last = actual.interval_at(timeline.start - HOUR * lags - self.history.step / 2)
        return lags, errors, doubted[last] & np.isfinite(lags)

    def known(
        self,
        production: DeskProduction,
        hours: Float[np.ndarray, " horizons"],
        weighed: list[Forecasts | None] | None = None,
    ) -> Known:
        """Return all that was known so many hours before each delivery. See `known_at`."""
        when = self.timeline, self.times(hours), self.installed
        return known_at(self.history, *when, production, self.plan.vendors, weighed)

    def forecasts(
        self, production: DeskProduction, hours: Float[np.ndarray, " horizons"]
    ) -> ByHorizon:
        """The latest forecast, as a backtest has it. NaN if it rests on a reading in doubt."""
        known = self.known(production, hours)
        shares, is_metered = known.unweighted, ~self.has_vintage(hours).any(axis=0)
        if production.forecast_weights is not None:
            blend, used = known.weighted(np.asarray(production.forecast_weights))
            # A fitted vendor's vintage is only left unweighted in a product that is not traded.
            is_weighted = ~np.isnan(blend) | bool(production.vendor_count)
            shares = np.where(is_weighted, blend, shares)
            is_metered = np.where(
                is_weighted, used[meter_columns(len(used))].any(axis=0), is_metered
            )
        return np.where(self.readings(hours)[2] & is_metered, np.nan, shares)

    @property
    def day_ahead(self) -> Float[np.ndarray, "products 1"]:
        """The day-ahead forecast as it was issued, as a share of capacity; NaN if unsound."""
        timeline = self.timeline
        return sound_shares(
            self.history.forecast.mean(timeline.start, timeline.end) / self.installed
        )

    def vintages(
        self, hours: Float[np.ndarray, " horizons"]
    ) -> Float[np.ndarray, "vendors products horizons"]:
        """Return each vendor's last vintage, as it was issued."""
        when = self.timeline, self.times(hours), self.installed
        issued = [last_vintage(vintages, *when) for vintages in self.plan.vendors.values()]
        return np.reshape(issued, (len(issued), *when[1].shape))

    def has_vintage(
        self, hours: Float[np.ndarray, " horizons"]
    ) -> Bool[np.ndarray, "vendors products horizons"]:
        return ~np.isnan(self.vintages(hours))
