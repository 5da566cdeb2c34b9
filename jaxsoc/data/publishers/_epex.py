"""EPEX SPOT's continuous trades, since 2021: a row for each side that is its member."""

from typing import TYPE_CHECKING

from jaxsoc.data._clock import HOUR_US
from jaxsoc.data._layout import Template
from jaxsoc.data._names import key
from jaxsoc.data._options import DELIVERY
from jaxsoc.data._table import Table
from jaxsoc.data.publishers._base import Exchange, each, is_yes

if TYPE_CHECKING:
    import polars as pl

# SDAT is continuous trading within one grid operator's area: Germany's last 25 minutes.
_CONTINUOUS = ("cont", "sdat", "")


def is_before_2021(table: Table) -> bool:
    return len(table.like("(market)?areabuy|hourfrom|hourto|tradeid")) >= 4


def _trades(table: Table, rows: "pl.DataFrame") -> "pl.DataFrame":
    def is_power(unit: str) -> bool:
        if key(unit) not in ("", "mwh", "mw"):
            raise table.error(f"VolumeUnit must be MWH or MW, not {unit!r}")
        return key(unit) == "mw"

    if (in_mw := each(rows["unit"], is_power)).any():
        energy = rows["volume"] * ((rows["end"] - rows["start"]) / HOUR_US)
        rows = rows.with_columns(volume=energy.zip_with(in_mw, rows["volume"]))
    return rows.with_columns(
        buyer="area",
        seller="area",
        auction=each(rows["phase"], lambda phase: key(phase) not in _CONTINUOUS),
        block=is_yes(table, rows["block"]),
        self_trade=is_yes(table, rows["self_trade"]),
    )


EPEX = Exchange(
    Template(
        DELIVERY,
        moments=("time",),
        amounts=("price", "volume"),
        labels=("id", "area", "phase", "block", "self_trade", "currency", "unit"),
        names={
            "id": ["TradeId"],
            "time": ["ExecutionTime"],
            "delivery_start": ["DeliveryStart"],
            "delivery_end": ["DeliveryEnd"],
            "price": ["Price"],
            "volume": ["Volume"],
            "area": ["DeliveryArea"],
            "phase": ["TradePhase"],
            "block": ["UserDefinedBlock"],
            "self_trade": ["SelfTrade"],
            "currency": ["Currency"],
            "unit": ["VolumeUnit"],
        },
        needed=("id", "time", "delivery_start", "delivery_end", "price", "volume"),
        units={"volume": "MWh"},
        publisher="EPEX SPOT",
        constants={"timezone": "UTC"},
        heeded=("decimal", "currency"),
        usual_decimal="point",
    ),
    marks=("id", "time", "area", "phase"),
    spelling="%Y-%m-%dT%H:%M:%S%.fZ",
    otherwise={
        "area": "all areas count",
        "phase": "auctions count too",
        "block": "blocks of up to an hour count too",
        "self_trade": "self-trades count too",
        "currency": "prices are taken as {currency}",
        "unit": "volumes are taken as MWh",
    },
    trades=_trades,
)
