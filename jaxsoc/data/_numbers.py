"""Numbers with either decimal mark. One mark must fit the whole table."""

import math
import re
import unicodedata
from collections.abc import Iterable, Sequence
from contextlib import suppress
from itertools import chain, islice

import numpy as np
from jaxtyping import Bool, Float, Int

from jaxsoc.data._table import Cells, Table, distinct, each
from jaxsoc.data._units import parse_unit

DECIMALS = ("point", "comma")
PLAIN = "plain"
"""The spelling of numbers in JSON's text: with a point, and with no mark between thousands."""
FRACTIONS, WHOLE = "fractions", "whole"
"""What settles a number like 5,190 if a publisher's values have three decimals, or have none."""

_MISSING = {"", "-", "--", "n/e", "n.e.", "n/a", "na", "n.a.", "nan", "null", "none", "#n/a", "#nv"}
_MISSING |= {"nd", "k.a."}  # French and German for 'not available'.
_DASHES = str.maketrans("−–—’", "---'")
_SIMPLE = re.compile(r"[-0-9.\n]*+")
_WITH_UNIT = re.compile(r"([-−]?)([^\d\s.,+(−-]*)\s*([-−+(]?[\d.,].*?(?<=[\d)-]))\s*([^\d]*?)\s*")
_ENOUGH = 1000  # So many cells that show their decimal mark settle it.


def _pattern(decimal: str, thousands: str) -> re.Pattern[str]:
    whole = rf"\d*|[1-9]\d{{0,2}}(?:[{thousands} ']\d{{3}})+"
    return re.compile(rf"[+-]?(?=[{decimal}]?\d)(?:{whole})(?:[{decimal}]\d*)?(?:e[+-]?\d+)?")


_SPELLINGS = {
    "point": (_pattern(".", ","), str.maketrans("", "", ", '")),
    "comma": (_pattern(",", "."), str.maketrans(",", ".", ". '")),
    PLAIN: (_pattern(".", ""), str.maketrans("", "", " '")),
}


def split_cell(cell: object) -> tuple[object, str]:
    """Split a cell such as '5 kW' or '£50' into its number and its unit, which may be ''."""
    if isinstance(cell, str) and (found := _WITH_UNIT.fullmatch(cell.strip())):
        sign, before, number, after = found.groups()
        unit = parse_unit(before + after)
        if unit.measure:
            return sign + number, unit.text
    return cell, ""


def read_number(cell: object, mark: str) -> float:
    """Read one cell as a number with this decimal mark. A unit beside it is passed over.

    A missing value gives NaN, and a cell that is no number gives infinity.
    """
    if not isinstance(cell, str):
        try:
            return math.nan if cell is None else float(cell)  # type: ignore[arg-type]
        except (OverflowError, TypeError):
            return math.inf
    text = cell if cell.isascii() else unicodedata.normalize("NFKC", cell).translate(_DASHES)
    if (text := text.lower().strip()) in _MISSING:
        return math.nan
    if text[-1] == "-" or (text[0], text[-1]) == ("(", ")"):  # As accountants write negatives.
        text = "-" + (text[:-1] if text[-1] == "-" else text[1:-1])
    pattern, plain = _SPELLINGS[mark]
    if pattern.fullmatch(text):
        return float(text.translate(plain))
    number, unit = split_cell(cell)
    return read_number(number, mark) if unit else math.inf


def is_missing(cell: object) -> bool:
    """Say whether a cell is empty, or holds a mark such as 'n/a'."""
    return math.isnan(read_number(cell, "point"))


def _shown_mark(cell: object) -> str | None:
    """Return the only decimal mark with which a cell is a number, if there is just one."""
    fitting = [mark for mark in DECIMALS if math.isfinite(read_number(cell, mark))]
    return fitting[0] if len(fitting) == 1 else None


def _marked(cells: Iterable[object]) -> Iterable[str]:
    return (cell for cell in cells if isinstance(cell, str) and ("." in cell or "," in cell))


def decimal_mark(table: Table, columns: Sequence[Cells], usual: str | None) -> str | None:
    """Find the decimal mark that most cells show, or None if nothing tells.

    Where every number reads both ways, as 8.346 does, the table's other columns decide, and then
    what is `usual` for the publisher.
    """
    texts = [cells for cells in columns if cells.dtype == object]
    shown = list(islice(filter(None, map(_shown_mark, _marked(chain(*texts)))), _ENOUGH))
    if shown or not (marked := list(_marked(chain(*texts)))):
        return max(DECIMALS, key=shown.count)
    others = set(map(_shown_mark, _marked(cell for row in table.sample for cell in row))) - {None}
    if len(others) == 1:
        return others.pop()
    marked = [cell for cell in set(marked) if math.isfinite(read_number(cell, "point"))]
    has_comma = any("," in cell for cell in marked)
    if usual == FRACTIONS:
        return "comma" if has_comma else "point"
    if usual == WHOLE:
        return "comma" if any("." in cell for cell in marked) else "point"
    # Where commas separate the fields, the point is the decimal mark by convention.
    return usual or ("point" if table.separator == "," and not has_comma else None)


def shows_mark(cells: Cells, mark: str) -> Bool[np.ndarray, " rows"]:
    """Say which cells are numbers with this decimal mark, and not with the other."""
    return each(cells, lambda cell: _shown_mark(cell) == mark, bool)


def reject_two_ways(
    table: Table, lines: Int[np.ndarray, " rows"], cells: Cells, at: int, mark: str | None = None
) -> None:
    """Reject the cells that read two ways or, with a `mark`, those that it makes thousands of."""
    for cell in _marked(distinct(cells)):
        sizes = {one: abs(read_number(cell, one)) for one in DECIMALS}
        least, most = sorted(sizes.values())
        if least < most < math.inf and (mark is None or sizes[mark] == most):
            cause = f"{cell[:40]!r} in the column {table.header[at]!r} reads two ways"
            for line in lines[cells == cell]:
                table.reject(f"{cause}; give --decimal point or --decimal comma", line)


def _values(cells: Cells, mark: str) -> Float[np.ndarray, " rows"]:
    if cells.dtype.kind in "fiu":
        return cells.astype(float)
    if not any(isinstance(cell, str) for cell in cells):  # JSON and workbooks hold numbers.
        with suppress(TypeError, OverflowError):
            return cells.astype(float)
    if mark != "comma":
        with suppress(TypeError, ValueError):  # Python alone reads plain text ten times as fast.
            if _SIMPLE.fullmatch("\n".join(listed := cells.tolist())):
                return np.array([float(cell or "nan") for cell in listed])
    return each(cells, lambda cell: read_number(cell, mark), float)


def read_numbers(
    table: Table, lines: Int[np.ndarray, " rows"], cells: Cells, at: int, mark: str | None
) -> Float[np.ndarray, " rows"]:
    """Read the cells of the column `at` as floats, with NaN where a value is missing."""
    if mark is None:
        reject_two_ways(table, lines, cells, at)
    values = _values(cells, mark or "point")
    for row in np.flatnonzero(np.isinf(values)):
        cause = f"{str(cells[row])[:40]!r} in the column {table.header[at]!r} is not a number"
        if any(math.isfinite(read_number(cells[row], other)) for other in DECIMALS):
            cause += f" with a decimal {'comma' if mark == 'comma' else 'point'}"
        table.reject(cause, lines[row])
        values[row] = np.nan
    return values
