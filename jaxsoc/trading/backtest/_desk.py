"""The desk's model in a backtest: its choices, its solver, and the recording of its tape."""

import dataclasses
import functools
from collections.abc import Collection
from typing import Any

import jax
import numpy as np

from jaxsoc.data import IntradayPrices
from jaxsoc.errors import InputError
from jaxsoc.history import (
    HOUR,
    History,
    Plan,
    Products,
    Timeline,
    known_at,
    last_vintage,
    learn_views,
    shared_market,
    vendor_notes,
    vendor_prefix,
)
from jaxsoc.model import BaseMarket, DeskConfig
from jaxsoc.model.desk import joined
from jaxsoc.solvers import Grid, choose_method, solve_for_policy
from jaxsoc.solvers.desk import node_counts
from jaxsoc.trading._bidding import running_share
from jaxsoc.trading._foresight import foresight
from jaxsoc.trading._rivals import desk_rivals
from jaxsoc.trading.backtest._actual import (
    NO_TRADES,
    as_traded,
    book,
    doubts_of_trades,
)
from jaxsoc.trading.backtest._auction import bidding, only_bids, with_bids
from jaxsoc.trading.backtest._desk_tape import DeskTape, FarmShares
from jaxsoc.trading.backtest._tape import (
    Delivery,
    Solver,
    Tape,
    auction_limits,
    delivery_of,
    first_reasons,
    missing,
    opened,
    table_faults,
)

_BATCH = 256  # Its products need no solve, only look-ups.


def _check_length(prices: IntradayPrices, market: BaseMarket, subject: str) -> None:
    products = prices.products
    lengths = (products["delivery_end"] - products["delivery_start"]).dt.total_seconds() / 60
    if not (lengths == market.delivery_minutes).any():
        raise InputError(
            f"{subject} no product of {market.delivery_minutes:g} minutes: set "
            f"market.delivery_minutes = {lengths.mode()[0]:g} in the config"
        )


def _of_vintages(history: History, plan: Plan, market: BaseMarket, products: Products) -> list[str]:
    timeline, notes = Timeline.of(products, market), []
    last = timeline.gate_closure - 60 * market.durations[-1]
    for name, vintages in plan.vendors.items():
        whose = vendor_prefix(name, plan.vendors)
        issued = last_vintage(vintages, timeline, last, history.capacity.at(last))
        if (lacking := np.isnan(issued).sum()) == len(issued):
            raise InputError(
                f"{whose}no forecast vintage is for these products and issued before their last "
                "decision: check the days, the time zone and the unit of --forecasts"
            )
        if lacking:
            rest = "what else is known" if whose else "the day-ahead forecast and the meter"
            notes.append(
                f"{whose}{lacking:,} of {len(issued):,} products have no usable vintage by their "
                f"last decision, and follow {rest}."
            )
    return notes


def cover(
    history: History, plan: Plan, config: DeskConfig, products: Products
) -> tuple[Plan, list[str]]:
    """Check that the files cover the products. Return the completed plan, and caveats."""
    history.check_currency()
    if isinstance(plan.prices, IntradayPrices):
        _check_length(plan.prices, config.market, "the intraday prices have")
    notes = _of_vintages(history, plan, config.market, products)
    notes += vendor_notes(config.production, plan.vendors)
    if plan.price_forecast is not None:
        _check_length(plan.price_forecast, config.market, "the price forecast has")
    if plan.own_trades is not None:
        notes += doubts_of_trades(
            plan.own_trades, history, products, config.market.delivery_minutes
        )
    if plan.position == "bid" and config.market.max_view is not None:
        plan = dataclasses.replace(plan, views=learn_views(history, plan, config.market))
    if plan.capacity or config.production.capacity:
        return plan, notes
    installed = history.capacity.at(np.append(products.opening, products.start))
    if not len(installed := installed[~np.isnan(installed)]):
        raise InputError("capacity_mw is missing or zero on these days: give --installed MW")
    if np.ptp(installed) > 0:
        notes.append(
            "capacity_mw changes, and one policy serves one capacity: all output is scaled to the "
            f"first day's {installed[0]:,g} MW."
        )
    return dataclasses.replace(plan, capacity=float(installed[0])), notes


def rules(plan: Plan, config: DeskConfig) -> DeskConfig:
    """Return the config for the plan's portfolio, on the timeline that its products share."""
    shared = dataclasses.replace(
        config, market=shared_market(plan, config.market), fitted_until=None
    )
    problem = shared.problem(plan.capacity)
    farms = joined(problem.farms, problem.market)
    return shared.replace(capacity=problem.production.capacity, farms=farms)


def solver(plan: Plan, config: DeskConfig, method: str, grid: str | Grid) -> Solver:
    """One policy serves every product, and is solved when it is first needed."""
    problem = config.problem()
    optimal = functools.partial(solve_for_policy, problem, grid)
    method = choose_method(problem, method, grid)
    settings: dict[str, Any] = {"method": method, "grid": node_counts(problem, grid)._asdict()}
    if isinstance(plan.prices, IntradayPrices):
        settings["volume_share"] = plan.volume_share
    opening = bidding if plan.position == "bid" else None
    return Solver(problem, settings, _BATCH * jax.device_count(), optimal, opening)


def rivals(plan: Plan, own: Collection[str]) -> dict[str, Any]:
    bidder = {"bid_only": only_bids} if plan.position == "bid" else {}
    actual = {} if plan.own_trades is None else {"actual": as_traded}
    return {**desk_rivals(own), **bidder, **actual, "foresight": foresight}


def _negative_hours(history: History, config: DeskConfig, timeline: Timeline) -> np.ndarray | None:
    """Return each product's run as its own auction leaves it, at each decision and at delivery."""
    if not any(farm.can_lapse for farm in config.farms):
        return None
    auction = history.price.known_until(timeline.end)
    times = np.hstack([auction, timeline.from_opening(timeline.decisions), timeline.start])
    return history.negative_hours(timeline.start, timeline.end, times)


def _farm_shares(history: History, config: DeskConfig, timeline: Timeline) -> FarmShares | None:
    """Return the farms' own shares, if the table has them. Without wind they are the usual ones."""
    forecasts, outputs = (history.parts(kind, len(config.farms)) for kind in ("forecast", "actual"))
    if forecasts is None or outputs is None:
        return None
    window, sizes = (timeline.start, timeline.end), [farm.capacity for farm in config.farms]

    def shares(megawatts: list[np.ndarray]) -> np.ndarray:
        each = np.maximum(np.stack(megawatts, axis=-1)[:, 0], 0)
        each = np.where(each.sum(axis=-1, keepdims=True) > 0, each, sizes)
        return each / each.sum(axis=-1, keepdims=True)

    return FarmShares(
        shares([series.mean(*window) for series in forecasts]),
        shares([series.within(*window)[1] for series in outputs]),
    )


def _sold_ahead(
    config: DeskConfig, delivery: Delivery, runs: np.ndarray | None, shares: FarmShares | None
) -> np.ndarray:
    """Return the MWh of the forecast that are worth selling at the auction's price."""
    problem, market, prices = config.problem(), config.market, delivery.day_ahead_price
    hours = np.zeros_like(prices) if runs is None else runs[:, 0]
    farms = None if shares is None else shares.forecast
    sold = delivery.forecast * running_share(problem, prices, hours, farms)
    if market.lot is not None:
        lot = float(market.lot) * market.delivery_hours
        sold = lot * np.round(sold / lot)
    full = float(problem.production.capacity) * market.delivery_hours
    return np.minimum(sold, auction_limits(market, 0.0, full)[1])


def tape(
    history: History, plan: Plan, config: DeskConfig, products: Products
) -> tuple[DeskTape, np.ndarray]:
    """Return the tape of some products, and why each cannot be traded, or "" if it can."""
    market, source = config.market, plan.source
    capacity = float(np.asarray(config.production.capacity))
    timeline = opened(history, plan, products, market)
    delivery, quotes = delivery_of(history, timeline, capacity), source.quotes(history, timeline)
    installed, times = delivery.installed[:, None], timeline.from_opening(timeline.decisions)
    published = history.forecast.mean(timeline.start, timeline.end) / installed
    known = known_at(history, timeline, times, installed, config.production, plan.vendors)
    faults = table_faults(history, products, timeline, delivery, published)
    faults[source.no_path] = missing(quotes.seen)

    runs, booked = _negative_hours(history, config, timeline), None
    shares = _farm_shares(history, config, timeline)
    sold_ahead = _sold_ahead(config, delivery, runs, shares)
    if plan.own_trades is not None:
        booked = book(plan.own_trades, history, timeline)
        days = plan.own_trades.days(history.venue)
        faults[NO_TRADES] = ~np.isin(history.days(products.start), days)
    # A product whose first price comes at the gate is settled, without a trade.
    is_open = timeline.decisions >= quotes.timeline.opening
    first = np.minimum(quotes.timeline.opening, timeline.decisions[:, -1:])
    expected = None
    if plan.price_forecast is not None:
        window = timeline.start[:, 0], timeline.end[:, 0]
        expected = plan.price_forecast.latest(*window, timeline.decisions)
    recorded = DeskTape(
        config=config,
        start_time=(first - timeline.zero)[:, 0] / HOUR,
        position=sold_ahead * (plan.position != "flat"),
        auction_position=sold_ahead,
        delivery=delivery,
        forecast=known.forecast(config.production),
        published=published[:, 0],
        seen=quotes.seen,
        filled=quotes.filled,
        last_known=quotes.last_known,
        fillable=np.where(is_open, plan.volume_share * quotes.volume, 0.0),
        price_forecast=expected,
        negative_hours=None if runs is None else runs[:, 1:],
        farm_shares=shares,
        booked=booked,
        **Tape._labels(history, plan, timeline),
    )
    if plan.position == "bid":
        recorded = with_bids(recorded, history, plan, config, timeline)
    return recorded, first_reasons(faults)
