"""Walking through files, folders, archives and DataFrames for the tables in them."""

import os
from collections import defaultdict
from collections.abc import Callable, Collection, Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path
from typing import Generic, TypeAlias, TypeVar

import pandas as pd

from jaxsoc._files import StrPath, note_input
from jaxsoc.data._archives import (
    MAX_DEPTH,
    MAX_FILE_BYTES,
    MAX_STREAMED_FILE_BYTES,
    ZIP,
    Allowance,
    Document,
    HoldsTrades,
    PastLimit,
    Unusable,
    is_hidden,
    is_office,
    members,
    open_zip,
    other_packer,
)
from jaxsoc.data._names import few, listing
from jaxsoc.data._pieces import check_first_lines, head_table, long_head
from jaxsoc.data._sheets import (
    PARQUET,
    Sheet,
    check_format,
    is_json,
    json_file_columns,
    pages,
    read_parquet,
)
from jaxsoc.data._table import NO_HEADER, Table, find_table, frame_table, json_table
from jaxsoc.data._times import is_time
from jaxsoc.errors import InputError, warn

Source: TypeAlias = StrPath | pd.DataFrame
T = TypeVar("T")
_ONLY_STREAMED = "an exchange's trades; other files in a folder within a folder must be named"


def as_list(sources: Source | Iterable[Source]) -> list[Source]:
    """Turn one source or several into a list, and refuse what is not a path or a DataFrame."""
    single = isinstance(sources, str | os.PathLike | pd.DataFrame | pd.Series)
    listed = [sources] if single or not isinstance(sources, Iterable) else list(sources)
    if not listed:
        raise InputError("no file to read")
    for source in listed:
        if not isinstance(source, str | os.PathLike | pd.DataFrame):
            raise InputError(f"expected a path or a DataFrame, not {type(source).__name__}")
    return listed


def _once_each(reasons: Sequence[Unusable]) -> list[str]:
    """A year of daily files is skipped for one cause, which is told once."""
    names: defaultdict[str, list[str]] = defaultdict(list)
    for reason in reasons:
        name, _, cause = str(reason).partition(": ")
        names[cause].append(name)
    return [f"{few(alike, ', ', ' and ')}: {cause}" for cause, alike in names.items()]


def _gather(
    name: str, readers: Iterable[Callable[[], list[T]]], *, packed: bool = False
) -> list[T]:
    """What the parts of a folder, archive or workbook hold. The rest is named and skipped."""
    found: list[T] = []
    skipped = []
    for reader in readers:
        try:
            found += reader()
        except Unusable as reason:
            if packed and isinstance(reason, PastLimit):
                raise
            skipped.append(reason.with_traceback(None))  # Its frames hold the file's bytes.
    if not found:
        if len(skipped) == 1:
            raise skipped[0]
        kinds = (k for k in (PastLimit, HoldsTrades) if any(isinstance(c, k) for c in skipped))
        kind = next(kinds, Unusable)
        raise kind("\n  ".join([f"{name}: holds nothing to read", *_once_each(skipped)[:20]]))
    for cause in skipped:
        warn(f"skipped {cause}", stacklevel=2)
    return found


def not_this(table: Table, expected: str) -> Unusable:
    """Make the error for a table that is not what was `expected`, with a list of its columns."""
    if any(map(is_time, table.header[:1])):
        return Unusable(f"{table.name}: {NO_HEADER}")
    return Unusable(f"{table.name}: not {expected}; its columns are {listing(table.header)}")


@dataclass(frozen=True)
class Walker(Generic[T]):
    """A walk through files, folders and archives that reads each table with an accepted header.

    `read` is told the file that the table came from.

    `stream` is offered each file first, to read it piece by piece or to pass with None. It alone
    is offered those of folders within a folder.
    """

    accept: Callable[[Table], object]
    read: Callable[[Table, Path | None], list[T]]
    expected: str  # Ends the message about a file that is not accepted.
    exclude: Collection[Path] = ()
    stream: Callable[[Document], list[T] | None] | None = None

    def walk(self, sources: Sequence[Source]) -> list[T]:
        ordered = sorted(sources, key=self._fits)
        return [item for source in ordered for item in self._source(source)]

    def _fits(self, file: Source | Document) -> bool:
        """False for a file that is too large to be read in any way.

        Such files go first, so that a refusal comes before the work on the others.
        """
        if isinstance(file, pd.DataFrame):
            return True
        if isinstance(file, Document):
            name, size = file.name, file.size
        else:
            name = os.path.expanduser(file)
            size = os.path.getsize(name) if os.path.isfile(name) else 0
        most = MAX_FILE_BYTES if self.stream is None else MAX_STREAMED_FILE_BYTES
        return size <= most or name.lower().endswith(".zip")

    def _source(self, source: Source) -> list[T]:
        if isinstance(source, pd.DataFrame):
            return self._columns(frame_table(source), None)
        if not os.fspath(source):
            raise InputError("the name of a file is empty")
        path = Path(source).expanduser()
        return _gather(str(path), self._folder(path)) if os.path.isdir(path) else self._file(path)

    def _folder(self, folder: Path, depth: int = 0) -> Iterator[Callable[[], list[T]]]:
        try:
            paths = sorted(folder.iterdir())
        except OSError as error:
            kind = Unusable if depth else InputError
            raise kind(f"{folder}: cannot read: {error.strerror or error}") from error
        for path in sorted(paths, key=self._fits):
            if not is_hidden(path.name) and path.resolve() not in self.exclude:
                yield partial(self._entry, path, depth)

    def _entry(self, path: Path, depth: int) -> list[T]:
        if path.is_file():
            return self._file(path)
        if self.stream and path.is_dir() and depth < MAX_DEPTH:
            inner = replace(self, accept=lambda _: False, expected=_ONLY_STREAMED)
            return _gather(str(path), inner._folder(path, depth + 1))
        raise Unusable(f"{path}: not a file; folders within a folder are read only if named")

    def _file(self, path: Path) -> list[T]:
        document = Document.at(path)
        return self._any(document, Allowance(document, streamed=self.stream is not None), 1)

    def _any(self, document: Document, allowance: Allowance, depth: int) -> list[T]:
        if packer := other_packer(head := document.head(512)):
            raise Unusable(f"{document.name}: packed as {packer}; unpack it, or make it a zip")
        if not head.startswith(ZIP):
            return self._document(document)
        with open_zip(document) as archive:
            if is_office(archive):
                return self._document(document)
            if depth > MAX_DEPTH:
                raise PastLimit(f"{document.name}: past the limit of {MAX_DEPTH} zips deep")
            listed = members(document, archive, allowance)
            shown = [member for name, member in listed.items() if not is_hidden(name)]
            readers = (
                partial(self._any, member, allowance, depth + 1)
                for member in sorted(shown, key=self._fits)
            )
            return _gather(document.name, readers, packed=True)

    def _document(self, document: Document) -> list[T]:
        name, path = document.name, document.path
        if self.stream and (found := self.stream(document)) is not None:
            note_input(path)
            return found
        check_format(name, head := document.head(512))
        if not is_json(head):
            if long_head(document) and head_table(document, self.accept) is None:
                raise Unusable(f"{name}: not {self.expected}")  # Without reading the rest.
            document.check_size(MAX_FILE_BYTES)
            check_first_lines(document)
        if (raw := document.read()).startswith(PARQUET):
            return self._columns(frame_table(read_parquet(name, raw), name), path)
        if is_json(head):
            return self._columns(json_table(name, json_file_columns(name, raw)), path)
        return _gather(name, (partial(self._page, path, *page) for page in pages(name, raw)))

    def _columns(self, table: Table, path: Path | None) -> list[T]:
        if not self.accept(table):
            raise not_this(table, self.expected)
        if path is not None:
            note_input(path)
        return self.read(table, path)

    def _page(self, path: Path, name: str, sheets: list[Sheet]) -> list[T]:
        if (table := find_table(name, sheets, self.accept)) is None:
            raise Unusable(f"{name}: not {self.expected}")
        found = self.read(table, path)
        note_input(path)
        return found
