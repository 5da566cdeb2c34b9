"""Forecasts by time of issue, and the latest one for any delivery at any time."""

import numpy as np
import pandas as pd
from jaxtyping import Float, Int

from jaxsoc.data.publishers import DELIVERY_TIMES
from jaxsoc.data.tables import MINUTE_US, as_index, show
from jaxsoc.errors import InputError

MAX_OVERLAPS = 50_000_000
_BATCH = 2**15  # Queries at a time, so that their arrays stay in the cache.


class Forecasts:
    """Successive forecasts of output, each with its time of issue. `read_forecasts` makes one."""

    def __init__(self, vintages: pd.DataFrame) -> None:
        start, end, time = (vintages[name].to_numpy(np.int64) for name in DELIVERY_TIMES)
        # Of two rows that cover an instant the later one counts: the newer, and then the shorter.
        order = np.lexsort((start, start - end, time))
        self._start, self._end = start[order], end[order]
        self._megawatts = vintages["forecast_mw"].to_numpy(float)[order]
        self._issues, issue = np.unique(time[order], return_inverse=True)

        # Time is cut into cells at every start and end. Cell i ends at edge i.
        self._edges = np.unique(np.append(start, end))
        first, last = (np.searchsorted(self._edges, at) for at in (self._start, self._end))
        counts = last - first
        if counts.sum() - len(counts) > MAX_OVERLAPS:
            row = counts.argmax()
            raise InputError(
                f"the forecasts' intervals overlap more than {MAX_OVERLAPS:,} times; is the one "
                f"from {show(self._start[row])} to {show(self._end[row])} meant to be so long?"
            )
        rows = np.repeat(np.arange(len(counts)), counts)
        cells = np.arange(len(rows)) + (last + 1 - np.cumsum(counts))[rows]
        order = np.argsort(cells, kind="stable")
        self._keys = np.append(-1, self._key(cells, issue[rows] + 1)[order])
        self._rows = np.append(-1, rows[order])

    def __repr__(self) -> str:
        return f"<Forecasts: {len(self._start):,} values in {len(self._issues):,} issues>"

    @property
    def products(self) -> pd.DataFrame:
        """A table of the intervals that have a forecast, sorted.

        Its columns are `delivery_start` and `delivery_end`, in UTC.
        """
        pairs = pd.DataFrame(
            {"delivery_start": as_index(self._start), "delivery_end": as_index(self._end)}
        )
        return pairs.drop_duplicates().sort_values(list(pairs), ignore_index=True)

    def latest(
        self,
        starts: Float[np.ndarray, "*#shape"],
        ends: Float[np.ndarray, "*#shape"],
        times: Float[np.ndarray, "*#shape"],
    ) -> Float[np.ndarray, "*shape"]:
        """Return the mean MW from `starts` to `ends`, as last forecast at or before `times`.

        All three are minutes since 1970, UTC, and broadcast. Each part of a delivery takes the
        last issue that covers it, and within one issue the shortest interval. The result is NaN
        if any part has no forecast yet.
        """
        asked = np.broadcast_arrays(*(np.asarray(each, float) for each in (starts, ends, times)))
        result = np.full(asked[0].size, np.nan)
        for first in range(0, len(result), _BATCH):
            batch = slice(first, first + _BATCH)
            start, end, time = (np.round(each.flat[batch] * MINUTE_US) for each in asked)
            inside = (self._edges[0] <= start) & (start < end) & (end <= self._edges[-1])
            inside &= ~np.isnan(time)
            result[batch][inside] = self._means(start[inside], end[inside], time[inside])
        return result.reshape(asked[0].shape)

    def _key(
        self, cells: Int[np.ndarray, " n"], issued: Int[np.ndarray, " n"]
    ) -> Int[np.ndarray, " n"]:
        """One number that sorts by cell, and then by how many issues are out."""
        return cells * (len(self._issues) + 1) + issued

    def _row(
        self, cells: Int[np.ndarray, " n"], issued: Int[np.ndarray, " n"]
    ) -> Int[np.ndarray, " n"]:
        """The row that counts in each cell once so many issues are out, or -1 for none."""
        keys = self._key(cells, issued)
        at = np.searchsorted(self._keys, keys, side="right") - 1
        return np.where(self._keys[at] > keys - issued, self._rows[at], -1)

    def _means(
        self,
        starts: Float[np.ndarray, " n"],
        ends: Float[np.ndarray, " n"],
        times: Float[np.ndarray, " n"],
    ) -> Float[np.ndarray, " n"]:
        """Walk through the cells of all deliveries at once, from the first of each."""
        cells = np.searchsorted(self._edges, starts, side="right")
        issued = np.searchsorted(self._issues, times, side="right")
        means, pending = np.zeros(len(starts)), np.arange(len(starts))
        lengths, since, rows = ends - starts, starts, self._row(cells, issued)
        while len(pending):
            reached = np.minimum(self._edges[cells], ends)
            more = (reached < ends) & (rows >= 0)
            following = np.full(len(rows), -1)
            following[more] = self._row(cells[more] + 1, issued[more])
            # One term for each run of a row: later issues cut cells, which would change rounding.
            changes = ~more | (following != rows)
            megawatts = np.where(rows >= 0, self._megawatts[rows], np.nan)
            means[pending] += np.where(changes, megawatts * ((reached - since) / lengths), 0)
            since = np.where(changes, reached, since)
            pending, ends, lengths, since, rows, cells, issued = (
                each[more] for each in (pending, ends, lengths, since, following, cells + 1, issued)
            )
        return means
