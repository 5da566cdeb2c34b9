"""From local clock times to UTC, across the two clock changes of the year."""

from typing import NamedTuple

import numpy as np
import pandas as pd
from jaxtyping import Bool, Int

from jaxsoc.data.tables._spellings import DAY_US, MINUTE_US
from jaxsoc.data.tables._stamps import Stamps
from jaxsoc.data.tables._table import Table
from jaxsoc.data.tables._time_zones import as_zone
from jaxsoc.errors import warn


def _local(wall: int) -> str:
    return f"{pd.Timestamp(int(wall), unit='us'):%Y-%m-%d %H:%M}"


def candidates(stamps: Stamps, timezone: str) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Return the earlier and the later instant that each stamp can mean, and whether it exists."""
    stated = ~np.isnan(stamps.offset)
    exact = stamps.wall - np.nan_to_num(stamps.offset).astype(np.int64)
    if stated.all():
        return exact, exact, stated
    naive = pd.DatetimeIndex(stamps.wall.astype("datetime64[us]"))
    zone = as_zone(timezone)
    one, other = (
        naive.tz_localize(zone, ambiguous=np.full(len(naive), summer), nonexistent="NaT")
        for summer in (True, False)
    )
    return (
        np.where(stated, exact, np.minimum(one.asi8, other.asi8)),
        np.where(stated, exact, np.maximum(one.asi8, other.asi8)),
        stated | one.notna(),
    )


def end_candidates(stamps: Stamps, timezone: str) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """As `candidates`, for the ends of intervals in the order of a file.

    An interval that ends as the clocks change may be stamped with what they showed before or
    after: 02:00 or 03:00 in spring, and 03:00 or 02:00 in autumn.
    """
    early, late, exists = candidates(stamps, timezone)
    if exists.all() and (early == late).all():
        return early, late, exists
    sooner, later, existed = candidates(Stamps(stamps.wall - 1, stamps.offset), timezone)
    as_before = ~exists
    nights = stamps.wall // DAY_US
    closes = (sooner != later) & (early == late)
    for night in np.unique(nights[closes]):
        closing = np.flatnonzero(closes & (nights == night))
        inside = np.flatnonzero((sooner != later) & ~closes & (nights == night))
        opening = int(((early != late) & (sooner == later) & (nights == night)).sum())
        is_amid = len(inside) and ((inside[0] < closing) & (closing < inside[-1])).any()
        as_before[nights == night] = is_amid or len(closing) > max(opening, 1)
    return (
        np.where(as_before & existed, sooner + 1, early),
        np.where(as_before & existed, later + 1, late),
        exists | existed,
    )


def skipped_hour(wall: int, timezone: str) -> str:
    """Word the error for a time that the clocks skip in spring."""
    return (
        f"{_local(wall)} does not exist in {timezone}, where the clocks skip that hour; "
        "are the times in another zone (--timezone)?"
    )


def repeated_hour(wall: int, timezone: str) -> str:
    """Word the error for a time that comes twice when the clocks go back."""
    return (
        f"{_local(wall)} comes twice in {timezone}, and the order of the rows does not tell "
        "which is meant; give the times their offsets"
    )


def read_instants(
    table: Table, lines: Int[np.ndarray, " rows"], stamps: Stamps, timezone: str
) -> Int[np.ndarray, " rows"]:
    """Convert stamps in no particular order to instants. Each must mean exactly one."""
    early, late, exists = candidates(stamps, timezone)
    for wrong, complaint in ((~exists, skipped_hour), (early != late, repeated_hour)):
        if wrong.any():
            raise table.error(lines[wrong][0], complaint(stamps.wall[wrong][0], timezone))
    return early


class Passes(NamedTuple):
    """What the order of rows tells of those in autumn's repeated hour.

    Attributes:
        winter: the rows of the second pass.
        unordered: those of a night whose order tells nothing.
        single: those of a night that comes once, with rows on both sides or on neither.
    """

    winter: Bool[np.ndarray, " rows"]
    unordered: Bool[np.ndarray, " rows"]
    single: Bool[np.ndarray, " rows"]


def passes(wall: Int[np.ndarray, " rows"], twice: Bool[np.ndarray, " rows"]) -> Passes:
    """Tell from the order of rows which of autumn's two repeated hours each belongs to."""
    moves = np.sign(np.diff(wall))[~(twice[1:] & twice[:-1])]
    backward = moves.sum() < 0
    in_order = abs(moves.sum()) >= 0.8 * np.count_nonzero(moves)
    winter, unordered, single = np.zeros((3, len(wall)), dtype=bool)
    for night in np.unique(wall[twice] // DAY_US):
        rows = np.flatnonzero(twice & (wall // DAY_US == night))[:: -1 if backward else 1]
        steps = np.diff(wall[rows])
        # Sorting on the clock puts twins side by side, and keeps summer first only if ascending.
        sorted_twins = (steps == 0).any() and (steps > 0).any()
        if not in_order or (sorted_twins and backward):
            unordered[rows] = True
        elif sorted_twins:
            winter[rows[1:]] = steps == 0
        elif (steps <= 0).any():
            winter[rows[1:]] = np.cumsum(steps <= 0) % 2 == 1
        else:
            begins, ends = wall[rows[0]] == wall.min(), wall[rows[-1]] == wall.max()
            winter[rows], single[rows] = begins and not ends, begins == ends
    return Passes(winter, unordered, single)


def second_pass(
    table: Table, lines: np.ndarray, wall: np.ndarray, twice: np.ndarray, timezone: str
) -> tuple[Bool[np.ndarray, " rows"], Bool[np.ndarray, " rows"]]:
    """Which rows of autumn's repeated hour lie in winter time, and which must be left out."""
    minutes = (wall + MINUTE_US // 2) // MINUTE_US * MINUTE_US  # Loggers are seconds off.
    winter, unordered, single = passes(minutes, twice)
    if unordered.any():
        cause = repeated_hour(wall[unordered][0], timezone)
        if unordered.all():
            raise table.error(lines[0], cause)
        table.warn_of({f"left out: {cause}": pd.Series(unordered, lines)})
    if single.any() and not single.all():
        warn(
            f"{table.name}: {_local(wall[single].min())} comes twice in {timezone} but once in the "
            "file, and was read as summer time; are the times in another zone (--timezone)?",
            stacklevel=2,
        )
    return winter, unordered
