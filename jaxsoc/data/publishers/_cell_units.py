"""Numbers that carry their unit, as a spreadsheet saves cells that are formatted as '5 kW'."""

import re

import pandas as pd

from jaxsoc.data.tables import is_unit

_WITH_UNIT = re.compile(r"^(.*\d)\s*([^\d\s.,][^\d]*?)\s*$")
_SAMPLE = 1000


def _split(cells: pd.Series) -> pd.DataFrame | None:
    """The number and the unit of the cells that have both, if one of the first does."""
    if cells.dtype.kind in "fiu":
        return None
    matches = (_WITH_UNIT.match(str(cell)) for cell in cells.iloc[:_SAMPLE].unique())
    if not any(match and is_unit(match[2]) for match in matches):
        return None
    parts = cells.astype(str).str.extract(_WITH_UNIT).dropna()
    return parts[parts[1].isin(list(filter(is_unit, parts[1].unique())))]


def cell_units(cells: pd.Series) -> pd.Series | None:
    """The unit of each cell that has one."""
    return None if (parts := _split(cells)) is None else parts[1].rename(cells.name)


def without_units(cells: pd.DataFrame) -> pd.DataFrame:
    """The cells without what `cell_units` finds in them."""
    cells = cells.copy(deep=False)
    for at in cells:
        if (parts := _split(cells[at])) is not None:
            cells[at] = parts[0].reindex(cells.index).astype(object).fillna(cells[at])
    return cells
