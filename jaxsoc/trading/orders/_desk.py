"""A policy that stands ready to answer books, its log, and the calls that use it from Python."""

import datetime
import json
import os
import time
import warnings
from collections.abc import Iterable, Iterator, Mapping
from contextlib import suppress
from dataclasses import replace
from functools import lru_cache
from importlib.metadata import version
from pathlib import Path
from typing import Any, BinaryIO

import jax
import pandas as pd

from jaxsoc._files import StrPath, check_not_input, note_input
from jaxsoc._policy_file import load_with_hash, warn_if_unsafe
from jaxsoc._scenario import as_written
from jaxsoc.data import Description, Options, clock_minutes
from jaxsoc.data.books import (
    Book,
    BookSource,
    json_lines,
    parse_json,
    read_book,
    read_json,
    read_now,
)
from jaxsoc.errors import InputError
from jaxsoc.model import GERMANY, DeskMarket, Venue, check
from jaxsoc.solvers import Policy
from jaxsoc.solvers.desk import DeskPolicy
from jaxsoc.trading.orders._answer import Answer, Rules, answer, records

MAX_PRICE_AGE, MAX_FORECAST_AGE, OPENS = 30.0, 180.0, GERMANY.trading_opens
_VERSION = version("jaxsoc")
_MOST_LOGGED = 2_000  # Characters of a line that is no book.


def _lock(file: BinaryIO) -> None:
    """Keep other writers waiting until the file is closed, where the system has such locks.

    Otherwise a line that another process is still writing looks like one that was cut off.
    """
    with suppress(ImportError, OSError):
        import fcntl

        fcntl.flock(file, fcntl.LOCK_EX)


def log_heading(digest: str | None) -> dict[str, Any]:
    """Return what every line of a log begins with."""
    clock = time.strftime("%Y-%m-%dT%H:%M:%S+00:00", time.gmtime())
    return {"logged_at": clock, "policy_sha256": digest, "version": _VERSION}


def append_line(path: StrPath, line: str) -> None:
    """Add a line in one write, so that processes can share the file. "" only tries the file.

    The file is opened each time, so it may be moved away between calls.
    """
    check_not_input(path)
    try:
        Path(path).parent.mkdir(parents=True, exist_ok=True)
        with open(path, "a+b", buffering=0) as file:
            _lock(file)
            data = f"{line}\n".encode() if line else b""
            if file.seekable() and file.seek(0, os.SEEK_END):
                file.seek(0)
                if not file.read(64).lstrip().startswith(b"{"):
                    raise InputError(f"{path}: holds something other than a log; choose another")
                file.seek(-1, os.SEEK_END)
                if data and file.read(1) != b"\n":  # A killed process left half a line.
                    data = b"\n" + data
            while data:
                data = data[file.write(data) :]
    except OSError as error:
        hint = "; is it open in another program?" if isinstance(error, PermissionError) else ""
        raise InputError(
            f"{path}: cannot write the log: {error.strerror or error}{hint}"
        ) from error


@lru_cache(maxsize=4)
def _load(path: str, *_: object) -> tuple[Policy, str]:
    """A loop of calls reads the file once, and again when it has been replaced."""
    policy, digest = load_with_hash(path)
    return jax.device_put(policy), digest


def standing(policy: Policy | StrPath, log: StrPath | None) -> tuple[DeskPolicy, str | None]:
    """Return a desk's policy, and the hash of its file, which a `log` needs."""
    digest = None
    if isinstance(policy, str | os.PathLike):
        note_input(path := os.path.expanduser(policy))
        state: tuple = ()
        with suppress(OSError):  # Reading it will say what is wrong.
            state = (found := os.stat(path)).st_ino, found.st_size, found.st_mtime_ns
        policy, digest = _load(path, state, jax.config.jax_enable_x64)  # type: ignore[attr-defined]
        warn_if_unsafe(policy, path)
    if not isinstance(policy, Policy):
        raise InputError(f"expected a policy or its file, not a {type(policy).__name__}")
    if not isinstance(policy, DeskPolicy):
        raise InputError(
            "this policy is of the paper's model, and serves one product: ask it with `advise`, or "
            'solve a file with model = "desk"'
        )
    if log is not None and digest is None:
        raise InputError("a log names the policy by its file's hash, so give the file's path")
    return policy, digest


class Desk:
    """A loaded policy that answers books with orders, and can log each answer.

    The arguments are those of `orders`. With `in_venue_time`, the venue's zone replaces that of the
    `options`.
    """

    def __init__(
        self,
        policy: Policy | StrPath,
        options: Options,
        max_price_age: float = MAX_PRICE_AGE,
        max_forecast_age: float = MAX_FORECAST_AGE,
        opens: str | None = None,
        log: StrPath | None = None,
        trade_back: bool = False,
        in_venue_time: bool = False,
    ) -> None:
        check("--max-price-age", max_price_age, 0)
        check("--max-forecast-age", max_forecast_age, 0)
        self._policy, digest = standing(policy, log)
        opens = self.venue.trading_opens if opens is None else opens
        self._opens = clock_minutes("--opens", opens)
        if in_venue_time:
            zone = self.venue.timezone
            options = replace(options, timezone=zone, describe=Description(None, usual_zone=zone))
        problem = self._policy.problem
        if (problem.market.delivery_minutes / problem.market.decision_minutes) % 1:
            warnings.warn(
                "decision_minutes does not divide the products' length, so their decisions fall at "
                "different times, and one call cannot be on time for all",
                stacklevel=3,
            )
        lot, largest = problem.market.lot, problem.market.max_order
        if lot is not None and largest is not None and largest < lot:
            warnings.warn("max_order is less than one lot, so no order can be given", stacklevel=3)
        ages = {"max_price_age": float(max_price_age), "max_forecast_age": float(max_forecast_age)}
        capacity = float(as_written(problem.production.capacity))
        self._rules = Rules(
            capacity,
            problem.market.delivery_minutes,
            **ages,
            trade_back=bool(trade_back),
            venue=self.venue,
        )
        self._options, self._log, self._digest = options, log, digest
        self._settings = {
            **ages,
            "opens": opens,
            "trade_back": bool(trade_back),
        }

    @property
    def market(self) -> DeskMarket:
        """The market rules that the policy was solved for."""
        return self._policy.problem.market

    @property
    def venue(self) -> Venue:
        """The venue that the policy was solved for."""
        return self._policy.problem.venue

    def _record(self, book: dict[str, Any], reply: str) -> None:
        """`reply` is a JSON object, and its keys join the others."""
        assert self._log is not None
        known = json.dumps(log_heading(self._digest) | self._settings | book, allow_nan=False)
        append_line(self._log, f"{known[:-1]}, {reply[1:]}")

    def _answer(self, book: Book, *times: float | None) -> Answer:
        if book.currency not in (None, self.venue.currency):
            raise InputError(
                f"the policy is in {self.venue.currency} and the book's prices are in "
                f"{book.currency}, and nothing is converted: solve a config with their [venue]"
            )
        now = next((now for now in times if now is not None), round(time.time(), 3) / 60)
        return answer(self._policy, book, now, self._rules, self._opens)

    def answer(self, source: BookSource, now: Any = None) -> Answer:
        """The orders for one book. They are in the log before anyone sees them."""
        told = None if now is None else read_now(now, self._options)
        book = read_book(source, self._options)
        result = self._answer(book, told, book.now)
        if self._log is not None:
            self._record({"book": records(book.filled())}, json.dumps(result.plain()))
        return result

    def _reply(self, line: bytes | str, now: float | None) -> str:
        label: dict[str, Any] = {}
        try:
            content = parse_json(line)
            if isinstance(content, dict) and isinstance(content.get("id"), str | int):
                label["id"] = content["id"]
            book = read_json(content, self._options)
            reply = json.dumps(label | self._answer(book, book.now, now).plain())
            inputs: dict[str, Any] = {"book": records(book.filled())} if self._log else {}
        except Exception as error:  # Whatever one line does, the next is owed its answer.
            cause = str(error) if isinstance(error, InputError) else repr(error)
            reply, start = json.dumps(label | {"error": cause}), line[:_MOST_LOGGED]
            inputs = {"line": start if isinstance(start, str) else start.decode(errors="replace")}
        try:
            if self._log is not None:
                self._record(inputs, reply)
        except InputError as error:
            return json.dumps(label | {"error": str(error)})
        return reply

    def stream(self, lines: Iterable[bytes | str], now: Any = None) -> Iterator[str]:
        """A line of JSON for each line that is not blank."""
        told = None if now is None else read_now(now, self._options)
        if self._log is not None:
            append_line(self._log, "")
        self._answer(read_json([], self._options))  # Compiles, before the first book waits for it.
        return (self._reply(line, told) for line in json_lines(lines))


def orders(
    policy: Policy | StrPath,
    book: BookSource,
    now: datetime.datetime | str | None = None,
    *,
    max_price_age: float = MAX_PRICE_AGE,
    max_forecast_age: float = MAX_FORECAST_AGE,
    opens: str | None = None,
    log: StrPath | None = None,
    trade_back: bool = False,
    timezone: str | None = None,
    columns: Mapping[str, str] | None = None,
    units: Mapping[str, str] | None = None,
    decimal: str | None = None,
    date_order: str | None = None,
) -> pd.DataFrame:
    """Say what to trade now in every product of a book. It places no orders.

    A book has a row for each product, with its latest forecast, position and price. The result has
    a row for each of those, with the book's index: `delivery_start`, `delivery_end`, `action`
    ("sell", "buy", "hold", "closed" or "stale"), `quantity_mw`, `limit_price`, `target_mw`,
    `output_cap_mw`, the `reason` for a row that needs attention, `open_mw` and `curtail`. Its times
    are in UTC. An order covers only the next `decision_minutes`. `target_mw` is the position once
    it has filled, and `open_mw` is that less the planned delivery. `curtail` names the farms to
    turn down, the dearest first, until the output of all is down to the cap.

    Args:
        policy: A policy of the desk's model, or its file, which is read again when it changes.
        book: A DataFrame, a file or a list of rows, with `delivery_start`, `delivery_end`,
            `forecast_mw`, `position_mw` (sold so far), `price` or `bid` and `ask`, and optionally
            `available_mw` (a cap on the forecast), `forecast_time`, `price_time`,
            `price_forecast`, on which the policy takes a view by its `view_weight`, and
            `negative_hours`, the length of the run of negative day-ahead prices round the product.
        now: The time of the decision; by default the one that a JSON book states, or the clock's.
        max_price_age: Minutes. A row with an older price is stale.
        max_forecast_age: Minutes. A row with an older forecast is stale.
        opens: When the exchange opens, on the day before delivery. By default as its venue says.
        log: A file that gets a line of JSON for the call. It needs the policy as a file.
        trade_back: Trade back a position that is more than 5 % of capacity outside the limits.
            By default it gets no order, since its sign may well be wrong.

    The other keywords are those of `read_market`, but `timezone` is by default the venue's.
    """
    options = Options(
        timezone=str(timezone or GERMANY.timezone),
        columns=columns or {},
        units=units or {},
        decimal=decimal,
        date_order=date_order,
    )
    desk = Desk(
        policy, options, max_price_age, max_forecast_age, opens, log, trade_back, not timezone
    )
    frame = desk.answer(book, now).frame()
    return frame.set_axis(book.index) if isinstance(book, pd.DataFrame) else frame


def stream_orders(
    policy: Policy | StrPath,
    lines: Iterable[str | bytes],
    now: datetime.datetime | str | None = None,
    *,
    max_price_age: float = MAX_PRICE_AGE,
    max_forecast_age: float = MAX_FORECAST_AGE,
    opens: str | None = None,
    log: StrPath | None = None,
    trade_back: bool = False,
    timezone: str | None = None,
) -> Iterator[str]:
    """Answer a stream of books, each a line of JSON, with a line of JSON for each.

    A book lists each product's forecast, position and price. Its answer holds the `orders` or an
    `error`. `now` is for books that state no time. The other arguments are those of `orders`.
    """
    options = Options(timezone=str(timezone or GERMANY.timezone))
    desk = Desk(
        policy, options, max_price_age, max_forecast_age, opens, log, trade_back, not timezone
    )
    return desk.stream(lines, now)
