"""The times of a book as instants, across the two clock changes of the year."""

import datetime
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
from jaxtyping import Bool, Float

from jaxsoc.data._options import Options
from jaxsoc.data.books._columns import ISSUED
from jaxsoc.data.tables import (
    MINUTE_US,
    SECOND_US,
    Stamps,
    candidates,
    not_a_time,
    passes,
    read_stamp,
    repeated_hour,
    skipped_hour,
)
from jaxsoc.errors import InputError

Column = Float[np.ndarray, " rows"]


class Times(NamedTuple):
    """Which rows of a column hold a time, the stamps of those, and the zone of their clock."""

    given: Bool[np.ndarray, " rows"]
    stamps: Stamps
    zone: str

    def spread(self, values: np.ndarray) -> Column:
        """Values for the stamps, with NaN in the other rows."""
        column = np.full(len(self.given), np.nan)
        column[self.given] = values
        return column

    def readings(self) -> tuple[Column, Column]:
        """The earlier and the later instant that each row can mean, or NaN if there is none."""
        early, late, exists = candidates(self.stamps, self.zone)
        early, late = (self.spread(np.where(exists, each, np.nan)) for each in (early, late))
        return early, late

    @property
    def wall(self) -> Column:
        """What the clock showed, where the row states no offset."""
        return self.spread(np.where(np.isnan(self.stamps.offset), self.stamps.wall, np.nan))


def read_now(now: Any, options: Options) -> float:
    """Convert the time of a decision, as the user gives it, to minutes since 1970."""
    text = now.isoformat() if isinstance(now, datetime.datetime) else str(now)
    if (stamp := read_stamp(text, options.date_order)) is None:
        raise InputError(f"now: {not_a_time(now)}")
    early, late, exists = candidates(Stamps(*(np.array([p]) for p in stamp)), options.timezone)
    if not exists[0]:
        raise InputError(f"now: {skipped_hour(stamp[0], options.timezone)}")
    if early[0] != late[0]:
        raise InputError(f"now: {text} comes twice in {options.timezone}; give its offset")
    return int(early[0]) / MINUTE_US


def _lengths(start: Column, starts: Times, ends: Times) -> Column:
    """At a clock change, an end may be written on the clock before it or on that after it."""
    lengths = np.stack([*ends.readings(), start + ends.wall - starts.wall]) - start
    shortest: Column = np.fmin.reduce(np.where(lengths > 0, lengths, np.nan), axis=0)
    return np.where(np.isnan(shortest), np.fmax.reduce(lengths, axis=0), shortest)


def _in_order(early: Column, late: Column, starts: Times, ends: Times) -> Column:
    """The starts, with autumn's repeated hour told by the order of the rows, or else NaN.

    One row too many or out of place would move others by an hour, so they must leave no gap.
    """
    twice = early < late
    winter, unordered, single = passes(starts.stamps.wall, twice[starts.given])
    start = np.where(starts.spread(winter) == 1, late, early)
    order = np.argsort(start[twice])
    edges = start[twice][order], (start + _lengths(start, starts, ends))[twice][order]
    is_sure = np.allclose(edges[0][1:], edges[1][:-1], rtol=0, atol=SECOND_US)
    return np.where(twice & (not is_sure or (unordered | single).any()), np.nan, start)


def instants(times: Mapping[str, Times], faults: dict[int, str]) -> dict[str, Column]:
    """Each column in microseconds since 1970. Rows without a place are added to `faults`."""
    starts, ends, columns = times["delivery_start"], times["delivery_end"], {}
    for name in ("delivery_start", *filter(times.__contains__, ISSUED)):
        own = times[name]
        early, late = own.readings()
        # A time of issue in the repeated hour counts as the earlier, and so as the older.
        is_twice = own is starts and (early < late).any()
        columns[name] = _in_order(early, late, starts, ends) if is_twice else early
        for row in np.flatnonzero(own.given & np.isnan(columns[name])).tolist():
            complaint = skipped_hour if np.isnan(early[row]) else repeated_hour
            faults.setdefault(row, complaint(int(own.wall[row]), own.zone))
    start = columns["delivery_start"]
    delivery = {"delivery_start": start, "delivery_end": start + _lengths(start, starts, ends)}
    # A spreadsheet's times may be some milliseconds off.
    return columns | {name: np.round(v / SECOND_US) * SECOND_US for name, v in delivery.items()}
