"""The time zone of a table: as a header, a column or a title states it, or as the user does."""

import re
from collections.abc import Iterable

import numpy as np
import pandas as pd

from jaxsoc.data._options import Options
from jaxsoc.data._period import BERLIN
from jaxsoc.data.publishers._columns import columns_like, sample_of
from jaxsoc.data.tables import (
    Stamps,
    Table,
    candidates,
    names_unknown_zone,
    offsets_of,
    read_stamp,
    stated_zone,
)
from jaxsoc.errors import warn

_ZONE_COLUMN = r"(timezone|zeitzone|tz)(von|start|name|id)?|(utc|gmt|tz|timezone)offset.*"
_OWN_OFFSET = re.compile(r"\d:\d\d(:\d\d)? ?\(?[A-Z]{3,4}\b")


def _as_offset(cell: str) -> str:
    """A column of offsets may count hours, as in 2, or minutes, as in 120."""
    if not (number := re.fullmatch(r"([+-]?)(\d{1,3})(?:\.0)?", cell)):
        return cell
    minutes = int(number[2]) * (60 if int(number[2]) <= 14 else 1)
    return f"{number[1] or '+'}{minutes // 60:02}:{minutes % 60:02}"


def zone_column(table: Table) -> int | None:
    """Find the column that names each row's time zone, if there is one."""
    vague = columns_like(table, "zone|offset")
    zoned = [at for at in vague if any(stated_zone(f"({c})") for c in sample_of(table, at)[:1])]
    return next(iter(columns_like(table, _ZONE_COLUMN) + zoned), None)


def with_offsets(table: Table, stamps: Stamps, zones: pd.Series | None) -> Stamps:
    """Give stamps their UTC offsets from a column of zones that changes, as from CET to CEST."""
    if zones is None or not np.isnan(stamps.offset).any():
        return stamps
    codes, distinct = pd.factorize(zones.fillna("").astype(str).str.strip())
    if len(set(distinct) - {""}) < 2:
        return stamps
    read = [read_stamp(f"2000-01-01 00:00 {_as_offset(zone)}") for zone in distinct]
    offsets = np.array([stamp[1] if stamp else np.nan for stamp in read])[codes]
    for line, cell in zones[np.isnan(offsets) & np.isnan(stamps.offset)].items():
        table.reject(line, f"{cell!r} is no offset like those of the other rows")
    return Stamps(stamps.wall, np.where(np.isnan(stamps.offset), offsets, stamps.offset))


def _statements(
    table: Table, columns: Iterable[int], zones: pd.Series | None
) -> list[tuple[str, str | None]]:
    """What the file says of its zone, the nearest first, and the zone that each remark means."""
    said = [(repr(table.header[at]), table.header[at]) for at in columns]
    if zones is not None:
        for cell in set(zones.dropna().astype(str).str.strip()) - {""}:
            said.append((f"{cell!r} in its column", f"time zone ({_as_offset(cell)})"))
    # In 'Exported 2024-05-06 12:00 UTC' the zone may be that of the export alone.
    lines = sorted(table.title + table.footer, key=lambda line: not names_unknown_zone(line))
    said += [(repr(line[:60]), line) for line in lines if not _OWN_OFFSET.search(line)]
    found = [(where, stated_zone(text), names_unknown_zone(text)) for where, text in said]
    found += [(repr(line[:60]), None, True) for line in lines if _names_another(line)]
    return [(where, zone) for where, zone, is_unknown in found if zone or is_unknown]


def _names_another(line: str) -> bool:
    return bool(_OWN_OFFSET.search(line)) and stated_zone(line) not in (None, BERLIN)


def _warn(table: Table, doubt: str) -> None:
    warn(f"{table.name}: {doubt}", stacklevel=3)


def clock_zone(
    table: Table,
    at: int,
    stamps: Stamps,
    options: Options,
    *,
    others: Iterable[int] = (),
    zones: pd.Series | None = None,
) -> str:
    """Choose the time zone of stamps without an offset. It is a guess unless someone states it.

    The file's word counts before --timezone, which may be meant for other files, but not before
    a description of this very file. `others` are further columns of the same time, and `zones`
    the cells of a `zone_column`.
    """
    told, is_described = options.timezone, options.is_described("timezone")
    if not np.isnan(stamps.offset).any():
        wall, offset = stamps.take(slice(1))
        if (candidates(Stamps(wall, offset * np.nan), told)[0] == wall - offset).all():
            options.use("timezone")  # It is right, if needless.
        return stated_zone(table.header[at]) or told
    statements = _statements(table, [at, *others], zones)
    where, zone = next(((where, zone) for where, zone in statements if zone), ("", None))
    # 'CET' is written both for clocks that change and for those that keep winter time.
    is_winter_time = zone and offsets_of(told) == (offsets_of(zone)[0],) * 2 != offsets_of(zone)
    if zone is None or is_described or is_winter_time or offsets_of(zone) == offsets_of(told):
        options.use("timezone")
        if zone is None or is_described or is_winter_time:
            zone, where = told, ""
    is_told = is_described or told != BERLIN
    for other, meant in statements:
        differs = offsets_of(meant) != offsets_of(zone) and not is_winter_time if meant else None
        if differs or (meant is None and not is_told and not where):
            _warn(table, f"{other} was not used: times were read as {zone} (--timezone FILE=ZONE)")
    if behind := re.fullmatch(r"Etc/GMT\+([1-9]\d?)", zone):
        _warn(table, f"{zone} is UTC-{behind[1]}; for clocks ahead of UTC give UTC+{behind[1]}")
    if where:
        is_seasonal = len(set(offsets_of(zone))) > 1
        hint = "; if the clock keeps winter time, give its offset (--timezone)" * is_seasonal
        table.notes.append(f"times were read as {zone}, as {where} states{hint}")
    elif not is_told and not options.columns and not statements:
        _warn(table, f"times without an offset were read as {zone} (--timezone)")
    else:
        origin = " (--timezone)" if is_told else " by default"
        origin = ", as given for this file" if is_described else origin
        table.notes.append(f"times without an offset were read as {zone}{origin}")
    return zone
