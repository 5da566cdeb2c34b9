"""The products of a backtest, and when trading in each opens."""

import dataclasses
import datetime
import warnings
from typing import TypeVar

import numpy as np
import pandas as pd

from jaxsoc.errors import InputError
from jaxsoc.history._clock import (
    DAY,
    HOUR,
    MOMENT,
    from_wall_clock,
    instants,
    opening_times,
    wall_clock,
)
from jaxsoc.history._plan import Plan
from jaxsoc.history._timeline import Products
from jaxsoc.model import BaseMarket

SomeMarket = TypeVar("SomeMarket", bound=BaseMarket)


def _clocks(plan: Plan, market: BaseMarket) -> list[float]:
    """Return when deliveries start, in minutes from the midnight of their day."""
    length, offset = market.delivery_minutes, plan.day_offset
    if plan.clocks is None:
        if DAY % length:
            raise InputError(f"market.delivery_minutes = {length:g} does not divide a day")
        return np.arange(offset, offset + DAY, length, dtype=float).tolist()
    return [(clock - offset) % DAY + offset for clock in plan.clocks]


def shared_market(plan: Plan, market: SomeMarket) -> SomeMarket:
    """Give the market rules one length of trading that holds every product's.

    All products then share one compiled program.
    """
    if plan.prices == "index":  # It is traded once, in a whole step.
        return dataclasses.replace(market, trading_minutes=market.decision_minutes)
    if plan.opens is None:
        return market
    # Any year shows the ways in which the labels' zone differs from the market's.
    year = instants(pd.date_range("2024-01-01 12:00", periods=366))
    shifts = np.unique(wall_clock(year, plan.venue.timezone) - wall_clock(year, plan.timezone))
    starts = np.add.outer(shifts, _clocks(plan, market))
    days = (starts + market.delivery_minutes - MOMENT - plan.venue.day_offset) // DAY
    latest = np.max(starts - DAY * days)
    # An hour more for the night on which the clocks go back.
    longest = float(DAY - plan.opening_clock + latest + HOUR)
    if longest <= market.lead_minutes:
        raise InputError(f"market.lead_minutes closes the gate before {plan.opens}")
    return dataclasses.replace(market, trading_minutes=longest - market.lead_minutes)


def list_products(
    plan: Plan, market: BaseMarket, first: datetime.date, last: datetime.date
) -> Products:
    """List the products delivered on the local days from `first` to `last`.

    An hour that a clock change repeats is delivered twice.
    """
    clocks, zone = _clocks(plan, market), plan.timezone
    if market.delivery_minutes <= HOUR and any(c % market.delivery_minutes for c in clocks):
        warnings.warn(
            f"no exchange lists a product of {market.delivery_minutes:g} minutes at that time of "
            "day; for a quarter-hour, set delivery_minutes to 15",
            stacklevel=2,
        )
    wall = np.add.outer(instants(pd.date_range(first, last)), clocks).ravel()
    early, late = (from_wall_clock(wall, zone, summer=summer) for summer in (True, False))
    start = np.append(early, late[early != late])
    exists = wall_clock(start, zone) == np.append(wall, wall[early != late])
    products = Products.starting(start, market, plan.venue)._replace(exists=exists)
    if plan.opens is not None or plan.is_causal:
        earliest = opening_times(start + market.delivery_minutes, plan.venue, plan.opening_clock)
        products = products._replace(opening=np.maximum(products.opening, earliest))
    products = products.take(np.argsort(start, kind="stable"))
    return products.take(products.exists) if plan.clocks is None else products
