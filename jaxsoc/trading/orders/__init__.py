"""Live use: the latest forecast, and what to do now in every product of a book."""

from jaxsoc.trading.orders._answer import Answer
from jaxsoc.trading.orders._desk import (
    MAX_FORECAST_AGE,
    MAX_PRICE_AGE,
    OPENS,
    Desk,
    orders,
    stream_orders,
)
from jaxsoc.trading.orders._forecast import forecast

__all__ = [
    "MAX_FORECAST_AGE",
    "MAX_PRICE_AGE",
    "OPENS",
    "Answer",
    "Desk",
    "forecast",
    "orders",
    "stream_orders",
]
