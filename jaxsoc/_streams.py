"""Printing to streams that lack some characters, or whose reader has left."""

import errno
import io
import os
import re
import unicodedata
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from typing import Any, TextIO, cast

from jaxsoc.errors import InputError

_SIGNS = {"→": "->", "±": "+/-", "×": "x", "²": "^2", "−": "-", "–": "-", "…": "...", "€": "EUR"}
# A Greek letter is a symbol only where it stands alone, and not in the name of a file or a place.
_SYMBOL = re.compile(rf"[{''.join(_SIGNS)}]|(?<![^\W\d_])[α-ω](?![^\W\d_])")


def _spelled(symbol: str) -> str:
    name = _SIGNS.get(symbol) or unicodedata.name(symbol).split()[-1].lower()
    return name.replace("lamda", "lambda")


def legible(text: str, encoding: str) -> str:
    """Text that the encoding can hold: symbols that it lacks are spelled, and the rest escaped."""
    text = _SYMBOL.sub(lambda m: m[0] if m[0].encode(encoding, "ignore") else _spelled(m[0]), text)
    return text.encode(encoding, "backslashreplace").decode(encoding)


class _Guarded:
    """A text stream that takes any character, and knows its own errors from all others."""

    def __init__(self, stream: TextIO | None, is_essential: bool) -> None:
        self._stream = io.StringIO() if stream is None else stream  # pythonw has no streams.
        self._is_essential = is_essential
        self._is_used = False

    def __getattr__(self, name: str) -> Any:
        return getattr(self._stream, name)

    @contextmanager
    def _writing(self) -> Iterator[None]:
        try:
            yield
        except OSError as error:
            # Python's last flush must not meet the same error again.
            with suppress(OSError, ValueError, AttributeError), open(os.devnull, "wb") as nowhere:
                os.dup2(nowhere.fileno(), self._stream.fileno())
            if not self._is_essential:
                return
            if isinstance(error, BrokenPipeError) or error.errno == errno.EINVAL:  # On Windows.
                raise BrokenPipeError(errno.EPIPE, "the reader has left") from error
            raise InputError(f"standard output: cannot write: {error.strerror or error}") from error

    def write(self, text: str) -> int:
        self._is_used = True
        with self._writing():
            encoding = getattr(self._stream, "encoding", None)
            self._stream.write(legible(text, encoding) if encoding and not text.isascii() else text)
        return len(text)

    def flush(self) -> None:
        if self._is_used:
            with self._writing():
                self._stream.flush()


def for_results(stream: TextIO | None) -> TextIO:
    """Standard output. A closed pipe raises BrokenPipeError on every platform."""
    return cast(TextIO, _Guarded(stream, is_essential=True))


def for_messages(stream: TextIO | None) -> TextIO:
    """Standard error. If nobody reads it any more, the work goes on without it."""
    return cast(TextIO, _Guarded(stream, is_essential=False))
