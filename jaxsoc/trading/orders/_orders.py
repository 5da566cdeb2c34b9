"""Orders in Python: for one book, or for a stream of them."""

import datetime
from collections.abc import Iterable, Iterator, Mapping

import pandas as pd

from jaxsoc._files import StrPath
from jaxsoc.data import BERLIN, Options
from jaxsoc.data.books import BookSource
from jaxsoc.solvers import Policy
from jaxsoc.trading.orders._desk import MAX_FORECAST_AGE, MAX_PRICE_AGE, OPENS, Desk


def orders(
    policy: Policy | StrPath,
    book: BookSource,
    now: datetime.datetime | str | None = None,
    *,
    max_price_age: float = MAX_PRICE_AGE,
    max_forecast_age: float = MAX_FORECAST_AGE,
    opens: str = OPENS,
    log: StrPath | None = None,
    trade_back: bool = False,
    timezone: str = BERLIN,
    columns: Mapping[str, str] | None = None,
    units: Mapping[str, str] | None = None,
    decimal: str | None = None,
    date_order: str | None = None,
) -> pd.DataFrame:
    """Say what to trade now in every product of a book. It places no orders.

    A book has a row for each product, with its latest forecast, position and price. The result has
    a row for each of those, with the book's index: `delivery_start`, `delivery_end`, `action`
    ("sell", "buy", "hold", "closed" or "stale"), `quantity_mw`, `limit_price`, `target_mw`,
    `output_cap_mw`, the `reason` for a row that needs attention, and `open_mw`. Its times are in
    UTC. An order covers only the next `decision_minutes`. `target_mw` is the position once it has
    filled, and `open_mw` is that less the planned delivery.

    Args:
        policy: A policy of the desk's model, or its file, which is read again when it changes.
        book: A DataFrame, a file or a list of rows, with `delivery_start`, `delivery_end`,
            `forecast_mw`, `position_mw` (sold so far), `price` or `bid` and `ask`, and optionally
            `available_mw` (a cap on the forecast), `forecast_time` and `price_time`.
        now: The time of the decision; by default the one that a JSON book states, or the clock's.
        max_price_age: Minutes. A row with an older price is stale.
        max_forecast_age: Minutes. A row with an older forecast is stale.
        opens: When the exchange opens, Central European time on the day before delivery.
        log: A file that gets a line of JSON for the call. It needs the policy as a file.
        trade_back: Trade back a position that is more than 5 % of capacity outside the limits.
            By default it gets no order, since its sign may well be wrong.

    The other keywords are those of `read_market`.
    """
    options = Options(
        timezone=str(timezone),
        columns=columns or {},
        units=units or {},
        decimal=decimal,
        date_order=date_order,
    )
    desk = Desk(policy, options, max_price_age, max_forecast_age, opens, log, trade_back)
    frame = desk.answer(book, now).frame()
    return frame.set_axis(book.index) if isinstance(book, pd.DataFrame) else frame


def stream_orders(
    policy: Policy | StrPath,
    lines: Iterable[str | bytes],
    now: datetime.datetime | str | None = None,
    *,
    max_price_age: float = MAX_PRICE_AGE,
    max_forecast_age: float = MAX_FORECAST_AGE,
    opens: str = OPENS,
    log: StrPath | None = None,
    trade_back: bool = False,
    timezone: str = BERLIN,
) -> Iterator[str]:
    """Answer a stream of books, each a line of JSON, with a line of JSON for each.

    A book lists each product's forecast, position and price. Its answer holds the `orders` or an
    `error`. `now` is for books that state no time. The other arguments are those of `orders`.
    """
    options = Options(timezone=str(timezone))
    desk = Desk(policy, options, max_price_age, max_forecast_age, opens, log, trade_back)
    return desk.stream(lines, now)
