"""One column of the market table, with its true intervals and the time when each was known."""

from collections.abc import Callable
from functools import cached_property

import numpy as np
from jaxtyping import Bool, Float, Int

from jaxsoc.history._clock import HOUR, MOMENT, Instants

Values = Float[np.ndarray, "..."]
Rows = Int[np.ndarray, "..."]
Flags = Bool[np.ndarray, "..."]

# So many changes shorten the guess of a series' interval, and so many lengthen it. A guess can thus
# be too short for twelve readings after a series begins or turns coarser, which are seen too early.
_TELLING_MOVES, _CONVINCING_MOVES = 3, 12
_LONGEST_GUESS = 6 * HOUR


class Series:
    """Values on rows of `step` minutes. A lookup gives NaN where one is missing or there is no row.

    Args:
        times: the start of each row.
        minutes: the length of the interval that each row belongs to; 0 where it is not stated.
        offset: how long after the multiples of that length the intervals start.
        publication: from the end of each row's interval to when its value became known.
    """

    def __init__(
        self,
        times: Instants,
        step: float,
        values: Values,
        minutes: Values | float = 0,
        offset: Values | float = 0,
        publication: Callable[[Instants], Instants] = np.asarray,
    ) -> None:
        self.times, self.step = times, step
        self.values = np.where(np.isfinite(values), values, np.nan)
        self._minutes, self._offset, self._publication = minutes, offset, publication

    def of(self, values: Values) -> "Series":
        """Other values on the same rows."""
        return Series(self.times, self.step, values)

    def at(self, times: Instants) -> Values:
        """The value of the row that holds each time."""
        rows = np.floor((times - self.times[0]) / self.step).astype(int)
        inside = (rows >= 0) & (rows < len(self.values))
        return np.where(inside, self.values[np.where(inside, rows, 0)], np.nan)

    def within(self, starts: Instants, ends: Instants) -> tuple[Values, Values]:
        """Return the minutes that each row spends between these times, and its value.

        The rows lie along a new last axis, which is padded with zeros.
        """
        first = starts - (starts - self.times[0]) % self.step
        count = int(np.ceil(np.max(ends - first) / self.step))
        rows = first[..., None] + self.step * np.arange(count)
        held = np.minimum(rows + self.step, ends[..., None]) - np.maximum(rows, starts[..., None])
        return np.maximum(held, 0), np.where(held > 0, self.at(rows), 0)

    def mean(self, starts: Instants, ends: Instants) -> Values:
        minutes, values = self.within(starts, ends)
        return (minutes * values).sum(axis=-1) / (ends - starts)

    @cached_property
    def moved(self) -> Flags:
        """Whether each row differs from the one before."""
        return np.abs(np.diff(self.values, prepend=np.nan)) > 0

    def _last_moves(self, count: int) -> tuple[Int[np.ndarray, "moves count"], Rows]:
        """Runs of moves in seconds, padded with zeros, and the last before each row's hour."""
        seconds = np.round(60 * self.times).astype(int)
        moves = np.append(np.zeros(count, int), seconds[self.moved])
        before = np.searchsorted(seconds[self.moved], seconds - seconds % 3600)
        return np.lib.stride_tricks.sliding_window_view(moves, count), before

    @cached_property
    def _row_ends(self) -> Instants:
        """The end of the interval that each row belongs to.

        A table repeats an hourly value over its quarter-hours, and reading the first of them at a
        quarter past would be reading the future. So where nothing is stated an hour is the first
        guess, which only past moves can shorten. A long run of moves that keeps to some longer
        interval overrules both the guess and what is stated.
        """
        runs, last = self._last_moves(_TELLING_MOVES)
        can_repeat = self.step < HOUR and HOUR % self.step == 0 == self.times[0] % self.step
        guess = can_repeat * np.gcd.reduce(runs, axis=1, initial=3600)[last] / 60
        minutes = np.maximum(np.where(self._minutes, self._minutes, guess), self.step)
        runs, last = self._last_moves(_CONVINCING_MOVES)
        spacing = np.gcd.reduce(np.diff(runs), axis=1)[last] / 60
        longer = (last >= _CONVINCING_MOVES) & (spacing > minutes) & (spacing <= _LONGEST_GUESS)
        minutes = np.where(longer, spacing, minutes)
        offset, own = np.where(longer, runs[last, -1] / 60, self._offset), self.times + self.step
        return np.where(minutes > self.step, own + (offset - own) % minutes, own)

    @cached_property
    def first_rows(self) -> Rows:
        """Those that begin an interval."""
        return np.flatnonzero(np.diff(self._row_ends, prepend=np.nan) != 0)

    @cached_property
    def reading_rows(self) -> Rows:
        """Those that begin an interval, or a new value within one that was guessed too long."""
        return np.union1d(self.first_rows, np.flatnonzero(self.moved))

    @cached_property
    def intervals(self) -> tuple[Instants, Instants]:
        """Their starts and their ends."""
        starts = self.times[self.first_rows]
        return starts, np.append(starts[1:], self._row_ends[-1])

    @cached_property
    def middles(self) -> Instants:
        return np.mean(self.intervals, axis=0)

    @cached_property
    def known(self) -> "Series":
        """When each row's value became known, and with it those of all earlier rows."""
        return self.of(np.maximum.accumulate(self._publication(self._row_ends)))

    def known_until(self, ends: Instants) -> Instants:
        """When all values before each of `ends` were known; NaN outside the table."""
        return self.known.at(ends - MOMENT)

    def last_known(self, times: Instants) -> Rows:
        """The number of the last interval that was known at each time, or -1."""
        last_rows = np.append(self.first_rows[1:], 0) - 1
        return np.searchsorted(self.known.values[last_rows], times, side="right") - 1

    @cached_property
    def since(self) -> float:
        """The start of the first row with a value."""
        return self.times[np.argmax(~np.isnan(self.values))]

    @cached_property
    def means(self) -> Values:
        """Of each interval."""
        counts = np.diff(self.first_rows, append=len(self.values))
        return np.add.reduceat(self.values, self.first_rows) / counts

    def through_middles(self, times: Instants, taken: Flags | slice = np.s_[:]) -> Values:
        """Linear between the means of the intervals `taken`, each placed at its middle."""
        return np.interp(times, self.middles[taken], self.means[taken], np.nan, np.nan)

    def through_starts(self, times: Instants) -> Values:
        """Linear between values placed at their intervals' starts: it leans on the next one."""
        return np.interp(times, self.intervals[0], self.values[self.first_rows], np.nan, np.nan)

    def through_ends(self, times: Instants) -> Values:
        """The same path one interval late, which needs no interval that has not begun."""
        return np.interp(times, self.intervals[1], self.values[self.first_rows], np.nan, np.nan)

    def interval_at(self, times: Instants) -> Rows:
        """The number of the interval that holds each time, or of the nearest."""
        return np.maximum(np.searchsorted(self.intervals[0], times, side="right") - 1, 0)
