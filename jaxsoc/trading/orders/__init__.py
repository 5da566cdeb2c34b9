"""Live use: the bids, the latest forecast, and what to do now in every product of a book."""

from jaxsoc.trading._bidding import MAX_POINTS, TICK
from jaxsoc.trading.orders._answer import Answer, warn_of_rows
from jaxsoc.trading.orders._bids import bids
from jaxsoc.trading.orders._desk import (
    MAX_FORECAST_AGE,
    MAX_PRICE_AGE,
    OPENS,
    Desk,
    orders,
    standing,
    stream_orders,
)
from jaxsoc.trading.orders._forecast import forecast

__all__ = [
    "MAX_FORECAST_AGE",
    "MAX_POINTS",
    "MAX_PRICE_AGE",
    "OPENS",
    "TICK",
    "Answer",
    "Desk",
    "bids",
    "forecast",
    "orders",
    "standing",
    "stream_orders",
    "warn_of_rows",
]
