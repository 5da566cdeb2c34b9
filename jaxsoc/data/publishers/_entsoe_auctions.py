"""Which auction the prices in an ENTSO-E export come from."""

import re
from dataclasses import replace

import numpy as np
import pandas as pd

from jaxsoc.data._period import local_day
from jaxsoc.data._series import FileSeries
from jaxsoc.data._zones import GERMANY, JOINT_ZONE, zone_code
from jaxsoc.data.tables import HOUR_US, Table, Unusable

MAIN = "the main auction (Sequence 1)"
_EXAA = "EXAA's quarter-hourly auction at 10:15"
_EXAA_ZONES = (GERMANY, "AT", JOINT_ZONE)
_QUARTER_HOURS_SINCE = local_day("", "2025-10-01").value // 1000  # In the main auction.


def auction_in(label: str) -> str:
    """The auction that a cell or a column's name states, or '' if it states none."""
    if re.search(r"(?i)intraday|\bida ?\d?\b", label):
        return f"an intraday auction ({label.strip()})"
    if "exaa" in label.lower():
        return _EXAA
    if found := re.search(r"(?i)(?:^|sequence)\s*([1-9])(?:\.0)?\b", label):
        return MAIN if found[1] == "1" else f"Sequence {found[1]}"
    return ""


def without_intraday(
    table: Table, body: pd.DataFrame, intraday: list[int], wanted: list[int]
) -> pd.DataFrame:
    """The rows but for those that only hold a price in the intraday auctions' own column."""

    def has_number(at: int) -> pd.Series:
        return body[at].astype(str).str.contains(r"\d", na=False)

    if not intraday or not (is_intraday := has_number(intraday[0])).any():
        return body
    name, is_wanted = table.header[intraday[0]], np.any(list(map(has_number, wanted)), axis=0)
    if not is_wanted.any():
        raise Unusable(f"{table.name}: has prices of intraday auctions ({name!r}), none day-ahead")
    table.notes.append(f"the intraday auctions' prices ({name!r}) were not read")
    return body[is_wanted | ~is_intraday]


def _varies_within_hours(series: FileSeries) -> bool:
    return bool((pd.Series(series.values).groupby(series.start // HOUR_US).nunique() > 1).any())


def _part(series: FileSeries, rows: np.ndarray) -> FileSeries:
    start, end, values = series.start[rows], series.end[rows], series.values[rows]
    return replace(series, start=start, end=end, values=values, notes=list(series.notes))


def by_auction(series: FileSeries, stated: str) -> list[FileSeries]:
    """The prices, in a part for each auction. The old layout tells them by their length alone."""
    has_exaa = series.area is None or zone_code(series.area) in _EXAA_ZONES
    if stated == "Sequence 2" and has_exaa:
        stated = f"{_EXAA} ({stated})"
    if stated:
        return [replace(series, auction=None if stated == MAIN else stated)]
    is_early = (series.start < _QUARTER_HOURS_SINCE) & (series.end - series.start < HOUR_US)
    if not has_exaa or not _varies_within_hours(early := _part(series, is_early)):
        return [series]
    early.auction = _EXAA if series.area else f"a quarter-hourly auction, such as {_EXAA}"
    return [early] if is_early.all() else [early, _part(series, ~is_early)]
