"""Numbers with either decimal mark. One mark must fit the whole table."""

import math
import re
import unicodedata
from collections.abc import Callable, Iterable
from decimal import Decimal
from numbers import Real

import numpy as np
import pandas as pd

from jaxsoc.data.tables._table import Table

_MISSING = {"", "-", "--", "n/e", "n.e.", "n/a", "na", "n.a.", "nan", "null", "none", "#n/a", "#nv"}
_MISSING |= {"nd", "k.a."}  # French and German for 'not available'.
_DASHES = str.maketrans("−–—’", "---'")


def _pattern(decimal: str, thousands: str) -> re.Pattern[str]:
    whole = rf"\d*|[1-9]\d{{0,2}}(?:[{thousands} ']\d{{3}})+"
    return re.compile(rf"[+-]?(?=[{decimal}]?\d)(?:{whole})(?:[{decimal}]\d*)?(?:e[+-]?\d+)?")


_SPELLINGS = {
    "point": (_pattern(".", ","), str.maketrans("", "", ", '")),
    "comma": (_pattern(",", "."), str.maketrans(",", ".", ". '")),
}


def read_number(cell: object, mark: str) -> float:
    """Read one cell as a number with this decimal mark.

    A missing value gives NaN, and a cell that is no number gives infinity.
    """
    if not isinstance(cell, str):
        try:
            return float(cell) if isinstance(cell, Real | Decimal) else math.inf
        except OverflowError:
            return math.inf
    if not cell.isascii():
        cell = unicodedata.normalize("NFKC", cell).translate(_DASHES)
    text = cell.lower().replace("€", "").strip().removesuffix("eur").strip()
    if text in _MISSING:
        return math.nan
    if text[-1] == "-" or (text[0], text[-1]) == ("(", ")"):  # As accountants write negatives.
        text = "-" + (text[:-1] if text[-1] == "-" else text[1:-1])
    pattern, plain = _SPELLINGS[mark]
    return float(text.translate(plain)) if pattern.fullmatch(text) else math.inf


def _values(cells: Iterable, mark: str) -> np.ndarray:
    return np.array([read_number(cell, mark) for cell in cells], dtype=float)


def _mark_of_other_columns(table: Table) -> str | None:
    cells = [cell for row in table.sample for cell in row]
    point, comma = (np.isfinite(_values(cells, mark)) for mark in _SPELLINGS)
    if (point & ~comma).any() == (comma & ~point).any():
        return None
    return "point" if (point & ~comma).any() else "comma"


def read_numbers(
    table: Table, cells: pd.DataFrame, decimal: str | None, usual: str | None = None
) -> pd.DataFrame:
    """Read cells as floats, with NaN where a value is missing.

    `decimal` is the mark that the user gave. `usual` is the publisher's, and decides only
    where every number in sight reads both ways, as 8.346 does.
    """
    if all(dtype.kind in "fiu" for dtype in cells.dtypes):
        numbers = cells.astype(float)
        if not np.isinf(numbers.to_numpy()).any():
            return numbers
    codes, distinct = pd.factorize(cells.to_numpy(dtype=object).ravel())
    # The first few cells usually rule out one mark, which halves the work.
    possible = [mark for mark in _SPELLINGS if not np.isinf(_values(distinct[:50], mark)).any()]
    readings = {
        mark: np.append(_values(distinct, mark), np.nan)[codes].reshape(cells.shape)
        for mark in ([decimal] if decimal else possible or _SPELLINGS)
    }

    def reject(where: np.ndarray, cause: Callable[[object], str]) -> None:
        for row, column in np.argwhere(where):
            cell, name = cells.iat[row, column], table.header[cells.columns[column]]
            table.reject(
                cells.index[row], f"{str(cell)[:40]!r} in the column {name!r} {cause(cell)}"
            )

    def no_number(cell: object) -> str:
        other_mark_fits = any(math.isfinite(read_number(cell, other)) for other in _SPELLINGS)
        return "is not a number" + f" with a decimal {mark}" * other_mark_fits

    faults = {mark: np.isinf(values) for mark, values in readings.items()}
    mark = min(faults, key=lambda mark: faults[mark].sum())
    reject(faults[mark], no_number)
    values = np.where(faults[mark], np.nan, readings[mark])
    if len(faults) > 1 and np.array_equal(*faults.values()):
        differ = ~np.isclose(readings["point"], readings["comma"], rtol=0, atol=0, equal_nan=True)
        if differ.any():
            # Where commas separate the fields, the point is the decimal mark by convention.
            numbers = "".join(map(str, cells.to_numpy()[~faults[mark]]))
            if not usual and table.separator == "," and "," not in numbers:
                usual = "point"
            if chosen := _mark_of_other_columns(table) or usual:
                values[differ] = readings[chosen][differ]
            else:
                reject(differ, lambda _: "reads two ways; give --decimal point or --decimal comma")
    return pd.DataFrame(values, index=cells.index, columns=cells.columns)
