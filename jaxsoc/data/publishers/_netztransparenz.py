"""Germany's intraday index (ID-AEP) and imbalance price (reBAP), from netztransparenz.de."""

import re
from dataclasses import replace

import numpy as np
import pandas as pd

from jaxsoc.data._options import Options
from jaxsoc.data._series import FileSeries, plain_unit, take_series
from jaxsoc.data._zones import GERMANY
from jaxsoc.data.publishers._columns import named_column
from jaxsoc.data.tables import (
    DAY_US,
    HOUR_US,
    Intervals,
    Stamps,
    Table,
    joined,
    key,
    read_intervals,
    read_numbers,
    read_stamps,
    stated_unit,
)
from jaxsoc.errors import InputError

# What the keys of the columns look like. The first that fits is taken: the end has a zone too.
_TIMES = ("datum(von)?", "(uhrzeit)?von", "(uhrzeit)?bis", "zeitzone(von)?")
_INDEX, _SHORT, _LONG = "idaep.*", "rebap(unterdeckt.*|(in)?(eur)?mwh)?", "rebapue?berdeckt.*"
_HIGHEST_MEDIAN = 2_000  # EUR/MWh.


def _find(table: Table, *patterns: str) -> list[int]:
    """The position of the first column for each pattern that fits one."""
    keys = [key(name) for name in table.header]
    fitting = ([at for at, name in enumerate(keys) if re.fullmatch(p, name)] for p in patterns)
    return [found[0] for found in fitting if found]


def recognises(table: Table) -> bool:
    return bool(_find(table, _INDEX, _SHORT, _LONG)) and len(_find(table, *_TIMES)) == len(_TIMES)


def _bounds(table: Table, body: pd.DataFrame, options: Options) -> tuple[Stamps, Stamps]:
    date, start, end, zone = (body[at] for at in _find(table, *_TIMES))
    zone = " " + zone.fillna("").astype(str)
    times = [joined(date, clock) + zone for clock in (start, end)]
    starts, ends = read_stamps(table, times, options.date_order)
    if (unzoned := np.isnan(starts.offset)).any():
        raise table.error(body.index[unzoned][0], "no time zone, such as CET, CEST or UTC")
    # The end is a clock time alone, and may lie past midnight or a clock change.
    apart = ends.wall - starts.wall
    length = (apart - 1) % HOUR_US + 1
    if (wrong := (apart - length + HOUR_US) % DAY_US > 2 * HOUR_US).any():
        raise table.error(body.index[wrong][0], "the interval is longer than an hour")
    return starts, Stamps(starts.wall + length, starts.offset)


def _rows(table: Table, columns: list[int], options: Options) -> Intervals:
    date, *others = _find(table, *_TIMES, "einheit")
    body = table.body(date, [*others, *columns])
    # Prices such as 5,190 read both ways, and far more often have decimals than thousands.
    has_comma = any("," in str(cell) for at in columns for cell in body[at].unique())
    values = read_numbers(table, body[columns], None, "comma" if has_comma else "point")
    for at in _find(table, "einheit"):
        for line, unit in body[at][values.notna().any(axis=1)].drop_duplicates().items():
            if plain_unit(str(unit)) != "eur/mwh":
                raise table.error(line, f"prices must be in EUR/MWh, not {unit!r}")
    return read_intervals(table, values, *_bounds(table, body, options), "UTC")


def _warn_of_two_prices(table: Table, rows: Intervals, taken: int, other: int) -> None:
    one, two = rows.values[taken], rows.values[other]
    if (differ := (one != two) & two.notna()).any():
        doubt = (
            f"the prices for short and long positions differ ({one[differ].iloc[0]:g} and "
            f"{two[differ].iloc[0]:g}); {table.header[taken]!r} was taken for both, and "
            f'--column "imbalance_price={table.header[other]}" takes the other'
        )
        table.warn_of({doubt: differ})


def _take(table: Table, rows: Intervals, at: int, kind: str) -> FileSeries:
    unit = stated_unit(table.header[at]) or table.header[at].partition(" in ")[2] or "EUR/MWh"
    series = take_series(table, rows, at, kind, unit)
    if (median := pd.Series(series.values).dropna().abs().median()) > _HIGHEST_MEDIAN:
        raise InputError(
            f"{table.name}: half of {series.label!r} is beyond {median:,.0f} EUR/MWh; did a "
            "spreadsheet take the decimal commas for thousands? Give the file as it was downloaded"
        )
    return replace(series, area=GERMANY)


def read(table: Table, options: Options) -> list[FileSeries]:
    index, sides = _find(table, _INDEX), _find(table, _SHORT, _LONG)
    rows = _rows(table, index + sides, options)
    named = named_column(table, options, "imbalance_price")
    sides.sort(key=lambda at: at != named)
    if len(sides) > 1:
        _warn_of_two_prices(table, rows, *sides)
    kinds = {"intraday_index": index, "imbalance_price": sides}
    return [_take(table, rows, columns[0], kind) for kind, columns in kinds.items() if columns]
