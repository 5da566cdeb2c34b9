"""Telling rows of names, units and remarks from rows of data, and joining the first into one."""

import re
from collections.abc import Sequence
from itertools import pairwise, zip_longest

from jaxsoc.data._clock import stated_zone
from jaxsoc.data._names import key, split_unit
from jaxsoc.data._units import bracketed_units, is_currency, is_money, is_unit, stated_unit

_NUMBER = re.compile(r"\W*\d[\d\W]*(e[+-]?\d+)?( ?eur)?", re.IGNORECASE)
_TIME = re.compile(r"\d:\d\d|\d\d?[-./]\d\d?[-./]\d\d|\d{8}")
_DATE_OR_CLOCK = re.compile(r"\s*\d{1,4}[-./:]\d\d?\b")
_UNIT = re.compile(r"\b([kmg]?wh?|eur|utc|m/s)\b|[€$£%°]", re.IGNORECASE)
_PLAIN = str.maketrans("（）［］", "()[]", "\ufeff")
_FORMAT = re.compile(r"yy|jj|hh:mm", re.IGNORECASE)


def texts(cells: Sequence) -> list[str]:
    """The cells as text on one line, without the empty ones at the end."""
    found = [" ".join(str(cell).translate(_PLAIN).split()) for cell in cells]
    while found and not found[-1]:
        found.pop()
    return found


def is_number(cell: object) -> bool:
    """Say whether a cell is written like a number."""
    return bool(_NUMBER.fullmatch(str(cell).strip()))


def holds_data(cells: Sequence[str]) -> bool:
    return any(_NUMBER.fullmatch(cell) or _TIME.search(cell) for cell in cells)


def is_remark(row: Sequence) -> bool:
    """Whether a row is a comment, or a line of text that stands alone."""
    if not row or not isinstance(first := row[0], str) or (first[:1].isdigit() and len(row) > 1):
        return False
    if first.startswith("#") and not first.lower().startswith(("##", "#n/a", "#nv")):
        return first[1:2] in ("", " ") or len(texts(row)) == 1
    if len(row) == 1:
        return not _DATE_OR_CLOCK.match(first)
    return not _TIME.search(first) and len(first.split()) > 3 and len(texts(row)) == 1


def _unit(cell: str) -> str | None:
    """Find what a cell below a name says of its unit or time zone: 'Power (MW)' says 'MW'."""
    bare = cell.strip("[]() ")
    if stated_zone(cell):
        return bare
    if units := bracketed_units(cell):
        return units[-1]
    if is_unit(bare) or is_currency(bare):
        return bare
    is_marked = _UNIT.search(cell) or is_money(cell)
    return stated_unit(cell, of_price=is_money(cell)) or (bare if is_marked else None)


def below_header(top: Sequence[str], rows: Sequence[list[str]]) -> list[list[str]]:
    """The first of `rows` that hold no data. Turbines and meters may be named by numbers."""
    found: list[list[str]] = []
    for at, row in enumerate(rows):
        is_needed = len(set(top)) < len(top) or any(
            not holds_data(later) and any(map(is_unit, later)) for later in rows[at + 1 :]
        )
        if holds_data(row) and (row[0] or not top[0] or not is_needed or found[1:]):
            break
        found.append(row)
    return found


def continues(top: Sequence[str], row: Sequence[str]) -> bool:
    """Whether a row `below_header` is plainly a part of the header that begins with `top`."""
    if row == top or (len(row) == 1 and top[0] and not _unit(row[0])):
        return False
    is_incomplete = "" in top or len(set(top)) < len(top) or not row[0]
    is_rule = not any(map(key, row))
    return is_incomplete or is_rule or any(_unit(cell) or _FORMAT.search(cell) for cell in row)


def merged(rows: Sequence[list[str]]) -> tuple[list[str], list[list[str]]]:
    """One name for each column of a header of several rows, and the parts that it is made of.

    A name keeps to its first row where that tells it from the others. Units follow in brackets,
    where readers look for them.
    """
    columns = [list(cells) for cells in zip_longest(*rows, fillvalue="")]
    for left, cells in pairwise(columns[1:]):
        if not cells[0] and any(key(cell) and not _unit(cell) for cell in cells):
            cells[0] = left[0]  # A cell that spans several columns is saved in the first.
    parts = [list(dict.fromkeys(filter(key, cells))) or [""] for cells in columns]
    firsts = [own[0] for own in parts]
    names = []
    for first, cells in zip(firsts, columns, strict=True):
        lower = [cell for cell in cells if cell and cell != first]
        name = first
        if firsts.count(first) > 1:
            bare = (split_unit(cell)[0] for cell in lower if not is_unit(cell))
            name = " ".join([first, *filter(key, bare)])
        for unit in filter(None, map(_unit, lower)):
            if unit not in bracketed_units(name):
                name += f" [{unit}]"
        names.append(name)
    return names, parts
