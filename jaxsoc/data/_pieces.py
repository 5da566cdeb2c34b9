"""Large text and Parquet files, read a piece at a time by polars.

A piece whose cells are all spelled as usual is parsed here. Any other goes to `sniff` and `read`.
"""

import io
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, suppress
from dataclasses import replace
from functools import partial
from typing import IO, TYPE_CHECKING, NamedTuple

import numpy as np

from jaxsoc._text import decode
from jaxsoc.data._archives import MAX_STREAMED_FILE_BYTES, ZIP, Document
from jaxsoc.data._clock import Stamps, readings
from jaxsoc.data._layout import END, Layout
from jaxsoc.data._read import moment_instants
from jaxsoc.data._sheets import (
    MAX_LINE_BYTES,
    OLD_EXCEL,
    PARQUET,
    Sheet,
    check_lines,
    from_polars,
    is_json,
    pages,
    scan_parquet,
    text_rows,
)
from jaxsoc.data._table import Table, find_table, frame_table, holding

if TYPE_CHECKING:
    import polars as pl

MAX_STREAMED_CELLS = 1_000_000_000
PIECE_BYTES = 2**23
PIECE_ROWS = 500_000
_HEAD_BYTES = 2**18
_COMMA_NUMBER = r"^-?([1-9]\d{0,2}(\.\d{3})+|\d+)(,\d+)?$"
_SECONDS_WIDTH = len("2024-01-31T23:45:00")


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
    if head.startswith((ZIP, OLD_EXCEL, PARQUET)) or b"\0" in head or is_json(head):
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
            table = Table(name, scan.collect_schema().names(), [])
        return table if accept(table) else None
    if not (head := _text_head(document)).strip():
        return None
    ((_, sheets),) = pages(name, head)
    return find_table(name, sheets, accept)


def _count(text: bytes, mark: str) -> int:
    return int(np.count_nonzero(np.frombuffer(text, np.uint8) == ord(mark)))  # Thrice as fast.


def _columns(text: bytes, mark: str, width: int, wanted: list[int]) -> "pl.DataFrame | None":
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


def _text_pieces(file: IO[bytes], table: Table, wanted: list[int]) -> Iterator[Piece]:
    for _ in range(above := table.header_line):
        file.readline(_HEAD_BYTES)
    while text := file.read(PIECE_BYTES) + file.readline(MAX_LINE_BYTES + 1):
        check_lines(table.name, text)
        columns = _columns(text, str(table.separator), len(table.header), wanted)
        yield Piece(columns, partial(_piece_table, table, text, above))
        above += _count(text, "\n")


def _parquet_table(table: Table, rows: "pl.LazyFrame") -> Table:
    return frame_table(from_polars(rows.collect()), table.name)


def pieces(document: Document, table: Table, layout: Layout) -> Iterator[Piece]:
    """Yield the rows below the header that `head_table` found, a block at a time."""
    import polars as pl

    check_streamed(document)
    if table.separator:
        with document.open() as file:
            yield from _text_pieces(file, table, layout.positions)
        return
    with _scan(document) as scan:
        for first in range(0, scan.select(pl.len()).collect().item(), PIECE_ROWS):
            rows = scan.slice(first, PIECE_ROWS)
            columns = rows.select(pl.nth(at).alias(str(at)) for at in layout.positions).collect()
            yield Piece(columns, partial(_parquet_table, table, rows))


def _numbers(cells: "pl.Series", mark: str) -> "pl.Series":
    import polars as pl

    if cells.dtype == pl.String and mark == "comma":
        if not cells.str.contains(_COMMA_NUMBER).all():
            return cells.clear(len(cells))
        cells = cells.str.replace_all(".", "", literal=True).str.replace(",", ".", literal=True)
    elif cells.dtype == pl.Float32:
        cells = cells.cast(pl.String)
    return cells.cast(pl.Float64, strict=False)


def _times(texts: "pl.Series", spelling: str) -> "pl.Series":
    """Null for a text that is spelled another way."""
    import polars as pl

    def parsed(texts: "pl.Series", spelling: str, cache: bool = True) -> "pl.Series":
        return texts.str.to_datetime(spelling, time_unit="us", strict=False, cache=cache)

    seconds, fraction, zone = spelling.partition("%.f")
    if fraction and texts.head(2000).n_unique() > 500:
        # polars parses a format of fixed width six times as fast.
        tails = texts.str.slice(_SECONDS_WIDTH)
        if tails.unique().str.contains(rf"^(\.\d+)?{zone}$").all():
            share = ("0" + tails.str.strip_suffix(zone)).cast(pl.Float64)
            times = parsed(texts.str.slice(0, _SECONDS_WIDTH), seconds, cache=False)
            return times + (share * 10**6).round().cast(pl.Int64).cast(pl.Duration("us"))
    if (times := parsed(texts, spelling)).null_count():  # Midnight may be the date alone.
        return times.fill_null(parsed(texts + " 00:00:00", spelling))
    return times


def _stamps(cells: "pl.Series", spelling: str) -> Stamps | None:
    import polars as pl

    is_stated = spelling.endswith("Z") or bool(getattr(cells.dtype, "time_zone", None))
    if cells.dtype == pl.String:
        cells = _times(cells, spelling)
    if not isinstance(cells.dtype, pl.Datetime) or cells.null_count():
        return None
    wall = cells.dt.epoch("us").to_numpy()
    # %Y takes a year of two digits for one of the first century.
    return Stamps(wall, np.full(len(wall), 0 if is_stated else np.nan)) if wall.min() > 0 else None


def plain_rows(
    cells: "pl.DataFrame | None", layout: Layout, spelling: str
) -> "pl.DataFrame | None":
    """Parse a piece into columns named as `read` names its times, and by role for the rest.

    The result is None unless every number has the layout's decimal mark, and every time this
    `spelling`. Values stay in the file's units.
    """
    import polars as pl

    if cells is None or cells.is_empty():
        return None
    for at, values in layout.where.items():
        different = cells[str(at)].unique()
        kept = different.filter(holding(np.array(different.to_list(), object), values))
        cells = cells.filter(pl.col(str(at)).is_in(kept.implode(), nulls_equal=True))
    if cells.is_empty():
        return cells
    rows: dict[str, object] = {role: cells[str(at)] for role, at in layout.labels.items()}
    times = {name: own.time for name, own in layout.times.items()}
    if layout.end is not None:
        times[END] = layout.end
    for name, at in times.items():
        if (stamps := _stamps(cells[str(at)], spelling)) is None:
            return None
        zone = layout.timezones.get(name, "UTC")
        if zone == "UTC":
            rows[name] = stamps.wall
        elif (found := readings(stamps, zone)).exists.all():
            rows[name] = moment_instants(found, layout)
        else:
            return None
    for amount in layout.amounts:
        numbers = _numbers(cells[str(amount.at)], layout.decimal or "point")
        if numbers.null_count() or not numbers.is_finite().all():
            return None
        rows[amount.role] = numbers
    return pl.DataFrame(rows)
