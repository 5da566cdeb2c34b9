"""Large text and Parquet files, read a piece at a time by polars."""

import io
from collections.abc import Callable, Iterator, Sequence
from contextlib import AbstractContextManager, suppress
from dataclasses import replace
from functools import partial
from typing import IO, TYPE_CHECKING, NamedTuple

import numpy as np
import pandas as pd
from pandas.api.types import union_categoricals

from jaxsoc._text import decode
from jaxsoc.data.tables._archives import MAX_STREAMED_FILE_BYTES, ZIP, Document
from jaxsoc.data.tables._documents import (
    MAX_LINE_BYTES,
    OLD_EXCEL,
    Sheet,
    check_lines,
    pages,
    text_rows,
)
from jaxsoc.data.tables._names import holding
from jaxsoc.data.tables._parquet import PARQUET, from_polars, scan_parquet
from jaxsoc.data.tables._table import Table, find_table

if TYPE_CHECKING:
    import polars as pl

MAX_STREAMED_CELLS = 1_000_000_000
PIECE_BYTES = 2**24
PIECE_ROWS = 500_000
_HEAD_BYTES = 2**18


class Piece(NamedTuple):
    """A block of rows from a table that is read a part at a time.

    Attributes:
        columns: the wanted columns, named by position. None unless every line is a whole row.
        table: makes a table of these rows alone, for the readers that go cell by cell.
    """

    columns: "pl.DataFrame | None"
    table: Callable[[], Table]


def _text_head(document: Document) -> bytes:
    """The first lines. Empty unless this is text in which a line ends with the byte of ASCII."""
    head = document.head(_HEAD_BYTES)
    if head.startswith((ZIP, OLD_EXCEL, PARQUET)) or b"\0" in head:
        return b""
    if head.count(b"\r") > head.count(b"\r\n"):
        return b""
    return head if len(head) < _HEAD_BYTES else head[: head.rfind(b"\n") + 1]


def check_first_lines(document: Document) -> None:
    """`check_lines` on the first bytes of a text, so that the rest need not be read."""
    if not document.head(len(OLD_EXCEL)).startswith((ZIP, OLD_EXCEL, PARQUET)):
        check_lines(document.name, document.head(MAX_LINE_BYTES + _HEAD_BYTES))


def check_streamed(document: Document) -> None:
    """Refuse a file that its size or its first bytes show to be too large for `pieces`."""
    document.check_size(MAX_STREAMED_FILE_BYTES)
    check_first_lines(document)


def long_head(document: Document) -> bool:
    """Whether this is a large text whose first bytes hold all lines that could be its header."""
    return document.size > 16 * _HEAD_BYTES and _text_head(document).count(b"\n") > 200


def _scan(document: Document) -> AbstractContextManager["pl.LazyFrame"]:
    is_on_disk = document.crc is None and document.path.is_file()
    source = document.path.absolute() if is_on_disk else document.read()
    return scan_parquet(document.name, source, MAX_STREAMED_CELLS)


def head_table(document: Document, accept: Callable[[Table], object]) -> Table | None:
    """Find a header that `accept` takes, in the first bytes of a file that `pieces` can read."""
    name = document.name
    if document.head(len(PARQUET)) == PARQUET:
        with _scan(document) as scan:
            table = Table(name, scan.collect_schema().names(), pd.DataFrame())
        return table if accept(table) else None
    if not (head := _text_head(document)).strip():
        return None
    ((_, sheets),) = pages(name, head)
    return find_table(name, sheets, accept)


def _count(text: bytes, mark: str) -> int:
    return int(np.count_nonzero(np.frombuffer(text, np.uint8) == ord(mark)))  # Thrice as fast.


def _columns(text: bytes, mark: str, width: int, wanted: Sequence[int]) -> "pl.DataFrame | None":
    import polars as pl

    tail = text[-_HEAD_BYTES:]  # Stripping all of the text would copy it.
    end = text.find(b"\n", len(text) - len(tail) + len(tail.rstrip(b"\r\n " + mark.encode())))
    text = text[: end + 1] if 0 <= end < len(text) - 1 else text  # Without empty last rows.
    first = io.BytesIO(text).readline().rstrip(b"\r\n")
    width += first.count(mark.encode()) == width and first.endswith(mark.encode())
    with suppress(pl.exceptions.PolarsError):
        columns = pl.read_csv(
            text if text.isascii() else decode(text, "").encode(),
            has_header=False,
            separator=mark,
            quote_char='"' if b'"' in text else None,
            schema={str(at): pl.String for at in range(width)},
            columns=sorted(wanted),
        )
        # polars pads a row that is cut off.
        return columns if _count(text, mark) == len(columns) * (width - 1) else None
    return None


def _piece_table(table: Table, text: bytes, above: int) -> Table:
    mark, utf8 = str(table.separator), decode(text, table.name).encode()
    return replace(table, content=Sheet(partial(text_rows, table.name, utf8, mark, above), mark))


def _text_pieces(file: IO[bytes], table: Table, wanted: Sequence[int]) -> Iterator[Piece]:
    for _ in range(above := table.header_line):
        file.readline(_HEAD_BYTES)
    while text := file.read(PIECE_BYTES) + file.readline(MAX_LINE_BYTES + 1):
        check_lines(table.name, text)
        columns = _columns(text, str(table.separator), len(table.header), wanted)
        yield Piece(columns, partial(_piece_table, table, text, above))
        above += _count(text, "\n")


def _parquet_table(table: Table, rows: "pl.LazyFrame") -> Table:
    return replace(table, content=from_polars(rows.collect()))


def _all_pieces(document: Document, table: Table, wanted: Sequence[int]) -> Iterator[Piece]:
    import polars as pl

    check_streamed(document)
    if table.separator:
        with document.open() as file:
            yield from _text_pieces(file, table, wanted)
        return
    with _scan(document) as scan:
        for first in range(0, scan.select(pl.len()).collect().item(), PIECE_ROWS):
            rows = scan.slice(first, PIECE_ROWS)
            columns = rows.select(pl.nth(at).alias(str(at)) for at in wanted).collect()
            yield Piece(columns, partial(_parquet_table, table, rows))


def pieces(document: Document, table: Table, wanted: Sequence[int]) -> Iterator[Piece]:
    """Yield the rows below the header that `head_table` found, a block at a time.

    If the table has an `only`, just the rows that it keeps are given.
    """
    for columns, cells in _all_pieces(document, table, list({*wanted, *table.only})):
        if columns is None or not table.only:
            yield Piece(columns, cells)
            continue
        kept = [holding(pd.Series(columns[str(at)].to_numpy()), v) for at, v in table.only.items()]
        if (mask := np.all(kept, axis=0)).any():
            yield Piece(columns.filter(mask), cells)


def stacked(parts: list[pd.DataFrame]) -> pd.DataFrame:
    """Stack tables below each other. The list is emptied, so that no row is held twice."""
    columns, taken = {}, [dict(parts.pop(0).items()) for _ in range(len(parts))]
    for name in list(taken[0]):
        cells = [part.pop(name) for part in taken]
        is_text = isinstance(cells[0].dtype, pd.CategoricalDtype)
        columns[name] = union_categoricals(cells) if is_text else np.concatenate(cells)
    return pd.DataFrame(columns, copy=False)
