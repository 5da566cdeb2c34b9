"""OMIE's continuous trades: a row for each, in Madrid time and without an id."""

import re

import numpy as np
import pandas as pd

from jaxsoc.data.tables import HOUR_US
from jaxsoc.data.trades.exchanges._cells import Column
from jaxsoc.data.trades.exchanges._layout import Layout, each
from jaxsoc.errors import InputError, warn

MADRID = "Europe/Madrid"
_HOUR, _DAY = pd.Timedelta(hours=1), pd.Timedelta(days=1)
_STAMP = r"(\d{8}) (\d\d):(\d\d) ?([AB]?)"
_CONTRACT = re.compile(rf"{_STAMP} ?- ?{_STAMP}")


def _readings(wall: pd.Timestamp) -> list[pd.Timestamp]:
    """The instants at which the clock shows this: none, one or two."""
    both = {wall.tz_localize(MADRID, summer, "NaT") for summer in (True, False)}
    return sorted(both - {pd.NaT})


def _delivery(text: str) -> tuple[int, int]:
    """The start and end. Both are 0 for a whole day, and -1 for an hour that comes twice."""
    if re.fullmatch(r"\d{8}", text):
        return 0, 0
    try:
        parts = _CONTRACT.fullmatch(text.upper()).groups()  # type: ignore[union-attr]
        start, end = (
            pd.Timestamp(day) + pd.Timedelta(hours=int(hour), minutes=int(minute))
            for day, hour, minute, _ in (parts[:4], parts[4:])
        )
        starts, mark = _readings(start), parts[3] or parts[7]
        first = starts[-1 if mark == "B" else 0]
    except (AttributeError, ValueError, IndexError):
        raise InputError(
            f"{text!r} is no contract in {MADRID}; 20251001 07:00-20251001 07:15 is one"
        ) from None
    if len(starts) > 1 and not mark:
        return -1, -1
    if end < start - _HOUR:  # Midnight, under the date of the day that it ends.
        end += _DAY
    # At a clock change the end may be on either clock. The nearest is meant.
    ends = [first + (end - start), *_readings(end)]
    return first.value // 1000, min((e for e in ends if e > first), default=first).value // 1000


def _ids(rows: pd.DataFrame) -> np.ndarray:
    """Equal rows of one file are trades of their own. Those of another file are the same again."""
    content = pd.util.hash_pandas_object(rows[sorted(rows)], index=False)
    return content.to_numpy().view(np.int64) + content.groupby(content).cumcount().to_numpy()


def _trades(rows: pd.DataFrame) -> pd.DataFrame:
    start, end = each(rows, "contract", _delivery).T
    # The later reading of a repeated time lets no price use the trade before it was made.
    is_open = rows["time"] < start
    if count := (is_open & (rows["time"] != rows["early_time"])).sum():
        warn(
            f"{count:,} trades made in autumn's repeated hour are taken as of its second pass",
            stacklevel=2,
        )
    return rows.assign(
        id=_ids(rows),
        start=start,
        end=end,
        time=rows["time"].where(is_open, rows["early_time"]),
        volume=rows["volume"] * (end - start) / HOUR_US,
        block=start == 0,
        repeated_hour=start < 0,
    )


OMIE = Layout(
    "OMIE",
    {
        "contract": Column("Contrato"),
        "time": Column("Momento casación", "time", "%d/%m/%Y %H:%M:%S", MADRID),
        "price": Column("Precio", "number", "comma"),
        "volume": Column("Cantidad", "number", "comma"),
        "buyer": Column("Zona compra", otherwise="the buyer's area is unknown"),
        "seller": Column("Zona venta", otherwise="the seller's area is unknown"),
        "buying_unit": Column("Unidad compra", otherwise=""),
        "selling_unit": Column("Unidad venta", otherwise=""),
    },
    ("contract", "time", "buyer", "seller"),
    _trades,
)
