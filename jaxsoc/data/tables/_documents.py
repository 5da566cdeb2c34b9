"""Text files and workbooks, opened as sheets of cells within limits on their size."""

import csv
import datetime
import io
import re
import zipfile
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass
from functools import partial
from pathlib import Path

from python_calamine import CalamineError, CalamineSheet, CalamineWorkbook

from jaxsoc._text import decode
from jaxsoc.data.tables._archives import ZIP, Allowance, Document, Unusable, members, open_zip
from jaxsoc.errors import InputError

MAX_CELLS = 25_000_000
MAX_LINE_BYTES = 2_000_000

OLD_EXCEL = b"\xd0\xcf\x11\xe0"

Row = tuple[int, list]  # The line number, and cells that are text or numbers.


@dataclass(frozen=True)
class Sheet:
    """One way to cut a document into cells. `by_line` ends each row of a text with its line."""

    rows: Callable[[], Iterator[Row]]
    separator: str | None = None
    by_line: Callable[[], Iterator[Row]] | None = None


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
            sheet = book.get_sheet_by_index(index)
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


def pages(name: str, raw: bytes) -> Iterable[tuple[str, list[Sheet]]]:
    """Each page of a document by name, with the ways in which it may be cut into cells."""
    if raw.startswith(ZIP):
        return _workbook_sheets(name, _repacked(name, raw))
    if raw.startswith(OLD_EXCEL):
        return _workbook_sheets(name, raw)
    check_lines(name, raw)
    try:
        utf8 = decode(raw, name).encode()
    except InputError as error:
        raise Unusable(str(error)) from error
    if not utf8.strip():
        raise Unusable(f"{name}: the file is empty")
    whole, by_line = (partial(rows, name, utf8) for rows in (text_rows, _line_rows))
    return [(name, [Sheet(partial(whole, m), m, partial(by_line, m)) for m in ";\t,|"])]
