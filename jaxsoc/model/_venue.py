"""A market's clock, calendar and rules. docs/desk/model.md has the sources of the presets."""

import dataclasses
import re
import zoneinfo
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from jaxsoc.errors import InputError, suggest
from jaxsoc.model._checks import check, check_choice

_DAY = 24 * 60
_CLOCKS = ("day_starts", "auction_closes", "auction_published", "trading_opens")
_GERMANY = {
    "currency": "EUR",
    "timezone": "Europe/Berlin",
    "day_starts": "00:00",
    "auction_closes": "12:00",
    "auction_published": "13:00",
    "trading_opens": "15:00",
    "auction_minutes": None,
    "gate_minutes": None,
    "imbalance_delay_days": 28,
    "price_limit": 9_999,
    "duty": True,
}
_PRESETS: dict[str, dict[str, Any]] = {
    "DE": _GERMANY,
    "GB": {
        "currency": "GBP",
        "timezone": "Europe/London",
        "day_starts": "23:00",
        "auction_closes": "09:20",
        "auction_published": "10:00",
        "trading_opens": "10:00",
        "auction_minutes": 60,
        "gate_minutes": None,
        "imbalance_delay_days": 1,
        "price_limit": 6_000,
        "duty": False,
    },
    "ES": _GERMANY
    | {"timezone": "Europe/Madrid", "trading_opens": "15:20", "gate_minutes": 60, "duty": False},
}
_FROM_PRESET: Any = None


def clock_minutes(name: str, clock: object) -> int:
    """Read a time of day, such as "15:00", as minutes after midnight. An error cites `name`."""
    found = re.fullmatch(r"([01]?\d|2[0-3])(?::([0-5]\d)(?::00)?)?", str(clock).strip())
    if not found:
        raise InputError(f"{name} must be a time of day from 00:00 to 23:59, not {clock!r}")
    return 60 * int(found[1]) + int(found[2] or 0)


def clock_text(minutes: float) -> str:
    """Write minutes after midnight as a time of day, such as "15:00"."""
    return "{:02}:{:02}".format(*divmod(round(minutes), 60))


def check_timezone(name: str, zone: Any) -> None:
    """Refuse anything but the name of a time zone."""
    try:
        zoneinfo.ZoneInfo(zone)
    except (KeyError, OSError, TypeError, ValueError):
        raise InputError(f"{name} must be a name like Europe/Berlin, not {zone!r}") from None


@dataclass(frozen=True)
class Venue:
    """The market in which a desk trades: its clock, its calendar and its rules.

    A key that is left out takes the value of the preset `name`. Times of day are written HH:MM.

    Attributes:
        name: the preset: "DE" for Germany, "GB" for Britain or "ES" for Iberia.
        currency: of all prices and costs, as an ISO code.
        timezone: the market's clock.
        day_starts: when a day of delivery begins. From 12:00 on, that is on the evening before.
        auction_closes: when day-ahead bids are due, on the day before delivery.
        auction_published: when the auction's prices come out, on that day.
        trading_opens: when intraday trading opens, on that day.
        auction_minutes: the length of the auction's products. None is the European auction's,
            which sold hours until 2025-10-01 and has sold quarter-hours since.
        gate_minutes: products within one such block of the day close together with its first.
            With None, each has a gate of its own.
        imbalance_delay_days: from the end of a delivery until its imbalance price is known.
        price_limit: per MWh. The exchange takes no order beyond it, either way.
        duty: whether a producer must try to be in balance.
    """

    name: str = "DE"
    currency: str = _FROM_PRESET
    timezone: str = _FROM_PRESET
    day_starts: str = _FROM_PRESET
    auction_closes: str = _FROM_PRESET
    auction_published: str = _FROM_PRESET
    trading_opens: str = _FROM_PRESET
    auction_minutes: int | None = _FROM_PRESET
    gate_minutes: int | None = _FROM_PRESET
    imbalance_delay_days: float = _FROM_PRESET
    price_limit: float = _FROM_PRESET
    duty: bool = _FROM_PRESET

    def __post_init__(self) -> None:
        check_choice("venue.name", self.name, tuple(_PRESETS))
        for key, usual in _PRESETS[self.name].items():
            value = usual if getattr(self, key) is None else getattr(self, key)
            if key in _CLOCKS:
                value = clock_text(clock_minutes(f"venue.{key}", value))
            object.__setattr__(self, key, value.item() if isinstance(value, np.generic) else value)
        self._check_rules()
        self._check_times()

    def _check_rules(self) -> None:
        if not isinstance(self.currency, str) or not re.fullmatch("[A-Z]{3}", self.currency):
            raise InputError(f"venue.currency must be a code like GBP, not {self.currency!r:.40}")
        if not isinstance(self.duty, bool):
            raise InputError(f"venue.duty must be true or false, not {self.duty!r:.40}")
        check("venue.imbalance_delay_days", self.imbalance_delay_days, 0, 366)
        check("venue.price_limit", self.price_limit, above=0)

    def _check_times(self) -> None:
        check_timezone("venue.timezone", self.timezone)
        for key in ("auction_minutes", "gate_minutes"):
            check(f"venue.{key}", minutes := getattr(self, key), 1, optional=True)
            if minutes is not None and _DAY % minutes:
                raise InputError(f"venue.{key} = {minutes:g} does not divide a day")
        for earlier, later in (_CLOCKS[1:3], _CLOCKS[2:]):
            if self.minutes(earlier) > self.minutes(later):
                raise InputError(
                    f"venue.{later} ({getattr(self, later)}) must not be before venue.{earlier} "
                    f"({getattr(self, earlier)}): set both"
                )

    def minutes(self, key: str) -> int:
        """Return a time of day, such as "trading_opens", in minutes after midnight."""
        return clock_minutes(key, getattr(self, key))

    @property
    def day_offset(self) -> int:
        """The minutes from a date's midnight to the start of its day of delivery: −60 for 23:00."""
        start = self.minutes("day_starts")
        return start - _DAY if start >= _DAY // 2 else start

    def table(self) -> dict[str, Any]:
        """Return the `[venue]` table of a desk file: the name, and the keys that overrule it."""
        preset = _PRESETS[self.name]
        own = {key: getattr(self, key) for key in preset if getattr(self, key) != preset[key]}
        return {"name": self.name, **own}

    def replace(self, **changes: Any) -> "Venue":
        """Return a copy with some keys changed. With a new `name`, the preset's keys follow."""
        return as_venue(self.table() | changes)


VENUE_KEYS = tuple(field.name for field in dataclasses.fields(Venue))
GERMANY = Venue()


def as_venue(value: Venue | Mapping[str, Any] | str | None) -> Venue:
    """Return the venue that a preset's name or a table of keys describes. None is Germany."""
    if isinstance(value, Venue | None):
        return value or GERMANY
    if not isinstance(value, Mapping):
        return Venue(value)
    for key in value.keys() - VENUE_KEYS:
        raise InputError(f"a venue has no '{key}': {suggest(str(key), VENUE_KEYS)}")
    return Venue(**value)
