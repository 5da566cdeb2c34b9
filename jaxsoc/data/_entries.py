"""The entries of a description file: reading them, and telling which files each is for."""

import datetime
import os
import re
from collections.abc import Iterator, Mapping
from pathlib import Path, PurePath
from typing import Any

from jaxsoc._files import StrPath, note_input
from jaxsoc._scenario import read_text
from jaxsoc._text import parse_toml
from jaxsoc.data.tables import stated_zone
from jaxsoc.errors import InputError, suggest

_TEXT, _NUMBER = ((str,), "text in quotes"), ((int, float), "a number of minutes")
_TABLE = (Mapping,), 'a table, like { NAME = "VALUE" }'
_TYPES = {
    **dict.fromkeys(("columns", "units", "where"), _TABLE),
    **dict.fromkeys(("timezone", "stamp", "decimal", "date_order", "zone", "kind"), _TEXT),
    **dict.fromkeys(("turbine", "forecast_published"), _TEXT),
    **dict.fromkeys(("interval", "actual_delay"), _NUMBER),
    "sum": ((bool,), "true or false"),
}


def load(path: StrPath) -> dict[str, Any]:
    note_input(path)
    text = read_text(Path(path).expanduser())
    try:
        return parse_toml(text)
    except ValueError as error:
        raise InputError(
            f'{path}: not valid TOML: {error}; an entry begins like ["meter*.csv"]'
        ) from None


def _checked(place: str, name: str, value: Any) -> Any:
    if name not in _TYPES:
        raise InputError(f"{place}: unknown key {name!r}: {suggest(str(name), _TYPES)}")
    if isinstance(value, datetime.time):
        value = f"{value:%H:%M}"
    types, example = _TYPES[name]
    if not isinstance(value, types) or (isinstance(value, bool) and name != "sum"):
        raise InputError(f"{place}: {name} must be {example}, not {value!r}")
    if name == "zone" and stated_zone(str(value)):
        raise InputError(f'{place}: zone is the price zone; did you mean timezone = "{value}"?')
    for inner, cell in value.items() if isinstance(value, Mapping) else ():
        cells = cell if isinstance(cell, list | tuple) and name != "units" else [cell]
        if not cells or not all(
            isinstance(c, str if name == "units" else str | int) for c in cells
        ):
            raise InputError(f"{place}: {name}.{inner} must be text in quotes, not {cell!r}")
    return value


def entries_of(source: str, content: Mapping, stem: str = "") -> Iterator[tuple[str, dict]]:
    """Each file or pattern, with its checked settings."""
    for name, entry in content.items():
        pattern = stem + str(name)
        if not isinstance(entry, Mapping) or name in ("columns", "units", "where") or not pattern:
            raise InputError(
                f'{source}: {pattern!r} must stand below the name of a file, such as ["meter.csv"]'
                ', or ["*"] for all'
            )
        # Without quotes, TOML takes [meter.csv] for a table csv within a table meter.
        inner = {n: e for n, e in entry.items() if n not in _TYPES and isinstance(e, Mapping)}
        if inner and "." not in name and len(inner) == len(entry) and "*" not in name:
            yield from entries_of(source, inner, f"{pattern}.")
        else:
            place = f"{source}, entry {pattern!r}"
            yield pattern, {key: _checked(place, key, value) for key, value in entry.items()}


def is_for(pattern: str, folder: Path, name: str) -> bool:
    """Whether a pattern fits the end of a table's path, or its workbook, archive or folder."""
    pattern = os.path.expanduser(pattern.replace("\\", "/"))
    if pattern.startswith(("./", "../")) or pattern in (".", ".."):
        pattern = os.path.abspath(folder / pattern)
    path = PurePath(os.path.abspath(name))
    holders = [p for p in path.parents if p.suffix.lower() == ".zip" or os.path.isfile(p)]
    files = [path, PurePath(re.sub(r"\[[^/]*\]$", "", str(path))), *holders]
    if not set("*?") & set(PurePath(pattern).name):
        files += [file.parent for file in files]
    # Brackets are more often a part of a name than a set of letters.
    literal = pattern.lower().replace("[", "[[]")
    return any(PurePath(str(file).lower()).match(literal) for file in files)
