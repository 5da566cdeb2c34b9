"""A book in MW, EUR/MWh and UTC, from the numbers and stamps of its columns."""

import datetime
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from jaxtyping import Bool, Float, Int

from jaxsoc.data._options import Options
from jaxsoc.data._series import converted
from jaxsoc.data.books._columns import AMOUNTS, ISSUED, NAMES, unit_of
from jaxsoc.data.publishers import clock_zone
from jaxsoc.data.tables import (
    MINUTE_US,
    Stamps,
    Table,
    candidates,
    not_a_time,
    passes,
    read_stamp,
    repeated_hour,
    skipped_hour,
)
from jaxsoc.errors import InputError

Times = tuple[Bool[np.ndarray, " rows"], Stamps]
"""Which rows of a column hold a time, and the stamps of those."""


@dataclass(frozen=True)
class Book:
    """A row for each product, in the user's order.

    Attributes:
        columns: all of `NAMES`, with NaN where a value is missing. Times are minutes since 1970.
        faults: why a row could not be read, by its position.
        now: the time that a JSON book states for itself.
    """

    columns: Mapping[str, Float[np.ndarray, " rows"]]
    faults: Mapping[int, str] = field(default_factory=dict)
    now: float | None = None

    def __getitem__(self, name: str) -> Float[np.ndarray, " rows"]:
        return self.columns[name]

    def __len__(self) -> int:
        return len(self["delivery_start"])

    def filled(self) -> dict[str, np.ndarray]:
        """The columns that hold anything, with times as datetime64."""
        given = {name: v for name, v in self.columns.items() if not np.isnan(v).all()}
        return {name: v if name in AMOUNTS else as_datetimes(v) for name, v in given.items()}


def as_datetimes(minutes: Float[np.ndarray, " rows"]) -> np.ndarray:
    return np.round(minutes * 60e3).astype("timedelta64[ms]") + np.datetime64(0, "us")


def read_now(now: Any, options: Options) -> float:
    """A time as the user gives it, in minutes since 1970."""
    text = now.isoformat() if isinstance(now, datetime.datetime) else str(now)
    if (stamp := read_stamp(text, options.date_order)) is None:
        raise InputError(f"now: {not_a_time(now)}")
    early, late, exists = candidates(Stamps(*(np.array([p]) for p in stamp)), options.timezone)
    if not exists[0]:
        raise InputError(f"now: {skipped_hour(stamp[0], options.timezone)}")
    if early[0] != late[0]:
        raise InputError(f"now: {text} comes twice in {options.timezone}; give its offset")
    return int(early[0]) / MINUTE_US


class _Clock:
    """Places the times of a book, and adds the rows that have no place to `faults`."""

    def __init__(self, rows: int, faults: dict[int, str]) -> None:
        self._rows, self._faults = rows, faults

    def _reject(self, rows: Int[np.ndarray, " n"], causes: list[str]) -> None:
        for row, cause in zip(rows.tolist(), causes, strict=True):
            self._faults.setdefault(row, cause)

    def _spread(self, given: np.ndarray, values: np.ndarray) -> Float[np.ndarray, " rows"]:
        column = np.full(self._rows, np.nan)
        column[given] = values
        return column

    def instants(self, times: Times, zone: str, *, ordered: bool) -> Float[np.ndarray, " rows"]:
        """Autumn's repeated hour goes by the order of the rows, or else counts as the earlier."""
        (given, stamps), rows = times, np.flatnonzero(times[0])
        instants, late, known = candidates(stamps, zone)
        self._reject(rows[~known], [skipped_hour(wall, zone) for wall in stamps.wall[~known]])
        if ordered and (instants != late).any():
            winter, unordered, single = passes(stamps.wall, instants != late)
            unsure = unordered | single
            self._reject(rows[unsure], [repeated_hour(wall, zone) for wall in stamps.wall[unsure]])
            instants, known = np.where(winter, late, instants), known & ~unsure
        return self._spread(given, np.where(known, instants, np.nan))

    def lengths(
        self, start: Float[np.ndarray, " rows"], starts: Times, ends: Times, zone: str
    ) -> Float[np.ndarray, " rows"]:
        """At a clock change, an end may be written on the clock before it or on that after it."""
        early, late, exists = candidates(ends[1], zone)
        readings = [self._spread(ends[0], np.where(exists, e, np.nan)) for e in (early, late)]
        first, last = (
            self._spread(given, np.where(np.isnan(stamps.offset), stamps.wall, np.nan))
            for given, stamps in (starts, ends)
        )
        lengths = np.stack([*readings, start + last - first]) - start
        shortest: np.ndarray = np.fmin.reduce(np.where(lengths > 0, lengths, np.nan), axis=0)
        return np.where(np.isnan(shortest), np.fmax.reduce(lengths, axis=0), shortest)


def assemble(
    table: Table,
    positions: Mapping[str, int],
    numbers: Mapping[str, Float[np.ndarray, " rows"]],
    times: Mapping[str, Times],
    faults: dict[int, str],
    options: Options,
) -> Book:
    """`positions` says where each column stands in the table's header."""
    starts, ends = times["delivery_start"], times["delivery_end"]
    clock = _Clock(rows := len(starts[0]), faults)
    zones = {name: clock_zone(table, positions[name], t[1], options) for name, t in times.items()}
    start = clock.instants(starts, zones["delivery_start"], ordered=True)
    lengths = clock.lengths(start, starts, ends, zones["delivery_end"])
    instants = {"delivery_start": start, "delivery_end": start + lengths}
    for name in filter(times.__contains__, ISSUED):
        instants[name] = clock.instants(times[name], zones[name], ordered=False)
    columns = {name: instants.get(name, np.full(rows, np.nan)) / MINUTE_US for name in NAMES}
    with np.errstate(all="ignore"):  # A row of no length, or of an absurd size, gets no order.
        for name, values in numbers.items():
            at, kind = positions[name], AMOUNTS[name]
            unit = unit_of(table, at, name, options)
            columns[name] = converted(table, at, kind, unit, values, lengths)
    return Book(columns, faults)
