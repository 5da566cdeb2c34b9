"""Files, archives and workbooks, opened as sheets of cells within limits on their size."""

import csv
import datetime
import io
import re
import zipfile
import zlib
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass
from functools import partial
from pathlib import Path, PurePosixPath

from python_calamine import CalamineError, CalamineSheet, CalamineWorkbook

from jaxsoc._text import decode
from jaxsoc.errors import InputError

MAX_FILE_BYTES = 500_000_000
MAX_UNPACKED_BYTES = 1_000_000_000
MAX_EXPANSION = 200  # Exports shrink about 15-fold in a zip.
MAX_MEMBERS = 5_000
MAX_CELLS = 25_000_000

HIDDEN = (".", "~$")  # How the names of macOS's side files and of Excel's lock files begin.
_ZIP, _OLD_EXCEL = b"PK\x03\x04", b"\xd0\xcf\x11\xe0"
_BROKEN_ZIP = (zipfile.BadZipFile, zlib.error, EOFError, RuntimeError, ValueError)

Row = tuple[int, list]  # The line number, and cells that are text or numbers.


class Unusable(InputError):
    """A file that holds nothing wanted: skipped in a folder or archive, refused if named alone."""


@dataclass(frozen=True)
class Sheet:
    """One way to cut a document into cells."""

    rows: Callable[[], Iterator[Row]]
    separator: str | None = None


def read_bytes(path: Path) -> bytes:
    try:
        if (size := path.stat().st_size) <= MAX_FILE_BYTES:
            with path.open("rb") as file:
                raw = file.read() if size else file.read(MAX_FILE_BYTES + 1)  # A pipe has no size.
            if len(raw) <= MAX_FILE_BYTES:
                return raw
    except OSError as error:
        raise InputError(f"{path}: cannot read: {error.strerror or error}") from error
    raise Unusable(f"{path}: larger than the limit of {MAX_FILE_BYTES // 10**6} MB a file")


def _members(name: str, raw: bytes) -> Iterator[tuple[str, bytes]]:
    try:
        archive = zipfile.ZipFile(io.BytesIO(raw))
        members = [member for member in archive.infolist() if not member.is_dir()]
        size = sum(member.file_size for member in members)
        if size > min(MAX_UNPACKED_BYTES, max(MAX_EXPANSION * len(raw), 10**7)):
            raise Unusable(
                f"{name}: would unpack to {size // 10**6:,} MB; the limit is "
                f"{MAX_UNPACKED_BYTES // 10**6:,} MB and {MAX_EXPANSION} times the archive's size"
            )
        if len(members) > MAX_MEMBERS:
            raise Unusable(f"{name}: holds more than the limit of {MAX_MEMBERS:,} files")
        for member in sorted(members, key=lambda member: member.filename):
            # Only these two methods stop unpacking at the size asked for.
            if member.compress_type not in (zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED):
                raise Unusable(f"{name}: packed by an unusual method; unpack it first")
            with archive.open(member) as file:
                yield member.filename, file.read(member.file_size + 1)
    except Unusable:
        raise
    except _BROKEN_ZIP as error:
        raise Unusable(f"{name}: cannot unpack: {error}") from error


def is_archive(raw: bytes) -> bool:
    """Whether this is a zip of files. Office documents are zips too, with a manifest."""
    if not raw.startswith(_ZIP):
        return False
    try:
        names = zipfile.ZipFile(io.BytesIO(raw)).namelist()
    except _BROKEN_ZIP:
        return True  # Unpacking it will say what is wrong.
    return not {"[Content_Types].xml", "mimetype"} & set(names)


def unpack(name: str, raw: bytes) -> Iterator[tuple[str, bytes]]:
    """The files of an archive, but for the hidden ones."""
    for member, content in _members(name, raw):
        if not PurePosixPath(member).name.startswith(HIDDEN):
            yield f"{name}/{member}", content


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
    fresh = io.BytesIO()
    with zipfile.ZipFile(fresh, "w") as archive:
        for member, content in _members(name, raw):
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


def _text_rows(name: str, utf8: bytes, separator: str) -> Iterator[Row]:
    lines = io.TextIOWrapper(io.BytesIO(utf8), encoding="utf-8")
    reader = csv.reader(lines, delimiter=separator, skipinitialspace=True)
    line = 0
    try:
        for row in reader:
            yield line + 1, row
            line = reader.line_num
    except csv.Error as error:
        raise InputError(f"{name}, line {line + 1}: a quote left open? ({error})") from error


def pages(name: str, raw: bytes) -> Iterable[tuple[str, list[Sheet]]]:
    """Each page of a document by name, with the ways in which it may be cut into cells."""
    if raw.startswith(_ZIP):
        return _workbook_sheets(name, _repacked(name, raw))
    if raw.startswith(_OLD_EXCEL):
        return _workbook_sheets(name, raw)
    try:
        utf8 = decode(raw, name).encode()
    except InputError as error:
        raise Unusable(str(error)) from error
    if not utf8.strip():
        raise Unusable(f"{name}: the file is empty")
    return [(name, [Sheet(partial(_text_rows, name, utf8, mark), mark) for mark in ";\t,|"])]
