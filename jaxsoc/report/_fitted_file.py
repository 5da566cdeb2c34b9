"""Putting fitted values into a config file, and keeping all else in it, comments too."""

import os
import re
from collections.abc import Callable, Mapping, MutableMapping
from pathlib import Path
from typing import Any

import tomlkit

from jaxsoc._files import StrPath, same_file
from jaxsoc._scenario import (
    as_comment,
    config_from_tables,
    load_config,
    read_text,
    tables_of,
    write_toml,
)
from jaxsoc._shadowing import check_calibration_is_ours
from jaxsoc._text import parse_toml
from jaxsoc.errors import InputError
from jaxsoc.model import AnyConfig

# A file that the command made says "Written", and a user's own that it updated says "Fitted".
_NOTE = re.compile(r"^# (Written|Fitted) by jaxsoc calibrate\.\n(?:#.*\n)*\n?", re.MULTILINE)


def _has_content(path: StrPath) -> bool:
    return os.path.isfile(path) and os.path.getsize(path) > 0


def _is_users(path: StrPath) -> bool:
    if not _has_content(path):
        return False
    note = _NOTE.search(read_text(path))
    return note is None or note[1] != "Written"


def _is_updated(path: StrPath, config: StrPath | None) -> bool:
    return _has_content(path) and (config is None or same_file(config, path))


def _model_of(tables: Mapping[str, Any]) -> str:
    """Return the model that a config file names. One of the paper's model need not name it."""
    return tables.get("model", "paper")


def _check_model(path: StrPath, model: str | None) -> None:
    own = _model_of(tables_of(load_config(path)))
    if model not in (None, own):
        raise InputError(
            f"{path} is a config of the {own}'s model, and cannot take a fit of the {model}'s: a "
            'desk file has model = "desk" at the top'
        )


def check_destination(path: StrPath, config: StrPath | None, model: str | None) -> None:
    """Refuse a file that can neither be updated nor be replaced without loss."""
    # The suffix also keeps a slip of the hand from replacing a data file, or the page.
    if Path(path).suffix.lower() != ".toml" or os.path.isdir(path):
        raise InputError(f"--out must be a file that ends in .toml, not {str(path)!r}")
    if _is_updated(path, config):
        _check_model(path, model)
    elif _is_users(path):
        raise InputError(
            f"{path} holds your own settings, which those of {config} would overwrite; choose "
            "another name, or give it as the config too"
        )


def _starting_text(path: StrPath, config: StrPath | None) -> str:
    """Return the text of `config`, or else of `path`, without the note of an earlier fit."""
    source = path if _is_updated(path, config) else config
    return "" if source is None else _NOTE.sub("", read_text(source), count=1)


def _forget(document: MutableMapping[str, Any], staying: Mapping[str, Any]) -> None:
    """Remove the keys of an earlier fit, but for those that a new one sets in their place."""
    check_calibration_is_ours()
    from calibration import FITTERS  # A backtest's report need not wait for optax.

    fitted = FITTERS[_model_of(document)].keys
    for table in set(fitted) & set(document):
        entries: Any = document[table]
        for key in set(fitted[table]) - set(staying.get(table, ())):
            entries.pop(key, None)
        if not entries:
            del document[table]


def starting_config(path: StrPath, config: StrPath | None, model: str | None) -> AnyConfig | None:
    """Check that a fit may be written to `path`, and return the config that it starts from.

    Without `config`, a desk file at `path` serves, since a fit holds only for its own timeline.
    """
    given = None if config is None else load_config(config)
    check_destination(path, config, model)
    if given is not None:
        return given
    if _model_of(document := parse_toml(_starting_text(path, None))) != "desk":
        return None
    if not _is_users(path):
        _forget(document, {})
        document.pop("fitted_until", None)
    return config_from_tables(document)


def _entry(value: Any) -> Any:
    """A profile gets a line for each row."""
    entry: Any = tomlkit.item(value)
    return entry.multiline(True) if isinstance(value, list) else value


def _put(
    tables: Mapping[str, Any], document: MutableMapping[str, Any], entry: Callable[[Any], Any]
) -> None:
    """Set the values of `tables` in a document, each in the form that `entry` gives it."""
    for name, values in tables.items():
        if isinstance(values, Mapping):
            for key, value in values.items():
                document.setdefault(name, {})[key] = entry(value)
        elif document.get(name) != values:
            document[name] = values


def save_fit(
    tables: Mapping[str, Any], path: StrPath, *, config: StrPath | None, note: str
) -> None:
    """Write `config`, or else what `path` holds, with the values of `tables` and a note on top.

    Without a config, no key of an earlier fit stays behind in a file that a fit made.
    """
    model = _model_of(tables)
    check_destination(path, config, model)
    if config is not None:
        _check_model(config, model)
    updates, start = _is_updated(path, config), _starting_text(path, config)
    # The same changes are made to plain values, against which the new text is checked.
    document, meant = tomlkit.parse(start), parse_toml(start)
    if config is None and not _is_users(path):
        _forget(document, tables)
        _forget(meant, tables)
    _put(tables, document, _entry)
    _put(tables, meant, lambda value: value)
    verb = "Fitted" if _is_users(path) else "Written"
    text = as_comment(f"{verb} by jaxsoc calibrate.\n\n{note}") + "\n" + tomlkit.dumps(document)
    if updates and b"\r\n" in Path(path).read_bytes():
        text = text.replace("\n", "\r\n")
    write_toml(path, text, meant, updates=updates)
