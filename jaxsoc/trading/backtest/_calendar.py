"""The products of a backtest, and when each can be traded.

An instant is a number of minutes since 1970 in UTC, so that a day's worth is one array.
"""

import dataclasses
import datetime
import warnings
from typing import NamedTuple

import numpy as np
import pandas as pd
from jaxtyping import Float

from jaxsoc.errors import InputError
from jaxsoc.model import Market
from jaxsoc.trading.backtest._plan import PUBLICATION, Plan, clock_minutes

HOUR = 60
DAY = 24 * HOUR
KNOT_MINUTES = 15
"""The spacing of the forecasts that a product's problem gets."""

Instants = Float[np.ndarray, "..."]


def instants(times: pd.DatetimeIndex) -> Instants:
    return times.as_unit("ms").asi8 / 60_000


def stamps(times: Instants, timezone: str = "UTC") -> pd.DatetimeIndex:
    naive = pd.DatetimeIndex(np.round(np.asarray(times) * 60e6).astype("datetime64[us]"))
    return naive.tz_localize("UTC").tz_convert(timezone)


def knot_count(hours: float) -> int:
    """That of a forecast that reaches `hours` from time 0."""
    return max(int(np.ceil(hours * HOUR / KNOT_MINUTES - 1e-9)), 1) + 1


def _localised(wall: pd.DatetimeIndex, timezone: str, *, summer: bool = False) -> Instants:
    """A time that the clocks skip becomes the next that exists."""
    repeated = np.full(len(wall), summer)
    return instants(wall.tz_localize(timezone, ambiguous=repeated, nonexistent="shift_forward"))


def local_midnights(times: Instants, timezone: str) -> Instants:
    """The start of the local day that holds each time."""
    return _localised(stamps(times, timezone).tz_localize(None).normalize(), timezone, summer=True)


def _clocks(plan: Plan, market: Market) -> list[float]:
    length = market.delivery_minutes
    if plan.clocks is None:
        if DAY % length:
            raise InputError(f"market.delivery_minutes = {length:g} does not divide a day")
        return np.arange(0, DAY, length, dtype=float).tolist()
    return list(plan.clocks)


def shared_market(plan: Plan, market: Market) -> Market:
    """The rules with one horizon that holds every product's, so that all share a compilation."""
    if plan.opens is None:
        return market
    # An hour more for the night on which the clocks go back.
    longest = DAY - clock_minutes("opens", plan.opens) + max(_clocks(plan, market)) + HOUR
    if longest <= market.lead_minutes:
        raise InputError(f"market.lead_minutes closes the gate before {plan.opens}")
    return dataclasses.replace(market, trading_minutes=longest - market.lead_minutes)


class Products(NamedTuple):
    """Products in the order of delivery.

    Attributes:
        start: of delivery.
        opening: no decision comes before it.
        update: when the intraday forecast arrives, or infinity.
        exists: false for a time of day that a clock change skips.
    """

    start: Instants
    opening: Instants
    update: Instants
    exists: np.ndarray

    def take(self, rows: slice | np.ndarray) -> "Products":
        return Products(*(column[rows] for column in self))


def list_products(
    plan: Plan, market: Market, first: datetime.date, last: datetime.date
) -> Products:
    """Those of the local days from `first` to `last`. A repeated hour is delivered twice."""
    clocks, zone = _clocks(plan, market), plan.timezone
    if market.delivery_minutes <= HOUR and any(c % market.delivery_minutes for c in clocks):
        warnings.warn(
            f"no exchange lists a product of {market.delivery_minutes:g} minutes at that time of "
            "day; for a quarter-hour, set delivery_minutes to 15",
            stacklevel=2,
        )
    days = pd.date_range(first, last).repeat(len(clocks))
    wall = days + pd.to_timedelta(np.resize(clocks, len(days)), unit="min")
    early, late = (_localised(wall, zone, summer=summer) for summer in (True, False))
    exists = np.asarray(stamps(early, zone).tz_localize(None) == wall)
    rows = np.append(np.arange(len(wall)), np.flatnonzero(early != late))
    start, days = np.append(early, late[early != late]), days[rows]

    def at(clock: str, days_later: int) -> Instants:
        shift = pd.Timedelta(days=days_later, minutes=clock_minutes("", clock))
        return _localised(days + shift, zone)

    opening = start - market.lead_minutes - market.trading_minutes
    if plan.opens is not None:
        opening = np.maximum(opening, at(plan.opens, -1))
    if plan.is_causal:
        opening = np.maximum(opening, at(PUBLICATION, -1))
    update = at(plan.intraday_forecast, 0) if plan.intraday_forecast else start + np.inf
    products = Products(start, opening, update, exists[rows]).take(np.argsort(start, kind="stable"))
    return products.take(products.exists) if plan.clocks is None else products


class Timeline(NamedTuple):
    """The instants of a batch of products, a row each.

    Attributes:
        zero: the problem's time 0, which may lie before the opening.
        opening: the first decision.
    """

    market: Market
    start: Float[np.ndarray, "products 1"]
    zero: Float[np.ndarray, "products 1"]
    opening: Float[np.ndarray, "products 1"]

    @classmethod
    def of(cls, products: Products, market: Market) -> "Timeline":
        start = products.start[:, None]
        zero = start - market.lead_minutes - market.trading_minutes
        return cls(market, start, zero, zero).opening_after(products.opening[:, None])

    def opening_after(self, time: Float[np.ndarray, "products 1"]) -> "Timeline":
        """The same products, first traded at the first decision not before `time`."""
        step = self.market.decision_minutes
        return self._replace(opening=self.zero + step * np.ceil((time - self.zero) / step - 1e-9))

    @property
    def end(self) -> Float[np.ndarray, "products 1"]:
        return self.start + self.market.delivery_minutes

    @property
    def gate_closure(self) -> Float[np.ndarray, "products 1"]:
        return self.start - self.market.lead_minutes

    @property
    def decisions(self) -> Float[np.ndarray, "products steps"]:
        return self.zero + self.market.decision_minutes * np.arange(self.market.steps)

    def knots(self, hours: float) -> Float[np.ndarray, "products knots"]:
        return self.zero + KNOT_MINUTES * np.arange(knot_count(hours))

    def from_opening(self, times: Instants) -> Instants:
        """Times before the opening only pad the horizon, and must need no data of their own."""
        return np.maximum(times, self.opening)
