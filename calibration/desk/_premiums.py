"""Fitting the premiums: what an imbalance costs against the closing price."""

from collections.abc import Collection

import numpy as np
from jaxtyping import Float

from calibration._fit import Estimate
from calibration._result import days_text, span_of
from calibration._series import FEWEST_STEPS
from calibration.desk._deliveries import Deliveries
from calibration.desk._keys import DESK_FITTED, KeyFit, bounded, rounded
from jaxsoc.data import IntradayPrices
from jaxsoc.history import STALE_HOURS
from jaxsoc.intervals import ratio_interval
from jaxsoc.model import DeskConfig

SHORT, LONG = NAMES = DESK_FITTED["market"]
BOTH = "premium, both sides"

_BATCH = 4096
_FEWEST_DAYS = 10


def _closing_prices(deliveries: Deliveries) -> Float[np.ndarray, "products 1"]:
    source, firsts = deliveries.plan.source, range(0, len(deliveries.days), _BATCH)
    batches = (deliveries.take(np.s_[first : first + _BATCH]).timeline for first in firsts)
    paths = (source.quotes(deliveries.history, batch).seen for batch in batches)
    return np.vstack([path[:, -1:].copy() for path in paths])  # type: ignore[index]


def _allowed(found: dict[str, Estimate], config: DeskConfig) -> tuple[dict[str, float], list[str]]:
    """Choose the premiums to trade on. One below 0 is a bet, which noise alone must not place."""
    values = {name: estimate.value for name, estimate in found.items()}
    notes = []
    for name, (value, _, _, high) in found.items():
        if value < 0 <= high:
            values[name] = 0.0
            notes.append(f"{name} is set to 0: the data give {value:.2f}, which is within noise.")
    short, long = (values.get(name, float(getattr(config.market, name))) for name in NAMES)
    if short + long < 0:
        notes.append(
            f"Premiums of {short:.2f} and {long:.2f} would pay for any imbalance, which the model "
            "does not allow: their sum is raised to 0. Consider --freeze for both."
        )
        if len(values) == len(NAMES):
            short = rounded((short - long) / 2)
        elif SHORT in values:
            short = -long
        values = {name: {SHORT: short, LONG: -short}[name] + 0.0 for name in values}
    notes += [
        f"{name} is below 0, so the policy will seek a {side}. Unless you mean to bet on the "
        f"imbalance price, give --freeze {name}=0 or more."
        for name, side in ((SHORT, "shortfall"), (LONG, "surplus"))
        if values.get(name, 0) < 0
    ]
    return values, notes


def fit_premiums(deliveries: Deliveries, config: DeskConfig, frozen: Collection[str]) -> KeyFit:
    """Σ ξ (imbalance price - closing price) / Σ |ξ|, over each side's imbalances ξ.

    ξ is what a desk is short of if it trades to the forecast that its last decision sees.
    """
    if not (free := [name for name in NAMES if name not in frozen]):
        return KeyFit()
    history, prices, timeline = deliveries.history, deliveries.plan.prices, deliveries.timeline
    settled = history.imbalance_price.mean(timeline.start, timeline.end)
    if not (is_settled := ~np.isnan(settled[:, 0])).any():
        return KeyFit.unfitted(free, "the fitted days have no imbalance_price")
    if prices == "simulated":
        reason = "they need closing prices, from --prices or the table's intraday_index"
        return KeyFit.unfitted(free, reason)
    deliveries = deliveries.take(is_settled)
    gaps = settled[is_settled] - _closing_prices(deliveries)
    last = deliveries.forecasts(config.production, deliveries.market.horizons[-2:-1])
    shortfalls = (last - deliveries.outcome) * deliveries.installed
    is_stale = deliveries.plan.source.is_stale(deliveries.timeline)
    known = ~np.isnan(gaps + shortfalls)[:, 0] & ~is_stale
    deliveries, gaps, shortfalls = deliveries.take(known), gaps[known], shortfalls[known]
    days = np.unique(deliveries.days)
    if len(days) < _FEWEST_DAYS:
        reason = f"{len(days)} days have both an imbalance price and a closing price"
        return KeyFit.unfitted(free, f"{reason}, and at least {_FEWEST_DAYS} are needed")

    sides = {SHORT: shortfalls > 0, LONG: shortfalls < 0, BOTH: shortfalls != 0}
    estimates, kept = {}, {}
    for name in (*free, BOTH):
        if (count := sides[name].sum()) >= FEWEST_STEPS:
            terms = np.hstack([shortfalls * gaps, np.abs(shortfalls)]) * sides[name]
            costs, volumes = deliveries.daily(terms).T
            value = rounded(costs.sum() / volumes.sum())
            estimates[name] = bounded(value, *ratio_interval(costs, volumes))
        elif name != BOTH:
            kept[name] = f"{count} products end on that side, and {FEWEST_STEPS} are needed"
    values, notes = _allowed({n: estimates[n] for n in free if n in estimates}, config)
    for name, value in values.items():
        estimates[name] = estimates[name]._replace(
            value=value, high=max(estimates[name].high, value)
        )
    if BOTH in estimates and estimates[BOTH].low <= 0 <= estimates[BOTH].high:
        notes.append("These days do not show beyond noise that an imbalance costs anything.")
    if is_stale.any():
        notes.append(
            f"{is_stale.sum():,} products are left out, because their last price is "
            f"{STALE_HOURS} hours old or more at gate closure."
        )
    closing = "your last price" if isinstance(prices, IntradayPrices) else "intraday_index"
    source = (
        f"imbalance_price against {closing}, for what the last forecast leaves open in "
        f"{len(gaps):,} products, on {days_text(span_of(days))}. In {history.currency}/MWh."
    )
    return KeyFit(source, values, estimates, kept, tuple(notes))
