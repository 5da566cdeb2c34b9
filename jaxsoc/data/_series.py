"""One series of the market table as a file gave it, and the account of it that users see."""

from dataclasses import dataclass, field, replace

import numpy as np
import pandas as pd

from jaxsoc.data._clock import DAY_US, HOUR_US, MINUTE_US, as_index
from jaxsoc.data._layout import END, START, Amount
from jaxsoc.data._market_table import OPERATOR, TIMING_COLUMNS, interval_columns
from jaxsoc.data._options import COLUMNS
from jaxsoc.data._table import Rows, Table
from jaxsoc.data._units import ENERGY, EURO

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
    """Values in MW or money per MWh, over sorted intervals that do not overlap."""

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
    currency: str = EURO  # Of a price.
    sum: str | None = None  # Series of one kind that share this name are added up.
    turbine: str | None = None  # Which part of that sum it is, where the file tells.

    @property
    def column(self) -> str:
        """The market table's name for it. A signal's kind is that name."""
        return COLUMNS.get(self.kind, self.kind)

    @property
    def has_values(self) -> bool:
        return not np.isnan(self.values).all()

    def part(self, rows: np.ndarray) -> "FileSeries":
        """Return the same series with only these rows."""
        start, end, values = self.start[rows], self.end[rows], self.values[rows]
        return replace(self, start=start, end=end, values=values, notes=list(self.notes))

    def by_operator(self) -> "FileSeries":
        """Return the same series, known no earlier than a grid operator must publish it."""
        return replace(self, timing={**OPERATOR.get(self.kind, {})})

    def _repeats(self) -> bool:
        """Say whether a long run of changes keeps to intervals that are longer than the rows."""
        changes = np.flatnonzero(np.abs(np.diff(self.values)) > 0) + 1
        if len(changes) < _LONG_RUN:
            return False
        runs = np.lib.stride_tricks.sliding_window_view(changes, _LONG_RUN)
        spacing = np.gcd.reduce(self.start[runs], axis=1, initial=HOUR_US)
        return bool((spacing > (self.end - self.start)[runs].max(axis=1)).any())

    def timing_columns(self, step: int) -> list[np.ndarray]:
        """Return its `TIMING_COLUMNS`, row by row, for a table with rows of `step` microseconds."""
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


def series_of(table: Table, rows: Rows, amount: Amount) -> FileSeries:
    """Take one column of the rows that `read` gave."""
    label, unit = table.header[amount.at], amount.unit.text if amount.unit else ""
    if amount.unit and amount.unit.measure == ENERGY:
        unit = f"{unit} per interval"
    series = FileSeries(table.name, amount.role, label, unit, rows[START], rows[END], rows[amount])
    currency = (amount.unit and amount.unit.currency) or EURO
    return replace(series, notes=list(dict.fromkeys(table.notes)), currency=currency)
