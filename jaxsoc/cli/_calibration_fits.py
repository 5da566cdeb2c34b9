"""The three fits on samples of market data, for `calibrate` and for a walk-forward backtest."""

import dataclasses
import math
from collections.abc import Mapping
from typing import NamedTuple

from calibration import Fit, fit_correlation, fit_price, fit_production
from jaxsoc.data._calibration_paths import Sample
from jaxsoc.errors import InputError
from jaxsoc.model import Config, Price, Production

FITTED = {
    "production": ("alpha", "theta0"),
    "price": (
        "sigma",
        "kappa",
        "rho",
        "jump_intensity",
        "jump_up_probability",
        "jump_up_mean",
        "jump_down_mean",
    ),
}


class Fits(NamedTuple):
    """`rho` is the value to use. Where it is not `correlation`'s, `rho_note` may say why."""

    production: Fit[Production]
    price: Fit[Price] | None = None
    correlation: Fit[Price] | None = None
    rho: float | None = None
    rho_note: str = ""

    def tables(self) -> dict[str, dict[str, float]]:
        """The fitted and the frozen values, by table of a config file."""
        fits = {"production": self.production, "price": self.price}
        tables = {
            table: {name: float(getattr(fit.params, name)) for name in FITTED[table]}
            for table, fit in fits.items()
            if fit is not None
        }
        if self.rho is not None:
            tables["price"]["rho"] = self.rho
        return tables

    def applied_to(self, config: Config) -> Config:
        parts = {
            table: dataclasses.replace(getattr(config, table), **values)
            for table, values in self.tables().items()
        }
        return dataclasses.replace(config, **parts)


def _correlation(wind: Sample, prices: Sample, fits: Fits, seed: int) -> Fit[Price]:
    """Both series as means over the same intervals, as short as the coarser one allows."""
    minutes = math.lcm(wind.minutes, prices.minutes)
    # Averaging reshapes the price's steps, so longer ones need a fit of their own.
    price = fits.price.params if fits.price and minutes == prices.minutes else None
    prices = prices.coarser(minutes)
    forecast, actual = wind.means(prices.times, minutes)
    fit = fit_correlation(
        forecast,
        actual,
        prices.values[0],
        minutes / 60,
        production=fits.production.params,
        price=price,
        seed=seed,
    )
    if not fit.converged or math.isinf(fit.standard_errors["rho"]):
        raise InputError("the data do not settle it")
    return fit


def fit_samples(
    wind: Sample,
    prices: Sample | None,
    config: Config,
    frozen: Mapping[str, float],
    *,
    seed: int = 0,
    progress: bool = False,
) -> Fits:
    """Fit production, and with `prices` the price and ρ. `config` has the ρ to fall back on."""
    held = {
        table: {name: frozen[name] for name in names if name in frozen and name != "rho"}
        for table, names in FITTED.items()
    }
    forecast, actual = wind.values
    production = fit_production(
        forecast, actual, wind.minutes / 60, frozen=held["production"], progress=progress
    )
    if prices is None:
        return Fits(production)
    price = fit_price(
        prices.values[0], prices.minutes / 60, frozen=held["price"], seed=seed, progress=progress
    )
    fits = Fits(production, price, rho=frozen.get("rho", float(config.price.rho)))
    if "rho" in frozen:
        return fits
    try:
        correlation = _correlation(wind, prices, fits, seed)
    except InputError as error:
        return fits._replace(rho_note=f"rho is not fitted and stays at {fits.rho:g}: {error}.")
    return fits._replace(correlation=correlation, rho=float(correlation.params.rho))
