"""Exports of the ENTSO-E Transparency Platform, in the old layout and the new.

Its columns are told by the words in their names, which have changed many times.
"""

import re
from collections.abc import Collection, Iterator
from dataclasses import replace
from pathlib import PurePath
from typing import NamedTuple

import numpy as np
import pandas as pd

from jaxsoc.data._archives import Unusable
from jaxsoc.data._clock import BERLIN, DAY_US, HOUR_US, local_day, offsets_of, stated_zone
from jaxsoc.data._columns import imbalance_side, name_of, named_columns
from jaxsoc.data._description import Found
from jaxsoc.data._layout import Amount, Layout, Template
from jaxsoc.data._names import (
    GERMANY,
    JOINT_ZONE,
    key,
    known_zone,
    listing,
    split_unit,
    words,
    zone_code,
)
from jaxsoc.data._options import COLUMNS, PRICES, Options
from jaxsoc.data._read import read
from jaxsoc.data._series import FileSeries, series_of
from jaxsoc.data._sheets import Row, Sheet
from jaxsoc.data._sniff import sniff
from jaxsoc.data._table import Rows, Table, distinct, each, label_of
from jaxsoc.data._times import read_stamp, split_ranges
from jaxsoc.data._units import is_money, parse_unit, stated_unit
from jaxsoc.data.publishers._base import Export, series_template
from jaxsoc.errors import InputError

_TEMPLATE = series_template("ENTSO-E", {}, heeded=("units", "currency"), usual_decimal="point")
_TIMES = ("mtu", "isp", "imbalancesettlementperiod", "balancingtimeunit")
# The columns that say what a row is about.
_LABELS = {
    "area": ("area", "biddingzone", "zone"),
    "auction": ("sequence", "auction", "contracttype"),
    "plant": ("productiontype",),
    "currency": ("currency",),
    "clock": ("timezone",),
}

_CODE = re.compile(r"\b(?:BZN|BZA|CTA|CTY|MBA|SCA)\|.*?(?=\s+[(\[]|$)", re.IGNORECASE)
_COUNTRY = re.compile(r"(?:^|(?<=[/-] ))([A-Z][A-Za-z ]+) \((?!MW|GW)([A-Z]{2})\)$")
_BRACKETS = re.compile(r"\[.*?\]|\(.*?\)")
_TECHNOLOGY = re.compile("onshore|offshore|solar|photovoltaic")
_KINDS = {
    "dayahead": "forecast",
    "intraday": "intraday_forecast",
    "actual|reali[sz]ed|metered|measured": "actual",
    "installed": "capacity",
}
# A name of these words alone is about the file's technology; 'Actual Total Load' is not.
_PLAIN = re.compile(
    rf"({'|'.join(_KINDS)}|generation|forecast|wind|aggregated|output|power|capacity|[kmg]wh?)+"
)
# 'Current' is a forecast that was revised at unknown times, up to and after delivery.
_NOT_WANTED = re.compile("current(?!cy)|consumption|load|period|updat")
_OTHER_PLANTS = re.compile("biomass|fossil|geothermal|hydro|marine|nuclear|other|storage|waste")

# One label for a whole range is a zone. The new layout labels each end with its offset instead.
_ZONE_OF_RANGE = re.compile(r"^[^(]*\(([^()]+)\)\s*$")
_CLOCKS = re.compile(r"(\d\d?:\d\d(?::00)?)\s*[-–]\s*(\d\d?:\d\d(?::00)?)\s*(\(.*\))?")
_DATE = re.compile(r"\d{1,4}[-./]\d\d?[-./]\d{1,4}")

_MAIN = "the main auction (Sequence 1)"
_EXAA = "EXAA's quarter-hourly auction at 10:15"
_EXAA_ZONES = (GERMANY, "AT", JOINT_ZONE)
_QUARTER_HOURS_SINCE = local_day("", "2025-10-01").value // 1000  # In the main auction.


class _Column(NamedTuple):
    """A column to read. It has no technology or area where its name states none."""

    kind: str
    technology: str | None
    area: str | None
    name: str
    is_named: bool


def _time_column(table: Table) -> int | None:
    bare = (key(split_unit(name)[0]) for name in table.header)
    return next((at for at, name in enumerate(bare) if name in _TIMES), None)


def _technologies(text: str) -> set[str]:
    return {name.replace("photovoltaic", "solar") for name in _TECHNOLOGY.findall(key(text))}


def _area_in(text: str) -> tuple[str | None, str]:
    """Find the area that a text names, as 'BZN|NL' or 'Spain (ES)', and the rest of the text."""
    if found := _CODE.search(text):
        return found[0], text.replace(found[0], "")
    if found := _COUNTRY.search(text):
        return found[0] if known_zone(found[1]) else found[2], text.replace(found[0], "")
    return None, text


def _names(table: Table) -> list[tuple[str | None, str]]:
    """List the area of each column, and the rest of its name over all the header's rows."""
    found = []
    for parts in table.parts or [[name] for name in table.header]:
        areas, rest = zip(*map(_area_in, parts), strict=True)
        found.append((next(filter(None, areas), None), " ".join(rest).strip()))
    return found


def _kind(name: str, header: str) -> str | None:
    """Tell what a column holds. `header` is the key of all the names, which may be needed too."""
    plain = key(_BRACKETS.sub("", name))
    if "imbalanceprice" in plain:
        return imbalance_side(name) or ("imbalance_price" if plain == "imbalanceprice" else None)
    kinds = [kind for pattern, kind in _KINDS.items() if re.search(pattern, key(name))]
    if _NOT_WANTED.search(key(name)) or len(kinds) > 1:
        return None
    if "price" in plain or is_money(name):
        return "day_ahead_price" if kinds == ["forecast"] and "forecast" not in plain else None
    # The export with 'Scheduled' columns is of all plants together.
    if not _technologies(name) and (not _PLAIN.fullmatch(plain) or "scheduled" in header):
        return None
    if kinds or "forecast" in plain:
        return kinds[0] if kinds else "forecast"
    return "actual" if "generation" in plain or len(_OTHER_PLANTS.findall(header)) > 1 else None


def _offered(table: Table, options: Options) -> dict[int, _Column]:
    """Find the columns of the wanted technology or of none, and those that the user named."""
    told = {at: kind for kind in COLUMNS for at in named_columns(table, options, kind)[:1]}
    header, columns, wanted = key("".join(table.header)), {}, set(options.parts)
    for at, (area, name) in enumerate(_names(table)):
        kind = told.get(at) or _kind(name, header)
        held = set() if at in told else _technologies(name)
        if "wind" in words(name) and at not in told and held <= {"solar"}:
            held = {"wind and solar"} if held or wanted == {"solar"} else held
        if kind and held <= wanted:
            technology = "both" if len(held) > 1 else min(held, default=None)
            columns[at] = _Column(kind, technology, area, name, at in told)
    return columns


def _closest(table: Table, columns: dict[int, _Column]) -> dict[int, _Column]:
    """Of each kind keep those that the user named, or else those that name their technology."""

    def rank(column: _Column) -> tuple[bool, bool]:
        return column.is_named, column.technology is not None

    kept: dict[tuple, int] = {}
    for at, column in columns.items():
        if rank(column) < max(rank(c) for c in columns.values() if c.kind == column.kind):
            continue
        sequence = re.findall(r"sequence ?(\d)", column.name.lower())
        if (twin := kept.setdefault((*column[:3], *sequence), at)) != at:
            raise table.error(
                f"{table.header[twin]!r} and {table.header[at]!r} could both be "
                f"{COLUMNS[column.kind]}; choose with --column {column.kind}=NAME"
            )
    return {at: columns[at] for at in kept.values()}


def _may_be_wanted(name: str, options: Options) -> bool:
    if _NOT_WANTED.search(plain := key(name)):
        return False
    if "price" in plain:
        return "intraday" not in plain
    if held := _technologies(name):
        return held <= set(options.parts) and ("wind" not in plain or held != {"solar"})
    is_of_a_kind = re.search("|".join([*_KINDS, "forecast", "wind"]), plain)
    return bool(is_of_a_kind) and not _OTHER_PLANTS.search(plain)


def _value_columns(table: Table, options: Options, labels: Collection[int]) -> dict[int, _Column]:
    """Find the columns to read, by position. Any other that may be wanted is named in a warning."""
    if not (columns := _closest(table, _offered(table, options))):
        raise Unusable(
            f"{table.name}: no day-ahead price and no {options.technology} generation among the "
            f"columns {listing(table.header)}; see --technology, or give --column ROLE=NAME"
        )
    told = {column.kind for column in columns.values() if column.is_named}
    for at, (_, name) in enumerate(_names(table)):
        is_unread = at not in columns and at not in labels and _kind(name, "") not in told
        if is_unread and _may_be_wanted(name, options):
            doubt = f"the column {table.header[at]!r} was not read"
            table.warn(f"{doubt}; --column ROLE=NAME says what it holds")
    return columns


def _unstated_technology(table: Table, options: Options) -> str | None:
    """The new layout states the technology in the file's name, and nowhere inside."""
    for text in (" ".join(table.title), PurePath(table.name).name):
        if len(named := _technologies(re.sub("(?i)wind.(and.)?solar", "", text))) != 1:
            continue
        if (technology := named.pop()) not in options.parts:
            raise Unusable(
                f"{table.name}: is named as {technology}; give --technology {technology} to read it"
            )
        return technology
    if not options.is_described("technology"):
        table.warn(
            f"does not say which technology it holds, and was taken as {options.technology} "
            "(--technology)"
        )
    return None


def _day_alone(row: list) -> str | None:
    """Find the date of a row that holds no other figure. A spreadsheet may have added 00:00."""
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


def _with_dates(table: Table, time: int) -> Table:
    """Put a date in every row. Old workbooks have a block of clock times for each day."""
    sheet = table.content
    if not isinstance(sheet, Sheet) or not any(map(_CLOCKS.fullmatch, table.first_cells(time)[:5])):
        return table

    def undated(line: int) -> InputError:
        return table.error("the day of these rows is unknown; put its date in a row above", line)

    def rows() -> Iterator[Row]:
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

    sample = [row for (_, row), _ in zip(rows(), table.sample, strict=False)]
    return replace(table, content=Sheet(rows, sheet.separator), sample=sample)


def _zone(table: Table, time: int, columns: list[int], options: Options) -> str:
    """Find the zone that the header, the cells or a workbook's title state, or else the user's."""
    in_cells = [found[1] for found in map(_ZONE_OF_RANGE.match, table.first_cells(time)) if found]
    texts = [split_unit(table.header[time])[1], *in_cells]
    texts += [cell for at in columns for cell in table.first_cells(at)]
    zones = {text: stated_zone(text.replace("WEST", "WET")) for text in texts if text.strip()}
    if unknown := [text for text, zone in zones.items() if zone is None]:
        raise table.error(f"{unknown[0]!r} is no known time zone")
    stated = list(filter(None, zones.values() or map(stated_zone, table.title)))
    if len(set(map(offsets_of, stated))) > 1:
        raise table.error(f"states several time zones, {' and '.join(zones or stated)}")
    if not stated and (options.timezone != BERLIN or options.is_described("timezone")):
        options.use("timezone")
        return options.zone_of("time")
    return stated[0] if stated else ""


def _template(table: Table, time: int, zone: str) -> Template:
    """Fit the template to one file, as a spreadsheet may have left it."""
    template = replace(_TEMPLATE, names={**_TEMPLATE.names, "time": [name_of(table, time)]})
    template = replace(template, constants={"timezone": zone})
    # A spreadsheet leaves a range as it is, but may write a single time with the month first.
    if split_ranges(np.array(table.first_cells(time)[:1] or [""], object)):
        template = replace(template, constants={"timezone": zone, "date_order": "dmy"})
    # Between semicolons, the point of 5.744 is no longer ENTSO-E's, and may mark thousands.
    if table.separator not in (None, ","):
        template = replace(template, heeded=(*template.heeded, "decimal"), usual_decimal=None)
    return template


def _auction_in(label: str) -> str:
    """Name the auction that a cell or a column's name states, or '' if it states none."""
    if re.search(r"(?i)intraday|\bida ?\d?\b", label):
        return f"an intraday auction ({label.strip()})"
    if "exaa" in label.lower():
        return _EXAA
    if found := re.search(r"(?i)(?:^|sequence)\s*([1-9])(?:\.0)?\b", label):
        return _MAIN if found[1] == "1" else f"Sequence {found[1]}"
    return ""


def _best_auction(table: Table, layout: Layout, labelled: dict[str, Rows]) -> list[str]:
    """Choose the labels of the main auction's rows, or of the next best if those have no value."""
    auctions = {label: _auction_in(label) for label in labelled}
    filled = [
        n for n, rows in labelled.items() if any(np.isfinite(rows[a]).any() for a in layout.amounts)
    ]
    main = [label for label in filled if auctions[label] in (_MAIN, "")]
    chosen = main or sorted(filled, key=lambda n: ("intraday" in auctions[n], auctions[n]))[:1]
    if chosen and set(auctions.values()) - {_MAIN, ""} and len(auctions) > len(chosen):
        table.notes.append(f"{auctions[chosen[0]] or 'the main auction'} alone")
    return chosen


def _by_auction(series: FileSeries, stated: str) -> list[FileSeries]:
    """Split prices into a part for each auction. The old layout tells them only by length."""
    has_exaa = series.area is None or zone_code(series.area) in _EXAA_ZONES
    if stated == "Sequence 2" and has_exaa:
        stated = f"{_EXAA} ({stated})"
    if stated:
        return [replace(series, auction=None if stated == _MAIN else stated)]
    is_early = (series.start < _QUARTER_HOURS_SINCE) & (series.end - series.start < HOUR_US)
    early = series.part(is_early)
    prices_an_hour = pd.Series(early.values).groupby(early.start // HOUR_US).nunique()
    if not has_exaa or not (prices_an_hour > 1).any():
        return [series]
    early.auction = _EXAA if series.area else f"a quarter-hourly auction, such as {_EXAA}"
    return [early] if is_early.all() else [early, series.part(~is_early)]


def _wanted_plants(
    table: Table, cells: Rows, columns: list[int], options: Options
) -> dict[int, tuple[str, ...]]:
    """Choose the rows of the wanted technologies, in an export with a row for each."""
    where = {}
    for at in columns:
        plants = list(map(label_of, distinct(cells[at])))
        where[at] = tuple(
            p for p in plants if len(held := _technologies(p)) == 1 and held <= set(options.parts)
        )
        if not where[at]:
            raise Unusable(
                f"{table.name}: no values for {options.technology} among {listing(plants)}"
            )
    return where


def _note_intraday(table: Table, cells: Rows, intraday: list[int], wanted: Collection[int]) -> None:
    """Say that the intraday auctions' own column of prices is not read."""

    def has_numbers(at: int) -> bool:
        return bool(each(cells[at], lambda cell: bool(re.search(r"\d", str(cell))), bool).any())

    for at in filter(has_numbers, intraday):
        name = table.header[at]
        if not any(map(has_numbers, wanted)):
            raise Unusable(
                f"{table.name}: has prices of intraday auctions ({name!r}), none day-ahead"
            )
        table.notes.append(f"the intraday auctions' prices ({name!r}) were not read")


def _series(table: Table, options: Options) -> list[FileSeries]:
    time = _time_column(table)
    assert time is not None
    table, header = _with_dates(table, time), _names(table)
    labels = {
        role: [at for at, (_, name) in enumerate(header) if key(name) in spellings]
        for role, spellings in _LABELS.items()
    }
    others = [at for positions in labels.values() for at in positions]
    columns = _value_columns(table, options, [time, *others])
    intraday = [at for at, (_, name) in enumerate(header) if key(name).startswith("intradayprice")]
    intraday = [at for at in intraday if at not in columns]
    # Old price files end their header with the zone, and have no field below it.
    least_fields = len(header) - (not header[-1][1])
    cells = table.body(time, [*others, *columns, *intraday], least_fields)
    _note_intraday(table, cells, intraday, columns)
    is_told = all(c.technology or c.is_named or c.kind in PRICES for c in columns.values())
    is_unstated = not is_told and not labels["plant"]
    technology = _unstated_technology(table, options) if is_unstated else None
    units = {at: stated_unit(c.name, of_price=c.kind in PRICES) for at, c in columns.items()}
    layout = sniff(
        table,
        options,
        _template(table, time, _zone(table, time, labels["clock"], options)),
        amounts=[Amount(c.kind, at, parse_unit(units[at] or "")) for at, c in columns.items()],
        parts=(*labels["area"], *labels["plant"], *labels["auction"]),
        where=_wanted_plants(table, cells, labels["plant"], options),
        least_fields=least_fields,
    )
    if is_unstated and technology is None:
        options.description.found[table.name]["technology"] = Found(options.technology, "guessed")
    rows = read(table, layout)
    titled = (_area_in(line)[0] for line in table.title)
    stated_area = next(filter(None, [*(area for area, _ in header), *titled]), None)

    taken = []
    for names, own in rows.groups([*labels["area"], *labels["plant"]]).items():
        areas = len(labels["area"])
        place, plant = " ".join(names[:areas]), " ".join(names[areas:])
        parts = rows.take(own).groups(labels["auction"])
        auctions = {" ".join(label): rows.take(own[at]) for label, at in parts.items()}
        for label in _best_auction(table, layout, auctions):
            for amount in layout.amounts:
                column, series = columns[amount.at], series_of(table, auctions[label], amount)
                series.area = place or column.area or stated_area
                held = column.technology or min(_technologies(plant), default=technology)
                if held in options.parts and column.kind not in PRICES and not column.is_named:
                    series.technology = held
                if column.kind == "day_ahead_price":
                    taken += _by_auction(series, _auction_in(column.name) or _auction_in(label))
                else:
                    taken.append(series.by_operator())
    if not taken:
        raise Unusable(f"{table.name}: no values in {listing(table.header[at] for at in columns)}")
    return taken


def _is_sure(table: Table) -> bool:
    """A user's table may have a column 'ISP' too, or number its market time units by the day."""
    time = _time_column(table)
    if time is None or re.fullmatch(r"\d{1,3}(\.0)?", "".join(table.first_cells(time)[:1])):
        return False
    return bool(table.like("mtu.*|.*imbalanceprice.*"))


EXPORT = Export(lambda table: _time_column(table) is not None, _series, _is_sure)
