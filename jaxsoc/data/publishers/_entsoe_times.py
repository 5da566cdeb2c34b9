"""The times of ENTSO-E's rows: their zone, their ranges, and the days of old workbooks."""

import re
from collections.abc import Iterator
from dataclasses import replace

import pandas as pd

from jaxsoc.data._options import Options
from jaxsoc.data._period import BERLIN
from jaxsoc.data.tables import (
    DAY_US,
    Intervals,
    Table,
    offsets_of,
    read_intervals,
    read_stamp,
    read_stamps,
    split_ranges,
    split_unit,
    stated_zone,
)
from jaxsoc.errors import InputError

# One label for a whole range is a zone. The new layout labels each end with its offset instead.
_ZONE_OF_RANGE = re.compile(r"^[^(]*\(([^()]+)\)\s*$")
_CLOCKS = re.compile(r"(\d\d?:\d\d(?::00)?)\s*[-–]\s*(\d\d?:\d\d(?::00)?)\s*(\(.*\))?")
_DATE = re.compile(r"\d{1,4}[-./]\d\d?[-./]\d{1,4}")


def _day_alone(row: list) -> str | None:
    """The date of a row that holds no other figure. A spreadsheet may have given it a midnight."""
    cells = {text for cell in row if re.search(r"\d", text := str(cell).strip())}
    day = re.sub(r"[ T]00:00[:.0]*$", "", cells.pop()) if len(cells) == 1 else ""
    return day if _DATE.fullmatch(day) else None


def _first_day(table: Table) -> str | None:
    """The first block has no date of its own: it begins the period in the title."""
    periods = (_DATE.match(line) for line in reversed(table.title))
    return next((found[0] for found in periods if found), None)


def _follows(day: str, before: str) -> bool:
    later, earlier = read_stamp(day, "dmy"), read_stamp(before, "dmy")
    return bool(later and earlier and later[0] - earlier[0] == DAY_US)


def with_dates(table: Table, time: int) -> Table:
    """The table with a date in every row. Old workbooks have a block of clock times a day."""
    sheet = table.content
    firsts = [str(row[time]).strip() for row in table.sample[:5] if time < len(row)]
    if isinstance(sheet, pd.DataFrame) or not any(map(_CLOCKS.fullmatch, firsts)):
        return table

    def undated(line: int) -> InputError:
        return table.error(line, "the day of these rows is unknown; put its date in a row above")

    def rows() -> Iterator[tuple[int, list]]:
        day, is_titled, assumed_from = _first_day(table), True, 0
        for line, row in sheet.rows():
            if line <= table.header_line:
                continue
            if stated := _day_alone(row):
                # Someone who cuts days off the top leaves the title as it was.
                if day and is_titled and assumed_from and not _follows(stated, day):
                    raise undated(assumed_from)
                day, is_titled = stated, False
                continue
            if not re.search(r"\d", "".join(map(str, row))) and not "".join(row[time : time + 1]):
                continue  # Between the blocks, where a column of remarks may go on.
            if time < len(row) and (clocks := _CLOCKS.fullmatch(str(row[time]).strip())):
                if day is None:
                    raise undated(line)
                assumed_from = assumed_from or line
                start, end, zone = clocks.groups("")
                end = end if end.strip("0:") else "24:00"
                row = [*row[:time], f"{day} {start} - {day} {end} {zone}".strip(), *row[time + 1 :]]
            yield line, row

    return replace(table, content=replace(sheet, rows=rows))


def time_zone(
    table: Table, time: int, body: pd.DataFrame, columns: list[int], options: Options
) -> str | None:
    """The zone that the header, the cells or a workbook's title state, or else the user's."""
    in_cells = body[time].astype(str).str.extract(_ZONE_OF_RANGE)[0].dropna().unique()
    texts = [*in_cells, *(str(cell) for at in columns for cell in body[at].dropna().unique())]
    texts = [text for text in (split_unit(table.header[time])[1], *texts) if text.strip()]
    zones = {text: stated_zone(text.replace("WEST", "WET")) for text in texts}
    if unknown := [text for text, zone in zones.items() if zone is None]:
        raise InputError(f"{table.name}: {unknown[0]!r} is no known time zone")
    stated = list(filter(None, zones.values() or map(stated_zone, table.title)))
    if len(set(map(offsets_of, stated))) > 1:
        raise InputError(
            f"{table.name}: states several time zones, {' and '.join(zones or stated)}"
        )
    if not stated and (options.timezone != BERLIN or options.is_described("timezone")):
        options.use("timezone")
        return options.timezone
    return next(iter(stated), None)


def intervals(
    table: Table, cells: pd.Series, values: pd.DataFrame, zone: str | None, order: str | None
) -> Intervals:
    bounds = split_ranges(cells)
    # A spreadsheet leaves a range as it is, but may write a single time with the month first.
    stamps, *ends = read_stamps(
        table, bounds[:2] if bounds else [cells], "dmy" if bounds else order
    )
    if zone is None and pd.isna(stamps.offset).any():
        raise InputError(
            f"{table.name}: 'MTU' names no known time zone; "
            "head the column 'MTU (CET/CEST)' or 'MTU (UTC)'"
        )
    return read_intervals(table, values, stamps, ends[0] if ends else None, zone or "UTC")
