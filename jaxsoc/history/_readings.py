"""Readings of the wind that cannot be true."""

import numpy as np
import pandas as pd

from jaxsoc.data import LEAST_DROP, NO_OUTPUT, PLANT_RANGE, FalseZeros, typical_move
from jaxsoc.history._clock import Instants, stamps
from jaxsoc.history._series import Flags, Series, Values

IMPOSSIBLE, CURTAILED, DROPOUT, STOP, FALSE_ZERO, SPIKE, PART = KINDS = range(1, 8)
_NAMES = {
    IMPOSSIBLE: "outside the plant's range",
    CURTAILED: "curtailment",
    DROPOUT: "a dropout",
    STOP: "a sudden stop",
    FALSE_ZERO: "an outage or a placeholder",
    SPIKE: "a spike",
    PART: "part of a stop",
}
# Shares of capacity.
FORECAST_RANGE = (-0.25, 1.25)
"""Forecasts step slightly outside a plant's range. This far, they or the capacity are wrong."""
_LEAST_SPIKE = 0.1
# Numbers of readings.
_LONGEST_SPIKE = 16  # Under a day of hours: a forecast may step at each midnight.
_LONGEST_GAP = 4
_MOST_NAMED = 5


def sound_shares(shares: Values) -> Values:
    """Replace forecast shares of capacity that are far outside the plant's range with NaN."""
    return np.where((shares >= FORECAST_RANGE[0]) & (shares <= FORECAST_RANGE[1]), shares, np.nan)


def _spikes(share: Values, level: Values, large: Flags) -> Flags:
    """From a large move to the first that soon takes most of it back."""
    found, moves, free = np.zeros(len(share), bool), np.flatnonzero(large), 0
    for number, start in enumerate(moves):
        ends = moves[number + 1 : np.searchsorted(moves, start + _LONGEST_SPIKE, side="right")]
        ends = ends[np.abs(share[ends] - level[start]) < abs(share[start] - level[start]) / 2]
        if start >= free and len(ends):
            found[start : ends[0]], free = True, ends[0] + 1
    return found


def _parts(share: pd.Series, stopped: pd.Series, typical: pd.Series) -> pd.Series:
    """A plant stops and starts within an interval, whose reading is then too low as well."""
    least = np.maximum(LEAST_DROP, 3 * typical)
    first, last = (
        stopped.shift(-side, fill_value=False) & (share.shift(side) - share > least)
        for side in (1, -1)
    )
    return first | last


class Screen:
    """A verdict on each row of a series in MW.

    Attributes:
        kinds: one of `KINDS`, or 0 for a sound row. Most need the next readings to tell.
        ignored: the rows that could be seen to be doubtful as soon as they were known.
    """

    def __init__(self, name: str, series: Series, capacity: Values, zeros: FalseZeros) -> None:
        self.name, self.series = name, series
        rows = series.reading_rows
        share = pd.Series(series.values / capacity)
        outside = ((share < PLANT_RANGE[0]) | (share > PLANT_RANGE[1])).to_numpy()
        share = share.mask(outside)[rows].reset_index(drop=True)
        level = share.ffill(limit=_LONGEST_GAP).shift()
        move = (share - level).abs()
        typical = typical_move(move)

        zero = share <= NO_OUTPUT
        sudden = zero & (move > np.maximum(LEAST_DROP, 10 * typical))
        false = pd.Series(zeros.rows[rows])
        stopped = false & sudden.groupby((~zero).cumsum()).cummax()
        # Output that touches zero and is back at once needs less of a move to be doubted.
        large = (move > np.maximum(_LEAST_SPIKE, 10 * typical)) | (
            (zero | (level <= NO_OUTPUT)) & (move > np.maximum(LEAST_DROP, 5 * typical))
        )
        spikes = _spikes(share.to_numpy(), level.to_numpy(), large.to_numpy())
        dropouts, parts = sudden & ~zero.shift(-1, fill_value=False), _parts(share, false, typical)
        found = zeros.curtailed[rows], dropouts, stopped, false, spikes, parts
        counts = np.diff(rows, append=len(outside))
        self.kinds = np.select([outside, *np.repeat(found, counts, axis=1)], KINDS)
        self._by_kind = {kind: series.of(self.kinds == kind) for kind in (IMPOSSIBLE, DROPOUT)}
        self.ignored = outside | np.repeat(sudden.to_numpy(), counts)

    def has(self, kind: int, starts: Instants, ends: Instants) -> Flags:
        """Whether each span of time holds a reading that is `IMPOSSIBLE`, or a `DROPOUT`."""
        return self._by_kind[kind].mean(starts, ends) > 0

    def named(self, rows: Flags, fate: str) -> list[str]:
        """A sentence that lists the doubtful readings among `rows`, if there are any."""
        kinds = self.kinds * rows
        readings = np.intersect1d(self.series.reading_rows, np.flatnonzero(kinds))
        firsts = np.flatnonzero((kinds > 0) & (np.diff(kinds, prepend=0) != 0))
        shown = firsts[:_MOST_NAMED]
        values, times = self.series.values[shown], stamps(self.series.times[shown])
        listed = [
            f"{round(value, 2):,.10g} MW at {time:%Y-%m-%d %H:%M} UTC ({_NAMES[kind]})"
            for value, time, kind in zip(values, times, kinds[shown], strict=True)
        ] + ["and more"] * (len(firsts) > _MOST_NAMED)
        count = f"{len(readings):,} readings" if len(readings) > 1 else "one reading"
        return [f"{self.name} has {count} in doubt: {', '.join(listed)}. {fate}"] if listed else []
