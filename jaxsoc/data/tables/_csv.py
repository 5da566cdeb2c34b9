"""Writing a table as CSV, in which text stays text however a spreadsheet splits the lines."""

import re
from collections.abc import Iterable
from typing import BinaryIO

import numpy as np
import pandas as pd

_ROWS_AT_ONCE = 50_000
# A spreadsheet that splits at semicolons or tabs ignores quotes that open in the middle of its
# cell, so for it a new cell begins after each of these, and after a line break.
_BEFORE_FORMULA = re.compile(r'^(?=\s*[=+@-])|(?<=[;\t\r\n])(?=[\s"]*[=+@-])')
_NEEDS_QUOTES = re.compile(r'[,;\t\r\n"]')


def _text_cell(text: str) -> str:
    """Put an apostrophe wherever a formula could begin, so that `a;=2` becomes `"a;'=2"`."""
    text = _BEFORE_FORMULA.sub("'", text)
    if _NEEDS_QUOTES.search(text):
        return '"' + text.replace('"', '""') + '"'
    return text


def _any_cell(value: object) -> str:
    return str(value) if pd.api.types.is_number(value) else _text_cell(str(value))


def _cells(column: pd.Series) -> list[str]:
    """Spell each distinct value once, since that takes most of the time and many repeat."""
    if column.dtype == object:  # Its values need not be hashable, and 1 would pass for True.
        present = zip(column, column.notna(), strict=True)
        return [_any_cell(value) if is_present else "" for value, is_present in present]
    rows, distinct = pd.factorize(column)  # What is missing has the row -1.
    texts: Iterable[str]
    if column.dtype.kind == "M":
        texts = (time.isoformat() for time in distinct)
    elif column.dtype == np.float64:
        texts = map(repr, distinct.tolist())
    else:
        texts = map(_any_cell, distinct.array)
    return np.array([*texts, ""], object)[rows].tolist()


def write_csv(frame: pd.DataFrame, file: BinaryIO) -> None:
    """Write the columns of a table, with times in ISO 8601 and with what is missing left empty."""
    file.write(",".join(map(_any_cell, frame.columns)).encode() + b"\n")
    for first in range(0, len(frame), _ROWS_AT_ONCE):
        rows = frame.iloc[first : first + _ROWS_AT_ONCE]
        columns = [_cells(column) for _, column in rows.items()]
        # Readers skip an empty line, so a row of one empty cell is written as two quotes.
        lines = (",".join(cells) or '""' for cells in zip(*columns, strict=True))
        file.write("\n".join(lines).encode() + b"\n")
