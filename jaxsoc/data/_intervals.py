"""The interval of each row of a series, as its times and their spacing tell it."""

import numpy as np
import pandas as pd
from jaxtyping import Bool, Int

from jaxsoc.data._clock import (
    DAY_US,
    HOUR_US,
    MINUTE_US,
    SECOND_US,
    Flags,
    Instants,
    Stamps,
    readings,
    show,
    wall_of,
)
from jaxsoc.data._layout import END, START
from jaxsoc.data._table import Rows, Table

SHORTEST_DAY = 23 * HOUR_US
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


def _minute(times: Instants) -> Instants:
    return (times + MINUTE_US // 2) // MINUTE_US


def in_order(times: Instants) -> Instants:
    """Return the different times, in order. For years of them, `np.unique` is far slower."""
    times = np.sort(times)
    return times[np.diff(times, prepend=times[:1] - 1) > 0]


def common_step(wall: Instants) -> int | None:
    """Find the step of several turbines' rows. One that reports seldom has gaps, and this step."""
    steps, counts = np.unique(np.diff(in_order(_minute(wall))) * MINUTE_US, return_counts=True)
    is_plain = len(steps) and counts.argmax() == 0 and HOUR_US % steps[0] == 0
    return int(steps[0]) if is_plain else None


def step_of_seconds(times: Instants) -> int | None:
    """Return the step of rows that come several times a minute; None for any other rows."""
    spacing = np.diff(in_order(times))
    is_dense = len(spacing) and np.mean(spacing <= MINUTE_US // 2 + SECOND_US) > 0.9
    return int(np.median(spacing)) if is_dense else None


def snapped(
    table: Table, lines: Int[np.ndarray, " rows"], times: Instants, length: int | None
) -> tuple[Instants, Flags]:
    """Move a logger's stamps onto their interval, and say which of them were near enough to it."""
    distinct, every = in_order(times), np.ones(len(times), bool)
    spacing = np.diff(distinct)
    spacing = spacing[spacing > _SECONDS_OFF]
    if not len(spacing) or not (distinct % (5 * MINUTE_US)).any():
        return times, every
    usual = _USUAL_STEPS[np.abs(_USUAL_STEPS / np.quantile(spacing, 0.4) - 1).argmin()]
    step = min(length or usual, HOUR_US)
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
        table.warn_of(doubt, lines, near & (off != 0))
        table.warn_of(f"left out, being off {onto}", lines, ~near)
        return moved, near
    return times, every


def _calendar_step(times: Instants, timezone: str, sign: int) -> Instants:
    """Return the time a day, week, month or year after each time, or before it."""
    local = pd.DatetimeIndex(wall_of(times, timezone).astype("datetime64[us]"))
    if (local.day == 1).all():
        step = pd.DateOffset(months=int(min(np.diff(local.year * 12 + local.month), default=12)))
    else:
        step = pd.DateOffset(days=max(int(min(np.diff(local.asi8) // DAY_US, default=1)), 1))
    return readings(Stamps.local((local + sign * step).asi8), timezone).early


def bounds(
    times: Instants, timezone: str, length: int | None, *, at_end: bool, is_lasting: bool
) -> tuple[Instants, Instants]:
    """Return the starts and ends of sorted rows that state one of the two.

    A value that `is_lasting`, as a capacity is, holds until the next row.
    """
    if length is not None and length != DAY_US:
        return (times - length, times) if at_end else (times, times + length)
    if len(times) == 1 or np.diff(times).min() >= SHORTEST_DAY:
        if at_end:
            return _calendar_step(times, timezone, -1), times
        end = _calendar_step(times, timezone, 1)
        return times, np.append(times[1:], end[-1]) if is_lasting else end
    if at_end:
        return times - lengths_from_spacing(-times[::-1])[::-1], times
    return times, times + lengths_from_spacing(times)


def totals(start: Instants, end: Instants) -> Flags:
    """Find the rows of a day or longer that have shorter rows within them."""
    is_long = end - start >= SHORTEST_DAY
    finer = np.sort(start[~is_long])
    return is_long & (np.searchsorted(finer, end) > np.searchsorted(finer, start))


def check_intervals(table: Table, rows: Rows) -> None:
    """Refuse a series whose sorted rows overlap, or do not fit the clock."""
    start, end = rows[START], rows[END]
    length = end - start
    is_short = (length > 0) & (length < HOUR_US)
    has_seconds = (start % MINUTE_US != 0) | (end % MINUTE_US != 0)
    faults = {
        "ends before it begins": length <= 0,
        "does not start and end on a whole minute": has_seconds,
        "overlaps the one before": np.append(False, start[1:] < end[:-1]),
        "is out of step with the others": is_short & (HOUR_US % np.maximum(length, 1) != 0),
    }
    for cause, fault in faults.items():
        if fault.any():
            at = int(np.argmax(fault))
            raise table.error(f"the interval from {show(start[at])} {cause}", rows.lines[at])


def warn_of_steps(table: Table, rows: Rows, are_prices: bool) -> None:
    """Name the rows whose length was a guess between missing rows and a longer interval."""
    length, spacing = rows[END] - rows[START], np.diff(rows[START])
    if len(spacing) < 2 or length.min() > HOUR_US:
        return
    if (sparse := np.append(in_runs(spacing) & (spacing > length[:-1]), False)).any():
        at = sparse.argmax()
        doubt = (
            f"the step grows to {spacing[at] // MINUTE_US} min for a while, which was read as "
            f"rows of {length[at] // MINUTE_US} min with gaps; a column of ends (--column "
            "end=NAME) says otherwise"
        )
        table.warn_of(doubt, rows.lines, sparse)
    # Auctions have gone from hours to quarter-hours.
    changes = np.diff(length) > 0 if are_prices else np.diff(length) != 0
    if changes.any():
        before, after = length[changes.argmax() :][:2] // MINUTE_US
        table.warn(
            f"the step changes from {before} to {after} min, and the intervals were taken to "
            f"change with it; if rows are missing, give --interval {min(before, after)}",
            rows.lines[changes.argmax() + 1],
        )


def widened(rows: Rows, has_value: Flags, *, at_end: bool, is_level: bool) -> Rows | None:
    """Lengthen the rows of a column that has a value only every hour, say; None if it has more.

    For a price or a capacity, which `is_level`, the step may also change from hours.
    """
    known = np.flatnonzero(has_value)
    if not 2 <= len(known) < len(rows):
        return None
    start, end = rows[START][known], rows[END][known]
    length = lengths_from_spacing(start)
    is_coarse = (length > end - start) & (length <= HOUR_US) & (HOUR_US % length == 0)
    opens, closes = (is_coarse & (bound % length == 0) for bound in (start, end))
    is_wide = closes if at_end and closes.any() else opens
    if not is_wide.all():  # Only prices are known to have gone from hours to quarter-hours.
        is_wide &= is_level & (length == HOUR_US)
    fills_table = length[is_wide].sum() == rows[END][-1] - rows[START][0]
    if np.count_nonzero(is_wide) < 3 and not fills_table:  # Fewer values say nothing of a step.
        return None
    wide, starts, ends = known[is_wide], rows[START].copy(), rows[END].copy()
    starts[wide] = (start - start % length)[is_wide]
    ends[wide] = starts[wide] + length[is_wide]
    cover = wide[np.maximum(np.searchsorted(starts[wide], rows[START], side="right") - 1, 0)]
    kept = (rows[START] < starts[cover]) | (rows[START] >= ends[cover])
    kept[wide] = True
    return (rows | {START: starts, END: ends}).take(kept) if kept[known].all() else None
