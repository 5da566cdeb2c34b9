"""A book from JSON. It goes round pandas, which would take longer than the orders do."""

import dataclasses
import datetime
import json
import math
import re
from collections.abc import Mapping
from contextlib import suppress
from functools import lru_cache
from itertools import chain
from typing import Any

import numpy as np
import pandas as pd

from jaxsoc._text import decode
from jaxsoc.data._options import Options
from jaxsoc.data.books._book import Book, Times, assemble, read_now
from jaxsoc.data.books._columns import (
    AMOUNTS,
    DELIVERY,
    NAMES,
    check_positions,
    find_positions,
)
from jaxsoc.data.tables import Stamps, Table, not_a_time, read_number, read_stamp
from jaxsoc.errors import InputError

EMPTY = Book(dict.fromkeys(NAMES, np.zeros(0)))
_FORM = 'a book in JSON is a list of rows, or {"now": TIME, "book": ROWS}'
_NO_BODY = pd.DataFrame()
_ISO = re.compile(r"20\d\d-\d\d-\d\d[T ]\d\d:\d\d(:\d\d(\.\d+)?)?(Z|[+-][01]\d:[0-5]\d)?")
_EPOCH, _MICROSECOND = datetime.datetime(1970, 1, 1), datetime.timedelta(microseconds=1)


def parse_json(text: bytes | str) -> Any:
    try:
        return json.loads(text if isinstance(text, str) else decode(text, "the book"))
    except (ValueError, RecursionError) as error:
        raise InputError(f"not JSON: {error}") from None


def is_empty(cell: object) -> bool:
    if isinstance(cell, str):
        return math.isnan(read_number(cell, "point"))
    return cell is None or cell is pd.NaT or (isinstance(cell, float) and math.isnan(cell))


def _rows(content: Any) -> list[Any]:
    """Rows as they are, or from columns as pandas writes them."""
    if isinstance(content, list | tuple):
        return list(content)
    if not isinstance(content, Mapping) or not content:
        raise InputError(_FORM)
    if all(isinstance(column, Mapping) for column in content.values()):
        labels = dict.fromkeys(label for column in content.values() for label in column)
        return [{name: column.get(label) for name, column in content.items()} for label in labels]
    if all(isinstance(column, list) for column in content.values()):
        if len(set(map(len, content.values()))) > 1:
            raise InputError("the columns of the book differ in length")
        return [dict(zip(content, row, strict=True)) for row in zip(*content.values(), strict=True)]
    raise InputError(_FORM)


def _number(cell: object, mark: str) -> float:
    if type(cell) is float or cell is None:
        return math.nan if cell is None else cell
    try:
        return math.inf if isinstance(cell, bool) else read_number(cell, mark)
    except OverflowError:
        return math.inf


def _numbers(cells: list, name: str, faults: dict[int, str], options: Options) -> np.ndarray:
    numbers = np.array([_number(cell, options.decimal or "point") for cell in cells], float)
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


def _times(cells: list, faults: dict[int, str], options: Options) -> Times:
    stamps = [_stamp(str(cell)[:100], options.date_order) for cell in cells]
    given = np.array([stamp is not None for stamp in stamps], bool)
    for row in np.flatnonzero(~given).tolist():
        if not is_empty(cells[row]):
            faults.setdefault(row, not_a_time(cells[row]))
    walls, offsets = ([stamp[part] for stamp in stamps if stamp] for part in (0, 1))
    return given, Stamps(np.array(walls, np.int64), np.array(offsets, float))


@lru_cache(maxsize=16)
def _positions(header: tuple[str, ...], columns: tuple) -> dict[str, int]:
    table = Table("the book", list(header), _NO_BODY)
    positions = find_positions(table, Options(columns=dict(columns)))
    # JSON leaves out what is missing, so only rows that name no product are no book.
    check_positions(table, positions, DELIVERY)
    return positions


def _book(rows: list[Any], options: Options) -> Book:
    if not rows:
        return EMPTY
    faults = {
        at: "not a row of named values" for at, r in enumerate(rows) if not isinstance(r, dict)
    }
    rows = [{} if at in faults else row for at, row in enumerate(rows)]
    if not (names := list(dict.fromkeys(chain.from_iterable(rows)))):
        raise InputError(_FORM)
    table = Table("the book", list(map(str, names)), _NO_BODY)
    positions = _positions(tuple(table.header), tuple(options.columns.items()))
    numbers, times = {}, {}
    for name, at in positions.items():
        cells = [row.get(names[at]) for row in rows]
        if name in AMOUNTS:
            numbers[name] = _numbers(cells, table.header[at], faults, options)
        else:
            times[name] = _times(cells, faults, options)
    return assemble(table, positions, numbers, times, faults, options)


def read_json(content: Any, options: Options) -> Book:
    """Read a list of rows, or an object with them as `book` or `rows`, and perhaps `now`."""
    if not isinstance(content, Mapping):
        return _book(_rows(content), options)
    now = None if content.get("now") is None else read_now(content["now"], options)
    columns = {name: column for name, column in content.items() if name not in ("now", "id")}
    book = _book(_rows(content.get("book", content.get("rows", columns))), options)
    return dataclasses.replace(book, now=now)
