"""Fitting a model to a market table: once with checks, or again and again as a backtest goes."""

import warnings
from collections.abc import Callable, Mapping
from dataclasses import replace
from functools import partial
from typing import Any

import pandas as pd

from calibration._fit import Frozen
from calibration._held_out import Checked, check, split
from calibration._market_fit import MarketFit
from calibration._market_options import (
    PriceChoice,
    check_options,
    desk_plan,
    frozen_values,
    is_desk,
    paper_plan,
    period_of,
)
from calibration._predictions import diagnose_price, diagnose_production
from calibration._reversion import reversion
from calibration._sample_fits import PriceSampler, fit_samples, noted
from calibration.desk import DeskFit, fit_desk, refit_desk
from jaxsoc.data import Day, Forecasts, IntradayPrices
from jaxsoc.errors import InputError
from jaxsoc.history import (
    EVERY_DAY,
    History,
    Period,
    Plan,
    Wanted,
    wind_sample,
    without_false_zeros,
)
from jaxsoc.model import AnyConfig, Config, DeskConfig

MOST_PRODUCTS = 1000

_AUCTION = (
    "The auction closes before the wind's error is known, so day-ahead prices say nothing about "
    "the intraday rho. --freeze rho keeps the config's value."
)


def _sound_prices(history: History, plan: Plan, period: Period) -> tuple[History, list[str]]:
    """Without the false zeros of the day-ahead price, if the price is fitted."""
    kinds = [] if plan.prices == "simulated" else ["day_ahead_price"]
    is_needed = plan.prices == "proxy" or (plan.is_causal and plan.price_forecast is None)
    return without_false_zeros(history, kinds, period, kinds * is_needed)


def fit_market(
    market: pd.DataFrame,
    config: AnyConfig | None = None,
    *,
    model: str | None = None,
    prices: PriceChoice = "auto",
    forecasts: Forecasts | None = None,
    price_forecast: IntradayPrices | None = None,
    protocol: str = "causal",
    start: Day | None = None,
    end: Day | None = None,
    held_out: float = 0.2,
    frozen: Frozen | Mapping[str, Any] = (),
    step_minutes: int | None = None,
    most_products: int = MOST_PRODUCTS,
    seed: int = 0,
    progress: bool = False,
) -> MarketFit | DeskFit:
    """Fit either model to a market table, and check the fit on its last days.

    The result is a `DeskFit` for the desk's model and a `MarketFit` for the paper's. Its `config`
    is ready for a backtest.

    Args:
        market: the market table, as `read_market` gives it.
        config: chooses the model, and gives the timeline and all that is not fitted.
        model: "desk" or "paper", if there is no config. By default the paper's.
        prices: your own, from `read_intraday_prices`, or None to fit production alone. "auto" is
            "index" for the desk, if the table has an `intraday_index`, and for the paper's model
            "proxy": the day-ahead prices strung together.
        forecasts: successive wind forecasts from `read_forecasts`, for the desk's model.
        price_forecast: your forecasts of each product's price, in place of its day-ahead price, for
            the paper's model.
        protocol: "causal" or "paper". The paper's price is fitted round the forecast that a
            backtest with this protocol uses.
        start: the first day, Central European time.
        end: the last day, included. Nothing later affects the fit.
        held_out: the share of the days, the last ones, that check a fit on the others. The paper's
            result is that fit. The desk's is fitted on all the days.
        frozen: values to hold, by name; or names, which hold the config's value.
        step_minutes: the time step at which the paper's model reads production and your own prices.
            By default the finest of each.
        most_products: with more products than this, the price is fitted on a fixed random choice.
        seed: the seed of the simulations.
        progress: whether to draw a bar on standard error.
    """
    desk = is_desk(config, model)
    check_options(held_out, step_minutes, most_products, seed)
    period = period_of(start, end)
    history = History(market).until(period[1])
    choices = {"protocol": protocol, "price_forecast": price_forecast, "forecasts": forecasts}
    if desk:
        values = frozen_values(frozen, config or DeskConfig())
        plan = desk_plan(history, prices, step_minutes, **choices)
        options = {"most_products": most_products, "seed": seed, "progress": progress}
        return fit_desk(history, plan, config, period, values, held_out, **options)  # type: ignore[arg-type]

    config = config if isinstance(config, Config) else Config()
    values, plan = frozen_values(frozen, config, prices is not None), paper_plan(prices, **choices)
    history, zeros = _sound_prices(history, plan, period)
    source = PriceSampler(history, plan, Wanted(config, period, most_products))
    wind, later_wind = split(wind_sample(history, period, step_minutes), held_out)
    sample = source.sample(step_minutes if isinstance(prices, IntradayPrices) else None)
    sample, later = (None, None) if sample is None else split(sample, held_out)

    fits = fit_samples(wind, sample, source, config, values, seed, progress)
    fits = replace(fits, price=fits.price and noted(fits.price, *zeros))
    checkers: dict[str, Callable[[], Checked]] = {
        "production": partial(check, diagnose_production, fits.production, wind, later_wind, seed)
    }
    if fits.price and sample:
        checkers["price"] = partial(check, diagnose_price, fits.price, sample, later, seed)
        kappa = float(fits.price.params.kappa)
        fits = replace(fits, reversion=reversion(history, plan, config, period, kappa))
    if fits.correlation and plan.prices == "proxy":
        fits = replace(fits, correlation=noted(fits.correlation, _AUCTION))
    return replace(fits, _checkers=checkers)


def refit(
    market: pd.DataFrame,
    config: AnyConfig,
    *,
    prices: PriceChoice = "auto",
    forecasts: Forecasts | None = None,
    price_forecast: IntradayPrices | None = None,
    protocol: str = "causal",
    seed: int = 0,
) -> AnyConfig:
    """Fit a config's parameters on a whole market table, and return the new config.

    `backtest(..., refit=calibration.refit)` calls it again and again on the days before those it
    trades, with that backtest's prices, forecasts and protocol. The keywords are those of
    `fit_market`.

    Nothing later than the table is used: of your own prices, only products that were delivered
    within it count. A desk's key that cannot be fitted keeps its value, and a fit of the paper's
    model that does not converge raises `InputError`.
    """
    desk, history = is_desk(config), History(market)
    check_options(seed=seed)
    choices = {"protocol": protocol, "price_forecast": price_forecast, "forecasts": forecasts}
    if desk:
        plan = desk_plan(history, prices, **choices)  # type: ignore[arg-type]
        return refit_desk(history, plan, config, most_products=MOST_PRODUCTS, seed=seed)  # type: ignore[arg-type]

    config = config if isinstance(config, Config) else Config()
    plan, wind = paper_plan(prices, **choices), wind_sample(history)
    history, zeros = _sound_prices(history, plan, EVERY_DAY)
    source = PriceSampler(history, plan, Wanted(config, EVERY_DAY, MOST_PRODUCTS))
    fits = fit_samples(wind, source.sample(), source, config, {}, seed, progress=False)
    for name, fit in (("production", fits.production), ("the price", fits.price)):
        if fit is not None and not fit.converged:
            raise InputError(f"the fit of {name} did not converge")
    for note in (*wind.notes, *zeros, *fits.notes):
        warnings.warn(note, stacklevel=2)
    return fits.config
