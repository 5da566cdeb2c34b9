"""What the user says of each file, and the account of which of it had an effect."""

import os
from collections.abc import Collection, Iterable, Mapping
from pathlib import Path
from typing import Any

from jaxsoc._files import StrPath
from jaxsoc.data._entries import entries_of, is_for, load
from jaxsoc.data.tables import listing
from jaxsoc.errors import InputError, warn

# Each setting that can be made for all files, and why it may have no effect.
FLAGS = {
    "columns": "no table that was read took this column",
    "units": "no column of that role was read from your own tables",
    "where": "no table has this column",
    "timezone": "the files state their own zone or offsets",
    "stamp": "it is for tables whose values --column names and whose rows give one time each; "
    "--stamp FILE=end is for any table of your own",
    "decimal": "it is for your own tables",
    "date_order": "these exports have one order",
    "interval": "it is for your own tables whose rows do not say when they end",
    "sum": "no two rows or files of your own give output for the same time",
    "zone": "no file tells zones apart",
    "technology": "it chooses among the columns of exports",
    "forecast_published": "no day-ahead forecast was read",
    "actual_delay": "no metered output was read",
}
_WHY = FLAGS | {
    "kind": "it is for SMARD's generation, and for your own tables with one series of that sort",
    "turbine": "it names a part of a sum",
}
_FLAG_NAMES = {"columns": "column", "units": "unit"}


def as_names(names: object) -> tuple[str, ...]:
    """One name or several, without repeats."""
    several = isinstance(names, Iterable) and not isinstance(names, str)
    return tuple(dict.fromkeys(map(str, names if several else [names])))  # type: ignore[call-overload]


def settings_of(entry: Mapping[str, Any]) -> dict[str, str]:
    """Each single thing that is said: its name for `Options.use`, and the flag that says it."""
    said: dict[str, str] = {}
    for name, value in entry.items():
        flag = f"--{_FLAG_NAMES.get(name, name).replace('_', '-')}"
        if name == "columns":
            pairs = [f"{role}={one}" for role, names in value.items() for one in as_names(names)]
            said |= {f"columns.{pair}": f"{flag} {pair}" for pair in pairs}
        elif name in ("units", "where"):
            said |= {f"{name}.{n}": f"{flag} {n}={','.join(as_names(v))}" for n, v in value.items()}
        else:
            said[name] = flag if name == "sum" else f"{flag} {value}"
    return said


class Description:
    """The user's settings for reading, by file or pattern. A later one overrules an earlier.

    Attributes:
        flags: what was said for all files, as `settings_of` gives it.
        used: the pattern, or None for a flag, and the name of each setting that had an effect.
        headers: the columns of each table that was read.
        is_shared: whether several readers use it. Its owner then calls `report` after the last.
    """

    def __init__(self, source: StrPath | Mapping | None, *, is_shared: bool = False) -> None:
        self._name, self._folder = "the description", Path()
        if isinstance(source, str | os.PathLike):
            self._name, self._folder = str(source), Path(source).expanduser().parent
            if not (source := load(source)):
                raise InputError(f'{self._name}: has no entry, such as ["meter.csv"]')
        if not isinstance(source, Mapping | None):
            raise InputError(f"describe takes a path or a mapping, not {type(source).__name__}")
        self.entries = dict(entries_of(self._name, source or {}))
        self.is_shared = is_shared
        self.flags: dict[str, str] = {}
        self.used: set[tuple[str | None, str]] = set()
        self.headers: dict[str, list[str]] = {}
        self._typed: set[str] = set()
        self._matches: dict[str, tuple[str, ...]] = {}

    def add(self, pattern: str, setting: str, value: object) -> None:
        """Take a flag like `--stamp meter.csv=end` as an entry."""
        if pattern not in self.entries:
            self._typed.add(pattern)
        self.entries[pattern] = self.entries.pop(pattern, {}) | {setting: value}

    def place(self, pattern: str) -> str:
        return repr(pattern) if pattern in self._typed else f"{self._name}, entry {pattern!r}"

    def matching(self, name: str) -> tuple[str, ...]:
        """The patterns that fit a table."""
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
            cause = "no table has this column" + " with values and times" * (sort == "columns")
            raise InputError(f"{what}: {cause}{''.join(headers[:10])}")
        warn(f"{what} had no effect: {_WHY[sort]}", stacklevel=2)

    def report(self, roles: Collection[str] | None = None) -> None:
        """Name what had no effect. Entries with other `roles` than these need match no file."""
        for setting, flag in self.flags.items():
            if (None, setting) not in self.used:
                self._unused(None, setting, flag)
        matched = {pattern for patterns in self._matches.values() for pattern in patterns}
        for pattern, entry in self.entries.items():
            if pattern in matched:
                for setting in settings_of(entry):
                    if (pattern, setting) not in self.used and entry.get(setting) is not False:
                        self._unused(pattern, setting, f"{self.place(pattern)}: {setting}")
            elif roles is None or set(entry.get("columns", ())) <= set(roles):
                cause = f"it fits none of {listing(self._matches, 5)}"
                warn(f"{self.place(pattern)} had no effect: {cause}", stacklevel=2)
