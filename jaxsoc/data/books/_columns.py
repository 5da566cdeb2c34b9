"""The columns of a book, by their names and units."""

from jaxsoc.data._options import Options
from jaxsoc.data._series import OUTPUT_UNITS
from jaxsoc.data.publishers import find_column, stated_unit, warn_of_misspelling
from jaxsoc.data.tables import Table
from jaxsoc.errors import InputError

DELIVERY = ("delivery_start", "delivery_end")
ISSUED = ("forecast_time", "price_time")
# Each with the kind of series whose units it may have.
AMOUNTS = {
    **dict.fromkeys(("forecast_mw", "position_mw"), "forecast"),
    **dict.fromkeys(("price", "bid", "ask"), "day_ahead_price"),
}
NAMES = (*DELIVERY, *AMOUNTS, *ISSUED)
EXPECTED = (
    "a book, with the columns delivery_start, delivery_end, forecast_mw, position_mw, and price "
    "or bid and ask"
)


def _role(name: str) -> str:
    return name.removesuffix("_mw")


def _spellings(name: str, options: Options) -> list[str]:
    role = _role(name)
    if role in options.columns:
        return [options.columns[role]]
    units = OUTPUT_UNITS if role != name else ("eur_mwh", "eur_per_mwh", "eur")
    return [name, *(f"{role}_{unit}" for unit in (units if name in AMOUNTS else ("utc",))), role]


def find_positions(table: Table, options: Options) -> dict[str, int]:
    found = {name: find_column(table, *_spellings(name, options)) for name in NAMES}
    return {name: at for name, at in found.items() if at is not None}


def check_positions(table: Table, positions: dict[str, int], needed: tuple[str, ...]) -> None:
    """A misspelt `price_time` would switch its check off, so that is worth a warning too."""
    if absent := [name for name in needed if name not in positions]:
        found = ", ".join(map(repr, table.header[:20]))
        raise InputError(f"{table.name}: no column {absent[0]!r} among {found}")
    unread = [name for name in NAMES if name not in positions]
    warn_of_misspelling(table, list(positions.values()), unread)


def unit_of(table: Table, at: int, name: str, options: Options) -> str:
    """Forecasts and positions must state theirs: desks keep them in MW and in MWh alike."""
    role, label = _role(name), table.header[at]
    if unit := options.units.get(role) or stated_unit(label):
        return unit
    if role == name:
        return "EUR/MWh"
    if at == table.find(name):
        return "MW"
    raise InputError(f"{table.name}: {label!r} states no unit; call it {name} or {role}_mwh")
