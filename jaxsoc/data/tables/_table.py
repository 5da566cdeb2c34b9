"""A table with a header, found among title lines, empty rows and footers."""

import re
import warnings
from collections.abc import Callable, Collection, Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, field
from itertools import islice

import pandas as pd

from jaxsoc.data.tables._documents import Row, Sheet, Unusable
from jaxsoc.data.tables._names import key, split_unit
from jaxsoc.errors import InputError

_HEAD_ROWS = 100
_DIGIT = re.compile(r"\d")
_UNIT = re.compile(r"\b([kmg]?wh?|eur|utc)\b|[€$£%]", re.IGNORECASE)
_DATE_OR_CLOCK = re.compile(r"\s*\d{1,4}[-./:]\d\d?\b")


def _texts(cells: Sequence) -> list[str]:
    texts = [str(cell).strip().lstrip("\ufeff") for cell in cells]
    while texts and not texts[-1]:
        texts.pop()
    return texts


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
        warnings.warn(str(self.error(line, doubt)), stacklevel=3)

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
        wanted = list(dict.fromkeys([time, *others]))
        if isinstance(self.content, pd.DataFrame):
            body = self.content.iloc[:, wanted].set_axis(wanted, axis=1).reset_index(drop=True)
            body = body.dropna(how="all") if self.faults is None else body
        else:
            lines: list[int] = []
            columns: dict[int, list] = {position: [] for position in wanted}
            for line, row in self._data_rows(self.content, time, width or len(self.header)):
                lines.append(line)
                for position, cells in columns.items():
                    cells.append(row[position])
            body = pd.DataFrame(columns, index=lines, dtype=object)
        if body.empty:
            raise Unusable(f"{self.name}: no rows below the header")
        return body

    def _data_rows(self, sheet: Sheet, time: int, width: int) -> Iterator[Row]:
        full = len(self.header)
        undated: list[Row] = []
        for line, row in sheet.rows():
            if line <= self.header_line:
                continue
            stamp = str(row[time]) if time < len(row) else ""
            footer = len(row) == 1 and not _DATE_OR_CLOCK.match(str(row[0]))
            is_kept = self.faults is not None and _texts(row) not in ([], self.header)
            if footer or not (is_kept or _DIGIT.search(stamp)):
                # Downloads that were pasted together repeat the header.
                if (texts := _texts(row)) and texts != self.header:
                    undated.append((line, texts))
                continue
            if undated:
                raise self.error(undated[0][0], f"no time in the column {self.header[time]!r}")
            if len(row) < width or (len(row) > full and len(_texts(row)) > full):
                cause = "is the file cut off?" if len(row) < width else "a stray separator?"
                self.reject(line, f"{len(row)} fields where the header has {full}; {cause}")
                row = [*row, *[""] * (full - len(row))]
            if self.separator and "\n" in "".join(row) and _swallows_rows(row, self.separator):
                raise self.error(line, "a quote is left open, and takes in the lines below")
            yield line, row
        if len(undated) > 10:
            raise self.error(undated[0][0], f"no time in the column {self.header[time]!r}")
        for line, texts in undated:
            self.warn(line, f"left out, having no time: {' '.join(texts)[:40]!r}")


def _swallows_rows(row: list[str], separator: str) -> bool:
    return any(cell.partition("\n")[2].count(separator) >= len(row) - 1 for cell in row)


def _is_units_row(cells: Sequence[str]) -> bool:
    marked = any(map(_UNIT.search, cells)) or not any(map(key, cells))
    return marked and not any(map(_DIGIT.search, cells))


def _with_units_row(table: Table, below: list[Row]) -> Table:
    """Move a row of units below the header into the column names, where readers look for them."""
    line, units = next(((line, _texts(row)) for line, row in below if _texts(row)), (0, []))
    if units and units != table.header and _is_units_row(units):
        for position, unit in enumerate(units[: len(table.header)]):
            if _UNIT.search(unit) and not split_unit(table.header[position])[1]:
                table.header[position] += f" [{unit.strip('[]() ')}]"
        table.header_line = line
    return table


def find_table(name: str, sheets: list[Sheet], accept: Callable[[Table], object]) -> Table | None:
    """The table below the first row that `accept` takes for a header."""
    for sheet in sheets:
        head: list[Row] = []
        with suppress(InputError):  # With the wrong separator, quotes do not pair up.
            head.extend(islice(sheet.rows(), _HEAD_ROWS))
        for at, (line, row) in enumerate(head):
            header = _texts(row)
            if 1 < len(header) < 1000 and max(map(len, header)) < 300:
                table = _with_units_row(Table(name, header, sheet, line), head[at + 1 :])
                if accept(table):
                    table.title = [" ".join(_texts(cells)) for _, cells in head[:at]]
                    table.sample = [cells for _, cells in head[at + 1 :]]
                    return table
    return None


def frame_table(frame: pd.DataFrame) -> Table:
    """A DataFrame as a table. Its index counts as a column, called `time` if it has no name."""
    if any(frame.index.names):
        kept = set(frame.index.names) <= set(frame.columns)
        frame = frame.reset_index(drop=kept, allow_duplicates=True)
    elif not pd.api.types.is_numeric_dtype(frame.index) and "time" not in frame.columns:
        frame = frame.rename_axis("time").reset_index()
    return Table("DataFrame", [str(name).strip() for name in frame.columns], frame)
