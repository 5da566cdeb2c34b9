"""One series as a file gave it, in MW or EUR/MWh, and the account of it that users see."""

from dataclasses import dataclass, field, replace

import numpy as np
import pandas as pd
from jaxtyping import Float, Int

from jaxsoc.data._options import COLUMNS, PRICES
from jaxsoc.data._timing import OPERATOR, TIMING_COLUMNS, interval_columns
from jaxsoc.data.tables import (
    DAY_US,
    ENERGY_UNITS,
    HOUR_US,
    MINUTE_US,
    POWER_UNITS,
    PRICE_UNITS,
    Intervals,
    Table,
    as_index,
)
from jaxsoc.data.tables import plain_unit as plain_unit
from jaxsoc.errors import InputError

OUTPUT_UNITS = POWER_UNITS | ENERGY_UNITS
TOLD_SUM, EVIDENT_SUM = "--sum", "named turbines"
"""Sums of rows and files: as the user asks, and of tables that name their turbines."""
_LONG_RUN = 12


@dataclass(frozen=True)
class Finding:
    """A record of what was read from one file for one column of the market table.

    Attributes:
        source: the name of the file.
        series: the market table's column that it fills.
        column: the file's own name for it.
        unit: the unit in the file.
        start: the start of its first interval, in ISO 8601.
        end: the end of its last interval.
        resolution: the length of its intervals, in words.
        values: the number of intervals with a value.
        missing: the number of intervals without one.
        gaps: the number of stretches that those form.
        notes: remarks on how the file was read.
    """

    source: str
    series: str
    column: str
    unit: str
    start: str
    end: str
    resolution: str
    values: int
    missing: int
    gaps: int
    notes: tuple[str, ...]


@dataclass
class FileSeries:
    """Values over sorted intervals that do not overlap."""

    source: str
    kind: str
    label: str
    unit: str
    start: np.ndarray
    end: np.ndarray
    values: np.ndarray
    technology: str | None = None  # None for a price, and for all the output that is wanted.
    area: str | None = None  # The zone or control area, where the file names it.
    default_zone: bool = False
    has_offshore: bool | None = None  # The only hint at the region of a SMARD CSV.
    notes: list[str] = field(default_factory=list)
    timing: dict[str, np.ndarray | float] = field(default_factory=dict)  # What the source states.
    shares_rows: bool = False  # With other series, as in a table that was joined before.
    auction: str | None = None  # For day-ahead prices that are not the main auction's: whose.
    is_own: bool = False  # From a table of the user's, and no export.
    shifted_by_flag: bool = False  # By a --stamp end that was given for all files.
    sum: str | None = None  # Series of one kind that share this name are added up.
    turbine: str | None = None  # Which part of that sum it is, where the file tells.

    @property
    def column(self) -> str:
        """The market table's name for it. A signal's kind is that name."""
        return COLUMNS.get(self.kind, self.kind)

    def by_operator(self) -> "FileSeries":
        """The same, known no earlier than a grid operator must publish it."""
        return replace(self, timing={**OPERATOR.get(self.kind, {})})

    def _repeats(self) -> bool:
        """Whether a long run of changes keeps to intervals that are longer than the rows."""
        changes = np.flatnonzero(np.abs(np.diff(self.values)) > 0) + 1
        if len(changes) < _LONG_RUN:
            return False
        runs = np.lib.stride_tricks.sliding_window_view(changes, _LONG_RUN)
        spacing = np.gcd.reduce(self.start[runs], axis=1, initial=HOUR_US)
        return bool((spacing > (self.end - self.start)[runs].max(axis=1)).any())

    def timing_columns(self, step: int) -> list[np.ndarray]:
        """Its `TIMING_COLUMNS`, row by row, for a table with rows of `step` microseconds."""
        minutes, offset = interval_columns(self.kind)
        stated, length = dict(self.timing), self.end - self.start
        if minutes not in stated and not self._repeats():
            its_own = (length > step) | (not self.shares_rows)
            stated[minutes] = its_own * length / MINUTE_US
            stated[offset] = its_own * (self.start % length) / MINUTE_US
        names = TIMING_COLUMNS.get(self.kind, ())
        return [np.broadcast_to(stated.get(name, 0.0), length.shape) for name in names]

    def finding(self) -> Finding:
        known = ~np.isnan(self.values)
        start, end, length = self.start[known], self.end[known], self.end - self.start
        holes = np.append(start, self.end[-1]) - np.append(self.start[0], end)
        absent = (self.start[1:] - self.end[:-1]) // length[:-1]
        first, last = as_index(np.array([self.start[0], self.end[-1]]))
        return Finding(
            source=self.source,
            series=self.column,
            column=self.label,
            unit=self.unit,
            start=first.isoformat(),
            end=last.isoformat(),
            resolution=" and ".join(dict.fromkeys(map(_duration, pd.unique(length)))),
            values=int(known.sum()),
            missing=int((~known).sum() + absent.sum()),
            gaps=int(np.count_nonzero(holes)),
            notes=tuple(self.notes),
        )


def _duration(length: int) -> str:
    if length < 23 * HOUR_US:
        return f"{length // MINUTE_US} min" if length % HOUR_US else f"{length // HOUR_US} h"
    days = round(length / DAY_US)
    names = {1: "1 day", 365: "1 year", 366: "1 year"} | dict.fromkeys(range(28, 32), "1 month")
    return names.get(days, f"{days} days")


def converted(
    table: Table,
    column: int,
    kind: str,
    unit: str,
    values: Float[np.ndarray, " rows"],
    lengths: Int[np.ndarray, " rows"],
) -> Float[np.ndarray, " rows"]:
    """A column's values in MW or EUR/MWh. Energy is spread over `lengths`, in microseconds."""
    label, plain = table.header[column], plain_unit(unit)
    known = PRICE_UNITS if kind in PRICES else POWER_UNITS if kind == "capacity" else OUTPUT_UNITS
    if plain not in known:
        example = "EUR/MWh or ct/kWh" if kind in PRICES else "MW or kW"
        raise InputError(f"{table.name}: {label!r} is in {unit!r}, but {kind} needs {example}")
    values = values / known[plain]
    return values * (HOUR_US / lengths) if plain in ENERGY_UNITS else values


def take_series(table: Table, rows: Intervals, column: int, kind: str, unit: str) -> FileSeries:
    """A column, converted from `unit`."""
    label, lengths = table.header[column], rows.end - rows.start
    values = converted(table, column, kind, unit, rows.values[column].to_numpy(), lengths)
    if plain_unit(unit) in ENERGY_UNITS:
        unit = f"{unit} per interval"
    return FileSeries(
        table.name, kind, label, unit, rows.start, rows.end, values, notes=list(table.notes)
    )
