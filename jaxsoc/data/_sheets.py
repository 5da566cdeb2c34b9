"""Text, workbooks, JSON and Parquet, opened as cells within limits on their size."""

import csv
import datetime
import io
import re
import zipfile
from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass
from functools import partial
from itertools import chain
from pathlib import Path
from typing import TYPE_CHECKING, Any

import pandas as pd
from python_calamine import CalamineError, CalamineSheet, CalamineWorkbook

from jaxsoc import _text
from jaxsoc.data._archives import ZIP, Allowance, Document, PastLimit, Unusable, members, open_zip
from jaxsoc.data._names import key
from jaxsoc.errors import InputError

if TYPE_CHECKING:
    import polars as pl

MAX_CELLS = 25_000_000
MAX_LINE_BYTES = 2_000_000
MAX_PARQUET_CELLS = 250_000_000
MAX_JSON_BYTES = 50_000_000
"""The size of the largest table in JSON, or line of a stream. A day's book takes 20,000."""
# JSON leaves out what is missing, so a small text can stand for a table of any size.
_MOST_JSON_ROWS, _MOST_JSON_COLUMNS = 200_000, 200

OLD_EXCEL, PARQUET = b"\xd0\xcf\x11\xe0", b"PAR1"
_PANDAS_INDEX = "__index_level_0__"
_JSON = re.compile(rb'[\xef\xbb\xbf\xfe\xff\s]*(\{\s*["}]|\[\s*[{\]])')
_NO_TABLES = {
    "a web page": rb"(?i)<(!doctype )?html",
    "XML": rb"<[?!]?[A-Za-z][\w:.-]*[\s>]",
    "an EDIFACT message, such as MSCONS": rb"UNA:\+|UNB\+",
    "a PDF document": rb"%PDF-",
}

Row = tuple[int, list]  # The line number, and cells that are text or numbers.


@dataclass(frozen=True)
class Sheet:
    """One way to cut a document into cells.

    Attributes:
        by_line: like `rows`, but each row of a text ends with its line.
        plain_columns: a quick way to some columns of a text, as `_plain_columns` describes.
    """

    rows: Callable[[], Iterator[Row]]
    separator: str | None = None
    by_line: Callable[[], Iterator[Row]] | None = None
    plain_columns: Callable[[int, int, list[int]], pd.DataFrame | None] | None = None


def _check_extent(name: str, xml: bytes) -> None:
    """A sheet is loaded as a full rectangle, so one stray cell far out would fill the memory."""
    beyond_z = {cell[1] for cell in re.finditer(rb'<c r="([A-Z]{2,3})', xml)}
    width = max(
        (sum((letter - 64) * 26**place for place, letter in enumerate(c[::-1])) for c in beyond_z),
        default=26,
    )
    last = re.compile(rb'<row r="(\d{1,9})').match(xml, max(xml.rfind(b'<row r="'), 0))
    if last and int(last[1]) * width > MAX_CELLS:
        raise Unusable(f"{name}: a sheet spans more than the limit of {MAX_CELLS:,} cells")


def _repacked(name: str, raw: bytes) -> bytes:
    """The same workbook in a fresh zip: SharePoint leaves headers that calamine rejects."""
    fresh, book = io.BytesIO(), Document.of(name, Path(name), raw)
    with open_zip(book) as old, zipfile.ZipFile(fresh, "w") as archive:
        for member, part in members(book, old, Allowance(book)).items():
            content = part.head(part.size + 1)
            _check_extent(name, content)
            archive.writestr(member, content)
    return fresh.getvalue()


def _cell(value: object) -> object:
    if isinstance(value, str | float) or type(value) is int:
        return value
    if isinstance(value, datetime.datetime):
        # A spreadsheet counts in fractions of a day, and may come a millisecond short.
        return (value + datetime.timedelta(milliseconds=5)).isoformat(" ", "milliseconds")[:-1]
    return str(value)


def _workbook_rows(sheet: CalamineSheet) -> Iterator[Row]:
    for line, row in enumerate(sheet.iter_rows(), 1):
        yield line, [_cell(value) for value in row]


def _workbook_sheets(name: str, raw: bytes) -> Iterator[tuple[str, list[Sheet]]]:
    try:
        book = CalamineWorkbook.from_filelike(io.BytesIO(raw))
        for index, title in enumerate(book.sheet_names):
            sheet = book.get_sheet_by_index(index, load_merged_cells=False)
            if sheet.start is not None:
                label = name if len(book.sheet_names) == 1 else f"{name}[{title}]"
                yield label, [Sheet(partial(_workbook_rows, sheet))]
    except CalamineError as error:
        raise Unusable(f"{name}: not a workbook that can be read: {error}") from error


def check_lines(name: str, text: bytes) -> None:
    """Refuse a text with a line too long for a row, which would take minutes to cut into cells."""
    start = 0
    while len(text) - start > MAX_LINE_BYTES:
        end = start + MAX_LINE_BYTES + 1
        last_break = max(text.rfind(b"\n", start, end), text.rfind(b"\r", start, end))
        if last_break < 0:
            raise Unusable(
                f"{name}: a line is longer than the limit of {MAX_LINE_BYTES // 10**6} MB"
            )
        start = last_break + 1


def text_rows(name: str, utf8: bytes, separator: str, above: int = 0) -> Iterator[Row]:
    """The rows of a text, or of a piece of one that has so many lines `above` it."""
    lines = io.TextIOWrapper(io.BytesIO(utf8), encoding="utf-8")
    reader = csv.reader(lines, delimiter=separator, skipinitialspace=True)
    line = above
    try:
        for row in reader:
            yield line + 1, row
            line = above + reader.line_num
    except csv.Error as error:
        raise InputError(f"{name}, line {line + 1}: a quote left open? ({error})") from error


def _line_rows(name: str, utf8: bytes, separator: str) -> Iterator[Row]:
    for above, line in enumerate(utf8.split(b"\n")):
        yield from text_rows(name, line, separator, above)


def _plain_columns(
    utf8: bytes, separator: str, above: int, fields: int, wanted: list[int]
) -> pd.DataFrame | None:
    """Cut out the `wanted` columns below so many lines, without a loop over the rows.

    The result is None unless each line has so many `fields`, and no quote or sign of a comment.
    """
    text = utf8.replace(b"\r\n", b"\n")
    body = text.split(b"\n", above)[-1].rstrip(b"\n")
    telling = f'{separator}\n"#\0'.encode()
    outline = body.translate(None, bytes(set(range(256)) - set(telling))) + b"\n"
    line = (separator * (fields - 1) + "\n").encode()
    if b"\r" in text or text.count(b"\n") <= above or outline != line * outline.count(b"\n"):
        return None
    return pd.read_csv(
        io.BytesIO(body),
        sep=separator,
        header=None,
        usecols=wanted,
        dtype=object,
        na_filter=False,
        skipinitialspace=True,
        skip_blank_lines=False,
    )


def _text_sheet(name: str, utf8: bytes, separator: str) -> Sheet:
    return Sheet(
        partial(text_rows, name, utf8, separator),
        separator,
        partial(_line_rows, name, utf8, separator),
        partial(_plain_columns, utf8, separator),
    )


def pages(name: str, raw: bytes) -> Iterable[tuple[str, list[Sheet]]]:
    """Each page of a document by name, with the ways in which it may be cut into cells."""
    if raw.startswith(ZIP):
        return _workbook_sheets(name, _repacked(name, raw))
    if raw.startswith(OLD_EXCEL):
        return _workbook_sheets(name, raw)
    check_lines(name, raw)
    try:
        utf8 = _text.decode(raw, name).encode()
    except InputError as error:
        raise Unusable(str(error)) from error
    if not utf8.strip():
        raise Unusable(f"{name}: the file is empty")
    return [(name, [_text_sheet(name, utf8, separator) for separator in ";\t,|"])]


def check_format(name: str, head: bytes) -> None:
    """Refuse a file whose first bytes show a format that holds no table, and name the format."""
    text = head.replace(b"\0", b"").lstrip(b"\xef\xbb\xbf\xfe\xff \t\r\n")
    for what, mark in _NO_TABLES.items():
        if re.match(mark, text):
            raise Unusable(f"{name}: is {what}, which is not read; export the data as CSV or Excel")


def is_json(head: bytes) -> bool:
    """Say whether a file with these first bytes is JSON."""
    return bool(_JSON.match(head.replace(b"\0", b"")))


def parse_json(text: bytes | str) -> Any:
    """Parse JSON from text or bytes, and raise `InputError` if it is not valid."""
    if len(text) > MAX_JSON_BYTES:
        raise InputError(f"larger than the limit of {MAX_JSON_BYTES // 10**6} MB for JSON")
    try:
        return _text.parse_json(text if isinstance(text, str) else _text.decode(text, "the text"))
    except ValueError as error:
        raise InputError(f"not JSON: {error}") from None


def _check_json_size(rows: int, columns: int) -> None:
    limits = {"rows": (rows, _MOST_JSON_ROWS), "columns": (columns, _MOST_JSON_COLUMNS)}
    for what, (count, most) in limits.items():
        if count > most:
            raise InputError(f"the table has {count:,} {what}; the limit in JSON is {most:,}")


def json_rows(content: Any) -> list[Any] | None:
    """Return the rows of a list, or of columns as pandas writes them; None for anything else."""
    if isinstance(content, list | tuple):
        return list(content)
    if not isinstance(content, Mapping) or not content:
        return None
    if all(isinstance(column, Mapping) for column in content.values()):
        labels = dict.fromkeys(label for column in content.values() for label in column)
        _check_json_size(len(labels), len(content))
        return [{name: column.get(label) for name, column in content.items()} for label in labels]
    if all(isinstance(column, list) for column in content.values()):
        if len(set(map(len, content.values()))) > 1:
            raise InputError("the columns differ in length")
        _check_json_size(max(map(len, content.values())), len(content))
        return [dict(zip(content, row, strict=True)) for row in zip(*content.values(), strict=True)]
    return None


def json_columns(rows: list[dict]) -> dict[str, list]:
    """Turn rows into columns. One row's `Price_Time` goes with the others' `price_time`."""
    names = list(dict.fromkeys(chain.from_iterable(rows)))
    _check_json_size(len(rows), len(names))
    firsts: dict[str, Any] = {}
    usual = {name: firsts.setdefault(key(str(name)), name) for name in names}
    if len(firsts) < len(names):
        rows = [{usual[name]: cell for name, cell in row.items()} for row in rows]
    return {str(name): [row.get(name) for row in rows] for name in firsts.values()}


def json_file_columns(name: str, raw: bytes) -> dict[str, list]:
    """Read the table of a JSON file. Web services wrap its rows in an object, with remarks."""

    def are_rows(value: Any) -> bool:
        return isinstance(value, list) and bool(value) and all(isinstance(v, dict) for v in value)

    try:
        content = parse_json(raw)
        inner = list(filter(are_rows, content.values())) if isinstance(content, dict) else []
        if are_rows(rows := inner[0] if len(inner) == 1 else json_rows(content)):
            return json_columns(rows or [])
    except InputError as error:
        raise Unusable(f"{name}: {error}") from None
    raise Unusable(f"{name}: is JSON, which is read only if it holds one list of rows")


def _to_pandas(column: "pl.Series") -> pd.Series:
    import polars as pl

    if isinstance(column.dtype, pl.Datetime):
        times = pd.Series(column.to_numpy())
        return times.dt.tz_localize("UTC") if column.dtype.time_zone else times
    if column.dtype.is_decimal() or column.dtype == pl.Float32:
        column = column.cast(pl.String).cast(pl.Float64)  # 46.6, and not 46.599998.
    if column.dtype.is_numeric():
        return pd.Series(column.to_numpy())
    if column.dtype in (pl.Date, pl.Time, pl.Boolean):
        column = column.cast(pl.String)
    return pd.Series(column.to_list(), dtype=object)


def from_polars(frame: "pl.DataFrame") -> pd.DataFrame:
    return pd.DataFrame({column.name: _to_pandas(column) for column in frame}, copy=False)


@contextmanager
def scan_parquet(name: str, source: bytes | Path, most_cells: int) -> Iterator["pl.LazyFrame"]:
    """The table of a Parquet file, not yet unpacked. Damage that shows in the block is named."""
    import polars as pl

    try:
        scan = pl.scan_parquet(
            io.BytesIO(source) if isinstance(source, bytes) else source, glob=False
        )
        if scan.collect_schema().get(_PANDAS_INDEX, pl.Null()).is_integer():
            scan = scan.drop(_PANDAS_INDEX)  # The row numbers of a table that pandas has filtered.
        if scan.select(pl.len()).collect().item() * len(scan.collect_schema()) > most_cells:
            raise PastLimit(f"{name}: holds more than the limit of {most_cells:,} cells")
        yield scan
    except (pl.exceptions.PolarsError, pl.exceptions.PanicException, OSError) as error:
        cause = str(error).partition("\n")[0]
        raise Unusable(f"{name}: not a Parquet file that can be read: {cause}") from error


def read_parquet(name: str, raw: bytes) -> pd.DataFrame:
    """Read the table in a Parquet file's bytes, with the index that pandas may have stored."""
    with scan_parquet(name, raw, MAX_PARQUET_CELLS) as scan:
        frame = from_polars(scan.collect())
    return frame.set_index(_PANDAS_INDEX).rename_axis(None) if _PANDAS_INDEX in frame else frame
