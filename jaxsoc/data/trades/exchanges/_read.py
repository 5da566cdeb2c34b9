"""From one file of an exchange to its rows of trades, in one form for all exchanges."""

import warnings
from collections.abc import Callable, Iterable, Sequence
from contextlib import suppress

import numpy as np
import pandas as pd

from jaxsoc.data._options import Options
from jaxsoc.data._series import plain_unit
from jaxsoc.data.publishers import stated_unit
from jaxsoc.data.tables import (
    DAY_US,
    HOUR_US,
    Piece,
    Table,
    Unusable,
    key,
    show,
    split_unit,
    stacked,
)
from jaxsoc.data.trades.exchanges._areas import price_zone
from jaxsoc.data.trades.exchanges._cells import Column, any_rows, plain_rows
from jaxsoc.data.trades.exchanges._epex import EPEX
from jaxsoc.data.trades.exchanges._layout import LEFT_OUT, Layout
from jaxsoc.data.trades.exchanges._nordpool import NORD_POOL
from jaxsoc.data.trades.exchanges._omie import OMIE
from jaxsoc.errors import InputError, warn

_SPREADSHEET_ROWS = 2**20


def _key(name: str) -> str:
    """Code pages differ on the ó of OMIE's 'casación'."""
    bare = key(split_unit(name)[0] if stated_unit(name) else name)
    return "momentocasacion" if bare.startswith("momentocasaci") else bare


def layout_of(table: Table) -> Layout | None:
    """Tell from a table's header which exchange's layout it has; None if it has no known one."""
    names = set(map(_key, table.header))
    for layout in (EPEX, NORD_POOL, OMIE):
        if sum(_key(layout.columns[role].name) not in names for role in layout.marks) <= 1:
            return layout
    return None


def _positions(table: Table, layout: Layout) -> dict[str, tuple[int, Column]]:
    names, found = list(map(_key, table.header)), {}
    for role, column in layout.columns.items():
        if (count := names.count(_key(column.name))) > 1:
            raise InputError(f"{table.name}: two columns are called {column.name!r}")
        if count:
            found[role] = names.index(_key(column.name)), column
        elif column.otherwise is None:
            raise InputError(
                f"{table.name}: trades of {layout.name} need a column {column.name!r}; "
                f"there are {', '.join(table.header)}"
            )
        elif column.otherwise:
            warn(f"{table.name}: no column {column.name!r}, so {column.otherwise}", stacklevel=2)
    for role, usual in (("price", "EUR/MWh"), ("volume", "MWh" if layout is EPEX else "MW")):
        unit = stated_unit(name := table.header[found[role][0]])
        if unit and plain_unit(unit) != usual.lower():
            raise InputError(f"{table.name}: {name!r} is not in {usual}, as {layout.name} has it")
    return found


def _check_times(trades: pd.DataFrame) -> None:
    start, end, time = (trades[name].to_numpy() for name in ("start", "end", "time"))
    dated = start > 0
    if (wrong := dated & (end <= start)).any():
        raise InputError(f"the delivery from {show(start[wrong][0])} does not end after it starts")
    late = dated & (time > end)
    far = dated & ((time > end + 2 * DAY_US) | (time < start - 7 * DAY_US))
    if (wrong := far if far.any() else late).any():
        example = f"one of {show(time[wrong][0])} is for delivery at {show(start[wrong][0])}"
        if far.mean() > 0.25:
            raise InputError(
                f"trades lie far from their delivery: {example}; if a spreadsheet swapped day "
                "and month, give --date-order or the original file"
            )
        warn(
            f"{(late | far).sum():,} rows are dated after their delivery, or over a week before "
            f"it: {example}",
            stacklevel=2,
        )


def _zones(areas: pd.Series) -> pd.Categorical:
    codes, zones = pd.factorize(np.array(list(map(price_zone, areas.cat.categories)), object))
    return pd.Categorical.from_codes(codes.astype(np.int16)[areas.cat.codes], zones.tolist())


def _marked(trades: pd.DataFrame) -> pd.DataFrame:
    """With the place in `LEFT_OUT`, from 1, of the first reason that holds for a row, or 0."""
    trades["block"] |= trades["end"] - trades["start"] > HOUR_US
    trades["no_price"] = trades["price"].isna() | trades["volume"].isna()
    reason = np.zeros(len(trades), np.uint8)
    for number, name in reversed(list(enumerate(LEFT_OUT, 1))):
        if name in trades:
            reason[trades[name].to_numpy()] = number
    return trades[["start", "end", "id", "time", "price"]].assign(
        volume=trades["volume"].abs(),
        reason=reason,
        buyer=_zones(trades["buyer"]),
        seller=_zones(trades["seller"]),
    )


def read_trades(
    table: Table, pieces: Callable[[Sequence[int]], Iterable[Piece]], options: Options
) -> pd.DataFrame | None:
    """Read every row of a table that `layout_of` knows; return None if it has no rows.

    The columns are the instants `start`, `end` and `time`, the `id`, `price` and `volume` (MWh),
    the price zones `buyer` and `seller`, and the `reason` to leave it out.
    """
    layout = layout_of(table)
    assert layout is not None
    columns, parts = _positions(table, layout), []
    for piece in pieces([at for at, _ in columns.values()]):
        if (part := plain_rows(piece.columns, columns, options)) is not None:
            parts.append(part)
        else:
            with suppress(Unusable):  # It holds only a footer.
                parts.append(any_rows(piece.table(), columns, options))
    if not parts:
        return None
    rows = stacked(parts)
    for role in layout.columns.keys() - columns.keys():
        rows[role] = pd.Categorical.from_codes(np.zeros(len(rows), np.int8), [""])
    if len(rows) + table.header_line == _SPREADSHEET_ROWS:
        warn(f"{table.name}: ends at a spreadsheet's last row; was the rest cut off?", stacklevel=2)
    try:
        with warnings.catch_warnings(record=True, action="always") as doubts:
            _check_times(trades := layout.trades(rows))
    except InputError as error:
        raise InputError(f"{table.name}: {error}") from None
    for doubt in doubts:
        warn(f"{table.name}: {doubt.message}", stacklevel=2)
    return _marked(trades)
