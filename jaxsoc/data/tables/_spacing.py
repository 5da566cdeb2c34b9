"""What the spacing of stamps tells of their intervals."""

import numpy as np
import pandas as pd
from jaxtyping import Bool, Int

from jaxsoc.data.tables._spellings import DAY_US, HOUR_US, MINUTE_US, SECOND_US
from jaxsoc.data.tables._table import Table

_RUN = 4  # So many equal spacings in a row are a resolution; fewer are gaps.
_USUAL_STEPS = MINUTE_US * np.array([1, 2, 3, 5, 10, 15, 20, 30, 60])
_SLACK = 0.2  # The share of a step by which a logger may be off.


def in_runs(spacing: Int[np.ndarray, " steps"]) -> Bool[np.ndarray, " steps"]:
    """Which spacings are repeated often enough to pass for a resolution."""
    run = np.cumsum(np.diff(spacing, prepend=0) != 0)
    return (np.bincount(run)[run] >= _RUN) & (spacing <= max(HOUR_US, spacing.min()))


def lengths_from_spacing(start: Int[np.ndarray, " rows"]) -> Int[np.ndarray, " rows"]:
    """The length of each row of a sorted series that may have gaps and change resolution.

    Where the step grows and shrinks again, rows are missing: no meter changes back and forth.
    """
    spacing = np.diff(start)
    finest_before, finest_after = (np.minimum.accumulate(s) for s in (spacing, spacing[::-1]))
    settled = in_runs(spacing) & (spacing <= np.maximum(finest_before, finest_after[::-1]))
    length = pd.Series(spacing).where(settled).ffill().bfill().fillna(spacing.min())
    lengths = np.minimum(length.to_numpy(np.int64), spacing)
    return np.append(lengths, lengths[-1])


def past_midnight(wall: Int[np.ndarray, " rows"]) -> Int[np.ndarray, " rows"]:
    """End stamps in which a day's last interval, ending at 00:00, bears that day's date."""
    order = -1 if np.sign(np.diff(wall)).sum() < 0 else 1
    ordered = wall[::order]
    day = ordered // DAY_US
    follows_its_day = np.append(False, (day[1:] == day[:-1]) & (ordered[1:] < ordered[:-1]))
    closes_its_day = np.append(day[1:] > day[:-1], True)
    return wall + DAY_US * ((ordered % DAY_US == 0) & follows_its_day & closes_its_day)[::order]


def snapped(
    table: Table, lines: np.ndarray, times: Int[np.ndarray, " rows"], length: int | None
) -> Int[np.ndarray, " rows"]:
    """A logger's stamps, moved onto their interval if every one of them is near it."""
    distinct = np.unique(times)
    spacing = np.diff(distinct)
    if not len(spacing):
        return times
    usual = _USUAL_STEPS[np.abs(_USUAL_STEPS / np.quantile(spacing, 0.4) - 1).argmin()]
    step = min(length or usual, HOUR_US)
    if not (spacing % step).any() and not (distinct % MINUTE_US).any():
        return times
    for grid, slack in ((step, min(_SLACK * step, 5 * MINUTE_US)), (MINUTE_US, 20 * SECOND_US)):
        moved = (times + grid // 2) // grid * grid
        off = moved - times
        if 0 < np.abs(off).max() <= slack and len(np.unique(moved)) == len(distinct):
            doubt = (
                f"moved by up to {np.abs(off).max() / SECOND_US:.3g} s, onto a step of "
                f"{grid // MINUTE_US} min"
            )
            if (off > 0).all():
                doubt += "; stamps that all come just before it may be ends (--stamp end)"
            table.warn_of({doubt: pd.Series(off != 0, lines)})
            return moved
    return times
