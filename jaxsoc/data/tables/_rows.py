"""The rows below a header, without remarks, totals and repeated headers."""

import re
from collections.abc import Iterator
from typing import TYPE_CHECKING

from jaxsoc.data.tables._documents import Row, Sheet
from jaxsoc.data.tables._header import is_number, is_remark, texts

if TYPE_CHECKING:
    from jaxsoc.data.tables._table import Table

_DIGIT = re.compile(r"\d")
_STATISTIC = re.compile(r"(?i)(sub|tages)?(total|sum|summe)|(min|max)(imum)?|average|mittelwert")


def data_rows(table: "Table", sheet: Sheet, time: int, width: int) -> Iterator[Row]:
    """The rows with a digit in the column `time`. The others are left out aloud, or refused."""
    full, headers = len(table.header), [[], table.header, *table.header_rows]
    undated: list[Row] = []
    remarks: list[Row] = []
    last = 0
    for line, row in sheet.rows():
        if line <= table.header_line:
            continue
        stamp = str(row[time]) if time < len(row) else ""
        is_kept = table.faults is not None and texts(row) not in headers
        if (remark := is_remark(row)) or not (is_kept or _DIGIT.search(stamp)):
            # Downloads that were pasted together repeat the header.
            if (cells := texts(row)) not in headers:
                is_statistic = _STATISTIC.fullmatch(stamp.strip(" .:"))  # Also amid the rows.
                (remarks if remark or is_statistic else undated).append((line, cells))
            continue
        if stamp[:1].isalpha() and texts(row) in headers:  # 'Date (GMT+1)' has a digit.
            continue
        if undated:
            raise table.error(undated[0][0], f"no time in the column {table.header[time]!r}")
        if len(row) < width or (len(row) > full and _has_strays(table, row)):
            cause = "is the file cut off?" if len(row) < width else "a stray separator?"
            table.reject(line, f"{len(row)} fields where the header has {full}; {cause}")
            row = [*row, *[""] * (full - len(row))]
        if table.separator and "\n" in "".join(row) and _swallows_rows(row, table.separator):
            raise table.error(line, "a quote is left open, and takes in the lines below")
        last = line
        yield line, row
    if len(undated) > 10:
        raise table.error(undated[0][0], f"no time in the column {table.header[time]!r}")
    table.footer = [" ".join(cells) for at, cells in remarks + undated if at > last]
    for line, cells in remarks[:1]:
        more = f", and {len(remarks) - 1:,} more such lines" * (len(remarks) > 1)
        table.warn(line, f"left out, having no time: {' '.join(cells)[:40]!r}{more}")
    for line, cells in undated:
        table.warn(line, f"left out, having no time: {' '.join(cells)[:40]!r}")


def _has_strays(table: "Table", row: list) -> bool:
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
