"""Exports of SMARD, the Bundesnetzagentur's market data site, in German and English."""

from dataclasses import replace

import numpy as np
import pandas as pd

from jaxsoc.data._archives import Unusable
from jaxsoc.data._clock import BERLIN, DAY_US
from jaxsoc.data._description import DEFAULT, GIVEN, Found
from jaxsoc.data._layout import Amount
from jaxsoc.data._names import GERMANY, JOINT_ZONE, key, known_zone, listing, split_unit, zone_code
from jaxsoc.data._options import Options
from jaxsoc.data._read import read
from jaxsoc.data._series import FileSeries, series_of
from jaxsoc.data._sniff import sniff
from jaxsoc.data._table import Table
from jaxsoc.data._units import POWER, is_currency, parse_unit
from jaxsoc.data.publishers._base import Export, series_template
from jaxsoc.errors import InputError

_ENGLISH = series_template(
    "SMARD",
    {
        "time": ("Datum von", "Start date", "Datum", "Date"),
        "clock": ("Uhrzeit", "Time of day", "Anfang", "Start"),
        "end": ("Datum bis", "End date", "Ende", "End"),
    },
    constants={"timezone": BERLIN},
    usual_decimal="point",
)
_GERMAN = replace(_ENGLISH, usual_decimal="comma")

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


def _names(table: Table) -> dict[int, str]:
    """Return the keys of the columns that carry a unit, by position."""
    split = [split_unit(name) for name in table.header]
    return {at: key(name) for at, (name, unit) in enumerate(split) if unit}


def _recognises(table: Table) -> bool:
    is_apart = table.like("datum|date") and table.like("uhrzeit|timeofday|anfang|start")
    return bool(is_apart or table.like("datumvon|startdate")) and bool(_names(table))


def _knows_columns(table: Table) -> bool:
    """Say whether any column is one of SMARD's own. A user's table may name its times alike."""
    known = _TECHNOLOGIES.keys() | _IMBALANCE
    return any(name in known or known_zone(name) for name in _names(table).values())


def _titled(table: Table, *labels: str) -> str | None:
    """Find an entry of a workbook's title rows, such as 'Region: DE'."""
    entries = (line.partition(":") for line in table.title)
    return next((value.strip() for label, _, value in entries if key(label) in labels), None)


def _read(table: Table, options: Options, kind: str, columns: list[int]) -> list[FileSeries]:
    template = _GERMAN if table.like("datum(von)?") else _ENGLISH
    layout = sniff(table, options, template, amounts=[Amount(kind, at) for at in columns])
    rows = read(table, layout)
    return [series_of(table, rows, amount).by_operator() for amount in layout.amounts]


def _prices(table: Table, zones: dict[str, int], options: Options) -> list[FileSeries]:
    default = options.zone is None and len(zones) > 1
    zone = zone_code(options.zone) if options.zone else GERMANY if default else next(iter(zones))
    shared = JOINT_ZONE in zones and zone in (GERMANY, "AT")
    if zone not in zones and not shared:
        raise table.error(
            f"no prices for {options.zone or zone!r}; give --zone with one of {', '.join(zones)}"
        )
    columns = [zones[code] for code in (zone, JOINT_ZONE)[: 1 + shared] if code in zones]
    own, *joint = _read(table, options, "day_ahead_price", columns)
    if joint and (earlier := np.isnan(own.values) & ~np.isnan(joint[0].values)).any():
        own.values = np.where(earlier, joint[0].values, own.values)
        own.notes.append(f"{earlier.sum():,} prices are those of the joint zone {JOINT_ZONE}")
    origin = DEFAULT if default else GIVEN if options.zone else "its only zone"
    options.description.found[table.name]["zone"] = Found(zone, origin)
    return [replace(own, area=zone, default_zone=default)]


def _kind(table: Table, unit: str) -> str:
    """Tell what the columns of wind and sun hold. Only the title or the columns beside them can."""
    names = set(_names(table).values())
    has_plants = any(name.startswith(_PLANTS) for name in names)
    category = key(_titled(table, "datenkategorie", "datacategory") or "")
    if "intraday" in category:
        return "intraday_forecast"
    if "dayahead" in category:
        return "forecast"
    if category.startswith(("realisiert", "actual")):
        return "actual"
    if names & _DAY_AHEAD_ONLY and (names & _FORECASTS_ONLY or not has_plants):
        return "forecast"
    if names & _FORECASTS_ONLY:
        return "intraday_forecast"
    if parse_unit(unit).measure == POWER:
        return "capacity"
    if has_plants:
        return "actual"
    raise _needs_kind(table, "its columns do not tell a forecast from actual generation")


def _needs_kind(table: Table, cause: str) -> InputError:
    return InputError(
        f"{table.name}: {cause}; give --kind FILE=actual, FILE=forecast, "
        "FILE=intraday_forecast or FILE=capacity"
    )


def _moves_like_output(series: FileSeries) -> bool:
    return bool((pd.Series(series.values).groupby(series.start // DAY_US).nunique() > 2).any())


def _generation(table: Table, options: Options) -> list[FileSeries]:
    found = [(_TECHNOLOGIES[n], at) for at, n in _names(table).items() if n in _TECHNOLOGIES]
    if len(columns := dict(found)) < len(found):
        raise table.error("two columns hold the same technology")
    wanted = {part: columns[part] for part in options.parts if part in columns}
    if not wanted:
        raise Unusable(
            f"{table.name}: no {options.technology} column; "
            f"--technology can be {' or '.join(columns)}"
        )
    kind = options.kind or _kind(table, split_unit(table.header[min(wanted.values())])[1])
    series = _read(table, options, kind, list(wanted.values()))
    if kind == "capacity" and not options.kind and any(map(_moves_like_output, series)):
        raise _needs_kind(table, "its values are in MW, like capacity, but change like output")
    origin = GIVEN if options.kind else "guessed: by its title, or the columns beside the wind"
    options.description.found[table.name]["kind"] = Found(kind, origin)
    area, has_offshore = _titled(table, "region"), "offshore" in columns
    taken = [
        replace(one, technology=part, area=area, has_offshore=has_offshore)
        for part, one in zip(wanted, series, strict=True)
    ]
    if len(filled := [one for one in taken if one.has_values]) == 1 < len(options.parts):
        table.warn(f"has {filled[0].technology} wind only")
        return [replace(filled[0], technology=None)]
    return taken


def _series(table: Table, options: Options) -> list[FileSeries]:
    names = _names(table)
    if _TECHNOLOGIES.keys() & names.values():
        return _generation(table, options)
    units = {at: split_unit(table.header[at])[1] for at in names}
    prices = {at: name for at, name in names.items() if is_currency(units[at]) and "/" in units[at]}
    if zones := {zone: at for at, name in prices.items() if (zone := known_zone(name))}:
        return _prices(table, zones, options)
    imbalance = [at for at, name in prices.items() if name in _IMBALANCE]
    if imbalance and any(name.startswith(("volume", "net", "ausgl")) for name in names.values()):
        return _read(table, options, "imbalance_price", imbalance[:1])
    if any(word in name for name in names.values() for word in _LOAD):
        raise Unusable(f"{table.name}: holds load (consumption), not generation or prices")
    raise Unusable(
        f"{table.name}: no wind, solar or price column that is known among "
        f"{listing(table.header)}; name the columns with --column time=NAME --column actual=NAME"
    )


EXPORT = Export(_recognises, _series, _knows_columns)
