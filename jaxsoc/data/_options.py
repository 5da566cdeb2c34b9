"""The roles that a column can have, and what the user can say about the files, checked once."""

import math
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any
from zoneinfo import available_timezones

from jaxsoc._files import StrPath
from jaxsoc.data._clock import BERLIN, as_zone, clock_minutes, stated_zone
from jaxsoc.data._description import EVERY_FILE, FLAGS, SPACING, Description, as_names, settings_of
from jaxsoc.data._names import key
from jaxsoc.data._numbers import DECIMALS, read_number
from jaxsoc.data._times import DATE_ORDERS, not_a_time, read_stamp
from jaxsoc.data._units import is_code, parse_unit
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
    "imbalance_price_short": "imbalance_price_short",
    "imbalance_price_long": "imbalance_price_long",
    "intraday_index": "intraday_index",
}
REQUIRED = ("forecast", "actual", "capacity", "day_ahead_price")
OUTPUT = ("forecast", "actual", "intraday_forecast")
IMBALANCE_PRICES = ("imbalance_price", "imbalance_price_short", "imbalance_price_long")
PRICES = ("day_ahead_price", *IMBALANCE_PRICES, "intraday_index")
TECHNOLOGIES = {
    "onshore": ("onshore",),
    "offshore": ("offshore",),
    "both": ("onshore", "offshore"),
    "solar": ("solar",),
}
SIGNAL = "signal_"
"""How the name of a column begins that holds a signal of the user's own, in any unit."""

# What a column can be, in each sort of table.
DELIVERY = ("delivery_start", "delivery_clock", "delivery_end")
MARKET_ROLES = ("time", "clock", "end", "turbine", *COLUMNS)
TRADE_ROLES = (*DELIVERY, "time", "clock", "price", "volume")
VINTAGE_ROLES = (*DELIVERY, "time", "clock", "turbine", "forecast")
OWN_TRADE_ROLES = (*DELIVERY, "time", "clock", "quantity", "price")
_BOOK_PRICES = ("bid", "ask", "price_forecast")
_BOOK_ROLES = ("position", "available", *_BOOK_PRICES, "forecast_time", "price_time")
ROLES = tuple(
    dict.fromkeys([*MARKET_ROLES, *TRADE_ROLES, *OWN_TRADE_ROLES, *_BOOK_ROLES, "negative_hours"])
)
MONEY_ROLES = (*PRICES, "price", *_BOOK_PRICES)

STAMPS = ("start", "end")
LONGEST_MINUTES = 366 * 24 * 60
_PUBLISHER = "\0"  # The origin of a publisher's settings, which no entry's pattern can be.
# What a publisher's files never leave to the user, unless its template says so.
_FIXED: dict[str, Any] = {
    "timezone": "",
    "stamp": "start",
    "interval": None,
    "decimal": None,
    "currency": None,
    "cumulative": False,
    "sum": False,
}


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
    """The settings for reading files: the keywords of `read_market`, and a description's keys.

    A reader takes one table's options from `of`, and calls `use` for each that it honours.
    """

    technology: str = "onshore"
    zone: str | None = None
    installed: float | None = None
    timezone: str | Mapping[str, str] = BERLIN
    kinds: Mapping[Path, str] = field(default_factory=dict)
    columns: Mapping[str, str | Sequence[str]] = field(default_factory=dict)
    units: Mapping[str, str] = field(default_factory=dict)
    currency: str | None = None
    missing: Mapping[str, Any] = field(default_factory=dict)
    stamp: str = "start"
    decimal: str | None = None
    date_order: str | None = None
    forecast_published: str | None = None
    actual_delay: float | None = None
    where: Mapping[str, str | Sequence[str]] = field(default_factory=dict)
    describe: StrPath | Mapping | Description | None = None
    interval: float | str | None = None
    sum: bool = False
    cumulative: bool = False
    kind: str | None = None
    turbine: str | None = None
    publisher: str | None = None
    bin_minutes: int | None = None
    issued: str | None = None
    leads: Mapping[str, float | str] = field(default_factory=dict)
    origins: Mapping[str, str] | None = None  # Of one table's options: the entry behind each.
    _by_entries: dict[tuple[str, ...], "Options"] = field(default_factory=dict, init=False)

    def __post_init__(self) -> None:
        if self.origins is not None:
            return
        self._check()
        if not isinstance(self.describe, Description):
            object.__setattr__(self, "describe", Description(self.describe))
        flags = {name: getattr(self, name) for name in FLAGS}
        if self.timezone == self.description.usual_zone:
            del flags["timezone"]
        self.description.flags |= settings_of(
            {name: v for name, v in flags.items() if v != getattr(Options, name, None)}
        )
        for pattern, entry in self.description.entries.items():
            try:
                replace(self, origins={}, **entry)._check()
            except InputError as error:
                raise InputError(f"{self.description.place(pattern)}: {error}") from None
        for role in (
            self.units.keys() - self.columns.keys() - {"price", "volume", "forecast", "quantity"}
        ):
            if not self.description.entries:
                raise InputError(f"--unit {role}=... needs --column {role}=NAME")

    def _check(self) -> None:
        check_choice("technology", self.technology, TECHNOLOGIES)
        check_choice("stamp", self.stamp, STAMPS)
        check_choice("decimal mark", self.decimal, DECIMALS)
        check_choice("date order", self.date_order, DATE_ORDERS)
        for kind in (self.kind, *self.kinds.values()):
            check_choice("kind", kind, COLUMNS)
        for role in (*self.columns, *self.units, *self.missing):
            check_choice("column role", role, ROLES)
        if self.installed is not None and not 0 < self.installed < math.inf:
            raise InputError(f"--installed must be a positive number of MW, not {self.installed}")
        if self.currency is not None and not is_code(self.currency_code or ""):
            raise InputError(f"--currency takes a code such as GBP, not {self.currency!r}")
        for role in self.missing:
            if not all(map(math.isfinite, self.missing_values(role))):
                raise InputError(f"--missing takes numbers, not {self.missing[role]!r}")
        self._check_times()

    def _check_times(self) -> None:
        if self.forecast_published is not None:
            clock_minutes("--forecast-published", self.forecast_published)
        check("--actual-delay", self.actual_delay, 0, LONGEST_MINUTES, optional=True)
        if self.interval != SPACING:
            check("--interval", self.interval, 1, LONGEST_MINUTES, optional=True)
        if (minutes := self.minutes) and (minutes != self.interval or 0 < 60 % minutes < 60):
            raise InputError(f"--interval must be minutes that divide an hour, not {self.interval}")
        zones = {"time": self.timezone} if isinstance(self.timezone, str) else self.timezone
        for role, zone in zones.items():
            check_choice("column role", role, ROLES)
            _check_timezone(zone)
        if self.issued is not None and not read_stamp(self.issued, self.date_order):
            raise InputError(f"issued: {not_a_time(self.issued)}")
        for name, lead in self.leads.items():
            if isinstance(lead, str):
                clock_minutes(f"the lead of {name!r}, unless it is a number of minutes,", lead)
            else:
                check(f"the lead of {name!r}", lead, 0, LONGEST_MINUTES)

    @property
    def description(self) -> Description:
        assert isinstance(self.describe, Description)
        return self.describe

    @property
    def currency_code(self) -> str | None:
        """The code of the currency that the user gave, as GBP for 'gbp' or '£'."""
        if self.currency is None:
            return None
        return parse_unit(str(self.currency)).currency or str(self.currency).upper()

    @property
    def minutes(self) -> int | None:
        """How long each row lasts, if the user gave a number."""
        if self.interval is None or self.interval == SPACING:
            return None
        return int(self.interval)

    @property
    def parts(self) -> tuple[str, ...]:
        """The technologies whose sum is wanted."""
        return TECHNOLOGIES[self.technology]

    def zone_of(self, role: str) -> str:
        """Return the time zone that the user gave for the times of one role."""
        return self.timezone if isinstance(self.timezone, str) else self.timezone.get(role, BERLIN)

    def missing_values(self, role: str) -> list[float]:
        """List the numbers that stand for a missing value in the columns of a role."""
        return [read_number(text, "point") for text in as_names(self.missing.get(role, ()))]

    def names(self, role: str) -> tuple[str, ...]:
        """Return the columns that were named for a role."""
        return as_names(self.columns.get(role, ()))

    def of(self, name: str) -> "Options":
        """Return the options for one table: these, and what `describe` says of its file."""
        return self if self.origins is not None else self._with(self.description.matching(name))

    @property
    def overall(self) -> "Options":
        """The options for joining the tables: these, and what `describe` says of every file."""
        return self._with(tuple(self.description.entries.keys() & {EVERY_FILE}))

    def _with(self, patterns: tuple[str, ...]) -> "Options":
        if patterns not in self._by_entries:
            options = replace(self, origins={})
            for pattern in patterns:
                options = options._under(pattern, self.description.entries[pattern])
            self._by_entries[patterns] = options
        return self._by_entries[patterns]

    def _under(self, pattern: str, entry: Mapping[str, Any]) -> "Options":
        """Add an entry's settings. A column that it names loses the role that it had before."""
        taken = {key(n) for names in entry.get("columns", {}).values() for n in as_names(names)}
        kept = {role: self.names(role) for role in self.columns}
        kept = {role: names for role, names in kept.items() if not taken & set(map(key, names))}
        tables = {
            "columns": kept,
            "units": self.units,
            "where": self.where,
            "missing": self.missing,
        }
        joined = {name: {**table, **entry.get(name, {})} for name, table in tables.items()}
        origins = {**(self.origins or {}), **dict.fromkeys(settings_of(entry), pattern)}
        return replace(self, origins=origins, **{**entry, **joined})

    def under_publisher(
        self, publisher: str, constants: Mapping[str, Any], heeded: Collection[str]
    ) -> "Options":
        """Put a publisher's settings in the place of the user's, which are for other files.

        An entry that names the publisher is meant for this one, and keeps its say.
        """
        fixed = {name: value for name, value in _FIXED.items() if name not in heeded}
        fixed |= constants
        if key(self.publisher or "") == key(publisher):
            self.use("publisher")
            fixed = {name: value for name, value in fixed.items() if not self.is_described(name)}
        origins = {**(self.origins or {}), **dict.fromkeys(fixed, _PUBLISHER)}
        # The user may still say what a column of values holds.
        columns = {role: names for role, names in self.columns.items() if role in COLUMNS}
        units = {r: unit for r, unit in self.units.items() if r in columns and "units" in heeded}
        return replace(self, origins=origins, columns=columns, units=units, **fixed)

    def is_described(self, setting: str) -> bool:
        """Say whether a setting was made for this very file, and not for all."""
        return setting in (self.origins or {})

    def is_publishers(self, setting: str) -> bool:
        """Say whether a setting is the publisher's, and not the user's."""
        return (self.origins or {}).get(setting) == _PUBLISHER

    def describes_column(self, role: str) -> bool:
        """Say whether a role's column was named for this very file."""
        return any(self.is_described(f"columns.{role}={name}") for name in self.names(role))

    def use(self, *settings: str) -> None:
        """Record that settings such as "timezone" or "columns.time=Stamp" had an effect."""
        for setting in settings:
            self.description.used.add(((self.origins or {}).get(setting), setting))

    def finish(self, roles: Collection[str]) -> None:
        """Once all files are read, name what was said of them to no effect.

        An entry with other `roles` than these is for another reader, and need not match a file.
        """
        if not self.description.is_shared:
            self.description.report(roles)
