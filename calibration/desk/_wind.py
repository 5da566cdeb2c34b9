"""Fitting the desk's wind.

`error_weights` comes first, and gives `forecast_weights` one of its inputs. `error_profile` is then
the error of the forecast that they make.
"""

from collections.abc import Collection

import numpy as np

from calibration._series import FEWEST_STEPS
from calibration.desk._blend import KEY as BLEND
from calibration.desk._blend import fit_blend
from calibration.desk._deliveries import Deliveries, spread_out
from calibration.desk._error_profile import DailyErrors, check_informative, fit_error_profile
from calibration.desk._keys import KeyFit, point_names, regress, rounded
from jaxsoc.errors import InputError
from jaxsoc.history import LEFT_OUT, Period, is_within, vendor_prefix
from jaxsoc.model import DeskConfig, DeskProduction

_WEIGHTS = "error_weights"
_COMMON = 0.2  # Of the commonest lag's cases. Rarer lags follow gaps, and are too few to fit.
_FADED, _FADING = 24.0, 12.0  # Hours: when the weights are zero, and the least time to get there.


def _fit_weights(deliveries: Deliveries) -> KeyFit:
    """Regress each product's day-ahead error on the readings that its decisions would have seen."""
    ahead = deliveries.day_ahead
    is_sound = ~np.isnan(ahead)
    lags, errors, doubted = deliveries.readings(deliveries.horizons)
    # Several horizons may see the same reading, which is then one case.
    is_new = np.hstack([np.ones_like(is_sound), lags[:, 1:] != lags[:, :-1]])
    usable = is_sound & np.isfinite(lags) & is_new & ~doubted
    lags = lags.round(6)
    hours, counts = np.unique(lags[usable], return_counts=True)
    common = hours[counts >= max(FEWEST_STEPS, _COMMON * counts.max(initial=0))]
    if not len(common):
        reason = "too few products have both a day-ahead forecast and an earlier metered error"
        return KeyFit.unfitted([_WEIGHTS], reason)

    later, days = (deliveries.outcome - ahead)[:, 0], deliveries.day_numbers
    fitted_lags = spread_out(common)
    w1, w2 = (point_names(f"{_WEIGHTS} {weight}", fitted_lags) for weight in ("w1", "w2"))
    rows, estimates = [], {}
    for row, lag in enumerate(fitted_lags):
        product, column = np.nonzero(usable & (lags == lag))
        last, before = regress(errors[:, product, column].T, later[product], days[product])
        rows.append([lag, last.value, before.value])
        estimates[w1[row]], estimates[w2[row]] = last, before
    rows.append([max(_FADED, common[-1] + _FADING), 0.0, 0.0])
    return KeyFit(values={_WEIGHTS: rounded(rows)}, estimates=estimates)


def _check_forecasts(deliveries: Deliveries) -> None:
    """Refuse a forecast in the wrong unit or for other days, which the regression would hide."""
    vendors = deliveries.plan.vendors
    for name, issued in zip(vendors, deliveries.vintages(deliveries.horizons), strict=True):
        whose = vendor_prefix(name, vendors)
        if np.isnan(issued).all():
            raise InputError(
                f"{whose}no forecast vintage is for a fitted product and issued before its gate "
                "closes: check the days, the time zone and the unit of --forecasts"
            )
        check_informative(DailyErrors.of(deliveries, issued[:, :1].clip(0, 1)), whose)
    if not vendors:
        check_informative(DailyErrors.of(deliveries, deliveries.day_ahead.clip(0, 1)))


def _source(deliveries: Deliveries, production: DeskProduction) -> str:
    vendors, length = deliveries.plan.vendors, deliveries.market.delivery_minutes
    latest = "the day-ahead forecast plus the weighted errors of the last two meter readings"
    if production.forecast_weights is not None:
        vintages = "".join(f", the last vintage of {name}" for name in vendors)
        latest = f"a regression on the day-ahead forecast{vintages} and the last two meter readings"
    elif vendors:
        latest = f"the last vintage issued, and else {latest}"
    products = f"{len(deliveries.days):,} products of {length:g} minutes."
    return f"{products} The latest forecast is {latest}."


def meter_notes(deliveries: Deliveries, period: Period) -> list[str]:
    """Name the readings that are in doubt."""
    history = deliveries.history
    rows = is_within(history.days(history.times), period)
    return history.meter.named(rows, LEFT_OUT) + history.named_zeros("capacity", rows, LEFT_OUT)


def fit_wind(deliveries: Deliveries, config: DeskConfig, frozen: Collection[str]) -> KeyFit:
    """Fit `error_weights`, `forecast_weights` and `error_profile`, unless they are `frozen`."""
    _check_forecasts(deliveries)
    part = KeyFit()
    usual = np.median(np.diff(deliveries.history.actual.intervals, axis=0))
    if usual > deliveries.market.delivery_minutes:
        note = f"The meter gives means over {usual:g} minutes, so errors within them are not seen."
        part = part._replace(notes=(note,))
    if "error_weights" not in frozen:
        part = part.joined(_fit_weights(deliveries))
    if BLEND not in frozen:
        part = part.joined(fit_blend(deliveries, config.replace(**part.values).production))
    production = config.replace(**part.values).production
    if "error_profile" not in frozen:
        part = part.joined(fit_error_profile(deliveries, production))
    return part.joined(KeyFit(_source(deliveries, production)))
