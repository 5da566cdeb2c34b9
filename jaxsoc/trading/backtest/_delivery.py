"""What the market table says of a product in either model, and why it may not be traded."""

from typing import NamedTuple

import numpy as np
from jax.typing import ArrayLike
from jaxtyping import Float

from jaxsoc.history import (
    DAY,
    DROPOUT,
    FORECAST_RANGE,
    HOUR,
    IMPOSSIBLE,
    History,
    Plan,
    Products,
    Timeline,
    Values,
    auction_forecast,
    wall_clock,
)
from jaxsoc.model import BaseMarket, whole

_UNSETTLED = {IMPOSSIBLE: "a reading outside the plant's range", DROPOUT: "a dropout to zero"}

Number = Float[np.ndarray, "*products"]
Faults = dict[str, np.ndarray]
"""For each reason to skip a product, the products that it holds for. The first reason counts."""


class Periods(NamedTuple):
    """The imbalance periods of a product, which are the rows of the market table within it.

    Attributes:
        share: of the product's length.
        energy: the metered MWh.
        imbalance_price: NaN if not given.
    """

    share: Float[np.ndarray, "*products periods"]
    energy: Float[np.ndarray, "*products periods"]
    imbalance_price: Float[np.ndarray, "*products periods"]


class Delivery(NamedTuple):
    """The portfolio's share of one product, or of each of a batch.

    Attributes:
        installed: the MW behind the data when trading opens.
        capacity: the portfolio's MW.
        energy: the metered MWh.
        forecast: the MWh of the day-ahead forecast, as the auction takes it, in whole lots.
    """

    installed: Number
    capacity: Number
    energy: Number
    forecast: Number
    day_ahead_price: Number
    periods: Periods


def opened(history: History, plan: Plan, products: Products, market: BaseMarket) -> Timeline:
    """Return the products' timeline. In a causal backtest each waits for its wind forecast."""
    timeline = Timeline.of(products, market)
    if not plan.is_causal:
        return timeline
    published = history.forecast.known_until(timeline.end)
    return timeline.opening_after(np.fmax(published, timeline.opening))


def delivery_of(history: History, timeline: Timeline, capacity: ArrayLike | None) -> Delivery:
    """Return the deliveries of a portfolio of this `capacity`, or of all that is installed."""
    market, window = timeline.market, (timeline.start, timeline.end)
    installed = history.capacity.at(timeline.opening)
    chosen = installed if capacity is None else np.full_like(installed, capacity)
    scale = chosen / installed * market.delivery_minutes / HOUR
    forecast = scale * auction_forecast(history, timeline, installed)
    if market.lot is not None:
        lot = float(market.lot) * market.delivery_minutes / HOUR
        forecast = lot * np.round(forecast / lot)
    columns = (
        *(installed, chosen, scale * history.actual.mean(*window), np.maximum(forecast, 0)),
        history.price.mean(*window),
    )
    minutes, output = (values[:, 0] for values in history.actual.within(*window))
    share, prices = minutes / market.delivery_minutes, history.imbalance_price.within(*window)[1]
    periods = Periods(share, scale * share * output, prices[:, 0])
    return Delivery._make([*(column[:, 0] for column in columns), periods])


def auction_limits(market: BaseMarket, low: ArrayLike, high: ArrayLike) -> tuple[float, float]:
    """The least and the most MWh that the auction can sell within these limits, in whole lots.

    If no whole number of lots lies within them, the least is above the most.
    """
    low, high = float(np.asarray(low)), float(np.asarray(high))
    if market.lot is None:
        return low, high
    lot = float(market.lot) * market.delivery_hours
    fewest, most = 0 - float(whole(-low / lot)), float(whole(high / lot))
    return max(fewest * lot, low), min(most * lot, high)  # Three lots of 0.1 are above 0.3.


def missing(*arrays: Values | None) -> np.ndarray:
    """Say of each product whether its row of any array has a NaN."""
    gaps = [np.isnan(a).reshape(len(a), -1).any(axis=1) for a in arrays if a is not None]
    return np.any(gaps, axis=0)


def out_of_range(name: str, shares: Float[np.ndarray, "products times"]) -> Faults:
    return {
        f"{name} is far above capacity_mw": shares.max(axis=1) > FORECAST_RANGE[1],
        f"{name} is far below zero": shares.min(axis=1) < FORECAST_RANGE[0],
    }


def table_faults(
    history: History,
    products: Products,
    timeline: Timeline,
    delivery: Delivery,
    forecast: Float[np.ndarray, "products times"],
    readings: Float[np.ndarray, "products steps"] | None = None,
) -> Faults:
    """Return what the market table lacks, or has wrong, for each product.

    `forecast` and `readings` are the shares of capacity that the model takes from the table.
    """
    window = timeline.start, timeline.end
    return {
        "a clock change skips the time of day that was asked for": ~products.exists,
        "the gate closes before trading opens": (timeline.opening >= timeline.gate_closure)[:, 0],
        "capacity_mw is missing or zero when trading opens": missing(delivery.installed),
        "forecast_mw is missing": missing(forecast, delivery.forecast),
        **out_of_range("forecast_mw", forecast),
        "actual_mw is missing": missing(delivery.energy, readings),
        **{
            f"actual_mw has {fault} in the delivery": history.meter.has(kind, *window)[:, 0]
            for kind, fault in _UNSETTLED.items()
        },
        "day_ahead_price is missing for the delivery": missing(delivery.day_ahead_price),
    }


def first_reasons(faults: Faults) -> np.ndarray:
    """Return why each product cannot be traded, or "" if it can."""
    return np.select(list(np.broadcast_arrays(*faults.values())), list(faults), "").astype(object)


def signals_of(history: History, plan: Plan, timeline: Timeline) -> dict[str, Number]:
    """Return each product's local hour of delivery, and the mean of each signal over it."""
    starts, ends = timeline.start[:, 0], timeline.end[:, 0]
    hours = (wall_clock(starts, plan.timezone) % DAY // HOUR).astype(np.int32)
    return {"hour": hours} | {n: series.mean(starts, ends) for n, series in history.signals.items()}
