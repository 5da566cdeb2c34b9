"""What the user can say about the files, checked once."""

import math
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any
from zoneinfo import available_timezones

from jaxsoc._files import StrPath
from jaxsoc.data._description import FLAGS, Description, as_names, settings_of
from jaxsoc.data._period import BERLIN, clock_minutes
from jaxsoc.data.tables import as_zone, key, stated_zone
from jaxsoc.errors import InputError, suggest
from jaxsoc.model import check

# Each kind of series, and its column in the market table.
COLUMNS = {
    "forecast": "forecast_mw",
    "actual": "actual_mw",
    "capacity": "capacity_mw",
    "day_ahead_price": "day_ahead_price",
    "intraday_forecast": "intraday_forecast_mw",
    "imbalance_price": "imbalance_price",
    "intraday_index": "intraday_index",
}
OPTIONAL = ("intraday_forecast", "imbalance_price", "intraday_index")
OUTPUT = ("forecast", "actual", "intraday_forecast")
PRICES = ("day_ahead_price", "imbalance_price", "intraday_index")
TECHNOLOGIES = {
    "onshore": ("onshore",),
    "offshore": ("offshore",),
    "both": ("onshore", "offshore"),
    "solar": ("solar",),
}
# What a column can be, in each sort of table.
SIGNAL = "signal_"
"""How the name of a column begins that holds a signal of the user's own, in any unit."""
MARKET_ROLES = ("time", "clock", "end", "turbine", *COLUMNS)
TRADE_ROLES = ("delivery_start", "delivery_end", "time", "price", "volume")
VINTAGE_ROLES = ("delivery_start", "delivery_end", "time", "forecast")
_BOOK_ROLES = ("position", "available", "bid", "ask", "forecast_time", "price_time")
ROLES = tuple(dict.fromkeys([*MARKET_ROLES, *TRADE_ROLES, *_BOOK_ROLES]))
DECIMALS = ("point", "comma")
DATE_ORDERS = ("dmy", "mdy")
STAMPS = ("start", "end")
LONGEST_MINUTES = 366 * 24 * 60


def check_choice(what: str, value: str | None, known: Collection[str]) -> None:
    if value is not None and value not in known:
        raise InputError(f"unknown {what} {value!r}: {suggest(str(value), known)}")


def _check_timezone(name: str) -> None:
    if as_zone(name) is None:
        alike = [zone for zone in available_timezones() if name.lower() in zone.lower()]
        example = stated_zone(name) or min(alike, key=len, default=BERLIN)
        raise InputError(
            f"unknown time zone {name!r}: give a name such as {example}, or a fixed offset such "
            "as UTC+1"
        )


@dataclass(frozen=True)
class Options:
    """The settings for reading files. They are the keywords that `read_market` describes.

    A reader takes one table's options from `of`, and calls `use` for each that it honours.
    """

    technology: str = "onshore"
    zone: str | None = None
    installed: float | None = None
    timezone: str = BERLIN
    kinds: Mapping[Path, str] = field(default_factory=dict)
    columns: Mapping[str, str | Sequence[str]] = field(default_factory=dict)
    units: Mapping[str, str] = field(default_factory=dict)
    stamp: str = "start"
    decimal: str | None = None
    date_order: str | None = None
    forecast_published: str | None = None
    actual_delay: float | None = None
    where: Mapping[str, str | Sequence[str]] = field(default_factory=dict)
    describe: StrPath | Mapping | Description | None = None
    interval: float | None = None
    sum: bool = False
    kind: str | None = None
    turbine: str | None = None
    origins: Mapping[str, str] | None = None  # Of one table's options: the entry behind each.
    _by_entries: dict[tuple[str, ...], "Options"] = field(default_factory=dict, init=False)

    def __post_init__(self) -> None:
        self._check()
        if self.origins is not None:
            return
        if not isinstance(self.describe, Description):
            object.__setattr__(self, "describe", Description(self.describe))
        flags = {name: getattr(self, name) for name in FLAGS}
        self.description.flags |= settings_of(
            {name: v for name, v in flags.items() if v != getattr(Options, name, None)}
        )
        for pattern, entry in self.description.entries.items():
            try:
                replace(self, origins={}, **entry)
            except InputError as error:
                raise InputError(f"{self.description.place(pattern)}: {error}") from None
        for role in self.units.keys() - self.columns.keys() - {"price", "volume", "forecast"}:
            if not self.description.entries:
                raise InputError(f"--unit {role}=... needs --column {role}=NAME")

    def _check(self) -> None:
        check_choice("technology", self.technology, TECHNOLOGIES)
        check_choice("stamp", self.stamp, STAMPS)
        check_choice("decimal mark", self.decimal, DECIMALS)
        check_choice("date order", self.date_order, DATE_ORDERS)
        for kind in (self.kind, *self.kinds.values()):
            check_choice("kind", kind, COLUMNS)
        for role in (*self.columns, *self.units):
            check_choice("column role", role, ROLES)
        if self.installed is not None and not 0 < self.installed < math.inf:
            raise InputError(f"--installed must be a positive number of MW, not {self.installed}")
        if self.forecast_published is not None:
            clock_minutes("--forecast-published", self.forecast_published)
        check("--actual-delay", self.actual_delay, 0, LONGEST_MINUTES, optional=True)
        check("--interval", self.interval, 1, LONGEST_MINUTES, optional=True)
        if self.interval and (self.interval % 1 or (60 % self.interval and self.interval < 60)):
            raise InputError(f"--interval must be minutes that divide an hour, not {self.interval}")
        _check_timezone(self.timezone)

    @property
    def description(self) -> Description:
        assert isinstance(self.describe, Description)
        return self.describe

    def of(self, name: str) -> "Options":
        """The options for one table, by its name: these, and what `describe` says of its file."""
        if self.origins is not None:
            return self
        patterns = self.description.matching(name)
        if patterns not in self._by_entries:
            options = replace(self, origins={})
            for pattern in patterns:
                options = options._under(pattern, self.description.entries[pattern])
            self._by_entries[patterns] = options
        return self._by_entries[patterns]

    def _under(self, pattern: str, entry: Mapping[str, Any]) -> "Options":
        """With an entry's settings. A column that it names loses the role that it had before."""
        taken = {key(n) for names in entry.get("columns", {}).values() for n in as_names(names)}
        kept = {role: self.names(role) for role in self.columns}
        kept = {role: names for role, names in kept.items() if not taken & set(map(key, names))}
        tables = {"columns": kept, "units": self.units, "where": self.where}
        joined = {name: {**table, **entry.get(name, {})} for name, table in tables.items()}
        origins = {**(self.origins or {}), **dict.fromkeys(settings_of(entry), pattern)}
        return replace(self, origins=origins, **{**entry, **joined})

    def names(self, role: str) -> tuple[str, ...]:
        """The columns that were named for a role."""
        return as_names(self.columns.get(role, ()))

    def is_described(self, setting: str) -> bool:
        """Whether a setting was made for this very file, and not for all."""
        return setting in (self.origins or {})

    def use(self, *settings: str) -> None:
        """Record that settings such as "timezone" or "columns.time=Stamp" had an effect."""
        if "where" in settings:
            settings += tuple(f"where.{column}" for column in self.where)
        for setting in settings:
            self.description.used.add(((self.origins or {}).get(setting), setting))

    def warn_of_unused(self, roles: Collection[str] = TRADE_ROLES) -> None:
        """Once all files are read, name what was said of them to no effect.

        An entry with other `roles` than these is for another reader, and need not match a file.
        """
        if not self.description.is_shared:
            self.description.report(roles)

    @property
    def parts(self) -> tuple[str, ...]:
        """The technologies whose sum is wanted."""
        return TECHNOLOGIES[self.technology]
