"""Copies of a problem or a config with some values changed."""

import dataclasses
from collections.abc import Mapping
from typing import Any, TypeVar

import equinox as eqx

from jaxsoc.errors import InputError, suggest
from jaxsoc.model._venue import VENUE_KEYS, as_venue

S = TypeVar("S", bound=eqx.Module)


def replace_keys(settings: S, changes: Mapping[str, Any], noun: str) -> S:
    """Return a checked copy of `settings` with the `changes`, which are given by flat names.

    A flat name is the key alone, or the table and the key where the key alone would not be clear.
    A venue's keys count too. `noun` is what an error calls the settings, such as "problem".
    """
    values = {field.name: getattr(settings, field.name) for field in dataclasses.fields(settings)}
    tables = {name: part for name, part in values.items() if isinstance(part, eqx.Module)}
    places: dict[str, tuple[str, str]] = {}
    for table, part in tables.items():
        for field in dataclasses.fields(part):
            shared = table == "start" or field.name in ("forecast", "forecast_minutes")
            places[f"{table}_{field.name}" if shared else field.name] = (table, field.name)
    top_level = [name for name in values if name not in tables]
    venue_keys = VENUE_KEYS if "venue" in values else ()

    updates: dict[str, dict[str, Any]] = {table: {} for table in tables}
    for name, value in changes.items():
        if name in places:
            table, key = places[name]
            updates[table][key] = value
        elif name in top_level:
            values[name] = value
        elif name not in venue_keys:
            hint = suggest(name, [*places, *top_level, *venue_keys])
            raise InputError(f"a {noun} has no '{name}': {hint}")
    if overruled := {key: changes[key] for key in venue_keys if key in changes}:
        values["venue"] = as_venue(values["venue"]).replace(**overruled)
    for table, part in tables.items():
        values[table] = dataclasses.replace(part, **updates[table])
    return type(settings)(**values)
