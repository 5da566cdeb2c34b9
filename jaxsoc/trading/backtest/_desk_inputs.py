"""From the market table to what a desk saw of each product, and what it could have filled."""

from typing import NamedTuple

import numpy as np
from jaxtyping import Float, Int

from jaxsoc.history import HOUR, History, Plan, Products, latest_forecast
from jaxsoc.model import DeskProblem
from jaxsoc.trading.backtest._delivery import (
    Delivery,
    Number,
    auction_limits,
    delivery_of,
    first_reasons,
    missing,
    opened,
    seeds,
    table_faults,
)


class DeskInputs(NamedTuple):
    """All that differs between products, for one of them or for a batch.

    Attributes:
        start_time: of the first decision, in hours from time 0.
        forecast: the latest at each decision, as a share of capacity.
        published: the day-ahead forecast, likewise.
        seen: the price at each decision, then the closing price; None if it is to be simulated.
        filled: the price at which each decision's order fills; None likewise.
        last_known: the price on which the plant decides to curtail; None for the closing price.
        most: the MWh that can fill in each step.
        sold_ahead: the MWh of the forecast that are worth selling at the auction.
        position: the MWh that every strategy but `day_ahead` starts from.
    """

    delivery: Delivery
    start_time: Number
    forecast: Float[np.ndarray, "*products steps"]
    published: Number
    seen: Float[np.ndarray, "*products steps+1"] | None
    filled: Float[np.ndarray, "*products steps"] | None
    last_known: Number | None
    most: Float[np.ndarray, "*products steps"]
    seed: Int[np.ndarray, "*products 2"]
    sold_ahead: Number
    position: Number


def gather_desk(
    history: History, plan: Plan, problem: DeskProblem, products: Products
) -> tuple[DeskInputs, np.ndarray]:
    """The inputs of some products, and why each cannot be traded: "" if it can."""
    market, source = problem.market, plan.source
    capacity = float(np.asarray(problem.production.capacity))
    timeline = opened(history, plan, products, market)
    delivery, quotes = delivery_of(history, timeline, capacity), source.quotes(history, timeline)
    installed, times = delivery.installed[:, None], timeline.from_opening(timeline.decisions)
    published = history.forecast.mean(timeline.start, timeline.end) / installed
    latest = latest_forecast(
        history, timeline, times, installed, problem.production, plan.forecasts
    )
    faults = table_faults(history, products, timeline, delivery, published)
    faults[source.no_path] = missing(quotes.seen)

    _, full = auction_limits(market, 0.0, capacity * market.delivery_hours)
    is_worth_it = ~np.asarray(market.curtails_at(delivery.day_ahead_price))
    sold_ahead = np.minimum(delivery.forecast, full) * is_worth_it
    # A product whose first price comes at the gate is settled, without a trade.
    is_open = timeline.decisions >= quotes.timeline.opening
    first = np.minimum(quotes.timeline.opening, timeline.decisions[:, -1:])
    inputs = DeskInputs(
        delivery=delivery,
        start_time=(first - timeline.zero)[:, 0] / HOUR,
        forecast=latest,
        published=published[:, 0],
        seen=quotes.seen,
        filled=quotes.filled,
        last_known=quotes.last_known,
        most=np.where(is_open, plan.volume_share * quotes.volume, 0.0),
        seed=seeds(plan, products),
        sold_ahead=sold_ahead,
        position=sold_ahead * (plan.position != "flat"),
    )
    return inputs, first_reasons(faults)
