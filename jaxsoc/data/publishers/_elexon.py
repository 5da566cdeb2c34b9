"""Elexon's British wind forecasts (WINDFOR) and generation by fuel type (FUELHH)."""

from dataclasses import replace

import numpy as np

from jaxsoc.data._archives import Unusable
from jaxsoc.data._clock import MINUTE_US
from jaxsoc.data._columns import find_column
from jaxsoc.data._layout import END, Template
from jaxsoc.data._market_table import ACTUAL_DELAY
from jaxsoc.data._numbers import WHOLE
from jaxsoc.data._options import DELIVERY, Options
from jaxsoc.data._read import read
from jaxsoc.data._series import FileSeries, series_of
from jaxsoc.data._sniff import sniff
from jaxsoc.data._table import Table
from jaxsoc.data.publishers._base import Export, series_template

FORECASTS = Template(
    DELIVERY,
    moments=("time",),
    amounts=("forecast",),
    names={"delivery_start": ["startTime"], "time": ["publishTime"], "forecast": ["generation"]},
    units={"forecast": "MW"},
    has_even_steps=True,
    longest_minutes=60,
    publisher="Elexon",
    constants={"timezone": "UTC"},
    rows={"dataset": "WINDFOR"},
    usual_decimal=WHOLE,
)
_GENERATION = series_template(
    "Elexon",
    {"time": ("startTime",), "published": ("publishTime",), "actual": ("generation",)},
    moments=("published",),
    units={"actual": "MW"},
    constants={"timezone": "UTC"},
    rows={"fuelType": "WIND"},
    usual_decimal=WHOLE,
)


def _recognises(table: Table) -> bool:
    others = (find_column(table, name) is not None for name in ("publishTime", "generation"))
    return bool(table.like("starttime")) and all(others)


def holds_forecasts(table: Table) -> bool:
    return _recognises(table) and find_column(table, "fuelType") is None


def _series(table: Table, options: Options) -> list[FileSeries]:
    """Read metered wind, onshore and offshore together, known from each row's `publishTime`."""
    if options.technology == "solar":
        raise Unusable(f"{table.name}: Elexon's generation by fuel type has no solar")
    layout = sniff(table, options, _GENERATION)
    rows = read(table, layout)
    delays = np.maximum(rows["published"] - rows[END], 0) / MINUTE_US
    series = series_of(table, rows, layout.of_role("actual")[0])
    return [replace(series, area="GB", timing={ACTUAL_DELAY: delays})]


EXPORT = Export(_recognises, _series)
