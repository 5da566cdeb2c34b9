"""Elexon's British wind forecasts (WINDFOR) and generation by fuel type (FUELHH)."""

from dataclasses import replace

import numpy as np
import pandas as pd

from jaxsoc.data._options import Options
from jaxsoc.data._series import FileSeries, take_series
from jaxsoc.data._timing import ACTUAL_DELAY
from jaxsoc.data.publishers._columns import find_columns
from jaxsoc.data.tables import (
    HOUR_US,
    MINUTE_US,
    Stamps,
    Table,
    Unusable,
    key,
    read_instants,
    read_intervals,
    read_numbers,
    read_stamps,
)
from jaxsoc.errors import warn

_NEEDED = ("publishTime", "startTime", "generation")


def _columns(table: Table) -> dict[str, int]:
    return find_columns(table, {name: name for name in (*_NEEDED, "fuelType", "dataset")})


def recognises(table: Table) -> bool:
    return table.find("startTime") is not None and _columns(table).keys() >= set(_NEEDED)


def holds_forecasts(table: Table) -> bool:
    return recognises(table) and "fuelType" not in _columns(table)


def _rows(table: Table, options: Options, label: str, wanted: str) -> pd.DataFrame:
    """The rows with `wanted` in the column `label`, or all if there is no such column."""
    columns = _columns(table)
    body = table.body(columns["startTime"], columns.values())
    if label in columns:
        labels = body[columns[label]].astype(str)
        kept = labels.isin([name for name in labels.dropna().unique() if key(name) == key(wanted)])
        if not kept.any():
            raise Unusable(f"{table.name}: no rows of the {label} {wanted}")
        if not kept.all():
            table.notes.append(f"the rows of the {label} {wanted} alone")
        body = body[kept]
    # The values are whole MW, so the point in 17.543 is a spreadsheet's mark of thousands.
    cells = body[[columns["generation"]]]
    has_point = any("." in str(cell) for cell in cells.iloc[:, 0].unique())
    rows = read_numbers(table, cells, None, "comma" if has_point else "point")
    times = [body[columns[name]] for name in ("startTime", "publishTime")]
    rows["delivery_start"], rows["time"] = (
        read_instants(table, body.index.to_numpy(), stamps, "UTC")
        for stamps in read_stamps(table, times, options.date_order)
    )
    return rows.rename(columns={columns["generation"]: "megawatts"})


def read_vintages(table: Table, options: Options) -> pd.DataFrame:
    """An interval lasts from one start of its issue to the next, and at most an hour."""
    rows = _rows(table, options, "dataset", "WINDFOR")
    for note in table.notes:
        warn(f"{table.name}: read {note}", stacklevel=2)
    starts = rows[["time", "delivery_start"]].drop_duplicates().sort_values("delivery_start")
    spacing = starts.groupby("time")["delivery_start"].diff().groupby(starts["time"]).min()
    # An issue of one row is like the one before. Later ones must not change it.
    lengths = spacing.ffill().fillna(HOUR_US).clip(upper=HOUR_US).astype(np.int64)
    rows["delivery_end"] = rows["delivery_start"] + rows["time"].map(lengths)
    return rows.rename(columns={"megawatts": "forecast_mw"})


def read(table: Table, options: Options) -> list[FileSeries]:
    """Metered wind, onshore and offshore together, known from each row's time of publication."""
    if options.technology == "solar":
        raise Unusable(f"{table.name}: Elexon's generation by fuel type has no solar")
    wind, at = _rows(table, options, "fuelType", "WIND"), _columns(table)["generation"]
    stamps = Stamps(wind["delivery_start"].to_numpy(), np.zeros(len(wind)))
    rows = read_intervals(table, wind["megawatts"].to_frame(at), stamps, None, "UTC")
    published = wind.groupby("delivery_start")["time"].max().to_numpy()
    delays = np.maximum(published - rows.end, 0) / MINUTE_US
    series = take_series(table, rows, at, "actual", "MW")
    return [replace(series, area="GB", timing={ACTUAL_DELAY: delays})]
