"""The user's tables whose rows each name a delivery and a time: trades, and forecast vintages."""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np
import pandas as pd

from jaxsoc.data._options import Options
from jaxsoc.data._series import OUTPUT_UNITS
from jaxsoc.data.publishers._areas import area_column, of_one_area
from jaxsoc.data.publishers._cell_units import without_units
from jaxsoc.data.publishers._columns import (
    choose_rows,
    find_column,
    named_column,
    named_columns,
    use_columns,
)
from jaxsoc.data.publishers._stated_units import unit_columns, with_unit
from jaxsoc.data.publishers._stated_zone import clock_zone, with_offsets, zone_column
from jaxsoc.data.tables import (
    MINUTE_US,
    Stamps,
    Table,
    candidates,
    is_money,
    key,
    listing,
    read_numbers,
    read_stamps,
    repeated_hour,
    skipped_hour,
)
from jaxsoc.errors import InputError

DELIVERY_TIMES = ("delivery_start", "delivery_end", "time")
_FORECASTS = ("forecast_mw", *(f"forecast_{unit}" for unit in OUTPUT_UNITS), "forecast")
_ISSUED = ("issue_time", "issued_at", "publish_time", "forecast_time")
_TRADED = ("execution_time", "trade_time")


def delivery_columns(table: Table, options: Options, *amounts: str) -> dict[str, int]:
    """Return the position of each of the `DELIVERY_TIMES` and `amounts` that the table has."""
    usual = {"time": ("time", *(_ISSUED if "forecast" in amounts else _TRADED))}
    usual["forecast"] = _FORECASTS
    found: dict[str, int] = {}
    for role in (*DELIVERY_TIMES, *amounts):
        at, named = find_column(table, *usual.get(role, [role])), named_column(table, options, role)
        if role == "volume" and at is not None and is_money(table.header[at]):
            at = None  # A turnover.
        # A command's --column time or forecast is for the market table, unless this one needs it.
        is_borrowed = options.description.is_shared and role in ("time", "forecast")
        is_borrowed &= at is not None and key(table.header[at]).startswith(role)
        is_meant = any(options.is_described(f"columns.{role}={n}") for n in options.names(role))
        if named is not None and (is_meant or not is_borrowed):
            at = named
        if at is not None and at not in found.values():
            found[role] = at
    return found


def _instants(
    table: Table, lines: np.ndarray, stamps: Mapping[str, Stamps], zones: Mapping[str, str]
) -> pd.DataFrame:
    """The `DELIVERY_TIMES` by line, without the rows that autumn's clock change leaves in doubt."""
    early, late = {}, {}
    for name, (wall, offset) in stamps.items():
        early[name], late[name], exists = candidates(stamps[name], zones[name])
        if name == "delivery_end" and not exists.all():
            # Spring's last hour of winter time may be said to end at 02:00.
            before, _, existed = candidates(Stamps(wall - 1, offset), zones[name])
            early[name], late[name] = (np.where(exists, t[name], before + 1) for t in (early, late))
            exists = exists | existed
        if not exists.all():
            raise table.error(lines[~exists][0], skipped_hour(wall[~exists][0], zones[name]))
    start, end, time = DELIVERY_TIMES
    # An end is the first after its start, and a start that only one pass leaves time for is that.
    late[start] = np.where(late[start] >= late[end], early[start], late[start])
    is_sure = early[start] == late[start]
    early[end] = np.where(early[end] > early[start], early[end], late[end])
    doubts = {start: ~is_sure, time: early[time] != late[time]}
    if (unsure := doubts[start] | doubts[time]).any():
        row = unsure.argmax()
        name = start if doubts[start][row] else time
        cause = repeated_hour(stamps[name].wall[row], zones[name])
        if unsure.all():
            raise table.error(lines[row], cause)
        table.warn_of({f"left out: {cause}": pd.Series(unsure, lines)})
    return pd.DataFrame(early, lines)[~unsure]


def _check_columns(table: Table, options: Options, columns: Mapping[str, int], needed: str) -> None:
    for role in (*DELIVERY_TIMES, needed):
        if role not in columns:
            usual = _FORECASTS[0] if role == "forecast" else role
            other_way = ", or --interval FILE=MINUTES" * (role == "delivery_end")
            raise InputError(
                f"{table.name}: no column {(options.names(role) or [usual])[0]!r} among "
                f"{listing(table.header)}; give --column {role}=NAME{other_way}"
            )


def read_deliveries(
    table: Table, options: Options, needed: str, *optional: str
) -> tuple[pd.DataFrame, dict[str, tuple[int, str | None]]]:
    """Read a table whose rows each have a delivery period, a time and some amounts.

    The result is the rows by line, with `DELIVERY_TIMES` as instants, and each amount's position
    and unit.

    Further columns that are named for `needed` follow it, as "forecast 5" for position 5.
    """
    columns = delivery_columns(table, options, needed, *optional)
    length = None if "delivery_end" in columns else options.interval
    if length and "delivery_start" in columns:
        columns["delivery_end"] = columns["delivery_start"]
        options.use("interval")
    _check_columns(table, options, columns, needed)
    named = named_columns(table, options, needed)
    if columns[needed] in named and len(named) > 1:
        if needed == "price":
            names = listing(table.header[at] for at in named)
            raise InputError(f"{table.name}: {names} are all named as price; prices are not added")
        columns |= {f"{needed} {at}": at for at in named if at not in columns.values()}
    choose_rows(table, options)
    for role, at in columns.items():
        use_columns(table, options, role.split()[0], [at])
    options.use("decimal", "date_order")
    zone_at, areas = zone_column(table), area_column(table, options) if options.zone else None
    stating = [at for at in (zone_at, areas, *unit_columns(table)) if at is not None]
    body = table.body(columns["delivery_start"], [*columns.values(), *stating])
    if areas is not None and body[areas].nunique() > 1:
        body, _ = of_one_area(table, body, areas, options)
        options.use("zone")
    amounts = {role: at for role, at in columns.items() if role not in DELIVERY_TIMES}
    numbers = read_numbers(table, without_units(body[list(amounts.values())]), options.decimal)
    parsed = read_stamps(table, [body[columns[n]] for n in DELIVERY_TIMES], options.date_order)
    if length:
        parsed[1] = Stamps(parsed[0].wall + int(length) * MINUTE_US, parsed[0].offset)
    cells = None if zone_at is None else body[zone_at]
    stamps = {n: with_offsets(table, s, cells) for n, s in zip(DELIVERY_TIMES, parsed, strict=True)}
    # Nobody sees the notes on such a table, so a guess at the zone must be a warning.
    aloud = replace(options, columns={}, origins=options.origins or {})
    zones = {n: clock_zone(table, columns[n], s, aloud, zones=cells) for n, s in stamps.items()}
    rows, units = _instants(table, body.index.to_numpy(), stamps, zones), {}
    if length:  # The clocks may change within it.
        rows["delivery_end"] = rows["delivery_start"] + int(length) * MINUTE_US
    for name, at in amounts.items():
        role = name.split()[0]
        rows[name], unit = with_unit(table, body, numbers[at], role, options, role == "price")
        units[name] = at, unit
    if (wrong := rows["delivery_end"] <= rows["delivery_start"]).any():
        raise table.error(wrong.idxmax(), "delivery_end is not after delivery_start")
    return rows, units


def late_rows(rows: pd.DataFrame) -> dict[str, pd.Series]:
    """Flag the rows that are dated after their delivery, for `Table.warn_of`."""
    return {"dated after its delivery; check the time zone": rows["time"] > rows["delivery_end"]}
