"""OMIE, the Iberian exchange: its day-ahead prices and continuous trades, in Madrid's time."""

import re
from collections.abc import Iterator
from dataclasses import replace
from functools import cache
from typing import TYPE_CHECKING

import numpy as np

from jaxsoc.data._archives import Unusable
from jaxsoc.data._clock import (
    DAY_US,
    HOUR_US,
    Stamps,
    lengths_until,
    marked_period,
    readings,
    wall_of,
)
from jaxsoc.data._description import DEFAULT, GIVEN, Found
from jaxsoc.data._header import texts
from jaxsoc.data._layout import Amount, Template
from jaxsoc.data._names import key, trading_zone
from jaxsoc.data._options import Options
from jaxsoc.data._read import read
from jaxsoc.data._series import FileSeries, series_of
from jaxsoc.data._sheets import Row, Sheet
from jaxsoc.data._sniff import sniff
from jaxsoc.data._table import Table, json_table
from jaxsoc.data._times import read_stamp
from jaxsoc.data.publishers._base import Exchange, Export, each, series_template

if TYPE_CHECKING:
    import polars as pl

MADRID = "Europe/Madrid"
_PRICES = series_template(
    "OMIE",
    {"time": ("year", "date"), "clock": ("period",)},
    constants={"timezone": MADRID, "date_order": "dmy"},
    usual_decimal="comma",
)
_SYSTEMS = {"ES": ".*espa.*", "PT": ".*portug.*"}
_STAMP = r"(\d{8} \d\d:\d\d) ?([AB]?)"
_CONTRACT = re.compile(rf"{_STAMP} ?- ?{_STAMP}")


def _has_no_header(table: Table) -> bool:
    """Say whether this is a file marginalpdbc, whose first row of prices passed for its header."""
    is_titled = any(key(line) in ("marginalpdbc", "marginalpdbcpt") for line in table.title)
    return is_titled and len(table.header) == 6 and isinstance(table.content, Sheet)


def _recognises(table: Table) -> bool:
    title = key("".join(table.title))
    is_report = title.startswith("omie") and "preciodelmercadodiario" in title
    return _has_no_header(table) or (is_report and table.header[0] == "")


def _with_header(table: Table) -> Table:
    sheet = table.content
    assert isinstance(sheet, Sheet)

    def rows() -> Iterator[Row]:
        return (row for row in sheet.rows() if texts(row[1]) != ["*"])  # It ends the file.

    return replace(
        table,
        header=["year", "month", "day", "period", "Portugal", "España"],
        content=Sheet(rows, sheet.separator),
        header_line=table.header_line - 1,
        header_rows=[],
        sample=[table.header, *table.sample],
    )


def _turned(table: Table) -> Table:
    """Turn the daily report, which has the periods across and the day in its title."""
    if not (days := re.findall(r"\d\d?/\d\d?/\d{4}(?! ?- ?\d+:)", " ".join(table.title))):
        raise table.error("its title names no day of delivery")
    periods = table.header[1:]
    columns = {"date": days[-1:] * len(periods), "period": periods}
    for name, *cells in map(texts, table.sample):
        if key(name).startswith("preciomarginal"):
            columns[name] = [*cells, *[""] * len(periods)][: len(periods)]
    return replace(json_table(table.name, columns), is_json=False)


def _series(table: Table, options: Options) -> list[FileSeries]:
    table = _with_header(table) if _has_no_header(table) else _turned(table)
    zone = trading_zone(options.zone or "ES")
    if zone not in _SYSTEMS or not (columns := table.like(_SYSTEMS[zone])):
        raise Unusable(
            f"{table.name}: no prices for {options.zone or zone!r}; give --zone ES or --zone PT"
        )
    if options.zone is None:
        table.notes.append("prices of ES by default; --zone PT chooses Portugal's")
    layout = sniff(table, options, _PRICES, amounts=[Amount("day_ahead_price", columns[0])])
    options.description.found[table.name]["zone"] = Found(zone, GIVEN if options.zone else DEFAULT)
    return [replace(series_of(table, read(table, layout), layout.amounts[0]), area=zone)]


EXPORT = Export(_recognises, _series)


def _delivery(table: Table, text: str) -> tuple[int, int]:
    """Return the start and end. Both are 0 for a whole day, and -1 for an hour that comes twice."""
    if re.fullmatch(r"\d{8}", text):
        return 0, 0
    found = _CONTRACT.fullmatch(text.upper())
    first, last = (found and read_stamp(found[side]) for side in (1, 3))
    start = marked_period(first[0], found[2] or found[4], MADRID) if found and first else None
    if not first or not last or start is None:
        raise table.error(
            f"{text!r} is no contract in {MADRID}; 20251001 07:00-20251001 07:15 is one"
        )
    if start < 0:
        return start, start
    # Midnight may stand under the date of the day that it ends.
    end = last[0] + DAY_US * (last[0] < first[0] - HOUR_US)
    starts, ends = (Stamps.local(np.array([wall])) for wall in (first[0], end))
    return start, start + int(lengths_until(np.array([start]), starts, ends, MADRID)[0])


def _ids(rows: "pl.DataFrame") -> "pl.Series":
    """Equal rows of one file are trades of their own. Those of another file are the same again."""
    import polars as pl

    plain = rows.with_columns(pl.col(pl.Categorical).cast(pl.String).str.strip_chars())
    content = plain.select(sorted(rows.columns)).hash_rows().reinterpret(signed=True) // 2
    return content.to_frame("id").select(pl.col("id") + pl.int_range(pl.len()).over("id"))["id"]


def _trades(table: Table, rows: "pl.DataFrame") -> "pl.DataFrame":
    delivery = cache(lambda text: _delivery(table, text))
    start = each(rows["contract"], lambda text: delivery(text)[0])
    end = each(rows["contract"], lambda text: delivery(text)[1])
    # The later reading of a repeated time lets no price use the trade before it was made.
    late = rows["time"].to_numpy()
    early = readings(Stamps.local(wall_of(late, MADRID)), MADRID).early
    is_open = late < start.to_numpy()
    if count := np.count_nonzero(is_open & (late != early)):
        table.warn(
            f"{count:,} trades made in autumn's repeated hour are taken as of its second pass"
        )
    return rows.with_columns(
        id=_ids(rows),
        start=start,
        end=end,
        time=np.where(is_open, late, early),
        volume=rows["volume"] * (end - start) / HOUR_US,
        block=start == 0,
        repeated_hour=start < 0,
    )


OMIE = Exchange(
    Template(
        period=None,
        moments=("time",),
        amounts=("price", "volume"),
        labels=("contract", "buyer", "seller", "buying_unit", "selling_unit"),
        names={
            "contract": ["Contrato"],
            "time": ["Momento casación", "Momento*casaci*"],  # Code pages differ on the ó.
            "price": ["Precio"],
            "volume": ["Cantidad"],
            "buyer": ["Zona compra"],
            "seller": ["Zona venta"],
            "buying_unit": ["Unidad compra"],
            "selling_unit": ["Unidad venta"],
        },
        needed=("contract", "time", "price", "volume"),
        units={"volume": "MW"},
        repeated_moment="later",
        publisher="OMIE",
        constants={"timezone": MADRID},
        heeded=("decimal",),
        usual_decimal="comma",
        usual_date_order="dmy",
    ),
    marks=("contract", "time", "buyer", "seller"),
    spelling="%d/%m/%Y %H:%M:%S",
    otherwise={"buyer": "the buyer's area is unknown", "seller": "the seller's area is unknown"},
    trades=_trades,
)
