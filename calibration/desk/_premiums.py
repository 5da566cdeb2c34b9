"""Fitting the premiums: the part of an imbalance's cost that trading can avoid.

Under one imbalance price, a farm tends to be short when the whole system is, and the price is then
high. That loss comes with the error that nobody foresaw, and every position pays it. So the side on
which a product ended must not explain its price. Only the chance of that side may, as it was known
at the last decision.
"""

from collections.abc import Collection
from typing import NamedTuple

import numpy as np
from jaxtyping import Bool, Float

from calibration._fit import Estimate
from calibration._result import days_text, span_of
from calibration._series import FEWEST_STEPS
from calibration.desk._deliveries import Deliveries
from calibration.desk._error_profile import chance_below
from calibration.desk._keys import DESK_FITTED, KeyFit, regress, rounded
from jaxsoc.data import IntradayPrices
from jaxsoc.history import STALE_HOURS, auction_forecast
from jaxsoc.model import DeskConfig

SHORT, LONG = NAMES = DESK_FITTED["market"]
BOTH = "premium, both sides"

_FEWEST_DAYS = 10
# In standard errors. A chance that tells the side less clearly gives an estimate that leans toward
# the unavoidable loss, and an interval that is too narrow.
_CLEARLY = 3.0


class _Idle(NamedTuple):
    """What the desk that never trades met in each product. NaN where that is not known.

    Attributes:
        margin: what its last MWh sold cost at settlement, less the closing price.
        is_short: whether it delivered less than it sold.
        chance: of that, by the model at the last decision.
    """

    margin: Float[np.ndarray, " products"]
    is_short: Bool[np.ndarray, " products"]
    chance: Float[np.ndarray, " products"]


def _idle(deliveries: Deliveries, config: DeskConfig) -> _Idle:
    history, timeline, installed = deliveries.history, deliveries.timeline, deliveries.installed
    window, last = (timeline.start[:, 0], timeline.end[:, 0]), deliveries.market.horizons[-2:-1]
    sold = auction_forecast(history, timeline, installed).clip(0, installed)
    minutes, output = history.actual.within(*window)
    short, long = (side.within(*window)[1] for side in history.imbalance_prices)
    paid = np.where(np.isnan(short + long), np.nan, np.where(sold > output, short, long))
    closing = [deliveries.plan.source.closing(history, batch) for batch in deliveries.timelines()]
    margin = np.average(paid, axis=1, weights=minutes) - np.hstack(closing)
    forecasts = deliveries.forecasts(config.production, last)
    chance = chance_below(config.production, last, forecasts, sold / installed)
    return _Idle(margin, (sold / installed > deliveries.outcome)[:, 0], chance[:, 0])


def _estimates(idle: _Idle, days: np.ndarray) -> dict[str, Estimate]:
    """Estimate both premiums and their mean.

    The chance is an instrument for the side, so it need not be well calibrated. Where it foresees
    too little for that, it is the regressor itself.
    """
    ones, side = np.ones(len(days)), idle.is_short.astype(float)
    instruments = np.column_stack([ones, idle.chance])
    foresight = regress(instruments, side, days)[1]
    if foresight.value <= _CLEARLY * foresight.standard_error:
        side = idle.chance
    short, long = regress(np.column_stack([side, side - 1]), idle.margin, days, instruments)
    both = regress(np.column_stack([2 * side - 1, ones]), idle.margin, days, instruments)[0]
    return {SHORT: short, LONG: long, BOTH: both}


def _shrunk(name: str, found: Estimate) -> tuple[Estimate, str]:
    """Shrink a premium by its standard error, as James and Stein do: noise must start no trade.

    One within a standard error of 0 becomes 0, and one that is clear keeps nearly all its size.
    """
    raw, error = found.value, found.standard_error
    value = rounded(raw - error**2 / raw) if raw > error else 0.0
    note = (
        f"{name} is set to {value:.4g}: the data give {raw:z.4g} with a standard error of "
        f"{error:.3g}."
    )
    return found._replace(value=value, low=min(found.low, value), high=max(found.high, value)), note


def _with_frozen(values: dict[str, float], config: DeskConfig) -> dict[str, float]:
    """Raise a fitted premium to make up for a frozen one below 0, since the sum must not be."""
    held = [float(getattr(config.market, name)) for name in NAMES if name not in values]
    return {name: max(value, 0.0 - sum(held)) for name, value in values.items()}


def fit_premiums(deliveries: Deliveries, config: DeskConfig, frozen: Collection[str]) -> KeyFit:
    """Fit the premiums to E[margin] = premium_short · P − premium_long · (1 − P).

    P is the chance that the desk that never trades ends short, and `_Idle` explains the margin.
    """
    if not (free := [name for name in NAMES if name not in frozen]):
        return KeyFit()
    history, prices, timeline = deliveries.history, deliveries.plan.prices, deliveries.timeline
    short, long = (side.mean(timeline.start, timeline.end) for side in history.imbalance_prices)
    if not (is_settled := ~np.isnan(short + long)[:, 0]).any():
        return KeyFit.unfitted(free, "the fitted days have no imbalance_price")
    if prices == "simulated":
        reason = "they need closing prices, from --prices or the table's intraday_index"
        return KeyFit.unfitted(free, reason)
    deliveries = deliveries.take(is_settled)
    idle, is_stale = _idle(deliveries, config), deliveries.plan.source.is_stale(deliveries.timeline)
    if np.isnan(idle.chance).all():
        return KeyFit.unfitted(free, "they need the day-ahead forecast that was sold")
    known = ~np.isnan(idle.margin + idle.chance) & ~is_stale
    deliveries, idle = deliveries.take(known), _Idle(*(values[known] for values in idle))
    if len(days := np.unique(deliveries.days)) < _FEWEST_DAYS:
        reason = f"{len(days)} days have both an imbalance price and a closing price"
        return KeyFit.unfitted(free, f"{reason}, and at least {_FEWEST_DAYS} are needed")
    if (count := min(idle.is_short.sum(), (~idle.is_short).sum())) < FEWEST_STEPS:
        reason = f"{count} products end on one of the sides, and {FEWEST_STEPS} are needed"
        return KeyFit.unfitted(free, reason)
    if np.ptp(idle.chance) < 1e-6:
        return KeyFit.unfitted(free, "the latest forecast never differs from the day-ahead one")

    found, estimates, notes = _estimates(idle, deliveries.day_numbers), {}, []
    for name in free:
        estimates[name], note = _shrunk(name, found[name])
        notes.append(note)
    estimates[BOTH] = found[BOTH]
    if found[BOTH].low <= 0:
        notes.append(
            "These days do not show beyond noise that trading avoids any cost of imbalance. That "
            "is usual under one imbalance price, where the loss comes from errors that nobody "
            "foresaw, and every position pays it."
        )
    if is_stale.any():
        notes.append(
            f"{is_stale.sum():,} products are left out, because their last price is "
            f"{STALE_HOURS} hours old or more at gate closure."
        )
    closing = "your last price" if isinstance(prices, IntradayPrices) else "intraday_index"
    source = (
        f"What trading can avoid: the imbalance price against {closing}, as far as the last "
        f"forecast foresaw the side, in {len(idle.margin):,} products on "
        f"{days_text(span_of(days))}. In {history.currency}/MWh."
    )
    values = _with_frozen({name: estimates[name].value for name in free}, config)
    return KeyFit(source, values, estimates, {}, tuple(notes))
