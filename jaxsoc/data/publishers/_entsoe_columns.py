"""What each column of an ENTSO-E export holds, told by the words of its name."""

import re
from collections.abc import Collection
from typing import NamedTuple

from jaxsoc.data._options import COLUMNS, PRICES, Options
from jaxsoc.data._zones import known_zone
from jaxsoc.data.tables import Table, Unusable, is_money, key, listing, stated_unit, words
from jaxsoc.errors import InputError, warn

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


class SeriesColumn(NamedTuple):
    """A column to read. It has no technology or area where its name states none."""

    kind: str
    technology: str | None
    area: str | None
    unit: str
    name: str


def technologies(text: str) -> set[str]:
    return {name.replace("photovoltaic", "solar") for name in _TECHNOLOGY.findall(key(text))}


def area_in(text: str) -> tuple[str | None, str]:
    """The area that a text names, as 'BZN|NL' or 'Spain (ES)', and the rest of the text."""
    if found := _CODE.search(text):
        return found[0], text.replace(found[0], "")
    if found := _COUNTRY.search(text):
        return found[0] if known_zone(found[1]) else found[2], text.replace(found[0], "")
    return None, text


def names(table: Table) -> list[tuple[str | None, str]]:
    """The area of each column, and the rest of its name over all the header's rows."""
    found = []
    for parts in table.parts or [[name] for name in table.header]:
        areas, rest = zip(*map(area_in, parts), strict=True)
        found.append((next(filter(None, areas), None), " ".join(rest).strip()))
    return found


def _kind(name: str, header: str) -> str | None:
    """`header` is the key of all the names, since only the others may tell what this one is."""
    plain = key(_BRACKETS.sub("", name))
    kinds = [kind for pattern, kind in _KINDS.items() if re.search(pattern, key(name))]
    if _NOT_WANTED.search(key(name)) or len(kinds) > 1:
        return None
    if "price" in plain or is_money(name):
        return "day_ahead_price" if kinds == ["forecast"] and "forecast" not in plain else None
    # The export with 'Scheduled' columns is of all plants together.
    if not technologies(name) and (not _PLAIN.fullmatch(plain) or "scheduled" in header):
        return None
    if kinds or "forecast" in plain:
        return kinds[0] if kinds else "forecast"
    return "actual" if "generation" in plain or len(_OTHER_PLANTS.findall(header)) > 1 else None


def _offered(table: Table, options: Options) -> dict[int, SeriesColumn]:
    """The columns of the wanted technology or of none, and those that the user named."""
    told = {key(name): kind for kind in COLUMNS for name in options.names(kind)}
    header, columns, wanted = key("".join(table.header)), {}, set(options.parts)
    for at, (area, name) in enumerate(names(table)):
        named = told.get(key(table.header[at]))
        kind, held = named or _kind(name, header), set() if named else technologies(name)
        if "wind" in words(name) and not named and held <= {"solar"}:
            held = {"wind and solar"} if held or wanted == {"solar"} else held
        if kind and held <= wanted:
            unit = (named and options.units.get(kind)) or stated_unit(name) or ""
            options.use(*[f"units.{kind}"] * bool(named))
            technology = "told" if named else "both" if len(held) > 1 else min(held, default=None)
            columns[at] = SeriesColumn(kind, technology, area, unit, name)
    return columns


def _closest(table: Table, columns: dict[int, SeriesColumn]) -> dict[int, SeriesColumn]:
    """Of each kind those that the user named, else those that name their technology."""

    def rank(column: SeriesColumn) -> int:
        return {"told": 2, None: 0}.get(column.technology, 1)

    kept: dict[tuple, int] = {}
    for at, column in columns.items():
        if rank(column) < max(rank(c) for c in columns.values() if c.kind == column.kind):
            continue
        sequence = re.findall(r"sequence ?(\d)", column.name.lower())
        if (twin := kept.setdefault((*column[:3], *sequence), at)) != at:
            raise InputError(
                f"{table.name}: {table.header[twin]!r} and {table.header[at]!r} could both be "
                f"{COLUMNS[column.kind]}; choose with --column {column.kind}=NAME"
            )
    return {at: columns[at] for at in kept.values()}


def _may_be_wanted(name: str, options: Options) -> bool:
    if _NOT_WANTED.search(plain := key(name)):
        return False
    if "price" in plain:
        return "intraday" not in plain
    if held := technologies(name):
        return held <= set(options.parts) and ("wind" not in plain or held != {"solar"})
    is_of_a_kind = re.search("|".join([*_KINDS, "forecast", "wind"]), plain)
    return bool(is_of_a_kind) and not _OTHER_PLANTS.search(plain)


def value_columns(
    table: Table, options: Options, labels: Collection[int]
) -> dict[int, SeriesColumn]:
    """The columns to read, by position. Any other that may be wanted is named in a warning."""
    columns = _closest(table, _offered(table, options))
    if not columns:
        raise Unusable(
            f"{table.name}: no day-ahead price and no {options.technology} generation among the "
            f"columns {listing(table.header)}; see --technology, or give --column ROLE=NAME"
        )
    told = {column.kind for column in columns.values() if column.technology == "told"}
    for at, (_, name) in enumerate(names(table)):
        unread = at not in columns and at not in labels and _kind(name, "") not in told
        if unread and _may_be_wanted(name, options):
            warn(
                f"{table.name}: the column {table.header[at]!r} was not read; "
                "--column ROLE=NAME says what it holds",
                stacklevel=2,
            )
    return columns


def lacks_technology(column: SeriesColumn) -> bool:
    return column.technology is None and column.kind not in PRICES
