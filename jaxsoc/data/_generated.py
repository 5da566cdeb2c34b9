"""A made-up market, for trying the package without files. It is fitted to no real one."""

import math

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
from jaxtyping import Array, Float

from jaxsoc.data._clock import local_day
from jaxsoc.data._market_table import marked
from jaxsoc.errors import InputError
from jaxsoc.model import Production, check_count

_STEP = 0.25  # hours
_INTRADAY_LEAD = 8  # steps


def _swings(rng: np.random.Generator, size: int, width: float) -> Float[np.ndarray, " size"]:
    """Smooth noise of unit variance, correlated over about `width` samples."""
    reach = math.ceil(4 * width)
    kernel = np.exp(-0.5 * (np.arange(-reach, reach + 1) / width) ** 2)
    return np.convolve(rng.normal(size=size + 2 * reach), kernel / np.linalg.norm(kernel), "valid")


@eqx.filter_jit
def _output(
    production: Production, normals: Float[np.ndarray, " steps"]
) -> Float[Array, " steps+1"]:
    """One path. NumPy's draws compile faster than JAX's, and are the same in either precision."""

    def advance(share: Array, inputs: tuple) -> tuple[Array, Array]:
        return production.step(share, *inputs), share

    steps = production.transitions(_STEP * np.arange(len(normals) + 1))
    last, shares = jax.lax.scan(advance, steps.forecast_before[0], (steps, normals))
    return jnp.append(shares, last)


def _day_ahead_prices(
    rng: np.random.Generator, hours: pd.DatetimeIndex, wind: Float[np.ndarray, " hours"]
) -> Float[np.ndarray, " hours"]:
    """Morning and evening peaks, a solar dip and cheap weekends; wind pushes all of it down."""

    def bump(centre: float, width: float) -> np.ndarray:
        return np.exp(-0.5 * ((hours.hour.to_numpy() - centre) / width) ** 2)

    profile = 30 * bump(8, 1.8) + 45 * bump(18.5, 2.2) - 12 * bump(13, 2) - 12 * bump(3, 2)
    noise = 10 * _swings(rng, len(hours), 24) + 6 * _swings(rng, len(hours), 1.5)
    return 105 + profile - 15 * (hours.day_of_week >= 5) - 110 * wind + noise


def generate_market(
    days: int = 60, *, seed: int = 0, start: str = "2024-01-01", capacity: float = 12_000.0
) -> pd.DataFrame:
    """Make up a quarter-hourly market table, for trying the package without data.

    It covers `days` days from midnight of `start`, Berlin time, for `capacity` MW of wind. Output
    is drawn round a weather-like forecast by the paper's production process, with its default
    parameters. `attrs["generated"]` is true, so that results can be labelled.
    """
    check_count("days", days, 1)
    check_count("seed", seed, 0)
    if not 0 < capacity < math.inf:
        raise InputError(f"capacity must be a positive number of MW, not {capacity!r}")
    first = local_day("start", start)
    local = pd.date_range(first, first + pd.DateOffset(days=days), freq="15min", inclusive="left")
    rng, size = np.random.default_rng(seed), len(local)

    weather = 1.1 * _swings(rng, size, 14 / _STEP) + 0.3 * _swings(rng, size, 3 / _STEP)
    forecast = 0.02 + 0.85 / (1 + np.exp(1.1 - weather))
    production = Production(forecast=jnp.asarray(forecast))
    actual = np.asarray(_output(production, rng.normal(size=size - 1)), dtype=float)
    error = actual - forecast
    # What the model expects two hours ahead: the error of that moment, decayed.
    memory = math.exp(-float(production.theta0) * _INTRADAY_LEAD * _STEP)
    intraday = np.clip(forecast + memory * np.pad(error, (_INTRADAY_LEAD, 0))[:size], 0, 1)

    price = np.repeat(_day_ahead_prices(rng, local[::4], forecast.reshape(-1, 4).mean(axis=1)), 4)
    imbalance = price - 2_500 * (actual - intraday) + 30 * rng.standard_t(4, size)
    columns = {
        "forecast_mw": capacity * forecast,
        "actual_mw": capacity * actual,
        "capacity_mw": np.full(size, float(capacity)),
        "day_ahead_price": price.round(2),
        "intraday_forecast_mw": capacity * intraday,
        "imbalance_price": imbalance.round(2),
    }
    market = pd.DataFrame(columns, index=local.tz_convert("UTC").as_unit("us").rename("time"))
    market.attrs["generated"] = True
    return marked(market)
