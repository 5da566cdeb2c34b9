"""Tables with several values for one time: turbines to add, or zones and runs to choose."""

import re
from collections.abc import Callable, Collection, Iterable

import numpy as np
import pandas as pd

from jaxsoc.data._archives import Unusable
from jaxsoc.data._clock import DAY_US, MINUTE_US
from jaxsoc.data._columns import is_no_output, is_total, name_of, named_columns, use_columns
from jaxsoc.data._description import DEFAULT, GIVEN
from jaxsoc.data._header import is_number
from jaxsoc.data._layout import END, START, Layout
from jaxsoc.data._names import GERMANY, key, known_zone, listing, trading_zone, words, zone_code
from jaxsoc.data._options import Options
from jaxsoc.data._read import RepeatedTime, chosen_cells, written_numbers, written_times
from jaxsoc.data._table import Cells, Table, distinct, each, label_of
from jaxsoc.data._times import period_numbers
from jaxsoc.data._units import stated_unit
from jaxsoc.errors import InputError

ALL_ZONES = "ALL"

_AREA = (
    r"(price|bidding|market|delivery|preis|gebots|markt|pris|el)?"
    r"(area|zone|zona|region|gebiet|country|land|omrade)(code|name)?|bzn|bz|mapcode|market|hub"
)
_ZONE_CODE = re.compile(r"(?!T\d|[QHP]H)[A-Z]{2}[-_ ]?\d?|.*\|.+|10Y[A-Z\d-]{13}")
_OF_ZONES = re.compile(r"(?<!time )(area|zon[ae]|gebiet|country|region|hub)\b")
_TURBINE_COLUMN = "(wind)?(turbine|wea|wtg)(name|id|nr|no|number)?"
_TITLED = re.compile(r"\W*(?:wind )?(?:turbine|wea|wtg)(?: name| id)? ?: ?(.+)", re.IGNORECASE)
# What the name of a column says of its labels: that they are parts of a farm, or plainly not.
_OF_PLANTS = re.compile(
    r"turbin|anlage|park\b|farm\b|area\b|\b(wea|wtg|wec|wka|unit|asset|plant|site|region|grid|zone"
    r"|generator|machine|station)\b"
)
_OF_PARTS = re.compile(rf"{_OF_PLANTS.pattern}|\b(id|nr|name|meter)\b")
_OF_NO_PARTS = re.compile(
    r"\brun|\bvers|revis|status|quality|signal|variable|parameter|channel|direction|measure|obis"
    r"|quantile|percentile|scenario|member|ensemble|model|provider|vendor|source|stat(istic)?\b"
)
_QUANTILE = re.compile(
    r"(?:\b(?:p|q|poe)|quantile?|per[cz]entile?) ?(?:0?\.)?(\d\d?)(?!\d)"
    r"|\b(\d\d?) ?%|\b0\.(\d\d?)\b"
)
# 'Power max' and 'Low forecast' are bounds, but 'High Moor' is a farm.
_BOUND = re.compile(
    r"\b(min|max|low|lower|high|upper|median|mean|avg)(?:imum)?\b"
    r"(?! (?!bound|power|forecast|prognose|leistung|output|wind$|[kmg]wh?\b)[a-z])"
)


def is_several(options: Options, role: str) -> bool:
    """Say whether the user named several columns for a role, or a pattern."""
    return len(options.names(role)) > 1 or "*" in "".join(options.names(role))


def _level(name: str) -> tuple[str, int | str | None]:
    """Split a name into what it measures, and the quantile or bound of that which it is."""
    text = words(name)
    if found := _QUANTILE.search(text):
        digits = found[found.lastindex or 0]
        is_tenths = "." in found[0] and len(digits) == 1
        return key(text.replace(found[0], "", 1)), int(digits) * (10 if is_tenths else 1)
    if found := _BOUND.search(text):
        return key(text.replace(found[0], "", 1)), found[1]
    return key(text), None


def quantiles(names: Iterable[str]) -> list[str]:
    """List those names that are quantiles or bounds of one series, such as P10, P50 and P90.

    Turbines P1 to P12 are none, since quantiles come in steps of five and reach the median.
    """
    series: dict[str, dict[str, int | str | None]] = {}
    for name in names:
        stem, level = _level(name)
        series.setdefault(stem, {})[name] = level
    for levels in series.values():
        numbers = {level for level in levels.values() if isinstance(level, int)}
        is_called_so = any(re.search(r"\b(q|poe)|entil|%", words(name)) for name in levels)
        are_round = len(numbers) >= 99 or all(n % 5 == 0 or n in (1, 99) for n in numbers)
        is_spread = are_round and (len(numbers) < len(levels) or max(numbers) >= 50)
        if len(set(levels.values())) > 1 and (is_called_so or is_spread):
            return list(levels)
    return []


def check_sum(source: str, names: Collection[str], choice: str) -> None:
    """Refuse to add quantiles. `choice` says how to take one of them."""
    if found := quantiles(names):
        raise InputError(
            f"{source}: {listing(found, 6)} are quantiles or bounds of one series, and are never "
            f"added up; choose one with {choice}"
        )


def _is_zone(cell: str) -> bool:
    return bool(known_zone(cell) or _ZONE_CODE.fullmatch(cell))


def _area_column(table: Table, options: Options, layout: Layout) -> int | None:
    """Find the column that names each row's price zone."""
    for at in table.like(_AREA):
        cells = set(table.first_cells(at))
        if options.zone and zone_code(options.zone) in map(zone_code, cells):
            return at
        if any(map(_is_zone, cells)):
            return at
    if layout.template.is_series:
        return None
    # Nothing else would show that trades of several zones were averaged. 'DE' may be initials.
    for at in set(range(len(table.header))) - set(layout.positions):
        cells = set(table.first_cells(at))
        if cells and all(re.fullmatch(r"(DK|NO|SE)[-_ ]?\d|DE-LU", cell) for cell in cells):
            return at
    return None


def _warn_of_areas(table: Table, options: Options, layout: Layout) -> None:
    """Name any unread column that seems to hold several zones, whose trades would be averaged."""
    for at in sorted(set(range(len(table.header))) - set(layout.positions)):
        name, cells = table.header[at], table.first_cells(at)
        if not _OF_ZONES.search(words(name)) and not (cells and all(map(known_zone, cells))):
            continue
        labels = list(filter(None, _labels(table, layout, at)))
        if len(set(map(trading_zone, labels))) < 2:
            continue
        if options.zone and zone_code(options.zone) == ALL_ZONES:
            options.use("zone")
        else:
            table.warn(
                f"every row counts, although {name!r} holds {listing(labels, 6)}; choose with "
                f'--where "{name_of(table, at)}={labels[0]}", or give --zone all'
            )
        layout.origins["zone"] = GIVEN if options.zone else DEFAULT


def sniff_area(table: Table, options: Options, layout: Layout) -> None:
    """Keep the rows of one price zone: the user's, or else DE-LU if the table has several."""
    if (at := _area_column(table, options, layout)) is None:
        if "volume" in layout.template.amounts:
            _warn_of_areas(table, options, layout)
        return
    is_series, told = layout.template.is_series, options.zone
    names = list(map(label_of, distinct(chosen_cells(table, layout, at)[at])))
    code: Callable[[str], str] = zone_code
    if not is_series and (told is None or zone_code(told) not in map(zone_code, names)):
        code = trading_zone  # A grid operator's area stands for its zone.
    zones = sorted(set(map(code, names)) - ({""} if not is_series else set()))
    if not zones or (told is None and options.sum):
        return
    wanted = code(told or GERMANY)
    if wanted == ALL_ZONES and not is_series:
        options.use("zone")
        layout.area, layout.origins["zone"] = None, GIVEN
        return
    if len(zones) == 1:
        layout.area = zones[0] if told or not is_series else None
        if told and (is_series or wanted == zones[0]):
            options.use("zone")
            layout.origins["zone"] = GIVEN
        return
    if wanted not in zones:
        if told is None and is_series:
            return  # Its repeated times will say so, unless its values are the same for all.
        cause = f"no rows for {told!r}" if told else f"{table.header[at]!r} holds several zones"
        kind = Unusable if told else InputError
        raise kind(f"{table.name}: {cause}; give --zone with one of {', '.join(zones)}")
    options.use("zone")
    layout.area, layout.origins["zone"] = wanted, GIVEN if told else DEFAULT
    layout.where[at] = tuple(name for name in names if code(name) == wanted)
    if is_series or told:
        table.notes.append(f"the rows of {wanted} alone (--zone)")
    else:
        table.warn(f"the rows of {wanted} alone were read; --zone chooses among {', '.join(zones)}")


def turbine_columns(table: Table, options: Options) -> list[int]:
    """Find the columns that the user names as the turbine's, or one that is plainly called so."""
    plain = [at for at in table.like(_TURBINE_COLUMN) if table.first_cells(at)]
    return named_columns(table, options, "turbine") or plain[:1]


def titled_turbine(table: Table) -> str | None:
    """Find the name in a title such as 'Turbine: T1'."""
    return next((found[1] for found in map(_TITLED.match, table.title) if found), None)


def _label_columns(table: Table, layout: Layout) -> list[int]:
    """List the unread columns that may tell rows apart, the likeliest first."""
    taken = set(layout.positions) - set(layout.where)
    free = {at: table.first_cells(at) for at in range(len(table.header)) if at not in taken}
    free = {at: cells for at, cells in free.items() if not stated_unit(table.header[at])}
    called = [at for at in free if _OF_PARTS.search(words(table.header[at]))]
    worded = [at for at, cells in free.items() if not all(map(is_number, cells))]
    numbered = [at for at in free if all(label_of(cell).isdigit() for cell in free[at])]
    return list(dict.fromkeys(called + worded + numbered))


def _moments(table: Table, layout: Layout) -> pd.DataFrame:
    """Return the times of each row, to the minute."""
    stamps, numbers = written_times(table, layout)
    keys = {"period": numbers} if numbers is not None else {}
    for name, (wall, offset) in stamps.items():
        if name != END or not layout.template.is_series:
            keys[name] = (wall - np.nan_to_num(offset).astype(int) + MINUTE_US // 2) // MINUTE_US
    return pd.DataFrame(keys)


def _codes(cells: Cells) -> np.ndarray:
    return pd.factorize(each(cells, label_of))[0]


def _telling(table: Table, layout: Layout, keys: pd.DataFrame, least: float) -> list[int]:
    """Find the labels that tell apart rows with the same `keys`, if over a `least` share repeat."""
    at_first = left = keys.duplicated()
    if left.mean() <= least:
        return []
    cells = chosen_cells(table, layout, *(labels := _label_columns(table, layout)))
    most, times = keys.value_counts().max(), len(keys) - left.sum()
    codes = {at: _codes(cells[at]) for at in labels}
    labels = [at for at in labels if 0 < codes[at].max() < 2 * most]

    def repeats(columns: list[int]) -> pd.Series:
        return keys.assign(**{f"label {at}": codes[at] for at in columns}).duplicated()

    chosen: list[int] = []
    # Autumn's hour comes twice for every turbine, and a status must not tell it apart.
    while labels and (not chosen or 2 * len(keys[left].drop_duplicates()) > times):
        at, fewer = min(((at, repeats([*chosen, at])) for at in labels), key=lambda r: r[1].sum())
        if 10 * fewer.sum() >= 9 * left.sum():
            break
        chosen, left = [*chosen, at], fewer
    return chosen if 2 * left.sum() < at_first.sum() else []


def _labels(table: Table, layout: Layout, at: int) -> list[str]:
    return list(dict.fromkeys(map(label_of, distinct(chosen_cells(table, layout, at)[at]))))


def _may_be_periods(table: Table, layout: Layout, at: int) -> bool:
    """Say whether a column numbers the rows of each day, in a table that seems to have no clock."""
    stamps, numbers = written_times(table, layout)
    if START not in stamps or numbers is not None or (stamps[START].wall % DAY_US).any():
        return False
    is_numbered = period_numbers(np.array(_labels(table, layout, at), object)) is not None
    return is_numbered and not _OF_PARTS.search(words(table.header[at]))


def _may_be_parts(table: Table, layout: Layout, at: int) -> bool:
    labels = _labels(table, layout, at)
    is_denied = _OF_NO_PARTS.search(words(table.header[at])) or any(map(is_no_output, labels))
    return not (is_denied or quantiles(labels) or _may_be_periods(table, layout, at))


def _choice(table: Table, options: Options, layout: Layout, at: int, *, is_summed: bool) -> str:
    """Say how to choose among the labels of a column, or how to add up parts of a farm."""
    name, labels = name_of(table, at), _labels(table, layout, at)
    if layout.template.period and _may_be_periods(table, layout, at):
        clock = f'--column "{layout.template.period[1]}={name}"'
        parts = f'--column "turbine={name}" --sum'
        return f"give {clock} if that numbers the periods of a day, or else {parts}"
    zone = f"--zone {labels[0]} or " if at == _area_column(table, options, layout) else ""
    flags = f'{zone}--where "{name}={labels[0]}"'
    choice = f"the column {name!r} holds {listing(labels, 6)}: choose with {flags}"
    if not _may_be_parts(table, layout, at):
        return choice
    if is_summed:
        return f"{choice}, or name each column that tells turbines apart with --column turbine=NAME"
    return f"{choice}, or add the rows up with --sum"


def with_advice(error: RepeatedTime, table: Table, options: Options, layout: Layout) -> InputError:
    """Add to the error the column in which its two rows differ, and what to do about it."""
    cells = chosen_cells(table, layout, *(labels := _label_columns(table, layout)))
    pair = cells.take(np.isin(cells.lines, error.lines))
    differing = [at for at in labels if len(set(map(label_of, pair[at]))) > 1]
    differing = [at for at in differing if 2 * len(_labels(table, layout, at)) <= len(cells)]
    differing.sort(key=lambda at: _may_be_parts(table, layout, at))
    if differing:
        choice = _choice(table, options, layout, differing[0], is_summed=bool(layout.parts))
        return InputError(f"{error}; {choice}")
    return InputError(
        f"{error}; if the time of day has its own column, give --column clock=NAME, and if rows "
        "are of several turbines, --column turbine=NAME --sum or --where NAME=VALUE"
    )


def _keep_parts(table: Table, layout: Layout, at: int) -> None:
    """Leave out the rows of totals and of consumption, among those of turbines."""
    cells, labels = chosen_cells(table, layout), _labels(table, layout, at)
    names = each(cells[at], label_of)
    if "" in labels and len(layout.parts) == 1:
        raise table.error(f"no turbine in {table.header[at]!r}", cells.lines[names == ""][0])
    check_sum(table.name, labels, f'--where "{name_of(table, at)}=VALUE"')
    others = [label for label in labels if is_total(label) or is_no_output(label)]
    if 0 < len(others) < len(labels):
        for label in others:
            table.warn(f"the rows of {label!r} were not added", cells.lines[names == label][0])
        layout.where[at] = tuple(label for label in labels if label not in others)
        layout.origins["where"] = "guessed: without totals and consumption"


def sniff_parts(table: Table, options: Options, layout: Layout, *, is_summed: bool) -> None:
    """Find the columns that name the turbines to add. Refuse rows that repeat for another reason.

    Beyond those that the user names, a column counts only if its own name is that of a farm's
    parts, or if it alone tells the rows apart and nothing speaks against it.
    """
    named = turbine_columns(table, options) if is_summed else []
    cells = chosen_cells(table, layout, *named)
    keys = _moments(table, layout).assign(**{f"turbine {at}": _codes(cells[at]) for at in named})
    layout.parts = tuple(named)
    telling = _telling(table, layout, keys, 0 if is_summed and not named else 0.3)
    telling.sort(key=lambda at: _may_be_parts(table, layout, at))
    if telling and not is_summed:
        choice = _choice(table, options, layout, telling[0], is_summed=False)
        values = {f"value {a.at}": written_numbers(table, layout, a.at) for a in layout.amounts}
        if keys.assign(**values).duplicated().sum() < 0.9 * keys.duplicated().sum():
            raise table.error(f"several rows give other values for the same time; {choice}")
        table.warn(f"rows of the same time were read as one; {choice}")
        return
    for at in telling:
        name = table.header[at]
        # Beside the turbine's column, a 'Batch ID' or a 'Tag name' tells no further parts.
        is_alone = [at] == named + telling
        is_called_so = bool((_OF_PLANTS if named else _OF_PARTS).search(words(name)))
        if not _may_be_parts(table, layout, at) or not (is_called_so or is_alone):
            choice = _choice(table, options, layout, at, is_summed=True)
            raise table.error(f"a turbine has several rows for the same time; {choice}")
        if not is_called_so:
            table.warn(
                f"{listing(_labels(table, layout, at), 6)} in the column {name!r} were added up "
                f'as turbines; give --column "turbine={name}" if they are, or else --where'
            )
    layout.parts = (*named, *telling)
    use_columns(table, options, "turbine", layout.parts)
    for at in layout.parts:
        _keep_parts(table, layout, at)
