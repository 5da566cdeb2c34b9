"""Which of SMARD's series, its "filters", hold a region's wind, prices and capacity."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from jaxsoc.data._clock import HOUR_US, local_day, show
from jaxsoc.data._names import GERMANY, JOINT_ZONE, key, zone_code
from jaxsoc.data._options import COLUMNS
from jaxsoc.data._series import FileSeries
from jaxsoc.data.download._blocks import Download, offers
from jaxsoc.errors import InputError, suggest, warn

_INLAND = ("AT", "LU", "Amprion", "TransnetBW", "APG", "Creos")
_REGIONS = ("DE", GERMANY, JOINT_ZONE, "50Hertz", "TenneT", *_INLAND)
_WIND = {
    "onshore": {"forecast": 123, "actual": 4067},
    "offshore": {"forecast": 3791, "actual": 1225},
}
# The description lists neither the capacities nor the joint zone: other clients report them.
_CAPACITY = {"onshore": 186, "offshore": 4076}
_PRICES = {GERMANY: 4169, "AT": 4170, JOINT_ZONE: 251}
_SPLIT_DAY = "2018-10-01"
_SPLIT = local_day("", _SPLIT_DAY).value // 1000


def region_named(name: str) -> str:
    regions = {key(region): region for region in _REGIONS}
    if key(name) not in regions:
        hint = suggest(name, map(str.lower, _REGIONS))
        raise InputError(f"unknown region {name!r}: {hint}")
    return regions[key(name)]


def price_zone(region: str, zone: str | None) -> str:
    code = zone_code(zone or (GERMANY if region == JOINT_ZONE else region))
    if code not in _PRICES:
        raise InputError(f"--zone must be DE-AT-LU, DE-LU or AT for a download, not {zone!r}")
    return code


def _no_wind(download: Download, region: str, part: str, kind: str) -> InputError:
    hint = "; give --technology onshore" if part == "offshore" else ""
    if region == JOINT_ZONE and download.start >= _SPLIT:
        hint = f"; that region ended before {_SPLIT_DAY}, so give --region DE-LU or AT"
    elif region == GERMANY and download.end <= _SPLIT:
        hint = f"; that region began on {_SPLIT_DAY}, so give --region DE or {JOINT_ZONE}"
    return InputError(
        f"SMARD has no {part} wind data ({COLUMNS[kind]}) for {region} "
        f"from {show(download.start)} to {show(download.end)}{hint}"
    )


def wind(download: Download, region: str, parts: Sequence[str]) -> list[FileSeries]:
    """Forecast and output of each part. Inland, onshore wind is all there is."""
    found: list[FileSeries] = []
    for part in parts:
        may_lack = bool(found) and region in _INLAND
        pair = {}
        for kind, code in _WIND[part].items():
            if series := download.series(kind, part, code, offers(region)):
                pair[kind] = series.by_operator()
            elif not may_lack:
                raise _no_wind(download, region, part, kind)
        if may_lack and not any(np.nansum(np.abs(s.values)) for s in pair.values()):
            warn(f"{region} has no offshore wind: took onshore alone", stacklevel=2)
        elif lacking := _WIND[part].keys() - pair.keys():
            raise _no_wind(download, region, part, lacking.pop())
        else:
            found += pair.values()
    return found


def capacity(download: Download, region: str, parts: Sequence[str]) -> list[FileSeries]:
    """That of all the parts or of none, since a share of too small a capacity would mislead."""
    found = {}
    for part in parts:
        try:
            if series := download.series("capacity", part, _CAPACITY[part], offers(region)):
                found[part] = series
        except InputError as error:  # The filter is a guess, so the rest must not hang on it.
            warn(str(error), stacklevel=2)
    if lacking := [part for part in parts if part not in found]:
        which = f" for {lacking[0]} wind" if found else ""
        warn(f"SMARD gave no installed capacity{which}; give --installed MW", stacklevel=2)
        return []
    most = sum(np.nanmax(series.values) for series in found.values())
    warn(
        f"the capacity, up to {most:,.0f} MW, is from a filter that SMARD's description does not "
        "list; check it, or give --installed MW",
        stacklevel=2,
    )
    return list(found.values())


def _warn_of_gaps(download: Download, found: Sequence[FileSeries], zone: str) -> None:
    starts = np.concatenate([[download.end], *(s.start[~np.isnan(s.values)] for s in found)])
    ends = np.concatenate([[download.start], *(s.end[~np.isnan(s.values)] for s in found)])
    since, until = np.sort(ends), np.sort(starts)
    if (gaps := since < until).any():
        hours = (until - since)[gaps].sum() / HOUR_US
        warn(
            f"SMARD has no day-ahead prices of {zone} for {hours:,g} hours "
            f"between {show(since[gaps][0])} and {show(until[gaps][-1])}",
            stacklevel=2,
        )


def prices(download: Download, region: str, zone: str) -> list[FileSeries]:
    """The joint zone's prices until it was split, and from then on the zone's own."""
    eras = [
        (JOINT_ZONE, replace(download, end=min(download.end, _SPLIT))),
        (zone, replace(download, start=max(download.start, _SPLIT))),
    ]
    found = []
    for area, era in eras:
        if era.end <= era.start:
            continue
        if area == JOINT_ZONE and era.end > _SPLIT:
            warn(
                f"{JOINT_ZONE} has no prices from {_SPLIT_DAY} on; give --zone DE-LU or AT",
                stacklevel=2,
            )
            continue
        # The filter fixes the zone. The description does not say under which region it is filed.
        pieces = era.pieces("day_ahead_price", _PRICES[area], offers(area, "DE", region, zone))
        _warn_of_gaps(era, pieces, area)
        notes = [f"the joint zone {JOINT_ZONE}, by a filter that SMARD's description does not list"]
        found += [replace(s, area=area, notes=notes * (area == JOINT_ZONE)) for s in pieces]
    return found
