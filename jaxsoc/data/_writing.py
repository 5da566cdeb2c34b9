"""Writing a table as Parquet, or as CSV in which text stays text however a spreadsheet splits it.

Columns pass between pandas and polars through NumPy. Their own bridge needs pyarrow, which changes
how pandas stores text once it is installed.
"""

import re
from collections.abc import Iterable
from pathlib import Path
from typing import TYPE_CHECKING, BinaryIO

import numpy as np
import pandas as pd

from jaxsoc._files import StrPath, replacing

if TYPE_CHECKING:
    import polars as pl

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


def is_parquet_name(path: StrPath) -> bool:
    """Say whether a file's name ends as a Parquet file's does."""
    return Path(path).suffix.lower() in (".parquet", ".pq", ".parq")


def _to_polars(name: str, column: pd.Series) -> "pl.Series":
    import polars as pl

    if isinstance(column.dtype, pd.DatetimeTZDtype):
        utc = column.to_numpy("datetime64[us]")
        # Whole numbers pass without a copy.
        return pl.Series(name, utc if column.hasnans else utc.view("int64")).cast(
            pl.Datetime("us", "UTC")
        )
    if (values := column.to_numpy()).dtype.kind in "fiub":
        return pl.Series(name, values, nan_to_null=True)
    if values.dtype.kind == "M":
        return pl.Series(name, values.astype("datetime64[us]"))
    cells = column.astype(object).where(column.notna(), None).tolist()
    return pl.Series(name, cells, None if column.notna().any() else pl.String, strict=False)


def write_table(frame: pd.DataFrame, path: StrPath) -> None:
    """Write the columns of a table atomically: as Parquet if the name ends so, and else as CSV.

    The index is not written. In CSV, times are ISO 8601 and what is missing is empty. Text that
    a spreadsheet would run as a formula gets an apostrophe in front.
    """
    with replacing(path) as file:
        if is_parquet_name(path):
            import polars as pl

            columns = [_to_polars(str(name), column) for name, column in frame.items()]
            pl.DataFrame(columns).write_parquet(file)
        else:
            write_csv(frame, file)
