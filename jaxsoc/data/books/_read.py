"""A book from a file or a DataFrame. A row that cannot be read is kept, with the cause."""

import re
from collections.abc import Mapping, Sequence
from contextlib import suppress
from functools import partial
from pathlib import Path
from typing import TypeAlias

import numpy as np
import pandas as pd

from jaxsoc._files import note_input
from jaxsoc.data._options import Options
from jaxsoc.data.books._book import Book, Times, assemble
from jaxsoc.data.books._columns import AMOUNTS, DELIVERY, EXPECTED, check_positions, find_positions
from jaxsoc.data.books._json import EMPTY, is_empty, parse_json, read_json
from jaxsoc.data.tables import (
    Source,
    Stamps,
    Table,
    Unusable,
    Walker,
    as_list,
    read_numbers,
    read_stamps,
)
from jaxsoc.errors import InputError

BookSource: TypeAlias = Source | Sequence[Mapping] | Mapping
_JSON = re.compile(rb'[\xef\xbb\xbf\xfe\xff\s]*(\{\s*["}]|\[\s*[{\]])')


def _times(table: Table, columns: Mapping[str, pd.Series], options: Options) -> dict[str, Times]:
    """All columns at once, since one order of day and month must fit them."""
    given = {name: ~(c.isna() | c.map(is_empty)).to_numpy(bool) for name, c in columns.items()}
    cells = pd.concat([c[given[name]].astype(object) for name, c in columns.items()])
    stamps = Stamps(np.zeros(0, np.int64), np.zeros(0))
    if len(cells):
        (stamps,) = read_stamps(table, [cells], options.date_order)
    edges, times = np.cumsum([0, *map(np.sum, given.values())]), {}
    for (name, rows), first, last in zip(given.items(), edges, edges[1:], strict=False):
        own = stamps.take(slice(first, last))
        is_read = own.wall != 0  # As `read_stamps` leaves a cell that it rejects.
        rows[rows] = is_read
        times[name] = rows, own.take(is_read)
    return times


def _read(options: Options, table: Table, _: Path | None) -> list[Book]:
    positions = find_positions(table, options)
    is_quoted = "price" not in positions and positions.keys() & {"bid", "ask"}
    prices = ("bid", "ask") if is_quoted else ("price",)
    check_positions(table, positions, (*DELIVERY, "forecast_mw", "position_mw", *prices))
    table.faults = {}
    try:
        body = table.body(positions["delivery_start"], positions.values())
    except Unusable:
        return [EMPTY]
    amounts = {name: at for name, at in positions.items() if name in AMOUNTS}
    read = read_numbers(table, body[list(dict.fromkeys(amounts.values()))], options.decimal)
    numbers = {name: read[at].to_numpy() for name, at in amounts.items()}
    times = _times(table, {n: body[at] for n, at in positions.items() if n not in AMOUNTS}, options)
    faults = {body.index.get_loc(line): cause for line, cause in table.faults.items()}
    return [assemble(table, positions, numbers, times, faults, options)]


def _holds_json(path: Path) -> bool:
    with suppress(OSError):  # Reading it will say what is wrong.
        if path.is_file():  # A pipe can be read only once.
            with path.open("rb") as file:
                if _JSON.match(file.read(200).replace(b"\0", b"")):
                    return True
    return path.suffix.lower() == ".json"


def read_book(source: BookSource, options: Options) -> Book:
    """Read one table, a file of JSON, or rows as JSON would give them."""
    if isinstance(source, list | tuple | Mapping):
        return read_json(source, options)
    (source,) = as_list(source)
    if not isinstance(source, pd.DataFrame) and _holds_json(path := Path(source).expanduser()):
        note_input(path)
        try:
            return read_json(parse_json(path.read_bytes()), options)
        except OSError as error:
            raise InputError(f"{path}: cannot read: {error.strerror or error}") from None
        except InputError as error:
            raise InputError(f"{path}: {error}") from None
    walker = Walker(
        lambda t: len(find_positions(t, options)) > 2, partial(_read, options), EXPECTED
    )
    first, *others = walker.walk([source])
    if others:
        raise InputError(f"{source}: holds {1 + len(others)} books; give one at a time")
    return first
