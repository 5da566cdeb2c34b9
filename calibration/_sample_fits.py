"""The three fits on samples of the history: production, the price, and ρ between them."""

import math
import warnings
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from calibration._correlation import fit_correlation
from calibration._fit import Fit, Params
from calibration._jumps import JUMP_NAMES, are_small
from calibration._market_fit import MarketFit
from calibration._price import fit_price
from calibration._production import fit_production
from jaxsoc.data import IntradayPrices
from jaxsoc.errors import InputError
from jaxsoc.history import History, Plan, Sample, Wanted
from jaxsoc.model import FITTED, Config, Price

_STAMPED_EARLY = (
    "Prices move with the wind of the step that begins at their time, so rho takes their times as "
    "the starts of bins. A backtest takes a price as known at its time: stamp bins at their end."
)

_SMALL_JUMPS = (
    "The data ask for jumps that are smaller than a step's ordinary move. Bins with few trades "
    "and changing volatility do this, so those moves are fitted as part of sigma."
)


class PriceSampler(NamedTuple):
    """The prices to fit, at any step."""

    history: History
    plan: Plan
    wanted: Wanted

    def sample(self, minutes: float | None = None, **changes: Any) -> Sample | None:
        return self.plan.source.sample(self.history, self.wanted._replace(**changes), minutes)


def noted(fit: Fit[Params], *notes: str) -> Fit[Params]:
    return replace(fit, notes=(*fit.notes, *notes))


def _price(sample: Sample, frozen: dict[str, float], seed: int, progress: bool) -> Fit[Price]:
    step, options = sample.minutes / 60, {"seed": seed, "progress": progress, **sample.scales}
    fit = fit_price(sample.values[0], step, frozen=frozen, **options)
    # An exponential's mean square is twice its squared mean, so this compares the mean jump.
    factor = math.sqrt(2) * np.mean(sample.scales.get("sigma_factors", 1))
    if are_small(fit.params, step, factor) and not frozen.keys() & set(JUMP_NAMES):
        fit = fit_price(sample.values[0], step, frozen=frozen | {"jump_intensity": 0}, **options)
        fit = noted(fit, _SMALL_JUMPS)
    return noted(fit, *sample.notes)


def _correlation(
    fits: MarketFit, wind: Sample, fitted: Sample, source: PriceSampler, seed: int
) -> Fit[Price]:
    """Both series as means over the same intervals, as short as the coarser one allows."""
    minutes = math.lcm(round(60 * wind.minutes), round(60 * fitted.minutes)) / 60

    def resampled(**changes: bool) -> Sample:
        with warnings.catch_warnings(action="ignore"):  # The first sample has given them.
            sample = source.sample(minutes, **changes) or fitted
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
    if isinstance(trades := source.plan.prices, IntradayPrices) and trades.may_be_stamped_early:
        other = on(resampled(stamped_at_start=True))
        (rho, *_), (stronger, error, *_) = (each.estimates["rho"] for each in (fit, other))
        if abs(stronger) > max(1.2 * abs(rho), abs(rho) + 2 * error, 4 * error):
            fit = noted(other, _STAMPED_EARLY)
    if not fit.converged or math.isinf(fit.standard_errors["rho"]):
        raise InputError("the data do not settle it")
    return fit


def fit_samples(
    wind: Sample,
    prices: Sample | None,
    source: PriceSampler,
    config: Config,
    frozen: dict[str, float],
    seed: int,
    progress: bool,
) -> MarketFit:
    held = {
        table: {name: frozen[name] for name in names if name in frozen and name != "rho"}
        for table, names in FITTED.items()
    }
    forecast, actual = wind.values
    production = fit_production(
        forecast, actual, wind.minutes / 60, frozen=held["production"], progress=progress
    )
    fits = MarketFit(config, noted(production, *wind.notes), frozen=frozen)
    if prices is None:
        return fits
    fits = replace(fits, price=_price(prices, held["price"], seed, progress))
    if "rho" in frozen:
        return fits
    try:
        return replace(fits, correlation=_correlation(fits, wind, prices, source, seed))
    except InputError as error:
        rho = float(config.price.rho)
        return replace(fits, notes=(f"rho is not fitted and stays at {rho:g}: {error}.",))
