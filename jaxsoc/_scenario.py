"""Scenario and config files (TOML)."""

import dataclasses
import tomllib
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import jax
import numpy as np
import tomli_w

from jaxsoc._files import StrPath, write_text
from jaxsoc._text import decode
from jaxsoc.errors import InputError, suggest
from jaxsoc.model import Config, Market, Price, Problem, Production, Start

_TABLES: dict[str, type] = {
    "production": Production,
    "price": Price,
    "market": Market,
    "start": Start,
}
_KEYS = {table: [f.name for f in dataclasses.fields(kind)] for table, kind in _TABLES.items()}


@contextmanager
def _naming(path: StrPath) -> Iterator[None]:
    try:
        yield
    except InputError as error:
        raise InputError(f"{path}: {error}") from None


def _read(path: StrPath) -> dict[str, Any]:
    try:
        return tomllib.loads(decode(Path(path).read_bytes(), str(path)))
    except OSError as error:
        raise InputError(f"{path}: cannot read: {error.strerror}") from None
    except tomllib.TOMLDecodeError as error:
        raise InputError(f"{path}: not valid TOML: {error}") from None


def _unknown(key: str, place: str, known: list[str]) -> InputError:
    homes = " or ".join(f"[{table}]" for table, keys in _KEYS.items() if key in keys)
    hint = f"it belongs in {homes}" if homes else suggest(key, known)
    return InputError(f"unknown key '{key}' {place}: {hint}")


def parts_from_tables(tables: Mapping[str, Any]) -> dict[str, Any]:
    """The checked parameter objects of a parsed file, by table."""
    for table, values in tables.items():
        if table not in _TABLES:
            raise _unknown(table, "at the top level", list(_TABLES))
        if not isinstance(values, dict):
            raise InputError(f"'{table}' must be a table, written [{table}]")
        for key in values:
            if key not in _KEYS[table]:
                raise _unknown(key, f"in [{table}]", _KEYS[table])
    return {table: kind(**tables.get(table, {})) for table, kind in _TABLES.items()}


def tables_of(
    settings: Problem | Config, *, only_numbers: bool = False
) -> dict[str, dict[str, Any]]:
    """Every value that is set, as plain numbers, lists and text; or only those that JAX traces."""
    parts = {table: getattr(settings, table) for table in _TABLES if hasattr(settings, table)}
    return {
        table: {
            key: np.asarray(value).tolist()
            for key in _KEYS[table]
            if (value := getattr(part, key)) is not None
            and (not only_numbers or isinstance(value, np.ndarray | jax.Array))
        }
        for table, part in parts.items()
    }


def load_problem(path: StrPath) -> Problem:
    """Read a scenario file."""
    tables = _read(path)
    with _naming(path):
        return Problem(**parts_from_tables(tables))


def load_config(path: StrPath) -> Config:
    """Read a config file. A scenario file serves too: its forecasts and start are left out."""
    tables = _read(path)
    with _naming(path):
        parts = parts_from_tables(tables)
    production, price = (
        dataclasses.replace(parts[table], forecast=None) for table in ("production", "price")
    )
    return Config(production, price, parts["market"])


def save_scenario(
    settings: Problem | Config | Mapping[str, Mapping[str, Any]], path: StrPath, *, note: str = ""
) -> None:
    """Write a problem, a config or chosen keys by table, with `note` as a comment on top."""
    tables = settings if isinstance(settings, Mapping) else tables_of(settings)
    parts_from_tables(tables)
    printable = ("".join(filter(str.isprintable, line)) for line in note.splitlines())
    write_text(path, "".join(f"# {line}\n" for line in printable) + tomli_w.dumps(tables))
