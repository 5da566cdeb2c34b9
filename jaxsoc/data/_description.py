"""Description files: what the user says of each file, what had an effect, and what was found."""

import datetime
import os
import re
from collections.abc import Collection, Iterable, Iterator, Mapping
from pathlib import Path, PurePath
from typing import Any, NamedTuple

import tomlkit

from jaxsoc._files import StrPath, note_input, write_text
from jaxsoc._scenario import read_text
from jaxsoc._text import parse_toml
from jaxsoc.data._clock import BERLIN, stated_zone
from jaxsoc.data._names import listing
from jaxsoc.errors import InputError, suggest, warn

EVERY_FILE = "*"
SPACING = "spacing"
"""The `interval` of rows that each last as the spacing of their times tells."""
GIVEN = "given"
"""The origin of a setting that the user made."""
DEFAULT = "guessed: the default"
"""The origin of one that nobody made."""

# Each setting that can be made for all files, and why it may have no effect.
FLAGS = {
    "columns": "no table that was read took this column",
    "units": "no column of that role was read from your own tables",
    "where": "no table has this column",
    "missing": "no column of that role was read",
    "currency": "the prices state their own, or none were read",
    "timezone": "the files state their own zone or offsets",
    "stamp": "it is for tables whose values --column names and whose rows give one time each; "
    "--stamp FILE=end is for any table of your own",
    "decimal": "it is for your own tables",
    "date_order": "these exports have one order",
    "interval": "it is for your own tables whose rows do not say when they end",
    "cumulative": "it is for a column of energy in your own tables",
    "sum": "no two rows or files of your own give output for the same time",
    "zone": "no file tells zones apart",
    "technology": "it chooses among the columns of exports",
    "forecast_published": "no day-ahead forecast was read",
    "actual_delay": "no metered output was read",
}
_WHY = FLAGS | {
    "kind": "it is for SMARD's generation, and for your own tables with one series of that sort",
    "turbine": "it names a part of a sum",
    "publisher": "the file is no export of this publisher",
    "issued": "it is for a file of forecasts",
    "leads": "it is for a file of forecasts",
    "bin_minutes": f'it is for all trades, and belongs under ["{EVERY_FILE}"]',
    "installed": f'it is for the whole market table, and belongs under ["{EVERY_FILE}"]',
}
_FLAG_NAMES = {"columns": "column", "units": "unit"}

_TABLES = ("columns", "units", "where", "missing", "leads")
_TEXT, _NUMBER = ((str,), "text in quotes"), ((int, float), "a number")
_TYPES: dict[str, tuple[tuple[type, ...], str]] = {
    **dict.fromkeys(_TABLES, ((Mapping,), 'a table, like { NAME = "VALUE" }')),
    **dict.fromkeys(("stamp", "decimal", "date_order", "zone", "kind", "currency"), _TEXT),
    **dict.fromkeys(("turbine", "forecast_published", "publisher", "technology", "issued"), _TEXT),
    **dict.fromkeys(("actual_delay", "installed", "bin_minutes"), _NUMBER),
    **dict.fromkeys(("sum", "cumulative"), ((bool,), "true or false")),
    "timezone": ((str, Mapping), "text in quotes"),
    "interval": ((int, float, str), "a number of minutes"),
}
_HEADING = "How jaxsoc read each file. Correct what is wrong, and give this file as --describe."


class Found(NamedTuple):
    """One setting of a file as it was read, and where it came from, in words."""

    value: Any
    origin: str = ""


def as_names(names: object) -> tuple[str, ...]:
    """One name or several, without repeats."""
    several = isinstance(names, Iterable) and not isinstance(names, str)
    return tuple(dict.fromkeys(map(str, names if several else [names])))  # type: ignore[call-overload]


def settings_of(entry: Mapping[str, Any]) -> dict[str, str]:
    """List each single setting by its name for `Options.use`, with the flag that makes it."""
    said: dict[str, str] = {}
    for name, value in entry.items():
        flag = f"--{_FLAG_NAMES.get(name, name).replace('_', '-')}"
        if name == "columns":
            pairs = [f"{role}={one}" for role, names in value.items() for one in as_names(names)]
            said |= {f"columns.{pair}": f"{flag} {pair}" for pair in pairs}
        elif name in ("units", "where", "missing"):
            said |= {f"{name}.{n}": f"{flag} {n}={','.join(as_names(v))}" for n, v in value.items()}
        else:
            said[name] = flag if name in ("sum", "cumulative") else f"{flag} {value}"
    return said


def _load(path: StrPath) -> dict[str, Any]:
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
    elif isinstance(value, datetime.datetime):
        value = value.isoformat()
    types, example = _TYPES[name]
    if not isinstance(value, types) or (isinstance(value, bool) and bool not in types):
        raise InputError(f"{place}: {name} must be {example}, not {value!r}")
    if name == "zone" and stated_zone(str(value)):
        raise InputError(f'{place}: zone is the price zone; did you mean timezone = "{value}"?')
    for inner, cell in value.items() if isinstance(value, Mapping) else ():
        may_be_list = name in ("columns", "where", "missing")
        cells = cell if isinstance(cell, list | tuple) and may_be_list else [cell]
        allowed = str if name in ("units", "timezone") else str | int | float
        # An empty list says that trades have no volume.
        if not all(isinstance(one, allowed) for one in cells) or (not cells and inner != "volume"):
            raise InputError(f"{place}: {name}.{inner} must be text in quotes, not {cell!r}")
    return value


def _entries_of(source: str, content: Mapping, stem: str = "") -> Iterator[tuple[str, dict]]:
    """Each file or pattern, with its checked settings."""
    for name, entry in content.items():
        pattern = stem + str(name)
        if not isinstance(entry, Mapping) or name in _TABLES or not pattern:
            raise InputError(
                f'{source}: {pattern!r} must stand below the name of a file, such as ["meter.csv"]'
                ', or ["*"] for all'
            )
        # Without quotes, TOML takes [meter.csv] for a table csv within a table meter.
        inner = {n: e for n, e in entry.items() if n not in _TYPES and isinstance(e, Mapping)}
        if inner and "." not in name and len(inner) == len(entry) and "*" not in name:
            yield from _entries_of(source, inner, f"{pattern}.")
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


def _is_data(path: StrPath) -> bool:
    """Say whether a file exists and is no TOML, so that it cannot be an earlier description."""
    if not os.path.isfile(path):
        return False
    try:
        parse_toml(read_text(Path(path)))
    except ValueError:
        return True
    return False


class Description:
    """The user's settings for reading, by file or pattern. A later one overrules an earlier.

    Attributes:
        flags: what was said for all files, as `settings_of` gives it.
        used: the pattern, or None for a flag, and the name of each setting that had an effect.
        headers: the columns of each table that was read.
        found: how each file was read, as the entries of another description.
        is_shared: whether several readers use it. Its owner then calls `report` after the last.
        usual_zone: the time zone that is only a default, and so is not taken for the user's word.
    """

    def __init__(
        self, source: StrPath | Mapping | None, *, is_shared: bool = False, usual_zone: str = BERLIN
    ) -> None:
        self._name, self._folder = "the description", Path()
        self._path = source if isinstance(source, str | os.PathLike) else None
        if isinstance(source, str | os.PathLike):
            self._name, self._folder = str(source), Path(source).expanduser().parent
            if not (source := _load(source)):
                raise InputError(f'{self._name}: has no entry, such as ["meter.csv"]')
        if not isinstance(source, Mapping | None):
            raise InputError(f"describe takes a path or a mapping, not {type(source).__name__}")
        self.entries = dict(_entries_of(self._name, source or {}))
        self.is_shared, self.usual_zone = is_shared, usual_zone
        self.flags: dict[str, str] = {}
        self.used: set[tuple[str | None, str]] = set()
        self.headers: dict[str, list[str]] = {}
        self.found: dict[str, dict[str, Found]] = {}
        self._typed: set[str] = set()
        self._matches: dict[str, tuple[str, ...]] = {}

    def add(self, pattern: str, setting: str, value: object) -> None:
        """Take a flag like `--stamp meter.csv=end` as an entry."""
        if pattern not in self.entries:
            self._typed.add(pattern)
        self.entries[pattern] = self.entries.pop(pattern, {}) | {setting: value}

    def own_files(self, *outputs: StrPath | None) -> set[Path]:
        """Return this description's file and the `outputs`, which are no data in a folder."""
        return {Path(path).expanduser().resolve() for path in (self._path, *outputs) if path}

    def place(self, pattern: str) -> str:
        return repr(pattern) if pattern in self._typed else f"{self._name}, entry {pattern!r}"

    def matching(self, name: str) -> tuple[str, ...]:
        """Return the patterns that fit a table."""
        if name not in self._matches:
            self._matches[name] = tuple(
                pattern
                for pattern in self.entries
                if is_for(pattern, Path() if pattern in self._typed else self._folder, name)
            )
        return self._matches[name]

    def _unused(self, pattern: str | None, setting: str, what: str) -> None:
        sort, _, detail = setting.partition(".")
        # Without its column a series would be absent, and without its filter mixed with others.
        is_times = detail.partition("=")[0] in ("time", "clock")
        if sort == "where" or (sort == "columns" and not is_times):
            headers = [
                f"\n  {name} has {listing(header)}"
                for name, header in self.headers.items()
                if pattern is None or pattern in self.matching(name)
            ]
            cause = "no table has this column"
            if sort == "columns":
                cause += " with values and times"
            raise InputError(f"{what}: {cause}{''.join(headers[:10])}")
        warn(f"{what} had no effect: {_WHY[sort]}", stacklevel=2)

    def _is_repeated(self, setting: str, flag: str, patterns: Iterable[str]) -> bool:
        """Say whether an entry says what a flag says, or names the column for the flag's role."""
        role = setting.partition("=")[0]
        return any(
            flag == other_flag or ("=" in setting and other.startswith(f"{role}="))
            for pattern in patterns
            for other, other_flag in settings_of(self.entries[pattern]).items()
        )

    def _is_idle(self, pattern: str, setting: str) -> bool:
        if (pattern, setting) in self.used or self.entries[pattern].get(setting) is False:
            return False
        # The parts of a sum may lie in several files, whose entries each list them all.
        role = setting.removeprefix("columns.").partition("=")[0]
        is_part = len(as_names(self.entries[pattern].get("columns", {}).get(role, ()))) > 1
        return not (is_part and any(setting == other for _, other in self.used))

    def report(self, roles: Collection[str] | None = None) -> None:
        """Name what had no effect. Entries with other `roles` than these need match no file."""
        matched = {pattern for patterns in self._matches.values() for pattern in patterns}
        for setting, flag in self.flags.items():
            if (None, setting) not in self.used and not self._is_repeated(setting, flag, matched):
                self._unused(None, setting, flag)
        for pattern, entry in self.entries.items():
            if pattern in matched:
                for setting in settings_of(entry):
                    if self._is_idle(pattern, setting):
                        self._unused(pattern, setting, f"{self.place(pattern)}: {setting}")
            elif roles is None or set(entry.get("columns", ())) <= set(roles):
                cause = f"it fits none of {listing(self._matches, 5)}"
                warn(f"{self.place(pattern)} had no effect: {cause}", stacklevel=2)

    def _pattern_for(self, name: str) -> str:
        """Return the shortest end of a table's path that fits no other table."""
        parts = PurePath(os.path.abspath(name)).parts
        # Only a table whose path holds this one's name can be mistaken for it.
        others = [n for n in self._matches if n != name and parts[-1].lower() in n.lower()]
        for count in range(1, len(parts)):
            pattern = "/".join(parts[-count:])
            if not any(is_for(pattern, Path(), other) for other in others):
                return pattern
        return PurePath(*parts).as_posix()

    def write_found(self, path: StrPath) -> None:
        """Write how each file was read, as a description with each setting's origin beside it."""
        if _is_data(path):
            raise InputError(f"--describe-out {path} would overwrite data; choose another name")
        document = tomlkit.document().add(tomlkit.comment(_HEADING))
        for name, entry in sorted(self.found.items(), key=lambda item: item[0] != EVERY_FILE):
            table = tomlkit.table()
            for setting, (value, origin) in entry.items():
                remark = "".join(c if c.isprintable() else " " for c in origin)
                if value is None:  # It is the publisher's, and no setting.
                    table.add(tomlkit.comment(f"{setting}: {remark}"))
                    continue
                if isinstance(value, Mapping):
                    pairs, value = value, tomlkit.inline_table()
                    value.update(pairs)
                item = tomlkit.item(value)
                table.add(setting, item.comment(remark) if remark else item)
            document[name if name == EVERY_FILE else self._pattern_for(name)] = table
        write_text(path, tomlkit.dumps(document))
