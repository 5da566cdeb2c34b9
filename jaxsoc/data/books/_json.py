"""A book from JSON. It goes round pandas, which would take longer than the orders do."""

import dataclasses
import datetime
import io
import math
import re
from collections.abc import Iterable, Iterator, Mapping
from contextlib import suppress
from functools import lru_cache
from itertools import chain
from typing import Any

import numpy as np
import pandas as pd

from jaxsoc import _text
from jaxsoc.data._options import Options
from jaxsoc.data.books._book import EMPTY, UNREADABLE, Amounts, Book, assemble
from jaxsoc.data.books._columns import (
    AMOUNTS,
    DELIVERY,
    check_positions,
    find_positions,
    with_known_unit,
)
from jaxsoc.data.books._table import is_empty, read_table
from jaxsoc.data.books._times import Times, read_now
from jaxsoc.data.publishers import clock_zone, unit_columns, zone_column
from jaxsoc.data.tables import Stamps, Table, key, not_a_time, read_number, read_stamp
from jaxsoc.errors import InputError

_FORM = 'a book in JSON is a list of rows, or {"now": TIME, "book": ROWS}'
MAX_JSON_BYTES = 50_000_000
"""The size of the largest book in JSON, or line of a stream. A day's book takes 20,000."""
# JSON leaves out what is missing, so a small text can stand for a table of any size.
_MOST_ROWS, _MOST_COLUMNS = 200_000, 200
_NAME, _NO_BODY = "the book", pd.DataFrame()
_ISO = re.compile(r"20\d\d-\d\d-\d\d[T ]\d\d:\d\d(:\d\d(\.\d+)?)?(Z|[+-][01]\d:[0-5]\d)?")
_EPOCH, _MICROSECOND = datetime.datetime(1970, 1, 1), datetime.timedelta(microseconds=1)


def parse_json(text: bytes | str) -> Any:
    """Parse JSON from text or bytes, and raise `InputError` if it is not valid."""
    if len(text) > MAX_JSON_BYTES:
        raise InputError(
            f"larger than the limit of {MAX_JSON_BYTES // 10**6} MB for a book in JSON"
        )
    try:
        return _text.parse_json(text if isinstance(text, str) else _text.decode(text, _NAME))
    except ValueError as error:
        raise InputError(f"not JSON: {error}") from None


def json_lines(source: Iterable[bytes | str]) -> Iterator[bytes | str]:
    """Yield the lines that are not blank.

    A file's line that is too long for `parse_json` is cut short, so that it never fills the memory.
    """
    if isinstance(source, io.IOBase):
        source = _cut_lines(source)
    return (line for line in source if len(line) > MAX_JSON_BYTES or line.strip())


def _cut_lines(file: io.IOBase) -> Iterator[bytes | str]:
    begins_line = True
    while piece := file.readline(MAX_JSON_BYTES + 1):
        if begins_line:
            yield piece
        begins_line = piece[-1:] in (b"\n", "\n")


def _check_size(rows: int, columns: int) -> None:
    for count, most, what in ((rows, _MOST_ROWS, "rows"), (columns, _MOST_COLUMNS, "columns")):
        if count > most:
            raise InputError(f"the book has {count:,} {what}; the limit in JSON is {most:,}")


def _rows(content: Any) -> list[Any]:
    """Rows as they are, or from columns as pandas writes them."""
    if isinstance(content, list | tuple):
        return list(content)
    if not isinstance(content, Mapping) or not content:
        raise InputError(_FORM)
    if all(isinstance(column, Mapping) for column in content.values()):
        labels = dict.fromkeys(label for column in content.values() for label in column)
        _check_size(len(labels), len(content))
        return [{name: column.get(label) for name, column in content.items()} for label in labels]
    if all(isinstance(column, list) for column in content.values()):
        if len(set(map(len, content.values()))) > 1:
            raise InputError("the columns of the book differ in length")
        _check_size(max(map(len, content.values())), len(content))
        return [dict(zip(content, row, strict=True)) for row in zip(*content.values(), strict=True)]
    raise InputError(_FORM)


def _number(cell: object, mark: str | None) -> float:
    """NaN if it is missing, and infinity if it is no number. Text has a point, and no commas."""
    if type(cell) is float or cell is None:
        return math.nan if cell is None else cell
    if isinstance(cell, bool) or (mark is None and isinstance(cell, str) and "," in cell):
        return math.inf
    return read_number(cell, mark or "point")


def _numbers(cells: list, name: str, faults: dict[int, str], options: Options) -> np.ndarray:
    numbers = np.array([_number(cell, options.decimal) for cell in cells], float)
    for row in np.flatnonzero(np.isinf(numbers)).tolist():
        faults.setdefault(row, f"{str(cells[row])[:40]!r} in the column {name!r} is not a number")
        numbers[row] = np.nan
    return numbers


@lru_cache(maxsize=1024)
def _stamp(text: str, order: str | None) -> tuple[int, float] | None:
    """`read_stamp`, by a much shorter way for what programs write."""
    if _ISO.fullmatch(text):
        with suppress(ValueError):
            time = datetime.datetime.fromisoformat(text)
            offset = time.utcoffset()
            wall = (time.replace(tzinfo=None) - _EPOCH) // _MICROSECOND
            return wall, math.nan if offset is None else offset // _MICROSECOND
    return read_stamp(text, order)


def _times(table: Table, at: int, cells: list, faults: dict[int, str], options: Options) -> Times:
    read = [_stamp(str(cell)[:100], options.date_order) for cell in cells]
    given = np.array([stamp is not None for stamp in read], bool)
    for row in np.flatnonzero(~given).tolist():
        if not is_empty(cells[row]):
            faults.setdefault(row, not_a_time(cells[row]))
    walls, offsets = ([stamp[part] for stamp in read if stamp] for part in (0, 1))
    stamps = Stamps(np.array(walls, np.int64), np.array(offsets, float))
    is_local = np.isnan(stamps.offset).any()
    return Times(given, stamps, clock_zone(table, at, stamps, options) if is_local else "UTC")


@lru_cache(maxsize=16)
def _layout(header: tuple[str, ...], columns: tuple, units: tuple) -> dict[str, tuple[int, str]]:
    """The position and unit of each column. Finding them takes longer than reading them."""
    options = Options(columns=dict(columns), units=dict(units))
    table = Table(_NAME, list(header), _NO_BODY)
    # JSON leaves out what is missing, so only rows that name no product are no book.
    check_positions(table, positions := find_positions(table, options), DELIVERY, options)

    def unit(name: str, at: int) -> str:
        return with_known_unit(table, _NO_BODY, pd.Series(name=at, dtype=float), name, options)[1]

    return {name: (at, unit(name, at) if name in AMOUNTS else "") for name, at in positions.items()}


def _one_spelling(rows: list[dict]) -> tuple[list[dict], list]:
    """The rows and their keys, with one row's `Price_Time` as the others' `price_time`."""
    names = list(dict.fromkeys(chain.from_iterable(rows)))
    _check_size(len(rows), len(names))
    firsts: dict[str, Any] = {}
    usual = {name: firsts.setdefault(key(str(name)), name) for name in names}
    if len(firsts) < len(names):
        rows = [{usual[name]: cell for name, cell in row.items()} for row in rows]
    return rows, list(firsts.values())


def _book(content: list[Any], options: Options) -> Book:
    if not content:
        return EMPTY
    nameless = {UNREADABLE: "not a row of named values"}
    rows, names = _one_spelling([row if isinstance(row, dict) else nameless for row in content])
    faults = {at: str(row[UNREADABLE])[:200] for at, row in enumerate(rows) if row.get(UNREADABLE)}
    if not set(names) - {UNREADABLE}:
        raise InputError(_FORM)
    first = [rows[0].get(name) for name in names]
    table = Table(_NAME, list(map(str, names)), _NO_BODY, sample=[first])
    if zone_column(table) is not None or unit_columns(table):
        table.content = pd.DataFrame(rows, columns=names, dtype=object)
        book = read_table(table, options, is_sparse=True)
        return dataclasses.replace(book, faults={**book.faults, **faults})
    told = tuple((role, options.names(role)) for role in options.columns)
    amounts, times = {}, {}
    for name, (at, unit) in _layout(tuple(table.header), told, (*options.units.items(),)).items():
        cells = [row.get(names[at]) for row in rows]
        if name in AMOUNTS:
            amounts[name] = Amounts(at, unit, _numbers(cells, table.header[at], faults, options))
        else:
            times[name] = _times(table, at, cells, faults, options)
    return assemble(table, amounts, times, faults)


def read_json(content: Any, options: Options) -> Book:
    """Read a list of rows, or an object with them as `book` or `rows`, and perhaps `now`."""
    if not isinstance(content, Mapping):
        return _book(_rows(content), options)
    now = None if content.get("now") is None else read_now(content["now"], options)
    columns = {name: column for name, column in content.items() if name not in ("now", "id")}
    book = _book(_rows(content.get("book", content.get("rows", columns))), options)
    return dataclasses.replace(book, now=now)
