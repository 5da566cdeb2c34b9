"""The book: what a desk knows of each of its products at one moment.

A row that cannot be read is kept, with the cause, so that it stops no other row's order.
"""

import datetime
import io
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, field, replace
from functools import partial
from pathlib import Path
from typing import Any, TypeAlias

import numpy as np
import pandas as pd
from jaxtyping import Float

from jaxsoc._files import note_input
from jaxsoc.data import _sheets
from jaxsoc.data._archives import Unusable
from jaxsoc.data._clock import MINUTE_US, Stamps, readings, skipped_hour
from jaxsoc.data._columns import find_amounts, find_layout, named_columns, warn_of_misspelling
from jaxsoc.data._description import DEFAULT
from jaxsoc.data._layout import END, START, Amount, Template
from jaxsoc.data._names import key, listing
from jaxsoc.data._options import DELIVERY, MONEY_ROLES, Options
from jaxsoc.data._read import read
from jaxsoc.data._sheets import Sheet, is_json, json_columns, json_rows
from jaxsoc.data._sheets import parse_json as parse_json
from jaxsoc.data._sniff import sniff
from jaxsoc.data._sources import Source, Walker, as_list, not_this
from jaxsoc.data._table import Table, json_table
from jaxsoc.data._times import not_a_time, read_stamp
from jaxsoc.data._units import OUTPUT_UNITS, is_unit, stated_unit
from jaxsoc.errors import InputError, suggest

BookSource: TypeAlias = Source | Sequence[Mapping] | Mapping

_COUNTS = ("negative_hours",)
# Each role of a column of numbers, and its name in a `Book`.
_AMOUNTS = {
    **{role: f"{role}_mw" for role in ("forecast", "position", "available")},
    **{role: role for role in ("price", "bid", "ask", "price_forecast", *_COUNTS)},
}
_TIMES = {START: "delivery_start", END: "delivery_end"}
_TIMES |= {role: role for role in ("forecast_time", "price_time")}
_NAMES = ("delivery_start", "delivery_end", *_AMOUNTS.values(), "forecast_time", "price_time")
BOOK = Template(
    DELIVERY,
    moments=("forecast_time", "price_time"),
    amounts=tuple(_AMOUNTS),
    counts=_COUNTS,
    # Desks keep forecasts and positions in MW and in MWh alike, so these must state their unit.
    names={
        role: (*(f"{role}_{unit}" for unit in OUTPUT_UNITS), role)
        for role in _AMOUNTS
        if role not in (*MONEY_ROLES, *_COUNTS)
    },
    # JSON leaves out what is missing, so only rows that name no product are no book.
    needed=("delivery_start",),
    repeated_moment="earlier",  # And so the older.
)
_EXPECTED = (
    "a book, with the columns delivery_start, delivery_end, forecast_mw, position_mw, and price "
    "or bid and ask"
)
_EXPECTED_FORECAST = "a forecast, with the columns delivery_start, delivery_end and forecast_mw"
_FORM = 'a book in JSON is a list of rows, or {"now": TIME, "book": ROWS}'
_UNREADABLE = "unreadable"  # The key of a row in JSON that says why its source could not be read.


@dataclass(frozen=True)
class Book:
    """A desk's forecasts, positions and prices now, with a row per product in the user's order.

    Attributes:
        columns: every column, with NaN where a value is missing. Times are minutes since 1970.
        faults: why a row could not be read, by its position.
        now: the time that a JSON book states for itself.
        currency: the one that its prices state, if they do.
    """

    columns: Mapping[str, Float[np.ndarray, " rows"]]
    faults: Mapping[int, str] = field(default_factory=dict)
    now: float | None = None
    currency: str | None = None

    def __getitem__(self, name: str) -> Float[np.ndarray, " rows"]:
        return self.columns[name]

    def __len__(self) -> int:
        return len(self["delivery_start"])

    def filled(self) -> dict[str, np.ndarray]:
        """Return the columns that hold anything, with times as datetime64, and the `faults`."""
        columns = {
            name: as_datetimes(values) if name in _TIMES.values() else values
            for name, values in self.columns.items()
            if name in DELIVERY or not np.isnan(values).all()
        }
        causes = np.array([self.faults.get(row) for row in range(len(self))], object)
        return columns | ({_UNREADABLE: causes} if self.faults else {})


_EMPTY = Book(dict.fromkeys(_NAMES, np.zeros(0)))


def as_datetimes(minutes: Float[np.ndarray, " rows"]) -> np.ndarray:
    """Convert minutes since 1970 to NumPy datetimes, rounded to the millisecond."""
    return np.round(minutes * 60e3).astype("timedelta64[ms]") + np.datetime64(0, "us")


def read_now(now: Any, options: Options) -> float:
    """Convert the time of a decision, as the user gives it, to minutes since 1970."""
    text = now.isoformat() if isinstance(now, datetime.datetime) else str(now)
    zone = options.zone_of("time")
    if (stamp := read_stamp(text, options.date_order)) is None:
        raise InputError(f"now: {not_a_time(now)}")
    early, late, exists = readings(Stamps(*(np.array([part]) for part in stamp)), zone)
    if not exists[0]:
        raise InputError(f"now: {skipped_hour(stamp[0], zone)}")
    if early[0] != late[0]:
        raise InputError(f"now: {text} comes twice in {zone}; give its offset")
    return int(early[0]) / MINUTE_US


def _amounts(table: Table, options: Options) -> list[Amount]:
    """Find one column for each role. One that is only called "available" may hold a flag."""
    roles = (*DELIVERY, *_AMOUNTS, *BOOK.moments)
    for role in options.columns:
        if role not in roles:
            raise InputError(f"a book has no {role!r}: {suggest(role, roles)}")
        # A misspelt `price_time` would switch its check off, so optional columns count too.
        if not named_columns(table, options, role):
            raise table.error(f"no column {options.names(role)[0]!r} among {listing(table.header)}")
    found = {amount.role: amount for amount in reversed(find_amounts(table, options, BOOK))}
    if "available" in found and "available" not in (*options.units, *options.columns):
        name = table.header[found["available"].at]
        if key(name) != "availablemw" and not is_unit(stated_unit(name) or ""):
            del found["available"]
    return [found[role] for role in _AMOUNTS if role in found]


def _book(table: Table, options: Options, only_forecast: bool = False) -> Book:
    amounts, template = _amounts(table, options), BOOK
    if only_forecast and not table.is_json:
        template = replace(BOOK, needed=(*BOOK.needed, "forecast"))
    elif not table.is_json:
        roles = {amount.role for amount in amounts}
        prices = ("bid", "ask") if "price" not in roles and roles & {"bid", "ask"} else ("price",)
        template = replace(BOOK, needed=(*BOOK.needed, "forecast", "position", *prices))
    try:
        layout = sniff(table, options, template, amounts=amounts)
    except Unusable:  # It has no rows.
        return _EMPTY
    rows = read(table, layout)
    columns = {_AMOUNTS[amount.role]: rows[amount] for amount in layout.amounts}
    for time in _TIMES.keys() & rows.columns.keys():
        columns[_TIMES[time]] = np.where(rows[time] == 0, np.nan, rows[time] / MINUTE_US)
    warn_of_misspelling(table, layout, [name for name in _NAMES if name not in columns])
    faults = {int(np.searchsorted(rows.lines, at)): why for at, why in (table.faults or {}).items()}
    absent = np.full(len(rows), np.nan)
    columns = {name: columns.get(name, absent) for name in _NAMES}
    is_stated = layout.origins.get("currency", DEFAULT) != DEFAULT
    return Book(columns, faults, currency=layout.currency if is_stated else None)


def _table_book(options: Options, only_forecast: bool, table: Table, _: Path | None) -> list[Book]:
    try:
        return [_book(replace(table, faults={}), options, only_forecast)]
    except InputError:
        if not isinstance(sheet := table.content, Sheet) or sheet.by_line is None:
            raise
    # A quote that is left open would take in the rows below.
    by_line = Sheet(sheet.by_line, sheet.separator)
    return [_book(replace(table, content=by_line, faults={}), options, only_forecast)]


def _is_book(options: Options, expected: str, table: Table) -> bool:
    layout = find_layout(table, options, BOOK)
    if len(layout.time_positions) + len(layout.amounts) <= 2:
        raise not_this(table, expected)
    return True


def json_lines(source: Iterable[bytes | str]) -> Iterator[bytes | str]:
    """Yield the lines that are not blank.

    A file's line that is too long for `parse_json` is cut short, so that it never fills the memory.
    """
    if isinstance(source, io.IOBase):
        source = _cut_lines(source)
    return (line for line in source if len(line) > _sheets.MAX_JSON_BYTES or line.strip())


def _cut_lines(file: io.IOBase) -> Iterator[bytes | str]:
    begins_line = True
    while piece := file.readline(_sheets.MAX_JSON_BYTES + 1):
        if begins_line:
            yield piece
        begins_line = piece[-1:] in (b"\n", "\n")


def _json_book(content: Any, options: Options) -> Book:
    if (listed := json_rows(content)) is None:
        raise InputError(_FORM)
    if not listed:
        return _EMPTY
    nameless = {_UNREADABLE: "not a row of named values"}
    columns = json_columns([row if isinstance(row, dict) else nameless for row in listed])
    causes = columns.pop(_UNREADABLE, ())
    if not columns:
        raise InputError(_FORM)
    table = json_table("the book", columns, sample=5)
    table.faults = {row: str(cause)[:200] for row, cause in enumerate(causes) if cause}
    return _book(table, options)


def read_json(content: Any, options: Options) -> Book:
    """Read a list of rows, or an object with them as `book` or `rows`, and perhaps `now`."""
    if not isinstance(content, Mapping):
        return _json_book(content, options)
    now = None if content.get("now") is None else read_now(content["now"], options)
    columns = {name: column for name, column in content.items() if name not in ("now", "id")}
    return replace(_json_book(content.get("book", content.get("rows", columns)), options), now=now)


def _holds_json(path: Path) -> bool:
    with suppress(OSError):  # Reading it will say what is wrong.
        if path.is_file():  # A pipe can be read only once.
            with path.open("rb") as file:
                if is_json(file.read(200)):
                    return True
    return path.suffix.lower() == ".json"


def read_book(source: BookSource, options: Options, *, only_forecast: bool = False) -> Book:
    """Read a book from one table, a file of JSON, or rows as JSON would give them.

    With `only_forecast`, as for a bid, it needs neither positions nor prices.
    """
    if isinstance(source, list | tuple | Mapping):
        return read_json(source, options)
    (source,) = as_list(source)
    if not isinstance(source, pd.DataFrame) and _holds_json(path := Path(source).expanduser()):
        note_input(path)
        try:
            with path.open("rb") as file:
                return read_json(parse_json(file.read(_sheets.MAX_JSON_BYTES + 1)), options)
        except OSError as error:
            raise InputError(f"{path}: cannot read: {error.strerror or error}") from None
        except InputError as error:
            raise InputError(f"{path}: {error}") from None
    expected = _EXPECTED_FORECAST if only_forecast else _EXPECTED
    is_book = partial(_is_book, options, expected)
    walker = Walker(is_book, partial(_table_book, options, only_forecast), expected)
    first, *others = walker.walk([source])
    if others:
        raise InputError(f"{source}: holds {1 + len(others)} books; give one at a time")
    return first
