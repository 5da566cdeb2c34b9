"""Fitting the paper's model to a market table: production, the price, and ρ between them."""

import math
import warnings
from dataclasses import replace
from typing import Any

import numpy as np

from calibration._fit import Fit
from calibration._fitter import FitRequest, Fitter
from calibration._jumps import JUMP_NAMES, are_small
from calibration._reversion import reversion
from calibration.paper._correlation import fit_correlation
from calibration.paper._price import PRICE_NAMES, fit_price
from calibration.paper._production import PRODUCTION_NAMES, fit_production
from calibration.paper._result import MarketFit, SplitSample, noted
from jaxsoc.data import IntradayPrices
from jaxsoc.errors import InputError, warn
from jaxsoc.history import Sample, Wanted, wind_sample, without_false_zeros
from jaxsoc.model import FITTED, Config, Price

_AUCTION = (
    "The auction closes before the wind's error is known, so day-ahead prices say nothing about "
    "the intraday rho. --freeze rho keeps the config's value."
)
_STAMPED_EARLY = (
    "Prices move with the wind of the step that begins at their time, so rho takes their times as "
    "the starts of bins. A backtest takes a price as known at its time: stamp bins at their end."
)
_SMALL_JUMPS = (
    "The data ask for jumps that are smaller than a step's ordinary move. Bins with few trades "
    "and changing volatility do this, so those moves are fitted as part of sigma."
)
_FOR_THE_DESK = "is for the desk's model: give --model desk or a desk file"


def _sound_prices(request: FitRequest) -> tuple[FitRequest, list[str]]:
    """Take the false zeros out of the day-ahead price, if the price is fitted, and name them."""
    plan = request.plan
    kinds = [] if plan.prices == "simulated" else ["day_ahead_price"]
    is_needed = plan.prices == "proxy" or (plan.is_causal and plan.price_forecast is None)
    needed = kinds if is_needed else []
    history, zeros = without_false_zeros(request.history, kinds, request.period, needed)
    return request._replace(history=history), zeros


def _price_sample(request: FitRequest, minutes: float | None, **changes: Any) -> Sample | None:
    """Return the prices to fit at a step of so many `minutes`. `changes` are fields of `Wanted`."""
    wanted = Wanted(request.config, request.period, request.most_products)._replace(**changes)
    return request.plan.source.sample(request.history, wanted, minutes)


def _split(request: FitRequest, sample: Sample) -> SplitSample:
    days = sample.observed_days
    if (held := request.held_out_days(len(days))) < 1:
        return SplitSample(sample, None, request.seed)
    earlier, later = (days[0], days[-held - 1]), (days[-held], days[-1])
    return SplitSample(sample.within(earlier), sample.within(later), request.seed)


def _price(request: FitRequest, sample: Sample) -> Fit[Price]:
    """Fit the price, and fit it again without jumps if they are too small to tell from σ."""
    step = sample.minutes / 60
    frozen = {name: x for name, x in request.frozen.items() if name in PRICE_NAMES}
    options = {"seed": request.seed, "progress": request.progress, **sample.scales}
    fit = fit_price(sample.values[0], step, frozen=frozen, **options)
    # An exponential's mean square is twice its squared mean, so this compares the mean jump.
    factor = math.sqrt(2) * np.mean(sample.scales.get("sigma_factors", 1))
    if are_small(fit.params, step, factor) and not frozen.keys() & set(JUMP_NAMES):
        fit = fit_price(sample.values[0], step, frozen=frozen | {"jump_intensity": 0}, **options)
        fit = noted(fit, _SMALL_JUMPS)
    return noted(fit, *sample.notes)


def _correlation(request: FitRequest, fits: MarketFit, wind: Sample, fitted: Sample) -> Fit[Price]:
    """Fit ρ to means of both series over the same intervals, as short as the coarser one allows."""
    seed = request.seed
    minutes = math.lcm(round(60 * wind.minutes), round(60 * fitted.minutes)) / 60

    def resampled(**changes: bool) -> Sample:
        with warnings.catch_warnings(action="ignore"):  # The first sample has given them.
            sample = _price_sample(request, minutes, **changes) or fitted
        return sample.within(tuple(fitted.observed_days[[0, -1]]))

    def on(prices: Sample) -> Fit[Price]:
        forecast, actual = wind.means(prices.times, minutes)
        known = {"production": fits.production.params, "price": price, **prices.scales}
        return fit_correlation(forecast, actual, prices.values[0], minutes / 60, seed=seed, **known)

    prices, price = fitted, fits.price and fits.price.params
    if minutes != fitted.minutes:
        # Averaging reshapes the price's steps, so longer ones need a fit of their own.
        prices = resampled()
        price = fit_price(prices.values[0], minutes / 60, seed=seed, **prices.scales).params
    fit = on(prices)
    if isinstance(trades := request.plan.prices, IntradayPrices) and trades.may_be_stamped_early:
        other = on(resampled(stamped_at_start=True))
        (rho, *_), (stronger, error, *_) = (each.estimates["rho"] for each in (fit, other))
        if abs(stronger) > max(1.2 * abs(rho), abs(rho) + 2 * error, 4 * error):
            fit = noted(other, _STAMPED_EARLY)
    if not fit.converged or math.isinf(fit.standard_errors["rho"]):
        raise InputError("the data do not settle it")
    return fit


def _fit_samples(request: FitRequest) -> MarketFit:
    """Fit production, the price and ρ in turn, on the days that are not held out."""
    plan, frozen = request.plan, dict(request.frozen)
    whole = wind_sample(request.history, request.period, request.step_minutes)
    samples = {"production": _split(request, whole)}
    minutes = request.step_minutes if isinstance(plan.prices, IntradayPrices) else None
    if (prices := _price_sample(request, minutes)) is not None:
        samples["price"] = _split(request, prices)

    wind = samples["production"].fitted_on
    forecast, actual = wind.values
    held = {name: x for name, x in frozen.items() if name in PRODUCTION_NAMES}
    production = fit_production(
        forecast, actual, wind.minutes / 60, frozen=held, progress=request.progress
    )
    production = noted(production, *wind.notes)
    fits = MarketFit(request.config, production, frozen=frozen, _samples=samples)
    if prices is None:
        return fits
    prices = samples["price"].fitted_on
    fits = replace(fits, price=_price(request, prices))
    if "rho" in frozen:
        return fits
    try:
        return replace(fits, correlation=_correlation(request, fits, wind, prices))
    except InputError as error:
        rho = float(request.config.price.rho)
        return replace(fits, notes=(f"rho is not fitted and stays at {rho:g}: {error}.",))


def _fit(request: FitRequest) -> MarketFit:
    request, zeros = _sound_prices(request)
    fits = _fit_samples(request)
    if fits.price:
        kappa = float(fits.price.params.kappa)
        test = reversion(request.history, request.plan, request.config, request.period, kappa)
        fits = replace(fits, price=noted(fits.price, *zeros), reversion=test)
    if fits.correlation and request.plan.prices == "proxy":
        fits = replace(fits, correlation=noted(fits.correlation, _AUCTION))
    return fits


def _refit(request: FitRequest) -> Config:
    request, zeros = _sound_prices(request)
    fits = _fit_samples(request)
    for name, fit in (("production", fits.production), ("the price", fits.price)):
        if fit is not None and not fit.converged:
            raise InputError(f"the fit of {name} did not converge")
    for note in (*fits._samples["production"].fitted_on.notes, *zeros, *fits.notes):
        warn(note, stacklevel=3)
    return fits.config


PAPER = Fitter(
    name="paper",
    config=Config,
    keys=FITTED,
    refuses={
        "frozen_without_prices": "has no effect with --skip-price",
        "forecasts": _FOR_THE_DESK,
        "index": _FOR_THE_DESK,
    },
    usual_prices=lambda _: "proxy",
    fit=_fit,
    refit=_refit,
)
