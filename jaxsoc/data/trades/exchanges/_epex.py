"""EPEX SPOT's continuous trades, since 2021: a row for each side that is its member."""

import numpy as np
import pandas as pd

from jaxsoc.data.tables import HOUR_US, key
from jaxsoc.data.trades.exchanges._cells import Column
from jaxsoc.data.trades.exchanges._layout import Layout, each, is_foreign, is_yes
from jaxsoc.errors import InputError

_TIME = "%Y-%m-%dT%H:%M:%S%.fZ"


def _is_power(unit: str) -> bool:
    if key(unit) not in ("", "mwh", "mw"):
        raise InputError(f"VolumeUnit must be MWH or MW, not {unit!r}")
    return key(unit) == "mw"


def _trades(rows: pd.DataFrame) -> pd.DataFrame:
    hours = (rows["end"] - rows["start"]) / HOUR_US
    return rows.assign(
        volume=rows["volume"] * np.where(each(rows, "unit", _is_power), hours, 1),
        buyer=rows["area"],
        seller=rows["area"],
        auction=each(rows, "phase", lambda phase: key(phase) not in ("cont", "")),
        block=each(rows, "block", is_yes),
        self_trade=each(rows, "self_trade", is_yes),
        currency=each(rows, "currency", is_foreign),
    )


EPEX = Layout(
    "EPEX SPOT",
    {
        "id": Column("TradeId", "id"),
        "start": Column("DeliveryStart", "time", _TIME),
        "end": Column("DeliveryEnd", "time", _TIME),
        "time": Column("ExecutionTime", "time", _TIME),
        "price": Column("Price", "number"),
        "volume": Column("Volume", "number"),
        "area": Column("DeliveryArea", otherwise="all areas count"),
        "phase": Column("TradePhase", otherwise="auctions count too"),
        "block": Column("UserDefinedBlock", otherwise="blocks of up to an hour count too"),
        "self_trade": Column("SelfTrade", otherwise="self-trades count too"),
        "currency": Column("Currency", otherwise="prices are taken as EUR"),
        "unit": Column("VolumeUnit", otherwise="volumes are taken as MWh"),
    },
    ("id", "time", "area", "phase"),
    _trades,
)
