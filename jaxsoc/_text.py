"""Bytes to text, however the file was saved, and TOML or JSON text to values."""

import codecs
import json
import tomllib
from collections.abc import Callable
from typing import Any

from jaxsoc.errors import InputError

# UTF-32 comes first because its little-endian mark begins with that of UTF-16.
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8-sig"),
)
_MOST_LEVELS = 32
_TOO_DEEP = f"it is nested more than {_MOST_LEVELS} levels deep"


def _evident_encoding(raw: bytes) -> str | None:
    for mark, encoding in _MARKS:
        if raw.startswith(mark):
            return encoding
    # Without a mark, UTF-16 shows as a zero in every other byte of mostly Latin text.
    even, odd = raw[0:400:2], raw[1:400:2]
    for low, high, encoding in ((even, odd, "utf-16-le"), (odd, even, "utf-16-be")):
        if 0 not in low and 2 * high.count(0) > len(high):
            return encoding
    return None


def decode(raw: bytes, name: str) -> str:
    """The text of the file `name`, without a byte-order mark and with every line end as "\\n".

    What is neither marked nor UTF-8 is read as Windows-1252. Other code pages agree with it on
    digits and unaccented letters, so a wrong guess can garble a name but not a number.
    """
    encoding = _evident_encoding(raw)
    if not encoding and b"\0" in raw[:4096]:
        raise InputError(f"{name}: not a text file")
    try:
        text = raw.decode(encoding or "utf-8")
    except UnicodeDecodeError as error:
        if encoding:
            line = error.object.count(b"\n", 0, error.start) + 1
            raise InputError(
                f"{name}, line {line}: broken {error.encoding} text ({error.reason})"
            ) from error
        text = raw.decode("cp1252", errors="replace")
    return text.lstrip("\ufeff").replace("\r\n", "\n").replace("\r", "\n")


def _parsed(parse: Callable[[Any], Any], text: str | bytes) -> Any:
    """Refuse deep nesting even where the parser copes, since printing or walking it would not."""
    try:
        content = parse(text)
    except RecursionError:
        raise ValueError(_TOO_DEEP) from None
    level = [content] if isinstance(content, dict | list) else []
    for _ in range(_MOST_LEVELS):
        groups = (each.values() if isinstance(each, dict) else each for each in level)
        level = [inner for group in groups for inner in group if isinstance(inner, dict | list)]
    if level:
        raise ValueError(_TOO_DEEP)
    return content


def parse_toml(text: str) -> dict[str, Any]:
    """Parse TOML. Any fault in the text raises a `ValueError` that says what it is."""
    return _parsed(tomllib.loads, text)


def parse_json(text: str | bytes) -> Any:
    """Parse JSON. Any fault in the text raises a `ValueError` that says what it is."""
    return _parsed(json.loads, text)
