"""The desk's latest forecast: one regression, by horizon, on all that is known at a decision.

The backtest, the fits and `jaxsoc forecast` all take it from here.
"""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np
from jaxtyping import Bool, Float

from jaxsoc.data import Forecasts
from jaxsoc.history._clock import HOUR, Instants, auction_closes
from jaxsoc.history._doubts import sound_shares
from jaxsoc.history._history import History
from jaxsoc.history._series import Rows
from jaxsoc.history._timeline import Timeline
from jaxsoc.history._vendors import in_fitted_order
from jaxsoc.history._wind import Megawatts, known_mean
from jaxsoc.model import DeskProduction

ByTime = Float[np.ndarray, "products times"]

CONSTANT, DAY_AHEAD, CORRECTION, LAST_ERROR = range(4)
"""The first inputs of the regression. Three for each vendor follow: see `vendor_columns`."""
_OVERDUE = 2 * HOUR  # A meter that is silent for so long says less than its weights suppose.


def vendor_columns(number: int) -> tuple[int, int, int]:
    """Return the inputs that hold a vendor's vintage, and its errors at the last two readings."""
    first = LAST_ERROR + 1 + 3 * number
    return first, first + 1, first + 2


def _last_two(history: History, readings: Rows, times: Instants) -> Rows:
    """Return the places in `readings` of the last one known at each time, and of the one before.

    After a gap the last stands for both. Without any, both are -1.
    """
    last = np.searchsorted(readings, history.actual.last_known(times), side="right") - 1
    follows = np.append(np.diff(readings, prepend=-2) == 1, False)
    return np.stack([last, last - follows[last]])


def _is_fresh(history: History, readings: Rows, times: Instants) -> Bool[np.ndarray, "..."]:
    """Say whether a later reading than the last of `readings` is not long overdue."""
    starts, ends = (bounds[readings] for bounds in history.actual.intervals)
    next_due = np.append(history.actual.known_until(ends) + ends - starts, -np.inf)
    return times <= next_due[_last_two(history, readings, times)[0]] + _OVERDUE


class MeteredErrors(NamedTuple):
    """What the meter has shown of the day-ahead forecast's error, at each of some instants.

    Attributes:
        hours: from the end of the last reading to the start of delivery. Infinite without one.
        errors: output less forecast at the last reading and at the one before, as shares of
            capacity. After a gap the last stands for both, and without a reading they are zero.
    """

    hours: ByTime
    errors: Float[np.ndarray, "2 products times"]


def metered_errors(
    history: History, timeline: Timeline, times: Instants, installed: Megawatts
) -> MeteredErrors:
    """Return the day-ahead forecast's errors at the last two meter readings.

    Only readings that were known and believed at `times` count.
    """
    readings, errors = history.errors
    places = _last_two(history, readings, times)
    ends = np.append(history.actual.intervals[1][readings], -np.inf)[places[0]]
    return MeteredErrors((timeline.start - ends) / HOUR, np.append(errors, 0.0)[places] / installed)


def last_vintage(
    vintages: Forecasts, timeline: Timeline, times: Instants, installed: Megawatts
) -> ByTime:
    """Return each product's last forecast issued by `times`, as a share of capacity.

    It is NaN if there is none, or if it is far outside the plant's range.
    """
    return sound_shares(vintages.latest(timeline.start, timeline.end, times) / installed)


def _vintage_errors(
    history: History, vintages: Forecasts, times: Instants, installed: Megawatts
) -> Float[np.ndarray, "2 products times"]:
    """Return the last two readings less what the vendor said of them by `times`, or else NaN."""
    meter = history.actual
    readings = np.flatnonzero(history.believed & ~np.isnan(meter.means))
    moments, place = np.unique(times, return_inverse=True)  # Products share their decisions.
    places = _last_two(history, readings, moments)
    starts, ends, output = (
        np.append(values[readings], np.nan)[places] for values in (*meter.intervals, meter.means)
    )
    said = np.where(
        _is_fresh(history, readings, moments), vintages.latest(starts, ends, moments), np.nan
    )
    place = place.reshape(times.shape)
    return output[:, place] / installed - sound_shares(said[:, place] / installed)


class Known(NamedTuple):
    """All that is known of some products' output at some instants, as shares of capacity.

    Attributes:
        hours: to delivery, as the model counts them.
        inputs: of the regression, in the order of its weights. NaN where one is lacking.
        unweighted: the forecast without the regression: the vintages as they were issued, or else
            the day-ahead forecast and its correction.
    """

    hours: ByTime
    inputs: Float[np.ndarray, "inputs products times"]
    unweighted: ByTime

    def weighted(self, weights: Float[np.ndarray, "rows columns"]) -> tuple[ByTime, np.ndarray]:
        """Return the regression's forecast, and which inputs it used. NaN where no run applies."""
        inputs = np.array(self.inputs)
        # The meter's errors fade, so their weights cannot be carried past the longest horizon.
        is_far = self.hours > weights[:, 0].max() + 1e-3
        for column in meter_columns(len(inputs)):
            inputs[column][is_far] = np.nan
        shares, used = np.full(self.hours.shape, np.nan), np.zeros(inputs.shape, bool)
        for run in np.split(weights, np.flatnonzero(np.diff(weights[:, 0]) <= 0) + 1):
            needed = np.flatnonzero(run[:, 1:].any(axis=0)).tolist()
            serves = np.isnan(shares) & ~np.isnan(inputs[needed]).any(axis=0)
            hours, shares[serves] = self.hours[serves], 0.0
            for column in needed:
                weight = np.interp(hours, run[:, 0], run[:, 1 + column])
                shares[serves] += weight * inputs[column][serves]
                used[column] |= serves
        return shares.clip(0, 1), used

    def forecast(self, production: DeskProduction) -> ByTime:
        """Return the latest forecast. It is NaN until a vintage or the day-ahead one is out."""
        if production.forecast_weights is None:
            return self.unweighted
        shares = self.weighted(np.asarray(production.forecast_weights, float))[0]
        return np.where(np.isnan(shares), self.unweighted, shares)


def vintage_columns(count: int) -> list[int]:
    """Return those of so many inputs that hold a vendor's vintage."""
    return list(range(vendor_columns(0)[0], count, 3))


def meter_columns(count: int) -> list[int]:
    """Return those of so many inputs that come from the meter."""
    levels = CONSTANT, DAY_AHEAD, *vintage_columns(count)
    return [column for column in range(count) if column not in levels]


def at_the_auction(
    production: DeskProduction, issued: Float[np.ndarray, "..."]
) -> Float[np.ndarray, "..."]:
    """Return the forecast that a bid rests on: the day-ahead one, without its fitted bias."""
    inputs = np.full((vendor_columns(production.vendor_count)[0], *issued.shape), np.nan)
    inputs[CONSTANT], inputs[DAY_AHEAD] = 1.0, issued
    known = Known(np.full(issued.shape, np.inf), inputs, issued.clip(0, 1))
    return np.where(np.isnan(issued), np.nan, known.forecast(production))


def _all_at_the_auction(
    history: History, timeline: Timeline, vendors: list[Forecasts | None]
) -> Bool[np.ndarray, "products 1"]:
    """Say whether every vendor had a vintage at the auction. A mean of fewer has another bias."""
    window = timeline.start, timeline.end, auction_closes(timeline.start, history.venue)
    lacking = np.full(timeline.start.shape, np.nan)
    issued = [lacking if each is None else each.latest(*window) for each in vendors]
    return ~np.isnan(np.sum(issued, axis=0))


def known_at(
    history: History,
    timeline: Timeline,
    times: Instants,
    installed: Megawatts,
    production: DeskProduction,
    vendors: Mapping[str, Forecasts],
    weighed: list[Forecasts | None] | None = None,
) -> Known:
    """Gather what was known of each product's output at `times`.

    The inputs hold the vendors in `weighed`, by default those of the production's own fit.
    """
    weighed = in_fitted_order(production, vendors) if weighed is None else weighed
    forecast, lacking = history.forecast, np.full(times.shape, np.nan)
    ahead = sound_shares(forecast.mean(timeline.start, timeline.end) / installed)
    ahead = np.where(forecast.known_until(timeline.end) <= times, ahead, np.nan)
    metered = metered_errors(history, timeline, times, installed)
    correction = production.correction(*metered)
    issued = {id(each): last_vintage(each, timeline, times, installed) for each in vendors.values()}
    as_issued = known_mean([lacking, *issued.values()])

    is_fresh = _is_fresh(history, history.errors[0], times)
    inputs = [
        np.ones(times.shape),
        ahead,
        *np.where(is_fresh, [correction, metered.errors[0]], np.nan),
    ]
    if not weighed:  # Vintages that the regression does not know take its place.
        inputs[CONSTANT] = np.where(np.isnan(as_issued), 1.0, np.nan)
        inputs[DAY_AHEAD] = ahead * inputs[CONSTANT]
    if history.forecast_is_from_vendors and len(weighed) > 1:
        inputs[DAY_AHEAD] = np.where(_all_at_the_auction(history, timeline, weighed), ahead, np.nan)
    for vintages in weighed:
        if vintages is None:
            inputs += [lacking] * 3
        else:
            inputs += [issued[id(vintages)], *_vintage_errors(history, vintages, times, installed)]
    unweighted = np.where(np.isnan(as_issued), ahead + correction, as_issued).clip(0, 1)
    return Known((timeline.anchor - times) / HOUR, np.array(inputs), unweighted)
