"""Copies of a problem or a config with some values changed."""

import dataclasses
from collections.abc import Mapping
from typing import Any, TypeVar

import equinox as eqx

from jaxsoc.errors import InputError, suggest

S = TypeVar("S", bound=eqx.Module)


def replace_keys(settings: S, changes: Mapping[str, Any], noun: str) -> S:
    """Return a checked copy of `settings` with the `changes`, which are given by flat names.

    A flat name is the key alone, or the table and the key where the key alone would not be clear.
    `noun` is what an error calls the settings, such as "problem".
    """
    values = {field.name: getattr(settings, field.name) for field in dataclasses.fields(settings)}
    tables = {name: part for name, part in values.items() if isinstance(part, eqx.Module)}
    places: dict[str, tuple[str, str]] = {}
    for table, part in tables.items():
        for field in dataclasses.fields(part):
            shared = table == "start" or field.name.startswith("forecast")
            places[f"{table}_{field.name}" if shared else field.name] = (table, field.name)
    top_level = [name for name in values if name not in tables]

    updates: dict[str, dict[str, Any]] = {table: {} for table in tables}
    for name, value in changes.items():
        if name in places:
            table, key = places[name]
            updates[table][key] = value
        elif name in top_level:
            values[name] = value
        else:
            raise InputError(f"a {noun} has no '{name}': {suggest(name, [*places, *top_level])}")
    for table, part in tables.items():
        values[table] = dataclasses.replace(part, **updates[table])
    return type(settings)(**values)
