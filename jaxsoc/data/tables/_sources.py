"""Walking through files, folders, archives and DataFrames for the tables in them."""

import os
import warnings
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path
from typing import Generic, TypeAlias, TypeVar

import pandas as pd

from jaxsoc._files import StrPath, note_input
from jaxsoc.data.tables._documents import (
    HIDDEN,
    Sheet,
    Unusable,
    is_archive,
    pages,
    read_bytes,
    unpack,
)
from jaxsoc.data.tables._parquet import PARQUET, read_parquet
from jaxsoc.data.tables._table import Table, find_table, frame_table
from jaxsoc.errors import InputError

Source: TypeAlias = StrPath | pd.DataFrame
T = TypeVar("T")


def as_list(sources: Source | Iterable[Source]) -> list[Source]:
    single = isinstance(sources, str | os.PathLike | pd.DataFrame | pd.Series)
    listed = [sources] if single or not isinstance(sources, Iterable) else list(sources)
    if not listed:
        raise InputError("no file to read")
    for source in listed:
        if not isinstance(source, str | os.PathLike | pd.DataFrame):
            raise InputError(f"expected a path or a DataFrame, not {type(source).__name__}")
    return listed


def _gather(name: str, readers: Iterable[Callable[[], list[T]]]) -> list[T]:
    """What the parts of a folder, archive or workbook hold. The rest is named and skipped."""
    found: list[T] = []
    skipped = []
    for reader in readers:
        try:
            found += reader()
        except Unusable as reason:
            skipped.append(str(reason))
    if not found:
        if len(skipped) == 1:
            raise Unusable(skipped[0])
        raise Unusable("\n  ".join([f"{name}: holds nothing to read", *skipped[:20]]))
    for cause in skipped:
        warnings.warn(f"skipped {cause}", stacklevel=2)
    return found


@dataclass(frozen=True)
class Walker(Generic[T]):
    """Reads each table whose header is accepted. `read` is told the file that it came from."""

    accept: Callable[[Table], object]
    read: Callable[[Table, Path | None], list[T]]
    expected: str  # Ends the message about a file that is not accepted.
    exclude: Path | None = None

    def walk(self, sources: Sequence[Source]) -> list[T]:
        return [item for source in sources for item in self._source(source)]

    def _source(self, source: Source) -> list[T]:
        if isinstance(source, pd.DataFrame):
            if not self.accept(table := frame_table(source)):
                raise InputError(f"DataFrame with the columns {table.header}: not {self.expected}")
            return self.read(table, None)
        if not os.fspath(source):
            raise InputError("the name of a file is empty")
        path = Path(source).expanduser()
        return _gather(str(path), self._folder(path)) if os.path.isdir(path) else self._file(path)

    def _folder(self, folder: Path) -> Iterator[Callable[[], list[T]]]:
        try:
            paths = sorted(folder.iterdir())
        except OSError as error:
            raise InputError(f"{folder}: cannot read: {error.strerror or error}") from error
        for path in paths:
            if not path.name.startswith(HIDDEN) and path.resolve() != self.exclude:
                yield partial(self._entry, path)

    def _entry(self, path: Path) -> list[T]:
        if not path.is_file():
            raise Unusable(f"{path}: not a file; folders within a folder are read only if named")
        return self._file(path)

    def _file(self, path: Path) -> list[T]:
        raw = read_bytes(path)
        if not is_archive(raw):
            return self._document(path, str(path), raw)
        members = unpack(str(path), raw)
        return _gather(str(path), (partial(self._document, path, *member) for member in members))

    def _document(self, path: Path, name: str, raw: bytes) -> list[T]:
        if is_archive(raw):
            raise Unusable(f"{name}: an archive within an archive; unpack the outer one first")
        if raw.startswith(PARQUET):
            table = replace(frame_table(read_parquet(name, raw)), name=name)
            if not self.accept(table):
                raise Unusable(f"{name}, with the columns {table.header}: not {self.expected}")
            note_input(path)
            return self.read(table, path)
        return _gather(name, (partial(self._page, path, *page) for page in pages(name, raw)))

    def _page(self, path: Path, name: str, sheets: list[Sheet]) -> list[T]:
        if (table := find_table(name, sheets, self.accept)) is None:
            raise Unusable(f"{name}: not {self.expected}")
        found = self.read(table, path)
        note_input(path)
        return found
