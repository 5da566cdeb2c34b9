"""Intraday prices and forecast vintages with known parameters, simulated by the minute in NumPy."""

import numpy as np
import pandas as pd

from calibration._fitter import FitRequest
from calibration.desk._price import fit_desk_price
from jaxsoc.data import read_forecasts, read_intraday_prices
from jaxsoc.history import EVERY_DAY, History, Plan
from jaxsoc.model import DeskConfig, DeskMarket, DeskPrice

MINUTES = 540
"""Each product's paths begin so long before its delivery."""

MARKET = DeskMarket(trading_minutes=330, lead_minutes=30, delivery_minutes=60, decision_minutes=15)
CONFIG = DeskConfig(market=MARKET)
RISING = [[0.75, 2.4], [1.0, 1.8], [2.0, 1.2], [4.0, 1.0]]
JUMPY = DeskPrice(rho=-0.5, volatility_profile=RISING)
CALM = DeskPrice(rho=-0.5, volatility_profile=RISING, jump_intensity=0.0)


class World:
    """Hourly products from 2024 on. Column m of a path is m minutes after it begins."""

    def __init__(self, price, products, seed, kappa=0.0):
        self.rng = rng = np.random.default_rng(seed)
        self.starts = pd.date_range("2024-01-02", periods=products, freq="h", tz="UTC")
        shape, minute = (products, MINUTES), 1 / 60
        wind, own = rng.standard_normal((2, *shape)) * minute**0.5
        up, rate = float(price.jump_up_probability), float(price.jump_intensity) * minute
        sizes = float(price.jump_up_mean), -float(price.jump_down_mean)
        moves = price.sigma * (price.rho * wind + np.sqrt(1 - price.rho**2) * own)
        for chance, size in zip((up, 1 - up), sizes, strict=True):
            moves += size * (rng.gamma(rng.poisson(rate * chance, shape)) - rate * chance)
        if price.volatility_profile is not None:
            decided = np.ceil((MINUTES - np.arange(MINUTES)) / 15) / 4
            moves *= np.interp(decided, *np.transpose(price.volatility_profile))
        self.day_ahead = 80 + 20 * rng.standard_normal(products)
        gaps = np.zeros((products, MINUTES + 1))
        gaps[:, 0] = 8 * rng.standard_normal(products)
        self.shares = np.tile(rng.uniform(0.1, 0.9, (products, 1)), MINUTES + 1)
        for m in range(MINUTES):
            gaps[:, m + 1] = np.exp(-kappa * minute) * gaps[:, m] + moves[:, m]
            share = self.shares[:, m]
            self.shares[:, m + 1] = share + 0.03 * np.sqrt(share * (1 - share)) * wind[:, m]
        self.prices = self.day_ahead[:, None] + gaps

    @property
    def table(self):
        columns = {"forecast_mw": 1000 * self.shares[:, 0], "actual_mw": 1000 * self.shares[:, -1]}
        columns |= {"capacity_mw": 1000.0, "day_ahead_price": self.day_ahead}
        return pd.DataFrame(columns, index=self.starts.rename("time"))

    def _rows(self, minutes, kept, **columns):
        product, column = np.nonzero(kept)
        starts = self.starts[product]
        times = starts - pd.to_timedelta(MINUTES - minutes[column], "min")
        frame = {
            "delivery_start": starts,
            "delivery_end": starts + pd.Timedelta("1h"),
            "time": times,
        }
        return pd.DataFrame(frame | {name: values[kept] for name, values in columns.items()})

    def trades(self, kind="last", minutes=15, empty=1 / 3, bounce=0.0):
        """Each bin's last price or its mean. Mostly empty bins of a minute are trades."""
        prices = self.prices[:, minutes::minutes]
        if kind == "mean":
            prices = self.prices[:, 1:].reshape(len(prices), -1, minutes).mean(axis=2)
        prices = prices + bounce * self.rng.choice([-1, 1], prices.shape)
        kept = self.rng.random(prices.shape) >= empty
        return self._rows(np.arange(minutes, MINUTES + 1, minutes), kept, price=prices.round(2))

    def vintages(self, every=60):
        megawatts = 1000 * self.shares[:, ::every]
        issued = np.arange(0, MINUTES + 1, every)
        return self._rows(issued, np.isfinite(megawatts), forecast_mw=megawatts)


def inputs(table, trades, vintages=None):
    """The history and the plan that a fit takes."""
    forecasts = None if vintages is None else read_forecasts(vintages)
    return History(table), Plan(prices=read_intraday_prices(trades), forecasts=forecasts)


def fit(history, plan, config=CONFIG, period=EVERY_DAY, frozen=(), most_products=1000, seed=0):
    request = FitRequest(history, plan, config, period, dict(frozen))
    return fit_desk_price(request._replace(most_products=most_products, seed=seed))


def truths(price, found, market=MARKET):
    """What each estimate should be, with the factors' root mean square at 1. Zeros are left out."""
    level = np.sqrt(np.mean(np.asarray(price.factors(market.horizons[:-1])) ** 2))
    values = {}
    for key in found.estimates:
        if " at " in key:
            values[key] = float(price.factors(float(key.split()[2]))) / level
        elif getattr(price, key) != 0:
            is_size = key == "sigma" or key.endswith("mean")
            values[key] = float(getattr(price, key)) * (level if is_size else 1)
    return values
