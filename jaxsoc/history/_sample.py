"""The past as paths on a regular step, which is what a fit takes."""

from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
from jaxtyping import Float, Shaped

from jaxsoc.errors import InputError
from jaxsoc.history._clock import HOUR, Instants, market_days
from jaxsoc.history._doubts import IMPOSSIBLE, Screen
from jaxsoc.history._history import History
from jaxsoc.history._series import Flags, Series
from jaxsoc.model import GERMANY

Period = tuple[np.datetime64, np.datetime64]
"""The first and the last day, on the market's clock."""

EVERY_DAY: Period = (np.datetime64("1900-01-01"), np.datetime64("2999-01-01"))
LEFT_OUT = "The fit leaves them out."


def is_within(days: np.ndarray, period: Period) -> np.ndarray:
    """Say which `days` lie in `period`, both ends included."""
    return (days >= period[0]) & (days <= period[1])


@dataclass(frozen=True)
class Sample:
    """The observations that a fit takes, on a regular time step and NaN where unknown.

    Attributes:
        values: forecast and actual for production; price less forecast for the price.
        times: the start of each value's interval.
        days: the day of delivery that each value belongs to.
        minutes: the step.
        source: what the values are, and what that does not show.
        notes: what was left out or allowed for.
        scales: how the price's steps differ in size, as keywords of `fit_price`.
    """

    values: Float[np.ndarray, "series paths times"]
    times: Float[np.ndarray, "paths times"]
    days: Shaped[np.ndarray, "paths times"]
    minutes: float
    source: str
    notes: tuple[str, ...] = ()
    scales: dict[str, Any] = field(default_factory=dict)

    @classmethod
    def of(cls, columns: list[Series], minutes: float, source: str, phase: float = 0) -> "Sample":
        """One path of means, over steps that start `phase` after the multiples of `minutes`."""
        first, last = columns[0].times[[0, -1]]
        times = np.arange(first - (first - phase) % minutes, last + columns[0].step, minutes)[None]
        values = np.array([column.mean(times, times + minutes) for column in columns])
        return cls(values, times, market_days(times, GERMANY), minutes, source)

    @property
    def observed_days(self) -> Shaped[np.ndarray, " days"]:
        return np.unique(self.days[np.isfinite(self.values).all(axis=0)])

    def within(self, period: Period) -> "Sample":
        return replace(self, values=np.where(is_within(self.days, period), self.values, np.nan))

    def means(self, times: Instants, minutes: float) -> list[Float[np.ndarray, "..."]]:
        """Each series of a one-path sample, averaged over the `minutes` from each of `times`."""
        columns = (Series(self.times[0], self.minutes, values[0]) for values in self.values)
        return [column.mean(times, times + minutes) for column in columns]


def _resolution(series: Series, rows: Flags) -> tuple[float, float, np.ndarray]:
    """The length and the phase of most of its readings, and by row that of each one that moved.

    A value that is repeated over finer rows must not count as calm.
    """
    counts = np.diff(series.reading_rows, append=len(series.values))
    lengths, moved = counts * series.step, (series.moved & rows)[series.reading_rows]
    usual = series.step
    for usual in np.unique(lengths[moved]):
        fits_the_clock = HOUR % usual == 0 or usual % HOUR == 0
        if fits_the_clock and np.average(usual % lengths == 0, weights=moved * lengths) >= 0.75:
            break
    starts = series.times[series.reading_rows[np.argmax(moved & (lengths == usual))]]
    return usual, starts % usual, np.repeat(lengths * moved, counts)


def _check_capacity(screens: list[Screen], rows: Flags) -> None:
    """A meter's faults are few and its own. Many, or the forecast's too, are the capacity's."""
    outside = np.array([screen.kinds[rows] == IMPOSSIBLE for screen in screens])
    if outside.any() and (outside.all(axis=0).mean() > 0.02 or outside.any(axis=0).mean() > 0.5):
        raise InputError(
            f"production lies far outside 0 to capacity_mw in {outside.any(axis=0).mean():.0%} of "
            "the rows: check the capacity and the units"
        )


def wind_sample(history: History, period: Period = EVERY_DAY, minutes: int | None = None) -> Sample:
    """Gather the forecast and the metered output for a fit, as shares of capacity.

    The step is their own resolution, or a multiple of it.
    """
    history.require("forecast", "actual", "capacity")
    capacity = history.capacity.values
    screens = [history.screen("forecast"), history.screen("actual")]
    complete = np.isfinite(history.forecast.values + history.actual.values + capacity)
    if not len(days := history.days(history.times[complete])):
        raise InputError("forecast_mw, actual_mw and capacity_mw have no time in common")
    in_period = is_within(history.days(history.times), period)
    if not (wanted := complete & in_period).any():
        raise InputError(
            f"no day is within --start and --end: the data cover {days[0]} to {days[-1]}"
        )
    _check_capacity(screens, wanted)
    for screen in screens:
        if not screen.series.values[wanted].any():
            raise InputError(f"{screen.name} holds only zeros on the days to fit")

    usual, phases, lengths = zip(*(_resolution(s.series, wanted) for s in screens), strict=True)
    step = np.lcm.reduce([round(60 * length) for length in (*usual, minutes or usual[0])]) / 60
    shares = [
        screen.series.of(
            np.where((screen.kinds > 0) | (length > step), np.nan, screen.series.values / capacity)
        )
        for screen, length in zip(screens, lengths, strict=True)
    ]
    source = "Metered output round its day-ahead forecast, as shares of installed capacity."
    notes = [note for s in screens for note in s.named(wanted, LEFT_OUT)]
    notes += history.named_zeros("capacity", in_period, LEFT_OUT)
    if (coarser := np.mean(np.maximum(*lengths)[wanted] > step)) > 0.005:
        notes.append(
            f"In {coarser:.0%} of the time the readings are longer than the step, and are left "
            "out. A longer --step-minutes keeps them."
        )
    sample = Sample.of(shares, step, source, phases[int(np.argmax(usual))])
    return replace(sample, notes=tuple(notes)).within(period)
