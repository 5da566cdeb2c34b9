"""The columns of a book, by their names and units."""

import pandas as pd

from jaxsoc.data._options import Options
from jaxsoc.data._series import OUTPUT_UNITS
from jaxsoc.data.publishers import find_column, named_column, warn_of_misspelling, with_unit
from jaxsoc.data.tables import Table, listing, plain_unit, stated_unit
from jaxsoc.errors import InputError, suggest

DELIVERY = ("delivery_start", "delivery_end")
ISSUED = ("forecast_time", "price_time")
# Each with the kind of series whose units it may have.
AMOUNTS = {
    **dict.fromkeys(("forecast_mw", "position_mw", "available_mw"), "forecast"),
    **dict.fromkeys(("price", "bid", "ask"), "day_ahead_price"),
}
NAMES = (*DELIVERY, *AMOUNTS, *ISSUED)
EXPECTED = (
    "a book, with the columns delivery_start, delivery_end, forecast_mw, position_mw, and price "
    "or bid and ask"
)


def _role(name: str) -> str:
    return name.removesuffix("_mw")


def _find(table: Table, name: str, options: Options) -> int | None:
    if options.names(role := _role(name)):
        return named_column(table, options, role)
    units = OUTPUT_UNITS if role != name else ("eur_mwh", "eur_per_mwh", "eur")
    endings = units if name in AMOUNTS else ("utc",)
    at = find_column(table, name, *(f"{role}_{ending}" for ending in endings), role)
    if name == "available_mw" and at is not None and role not in options.units:
        # A column that is only called "available" may hold a flag or a share.
        unit = plain_unit(stated_unit(table.header[at]) or "")
        return at if unit in OUTPUT_UNITS or at == table.find(name) else None
    return at


def find_positions(table: Table, options: Options) -> dict[str, int]:
    found = {name: _find(table, name, options) for name in NAMES}
    return {name: at for name, at in found.items() if at is not None}


def check_positions(
    table: Table, positions: dict[str, int], needed: tuple[str, ...], options: Options
) -> None:
    """A misspelt `price_time` would switch its check off, so optional columns count too."""
    for name in NAMES:
        if name not in positions and ((told := options.names(_role(name))) or name in needed):
            wanted = told[0] if told else name
            raise InputError(f"{table.name}: no column {wanted!r} among {listing(table.header)}")
    if foreign := sorted(options.columns.keys() - set(map(_role, NAMES))):
        raise InputError(f"a book has no {foreign[0]!r}: {suggest(foreign[0], map(_role, NAMES))}")
    unread = [name for name in NAMES if name not in positions]
    warn_of_misspelling(table, list(positions.values()), unread)


def with_known_unit(
    table: Table, body: pd.DataFrame, values: pd.Series, name: str, options: Options
) -> tuple[pd.Series, str]:
    """Forecasts and positions must state theirs: desks keep them in MW and in MWh alike."""
    role, label = _role(name), table.header[values.name]
    values, unit = with_unit(table, body, values, role, options, is_price=role == name)
    if unit is None and role != name and values.name != table.find(name):
        raise InputError(f"{table.name}: {label!r} states no unit; call it {name} or {role}_mwh")
    return values, unit or ("EUR/MWh" if role == name else "MW")
