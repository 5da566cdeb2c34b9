"""A table with a header, found among title lines, empty rows and footers."""

from collections.abc import Callable, Collection, Iterator, Mapping
from contextlib import suppress
from dataclasses import dataclass, field, replace
from functools import partial
from itertools import islice, takewhile

import pandas as pd

from jaxsoc.data.tables._documents import Row, Sheet, Unusable
from jaxsoc.data.tables._header import below_header, continues, holds_data, merged, texts
from jaxsoc.data.tables._names import holding, key, listing
from jaxsoc.data.tables._rows import data_rows
from jaxsoc.errors import InputError, warn

_HEAD_ROWS = 100
_HEADER_ROWS = 7


@dataclass
class Table:
    """The header of a sheet or DataFrame. The body is read on demand, and only where needed."""

    name: str
    header: list[str]
    content: Sheet | pd.DataFrame
    header_line: int = 0
    title: list[str] = field(default_factory=list)
    sample: list[list] = field(default_factory=list)  # The first rows below the header.
    notes: list[str] = field(default_factory=list)
    faults: dict[int, str] | None = None  # Where a bad row must not stop the rest: why, by line.
    header_rows: list[list[str]] = field(default_factory=list)  # As the file has them.
    parts: list[list[str]] = field(default_factory=list)  # Of each name, if it has several rows.
    fields: int = 0  # Of the header's line, with those at its end that have no name.
    footer: list[str] = field(default_factory=list)  # Known once the body is read.
    only: dict[int, list[str]] = field(default_factory=dict)  # The values of the rows to read.

    @property
    def separator(self) -> str | None:
        return self.content.separator if isinstance(self.content, Sheet) else None

    def place(self, line: int) -> str:
        return f"{self.name}, {'line' if self.separator else 'row'} {line}"

    def error(self, line: int, cause: str) -> InputError:
        return InputError(f"{self.place(line)}: {cause}")

    def reject(self, line: int, cause: str) -> None:
        """Refuse the table for this row, or only note it if the table keeps its `faults`."""
        if self.faults is None:
            raise self.error(line, cause)
        self.faults.setdefault(line, cause)

    def warn(self, line: int, doubt: str) -> None:
        warn(str(self.error(line, doubt)), stacklevel=3)

    def warn_of(self, doubts: Mapping[str, pd.Series]) -> None:
        """Name the first line of each doubt, and count the rows. They are marked by line."""
        for doubt, rows in doubts.items():
            if rows.any():
                self.warn(rows.idxmax(), f"{doubt} ({rows.sum():,} of {len(rows):,} rows)")

    def find(self, *names: str) -> int | None:
        """The position of the first of these columns that the table has."""
        keys = [key(name) for name in self.header]
        for name in names:
            # An exact name comes first: a meter's 'P+' and 'P-' have the same key.
            names_seen, wanted = (self.header, name) if name in self.header else (keys, key(name))
            if names_seen.count(wanted) > 1:
                raise InputError(f"{self.name}: two columns are called {name!r}")
            if wanted in names_seen:
                return names_seen.index(wanted)
        return None

    def body(self, time: int, others: Collection[int], width: int | None = None) -> pd.DataFrame:
        """The columns at these positions, indexed by line. Rows must have `width` fields."""
        wanted = list(dict.fromkeys([time, *others, *self.only]))
        if isinstance(self.content, pd.DataFrame):
            body = self.content.iloc[:, wanted].set_axis(wanted, axis=1).reset_index(drop=True)
            body = body.dropna(how="all") if self.faults is None else body
        else:
            lines: list[int] = []
            columns: dict[int, list] = {position: [] for position in wanted}
            for line, row in data_rows(self, self.content, time, width or len(self.header)):
                lines.append(line)
                for position, cells in columns.items():
                    cells.append(row[position])
            body = pd.DataFrame(columns, index=lines, dtype=object)
        if body.empty:
            raise Unusable(f"{self.name}: no rows below the header")
        for at, values in self.only.items():
            if not (kept := holding(body[at], values)).any():
                raise Unusable(
                    f"{self.name}: no row has {listing(values)} in the column "
                    f"{self.header[at]!r}, which holds {listing(body[at].unique(), 10)}"
                )
            for value in values:
                if not holding(body[at], [value]).any():
                    warn(f"{self.name}: no row has {self.header[at]}={value}", stacklevel=2)
            body = body[kept]
        return body


def _headers(name: str, sheet: Sheet) -> Iterator[tuple[Table, list[Table], list[Table]]]:
    """Each row as a header: alone, with the rows that plainly continue it, and with any text."""
    head: list[Row] = []
    with suppress(InputError):  # With the wrong separator, quotes do not pair up.
        head.extend(islice(sheet.rows(), _HEAD_ROWS))
    head = [(line, row) for line, row in head if texts(row)]
    rows = [texts(row) for _, row in head]
    title, sample = [" ".join(cells) for cells in rows], [row for _, row in head]

    def table(at: int, end: int) -> Table:
        header, parts = merged(rows[at:end]) if end > at + 1 else (rows[at], [])
        found = Table(name, header, sheet, head[end - 1][0], title[:at], sample[end:])
        return replace(found, header_rows=rows[at:end], parts=parts, fields=len(sample[at]))

    for at, top in enumerate(rows):
        if 1 < len(top) < 1000 and max(map(len, top)) < 300:
            below = below_header(top, rows[at + 1 : at + _HEADER_ROWS])
            if not all(map(holds_data, rows[at + 1 + len(below) :][:1])):
                below = []  # A header ends above the data.
            plain = len(list(takewhile(partial(continues, top), below)))
            longer = [table(at, at + 1 + count) for count in range(len(below), 0, -1)]
            yield table(at, at + 1), longer[len(below) - plain :], longer


def _likeness(table: Table) -> tuple[bool, int]:
    """How much a header looks like that of what follows it."""
    is_above_data = any(holds_data(texts(row)) for row in table.sample[:1])
    return is_above_data and not holds_data(table.header[:1]), len(set(table.header) - {""})


def find_table(name: str, sheets: list[Sheet], accept: Callable[[Table], object]) -> Table | None:
    """The table below the first row, or failing that rows, that `accept` takes for a header.

    `accept` may raise to say why not. If none is taken, that of the likeliest header is raised.
    """
    refusals: list[tuple[Table, InputError]] = []

    def is_taken(table: Table) -> object:
        try:
            return accept(table)
        except InputError as error:
            refusals.append((table, error))
            return False

    of_several_rows = []
    for sheet in sheets:
        for alone, continued, longer in _headers(name, sheet):
            if is_taken(alone):
                return next(filter(is_taken, continued), alone)
            of_several_rows += longer
    if (found := next(filter(is_taken, of_several_rows), None)) or not refusals:
        return found
    # The last error about a name knows the most rows of the header.
    errors = [error for _, error in refusals if not isinstance(error, Unusable)]
    raise errors[-1] if errors else max(refusals, key=lambda refusal: _likeness(refusal[0]))[1]


def or_refuse(accept: Callable[[Table], object], expected: str) -> Callable[[Table], object]:
    """Wrap `accept` so that a table it does not take raises an error that lists its columns."""

    def checked(table: Table) -> object:
        if accept(table):
            return True
        raise Unusable(f"{table.name}: not {expected}; its columns are {listing(table.header)}")

    return checked


def frame_table(frame: pd.DataFrame) -> Table:
    """A DataFrame as a table. Its index counts as a column, called `time` if it has no name."""
    parts: list[list[str]] = []
    if frame.columns.nlevels > 1:
        levels = (frame.columns.get_level_values(at) for at in range(frame.columns.nlevels))
        names, parts = merged([["", *map(str, level)] for level in levels])
        frame, parts = frame.set_axis(names[1:], axis=1), parts[1:]
    if any(frame.index.names):
        kept = set(frame.index.names) <= set(frame.columns)
        frame = frame.reset_index(drop=kept, allow_duplicates=True)
    elif not pd.api.types.is_numeric_dtype(frame.index) and "time" not in frame.columns:
        frame = frame.rename_axis("time").reset_index()
    header = [" ".join(str(name).split()) for name in frame.columns]
    parts = parts and [[name] for name in header[: len(header) - len(parts)]] + parts
    sample = frame.head(_HEAD_ROWS).astype(object).to_numpy().tolist()
    return Table("DataFrame", header, frame, sample=sample, parts=parts)
