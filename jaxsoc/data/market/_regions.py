"""Keeping the series of one region, and noticing when wind and prices are of two."""

from collections.abc import Sequence

from jaxsoc.data._options import PRICES
from jaxsoc.data._series import FileSeries
from jaxsoc.data._zones import GERMANY, JOINT_ZONE, zone_code
from jaxsoc.data.tables import key
from jaxsoc.errors import InputError, warn

_CONTROL_AREAS = ("amprion", "50hertz", "tennet", "transnetbw")


def _zone(series: FileSeries) -> str | None:
    return None if series.area is None else zone_code(series.area)


def _lies_in(zone: str | None, wanted: str) -> bool:
    return zone in (None, wanted) or (
        JOINT_ZONE in (zone, wanted) and bool({zone, wanted} & {GERMANY, "AT"})
    )


def _of_one_zone(group: list[FileSeries], zone: str | None, what: str) -> list[FileSeries]:
    zones = sorted({code for s in group if (code := _zone(s))})
    if not zones or (len(zones) == 1 and not (zone and what == "prices")):
        return group
    wanted = zone_code(zone) if zone else GERMANY
    if not any(_lies_in(code, wanted) for code in zones):
        if len(zones) == 1 and all(s.is_own for s in group if s.area):
            source = next(s.source for s in group if s.area)
            doubt = f"{source} holds {what} of {zones[0]} alone, which were read"
            warn(f"--zone {zone} had no effect: {doubt}", stacklevel=2)
            return group
        raise InputError(
            f"{next(s.source for s in group if s.area)}: no {what} for {zone or wanted!r}; "
            f"give --zone with one of {', '.join(zones)}"
        )
    others = {(s.source, _zone(s)): None for s in group if not _lies_in(_zone(s), wanted)}
    for source, code in others:
        warn(f"skipped {source}: holds {what} of {code}, not {wanted} (--zone)", stacklevel=2)
    return [s for s in group if _lies_in(_zone(s), wanted)]


def _check_one_area(volumes: Sequence[FileSeries]) -> None:
    """A German control area shares the country's prices, but not its wind."""
    areas = {
        next((name for name in _CONTROL_AREAS if name in key(s.area)), None): s
        for s in volumes
        if s.area
    }
    if len(areas) > 1:
        one, other, *_ = areas.values()
        raise InputError(
            f"{one.source} is for {one.area} and {other.source} for {other.area}; leave one out"
        )


def _warn_of_mismatch(volumes: Sequence[FileSeries], prices: FileSeries, zone: str) -> None:
    for s in volumes:
        if not _lies_in(_zone(s), zone):
            sign = f"is for {s.area}"
        elif s.area is None and s.has_offshore is False and prices.default_zone:
            sign = "has no offshore column, so it is not for all of Germany"
        elif s.area is None and s.has_offshore and zone == "AT":
            sign = "has an offshore column, so it is not for Austria"
        else:
            continue
        warn(
            f"the prices are those of {zone}, but {s.source} {sign}; "
            "choose the price zone with --zone (Austria: --zone AT)",
            stacklevel=2,
        )
        return


def one_region(series: Sequence[FileSeries], zone: str | None) -> list[FileSeries]:
    """The series of the chosen zone, or of DE-LU if the files cover several and none is chosen."""
    prices = _of_one_zone([s for s in series if s.kind in PRICES], zone, "prices")
    volumes = _of_one_zone([s for s in series if s.kind not in PRICES], zone, "generation")
    _check_one_area(volumes)
    for s in prices:
        if s.default_zone:
            s.notes.append(f"prices of {GERMANY} by default; --zone chooses another")
    auctions_first = sorted(prices, key=lambda s: s.kind != "day_ahead_price")
    if zoned := next((s for s in auctions_first if s.area), None):
        _warn_of_mismatch(volumes, zoned, zone_code(zoned.area or ""))
    return volumes + prices
