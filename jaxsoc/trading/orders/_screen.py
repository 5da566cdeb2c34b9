"""Which rows of a book may get an order, and why the others may not."""

from collections import Counter
from collections.abc import Callable, Iterable, Iterator
from typing import NamedTuple

import numpy as np
from jaxtyping import Bool, Float

from jaxsoc.data.books import Book
from jaxsoc.model import SHARE_RANGE

PRICE_LIMIT = 9_999.0
"""EUR/MWh: the European intraday market takes no order beyond this, either way."""
CLOSED = "past its gate"
_FARTHEST_POSITION = 10  # Capacities. A position beyond that is in another unit.
_FARTHEST_OUTSIDE = 0.05  # Of capacity. A position further out may well have the wrong sign.
_MUCH_OPEN = 0.1  # Of capacity: several times a good forecast's error just before delivery.
_CLOCK_SLACK = 5  # Minutes by which another machine's clock may be ahead.
_ROUNDING = 1e-6

Rows = Bool[np.ndarray, " rows"]
Reason = str | Callable[[int], str]
Check = tuple[Rows, Reason]
"""The rows that fail, and the reason, which may depend on the row."""


class Rules(NamedTuple):
    """What a book is held against. Capacity is in MW, and lengths and ages in minutes."""

    capacity: float
    delivery_minutes: float
    max_price_age: float
    max_forecast_age: float
    trade_back: bool


def text_of(reason: Reason, row: int) -> str:
    return reason if isinstance(reason, str) else reason(row)


def quotes(book: Book) -> tuple[Float[np.ndarray, " rows"], Float[np.ndarray, " rows"]]:
    """The mid price, and half the spread: NaN in a row without both `bid` and `ask`."""
    bid, ask = book["bid"] / 2, book["ask"] / 2
    return np.where(np.isnan(bid + ask), book["price"], bid + ask), ask - bid


def forecasts(book: Book, rules: Rules) -> Float[np.ndarray, " rows"]:
    """Return the MW to expect: the forecast, capped by what is available."""
    capped = np.clip(book["forecast_mw"], 0, np.fmin(book["available_mw"], rules.capacity))
    return np.where(book["available_mw"] == 0, 0.0, capped)


def _outside_limits(book: Book, rules: Rules) -> Float[np.ndarray, " rows"]:
    """Return how far each position lies below zero or above capacity, as a share of capacity."""
    return np.abs(book["position_mw"] / rules.capacity - 0.5) - 0.5


def unplaced(book: Book) -> Iterator[Check]:
    """Rows that name no product."""
    is_unplaced = np.isnan(book["delivery_start"] + book["delivery_end"])
    yield is_unplaced, lambda row: book.faults.get(row, "no delivery_start or no delivery_end")


def unsound(book: Book, rules: Rules) -> Iterator[Check]:
    """Rows whose product, position or price cannot be right."""
    yield np.isin(np.arange(len(book)), list(book.faults)), book.faults.__getitem__
    start, length = book["delivery_start"], book["delivery_end"] - book["delivery_start"]
    wanted = rules.delivery_minutes
    is_other = ~(np.abs(length - wanted) < _ROUNDING)
    yield (
        is_other,
        lambda row: f"the product lasts {length[row]:g} minutes, not the policy's {wanted:g}",
    )
    copies = Counter(start[~is_other].tolist())
    yield np.array([copies[s] > 1 for s in start.tolist()], bool), "the product is repeated"
    position = book["position_mw"]
    yield (
        np.abs(position) > _FARTHEST_POSITION * rules.capacity,
        lambda row: (
            f"the position of {position[row]:g} MW is over {_FARTHEST_POSITION} times the "
            "capacity; check its unit and its sign"
        ),
    )
    if not rules.trade_back:
        yield (
            _outside_limits(book, rules) > _FARTHEST_OUTSIDE + _ROUNDING,
            lambda row: (
                f"the position of {position[row]:g} MW is far outside the limits of 0 to "
                f"{rules.capacity:g} MW; check its sign, since a sale counts as positive. If it is "
                "right, --trade-back (trade_back=True) trades it back"
            ),
        )
    yield book["bid"] > book["ask"], "the bid is above the ask"
    for name in ("price", "bid", "ask"):
        yield np.abs(book[name]) > PRICE_LIMIT, f"the {name} is beyond {PRICE_LIMIT:,g} EUR/MWh"


def impossible_forecasts(book: Book, rules: Rules) -> Iterator[Check]:
    forecast, capacity = book["forecast_mw"], rules.capacity
    yield (
        forecast > capacity * (1 + _ROUNDING),
        lambda row: (
            f"the forecast of {forecast[row]:g} MW is above the capacity of {capacity:g} MW"
        ),
    )
    yield (
        forecast < SHARE_RANGE[0] * capacity,
        lambda row: f"the forecast of {forecast[row]:g} MW is far below zero",
    )
    available = book["available_mw"]
    yield available < 0, lambda row: f"available_mw is {available[row]:g}, which is below zero"


def _out_of_date(
    what: str, times: Float[np.ndarray, " rows"], now: float, due: np.ndarray | float, most: float
) -> Iterator[Check]:
    age = due - times
    yield (
        age > most + _ROUNDING,
        lambda row: f"the {what} is {age[row]:,.4g} minutes old; the limit is {most:g}",
    )
    yield (
        times > now + _CLOCK_SLACK,
        lambda row: f"{what}_time is {times[row] - now:,.0f} minutes ahead; check its time zone",
    )


def lacking_market(
    book: Book, rules: Rules, now: float, gates: Float[np.ndarray, " rows"]
) -> Iterator[Check]:
    """Rows without a position or a fresh price. A price stops ageing when its gate closes."""
    yield np.isnan(book["position_mw"]), "no position"
    yield np.isnan(quotes(book)[0]), "no price"
    due = np.minimum(gates, now)
    yield from _out_of_date("price", book["price_time"], now, due, rules.max_price_age)


def lacking_forecast(book: Book, rules: Rules, now: float) -> Iterator[Check]:
    """Find the rows without a fresh forecast. A plant that is wholly out needs none."""
    runs = book["available_mw"] != 0
    yield runs & np.isnan(book["forecast_mw"]), "no forecast"
    issued = np.where(runs, book["forecast_time"], np.nan)
    yield from _out_of_date("forecast", issued, now, now, rules.max_forecast_age)


def without_cap(checks: Iterable[Check], delivering: Rows) -> Iterator[Check]:
    """Closed products for which it cannot be said whether the plant should be curtailed."""
    for rows, reason in checks:

        def told(row: int, reason: Reason = reason) -> str:
            return f"{CLOSED}, and no cap can be given: {text_of(reason, row)}"

        yield rows & delivering, told


def remarks(book: Book, rules: Rules, left_open: Float[np.ndarray, " rows"]) -> Iterator[Check]:
    """Say what is worth knowing about rows that do get their order, the weightiest first.

    `left_open` is the MW that the last decision leaves open, and zero at earlier decisions.
    """
    yield (
        np.abs(left_open) > _MUCH_OPEN * rules.capacity,
        lambda row: (
            f"the last decision leaves {abs(left_open[row]):,.6g} MW open: the plant will be "
            f"{'short' if left_open[row] > 0 else 'long'} by that much"
        ),
    )
    yield _outside_limits(book, rules) > _ROUNDING, "the position is outside the limits"
    is_above = book["available_mw"] > rules.capacity * (1 + _ROUNDING)
    yield is_above, "available_mw is above the capacity; check its unit"
    for name in ("price_time", "forecast_time"):
        is_empty = np.isnan(book[name])
        yield is_empty & (not is_empty.all()), f"no {name}, so that age was not checked"
