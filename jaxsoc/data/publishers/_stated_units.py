"""The unit of a column: as its name, a column of units or a title states it, or the user does."""

import re

import pandas as pd

from jaxsoc.data._options import OUTPUT, PRICES, Options
from jaxsoc.data.publishers._cell_units import cell_units
from jaxsoc.data.publishers._columns import columns_like, named_columns, sample_of
from jaxsoc.data.tables import (
    ENERGY_UNITS,
    POWER_UNITS,
    PRICE_UNITS,
    Table,
    bracketed_units,
    is_money,
    is_unit,
    listing,
    plain_unit,
    stated_unit,
)
from jaxsoc.errors import warn

_UNIT_COLUMN = (
    r"(price|volume|quantity|value|measure|mess|ma?ss)?(units?|einheit)(name|ofmeasure)?|uom"
)
_CURRENCY_COLUMN = r"(price)?(currency|wae?hrung)(unit)?(name|code)?"
# 'Unit: kWh' and 'All values in kW', but not 'Rated power in kW: 2000' or 'A farm of 21 MW'.
_IN_TITLE = re.compile(
    r"(?:\b(?:units?|einheit(?:en)?|currency|währung|in)\b[\s:=]*|[(\[]|^\W*|: ?)"
    r"((?:[^\W\d]|[€$£])+(?: ?(?:/|per) ?[a-z]+)?)(?!\w|[\s:=)\]]*\d)"
    r"|((?:[^\W\d]|[€$£])+ ?/ ?[km]wh)(?![\s:=)\]]*\d)",
    re.IGNORECASE,
)


def unit_columns(table: Table) -> list[int]:
    """Find the columns that state units or a currency.

    One that is called Unit may name turbines instead.
    """
    units = columns_like(table, _UNIT_COLUMN)
    stating = [at for at in units if any(is_unit(c) or is_money(c) for c in sample_of(table, at))]
    return columns_like(table, _CURRENCY_COLUMN) + stating


def _canonical(unit: str, is_price: bool) -> str:
    """'per MWh' needs no currency, since that is the euro unless the file names another."""
    unit = unit if is_unit(unit) else stated_unit(f"({unit})") or unit
    return "EUR/MWh" if is_price and plain_unit(unit) == "mwh" else unit


def _is_euro(unit: str) -> bool:
    return plain_unit(f"{unit}/MWh") == "eur/mwh"


def _title_units(table: Table, is_price: bool) -> list[str]:
    found = [m[1] or m[2] for line in table.title + table.footer for m in _IN_TITLE.finditer(line)]
    found = [unit for unit in found if not re.fullmatch(r"Kr|Pounds?|Ron|Sek", unit)]  # Names.
    units = [_canonical(unit, False) for unit in found if len(unit) > 1 and not _is_euro(unit)]
    if is_price:
        return [unit for unit in units if is_money(unit)]
    return [unit for unit in units if is_unit(unit) and not is_money(unit)]


def _row_units(
    table: Table, cells: pd.DataFrame, is_price: bool, is_alone: bool
) -> pd.Series | None:
    """Each row's unit, from the first column of them that is about prices, or about the rest.

    If a price `is_alone`, without output or volumes, a unit of energy is what it is quoted for.
    """
    has_euros = False
    for at in unit_columns(table):
        units = cells[at].dropna().astype(str).str.strip()
        units = units[~units.isin(["", "-"])]
        if not len(distinct := units.unique()):
            continue
        if all(map(_is_euro, distinct)):
            has_euros = True
        elif is_price == (
            any(map(is_money, distinct)) or at in columns_like(table, _CURRENCY_COLUMN)
        ):
            return units
        elif is_price and is_alone and all(plain_unit(unit) in ENERGY_UNITS for unit in distinct):
            return "EUR/" * has_euros + units
    return None


def _in_one_unit(table: Table, values: pd.Series, units: pd.Series) -> tuple[pd.Series, str]:
    """The values in the unit of the first row, and that unit."""
    plain = {unit: plain_unit(_canonical(unit, False)) for unit in units.unique()}
    first = units.iloc[0]
    if len(set(plain.values())) == 1:
        return values, first
    for sizes in (POWER_UNITS, ENERGY_UNITS, PRICE_UNITS):
        if set(plain.values()) <= sizes.keys():
            factors = units.map({u: sizes[plain[first]] / sizes[p] for u, p in plain.items()})
            return values * factors.reindex(values.index, fill_value=1.0), first
    column = table.header[units.name]
    raise table.error(
        (units != first).idxmax(),
        f"the column {column!r} holds {listing(plain)}; choose with --where {column}={first}",
    )


def _told_unit(table: Table, at: int, role: str, options: Options) -> str | None:
    """A unit goes with the column named for its role, which another table may hold."""
    is_meant = not options.names(role) or at in named_columns(table, options, role)
    if role in options.units and (is_meant or options.is_described(f"units.{role}")):
        options.use(f"units.{role}")
        return options.units[role]
    return None


def with_unit(
    table: Table, body: pd.DataFrame, values: pd.Series, role: str, options: Options, is_price: bool
) -> tuple[pd.Series, str | None]:
    """Return a column's values and their unit, if one is stated. `body` has the `unit_columns`.

    A unit in the cells comes first, then the user's word, the column's name, a column of units
    and the title. What is overruled is named.
    """
    at = int(values.name)
    name = table.header[at]
    told, named = _told_unit(table, at, role, options), stated_unit(name)
    said = [(told, "--unit"), (named, "its name")]
    said += [(unit, "its name") for unit in bracketed_units(name)[:-1] if is_unit(unit)]
    is_alone = role in options.columns.keys() & PRICES and not options.columns.keys() & OUTPUT
    rows = _row_units(table, body[values.notna().to_numpy()], is_price, is_alone)
    if at in body and (in_cells := cell_units(body[at])) is not None:
        values, unit = _in_one_unit(table, values, in_cells)
        said.insert(0, (unit, ""))
    elif rows is not None and not (told or named):
        values, unit = _in_one_unit(table, values, rows)
        said.append((unit, ""))
    elif rows is not None:
        said += [(unit, f"the column {table.header[rows.name]!r}") for unit in rows.unique()]
    in_header = {plain_unit(stated_unit(other) or "") for other in table.header}
    titled = {plain_unit(unit): unit for unit in _title_units(table, is_price)}
    if len(titled) > 1 and not any(unit for unit, _ in said):
        return values, " or ".join(titled.values())
    said += [(u, "the title") for plain, u in titled.items() if not named or plain not in in_header]
    stated = [(_canonical(unit, is_price), where) for unit, where in said if unit]
    if not stated:
        return values, None
    taken = stated[0][0]
    for unit, where in dict.fromkeys(stated[1:]):
        if plain_unit(unit) != plain_unit(taken) and (is_unit(unit) or is_money(unit)):
            doubt = f"{name!r} was read as {taken}, not as {unit}, which {where} states"
            warn(f"{table.name}: {doubt}", stacklevel=2)
    return values, taken
