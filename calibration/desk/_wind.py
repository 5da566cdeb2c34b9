"""The desk's wind: the weights, then the error of the forecast that they give."""

import dataclasses
from collections.abc import Collection

import numpy as np

from calibration.desk._deliveries import Deliveries
from calibration.desk._error_profile import DailyErrors, fit_error_profile
from calibration.desk._part import Part, with_values
from calibration.desk._weights import fit_weights
from jaxsoc.errors import InputError
from jaxsoc.history import LEFT_OUT, Period, is_within, market_days
from jaxsoc.model import DeskConfig, DeskProduction

_BEATEN = 0.8


def _source(deliveries: Deliveries) -> str:
    own = "the day-ahead forecast plus the weighted errors of the last two meter readings"
    if deliveries.plan.forecasts is not None:
        issued = deliveries.has_vintage(deliveries.horizons)
        if not issued.any():
            raise InputError(
                "no forecast vintage is for a fitted product and issued before its gate closes: "
                "check the days, the time zone and the unit of --forecasts"
            )
        rest = f" in {issued.mean():.0%} of the cases, and else {own}"
        own = "the last vintage issued" + rest * bool(issued.mean() < 0.995)
    length = deliveries.market.delivery_minutes
    return f"{len(deliveries.days):,} products of {length:g} minutes. The latest forecast is {own}."


def meter_notes(deliveries: Deliveries, period: Period) -> list[str]:
    """The readings that are in doubt, by name."""
    history = deliveries.history
    rows = is_within(market_days(history.times), period)
    return history.meter.named(rows, LEFT_OUT) + history.named_zeros("capacity", rows, LEFT_OUT)


def _vintage_notes(deliveries: Deliveries, production: DeskProduction) -> tuple[str, ...]:
    """A note if the last decision would do clearly better without the vintages."""
    if deliveries.plan.forecasts is None:
        return ()
    without = deliveries._replace(plan=dataclasses.replace(deliveries.plan, forecasts=None))
    last = deliveries.market.horizons[-2:-1]
    forecasts = np.hstack([each.forecasts(production, last) for each in (deliveries, without)])
    forecasts[np.isnan(forecasts).any(axis=1)] = np.nan
    issued, metered = DailyErrors.of(deliveries, forecasts).errors
    if metered >= _BEATEN * issued:
        return ()
    return (
        f"At the last decision the vintages' error is {issued:.3g}, and that of the day-ahead "
        f"forecast with error_weights only {metered:.3g}: the vintages seem to ignore the meter.",
    )


def fit_wind(deliveries: Deliveries, config: DeskConfig, frozen: Collection[str]) -> Part:
    """`error_weights` and `error_profile`, unless they are `frozen`."""
    part = Part(_source(deliveries))
    usual = np.median(np.diff(deliveries.history.actual.intervals, axis=0))
    if usual > deliveries.market.delivery_minutes:
        note = f"The meter gives means over {usual:g} minutes, so errors within them are not seen."
        part = part._replace(notes=(note,))
    if "error_weights" not in frozen:
        part = part.joined(fit_weights(deliveries))
    production = with_values(config, part.values).production
    if "error_profile" not in frozen:
        part = part.joined(fit_error_profile(deliveries, production))
    return part.joined(Part(notes=_vintage_notes(deliveries, production)))
