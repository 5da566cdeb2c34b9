"""Time zones by name or fixed offset, and finding them in headers and titles."""

import datetime
import re
from functools import cache
from zoneinfo import ZoneInfo, available_timezones

from jaxsoc.data.tables._names import words

_OFFSET = r"([+-]) ?(1[0-4]|0?\d)(?::?([0-5]\d))?(?![\d:.])"
_FIXED = re.compile(rf"(?:utc|gmt)? ?{_OFFSET}")
_UNIVERSAL = re.compile(
    rf"(?:\b(?:utc|gmt)|(?:utc|gmt)(?![a-z])|\bzulu\b|[(\[]z[)\]])"
    rf"(?: ?{_OFFSET}|(?! ?[+-] ?\d|[1-9]|.?offset))"
)
_SAID_OFFSET = re.compile(
    r"(?:(?:utc|gmt).?(?:offset|versatz)|offset (?:to|from) (?:utc|gmt))"
    r"[\s:=]*(?:utc|gmt)?([+-]?)(?=\d)"
)
_BARE_OFFSET = re.compile(rf"(?:[(\[]|(?:zone|offset)[:= ]+){_OFFSET}(?: ?h)?(?:[)\]]|$)")
_LOCAL = re.compile(r"\b(not|nicht) (utc|gmt)|\b(local|lokal|ortszeit)")
_CENTRAL = "Europe/Berlin"
# Windows calls a zone by its winter time, although the clocks change. A CSV may lose the commas.
_WINDOWS = {
    _CENTRAL: r"(w\. europe|central europe|romance) standard time|\) (amsterdam|brussels|belgrade"
    r"|sarajevo)\b",
    "Europe/Helsinki": r"\b(fle|gtb) standard time|\) (helsinki|athens)\b",
    "Europe/London": r"gmt standard time|lisbon,? london",
}
_SEASONAL = {
    _CENTRAL: r"\b(ces?t|mes?z)\b|central european|mitteleurop|\b(amsterdam|berlin|paris), "
    r"|\+0?1(:00)? ?/ ?(utc|gmt)? ?\+0?2",
    "Europe/Helsinki": r"\b(ees?t|oes?z)\b|eastern european",
    "Europe/Lisbon": r"\bwet ?/ ?wes?t\b|\(wet\)|(^|zone\W*|in )wet$|western european",
    "Europe/London": r"\bbst\b|\buk time|time \(uk\)",
}
_WINTER_OFFSETS = {_CENTRAL: "UTC+01:00", "Europe/Helsinki": "UTC+02:00"}
_NO_SUMMER = r"winter time|\b(no|without) (dst|daylight|summer)"
_WINTER_ONLY = re.compile(f"standard time|{_NO_SUMMER}")
_GERMAN_WINTER_ONLY = re.compile(r"normalzeit|winterzeit|ohne (sommerzeit|zeitumstellung)")
_SUMMER_TOO = re.compile(r"sommer-? ?(/|und)|(/|und) ?sommer")
_UNKNOWN = re.compile(r"\b([ECMP][SD]T|A[ECW][SD]T|NZ[SD]T|[IJKH]ST|MSK|BRT|SAST)\b")


@cache
def as_zone(name: str) -> datetime.tzinfo | None:
    """Return the zone called 'Europe/Berlin', 'UTC+1' or '+01:00', or None if there is none."""
    if fixed := _FIXED.fullmatch(name.strip().lower().replace("−", "-")):
        offset = datetime.timedelta(hours=int(fixed[2]), minutes=int(fixed[3] or 0))
        return datetime.timezone(-offset if fixed[1] == "-" else offset)
    try:
        return ZoneInfo(name.upper() if name.lower() in ("utc", "gmt") else name)
    except (KeyError, ValueError, OSError):
        return None


def offsets_of(name: str) -> tuple[datetime.timedelta | None, ...]:
    """Return a zone's offsets in winter and in summer. Zones that share them count as the same."""
    days = (datetime.datetime(2024, month, 15, tzinfo=as_zone(name)) for month in (1, 7))
    return tuple(day.utcoffset() for day in days)


@cache
def _regions() -> dict[str, str]:
    return {name.lower(): name for name in available_timezones() if "/" in name}


def stated_zone(text: str) -> str | None:
    """Find the zone in 'HourUTC', 'Date (GMT+1)' or 'Time zone: Europe/London', for `as_zone`."""
    for name in re.findall(r"[a-z]{3,}/[a-z_/]+(?:[+-]\d+)?", text.lower()):
        if name in _regions():
            return _regions()[name]
    text = words(text).replace("−", "-")
    text = _SAID_OFFSET.sub(lambda said: f"utc{said[1] or '+'}", text).replace("utc plus ", "utc+")
    if _GERMAN_WINTER_ONLY.search(text) and not _SUMMER_TOO.search(text):
        return _WINTER_OFFSETS[_CENTRAL]
    for zone, pattern in _WINDOWS.items():
        if re.search(pattern, text):
            return _WINTER_OFFSETS.get(zone, "UTC") if re.search(_NO_SUMMER, text) else zone
    for zone, pattern in _SEASONAL.items():
        if re.search(pattern, text):
            return _WINTER_OFFSETS.get(zone, "UTC") if _WINTER_ONLY.search(text) else zone
    if found := _UNIVERSAL.search(text) or _BARE_OFFSET.search(text):
        if found[1] is None:
            return None if _LOCAL.search(text) else "UTC"
        return f"UTC{found[1]}{int(found[2]):02}:{found[3] or '00'}"
    return None


def names_unknown_zone(text: str) -> bool:
    """Say whether a text seems to state a time zone, though `stated_zone` finds none in it."""
    is_about_zones = re.search(r"(?i)time ?zone|zeitzone|(?<![a-z])(utc|gmt)(?![a-z])", text)
    return bool(_UNKNOWN.search(text) or is_about_zones)
