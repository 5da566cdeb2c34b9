"""The latest forecast of a product's output, which is the state of the desk's model."""

from typing import NamedTuple

import numpy as np
import pandas as pd
from jaxtyping import Float

from jaxsoc.data import COLUMNS, Forecasts
from jaxsoc.history._clock import AUCTION_CLOSES, HOUR, Instants, market_time
from jaxsoc.history._history import History
from jaxsoc.history._readings import sound_shares
from jaxsoc.history._timeline import Timeline
from jaxsoc.history._wind import Megawatts
from jaxsoc.model import DeskProduction


class MeteredErrors(NamedTuple):
    """What the meter has shown of the day-ahead forecast's error, at each of some instants.

    Attributes:
        hours: from the end of the last reading to the start of delivery. Infinite without one.
        errors: output less forecast at the last reading and at the one before, as shares of
            capacity. After a gap the last stands for both, and without a reading they are zero.
    """

    hours: Float[np.ndarray, "products times"]
    errors: Float[np.ndarray, "2 products times"]


def metered_errors(
    history: History, timeline: Timeline, times: Instants, installed: Megawatts
) -> MeteredErrors:
    """Return the day-ahead forecast's errors at the last two meter readings.

    Only readings that were known and believed at `times` count.
    """
    readings, errors = history.errors
    last = np.searchsorted(readings, history.actual.last_known(times), side="right") - 1
    if not len(readings):
        return MeteredErrors(np.full(last.shape, np.inf), np.zeros((2, *last.shape)))
    before = np.where(readings[last - 1] == readings[last] - 1, last - 1, last)
    hours = (timeline.start - history.actual.intervals[1][readings[last]]) / HOUR
    shares = np.where(last >= 0, errors[np.stack([last, before])] / installed, 0.0)
    return MeteredErrors(np.where(last >= 0, hours, np.inf), shares)


def last_vintage(
    vintages: Forecasts, timeline: Timeline, times: Instants, installed: Megawatts
) -> Float[np.ndarray, "products times"]:
    """Return each product's last forecast issued by `times`, as a share of capacity.

    It is NaN if there is none, or if it is far outside the plant's range.
    """
    return sound_shares(vintages.latest(timeline.start, timeline.end, times) / installed)


def latest_forecast(
    history: History,
    timeline: Timeline,
    times: Instants,
    installed: Megawatts,
    production: DeskProduction,
    vintages: Forecasts | None = None,
) -> Float[np.ndarray, "products times"]:
    """Return each product's mean output as it was forecast at `times`, as a share of capacity.

    That is the last of the `vintages`. Where there is none, it is the day-ahead forecast plus the
    weighted errors of the meter, and NaN until that forecast is out.
    """
    window, forecast = (timeline.start, timeline.end), history.forecast
    hours, errors = metered_errors(history, timeline, times, installed)
    shares = sound_shares(forecast.mean(*window) / installed) + production.correction(hours, errors)
    shares = np.where(forecast.known_until(timeline.end) <= times, shares, np.nan)
    if vintages is not None:
        issued = last_vintage(vintages, timeline, times, installed)
        shares = np.where(np.isnan(issued), shares, issued)
    return shares.clip(0, 1)


def with_day_ahead(history: History, vintages: Forecasts | None) -> History:
    """Give a table without a day-ahead forecast the last one issued before each auction."""
    if vintages is None or not np.isnan(history.forecast.values).all():
        return history
    starts = history.times
    auctions = market_time(starts, AUCTION_CLOSES, days_later=-1)
    forecast = vintages.latest(starts, starts + history.step, auctions)
    table: pd.DataFrame = history.table.assign(**{COLUMNS["forecast"]: forecast})
    return History(table)
