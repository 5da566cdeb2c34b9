"""The refit of `backtest --walk-forward`."""

import warnings

import pandas as pd

from jaxsoc.cli._calibration_fits import fit_samples
from jaxsoc.data import IntradayPrices
from jaxsoc.data._calibration_paths import EVERY_DAY, proxy_sample, wind_sample
from jaxsoc.data._calibration_trades import Trades
from jaxsoc.errors import InputError
from jaxsoc.model import Config


def refit(
    history: pd.DataFrame,
    config: Config,
    *,
    prices: IntradayPrices | None = None,
    timezone: str = "Europe/Berlin",
    fit_prices: bool = True,
    price_forecast: IntradayPrices | None = None,
) -> Config:
    """`config` with the model's parameters fitted on `history`, a market table, and nothing later.

    Of `prices`, only products that were delivered within `history` count. Without them, the
    price is fitted on the causal protocol's proxy.
    """
    wind, sample = wind_sample(history, timezone), None
    if fit_prices and prices is None:
        sample = proxy_sample(history, timezone)
    elif fit_prices and prices is not None:
        trades = Trades(prices, price_forecast, config.market.delivery_minutes)
        sample = trades.sample(history, timezone, EVERY_DAY)
    fits = fit_samples(wind, sample, config, {})
    for name, fit in (("production", fits.production), ("the price", fits.price)):
        if fit is not None and not fit.converged:
            raise InputError(f"the fit of {name} did not converge")
    if fits.rho_note:
        warnings.warn(fits.rho_note, stacklevel=2)
    return fits.applied_to(config)
