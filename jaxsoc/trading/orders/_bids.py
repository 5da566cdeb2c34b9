"""Tomorrow's bids: a curve for each product of a forecast, as an exchange takes it."""

import json
from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from jaxsoc._files import StrPath
from jaxsoc._scenario import as_written
from jaxsoc.data import Description, IntradayPrices, Options
from jaxsoc.data.books import Book, BookSource, as_datetimes, read_book
from jaxsoc.errors import InputError, warn
from jaxsoc.history import (
    DAY,
    History,
    Plan,
    at_the_auction,
    auction_hours,
    instants,
    learn_views,
    shared_bids,
)
from jaxsoc.model import DeskProblem
from jaxsoc.solvers import Policy
from jaxsoc.trading._bidding import MAX_POINTS, TICK, AtTheAuction, Bidder, Format
from jaxsoc.trading.orders._answer import (
    Rules,
    forecast_faults,
    forecasts_of,
    records,
    warn_of_rows,
)
from jaxsoc.trading.orders._desk import append_line, log_heading, standing

_TOO_COARSE = 0.02  # Of capacity.
_STALE_HISTORY = 14 * DAY  # A view still fades slowly, but the user has most likely forgotten it.


def _blocks(starts: np.ndarray, problem: DeskProblem) -> np.ndarray:
    """Return the start of the auction's product that each of ours lies within, or else its own."""
    return shared_bids(starts, problem.market.delivery_minutes, problem.venue)[0]


def _reasons(book: Book, rules: Rules, problem: DeskProblem) -> np.ndarray:
    """Say why each row gets no bid, or "" if it gets one."""
    reasons, starts = forecast_faults(book, rules), book["delivery_start"]
    placed, is_bad = np.flatnonzero(~np.isnan(starts)), reasons != ""
    blocks = _blocks(starts[placed], problem)
    # One curve sells the auction's whole product, and so would sell a bad row's part too.
    is_spoiled = np.isin(blocks, blocks[is_bad[placed]])
    if len(placed) < len(starts):  # A row without a time may be the part that a product lacks.
        minutes = shared_bids(starts[placed], problem.market.delivery_minutes, problem.venue)[1]
        _, block, members = np.unique(blocks, return_inverse=True, return_counts=True)
        is_spoiled |= members[block] < minutes // problem.market.delivery_minutes
    spoiled = placed[is_spoiled & ~is_bad[placed]]
    reasons[spoiled] = "it shares a product of the auction with a row that gets no bid"
    return reasons


def _views(
    problem: DeskProblem,
    market: pd.DataFrame | None,
    prices: IntradayPrices | None,
    starts: np.ndarray,
) -> np.ndarray:
    """Return the view of each product, as a backtest on this history would have had it."""
    if market is None or problem.market.max_view is None or not len(starts):
        if market is None and problem.market.max_view is not None:
            warn("max_view allows a view, but there is no --history to learn one from", 3)
        elif problem.market.max_view is None and market is not None:
            warn("--history has no effect, since the policy's max_view is 0", 3)
        return np.zeros(len(starts))
    plan = Plan(prices=prices or "index", venue=problem.venue)
    history, ends = History(market, venue=problem.venue), starts + problem.market.delivery_minutes
    history.check_currency()
    plan.check_currency(history)
    history.require("day_ahead_price")
    if prices is None:
        history.require("intraday_index", otherwise=", or give --prices")
    if prices is None:
        priced = history.times[~np.isnan(history.series["intraday_index"].values)]
    else:
        priced = instants(pd.DatetimeIndex(prices.products["delivery_start"]))
    last = min(priced.max(), history.times[~np.isnan(history.price.values)][-1])
    if starts.min() - last > _STALE_HISTORY:
        warn(f"the prices end on {history.days(np.array([last]))[0]}, so the view is old", 3)
    history = history.extended(ends.max())
    for name, signal in history.signals.items():
        if lacking := np.isnan(signal.mean(starts, ends)).sum():
            warn(f"signal_{name} is missing for {lacking:,} products, whose view does without", 3)
    views = np.nan_to_num(learn_views(history, plan, problem.market).intraday.mean(starts, ends))
    if not views.any():
        warn(
            "the history gives no view: it shows no pattern, or has too few earlier days with "
            "prices for products of this length",
            3,
        )
    return views


def _available(problem: DeskProblem, starts: np.ndarray, megawatts: np.ndarray) -> np.ndarray:
    """Return the mean MW that is available to the products that share each one's bid."""
    each = pd.Series(np.fmin(megawatts, as_written(problem.production.capacity)))
    return each.groupby(_blocks(starts, problem)).transform("mean").to_numpy()


def _known(
    problem: DeskProblem, starts: np.ndarray, shares: np.ndarray, views: np.ndarray
) -> AtTheAuction:
    """Give each product the forecasts and views of all that share its bid."""
    blocks = _blocks(starts, problem)
    member = pd.Series(blocks).groupby(blocks).cumcount().to_numpy()
    distinct, block = np.unique(blocks, return_inverse=True)
    table = np.full((2, len(distinct), member.max(initial=0) + 1), np.nan)
    table[:, block, member] = at_the_auction(problem.production, shares), views
    return AtTheAuction(table[0, block], table[1, block], auction_hours(blocks, problem.venue))


def bids(
    policy: Policy | StrPath,
    forecast: BookSource,
    *,
    history: pd.DataFrame | None = None,
    prices: IntradayPrices | None = None,
    max_points: int = MAX_POINTS,
    tick: float = TICK,
    min_price: float | None = None,
    max_price: float | None = None,
    log: StrPath | None = None,
    timezone: str | None = None,
    columns: Mapping[str, str] | None = None,
    units: Mapping[str, str] | None = None,
    decimal: str | None = None,
    date_order: str | None = None,
) -> pd.DataFrame:
    """Give each product of a forecast its curve for the day-ahead auction. It places no bids.

    The result has several rows for each product: `delivery_start` and `delivery_end` in UTC, a
    `price` and the `quantity_mw` to sell at it. The curve is linear between them, level beyond, and
    never falls. A row of the forecast that cannot be right gets no bid, with a warning, and
    `attrs["skipped"]` lists each such `row` with its `reason`. With a view, `attrs["view_range"]`
    holds the least and the most that a MWh is expected to gain by being left unsold.

    Args:
        policy: A policy of the desk's model, or its file.
        forecast: A DataFrame, a file or a list of rows, with `delivery_start`, `delivery_end` and
            `forecast_mw`, and optionally `available_mw`. It is the day-ahead forecast as it was
            issued: a fitted policy takes out its bias.
        history: A market table, from which a view is learned if `max_view` allows one.
        prices: Intraday prices for that view, in place of the table's `intraday_index`.
        max_points: The most points of one curve.
        tick: Every price is a multiple of it.
        min_price: The lowest price. By default −500 in euros, and else the venue's limit.
        max_price: The highest price. By default 4,000 in euros, and else the venue's limit.
        log: A file that gets a line of JSON for the call. It needs the policy as a file.

    The other keywords are those of `orders`.
    """
    desk_policy, digest = standing(policy, log)
    problem, form = desk_policy.problem, Format(max_points, tick, min_price, max_price)
    limits, zone = form.limits(problem), problem.venue.timezone
    options = Options(
        timezone=str(timezone or zone),
        columns=columns or {},
        units=units or {},
        decimal=decimal,
        date_order=date_order,
        describe=Description(None, usual_zone=zone),
    )
    if prices is not None and history is None:
        raise InputError("--prices needs --history, which holds the auction's prices")
    book = read_book(forecast, options, only_forecast=True)
    capacity = as_written(problem.production.capacity)
    rules = Rules(
        float(capacity), problem.market.delivery_minutes, np.inf, np.inf, False, problem.venue
    )
    reasons = _reasons(book, rules, problem)
    rows = np.flatnonzero(reasons == "")
    starts, views = book["delivery_start"][rows], np.full(len(book), np.nan)
    views[rows] = _views(problem, history, prices, starts)
    known = _known(problem, starts, forecasts_of(book, rules)[rows] / capacity, views[rows])
    most = _available(problem, starts, book["available_mw"][rows])
    curves = Bidder(desk_policy, form).curves(known, most)
    if curves.miss > max(_TOO_COARSE * capacity, problem.market.lot or 0):
        warn(f"a curve is up to {curves.miss:.3g} MW from the best one: raise --max-points", 2)

    product, point = np.nonzero(curves.points)
    table = {
        name: as_datetimes(book[name][rows[product]]) for name in ("delivery_start", "delivery_end")
    }
    table |= {"price": curves.prices[point], "quantity_mw": curves.megawatts[product, point] + 0.0}
    skipped = [{"row": row + 1, "reason": why} for row, why in enumerate(reasons) if why]
    if log is not None:
        line: dict[str, Any] = {
            **log_heading(digest),
            **form._replace(min_price=limits[0], max_price=limits[1])._asdict(),
            "forecast": records(book.filled() | {"view": views}),
        }
        append_line(log, json.dumps(line | {"bids": records(table), "skipped": skipped}))
    warn_of_rows("no bid", reasons)
    frame = pd.DataFrame(table)
    frame = frame.assign(**{name: frame[name].dt.tz_localize("UTC") for name in list(table)[:2]})
    frame.attrs |= {"skipped": skipped, "currency": problem.venue.currency, "timezone": zone}
    if views[rows].any():
        frame.attrs["view_range"] = [float(views[rows].min()), float(views[rows].max())]
    return frame
