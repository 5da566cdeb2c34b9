"""The user's own tables of trades or quotes."""

from pathlib import Path

import pandas as pd

from jaxsoc.data._options import Options
from jaxsoc.data._series import plain_unit
from jaxsoc.data.publishers import (
    DELIVERY_TIMES,
    find_columns,
    late_rows,
    read_deliveries,
    stated_unit,
    warn_of_misspelling,
)
from jaxsoc.data.tables import Table
from jaxsoc.errors import InputError

EXPECTED = "a table of intraday prices, with the columns delivery_start, delivery_end, time, price"


def _positions(table: Table) -> dict[str, int]:
    return find_columns(table, {name: name for name in (*DELIVERY_TIMES, "price", "volume")})


def recognises(options: Options, table: Table) -> bool:
    return len(_positions(table).keys() - {"volume"}) >= 3


def read(options: Options, table: Table, _: Path | None) -> list[pd.DataFrame]:
    columns = _positions(table)
    if absent := [name for name in (*DELIVERY_TIMES, "price") if name not in columns]:
        raise InputError(f"{table.name}: no column {absent[0]!r}")
    if "volume" not in columns:
        warn_of_misspelling(table, list(columns.values()), ["volume"])
    if plain_unit(unit := stated_unit(table.header[columns["price"]]) or "EUR/MWh") != "eur/mwh":
        raise InputError(f"{table.name}: prices must be in EUR/MWh, not {unit!r}")
    trades = read_deliveries(table, columns, options)
    if trades["price"].isna().all():
        raise InputError(f"{table.name}: no values in the column 'price'")
    volume = trades.get("volume", pd.Series(1.0, index=trades.index))
    doubts = {
        "left out, having no price": trades["price"].isna(),
        "no volume, so it counts only in a step without any": volume.isna() & volume.any(),
    }
    table.warn_of(doubts | late_rows(trades))
    # The sign of a volume says who bought, which does not matter to the price.
    is_sized = "volume" in trades and volume.any()
    trades = trades.assign(volume=volume.abs().fillna(0.0), is_sized=is_sized)
    return [trades.dropna(subset="price")]
