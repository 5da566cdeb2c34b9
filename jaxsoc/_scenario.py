"""Scenario and config files (TOML)."""

import dataclasses
import itertools
import math
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import Any, SupportsFloat

import jax
import numpy as np
import tomli_w

from jaxsoc._files import StrPath, note_input, replacing
from jaxsoc._text import decode, parse_toml
from jaxsoc.errors import InputError, suggest
from jaxsoc.model import (
    GERMANY,
    AnyConfig,
    AnyProblem,
    Config,
    DeskConfig,
    DeskMarket,
    DeskPrice,
    DeskProblem,
    DeskProduction,
    Farm,
    Market,
    Price,
    Problem,
    Production,
    Start,
    Venue,
    check_choice,
    warn_of_unset,
)

_TABLES = ("production", "price", "market", "start")
_FITTED_UNTIL = "fitted_until"
_FARM = "farm"  # The only table that is repeated.
_PARTS: dict[str, dict[str, type]] = {
    "paper": {"production": Production, "price": Price, "market": Market, "start": Start},
    "desk": {
        "venue": Venue,
        "production": DeskProduction,
        "price": DeskPrice,
        "market": DeskMarket,
        "start": Start,
        _FARM: Farm,
    },
}
KEYS = {
    model: {
        table: [field.name for field in dataclasses.fields(kind)] for table, kind in kinds.items()
    }
    for model, kinds in _PARTS.items()
}
"""The keys that a file may hold, by model and table."""


@contextmanager
def _naming(path: StrPath) -> Iterator[None]:
    try:
        yield
    except InputError as error:
        raise InputError(f"{path}: {error}") from None


def read_text(path: StrPath) -> str:
    try:
        return decode(Path(path).read_bytes(), str(path))
    except OSError as error:
        raise InputError(f"{path}: cannot read: {error.strerror}") from None


def as_comment(note: str) -> str:
    printable = ("".join(filter(str.isprintable, line)) for line in note.splitlines())
    return "".join(f"# {line}\n" for line in printable)


def _read(path: StrPath) -> dict[str, Any]:
    note_input(path)
    text = read_text(path)
    try:
        return parse_toml(text)
    except ValueError as error:
        raise InputError(f"{path}: not valid TOML: {error}") from None


def _holds(found: Any, meant: Any) -> bool:
    """Whether a value that was read from TOML is the one that was written."""
    if isinstance(meant, Mapping):
        has_keys = isinstance(found, dict) and found.keys() == meant.keys()
        return has_keys and all(_holds(found[key], meant[key]) for key in meant)
    if isinstance(meant, list | tuple):
        has_length = isinstance(found, list) and len(found) == len(meant)
        return has_length and all(map(_holds, found, meant))
    if isinstance(found, float) and isinstance(meant, SupportsFloat):
        return found == float(meant) or (math.isnan(found) and math.isnan(meant))
    return found == meant


def write_toml(
    path: StrPath, text: str, meant: Mapping[str, Any], *, updates: bool = False
) -> None:
    """Write `text` only if it reads back as the values `meant`. `updates` is as in `replacing`."""
    refusal = f"{path} was not written, because the new text"
    remedy = "Upgrade tomlkit and tomli-w, or give each table of the config a [header] of its own"
    try:
        found = parse_toml(text)
    except ValueError as error:
        raise InputError(f"{refusal} is not valid TOML: {error}. {remedy}") from None
    if not _holds(found, meant):
        raise InputError(f"{refusal} does not hold the values that it should. {remedy}")
    with replacing(path, updates=updates) as file:
        file.write(text.encode())


def _header(table: str) -> str:
    return f"[[{table}]]" if table == _FARM else f"[{table}]"


def _unknown(key: str, table: str | None, model: str) -> InputError:
    place = "at the top level" if table is None else f"in {_header(table)}"
    if homes := [_header(home) for home, keys in KEYS[model].items() if key in keys]:
        hint = f"it belongs in {' or '.join(homes)}"
    elif key == "model" or (key, model) == (_FITTED_UNTIL, "desk"):
        hint = "it belongs at the top of the file, before the first table"
    elif (
        any(key in keys for keys in KEYS["desk"].values())
        or key in KEYS["desk"].keys() - KEYS[model]
    ):
        hint = 'it is a key of the desk\'s model, which model = "desk" at the top chooses'
    elif any(key in keys for keys in KEYS["paper"].values()):
        hint = 'it is a key of the paper\'s model, and this file has model = "desk"'
    else:
        hint = suggest(key, ("model", *KEYS[model]) if table is None else KEYS[model][table])
    return InputError(f"unknown key '{key}' {place}: {hint}")


def parts_from_tables(tables: Mapping[str, Any]) -> dict[str, Any]:
    """The checked parameter objects of a parsed file, by table."""
    tables = dict(tables)
    model = tables.pop("model", "paper")
    check_choice("model", model, tuple(_PARTS))
    if model == "desk":
        tables.pop(_FITTED_UNTIL, None)
    for table, values in tables.items():
        if table not in KEYS[model]:
            raise _unknown(table, None, model)
        entries = values if table == _FARM else [values]
        if not isinstance(entries, list) or not all(isinstance(entry, dict) for entry in entries):
            raise InputError(f"'{table}' must be a table, written {_header(table)}")
        for key in itertools.chain(*entries):
            if key not in KEYS[model][table]:
                raise _unknown(key, table, model)
    kinds = {table: kind for table, kind in _PARTS[model].items() if table != _FARM}
    parts = {table: kind(**tables.get(table, {})) for table, kind in kinds.items()}
    if _FARM in tables:
        parts["farms"] = tuple(Farm(**entry) for entry in tables[_FARM])
    return parts


def problem_from_tables(tables: Mapping[str, Any]) -> AnyProblem:
    """The problem of a parsed file, in the model that it names."""
    kind = DeskProblem if tables.get("model") == "desk" else Problem
    return kind(**parts_from_tables(tables))


def config_from_tables(tables: Mapping[str, Any]) -> AnyConfig:
    """The config of a parsed file, in the model that it names."""
    parts = parts_from_tables(tables)
    production, price, market = parts["production"], parts["price"], parts["market"]
    if tables.get("model") == "desk":
        rest = tables.get(_FITTED_UNTIL), parts["venue"], parts.get("farms", ())
        return DeskConfig(production, price, market, *rest)
    production, price = (dataclasses.replace(part, forecast=None) for part in (production, price))
    return Config(production, price, market)


def as_written(value: Any) -> np.ndarray:
    """A float32 as the decimal that it stands for, so that a lot of 0.1 MW stays 0.1."""
    array = np.asarray(value)
    return array.astype(str).astype(float) if array.dtype == np.float32 else array


def _table_of(part: Any, only_numbers: bool) -> dict[str, Any]:
    table = {}
    for field in dataclasses.fields(part):
        value = getattr(part, field.name)
        if value is None and field.default is not None:
            value = field.metadata.get("absent")  # Left out, the key would take its default.
        if value is not None and (not only_numbers or isinstance(value, np.ndarray | jax.Array)):
            table[field.name] = as_written(value).tolist()
    return table


def tables_of(settings: AnyProblem | AnyConfig, *, only_numbers: bool = False) -> dict[str, Any]:
    """Every value that is set, as plain numbers, lists and text; or only those that JAX traces."""
    model = "desk" if isinstance(settings, DeskProblem | DeskConfig) else "paper"
    parts = {table: getattr(settings, table) for table in _TABLES if hasattr(settings, table)}
    tables: dict[str, Any] = {table: _table_of(part, only_numbers) for table, part in parts.items()}
    if farms := getattr(settings, "farms", ()):
        tables[_FARM] = [{"name": farm.name} | _table_of(farm, only_numbers) for farm in farms]
    # A file of the paper's model does not name it, so that earlier releases read it too.
    if only_numbers or model == "paper":
        return tables
    top: dict[str, Any] = {"model": model}
    if (day := getattr(settings, _FITTED_UNTIL, None)) is not None:
        top[_FITTED_UNTIL] = day
    if settings.venue != GERMANY:
        top["venue"] = settings.venue.table()
    return top | tables


def load_problem(path: StrPath) -> AnyProblem:
    """Read a problem to solve from a scenario file in TOML.

    The result is a `DeskProblem` if the file has `model = "desk"`, and otherwise a `Problem`.
    """
    tables = _read(path)
    with _naming(path):
        problem = problem_from_tables(tables)
    warn_of_unset(tables, problem.venue)
    return problem


def load_config(path: StrPath) -> AnyConfig:
    """Read the parameters for a backtest, study or calibration from a TOML file.

    The result is a `DeskConfig` if the file has `model = "desk"`, and otherwise a `Config`. A
    scenario file serves too: its forecasts and start are left out.
    """
    tables = _read(path)
    with _naming(path):
        config = config_from_tables(tables)
    warn_of_unset(tables, config.venue)
    return config


def save_scenario(
    settings: AnyProblem | AnyConfig | Mapping[str, Any], path: StrPath, *, note: str = ""
) -> None:
    """Write a problem or a config to a TOML file, with `note` as a comment on top.

    `settings` may also hold chosen keys by table, such as `{"price": {"sigma": 5.0}}`.
    """
    tables = settings if isinstance(settings, Mapping) else tables_of(settings)
    parts_from_tables(tables)
    write_toml(path, as_comment(note) + tomli_w.dumps(tables), tables)
