"""Fitting the desk's model to a market table: once with checks, or again as a backtest goes."""

import dataclasses
import warnings
from collections.abc import Mapping
from typing import Any

import numpy as np

from calibration._held_out import span_of
from calibration._reversion import reversion
from calibration.desk._deliveries import Deliveries
from calibration.desk._part import DESK_FITTED, Part, rounded, with_values
from calibration.desk._premiums import fit_premiums
from calibration.desk._price import fit_desk_price
from calibration.desk._result import DeskFit
from calibration.desk._wind import fit_wind, meter_notes
from calibration.desk._wind_check import check_wind
from jaxsoc.data import IntradayPrices
from jaxsoc.errors import InputError
from jaxsoc.history import (
    EVERY_DAY,
    History,
    Period,
    Plan,
    TradedPrices,
    market_days,
    sound_vintages,
    with_day_ahead,
    without_false_zeros,
)
from jaxsoc.model import DeskConfig, DeskMarket, Price

_NO_PRICES = "they need intraday trades or quotes, from --prices"


def _price(deliveries: Deliveries, config: DeskConfig, period: Period, **options: Any) -> Part:
    history, plan = deliveries.history, deliveries.plan
    if not (free := [name for name in DESK_FITTED["price"] if name not in options["frozen"]]):
        return Part()
    if not isinstance(plan.prices, IntradayPrices):
        return Part.unfitted(free, _NO_PRICES)
    try:
        fit = fit_desk_price(history, plan, config, period, **options)
    except InputError as error:
        return Part.unfitted(free, error)
    if not fit.converged:
        return Part.unfitted(free, "the search did not converge; try --freeze jump_intensity=0")
    values = {name: rounded(getattr(fit.params, name)) for name in free if name not in fit.kept}
    estimates = {n: e._replace(value=rounded(e.value)) for n, e in fit.estimates.items()}
    kept = {name: fit.kept[name] for name in free if name in fit.kept}
    return Part(fit.source, values, estimates, kept, fit.notes)


def _fit(
    deliveries: Deliveries,
    config: DeskConfig,
    period: Period,
    frozen: Mapping[str, Any],
    **options: Any,
) -> DeskFit:
    """The price and the premiums rest on the forecast, so the wind comes first."""
    config = with_values(config, frozen)
    wind = fit_wind(deliveries, config, frozen)
    wind = wind._replace(notes=(*meter_notes(deliveries, period), *wind.notes))
    fitted = with_values(config, wind.values)
    parts = {
        "production": wind,
        "price": _price(deliveries, fitted, period, frozen=frozen, **options),
        "market": fit_premiums(deliveries, fitted, frozen),
    }
    last = deliveries.days[-1]
    if parts["price"].values:
        last = max(
            last, market_days(_traded(deliveries.history, deliveries.plan, config, period)[0])[-1]
        )
    return DeskFit(config, parts, dict(frozen), span_of(np.unique(deliveries.days)), str(last))


def _traded(
    history: History, plan: Plan, config: DeskConfig, period: Period
) -> tuple[np.ndarray, np.ndarray]:
    source = plan.source
    assert isinstance(source, TradedPrices)
    return source.products(history, period, config.market.delivery_minutes, np.inf)


def _with_product(
    history: History, plan: Plan, config: DeskConfig | None, period: Period
) -> tuple[DeskConfig, dict[str, dict[str, float]]]:
    """Without a config the prices choose the length of product. With one, they must have it."""
    base = config or DeskConfig()
    if not isinstance(plan.prices, IntradayPrices):
        return base, {}
    starts, ends = _traded(history, plan, base, period)
    if (minutes := round(ends[0] - starts[0])) == base.market.delivery_minutes:
        return base, {}
    if config is not None:
        raise InputError(
            f"the intraday prices have no product of {base.market.delivery_minutes:g} minutes on "
            f"these days: set market.delivery_minutes = {minutes} in the config"
        )
    taken = {"market": {"delivery_minutes": float(minutes)}}
    return DeskConfig(market=DeskMarket(delivery_minutes=minutes)), taken


def _sound(
    history: History, plan: Plan, period: Period
) -> tuple[History, Plan, dict[str, list[str]]]:
    """With a day-ahead forecast and without false zeros, and notes on those by part of the fit."""
    if plan.forecasts is None:
        history.require("forecast", otherwise=", or give vintages with --forecasts")
    plan, vintages = sound_vintages(history, plan, period)
    history = with_day_ahead(history, plan.forecasts)
    kinds = {
        "production": ["forecast"],
        "price": ["day_ahead_price"] * isinstance(plan.prices, IntradayPrices),
        "market": ["imbalance_price", "intraday_index"],
    }
    notes, needed = {}, ["forecast"] * (plan.forecasts is None)
    for part in kinds:
        history, notes[part] = without_false_zeros(history, kinds[part], period, needed)
    notes["production"] += vintages
    return history, plan, notes


def fit_desk(
    history: History,
    plan: Plan,
    config: DeskConfig | None,
    period: Period,
    frozen: Mapping[str, Any],
    held_out: float,
    **options: Any,
) -> DeskFit:
    """Fit and check the desk's model for `fit_market`. `options` go to the fit of the price."""
    history, plan, zeros = _sound(history, plan, period)
    config, taken = _with_product(history, plan, config, period)
    deliveries = Deliveries.of(history, plan, config.market, period)
    if config.production.capacity is None:
        taken["production"] = {"capacity": float(deliveries.installed[-1, 0])}
        production = dataclasses.replace(config.production, **taken["production"])
        config = dataclasses.replace(config, production=production)
    fit = _fit(deliveries, config, period, frozen, **options)
    return dataclasses.replace(
        fit,
        _parts={
            name: part.joined(Part(notes=tuple(zeros[name]))) for name, part in fit._parts.items()
        },
        _taken=taken,
        _check=check_wind(deliveries, with_values(config, frozen), fit.config, frozen, held_out),
        reversion=reversion(history, plan, config, period, float(Price().kappa)),
    )


def refit_desk(history: History, plan: Plan, config: DeskConfig, **options: Any) -> DeskConfig:
    """Refit the desk's config for `refit`. The capacity stays the backtest's."""
    history, plan, zeros = _sound(history, plan, EVERY_DAY)
    deliveries = Deliveries.of(history, plan, config.market, EVERY_DAY)
    fit = _fit(deliveries, config, EVERY_DAY, {}, progress=False, **options)
    notes = meter_notes(deliveries, EVERY_DAY) + [note for part in zeros.values() for note in part]
    if (why := fit.kept.get("sigma", _NO_PRICES)) != _NO_PRICES:
        notes.append(f"the price is not refitted: {why}")
    for note in notes:
        warnings.warn(note, stacklevel=3)
    return fit.config
