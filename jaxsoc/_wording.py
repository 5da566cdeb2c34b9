"""Numbers, names and tables as text, for pages and for the terminal alike."""

import itertools
import math
import sys
import textwrap
from collections.abc import Container, Iterable
from typing import NamedTuple

from jaxsoc._streams import legible

DEFAULT_CURRENCY = "EUR"  # Of whatever names none, such as a summary from an earlier release.
INDENT = "\N{NO-BREAK SPACE}" * 2
_WIDTH = 100
# The page's typography, in characters that every terminal has and every program reads as numbers.
_ASCII = str.maketrans({"−": "-", "–": "n/a", "\N{NO-BREAK SPACE}": " "})
_STRATEGY_LABELS = {
    "optimal": "Optimal",
    "twap": "TWAP",
    "foresight": "Perfect foresight",
    "day_ahead": "Day-ahead only",
    "follow_forecast": "Follow forecast",
    "slices": "Slices",
    "last_hour": "Last hour",
    "buy_back": "Buy back",
    "bid_only": "Bid only",
    "actual": "Actual",
}


class TextTable(NamedTuple):
    """A table whose cells are ready to print. A cell of the header may have several lines."""

    header: list[str]
    rows: list[list[str]]


Block = str | TextTable | tuple[str, TextTable]
"""A paragraph, a table, or a table under its title."""


def number(value: float | None, decimals: int = 0) -> str:
    if value is None or not math.isfinite(value):
        return "–"
    return f"{value:z,.{decimals}f}".replace("-", "−")


def per_mwh(amount: float) -> str:
    """Give an amount per MWh, with a third decimal if it is small."""
    return number(amount, 3 if abs(amount) < 0.1 else 2)


def percent(share: float | None, decimals: int = 0) -> str:
    text = number(None if share is None else 100 * share, decimals)
    return text if text == "–" else f"{text}\N{NO-BREAK SPACE}%"


def count(amount: float, noun: str) -> str:
    return f"{amount:,} {noun}{'' if amount == 1 else 's'}"


def strategy_label(name: str) -> str:
    return _STRATEGY_LABELS.get(name, name)


def group_label(names: Iterable[str]) -> str:
    """Name strategies that coincide, as in "Day-ahead only = Buy back"."""
    return " = ".join(map(strategy_label, names))


def _printed(text: str) -> str:
    """Return text as standard output will show it, where a symbol spelled out takes more room."""
    return legible(text, getattr(sys.stdout, "encoding", None) or "utf-8")


def aligned(table: TextTable, left: Container[int] = (0,)) -> str:
    """Lay out a table for a terminal. The columns numbered in `left` align left, the rest right."""
    header = itertools.zip_longest(*(cell.split("\n") for cell in table.header), fillvalue="")
    columns = []
    for place, column in enumerate(zip(*header, *table.rows, strict=True)):
        cells = list(map(_printed, column))
        justify, width = str.ljust if place in left else str.rjust, max(map(len, cells))
        columns.append([justify(cell, width) for cell in cells])
    return "\n".join("  ".join(row).rstrip() for row in zip(*columns, strict=True))


def wrapped(paragraphs: Iterable[str], bullet: str = "") -> str:
    """Fill paragraphs to a terminal's width, each from a new line and behind any `bullet`."""
    wrapper = textwrap.TextWrapper(_WIDTH, bullet, " " * len(bullet), break_on_hyphens=False)
    return "\n".join(wrapper.fill(_printed(text.translate(_ASCII))) for text in paragraphs)


def block_text(block: Block) -> str:
    """Lay out a block of a page for a terminal, without the page's typography."""
    if isinstance(block, str):
        return wrapped([block])
    if isinstance(block, TextTable):
        header, *rows = (
            [cell.translate(_ASCII) for cell in row] for row in (block.header, *block.rows)
        )
        return aligned(TextTable(header, rows))
    return f"{block[0]}\n{block_text(block[1])}"
