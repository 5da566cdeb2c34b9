"""Numbers, names and tables as text, for pages and for the terminal alike."""

import math
from typing import NamedTuple

INDENT = "\N{NO-BREAK SPACE}" * 2
_STRATEGY_LABELS = {
    "optimal": "Optimal",
    "twap": "TWAP",
    "foresight": "Perfect foresight",
    "day_ahead": "Day-ahead only",
    "follow_forecast": "Follow forecast",
    "slices": "Slices",
    "last_hour": "Last hour",
    "buy_back": "Buy back",
}


class TextTable(NamedTuple):
    """A table whose cells are ready to print. A cell of the header may have several lines."""

    header: list[str]
    rows: list[list[str]]


def number(value: float | None, decimals: int = 0) -> str:
    if value is None or not math.isfinite(value):
        return "–"
    return f"{value:z,.{decimals}f}".replace("-", "−")


def percent(share: float | None, decimals: int = 0) -> str:
    text = number(None if share is None else 100 * share, decimals)
    return text if text == "–" else f"{text}\N{NO-BREAK SPACE}%"


def count(amount: int, noun: str) -> str:
    return f"{amount:,} {noun}{'' if amount == 1 else 's'}"


def strategy_label(name: str) -> str:
    return _STRATEGY_LABELS.get(name, name)
