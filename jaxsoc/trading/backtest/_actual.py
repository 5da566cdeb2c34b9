"""The desk's real trades as the strategy `actual`."""

from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from jaxsoc.errors import InputError
from jaxsoc.history import History, OwnTrades, Products, Timeline, opening_times
from jaxsoc.model import Observation
from jaxsoc.trading.backtest._tape import Number

NO_TRADES = "the own trades have none for this day"


def as_traded(seen: Observation) -> Float[Array, ""]:
    """Stand for `actual` among a tape's strategies. The tape holds its trades."""
    return jnp.zeros_like(seen.position)


class Booked(NamedTuple):
    """The desk's real trades in each product.

    Attributes:
        positions: the MWh sold before each decision, and then in all.
        day_ahead_revenue: from trades before the intraday market opened.
        intraday_revenue: from the others, at the prices that were really paid.
        turnover: the MWh of those others.
    """

    positions: Float[np.ndarray, "*products steps+1"]
    day_ahead_revenue: Number
    intraday_revenue: Number
    turnover: Number


def book(trades: OwnTrades, history: History, timeline: Timeline) -> Booked:
    """Add up the trades of each product. A block counts in every product that it covers."""
    starts, ends, steps = timeline.start[:, 0], timeline.end[:, 0], timeline.market.steps
    trade, product, energy = trades.in_products(starts, ends)
    times, money = trades.times[trade], energy * trades.table["price"].to_numpy()[trade]
    opens = opening_times(ends, history.venue, history.venue.minutes("trading_opens"))
    is_intraday = times >= opens[product]
    step = np.floor((times - timeline.zero[product, 0]) / timeline.market.decision_minutes)
    sold = np.zeros((len(starts), steps + 1))
    np.add.at(sold, (product, np.clip(step + 1, 0, steps).astype(int) * is_intraday), energy)
    amounts = money * ~is_intraday, money * is_intraday, np.abs(energy) * is_intraday
    sums = (np.bincount(product, each, len(starts)).astype(float) for each in amounts)
    return Booked(np.cumsum(sold, axis=1), *sums)


def doubts_of_trades(
    trades: OwnTrades, history: History, products: Products, minutes: float
) -> list[str]:
    """Refuse trades that cannot be this backtest's, and return notes on those that may not be."""
    if (currency := trades.table.attrs.get("currency", history.currency)) != history.currency:
        raise InputError(
            f"the market table's prices are in {history.currency} and the own trades' in "
            f"{currency}, and they are never converted"
        )
    starts = products.start[np.isin(history.days(products.start), trades.days(history.venue))]
    trade, product, energy = trades.in_products(starts, starts + minutes)
    if not len(trade):
        raise InputError("no trade of --own-trades is for these products: check its days and zone")
    if energy.sum() < 0:
        raise InputError(
            "the own trades buy more than they sell, which no producer does: a sale counts as "
            "positive, and the day-ahead sale must be among them"
        )
    notes, counted = [], np.unique(trade)
    first, last = trades.starts[counted], trades.ends[counted]
    if idle := len(starts) - len(np.unique(product)):
        notes.append(
            f"{idle:,} of {len(starts):,} products have no own trade. There, all that Actual "
            "delivered counts as imbalance."
        )
    if parts := np.count_nonzero(
        ((last - first) % minutes != 0) | ((first - starts[0]) % minutes != 0)
    ):
        notes.append(
            f"{parts:,} own trades are for part of a product of {minutes:g} minutes. They are "
            "spread over all of it, which misstates the imbalance of its periods: shorten "
            "delivery_minutes."
        )
    return notes
