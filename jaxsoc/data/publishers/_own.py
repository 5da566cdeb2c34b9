"""The market table, and any other table whose columns the user names."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np
import pandas as pd

from jaxsoc.data._options import COLUMNS, LONGEST_MINUTES, OUTPUT, PRICES, Options
from jaxsoc.data._series import FileSeries, take_series
from jaxsoc.data._timing import FORECAST_HOUR, TIMING_COLUMNS, TIMING_NAMES, interval_columns
from jaxsoc.data.publishers import _own_rows
from jaxsoc.data.publishers._columns import find_columns, use_columns, warn_of_misspelling
from jaxsoc.data.publishers._own_steps import warn_of_steps, widened
from jaxsoc.data.publishers._own_times import Times, read_times
from jaxsoc.data.publishers._own_values import kinds_of, named_values, value_columns
from jaxsoc.data.publishers._stated_units import unit_columns, with_unit
from jaxsoc.data.publishers._stated_zone import zone_column
from jaxsoc.data.publishers._time_columns import (
    TimeColumns,
    evident_time_column,
    time_column,
    time_columns,
)
from jaxsoc.data.tables import Intervals, RepeatedTime, Table, read_numbers
from jaxsoc.errors import InputError


def recognises(table: Table, options: Options) -> bool:
    return time_column(table, options) is not None and bool(value_columns(table, options))


def recognises_by_content(table: Table, options: Options) -> bool:
    """Whether it has values, and one plain column of times although none was named."""
    is_wanted = not options.names("time") and bool(value_columns(table, options))
    return is_wanted and evident_time_column(table) is not None


def _timing_column(table: Table, rows: Intervals, name: str, at: int) -> np.ndarray:
    values = rows.values[at].fillna(0)
    most = 24 if name == FORECAST_HOUR else LONGEST_MINUTES
    if (wrong := ~values.between(0, most)).any():
        cause = f"{name} must be from 0 to {most:,}, not {values[wrong].iloc[0]:g}"
        raise table.error(wrong.idxmax(), cause)
    return values.to_numpy()


def _time_columns(table: Table, options: Options, stamp: str) -> TimeColumns:
    if (time := time_column(table, options)) is None:
        time = evident_time_column(table)
        assert time is not None
        table.notes.append(f"the times are those of {table.header[time]!r}")
    found = time_columns(table, time, options, stamp)
    for role in TimeColumns._fields:
        use_columns(table, options, role, (time, *found))
    if stamp == "end" and found.end is not None and not options.names("end"):
        options.use("stamp")
    return found


def _sum_name(role: str, options: Options, named: bool) -> str | None:
    """The sum that a role's series are a part of. --sum passes over a market table's columns."""
    if role in PRICES:
        return None
    if options.sum and (
        named or options.is_described("sum") or not options.columns.keys() & OUTPUT
    ):
        return "--sum"
    return " + ".join(options.names(role)) if named and len(options.names(role)) > 1 else None


def _turbines(
    table: Table,
    body: pd.DataFrame,
    values: pd.DataFrame,
    times: Times,
    options: Options,
    *,
    is_summed: bool,
    taken: list[int],
    lasting: bool,
) -> Iterator[tuple[str | None, Intervals]]:
    """The rows of each turbine if they are to be added, or else all as one."""

    def telling() -> tuple[int | None, pd.DataFrame]:
        if not (labels := _own_rows.label_columns(table, options, taken)):
            return None, body
        cells = body if set(labels) <= set(body) else table.body(taken[0], labels).loc[body.index]
        if is_summed and _own_rows.named_column(table, options, "turbine") is not None:
            use_columns(table, options, "turbine", labels)
            return labels[0], cells
        return _own_rows.telling_column(cells, times.stamps, labels), cells

    at, cells = telling() if is_summed else (None, body)
    try:
        for turbine, rows in _own_rows.by_turbine(table, cells, at, options).items():
            yield turbine, times.intervals(table, values, rows, lasting)
    except RepeatedTime as error:
        advice = "" if at is not None else _own_rows.repeat_advice(table, *telling(), options)
        raise InputError(f"{error}{advice}") from None


def read(table: Table, options: Options, told: str | None) -> list[FileSeries]:
    """`told` is the kind of series that the user says the file holds."""
    named, columns = named_values(table, options), value_columns(table, options)
    kinds = kinds_of(table, columns, options, told)
    stamp = options.stamp if named or options.is_described("stamp") else "start"
    when = _time_columns(table, options, stamp)
    used = [at for role in kinds.values() for at in columns[role]]
    timing = find_columns(table, {name: name for name in TIMING_NAMES})
    timing = {name: at for name, at in timing.items() if at not in used}
    used = list(dict.fromkeys([*used, *timing.values()]))
    warn_of_misspelling(table, used, [name for k, name in COLUMNS.items() if k not in columns])
    sums = {role: _sum_name(role, options, role in named) for role in kinds.values()}
    is_summed = "--sum" in sums.values()

    zones = _own_rows.area_column(table, options)
    taken = [
        at for at in (*when, *used, zone_column(table), *unit_columns(table)) if at is not None
    ]
    labels = _own_rows.label_columns(table, options, taken) if is_summed else []
    body, area = table.body(when.time, taken + labels + ([] if zones is None else [zones])), None
    if zones is not None:
        body, area = _own_rows.of_one_area(table, body, zones, options)
    times = read_times(table, body, when, options, stamp)
    values, units = read_numbers(table, body[used], options.decimal), {}
    options.use("decimal")
    for kind, role in kinds.items():
        for at in columns[role]:
            values[at], unit = with_unit(table, body, values[at], role, options, kind in PRICES)
            if unit is None and kind not in PRICES:
                raise InputError(
                    f"{table.name}: {table.header[at]!r} states no unit; "
                    f"give --unit {role}=MW, kW, MWh or kWh"
                )
            units[kind, at] = unit or "EUR/MWh"

    filled = {kind for kind, at in units if values[at].notna().any()} - {"capacity"}
    is_guessed = times.ends is None and times.length is None
    lasting, series = list(kinds) == ["capacity"], []
    for turbine, all_rows in _turbines(
        table, body, values, times, options, is_summed=is_summed, taken=taken, lasting=lasting
    ):
        if is_guessed and not lasting:
            warn_of_steps(table, all_rows, filled <= set(PRICES))
        for (kind, at), unit in units.items():
            rows, role = all_rows, kinds[kind]
            # The gaps in the output of a table that jaxsoc wrote are gaps.
            may_widen = kind in PRICES or (role in named and kind != "capacity")
            if may_widen and times.length is None and interval_columns(kind)[0] not in timing:
                rows = widened(table, rows, at, times.stamp == "end", kind in PRICES)
            names = [name for name in TIMING_COLUMNS.get(kind, ()) if name in timing]
            part = [turbine] * is_summed + [table.header[at]] * (len(options.names(role)) > 1)
            series.append(
                replace(
                    take_series(table, rows, at, kind, unit),
                    timing={n: _timing_column(table, rows, n, timing[n]) for n in names},
                    shares_rows=len(filled) > 1,
                    area=area,
                    is_own=True,
                    shifted_by_flag=times.stamp == stamp == "end"
                    and not options.is_described("stamp"),
                    sum=sums[role],
                    turbine=None if None in part else " ".join(map(str, part)) or None,
                )
            )
    return series
