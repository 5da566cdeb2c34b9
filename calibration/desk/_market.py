"""Fitting the desk's model to a market table: once with checks, or again as a backtest goes."""

import dataclasses
from collections.abc import Mapping
from typing import Any

import numpy as np

from calibration._chapters import span_of
from calibration._fitter import FitRequest, Fitter
from calibration._reversion import reversion
from calibration.desk._deliveries import Deliveries
from calibration.desk._keys import DESK_FITTED, KeyFit, rounded, with_values
from calibration.desk._premiums import fit_premiums
from calibration.desk._price import fit_desk_price
from calibration.desk._result import DeskFit
from calibration.desk._wind import check_wind, fit_wind, meter_notes
from jaxsoc.data import IntradayPrices
from jaxsoc.errors import InputError, warn
from jaxsoc.history import (
    History,
    Period,
    Plan,
    TradedPrices,
    market_days,
    sound_vintages,
    with_day_ahead,
    without_false_zeros,
)
from jaxsoc.model import DeskConfig, Price

_FOR_THE_PAPER = "is for the paper's model"


def _price(request: FitRequest, config: DeskConfig) -> KeyFit:
    if not (free := [name for name in DESK_FITTED["price"] if name not in request.frozen]):
        return KeyFit()
    if not isinstance(request.plan.prices, IntradayPrices):
        return KeyFit.unfitted(free, "they need intraday trades or quotes, from --prices")
    try:
        fit = fit_desk_price(request._replace(config=config))
    except InputError as error:
        return KeyFit.unfitted(free, error)
    if not fit.converged:
        return KeyFit.unfitted(free, "the search did not converge; try --freeze jump_intensity=0")
    values = {name: rounded(getattr(fit.params, name)) for name in free if name not in fit.kept}
    estimates = {n: e._replace(value=rounded(e.value)) for n, e in fit.estimates.items()}
    kept = {name: fit.kept[name] for name in free if name in fit.kept}
    return KeyFit(fit.source, values, estimates, kept, fit.notes)


def _traded(request: FitRequest) -> tuple[np.ndarray, np.ndarray]:
    """Return the starts and ends of the products that have intraday prices."""
    source, minutes = request.plan.source, request.config.market.delivery_minutes
    assert isinstance(source, TradedPrices)
    return source.products(request.history, request.period, minutes, np.inf)


def _fit_keys(request: FitRequest, deliveries: Deliveries) -> DeskFit:
    """Fit the wind, and then the price and the premiums, which rest on its forecast."""
    frozen = dict(request.frozen)
    config = with_values(request.config, frozen)
    wind = fit_wind(deliveries, config, frozen)
    wind = wind._replace(notes=(*meter_notes(deliveries, request.period), *wind.notes))
    fitted = with_values(config, wind.values)
    parts = {
        "production": wind,
        "price": _price(request, fitted),
        "market": fit_premiums(deliveries, fitted, frozen),
    }
    days, last = span_of(np.unique(deliveries.days)), deliveries.days[-1]
    if parts["price"].values:
        last = max(last, market_days(_traded(request)[0])[-1])
    return DeskFit(config, parts, frozen, days, str(last))


def _product_from_prices(request: FitRequest) -> dict[str, float]:
    """Return the length of product that the prices have, by its key, if the config's differs.

    That is only allowed without a config from the user.
    """
    if not isinstance(request.plan.prices, IntradayPrices):
        return {}
    (starts, ends), expected = _traded(request), request.config.market.delivery_minutes
    if (minutes := round(ends[0] - starts[0])) == expected:
        return {}
    if request.has_config:
        raise InputError(
            f"the intraday prices have no product of {expected:g} minutes on these days: set "
            f"market.delivery_minutes = {minutes} in the config"
        )
    return {"delivery_minutes": float(minutes)}


def _sound(request: FitRequest) -> tuple[FitRequest, dict[str, list[str]]]:
    """Give the history a day-ahead forecast, and take its false zeros out.

    The notes on what was taken out are returned by table of the config.
    """
    history, period = request.history, request.period
    if request.plan.forecasts is None:
        history.require("forecast", otherwise=", or give vintages with --forecasts")
    plan, vintages = sound_vintages(history, request.plan, period)
    history = with_day_ahead(history, plan.forecasts)
    kinds = {
        "production": ["forecast"],
        "price": ["day_ahead_price"] if isinstance(plan.prices, IntradayPrices) else [],
        "market": ["imbalance_price", "intraday_index"],
    }
    notes, needed = {}, ["forecast"] if plan.forecasts is None else []
    for table in kinds:
        history, notes[table] = without_false_zeros(history, kinds[table], period, needed)
    notes["production"] += vintages
    return request._replace(history=history, plan=plan), notes


def _fit(request: FitRequest) -> DeskFit:
    request, zeros = _sound(request)
    history, plan, config, period = request.history, request.plan, request.config, request.period
    taken = {"market": _product_from_prices(request)}
    config = config.replace(**taken["market"])
    deliveries = Deliveries.of(history, plan, config.market, period)
    if config.production.capacity is None:
        taken["production"] = {"capacity": float(deliveries.installed[-1, 0])}
        config = config.replace(**taken["production"])
    request = request._replace(config=config)
    fit = _fit_keys(request, deliveries)
    parts = {
        name: part.joined(KeyFit(notes=tuple(zeros[name]))) for name, part in fit._parts.items()
    }
    return dataclasses.replace(
        fit,
        _parts=parts,
        _taken=taken,
        _check=check_wind(request, deliveries, fit.config),
        reversion=reversion(history, plan, config, period, float(Price().kappa)),
    )


def _refit(request: FitRequest) -> DeskConfig:
    """Fit without the checks. The capacity stays the backtest's."""
    request, zeros = _sound(request)
    deliveries = Deliveries.of(request.history, request.plan, request.config.market, request.period)
    fit = _fit_keys(request, deliveries)
    notes = meter_notes(deliveries, request.period)
    notes += [note for part in zeros.values() for note in part]
    if isinstance(request.plan.prices, IntradayPrices) and "sigma" in fit.kept:
        notes.append(f"the price is not refitted: {fit.kept['sigma']}")
    for note in notes:
        warn(note, stacklevel=3)
    return fit.config


def fit_desk(
    history: History,
    plan: Plan,
    config: DeskConfig | None,
    period: Period,
    frozen: Mapping[str, Any],
    held_out: float,
    **options: Any,
) -> DeskFit:
    """Fit and check the desk's model. Released programs may call this; new ones, `fit_market`."""
    request = FitRequest(history, plan, config or DeskConfig(), period, frozen, held_out, **options)
    return _fit(request._replace(has_config=config is not None))


def refit_desk(history: History, plan: Plan, config: DeskConfig, **options: Any) -> DeskConfig:
    """Refit the desk's config. Released programs may call this; new ones, `refit`."""
    return _refit(FitRequest(history, plan, config, **options))


def _usual_prices(history: History) -> str:
    return "simulated" if np.isnan(history.intraday_index.values).all() else "index"


DESK = Fitter(
    name="desk",
    config=DeskConfig,
    keys=DESK_FITTED,
    refuses={
        "paper_protocol": f"{_FOR_THE_PAPER}: the desk's fit is always causal",
        "price_forecast": f"{_FOR_THE_PAPER}: the desk's prices have no forecast",
        "step_minutes": f"{_FOR_THE_PAPER}: the desk's fit follows the config's timeline",
        "proxy": f"{_FOR_THE_PAPER}: give intraday prices, an index or none",
    },
    usual_prices=_usual_prices,
    fit=_fit,
    refit=_refit,
)
