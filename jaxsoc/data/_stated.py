"""The time zones, units and currency of a table: as the file states them, or as the user does.

A file may state each in many places. The nearest to the values counts, and a warning names any
statement that is overruled or not understood.
"""

import re
from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from jaxsoc.data._clock import (
    BERLIN,
    Stamps,
    names_unknown_zone,
    offsets_of,
    readings,
    stated_zone,
)
from jaxsoc.data._columns import named_columns
from jaxsoc.data._description import DEFAULT, GIVEN
from jaxsoc.data._layout import START, Amount, Layout
from jaxsoc.data._names import key, listing
from jaxsoc.data._numbers import split_cell
from jaxsoc.data._options import Options
from jaxsoc.data._read import as_offset, chosen_cells, row_units, written_numbers, written_times
from jaxsoc.data._table import Table, distinct, text_of
from jaxsoc.data._units import (
    ENERGY,
    EURO,
    POWER,
    PRICE,
    Unit,
    bracketed_units,
    is_code,
    is_currency,
    is_unit,
    parse_unit,
    stated_unit,
)

_ZONE_COLUMN = r"(timezone|zeitzone|tz)(von|start|name|id)?|(utc|gmt|tz|timezone)offset.*"
_OWN_OFFSET = re.compile(r"\d:\d\d(:\d\d)? ?\(?[A-Z]{3,4}\b")
_UNIT_COLUMN = (
    r"(price|volume|quantity|value|measure|mess|ma?ss)?(units?|einheit)(name|ofmeasure)?|uom"
)
_CURRENCY_COLUMN = (
    r"(price)?(currency|ccy|wae?hrung|valuta|waluta|devise|mon?eda)(unit)?(name|code)?"
)
# 'Unit: kWh' and 'All values in kW', but not 'Rated power in kW: 2000' or 'A farm of 21 MW'.
_MARK = r"(?:[^\W\d]|[$¢-¥₠-₿])+"
_IN_TITLE = re.compile(
    r"(?:\b(?:units?|einheit(?:en)?|currency|währung|in)\b[\s:=]*|[(\[]|^\W*|: ?)"
    rf"({_MARK}(?: ?(?:/|per) ?[a-z]+)?)(?!\w|[\s:=)\]]*\d)|({_MARK} ?/ ?[km]wh)(?![\s:=)\]]*\d)",
    re.IGNORECASE,
)
_NAMES_TOO = re.compile(r"Kr|Pounds?|Ron|Sek|Lev|Lei|Lira|Franken|Sterling|[Tt]ry|Ft|ft|Tl")
_ANY_CURRENCY = ("currency", "währung")  # As in 'Price [Currency/MWh]'.
_NO_NUMBER = re.compile(r"[^\d\s.,+-]")


def zone_column(table: Table) -> int | None:
    """Find the column that names each row's time zone, if there is one."""
    vague = table.like("zone|offset")
    zoned = [at for at in vague if any(stated_zone(f"({c})") for c in table.first_cells(at)[:1])]
    return next(iter(table.like(_ZONE_COLUMN) + zoned), None)


def _zone_statements(table: Table, layout: Layout, columns: Iterable[int]) -> dict[str, str | None]:
    """List what the file says of its zone, the nearest first, with the zone that each means."""
    said = [(repr(table.header[at]), table.header[at]) for at in columns]
    if layout.zone_column is not None:
        cells = map(text_of, distinct(chosen_cells(table, layout)[layout.zone_column]))
        said += [(f"{c!r} in its column", f"time zone ({as_offset(c)})") for c in cells if c]
    # In 'Exported 2024-05-06 12:00 UTC' the zone may be that of the export alone.
    lines = sorted(table.title + table.footer, key=lambda line: not names_unknown_zone(line))
    said += [(repr(line[:60]), line) for line in lines if not _OWN_OFFSET.search(line)]
    found = {w: stated_zone(t) for w, t in said if stated_zone(t) or names_unknown_zone(t)}
    dated = (line for line in lines if _OWN_OFFSET.search(line))
    return found | {
        repr(line[:60]): None for line in dated if stated_zone(line) not in (None, BERLIN)
    }


def _local_zone(table: Table, options: Options, layout: Layout, name: str) -> tuple[str, str]:
    """Choose the zone of times without an offset, and say where it came from.

    The file's word counts before --timezone, which may be meant for other files, but not before
    a description of this very file.
    """
    told, is_described = options.zone_of(layout.role_of(name)), options.is_described("timezone")
    if told and options.is_publishers("timezone"):
        return told, ""
    columns = layout.times[name].positions
    if name == START and layout.end is not None:
        columns.append(layout.end)
    if layout.template.is_series:
        columns += [amount.at for amount in layout.amounts]
    statements = _zone_statements(table, layout, columns)
    where, zone = next(((where, zone) for where, zone in statements.items() if zone), ("", None))
    if not told:  # The publisher's files always state it.
        if zone is None:
            raise table.error("states no known time zone, such as CET, CEST or UTC")
        return zone, f"as {where} states"
    is_told = is_described or told != options.description.usual_zone
    # 'CET' is written both for clocks that change and for those that keep winter time.
    is_winter_time = (
        is_told and zone and offsets_of(told) == (offsets_of(zone)[0],) * 2 != offsets_of(zone)
    )
    agrees = zone is not None and offsets_of(zone) == offsets_of(told)
    if zone is None or is_described or is_winter_time or agrees:
        options.use("timezone")
    if zone is None or is_described or is_winter_time:
        zone, where = told, ""
    for other, meant in statements.items():
        differs = meant and offsets_of(meant) != offsets_of(zone) and not is_winter_time
        if (differs and not (is_described and agrees)) or not (meant or is_told or where):
            table.warn(f"{other} was not used: times were read as {zone} (--timezone FILE=ZONE)")
    if behind := re.fullmatch(r"Etc/GMT\+([1-9]\d?)", zone):
        table.warn(f"{zone} is UTC-{behind[1]}; for clocks ahead of UTC give UTC+{behind[1]}")
    if where:
        note = f"times were read as {zone}, as {where} states"
        if len(set(offsets_of(zone))) > 1:
            note += "; if the clock keeps winter time, give its offset (--timezone)"
        table.notes.append(note)
        return zone, f"as {where} states"
    # Only the notes on a series are shown, and only to a user who has looked at its columns.
    if not is_told and not statements and not (layout.template.is_series and options.columns):
        table.warn(f"times without an offset were read as {zone} (--timezone)")
    else:
        origin = " (--timezone)" if is_told else " by default"
        origin = ", as given for this file" if is_described else origin
        table.notes.append(f"times without an offset were read as {zone}{origin}")
    return zone, GIVEN if is_told else DEFAULT


def sniff_zones(table: Table, options: Options, layout: Layout) -> None:
    """Give each of the layout's times its zone."""
    for name, columns in layout.times.items():
        stamps = written_times(table, layout).stamps[name]
        if stamps.is_local.any():
            layout.timezones[name], origin = _local_zone(table, options, layout, name)
            layout.origins[f"timezone.{name}"] = origin
            continue
        told = options.zone_of(layout.role_of(name)) or BERLIN
        layout.timezones[name] = stated_zone(table.header[columns.time]) or told
        if told != options.description.usual_zone or options.is_described("timezone"):
            wall, offset = stamps.take(slice(1))
            if (readings(Stamps.local(wall), told).early == wall - offset).all():
                options.use("timezone")  # It is right, if needless.
                layout.origins[f"timezone.{name}"] = GIVEN


class _Statement(NamedTuple):
    """A unit, who states it, and the column that does if it may differ from row to row."""

    unit: Unit
    where: str
    at: int | None = None


def unit_columns(table: Table, layout: Layout) -> list[int]:
    """Find the columns that state units or a currency. One called Unit may name turbines."""

    def is_stating(at: int) -> bool:
        cells = table.first_cells(at)
        if at in table.like(_UNIT_COLUMN):
            return any(is_unit(cell) or is_currency(cell) for cell in cells)
        # Under any other name, every cell must be a currency as programs write one.
        return bool(cells) and all(_is_plain_currency(cell) for cell in cells)

    free = [at for at in range(len(table.header)) if at not in layout.positions]
    free = [at for at in free if at not in table.like(".*(fee|commission|gebuhr).*")]
    named = [at for at in table.like(_CURRENCY_COLUMN) if at in free]
    return named + [at for at in free if at not in named and is_stating(at)]


def _is_plain_currency(cell: str) -> bool:
    """Say whether a cell is a currency, and could not as well be a word, a name or initials."""
    if len(cell) >= 12 or cell[0].isdigit() or cell == "ALL":
        return False
    is_word = cell.isascii() and cell.isalpha() and not is_code(cell)
    return not is_word and bool(parse_unit(cell).currency)


def _as_unit(text: str, is_price: bool) -> Unit:
    unit = parse_unit(text)
    if unit.measure is None and (inner := stated_unit(f"({text})", of_price=is_price)):
        return parse_unit(inner)
    return unit


def _row_statements(
    table: Table, layout: Layout, amount: Amount, columns: list[int]
) -> list[_Statement]:
    """List the units in an amount's own cells, and in the columns of units that are about it."""
    cells, found = chosen_cells(table, layout, *columns), []
    own = cells[amount.at]
    written = [c for c in distinct(own) if isinstance(c, str)] if own.dtype == object else []
    if _NO_NUMBER.search("".join(written)):
        marked = filter(_NO_NUMBER.search, written)
        units = dict.fromkeys(filter(None, (split_cell(cell)[1] for cell in marked)))
        found += [_Statement(parse_unit(unit), "its cells", amount.at) for unit in units]
    are_prices = layout.template.is_series and all(other.is_price for other in layout.amounts)
    for at in columns:
        texts = row_units(cells, amount._replace(units_at=at))
        has_value = ~np.isnan(written_numbers(table, layout, amount.at))
        units_of_rows = [_as_unit(t, amount.is_price) for t in distinct(texts[has_value]) if t]
        is_currencies = at in table.like(_CURRENCY_COLUMN)
        if is_currencies:
            units_of_rows = [u for u in units_of_rows if key(u.text) not in ("na", "ne")]
            units_of_rows = [
                u if u.measure else Unit(u.text, PRICE, mark=u.text) for u in units_of_rows
            ]
        is_money = is_currencies or any(unit.measure == PRICE for unit in units_of_rows)
        # If market data are all prices, a unit of energy is what they are quoted for.
        is_per = are_prices and all(unit.measure == ENERGY for unit in units_of_rows)
        if amount.is_price == is_money or is_per:
            found += [_Statement(u, f"the column {table.header[at]!r}", at) for u in units_of_rows]
    return found


def _title_units(table: Table, is_price: bool) -> list[Unit]:
    found = [m[1] or m[2] for line in table.title + table.footer for m in _IN_TITLE.finditer(line)]
    units = [parse_unit(text) for text in found if not _NAMES_TOO.fullmatch(text)]
    if is_price:
        prices = [unit for unit in units if unit.measure == PRICE and unit.text.lower() != "all"]
        return [unit for unit in prices if unit.currency or unit.size]
    return [unit for unit in units if unit.measure in (POWER, ENERGY) and len(unit.text) > 1]


def _statements(
    table: Table, options: Options, layout: Layout, amount: Amount, columns: list[int]
) -> list[_Statement]:
    """List what is said of an amount's unit, in the order in which it counts."""
    name, role, is_price = table.header[amount.at], amount.named_as or amount.role, amount.is_price
    of_rows = _row_statements(table, layout, amount, columns)
    said = [statement for statement in of_rows if statement.at == amount.at]
    # A unit goes with the column named for its role, which another table may hold.
    is_meant = not options.names(role) or amount.at in named_columns(table, options, role)
    if role in options.units and (is_meant or options.is_described(f"units.{role}")):
        options.use(f"units.{role}")
        said.append(_Statement(_as_unit(options.units[role], is_price), "--unit"))
    named = stated_unit(name, of_price=is_price) or (amount.unit and amount.unit.text)
    if not named and (ending := re.fullmatch(f"{key(role)}(?:in)?([kmg]wh?)", key(name))):
        named = ending[1]
    texts = [named, *filter(is_unit, bracketed_units(name)[:-1])] if named else []
    said += [_Statement(parse_unit(text), "its name") for text in texts]
    said += [statement for statement in of_rows if statement.at != amount.at]
    # A title's unit may be that of other columns.
    others = (parse_unit(stated_unit(other, of_price=is_price) or "") for other in table.header)
    in_header = {unit.meaning for unit in others}
    titled = {unit.meaning: unit for unit in _title_units(table, is_price)}
    if len({unit.size for unit in titled.values()} - {None}) > 1 and not said:
        return [_Statement(Unit(" or ".join(u.text for u in titled.values())), "the title")]
    titles = (unit for unit in titled.values() if not named or unit.meaning not in in_header)
    return said + [_Statement(unit, "the title") for unit in titles]


def _check_rows(table: Table, layout: Layout, amount: Amount, said: list[_Statement]) -> None:
    """Refuse a column whose rows state units of several sorts, or several currencies."""
    first = said[0]
    units = [statement.unit for statement in said if statement.at == first.at]
    if first.at is None or len({(unit.measure, unit.currency) for unit in units}) == 1:
        return
    cells, column = chosen_cells(table, layout, first.at), table.header[first.at]
    texts = row_units(cells, amount._replace(units_at=first.at))
    advice = "" if first.at == amount.at else f"; choose with --where {column}={first.unit.text}"
    raise table.error(
        f"the column {column!r} holds {listing(unit.text for unit in units)}{advice}",
        cells.lines[((texts != first.unit.text) & (texts != "")).argmax()],
    )


def _refusal(table: Table, amount: Amount, text: str) -> Exception:
    example = "a price per energy, such as EUR/MWh or ct/kWh" if amount.is_price else "MW or kW"
    name = table.header[amount.at]
    return table.error(f"{name!r} is in {text!r}, but {amount.role} needs {example}")


def _sized(table: Table, layout: Layout, amount: Amount, said: list[_Statement]) -> _Statement:
    """Choose the statement that tells the size of an amount's unit."""
    role = amount.named_as or amount.role
    has_money = any(statement.unit.currency for statement in said)
    usual = layout.template.units.get(role, "/MWh" if amount.is_price else None)
    sized = [s for s in said if s.unit.measure != PRICE or s.unit.size or not amount.is_price]
    if not sized and usual is None:
        cause = f"states no unit; give --unit {role}=MW, kW, MWh or kWh"
        raise table.error(f"{table.header[amount.at]!r} {cause}")
    if not sized:
        return _Statement(parse_unit(usual or ""), "")
    _check_rows(table, layout, amount, sized)
    unit = (first := sized[0]).unit
    # A price 'per kWh' could be in cents, unless a currency is named.
    if amount.is_price and unit.measure == ENERGY and (unit.size == 1 or has_money):
        return first._replace(unit=parse_unit(f"/{unit.text}"), at=None)
    of_output = [POWER] if amount.role == "capacity" else [POWER, ENERGY]
    if unit.measure not in ([PRICE] if amount.is_price else of_output):
        raise _refusal(table, amount, unit.text)
    return first


def _currency(
    table: Table, options: Options, layout: Layout, amount: Amount, said: list[_Statement]
) -> _Statement | None:
    """Choose the statement that tells a price's currency; None if there is none."""
    name, told = table.header[amount.at], options.currency_code
    coded = [statement for statement in said if statement.unit.currency]
    marks = [s.unit.mark for s in said if s.unit.mark and s.where != "the title"]
    if coded:
        _check_rows(table, layout, amount, coded)
    codes = dict.fromkeys(statement.unit.currency for statement in coded)
    is_torn = bool(layout.template.publisher) and len(codes) > 1
    if told and (options.is_described("currency") or not coded or told in codes or is_torn):
        options.use("currency")
        return _Statement(Unit(told, PRICE, currency=told), "--currency")
    if is_torn:
        raise table.error(
            f"{name!r} is said to be in {' and in '.join(codes)}; give --currency CODE for the one "
            "that is right"
        )
    # '$' may be any dollar that the file names, but no euro.
    if marks and not (coded and (EURO not in codes or marks[0] in _ANY_CURRENCY)):
        raise table.error(
            f"{name!r} is in {marks[0]!r}, which does not tell the currency; give --currency CODE"
        )
    return coded[0] if coded else None


def _warn_of_overruled(
    table: Table, options: Options, amount: Amount, unit: Unit, said: list[_Statement]
) -> None:
    def differs(other: Unit) -> bool:
        is_other_size = other.measure == unit.measure and other.size not in (None, unit.size)
        is_other_sort = other.measure not in (None, unit.measure) and not amount.is_price
        return is_other_size or is_other_sort or other.currency not in ("", unit.currency)

    in_file = [statement for statement in said if statement.where != "--unit"]
    is_described = options.is_described(f"units.{amount.role}") or options.is_described("currency")
    if is_described and not (in_file and differs(in_file[0].unit)):
        return
    for other, where, at in said:
        if differs(other) and (at is None or at != amount.units_at):
            name = table.header[amount.at]
            table.warn(
                f"{name!r} was read as {unit.text}, not as {other.text}, which {where} states"
            )


def _origin(statement: _Statement | None) -> str:
    if statement is None or not statement.where:
        return DEFAULT
    return GIVEN if statement.where.startswith("--") else f"as {statement.where} states"


def _in_currency(unit: Unit, currency: str) -> Unit:
    """Spell a price's unit with its currency, unless it is in cents or has that already."""
    if unit.currency != currency and unit.size in (1, 1e-3):
        unit = unit._replace(text=f"{currency}/{'MWh' if unit.size == 1 else 'kWh'}")
    return unit._replace(currency=currency, mark="")


def sniff_units(table: Table, options: Options, layout: Layout, columns: list[int]) -> None:
    """Give each amount its unit, and the layout its currency. `columns` are the `unit_columns`."""
    found: dict[int, tuple[list[_Statement], _Statement, _Statement | None]] = {}
    for number, amount in enumerate(layout.amounts):
        if amount.role in set(layout.template.amounts) - set(layout.template.counts):
            said = _statements(table, options, layout, amount, columns)
            money = _currency(table, options, layout, amount, said) if amount.is_price else None
            found[number] = said, _sized(table, layout, amount, said), money
    stated = {money.unit.currency: money for _, _, money in found.values() if money}
    if len(stated) > 1:
        raise table.error(
            f"its prices are in {' and in '.join(stated)}, and are never converted; name the "
            "columns of one currency with --column ROLE=NAME"
        )
    if any(amount.is_price for amount in layout.amounts):
        layout.currency = next(iter(stated), EURO)
        layout.origins["currency"] = _origin(stated.get(layout.currency))
    for number, (said, sized, _) in found.items():
        amount, unit = layout.amounts[number], sized.unit
        if amount.is_price and layout.currency:
            unit = _in_currency(unit, layout.currency)
        layout.amounts[number] = amount = amount._replace(unit=unit, units_at=sized.at)
        layout.origins[f"units.{amount.role}"] = _origin(sized)
        _warn_of_overruled(table, options, amount, unit, said)
