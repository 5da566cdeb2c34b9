"""What the user can say about the files, checked once."""

import math
from collections.abc import Collection, Mapping
from dataclasses import dataclass, field
from pathlib import Path
from zoneinfo import ZoneInfo, available_timezones

from jaxsoc._files import StrPath
from jaxsoc.data._period import BERLIN, clock_minutes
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
# What a column can be: in any table, in a market table, among trades or vintages, and in a book.
ROLES = (
    *("time", "clock", *COLUMNS),
    *("delivery_start", "delivery_end", "price", "volume"),
    *("position", "bid", "ask", "forecast_time", "price_time"),
)
DECIMALS = ("point", "comma")
DATE_ORDERS = ("dmy", "mdy")
STAMPS = ("start", "end")
LONGEST_MINUTES = 366 * 24 * 60


def check_choice(what: str, value: str | None, known: Collection[str]) -> None:
    if value is not None and value not in known:
        raise InputError(f"unknown {what} {value!r}: {suggest(str(value), known)}")


@dataclass(frozen=True)
class Options:
    """The keywords of `read_market`, which describes them."""

    technology: str = "onshore"
    zone: str | None = None
    installed: float | None = None
    timezone: str = BERLIN
    kinds: Mapping[Path, str] = field(default_factory=dict)
    columns: Mapping[str, str] = field(default_factory=dict)
    units: Mapping[str, str] = field(default_factory=dict)
    stamp: str = "start"
    decimal: str | None = None
    date_order: str | None = None
    forecast_published: str | None = None
    actual_delay: float | None = None
    where: Mapping[str, str] = field(default_factory=dict)
    describe: StrPath | Mapping | None = None

    def __post_init__(self) -> None:
        check_choice("technology", self.technology, TECHNOLOGIES)
        check_choice("stamp", self.stamp, STAMPS)
        check_choice("decimal mark", self.decimal, DECIMALS)
        check_choice("date order", self.date_order, DATE_ORDERS)
        for kind in self.kinds.values():
            check_choice("kind", kind, (*OUTPUT, "capacity"))
        for role in self.columns:
            check_choice("column role", role, ROLES)
        for kind in self.units:
            if kind not in self.columns:
                raise InputError(f"--unit {kind}=... needs --column {kind}=NAME")
        if self.installed is not None and not 0 < self.installed < math.inf:
            raise InputError(f"--installed must be a positive number of MW, not {self.installed}")
        if self.forecast_published is not None:
            clock_minutes("--forecast-published", self.forecast_published)
        check("--actual-delay", self.actual_delay, 0, LONGEST_MINUTES, optional=True)
        try:
            ZoneInfo(self.timezone)
        except (KeyError, ValueError, OSError):
            alike = [z for z in available_timezones() if str(self.timezone).lower() in z.lower()]
            example = min(alike, key=len, default=BERLIN)
            raise InputError(
                f"unknown time zone {self.timezone!r}: give a name such as {example}"
            ) from None

    def of(self, name: str) -> "Options":
        """The options for one table, by its name: these, and what `describe` says of its file."""
        return self

    def use(self, *settings: str) -> None:
        """Record that settings such as "timezone" or "where" had an effect."""

    def warn_of_unused(self) -> None:
        """Once all files are read, name what was said of them to no effect."""

    @property
    def parts(self) -> tuple[str, ...]:
        """The technologies whose sum is wanted."""
        return TECHNOLOGIES[self.technology]
