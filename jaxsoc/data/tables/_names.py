"""Column names, compared without regard to case, accents or punctuation."""

import re
import unicodedata
from collections.abc import Iterable
from functools import lru_cache

import pandas as pd

_WATTS = re.compile(r"(?:(?<![A-Z])|(?<=[A-Z]{3}))[kKMG]W[hH]?(?![a-z]|[A-Z](?![a-z]))")
_HUMP = re.compile(r"(?<=[a-z])(?=[A-Z])|(?<=[A-Z])(?=[A-Z][a-z]{2})")


@lru_cache(maxsize=4096)
def key(name: str) -> str:
    """Reduce a name to lower-case letters and digits: 'Forecast (MW) ' matches 'forecast_mw'."""
    return "".join(c for c in unicodedata.normalize("NFKD", name).casefold() if c.isalnum())


def split_unit(name: str) -> tuple[str, str]:
    """Split a column's name from the unit in its brackets.

    'Wind onshore [MWh] Original resolutions' gives ('Wind onshore', 'MWh').
    """
    name = unicodedata.normalize("NFKC", name)
    match = re.match(r"(.*?)\[(.*?)\]", name) or re.match(r"(.*)\((.*?)\)", name)
    return (match[1].strip(), match[2].strip()) if match else (name, "")


def words(name: str) -> str:
    """Split a name into lower-case words, and keep its punctuation.

    'SpotPrice_EURMWh' gives 'spot price eur mwh'.
    """
    name = _WATTS.sub(lambda unit: f" {unit[0].lower()} ", unicodedata.normalize("NFKC", name))
    return " ".join(_HUMP.sub(" ", name).replace("_", " ").lower().split())


def listing(names: Iterable[object], most: int = 30) -> str:
    """Quote and join names for a message, and count those beyond the first `most`."""
    shown = [repr(str(name)[-100:]) for name in names if name != ""]
    return ", ".join(shown[:most]) + f" and {len(shown) - most:,} more" * (len(shown) > most)


def _label(cell: object) -> str:
    return str(cell).strip().casefold().removesuffix(".0")  # A workbook's 7 is 7.0.


def holding(cells: pd.Series, values: Iterable[str]) -> pd.Series:
    """Which cells hold one of the values, in any letter case."""
    wanted = set(map(_label, values))
    return cells.isin([cell for cell in cells.unique() if _label(cell) in wanted])
