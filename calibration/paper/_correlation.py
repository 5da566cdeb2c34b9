"""Fitting ρ, the correlation between the noise of production and that of the price."""

import dataclasses

import jax
import numpy as np

from calibration._fit import Fit, conclude
from calibration._search import Surface, measure, minimise
from calibration._series import Observations, checked_step, join
from calibration.paper._price import PRICE_NAMES, fit_price, price_limits
from calibration.paper._price_likelihood import draw_scenarios, price_likelihood, price_steps
from calibration.paper._production import fit_production, production_steps, surprises
from jaxsoc.model import InputError, Price, Production


def fit_correlation(
    forecast: Observations,
    actual: Observations,
    deviations: Observations,
    step: float,
    *,
    production: Production | None = None,
    price: Price | None = None,
    seed: int = 0,
    durations: Observations | None = None,
    sigma_factors: Observations | None = None,
) -> Fit[Price]:
    """Fit ρ, the correlation between the noise of wind output and that of the price.

    It maximises the likelihood of each price step given the wind's draw over the same step. The
    likelihood knows that a large move is a jump, so jumps neither dilute ρ, as they do a sample
    correlation, nor sway it. The result's `params` is `price` with the fitted `rho`.

    Args:
        forecast: shares of capacity, as for `fit_production`.
        actual: the same for metered output.
        deviations: price less forecast in EUR/MWh, as for `fit_price`, at the same times.
        step: the hours between observations.
        production: production's fitted parameters. Without them they are fitted here.
        price: the same for the price.
        seed: the seed of the simulated jumps.
        durations: as for `fit_price`.
        sigma_factors: as for `fit_price`.
    """
    step = checked_step(step)
    *shares, prices = join(forecast=forecast, actual=actual, deviations=deviations)
    production = production or fit_production(forecast, actual, step).params
    if price is None:
        fit = fit_price(
            deviations, step, seed=seed, durations=durations, sigma_factors=sigma_factors
        )
        price = fit.params
    if price.sigma == 0 or production.alpha == 0:
        raise InputError("rho has no meaning where sigma or alpha is 0")
    with jax.enable_x64(True):
        wind_steps, wind_starts, _ = production_steps(*shares)
        wind = np.full(len(prices), np.nan)
        wind[wind_starts] = surprises(production, wind_steps, step)
        steps, starts = price_steps(deviations, step, durations, sigma_factors, wind)

        # σ moves too. Held, any excess of it on these steps would be read as a correlation.
        limits = {"rho": (-0.99, 0.99), "sigma": price_limits(steps, step)["sigma"]}
        values = {name: float(getattr(price, name)) for name in PRICE_NAMES} | {"rho": 0.0}
        likelihood = price_likelihood(steps, step, draw_scenarios(price, step, seed))
        best = minimise(Surface(likelihood, values, limits))
        uncertainty, rho = measure(best), best.values["rho"]
    # Ranks give the wind's draws a variance of exactly 1, and theirs is off by sqrt(2/n).
    uncertainty.covariance[0, 0] += 2 * rho**2 / len(starts)
    params = dataclasses.replace(price, rho=rho)
    return conclude(best, uncertainty, params, len(starts), step, names=["rho"])
