"""What the spacing of stamps tells of their intervals."""

import numpy as np
import pandas as pd
from jaxtyping import Bool, Int

from jaxsoc.data.tables._spellings import DAY_US, HOUR_US, MINUTE_US, SECOND_US
from jaxsoc.data.tables._table import Table

_RUN = 4  # So many equal spacings in a row are a resolution; fewer are gaps.
_USUAL_STEPS = MINUTE_US * np.array([1, 2, 3, 5, 10, 15, 20, 30, 60])
_SECONDS_OFF = 20 * SECOND_US
_SLACK = 0.2  # The share of a step by which a logger may be off.


def in_runs(spacing: Int[np.ndarray, " steps"]) -> Bool[np.ndarray, " steps"]:
    """Say which spacings between rows are repeated often enough to pass for a resolution."""
    run = np.cumsum(np.diff(spacing, prepend=0) != 0)
    return (np.bincount(run)[run] >= _RUN) & (spacing <= max(HOUR_US, spacing.min()))


def lengths_from_spacing(start: Int[np.ndarray, " rows"]) -> Int[np.ndarray, " rows"]:
    """Infer how long each row lasts, in a sorted series that may have gaps or change resolution.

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
    moved = wall + DAY_US * ((ordered % DAY_US == 0) & follows_its_day & closes_its_day)[::order]
    steps = np.diff(moved)  # Rows in no order say nothing of midnight.
    return wall if min((steps < 0).sum(), (steps > 0).sum()) > len(wall) / 4 else moved


def snapped(
    table: Table, lines: np.ndarray, times: Int[np.ndarray, " rows"], length: int | None
) -> tuple[Int[np.ndarray, " rows"], Bool[np.ndarray, " rows"]]:
    """A logger's stamps, moved onto their interval, and which of them were near enough to it."""
    distinct, every = np.unique(times), np.ones(len(times), bool)
    spacing = np.diff(distinct)
    if not len(spacing := spacing[spacing > _SECONDS_OFF]):
        return times, every
    usual = _USUAL_STEPS[np.abs(_USUAL_STEPS / np.quantile(spacing, 0.4) - 1).argmin()]
    step = min(length or usual, HOUR_US)
    if not (distinct % (5 * MINUTE_US)).any():
        return times, every
    for grid, slack in ((step, min(_SLACK * step, 5 * MINUTE_US)), (MINUTE_US, _SECONDS_OFF)):
        moved = (times + grid // 2) // grid * grid
        off = moved - times
        near = np.abs(off) <= slack
        # Rows of a finer step may share a slot, and strays are few.
        is_finer = len(np.unique(moved[near])) < len(np.unique(_minute(times[near])))
        strays = np.count_nonzero(~near)
        if not off.any() or is_finer or strays > min(len(off) // 6, 1 + len(off) // 50):
            continue
        if strays and not (times[~near] % (5 * MINUTE_US)).any():
            continue
        onto = f"a step of {grid // MINUTE_US} min"
        doubt = f"moved by up to {np.abs(off[near]).max() / SECOND_US:.3g} s, onto {onto}"
        if (off > 0).all():
            doubt += "; stamps that all come just before it may be ends (--stamp)"
        doubts = {doubt: near & (off != 0), f"left out, being off {onto}": ~near}
        table.warn_of({cause: pd.Series(rows, lines) for cause, rows in doubts.items()})
        return moved, near
    return times, every


def _minute(times: Int[np.ndarray, " rows"]) -> Int[np.ndarray, " rows"]:
    return (times + MINUTE_US // 2) // MINUTE_US
