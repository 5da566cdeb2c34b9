"""A policy that stands ready to answer books, and keeps the record of it."""

import json
import os
import time
import warnings
from collections.abc import Iterable, Iterator, Mapping
from contextlib import suppress
from functools import lru_cache
from importlib.metadata import version
from typing import Any

import jax

from jaxsoc._files import StrPath, note_input
from jaxsoc._policy_file import load_with_hash, warn_if_unsafe
from jaxsoc._scenario import as_written
from jaxsoc.data import Options, clock_minutes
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
from jaxsoc.model import DeskMarket, check
from jaxsoc.solvers import Policy
from jaxsoc.solvers.desk import DeskPolicy
from jaxsoc.trading.orders._answer import Answer, answer, records
from jaxsoc.trading.orders._log import append_line
from jaxsoc.trading.orders._screen import Rules

MAX_PRICE_AGE, MAX_FORECAST_AGE, OPENS = 30.0, 180.0, "15:00"
_VERSION = version("jaxsoc")
_MOST_LOGGED = 2_000  # Characters of a line that is no book.


@lru_cache(maxsize=4)
def _load(path: str, *_: object) -> tuple[Policy, str]:
    """A loop of calls reads the file once, and again when it has been replaced."""
    policy, digest = load_with_hash(path)
    return jax.device_put(policy), digest


def _standing(policy: Policy | StrPath) -> tuple[DeskPolicy, str | None]:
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
    return policy, digest


class Desk:
    """A loaded policy that answers books with orders, and can log each answer.

    The arguments are those of `orders`.
    """

    def __init__(
        self,
        policy: Policy | StrPath,
        options: Options,
        max_price_age: float = MAX_PRICE_AGE,
        max_forecast_age: float = MAX_FORECAST_AGE,
        opens: str = OPENS,
        log: StrPath | None = None,
        trade_back: bool = False,
    ) -> None:
        check("--max-price-age", max_price_age, 0)
        check("--max-forecast-age", max_forecast_age, 0)
        self._opens = clock_minutes("--opens", opens)
        self._policy, digest = _standing(policy)
        if log is not None and digest is None:
            raise InputError("a log names the policy by its file's hash, so give the file's path")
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
            capacity, problem.market.delivery_minutes, **ages, trade_back=bool(trade_back)
        )
        self._options, self._log = options, log
        self._settings = {
            "policy_sha256": digest,
            "version": _VERSION,
            **ages,
            "opens": opens,
            "trade_back": bool(trade_back),
        }

    @property
    def market(self) -> DeskMarket:
        """The market rules that the policy was solved for."""
        return self._policy.problem.market

    def _record(self, book: Mapping[str, Any], reply: str) -> None:
        """`reply` is a JSON object, and its keys join the others."""
        assert self._log is not None
        clock = time.strftime("%Y-%m-%dT%H:%M:%S+00:00", time.gmtime())
        known = json.dumps({"logged_at": clock, **self._settings, **book}, allow_nan=False)
        append_line(self._log, f"{known[:-1]}, {reply[1:]}")

    def _answer(self, book: Book, *times: float | None) -> Answer:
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
