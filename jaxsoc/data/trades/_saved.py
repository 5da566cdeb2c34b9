"""Bins as `jaxsoc import` saves them, which are too many to read cell by cell."""

from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd

from jaxsoc._files import StrPath
from jaxsoc.data._options import Options
from jaxsoc.data.publishers import DELIVERY_TIMES
from jaxsoc.data.tables import MINUTE_US, Document, Table, pieces, stacked, write_table
from jaxsoc.data.trades._bins import BIN_MINUTES, firsts, in_bins
from jaxsoc.data.trades.exchanges import Column, plain_rows
from jaxsoc.errors import InputError, warn

_COLUMNS = [
    *(Column(name, "time", "%Y-%m-%dT%H:%M:%S+00:00") for name in DELIVERY_TIMES),
    *(Column(name, "number") for name in ("price", "volume", "bin_minutes")),
]
SAVED_HEADER = [column.name for column in _COLUMNS]


class Bins(NamedTuple):
    """Rows of `DELIVERY_TIMES`, `price` and `volume`, one for each bin of so many minutes."""

    rows: pd.DataFrame
    minutes: int
    path: Path | None = None


def read_saved(document: Document, table: Table) -> Bins | None:
    """None if the file was changed in a way that needs the reader of the user's own tables."""
    columns = {column.name: (at, column) for at, column in enumerate(_COLUMNS)}
    parts, lengths = [], set()
    for piece in pieces(document, table, range(len(columns))):
        if (rows := plain_rows(piece.columns, columns, Options())) is None:
            return None
        lengths |= set(rows.pop("bin_minutes").unique())
        if len(lengths) > 1 or not lengths <= set(BIN_MINUTES):
            return None
        is_off = rows["time"] % (int(min(lengths)) * MINUTE_US) != 0
        if (is_off | (rows["volume"] < 0) | (rows["delivery_end"] <= rows["delivery_start"])).any():
            return None
        parts.append(rows)
    return Bins(stacked(parts), int(lengths.pop()), document.path) if parts else None


def merged(all_bins: Sequence[Bins], minutes: int | None) -> Bins:
    """In bins of one length, by default the longest. A bin that several have counts once."""
    lengths = sorted({bins.minutes for bins in all_bins})
    minutes = minutes or lengths[-1]
    if wrong := [length for length in lengths if minutes % length]:
        raise InputError(f"saved bins of {wrong[0]} minutes do not fit into bins of {minutes}")
    tables = [b.rows if b.minutes == minutes else in_bins(b.rows, minutes) for b in all_bins]
    if len(tables) == 1:
        return Bins(tables[0], minutes)
    rows = stacked(tables)
    rows = rows.take(np.lexsort([-rows["volume"], *(rows[n] for n in DELIVERY_TIMES[::-1])]))
    is_first = firsts(*(rows[name].to_numpy() for name in DELIVERY_TIMES))
    amounts = rows[["price", "volume"]].to_numpy()
    if count := (~is_first[1:] & ~np.isclose(amounts[1:], amounts[:-1]).all(axis=1)).sum():
        warn(
            f"{count:,} bins are in two sources that differ, and the one with more volume is "
            "taken; import the exchange's files together to count each trade",
            stacklevel=2,
        )
    return Bins(rows[is_first], minutes)


def save(rows: pd.DataFrame, minutes: int | None, path: StrPath) -> None:
    # A year's columns are large, so none is copied.
    table = {
        name: pd.Series(rows[name].to_numpy(), dtype="datetime64[us, UTC]", copy=False).array
        for name in DELIVERY_TIMES
    }
    table |= {name: rows[name].to_numpy() for name in ("price", "volume")}
    if "is_sized" in rows and not rows["is_sized"].all():
        volume = np.where(rows["is_sized"], table.pop("volume"), np.nan)
        table |= {"volume": volume} if rows["is_sized"].any() else {}
    if minutes:
        table["bin_minutes"] = np.full(len(rows), minutes, np.int8)
    write_table(pd.DataFrame(table, copy=False), path)
