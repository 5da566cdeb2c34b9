"""The market table, and any other table whose columns the user names."""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np
import pandas as pd

from jaxsoc.data._options import COLUMNS, DECIMALS, LONGEST_MINUTES, OUTPUT, PRICES, SIGNAL, Options
from jaxsoc.data._series import EVIDENT_SUM, TOLD_SUM, FileSeries, take_series
from jaxsoc.data._timing import FORECAST_HOUR, TIMING_COLUMNS, TIMING_NAMES, interval_columns
from jaxsoc.data.publishers._areas import area_column, of_one_area
from jaxsoc.data.publishers._cell_units import without_units
from jaxsoc.data.publishers._columns import (
    find_columns,
    sample_of,
    use_columns,
    warn_of_misspelling,
)
from jaxsoc.data.publishers._own_steps import warn_of_steps, widened
from jaxsoc.data.publishers._own_times import of_prices, read_times
from jaxsoc.data.publishers._own_values import kinds_of, named_values, value_columns
from jaxsoc.data.publishers._stated_units import unit_columns, with_unit
from jaxsoc.data.publishers._stated_zone import zone_column
from jaxsoc.data.publishers._time_columns import (
    TimeColumns,
    evident_time_column,
    time_column,
    time_columns,
)
from jaxsoc.data.publishers._turbines import label_columns, names_turbines, turbine_intervals
from jaxsoc.data.tables import Intervals, Table, read_number, read_numbers
from jaxsoc.errors import InputError


def recognises(table: Table, options: Options) -> bool:
    has_values = bool(value_columns(table, options) or _signal_columns(table))
    return time_column(table, options) is not None and has_values


def _signal_columns(table: Table) -> dict[str, int]:
    """Find the columns `signal_NAME`. One whose first cells hold words is no signal."""
    found = {}
    for at, name in enumerate(map(str.strip, table.header)):
        if name.lower().startswith(SIGNAL) and len(name) > len(SIGNAL):
            numbers = [[read_number(c, mark) for mark in DECIMALS] for c in sample_of(table, at)]
            if not any(np.isinf(both).all() for both in numbers):
                found[SIGNAL + name[len(SIGNAL) :]] = at
    return found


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
    for role in ("time", "clock", "end"):
        use_columns(table, options, role, (time, *found.positions))
    if stamp == "end" and found.end is not None and not options.names("end"):
        options.use("stamp")
    return found


def _is_several(role: str, options: Options) -> bool:
    return len(options.names(role)) > 1 or "*" in "".join(options.names(role))


def _sum_name(table: Table, role: str, options: Options, named: bool) -> str | None:
    """The sum that a role's series are a part of. --sum passes over a market table's columns."""
    if role in PRICES:
        return None
    if options.sum and (
        named or options.is_described("sum") or not options.columns.keys() & OUTPUT
    ):
        return TOLD_SUM
    if named and _is_several(role, options):
        return " + ".join(options.names(role))
    return EVIDENT_SUM if named and names_turbines(table, options) else None


def _values(
    table: Table,
    body: pd.DataFrame,
    used: list[int],
    kinds: Mapping[str, tuple[str, list[int]]],
    options: Options,
) -> tuple[pd.DataFrame, dict[tuple[str, int], str]]:
    """The numbers, and the unit for each kind and column. `kinds` gives the role and columns."""
    values, units = read_numbers(table, without_units(body[used]), options.decimal), {}
    options.use("decimal")
    for kind, (role, columns) in kinds.items():
        for at in columns:
            values[at], unit = with_unit(table, body, values[at], role, options, kind in PRICES)
            if unit is None and kind not in PRICES:
                raise InputError(
                    f"{table.name}: {table.header[at]!r} states no unit; "
                    f"give --unit {role}=MW, kW, MWh or kWh"
                )
            units[kind, at] = unit or "EUR/MWh"
    return values, units


def read(table: Table, options: Options, told: str | None) -> list[FileSeries]:
    """Read a user's own table into one series for each role, and one for each signal.

    `told` is the kind of series that the user says the file holds.
    """
    named, columns = named_values(table, options), value_columns(table, options)
    kinds = kinds_of(table, columns, options, told)
    stamp = options.stamp if named or options.is_described("stamp") else "start"
    when = _time_columns(table, options, stamp)
    used = [at for role in kinds.values() for at in columns[role]]
    timing = find_columns(table, {name: name for name in TIMING_NAMES})
    timing = {name: at for name, at in timing.items() if at not in used}
    sums = {role: _sum_name(table, role, options, role in named) for role in kinds.values()}
    is_summed = bool({TOLD_SUM, EVIDENT_SUM} & set(sums.values()))
    # A signal belongs to the whole plant, so the rows of single turbines give none.
    signals = {} if is_summed else _signal_columns(table)
    signals = {name: at for name, at in signals.items() if at not in used}
    used = list(dict.fromkeys([*used, *timing.values(), *signals.values()]))
    warn_of_misspelling(table, used, [name for k, name in COLUMNS.items() if k not in columns])

    zones = area_column(table, options)
    stating = [*unit_columns(table), zone_column(table)]
    taken = [*when.positions, *used, *(at for at in stating if at is not None)]
    labels = label_columns(table, options, taken) if is_summed else []
    wanted = taken + labels + ([] if zones is None else [zones])
    body, area = table.body(when.leading(table), wanted), None
    if zones is not None:
        body, area = of_one_area(table, body, zones, options)
    times = read_times(table, body, when, options, stamp, used)
    if set(kinds) <= set(PRICES):
        times = of_prices(table, times, options)
    values, units = _values(
        table, body, used, {k: (r, columns[r]) for k, r in kinds.items()}, options
    )

    filled = {kind for kind, at in units if values[at].notna().any()} - {"capacity"}
    is_shifted = times.stamp == stamp == "end" and not times.is_numbered
    is_guessed = times.ends is None and times.length is None
    lasting, series = list(kinds) == ["capacity"], []
    turbines = turbine_intervals(
        table, body, values, times, options, is_summed=is_summed, taken=taken, lasting=lasting
    )
    for turbine, all_rows in turbines.items():
        if is_guessed and not lasting:
            warn_of_steps(table, all_rows, filled <= set(PRICES))
        for (kind, at), unit in units.items():
            rows, role = all_rows, kinds[kind]
            # A table that jaxsoc wrote states the intervals of a series that has the rows alone.
            may_widen = kind in PRICES or role in named or len(filled) > 1
            if may_widen and times.length is None and interval_columns(kind)[0] not in timing:
                rows = widened(table, rows, at, times.stamp == "end", kind not in OUTPUT)
            names = [name for name in TIMING_COLUMNS.get(kind, ()) if name in timing]
            part = [turbine] * is_summed + [table.header[at]] * _is_several(role, options)
            series.append(
                replace(
                    take_series(table, rows, at, kind, unit),
                    timing={n: _timing_column(table, rows, n, timing[n]) for n in names},
                    shares_rows=len(filled) > 1,
                    area=area,
                    is_own=True,
                    shifted_by_flag=is_shifted and not options.is_described("stamp"),
                    sum=sums[role],
                    turbine=None if None in part else " ".join(map(str, part)) or None,
                )
            )
        for name, at in signals.items():
            spans, numbers = (all_rows.start, all_rows.end), all_rows.values[at].to_numpy()
            series.append(
                FileSeries(table.name, name, table.header[at], "", *spans, numbers, is_own=True)
            )
    return series
