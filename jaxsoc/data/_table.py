"""A table of cells: its header among title lines, and its rows among remarks and totals."""

import re
from collections.abc import Callable, Collection, Hashable, Iterable, Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, field, replace
from functools import partial
from itertools import islice, takewhile
from typing import Any, TypeAlias, TypeVar

import numpy as np
import pandas as pd
from jaxtyping import Bool, Int

from jaxsoc.data._archives import Unusable
from jaxsoc.data._header import (
    below_header,
    continues,
    holds_data,
    is_number,
    is_remark,
    merged,
    texts,
)
from jaxsoc.data._names import key
from jaxsoc.data._sheets import Row, Sheet
from jaxsoc.errors import InputError, warn

Cells: TypeAlias = Any
"""One column: a NumPy array of objects or numbers, or a pandas index of times."""
T = TypeVar("T")

STATISTIC = re.compile(
    r"(?i)(sub|tages|daily |day )?(total|sum|summe)|gesamt|(min|max)(imum)?|average|mittelwert"
)
NO_HEADER = "its first row holds values; put a row of names above it"
_DIGIT = re.compile(r"\d")
_HEAD_ROWS = 100
_HEADER_ROWS = 7


def text_of(cell: object) -> str:
    """Return a cell as text without spaces round it. A missing one is empty."""
    if isinstance(cell, str):
        return cell.strip()
    return "" if pd.isna(cell) else str(cell)


def distinct(cells: Cells) -> list:
    """List the different cells of a column, in their order."""
    return list(dict.fromkeys(cells.tolist()))


def each(cells: Cells, read: Callable[[Any], Any], dtype: type = object) -> np.ndarray:
    """Read each distinct cell once: ten years of quarter-hours have 3,653 dates and 96 clocks."""
    listed = cells if isinstance(cells, list) else cells.tolist()
    known = {cell: read(cell) for cell in dict.fromkeys(listed)}
    return np.fromiter(map(known.__getitem__, listed), dtype, len(listed))


def label_of(cell: object) -> str:
    """Return a cell as the name of something. A workbook holds turbine 7 as 7.0."""
    return text_of(cell).removesuffix(".0")


def holding(cells: Cells, values: Iterable[str]) -> Bool[np.ndarray, " rows"]:
    """Say which cells hold one of the values, in any letter case."""
    wanted = {label_of(value).casefold() for value in values}
    return each(cells, lambda cell: label_of(cell).casefold() in wanted, bool)


@dataclass(frozen=True)
class Rows:
    """Columns of equal length, and the line of the file that each row came from.

    It is no DataFrame, since pandas would take longer over a live book than its orders do.
    """

    lines: Int[np.ndarray, " rows"]
    columns: Mapping[Any, Cells]

    def __len__(self) -> int:
        return len(self.lines)

    def __getitem__(self, name: Hashable) -> Cells:
        return self.columns[name]

    def __or__(self, columns: Mapping[Any, Cells]) -> "Rows":
        return Rows(self.lines, {**self.columns, **columns})

    def take(self, rows: np.ndarray | slice) -> "Rows":
        """Return the rows at these positions, or under this mask."""
        return Rows(self.lines[rows], {name: cells[rows] for name, cells in self.columns.items()})

    def groups(self, names: Sequence[Hashable]) -> dict[tuple[str, ...], np.ndarray]:
        """Return the positions of the rows that have each set of labels in these columns."""
        if not names:
            return {(): np.arange(len(self))}
        labels = pd.DataFrame({at: each(self[name], label_of) for at, name in enumerate(names)})
        groups = labels.groupby(list(labels)).indices
        return {name if len(names) > 1 else (name,): rows for name, rows in sorted(groups.items())}

    @staticmethod
    def stack(parts: Sequence["Rows"]) -> "Rows":
        """Put rows with the same columns below each other."""
        if len(parts) == 1:
            return parts[0]
        columns = {name: np.concatenate([p[name] for p in parts]) for name in parts[0].columns}
        return Rows(np.concatenate([part.lines for part in parts]), columns)


@dataclass
class Table:
    """The header of a sheet, or of columns in memory. The body is read only where it is needed.

    Attributes:
        title: the lines above the header. `footer` has those below the rows, once they are read.
        sample: the first rows below the header.
        header_rows: the header as the file has it. `parts` has each name's rows, if it has several.
        fields: those of the header's line, with the ones at its end that have no name.
        notes: remarks on how it was read.
        faults: why each bad row could not be read, by line. If it is None, a bad row is refused.
    """

    name: str
    header: list[str]
    content: Sheet | list[Cells]
    header_line: int = 0
    title: list[str] = field(default_factory=list)
    sample: list[list] = field(default_factory=list)
    header_rows: list[list[str]] = field(default_factory=list)
    parts: list[list[str]] = field(default_factory=list)
    fields: int = 0
    is_json: bool = False
    footer: list[str] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)
    faults: dict[int, str] | None = None
    _known: dict[Hashable, Any] = field(default_factory=dict, init=False, repr=False)

    @property
    def separator(self) -> str | None:
        return self.content.separator if isinstance(self.content, Sheet) else None

    def once(self, task: Hashable, work: Callable[[], T]) -> T:
        """Do some work on this table the first time that it is asked for, and keep the result."""
        if task not in self._known:
            self._known[task] = work()
        return self._known[task]

    def forget(self) -> None:
        """Free the cells, once the table has been read."""
        self._known.clear()

    def place(self, line: int | None) -> str:
        if line is None:
            return self.name
        return f"{self.name}, {'line' if self.separator else 'row'} {line}"

    def error(self, cause: str, line: int | None = None) -> InputError:
        return InputError(f"{self.place(line)}: {cause}")

    def reject(self, cause: str, line: int) -> None:
        """Refuse the table for this row, or only note it if the table keeps its `faults`."""
        if self.faults is None:
            raise self.error(cause, line)
        self.faults.setdefault(int(line), cause)

    def warn(self, doubt: str, line: int | None = None) -> None:
        """Give a warning about the table or one of its lines, but not the same one twice."""
        message = f"{self.place(line)}: {doubt}"
        self.once(message, partial(warn, message, stacklevel=4))

    def warn_of(self, doubt: str, lines: Int[np.ndarray, " rows"], rows: np.ndarray) -> None:
        """Warn if any of the rows is marked, with their number and the first one's line."""
        if rows.any():
            self.warn(f"{doubt} ({rows.sum():,} of {len(rows):,} rows)", lines[rows][0])

    def like(self, pattern: str) -> list[int]:
        """Find the columns whose names, without case and punctuation, fit a regular expression."""
        fits = re.compile(pattern).fullmatch
        return [at for at, name in enumerate(self.header) if fits(key(name))]

    def first_cells(self, at: int) -> list[str]:
        """List the first cells of a column that are not empty."""

        def cells() -> list[str]:
            found = (text_of(row[at]) for row in self.sample if len(row) > max(at, 1))
            return list(filter(None, found))

        return self.once(("first cells", at), cells)

    def body(self, time: int, others: Collection[int], least_fields: int | None = None) -> Rows:
        """Return the columns at these positions, for the rows that have a time.

        A row of text must have `least_fields`. Without that, it may lack its last ones.
        """
        known = self._known.get(("body", time))
        wanted = list(dict.fromkeys([time, *others, *(known.columns if known else ())]))
        if known and len(wanted) == len(known.columns):
            return known
        if isinstance(self.content, Sheet):
            body = _sheet_body(self, self.content, wanted, least_fields)
        else:
            body = Rows(np.arange(len(self.content[time])), {at: self.content[at] for at in wanted})
            if self.faults is None and pd.isna(body[time]).any():
                body = body.take(~np.all([pd.isna(body[at]) for at in wanted], axis=0))
        if not len(body):
            raise Unusable(f"{self.name}: no rows below the header")
        self._known["body", time] = body
        return body


def _plain_body(table: Table, sheet: Sheet, wanted: list[int]) -> Rows | None:
    """Return the rows at once if none needs a closer look, as in the files that jaxsoc writes."""
    if sheet.plain_columns is None or table.faults is not None:
        return None
    frame = sheet.plain_columns(table.header_line, len(table.header), wanted)
    if frame is None or not np.char.isdigit(frame[wanted[0]].to_numpy("U1")).all():
        return None
    lines = table.header_line + 1 + np.arange(len(frame))
    return Rows(lines, {at: frame[at].to_numpy(copy=True) for at in wanted})


def _sheet_body(table: Table, sheet: Sheet, wanted: list[int], least_fields: int | None) -> Rows:
    if (plain := _plain_body(table, sheet, wanted)) is not None:
        return plain
    lines: list[int] = []
    columns: dict[int, list] = {at: [] for at in wanted}
    appenders = [(at, cells.append) for at, cells in columns.items()]
    for line, row in _data_rows(table, sheet, wanted[0], least_fields):
        lines.append(line)
        for at, append in appenders:
            append(row[at])
    return Rows(np.array(lines, int), {at: np.array(columns.pop(at), object) for at in wanted})


def _data_rows(table: Table, sheet: Sheet, time: int, least_fields: int | None) -> Iterator[Row]:
    """Yield the rows with a digit in the column `time`. Others are left out aloud, or refused."""
    full, headers = len(table.header), [[], table.header, *table.header_rows]
    separator = table.separator
    undated: list[Row] = []
    remarks: list[Row] = []
    short: list[tuple[int, int]] = []
    last = 0
    for line, row in sheet.rows():
        if line <= table.header_line:
            continue
        stamp = str(row[time]) if time < len(row) else ""
        if not (len(row) == full and stamp[:1].isdigit() and (time == 0 or not is_remark(row))):
            # Downloads that were pasted together repeat the header.
            if (cells := texts(row)) in headers:
                continue
            if (remark := is_remark(row)) or (table.faults is None and not _DIGIT.search(stamp)):
                is_statistic = STATISTIC.fullmatch(stamp.strip(" .:"))  # Also amid the rows.
                (remarks if remark or is_statistic else undated).append((line, cells))
                continue
            if len(row) > full and _has_strays(table, row):
                table.reject(
                    f"{len(row)} fields where the header has {full}; a stray separator?", line
                )
            elif least_fields is None and len(row) < full:
                short.append((line, len(row)))
            elif len(row) < (least_fields or 0):
                table.reject(_cut_off(len(row), full), line)
            row = [*row, *[""] * (full - len(row))]
        if undated:
            raise table.error(f"no time in the column {table.header[time]!r}", undated[0][0])
        if separator and "\n" in "".join(row) and _swallows_rows(row, separator):
            raise table.error("a quote is left open, and takes in the lines below", line)
        last = line
        yield line, row
    if len(undated) > 10:
        raise table.error(f"no time in the column {table.header[time]!r}", undated[0][0])
    if short and short[0][0] == last:
        raise table.error(_cut_off(short[0][1], full), last)
    table.footer = [" ".join(cells) for at, cells in remarks + undated if at > last]
    for line, count in short[:1]:
        doubt = f"{count} fields where the header has {full}; the last ones were taken as empty"
        table.warn(doubt + _and_more(short), line)
    for line, cells in remarks[:1]:
        table.warn(f"left out, having no time: {' '.join(cells)[:40]!r}{_and_more(remarks)}", line)
    for line, cells in undated:
        table.warn(f"left out, having no time: {' '.join(cells)[:40]!r}", line)


def _cut_off(count: int, full: int) -> str:
    return f"{count} fields where the header has {full}; is the file cut off?"


def _and_more(lines: Sequence) -> str:
    return f", and {len(lines) - 1:,} more such lines" if len(lines) > 1 else ""


def _has_strays(table: Table, row: list) -> bool:
    """Whether the cells beyond the last name were pushed there, and are no remarks."""
    full = len(table.header)
    if not (beyond := texts(row)[full:]) or not table.separator:
        return False
    if any(map(is_number, beyond)):
        return len(row) != table.fields or table.separator == ","
    last = [cells[full - 1] for cells in table.sample if len(texts(cells)) == full]
    ends_in_number = is_number(row[full - 1]) and last and all(map(is_number, last[:5]))
    return len(row) != table.fields and not ends_in_number


def _swallows_rows(row: list[str], separator: str) -> bool:
    return any(cell.partition("\n")[2].count(separator) >= len(row) - 1 for cell in row)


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


def _plain_cells(cells: Sequence) -> Cells:
    """Keep text and numbers. Anything else, such as `True` or a list, becomes text."""
    plain = (c if c is None or type(c) in (str, float, int) else text_of(str(c)) for c in cells)
    return np.fromiter(plain, object, len(cells))


def _frame_cells(column: pd.Series) -> Cells:
    if column.dtype.kind == "M":
        return pd.DatetimeIndex(column).as_unit("us")
    if column.dtype.kind in "fiub":
        # Unix time needs all its digits.
        is_whole = column.dtype.kind in "iu" and not column.hasnans
        return column.to_numpy(np.int64) if is_whole else column.to_numpy(float, na_value=np.nan)
    return _plain_cells(column.astype(object).where(column.notna(), None).tolist())


def frame_table(frame: pd.DataFrame, name: str = "DataFrame") -> Table:
    """Make a table of a DataFrame. Its index is a column, called `time` if it has no name."""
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
    columns = [_frame_cells(column) for _, column in frame.items()]
    return Table(name, header, columns, sample=_first_rows(columns, _HEAD_ROWS), parts=parts)


def json_table(name: str, columns: Mapping[str, list], sample: int = _HEAD_ROWS) -> Table:
    """Make a table of the columns of JSON, with so many rows as its `sample`."""
    cells = [_plain_cells(column) for column in columns.values()]
    return Table(name, list(columns), cells, sample=_first_rows(cells, sample), is_json=True)


def _first_rows(columns: list[Cells], count: int) -> list[list]:
    return list(map(list, zip(*(cells[:count].tolist() for cells in columns), strict=True)))
