"""A layout in the words of a description, which gives the same layout again without a guess."""

from collections.abc import Iterable
from typing import Any

import numpy as np

from jaxsoc.data._clock import as_index
from jaxsoc.data._columns import name_of, named_columns, use_columns
from jaxsoc.data._description import Found
from jaxsoc.data._layout import START, Layout
from jaxsoc.data._options import OUTPUT, Options
from jaxsoc.data._parts import ALL_ZONES, is_several
from jaxsoc.data._table import Table


def _named_columns(table: Table, options: Options, layout: Layout) -> dict[str, Any]:
    """Return the layout's columns as a description names them, and record the names as used."""
    roles: dict[str, list[int]] = {}
    for name, columns in layout.times.items():
        roles[layout.role_of(name)] = [columns.time]
        if columns.clock is not None and name in (START, "time"):
            period = layout.template.period
            roles[period[1] if name == START and period else "clock"] = [columns.clock]
    if layout.end is not None and layout.template.period:
        roles[layout.template.period[2]] = [layout.end]
    if layout.parts and not layout.template.publisher:
        roles["turbine"] = list(layout.parts)
    for role in layout.template.amounts if not layout.leads else ():
        roles[role] = [amount.at for amount in layout.of_role(role)]
    for role in layout.template.period or ():  # 'bis' may be named for the times of 'von'.
        use_columns(table, options, role, layout.time_positions)
    named: dict[str, Any] = {}
    for role, positions in roles.items():
        use_columns(table, options, role, positions)
        names = [name_of(table, at) for at in positions]
        is_sum = positions and role in OUTPUT and is_several(options, role)
        if is_sum and named_columns(table, options, role) == positions:
            names = list(options.names(role))  # A pattern also fits next year's turbines.
        if names or role == "volume":
            named[role] = names[0] if len(names) == 1 else names
    for amount in layout.amounts:
        use_columns(table, options, amount.named_as or amount.role, [amount.at])
    return named


def _units(layout: Layout) -> dict[str, str]:
    """Return the unit of each role whose columns and rows all have the same."""
    units = {}
    for role in layout.template.amounts:
        own = {(amount.unit, amount.units_at) for amount in layout.of_role(role)}
        if len(own) == 1:
            unit, units_at = own.pop()
            if unit and units_at is None:
                units[role] = unit.text
    return units


def _origin(layout: Layout, setting: str, names: Iterable[str]) -> str:
    """Say where the parts of a setting came from, such as the unit of each role."""
    origins = (layout.origins.get(f"{setting}.{name}") for name in names)
    return "; ".join(dict.fromkeys(filter(None, origins)))


def _settings(table: Table, options: Options, layout: Layout) -> dict[str, Found]:
    """Return those settings beyond columns and units that had a say in this table."""
    origins = dict(layout.origins)
    if zoned := [name for name in layout.times if f"timezone.{name}" in origins]:
        origins["timezone"] = _origin(layout, "timezone", zoned)
    zones = {layout.role_of(name): layout.timezones[name] for name in zoned}
    values = {
        "where": {name_of(table, at): list(kept) for at, kept in layout.where.items()},
        "zone": layout.area or options.zone or ALL_ZONES,
        "timezone": next(iter(zones.values())) if len(set(zones.values())) == 1 else zones,
        "stamp": layout.stamp,
        "interval": layout.interval,
        "date_order": layout.date_order,
        "decimal": layout.decimal,
        "currency": layout.currency,
        "missing": layout.missing,
        "cumulative": bool(layout.cumulative),
        "issued": layout.issued and as_index(np.array([layout.issued]))[0].isoformat(),
        "leads": {name_of(table, at): lead for at, lead in layout.leads.items()},
    }
    return {name: Found(value, origins[name]) for name, value in values.items() if name in origins}


def entry_of(table: Table, options: Options, layout: Layout) -> dict[str, Found]:
    """Write a layout as the entry of a description. What a publisher fixes is left out."""
    columns, units = _named_columns(table, options, layout), _units(layout)
    settings, entry = _settings(table, options, layout), {}
    if publisher := layout.template.publisher:
        read = ", ".join(f"{role} is {name!r}" for role, name in columns.items() if name)
        entry = {"publisher": Found(publisher, "by its columns"), "read": Found(None, read)}
        told = [role for role in options.columns if named_columns(table, options, role)]
        columns = {role: columns[role] for role in told if columns.get(role)}
        units = {role: unit for role, unit in units.items() if role in options.units}
        fixed = set(filter(options.is_publishers, settings)) - {"timezone", "decimal", "currency"}
        settings = {name: found for name, found in settings.items() if name not in fixed}
    if columns:
        entry["columns"] = Found(columns)
    if units:
        entry["units"] = Found(units, _origin(layout, "units", units))
    return entry | settings
