"""Fitting `error_profile`: how far the latest forecast is from the outcome, by horizon."""

from collections.abc import Mapping
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float
from scipy.special import betainc

from calibration._fit import Estimate
from calibration._search import Surface, differentiated, minimise
from calibration._series import FEWEST_STEPS
from calibration.desk._deliveries import ByHorizon, Deliveries
from calibration.desk._keys import KeyFit, bounded, point_names, rounded
from jaxsoc.errors import InputError
from jaxsoc.history import DAY, HOUR, at_the_auction
from jaxsoc.intervals import ratio_interval
from jaxsoc.model import FORECAST_MARGIN, DeskProduction, profile_factor
from jaxsoc.model.desk import beta_concentration

Horizons = Float[np.ndarray, " horizons"]

_KEY = "error_profile"
_BLOCK = 512
_LEAST, _MOST = 1e-7, 0.49
_WIDEST = 0.5  # No share that is expected to be a half has a larger standard deviation.
_FIRST_RISE = 0.02  # Of the error. From nearer to zero, a logarithm is slow to come back.
_BIASED = 0.25  # Of the squared error.
_LEVEL = 0.95
_APART = 0.1  # Hours.


class DailyErrors(NamedTuple):
    """Sums over each day's products of the squared error, and of 4x(1 - x): e² is their ratio."""

    squares: Float[np.ndarray, "days horizons"]
    room: Float[np.ndarray, "days horizons"]

    @classmethod
    def of(cls, deliveries: Deliveries, forecasts: ByHorizon) -> "DailyErrors":
        squares = deliveries.daily((deliveries.outcome - forecasts) ** 2)
        return cls(squares, deliveries.daily(4 * forecasts * (1 - forecasts)))

    @property
    def errors(self) -> Horizons:
        """e at each horizon, on its own."""
        return np.sqrt(self.squares.sum(axis=0) / np.maximum(self.room.sum(axis=0), _LEAST))

    def estimate(self, column: int, value: float) -> Estimate:
        squares, room = self.squares[:, column], self.room[:, column]
        ends = ratio_interval(*(sums[squares + room > 0] for sums in (squares, room)))
        found = bounded(value, *np.sqrt(ends).tolist())
        high = min(found.high, _WIDEST) if np.isfinite(found.high) else found.high
        return found._replace(low=max(found.low, 0.0), high=high)


def variance_factors(production: DeskProduction, hours: Horizons | Array) -> Float[Array, " n"]:
    """The outcome's variance over x(1 - x), from the model's revisions. `hours` must rise."""
    return -jnp.expm1(jnp.cumsum(jnp.log1p(-production.revisions(hours[::-1])[::-1])))


def chance_below(
    production: DeskProduction, hours: Horizons, forecasts: ByHorizon, shares: ByHorizon
) -> ByHorizon:
    """Return the model's chance that the output is below `shares`, given the latest forecasts."""
    errors = np.asarray(profile_factor(production.error_profile, hours), float)
    size = np.asarray(beta_concentration(4 * errors**2), float)
    # The Beta law has no mass at exactly no load or full load, where meters often are.
    mean, level = (
        x.clip(FORECAST_MARGIN / 10, 1 - FORECAST_MARGIN / 10) for x in (forecasts, shares)
    )
    return betainc(size * mean, size * (1 - mean), level)


def _errors(rises: Mapping) -> Float[Array, " horizons"]:
    return jnp.minimum(jnp.cumsum(jnp.array([rises[name] for name in sorted(rises)])), _MOST)


def _log_densities(rises: Mapping, daily: DailyErrors, hours: Array, scale: Array) -> Array:
    """A quasi-likelihood that asks of the model only its variance.

    The Beta density itself would follow the body of real errors and miss their tails, and would
    let one error at almost no load rule the fit.
    """
    production = DeskProduction(error_profile=jnp.column_stack([hours, _errors(rises)]))
    ratios = variance_factors(production, hours) / (4 * scale)
    return jnp.sum(daily.squares / scale * jnp.log(ratios) - daily.room * ratios, axis=1)


def _search(daily: DailyErrors, hours: Horizons) -> Horizons:
    """Search over the rises from each horizon to the next, so that the profile cannot fall."""
    errors = daily.errors
    rises = np.maximum(np.diff(errors, prepend=0), _FIRST_RISE * errors)
    start = {f"rise {n:02}": rise for n, rise in enumerate(rises)}
    with jax.enable_x64(True):
        likelihood = differentiated(_log_densities, _BLOCK, daily, hours, np.mean(errors**2))
        best = minimise(Surface(likelihood, start, dict.fromkeys(start, (_LEAST, _MOST))))
    return np.minimum(np.cumsum([best.values[name] for name in start]), _MOST)


def _bias_notes(deliveries: Deliveries, forecasts: Float[np.ndarray, " products"]) -> list[str]:
    known = ~np.isnan(forecasts)
    shares, errors = forecasts[known], forecasts[known] - deliveries.outcome[known, 0]
    line = np.column_stack([np.ones(len(shares)), shares])
    bias = line @ np.linalg.lstsq(line, errors)[0]
    if bias @ bias <= _BIASED * (errors @ errors):
        return []
    share, mean = bias @ bias / (errors @ errors), errors.mean()
    return [
        f"Bias {'dominates' if share > 0.5 else 'is a large part of'} error_profile. The last "
        f"forecast is on average {abs(mean):.1%} of capacity too {'high' if mean > 0 else 'low'}, "
        f"and shifting and scaling it would remove {share:.0%} of its squared error. The model "
        "takes a forecast as unbiased: check that it covers the same plants as the meter, and "
        "let calibrate fit forecast_weights, which correct it."
    ]


def check_informative(daily: DailyErrors, whose: str = "") -> None:
    """Refuse a forecast that is no better than none. `whose` begins the message."""
    if (worst := daily.errors.max()) >= _MOST:
        raise InputError(
            f"{whose}the forecast says nothing of the output: its error at half load is "
            f"{worst:.2g} of capacity. Check the units of both, and the capacity"
        )


def fit_error_profile(deliveries: Deliveries, production: DeskProduction) -> KeyFit:
    """Fit the profile to the forecasts that a backtest with this `production` would act on."""
    hours = deliveries.horizons
    forecasts = deliveries.forecasts(production, hours)
    # The auction's error holds from its nearest product on, since the profile is level beyond.
    venue = deliveries.history.venue
    auction = (DAY + venue.day_offset - venue.minutes("auction_closes")) / HOUR
    if auction > hours[-1] + _APART:
        bid_on = at_the_auction(production, deliveries.day_ahead)
        hours, forecasts = np.append(hours, auction), np.hstack([forecasts, bid_on])
    counts = np.isfinite(forecasts).sum(axis=0)
    if counts.max() < FEWEST_STEPS:
        raise InputError(
            f"too few observations: {counts.max()} products have both a forecast and actual_mw, "
            f"and at least {FEWEST_STEPS} are needed"
        )
    hours, forecasts = hours[counts >= FEWEST_STEPS], forecasts[:, counts >= FEWEST_STEPS]
    daily = DailyErrors.of(deliveries, forecasts)
    if daily.errors.max() < _LEAST:
        return KeyFit.unfitted(
            [_KEY], "the output equals its forecast, so there is no error to fit"
        )
    check_informative(daily)
    errors = rounded(_search(daily, hours))
    names = point_names(_KEY, hours)
    estimates = {name: daily.estimate(column, errors[column]) for column, name in enumerate(names)}
    notes = _bias_notes(deliveries, forecasts[:, 0])
    if hours[-1] < deliveries.horizons[-1]:
        notes.append(
            f"Too few forecasts are out more than {hours[-1]:.3g} h before delivery, so "
            "error_profile is level from there on."
        )
    if len(hours) > 1 and errors[0] > _LEVEL * errors[-1]:
        notes.append("The forecast hardly improves during trading, so there is little to trade on.")
    profile = [list(point) for point in zip(rounded(hours), errors, strict=True)]
    return KeyFit(values={_KEY: profile}, estimates=estimates, notes=tuple(notes))
