"""Germany's intraday index (ID-AEP) and imbalance prices (reBAP), from netztransparenz.de."""

from dataclasses import replace

import numpy as np
import pandas as pd

from jaxsoc.data._columns import named_columns
from jaxsoc.data._description import Found
from jaxsoc.data._layout import Amount
from jaxsoc.data._names import GERMANY
from jaxsoc.data._numbers import FRACTIONS
from jaxsoc.data._options import Options
from jaxsoc.data._read import read
from jaxsoc.data._series import FileSeries, series_of
from jaxsoc.data._sniff import sniff
from jaxsoc.data._table import Table
from jaxsoc.data.publishers._base import Export, series_template

_TEMPLATE = series_template(
    "netztransparenz",
    {
        "time": ("Datum von", "Datum"),
        "clock": ("Uhrzeit von", "von"),
        "end": ("Uhrzeit bis", "bis"),
    },
    longest_minutes=60,  # Its real files have rows such as 01:45 to 01:00.
    usual_decimal=FRACTIONS,
)
_TIMES = ("datum(von)?", "(uhrzeit)?von", "(uhrzeit)?bis", "zeitzone(von)?")
_VALUES = {
    "intraday_index": "idaep.*",
    "imbalance_price": "rebap(in)?(eur)?(mwh)?",
    "imbalance_price_short": "rebapunterdeckt.*",
    "imbalance_price_long": "rebapue?berdeckt.*",
}
_HIGHEST_MEDIAN = 2_000  # EUR/MWh.


def _recognises(table: Table) -> bool:
    return all(map(table.like, _TIMES)) and any(map(table.like, _VALUES.values()))


def _series(table: Table, options: Options) -> list[FileSeries]:
    """Read both imbalance prices. The short one is also `imbalance_price`, by default."""
    columns = {kind: found[0] for kind, name in _VALUES.items() if (found := table.like(name))}
    sides = [at for kind, at in columns.items() if kind != "intraday_index"]
    if sides:
        named = [at for at in named_columns(table, options, "imbalance_price") if at in sides]
        columns["imbalance_price"] = (named or sides)[0]
    layout = sniff(table, options, _TEMPLATE, amounts=[Amount(*item) for item in columns.items()])
    rows = read(table, layout)
    series = {a.role: replace(series_of(table, rows, a), area=GERMANY) for a in layout.amounts}
    for one in series.values():
        if (median := pd.Series(one.values).abs().median()) > _HIGHEST_MEDIAN:
            raise table.error(
                f"half of {one.label!r} is beyond {median:,.0f} EUR/MWh; did a spreadsheet take "
                "the decimal commas for thousands? Give the file as it was downloaded"
            )
    if {"imbalance_price_short", "imbalance_price_long"} <= series.keys():
        short, long, taken = (series[f"imbalance_price{side}"] for side in ("_short", "_long", ""))
        differ = np.abs(short.values - long.values) > 0
        other = long if taken.label == short.label else short
        options.description.found[table.name]["columns"] = Found({"imbalance_price": taken.label})
        if differ.any() and not options.describes_column("imbalance_price"):
            doubt = (
                f"the prices for short and long positions differ ({short.values[differ][0]:g} and "
                f"{long.values[differ][0]:g}), and each settles its own side; {taken.label!r} was "
                f'taken as imbalance_price, and --column "imbalance_price={other.label}" takes the '
                "other"
            )
            table.warn_of(doubt, rows.lines, differ)
    return list(series.values())


EXPORT = Export(_recognises, _series)
