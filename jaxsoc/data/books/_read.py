"""A book from wherever the user has it."""

import re
from collections.abc import Mapping, Sequence
from contextlib import suppress
from pathlib import Path
from typing import TypeAlias

import pandas as pd

from jaxsoc._files import note_input
from jaxsoc.data._options import Options
from jaxsoc.data.books._book import Book
from jaxsoc.data.books._columns import EXPECTED, find_positions
from jaxsoc.data.books._json import MAX_JSON_BYTES, parse_json, read_json
from jaxsoc.data.books._table import read_table
from jaxsoc.data.tables import Source, Walker, as_list, or_refuse
from jaxsoc.errors import InputError

BookSource: TypeAlias = Source | Sequence[Mapping] | Mapping
_JSON = re.compile(rb'[\xef\xbb\xbf\xfe\xff\s]*(\{\s*["}]|\[\s*[{\]])')


def _holds_json(path: Path) -> bool:
    with suppress(OSError):  # Reading it will say what is wrong.
        if path.is_file():  # A pipe can be read only once.
            with path.open("rb") as file:
                if _JSON.match(file.read(200).replace(b"\0", b"")):
                    return True
    return path.suffix.lower() == ".json"


def read_book(source: BookSource, options: Options) -> Book:
    """Read a book from one table, a file of JSON, or rows as JSON would give them."""
    if isinstance(source, list | tuple | Mapping):
        return read_json(source, options)
    (source,) = as_list(source)
    if not isinstance(source, pd.DataFrame) and _holds_json(path := Path(source).expanduser()):
        note_input(path)
        try:
            with path.open("rb") as file:
                return read_json(parse_json(file.read(MAX_JSON_BYTES + 1)), options)
        except OSError as error:
            raise InputError(f"{path}: cannot read: {error.strerror or error}") from None
        except InputError as error:
            raise InputError(f"{path}: {error}") from None
    accept = or_refuse(lambda table: len(find_positions(table, options)) > 2, EXPECTED)
    walker = Walker(accept, lambda table, _: [read_table(table, options)], EXPECTED)
    first, *others = walker.walk([source])
    if others:
        raise InputError(f"{source}: holds {1 + len(others)} books; give one at a time")
    return first
