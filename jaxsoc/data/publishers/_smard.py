"""Exports of SMARD, the Bundesnetzagentur's market data site, in German and English."""

from dataclasses import replace

import numpy as np
import pandas as pd

from jaxsoc.data._options import Options
from jaxsoc.data._period import BERLIN
from jaxsoc.data._series import FileSeries, plain_unit, take_series
from jaxsoc.data._zones import GERMANY, JOINT_ZONE, known_zone, zone_code
from jaxsoc.data.tables import (
    DAY_US,
    Intervals,
    Stamps,
    Table,
    Unusable,
    joined,
    key,
    listing,
    read_intervals,
    read_numbers,
    read_stamps,
    split_unit,
)
from jaxsoc.errors import InputError, warn

_TECHNOLOGIES = {
    "windonshore": "onshore",
    "windoffshore": "offshore",
    "photovoltaik": "solar",
    "photovoltaics": "solar",
}
# What the other columns of each kind of export begin with.
_PLANTS = (
    *("biomass", "wasserkraft", "hydro", "kernenergie", "nuclear", "braunkohle", "lignite"),
    *("steinkohle", "hardcoal", "erdgas", "fossil", "pumpspeicher", "sonstigee", "sonstigek"),
    *("otherr", "otherc"),
)
_DAY_AHEAD_ONLY = {"gesamt", "total", "sonstige", "other"}
_FORECASTS_ONLY = {"photovoltaikundwind", "photovoltaicsandwind"}
_IMBALANCE = {"preis", "price", "ausgleichsenergiepreis"}
_LOAD = ("netzlast", "residuallast", "gridload", "residualload")


def _time_columns(table: Table) -> tuple[int | None, int | None, int | None]:
    """The start, its clock time if that stands apart, and the end."""
    if (start := table.find("Datum von", "Start date")) is not None:
        return start, None, table.find("Datum bis", "End date")
    clock = table.find("Uhrzeit", "Time of day", "Anfang", "Start")
    date = None if clock is None else table.find("Datum", "Date")
    return date, clock, table.find("Ende", "End")


def _names(table: Table) -> dict[int, str]:
    """The columns that carry a unit, by position."""
    split = [split_unit(name) for name in table.header]
    return {at: key(name) for at, (name, unit) in enumerate(split) if unit}


def recognises(table: Table) -> bool:
    return _time_columns(table)[0] is not None and bool(_names(table))


def knows_columns(table: Table) -> bool:
    """Whether any column is one of SMARD's own."""
    known = _TECHNOLOGIES.keys() | _IMBALANCE
    return any(name in known or known_zone(name) for name in _names(table).values())


def _titled(table: Table, *labels: str) -> str | None:
    """An entry of a workbook's title rows, such as 'Region: DE'."""
    entries = (line.partition(":") for line in table.title)
    return next((value.strip() for label, _, value in entries if key(label) in labels), None)


def _rows(table: Table, columns: list[int], options: Options, lasting: bool = False) -> Intervals:
    start, clock, end = _time_columns(table)
    assert start is not None
    body = table.body(start, [at for at in (clock, end, *columns) if at is not None])
    times = [body[at] for at in (start if clock is None else clock, end) if at is not None]
    if clock is not None:
        times = [joined(body[start], cells) for cells in times]
    stamps, *rest = read_stamps(table, times, options.date_order)
    ends = rest[0] if rest else None
    if ends is not None and clock is not None:
        # A clock time alone: the last interval ends at 00:00, and days or years all do.
        wall = stamps.wall + (ends.wall - stamps.wall) % DAY_US
        ends = Stamps(wall, ends.offset) if (wall > stamps.wall).any() else None
    usual = "comma" if key(table.header[start]).startswith("datum") else "point"
    values = read_numbers(table, body[columns], None, usual)
    return read_intervals(table, values, stamps, ends, BERLIN, lasting=lasting)


def _take(table: Table, rows: Intervals, column: int, kind: str) -> FileSeries:
    return take_series(table, rows, column, kind, split_unit(table.header[column])[1])


def _prices(table: Table, zones: dict[str, int], options: Options) -> list[FileSeries]:
    default = options.zone is None and len(zones) > 1
    zone = zone_code(options.zone) if options.zone else GERMANY if default else next(iter(zones))
    shared = JOINT_ZONE in zones and zone in (GERMANY, "AT")
    if zone not in zones and not shared:
        raise InputError(
            f"{table.name}: no prices for {options.zone or zone!r}; "
            f"give --zone with one of {', '.join(zones)}"
        )
    columns = [zones[code] for code in (zone, JOINT_ZONE)[: 1 + shared] if code in zones]
    rows = _rows(table, columns, options)
    own, *joint = (_take(table, rows, column, "day_ahead_price") for column in columns)
    if joint and (earlier := np.isnan(own.values) & ~np.isnan(joint[0].values)).any():
        own.values = np.where(earlier, joint[0].values, own.values)
        own.notes.append(f"{earlier.sum():,} prices are those of the joint zone {JOINT_ZONE}")
    return [replace(own, area=zone, default_zone=default)]


def _kind(table: Table, unit: str) -> str:
    """What the technology columns hold. Only the title or the columns beside them can tell."""
    names = set(_names(table).values())
    category = key(_titled(table, "datenkategorie", "datacategory") or "")
    if "intraday" in category:
        return "intraday_forecast"
    if "dayahead" in category:
        return "forecast"
    if category.startswith(("realisiert", "actual")):
        return "actual"
    if names & _DAY_AHEAD_ONLY and (names & _FORECASTS_ONLY or not _has_plants(names)):
        return "forecast"
    if names & _FORECASTS_ONLY:
        return "intraday_forecast"
    if plain_unit(unit) == "mw":
        return "capacity"
    if _has_plants(names):
        return "actual"
    raise _needs_kind(table, "its columns do not tell a forecast from actual generation")


def _has_plants(names: set[str]) -> bool:
    return any(name.startswith(_PLANTS) for name in names)


def _needs_kind(table: Table, cause: str) -> InputError:
    return InputError(
        f"{table.name}: {cause}; give --kind FILE=actual, FILE=forecast, "
        "FILE=intraday_forecast or FILE=capacity"
    )


def _generation(table: Table, options: Options, told: str | None) -> list[FileSeries]:
    found = [(_TECHNOLOGIES[n], at) for at, n in _names(table).items() if n in _TECHNOLOGIES]
    if len(columns := dict(found)) < len(found):
        raise InputError(f"{table.name}: two columns hold the same technology")
    wanted = {part: columns[part] for part in options.parts if part in columns}
    if not wanted:
        raise Unusable(
            f"{table.name}: no {options.technology} column; "
            f"--technology can be {' or '.join(columns)}"
        )
    kind = told or _kind(table, split_unit(table.header[min(wanted.values())])[1])
    rows = _rows(table, list(wanted.values()), options, lasting=kind == "capacity")
    if kind == "capacity" and not told and _moves_like_output(rows):
        raise _needs_kind(table, "its values are in MW, like capacity, but change like output")
    taken = [
        replace(
            _take(table, rows, column, kind),
            technology=part,
            area=_titled(table, "region"),
            has_offshore="offshore" in columns,
        )
        for part, column in wanted.items()
    ]
    filled = [series for series in taken if not np.isnan(series.values).all()]
    if len(filled) == 1 < len(options.parts):
        warn(f"{table.name}: has {filled[0].technology} wind only", stacklevel=2)
        return [replace(filled[0], technology=None)]
    return taken


def _moves_like_output(rows: Intervals) -> bool:
    days = pd.Series(rows.start // DAY_US, index=rows.values.index)
    return bool((rows.values.groupby(days).nunique() > 2).any(axis=None))


def read(table: Table, options: Options, kind: str | None) -> list[FileSeries]:
    names = _names(table)
    if _TECHNOLOGIES.keys() & names.values():
        return _generation(table, options, kind)
    prices = {
        at: name
        for at, name in names.items()
        if plain_unit(split_unit(table.header[at])[1]) == "eur/mwh"
    }
    if zones := {zone: at for at, name in prices.items() if (zone := known_zone(name))}:
        return _prices(table, zones, options)
    imbalance = [at for at, name in prices.items() if name in _IMBALANCE]
    if imbalance and any(name.startswith(("volume", "net", "ausgl")) for name in names.values()):
        return [_take(table, _rows(table, imbalance, options), imbalance[0], "imbalance_price")]
    if any(word in name for name in names.values() for word in _LOAD):
        raise Unusable(f"{table.name}: holds load (consumption), not generation or prices")
    raise Unusable(
        f"{table.name}: no wind, solar or price column that is known among "
        f"{listing(table.header)}; "
        "name the columns with --column time=NAME --column actual=NAME"
    )
