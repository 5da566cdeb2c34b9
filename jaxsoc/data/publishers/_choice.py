"""Which publisher's reader a table goes to."""

from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd

from jaxsoc.data._options import Options
from jaxsoc.data._period import clock_minutes
from jaxsoc.data._series import FileSeries
from jaxsoc.data._timing import ACTUAL_DELAY, FORECAST_HOUR, MIDNIGHT
from jaxsoc.data.publishers import (
    _deliveries,
    _elexon,
    _entsoe,
    _netztransparenz,
    _own,
    _own_vintages,
    _smard,
)
from jaxsoc.data.publishers._columns import choose_rows, find_column, named_column
from jaxsoc.data.publishers._own_values import value_columns
from jaxsoc.data.tables import Table, Unusable, key, split_unit


def _is_export(table: Table) -> bool:
    return any(p.recognises(table) for p in (_netztransparenz, _smard, _entsoe, _elexon))


def recognises(options: Options, table: Table) -> bool:
    """Say whether a table is one that `read_series` takes."""
    options = options.of(table.name)
    is_own = _own.recognises(table, options)
    return is_own or _is_export(table) or _own.recognises_by_content(table, options)


def _holds_vintages(options: Options, table: Table) -> bool:
    """Their `time` and `forecast_mw` would pass for those of a market table."""
    if not _own.recognises(table, options):
        return _elexon.holds_forecasts(table)
    if "time" in options.columns or list(value_columns(table, options)) != ["forecast"]:
        return False
    return len(_deliveries.delivery_columns(table, options)) == len(_deliveries.DELIVERY_TIMES)


def _export(table: Table, options: Options) -> list[FileSeries]:
    # An export has one column for each role.
    found = {role: named_column(table, options, role) for role in options.columns}
    names = {role: table.header[at] for role, at in found.items() if at is not None}
    options = replace(options, columns=names)
    if _netztransparenz.recognises(table):
        return _netztransparenz.read(table, options)
    if _elexon.recognises(table):
        return _elexon.read(table, options)
    if _smard.recognises(table):
        return [s.by_operator() for s in _smard.read(table, options, options.kind)]
    return [s.by_operator() for s in _entsoe.read(table, options)]


def _account(series: FileSeries, options: Options) -> None:
    """Record which of the user's settings led to a series."""
    labels = {key(series.label), key(split_unit(series.label)[0])}
    names = [name for name in options.names(series.kind) if key(name) in labels]
    options.use("date_order", *(f"columns.{series.kind}={name}" for name in names))
    options.use(
        *["kind"] * (series.kind == options.kind),
        *["zone"] * (series.area is not None or not series.is_own),
    )
    if options.technology == "solar" or not series.is_own:
        options.use("technology")


def _as_published(series: FileSeries, options: Options) -> FileSeries:
    """With the times of publication that the user gives."""
    timing = dict(series.timing)
    if series.kind == "forecast" and options.forecast_published is not None:
        minutes = clock_minutes("", options.forecast_published)
        timing[FORECAST_HOUR] = MIDNIGHT if minutes == 0 else minutes / 60
        options.use("forecast_published")
    if series.kind == "actual" and options.actual_delay is not None:
        timing[ACTUAL_DELAY] = float(options.actual_delay)
        options.use("actual_delay")
    return replace(series, timing=timing)


def read_series(options: Options, table: Table, path: Path | None) -> list[FileSeries]:
    """Read the market series in a table, whether it is a publisher's export or the user's own."""
    options = options.of(table.name)
    if _holds_vintages(options, table):
        raise Unusable(f"{table.name}: holds forecasts by time of issue, for --forecasts")
    if path and (told := options.kinds.get(path.resolve())):
        origins = {**(options.origins or {}), "kind": str(path.resolve())}
        options = replace(options, kind=told, origins=origins)
    choose_rows(table, options)
    # A table with SMARD's names for its times may be the user's own.
    is_like_smard = _smard.recognises(table) and not _smard.knows_columns(table)
    is_evident = (is_like_smard or not _is_export(table)) and _own.recognises_by_content(
        table, options
    )
    if _own.recognises(table, options) or is_evident:
        series = _own.read(table, options, options.kind)
    else:
        series = _export(table, options)
    # A turbine without any reading is still a part of its farm.
    if filled := [s for s in series if not np.isnan(s.values).all() or s.sum]:
        for s in filled:
            _account(s, options)
        return [_as_published(s, options) for s in filled]
    what = ", ".join(repr(s.label) for s in series) or f"{options.technology} generation"
    raise Unusable(f"{table.name}: no values in {what}")


def recognises_vintages(options: Options, table: Table) -> bool:
    """Say whether a table holds forecasts with their times of issue.

    One column may be lacking, so that the message can name it. A table of trades has all the times
    too, and is told apart by its price.
    """
    columns = _deliveries.delivery_columns(table, options.of(table.name), "forecast")
    are_trades = "forecast" not in columns and find_column(table, "price") is not None
    return (len(columns) >= 3 and not are_trades) or _elexon.holds_forecasts(table)


def read_vintages(table: Table, options: Options) -> pd.DataFrame:
    """Read a table of forecasts with their times of issue, Elexon's or the user's own.

    The result has the `DELIVERY_TIMES` as instants, `forecast_mw` and, for a sum, `turbine`, by
    line.
    """
    options = options.of(table.name)
    if not _elexon.holds_forecasts(table):
        return _own_vintages.read_vintages(table, options)
    choose_rows(table, options)
    options.use("date_order")
    return _elexon.read_vintages(table, options)
