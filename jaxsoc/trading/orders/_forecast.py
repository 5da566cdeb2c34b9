"""The latest forecast for live use, made just as a backtest makes it."""

import datetime
from collections.abc import Mapping

import numpy as np
import pandas as pd

from jaxsoc.data import Forecasts, Options
from jaxsoc.data.books import read_now
from jaxsoc.errors import InputError, warn
from jaxsoc.history import (
    DAY,
    History,
    Known,
    Plan,
    Products,
    Timeline,
    Vintages,
    in_fitted_order,
    known_at,
    list_products,
    meter_columns,
    stamps,
    vendor_notes,
    vintage_columns,
    with_day_ahead,
)
from jaxsoc.model import AnyConfig, AnyProblem, DeskConfig, DeskProduction, as_config


def _open_products(plan: Plan, config: DeskConfig, now: float) -> Products:
    """List the products whose trading has opened and whose gate has not closed."""
    market = config.market
    span = np.array([now - DAY, now + 2 * DAY + market.lead_minutes])
    products = list_products(plan, market, *plan.days(span).tolist())
    return products.take((products.opening <= now) & (now < products.anchor - market.lead_minutes))


def _installed(history: History, times: np.ndarray) -> np.ndarray:
    """Return the last capacity that was known at each time."""
    known = history.capacity.of(pd.Series(history.capacity.values).ffill().to_numpy())
    if np.isnan(installed := known.at(times)).any():
        raise InputError("capacity_mw is missing or zero up to --now: give --installed MW")
    return installed


def _warn_of_lacks(
    known: Known, shares: np.ndarray, production: DeskProduction, vendors: Mapping[str, Forecasts]
) -> None:
    """Say what the forecasts had to do without."""
    total, inputs = len(shares), known.inputs[..., 0]
    if lacking := np.isnan(shares).sum():
        warn(f"no forecast is out for {lacking:,} of {total:,} products, which are left empty", 3)
    is_unmetered = np.isnan(inputs[meter_columns(len(inputs))]).all(axis=0) & ~np.isnan(shares)
    if is_unmetered.any():
        warn(
            "the meter's readings are missing or overdue, or no forecast covers their hours, so "
            "the forecasts count them less",
            3,
        )
    if production.forecast_weights is not None:
        blended = known.weighted(np.asarray(production.forecast_weights, float))[0][:, 0]
        if lacking := (np.isnan(blended) & ~np.isnan(shares)).sum():
            warn(f"no fitted weights suit {lacking:,} of {total:,} products, left as issued", 3)
    vintages = inputs[vintage_columns(len(inputs))]
    given = in_fitted_order(production, vendors)
    for name, source, issued in zip(production.vendors or (), given, vintages, strict=False):
        if source is not None and (lacking := np.isnan(issued).sum()):
            warn(f"{name} has no usable vintage for {lacking:,} of {total:,} products", 3)


def forecast(
    market: pd.DataFrame,
    config: AnyConfig | AnyProblem,
    now: datetime.datetime | str | None = None,
    *,
    forecasts: Vintages | None = None,
    timezone: str | None = None,
) -> pd.DataFrame:
    """Give the latest forecast of each open product, as a backtest would make it.

    The result has `delivery_start` and `delivery_end` in UTC, and `forecast_mw` for the config's
    capacity. That is what a book for `orders` takes. Only what was known at `now` counts. A product
    for which no forecast is out yet has NaN, with a warning.

    Args:
        market: The market table, with the day-ahead forecast and the meter's readings so far.
        config: The desk's config, as `calibration.fit_market` has fitted it.
        now: The time of the forecast; by default the clock's.
        forecasts: The vintages that the config was fitted on, from `read_forecasts`. For several
            vendors give a list of them, or a mapping by name.
        timezone: The zone of a `now` that has no offset; by default the venue's.
    """
    if not isinstance(config := as_config(config), DeskConfig):
        raise InputError('a forecast needs the desk\'s model: give a config with model = "desk"')
    venue, production = config.venue, config.production
    options = Options(timezone=str(timezone or venue.timezone))
    moment = read_now(datetime.datetime.now(datetime.UTC) if now is None else now, options)
    plan = Plan(delivery="all", forecasts=forecasts, venue=venue)
    history, products = History(market, venue=venue), _open_products(plan, config, moment)
    for note in vendor_notes(production, plan.vendors):
        warn(note, stacklevel=2)

    megawatts, ends = np.zeros(0), products.start + config.market.delivery_minutes
    if len(ends):
        history = with_day_ahead(history.extended(ends[-1]), plan.vendors)
        timeline, times = Timeline.of(products, config.market), np.full((len(ends), 1), moment)
        installed = _installed(
            history, np.clip(timeline.opening, min(history.times[0], moment), moment)
        )
        known = known_at(history, timeline, times, installed, production, plan.vendors)
        shares = known.forecast(production)[:, 0]
        _warn_of_lacks(known, shares, production, plan.vendors)
        capacity = installed[:, 0] if production.capacity is None else float(production.capacity)
        megawatts = shares * capacity
    edges = {"delivery_start": stamps(products.start), "delivery_end": stamps(ends)}
    return pd.DataFrame(edges | {"forecast_mw": megawatts})
