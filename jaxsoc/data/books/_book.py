"""A book in MW, EUR/MWh and UTC, from the numbers and stamps of its columns."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np
from jaxtyping import Float

from jaxsoc.data._series import converted
from jaxsoc.data.books._columns import AMOUNTS, DELIVERY, NAMES
from jaxsoc.data.books._times import Times, instants
from jaxsoc.data.tables import MINUTE_US, Table

UNREADABLE = "unreadable"
"""The key of a row in JSON that says why its source could not be read."""


class Amounts(NamedTuple):
    """A column of numbers, with its position in the header."""

    at: int
    unit: str
    values: Float[np.ndarray, " rows"]


@dataclass(frozen=True)
class Book:
    """A desk's forecasts, positions and prices now, with a row per product in the user's order.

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
        """The columns that hold anything, with times as datetime64, and the `faults`."""
        given = {
            name: v for name, v in self.columns.items() if name in DELIVERY or not np.isnan(v).all()
        }
        columns = {name: v if name in AMOUNTS else as_datetimes(v) for name, v in given.items()}
        causes = np.array([self.faults.get(row) for row in range(len(self))], object)
        return columns | ({UNREADABLE: causes} if self.faults else {})


EMPTY = Book(dict.fromkeys(NAMES, np.zeros(0)))


def as_datetimes(minutes: Float[np.ndarray, " rows"]) -> np.ndarray:
    """Convert minutes since 1970 to NumPy datetimes, rounded to the millisecond."""
    return np.round(minutes * 60e3).astype("timedelta64[ms]") + np.datetime64(0, "us")


def assemble(
    table: Table, amounts: Mapping[str, Amounts], times: Mapping[str, Times], faults: dict[int, str]
) -> Book:
    placed = instants(times, faults)
    lengths = placed["delivery_end"] - placed["delivery_start"]
    columns = {name: placed.get(name, np.full(len(lengths), np.nan)) / MINUTE_US for name in NAMES}
    with np.errstate(all="ignore"):  # A row of no length, or of an absurd size, gets no order.
        for name, (at, unit, values) in amounts.items():
            columns[name] = converted(table, at, AMOUNTS[name], unit, values, lengths)
    return Book(columns, faults)
