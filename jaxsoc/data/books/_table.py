"""A book from a table. A row that cannot be read is kept, with the cause."""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np
import pandas as pd

from jaxsoc.data._options import Options
from jaxsoc.data.books._book import EMPTY, Amounts, Book, assemble
from jaxsoc.data.books._columns import (
    AMOUNTS,
    DELIVERY,
    check_positions,
    find_positions,
    with_known_unit,
)
from jaxsoc.data.books._times import Times
from jaxsoc.data.publishers import clock_zone, unit_columns, with_offsets, zone_column
from jaxsoc.data.tables import Stamps, Table, Unusable, read_number, read_numbers, read_stamps
from jaxsoc.errors import InputError


def is_empty(cell: object) -> bool:
    if isinstance(cell, str):
        return bool(np.isnan(read_number(cell, "point")))
    return cell is None or cell is pd.NaT or (isinstance(cell, float) and bool(np.isnan(cell)))


def _body(table: Table, time: int, others: list[int]) -> pd.DataFrame:
    try:
        return table.body(time, others)
    except InputError:
        if isinstance(table.content, pd.DataFrame) or table.content.by_line is None:
            raise
    # A quote that is left open would take in the rows below.
    table.content, table.faults = replace(table.content, rows=table.content.by_line), {}
    return table.body(time, others)


def _reject_thousands(table: Table, cells: pd.DataFrame, read: pd.DataFrame) -> None:
    """One row's stray comma must not turn another's 4.125 into 4,125."""
    point, comma = (cells.fillna("").map(read_number, mark=m).abs() for m in ("point", "comma"))
    shows_mark = ((np.isinf(point) != np.isinf(comma)) & read.notna()).any(axis=1)
    is_grouped = (point != comma) & (read.abs() == np.maximum(point, comma))
    if shows_mark.mean() <= 0.5:
        for row, column in np.argwhere(is_grouped.to_numpy() & ~shows_mark.to_numpy()[:, None]):
            name = table.header[cells.columns[column]]
            cause = f"{cells.iat[row, column]!r} in the column {name!r} reads two ways"
            table.reject(cells.index[row], f"{cause}; give --decimal point or --decimal comma")


def _amounts(
    table: Table, body: pd.DataFrame, positions: Mapping[str, int], options: Options
) -> dict[str, Amounts]:
    cells, amounts = body[list(dict.fromkeys(positions.values()))], {}
    read = read_numbers(table, cells, options.decimal)
    if options.decimal is None and any(dtype.kind not in "fiu" for dtype in cells.dtypes):
        _reject_thousands(table, cells.astype(object), read)
    for name, at in positions.items():
        values, unit = with_known_unit(table, body, read[at], name, options)
        amounts[name] = Amounts(at, unit, values.to_numpy())
    return amounts


def _times(
    table: Table, body: pd.DataFrame, positions: Mapping[str, int], options: Options
) -> dict[str, Times]:
    """All columns at once, since one order of day and month must fit them."""
    columns = {name: body[at].astype(object) for name, at in positions.items()}
    given = {name: ~(c.isna() | c.map(is_empty)).to_numpy(bool) for name, c in columns.items()}
    cells = pd.concat([column[given[name]] for name, column in columns.items()])
    stamps = Stamps(np.zeros(0, np.int64), np.zeros(0))
    if len(cells):
        (stamps,) = read_stamps(table, [cells], options.date_order)
    edges, times = np.cumsum([0, *map(np.sum, given.values())]), {}
    for (name, rows), first, last in zip(given.items(), edges, edges[1:], strict=False):
        own = stamps.take(slice(first, last))
        is_read = own.wall != 0  # As `read_stamps` leaves a cell that it rejects.
        rows[rows] = is_read
        zones = None if (at := zone_column(table)) is None else body[at][rows]
        own = with_offsets(table, own.take(is_read), zones)
        zone = clock_zone(table, positions[name], own, options, zones=zones)
        times[name] = Times(rows, own, zone)
    return times


def read_table(table: Table, options: Options, *, is_sparse: bool = False) -> Book:
    """A table that `is_sparse` has no column for what is missing in every row."""
    positions = find_positions(table, options)
    is_quoted = "price" not in positions and positions.keys() & {"bid", "ask"}
    needed = ("forecast_mw", "position_mw", *(("bid", "ask") if is_quoted else ("price",)))
    check_positions(table, positions, DELIVERY if is_sparse else (*DELIVERY, *needed), options)
    table.faults = {}
    stating = [at for at in (zone_column(table), *unit_columns(table)) if at is not None]
    try:
        body = _body(table, positions["delivery_start"], [*positions.values(), *stating])
    except Unusable:
        return EMPTY
    amounts = _amounts(table, body, {n: at for n, at in positions.items() if n in AMOUNTS}, options)
    times = _times(table, body, {n: at for n, at in positions.items() if n not in AMOUNTS}, options)
    faults = {body.index.get_loc(line): cause for line, cause in table.faults.items()}
    return assemble(table, amounts, times, faults)
