"""Requests to SMARD's web service: time-outs, retries, and a cache from which a run resumes."""

import hashlib
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from time import monotonic, sleep
from typing import Any, TypeVar

import httpx

from jaxsoc._files import FileInUse, replacing
from jaxsoc._text import parse_json
from jaxsoc.data.download._connection import Connection, has_server
from jaxsoc.errors import InputError

T = TypeVar("T")

ATTEMPTS = 6
FIRST_WAIT = 0.25  # seconds, doubled after each failure
LONGEST_WAIT = 60.0
MAX_ANSWER_BYTES = 20_000_000
_MALFORMED = (ValueError, TypeError, KeyError, IndexError, OverflowError)


class _TryAgain(Exception):
    def __init__(self, cause: str, wait: float = 0.0) -> None:
        super().__init__(cause)
        self.wait = wait


class Service:
    """JSON files below one address. Each address has its own folder in the cache."""

    def __init__(self, base_url: str, cache: Path, timeout: float, refresh: bool) -> None:
        self._base = base_url.rstrip("/")
        try:
            is_address = has_server(httpx.URL(self._base))
        except (httpx.InvalidURL, UnicodeError) as error:
            raise InputError(f"--base-url: {error}") from error
        if not is_address:
            raise InputError(f"--base-url must be an http:// or https:// address, not {base_url!r}")
        self._cache = cache / hashlib.sha256(self._base.encode()).hexdigest()[:16]
        self._connection = Connection(timeout)
        self._timeout, self._refresh = timeout, refresh

    def close(self) -> None:
        self._connection.close()

    def cached(self, path: str, parse: Callable[[Any], T]) -> T | None:
        """What an earlier run kept. A damaged file counts as absent."""
        if self._refresh:
            return None
        with suppress(OSError, *_MALFORMED):
            return parse(parse_json((self._cache / path).read_bytes()))
        return None

    def get(self, path: str, parse: Callable[[Any], T], *, keep: bool) -> T | None:
        """The parsed answer, or None where the service has no data."""
        url, cause = f"{self._base}/{path}", ""
        for attempt in range(ATTEMPTS):
            wait = FIRST_WAIT * 2**attempt
            try:
                if (raw := self._download(url)) is None:
                    return None
                answer = self._parsed(raw, parse)
            except _TryAgain as error:
                cause, wait = str(error), max(wait, error.wait)
            except httpx.RequestError as error:
                cause = str(error) or type(error).__name__
            except (httpx.InvalidURL, UnicodeError) as error:
                raise InputError(
                    f"{url}{self._connection.route}: leads to a malformed address: {error}"
                ) from error
            else:
                if keep:
                    with suppress(FileInUse), replacing(self._cache / path, is_cache=True) as file:
                        file.write(raw)
                return answer
            if attempt < ATTEMPTS - 1:
                sleep(min(wait, LONGEST_WAIT))
        raise InputError(
            f"{url}{self._connection.route}: failed {ATTEMPTS} times, last with: {cause}. "
            "What has arrived is kept; run the command again to go on"
        )

    @staticmethod
    def _parsed(raw: bytes, parse: Callable[[Any], T]) -> T:
        try:
            return parse(parse_json(raw))
        except _MALFORMED as error:
            raise _TryAgain(f"an answer that is not the JSON expected ({error!r:.80})") from error

    def _download(self, url: str) -> bytes | None:
        # The client's time-out starts anew with every byte, so a trickle needs a limit of its own.
        deadline = monotonic() + 4 * self._timeout
        with self._connection.open(url) as response:
            status = f"HTTP {response.status_code} {response.reason_phrase}"
            if response.status_code == 404:
                return None
            if response.is_server_error or response.status_code in (408, 429):
                asked = response.headers.get("Retry-After", "")
                raise _TryAgain(status, float(asked) if asked.isdecimal() else 0.0)
            if not response.is_success:
                raise InputError(f"{url}{self._connection.route}: {status}")
            raw = bytearray()
            for chunk in response.iter_bytes():
                raw += chunk
                if len(raw) > MAX_ANSWER_BYTES:
                    raise InputError(f"{url}: the answer passes {MAX_ANSWER_BYTES // 10**6} MB")
                if monotonic() > deadline:
                    raise _TryAgain("timed out")
        return bytes(raw)
