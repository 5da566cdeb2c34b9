"""Columns whose step is not that of the rows, and steps that change."""

import numpy as np
import pandas as pd

from jaxsoc.data.tables import HOUR_US, MINUTE_US, Intervals, Table, in_runs, lengths_from_spacing

_FEWEST = 3  # Fewer values say nothing of a step.


def _line(rows: Intervals, marked: np.ndarray) -> pd.Series:
    return pd.Series(marked, rows.values.index)


def widened(table: Table, rows: Intervals, at: int, at_end: bool, is_level: bool) -> Intervals:
    """The rows for one column. If it has a value only every hour, say, each lasts that long.

    For a price or capacity, which `is_level`, that changes no value.
    """
    known = np.flatnonzero(rows.values[at].notna())
    if not 2 <= len(known) < len(rows.start):
        return rows
    start, end = rows.start[known], rows.end[known]
    length = lengths_from_spacing(start)
    is_coarse = (length > end - start) & (length <= HOUR_US) & (HOUR_US % length == 0)
    opens, closes = (is_coarse & (bound % length == 0) for bound in (start, end))
    is_wide = closes if at_end and closes.any() else opens
    if not is_wide.all():  # Only prices are known to have gone from hours to quarter-hours.
        is_wide &= is_level & (length == HOUR_US)
    fills_table = length[is_wide].sum() == rows.end[-1] - rows.start[0]
    if np.count_nonzero(is_wide) < _FEWEST and not fills_table:
        return rows
    starts, ends = rows.start.copy(), rows.end.copy()
    starts[known[is_wide]] = (start - start % length)[is_wide]
    ends[known[is_wide]] = starts[known[is_wide]] + length[is_wide]
    wide = known[is_wide]
    cover = wide[np.maximum(np.searchsorted(starts[wide], rows.start, side="right") - 1, 0)]
    is_covered = (starts[cover] <= rows.start) & (rows.start < ends[cover])
    kept = ~is_covered | np.isin(np.arange(len(starts)), wide)
    if np.count_nonzero(kept[known]) < len(known):
        return rows
    remark = (
        f"{table.header[at]!r} has a value every {length[is_wide][0] // MINUTE_US} min, which was "
        f"taken to last that long; --interval {(end - start)[is_wide][0] // MINUTE_US} leaves gaps"
    )
    if is_level:
        table.notes.append(remark)
    else:
        table.warn(rows.values.index[wide[0]], remark)
    return Intervals(starts[kept], ends[kept], rows.values[kept])


def warn_of_steps(table: Table, rows: Intervals, are_prices: bool) -> None:
    """Name the rows whose length was a guess between missing rows and a longer interval."""
    length, spacing = rows.end - rows.start, np.diff(rows.start)
    if len(spacing) < 2 or length.min() > HOUR_US:
        return
    if (sparse := np.append(in_runs(spacing) & (spacing > length[:-1]), False)).any():
        at = sparse.argmax()
        doubt = (
            f"the step grows to {spacing[at] // MINUTE_US} min for a while, which was read as "
            f"rows of {length[at] // MINUTE_US} min with gaps; a column of ends (--column "
            "end=NAME) says otherwise"
        )
        table.warn_of({doubt: _line(rows, sparse)})
    # Auctions have gone from hours to quarter-hours.
    changes = np.diff(length) > 0 if are_prices else np.diff(length) != 0
    if changes.any():
        before, after = length[changes.argmax() :][:2] // MINUTE_US
        table.warn(
            rows.values.index[changes.argmax() + 1],
            f"the step changes from {before} to {after} min, and the intervals were taken to "
            f"change with it; if rows are missing, give --interval {min(before, after)}",
        )
