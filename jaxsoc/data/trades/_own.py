"""The user's own tables of trades or quotes."""

from pathlib import Path

import pandas as pd

from jaxsoc.data._options import Options
from jaxsoc.data._series import converted
from jaxsoc.data.publishers import delivery_columns, late_rows, read_deliveries, warn_of_misspelling
from jaxsoc.data.tables import ENERGY_UNITS, HOUR_US, PRICE_UNITS, Table, plain_unit
from jaxsoc.errors import InputError

EXPECTED = "a table of intraday prices, with the columns delivery_start, delivery_end, time, price"


def recognises(options: Options, table: Table) -> bool:
    """One column may be lacking, so that the message can name it."""
    return len(delivery_columns(table, options.of(table.name), "price")) >= 3


def _in_megawatt_hours(table: Table, trades: pd.DataFrame, at: int, unit: str) -> pd.Series:
    if plain_unit(unit) in ENERGY_UNITS:
        return trades["volume"] / ENERGY_UNITS[plain_unit(unit)]
    lengths = trades["delivery_end"] - trades["delivery_start"]
    return converted(table, at, "volume", unit, trades["volume"], lengths) * (lengths / HOUR_US)


def read(options: Options, table: Table, _: Path | None) -> list[pd.DataFrame]:
    options = options.of(table.name)
    trades, units = read_deliveries(table, options, "price", "volume")
    if plain_unit(unit := units["price"][1] or "EUR/MWh") not in PRICE_UNITS:
        raise InputError(f"{table.name}: prices must be in EUR/MWh or ct/kWh, not {unit!r}")
    trades["price"] /= PRICE_UNITS[plain_unit(unit)]
    if "volume" in units:
        at, volume_unit = units["volume"]
        trades["volume"] = _in_megawatt_hours(table, trades, at, volume_unit or "MWh")
    else:
        taken = delivery_columns(table, options, "price").values()
        warn_of_misspelling(table, list(taken), ["volume"])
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
