"""What a layout is, and what its reader makes of each row."""

from collections.abc import Callable, Mapping
from typing import NamedTuple

import numpy as np
import pandas as pd

from jaxsoc.data.tables import key
from jaxsoc.data.trades.exchanges._cells import Column
from jaxsoc.errors import InputError

LEFT_OUT = {
    "cancelled": "cancelled",
    "auction": "of an auction or another phase",
    "block": "of blocks",
    "self_trade": "self-trades",
    "currency": "not in EUR",
    "no_price": "without a price or volume",
    "repeated_hour": "for autumn's repeated hour, without a mark for which of the two",
}
"""Why a trade does not count. It is put down to the first that holds."""
DOUBTS = ("currency", "no_price", "repeated_hour")
"""Those that the user would not expect."""

_YES = {"y", "yes", "true", "1", "10", "x", "j", "ja", "wahr", "cancelled", "canceled"}
_NO = {"n", "no", "false", "0", "00", "", "nein", "falsch", "u"}


class Layout(NamedTuple):
    """An exchange's file of trades.

    Attributes:
        marks: the roles of which a header must have all but one to be of this layout.
        trades: from the columns by role to `id`, `start`, `end`, `time`, `price`, `volume` (MWh),
            the areas `buyer` and `seller`, and a column of booleans for any of `LEFT_OUT`.
    """

    name: str
    columns: Mapping[str, Column]
    marks: tuple[str, ...]
    trades: Callable[[pd.DataFrame], pd.DataFrame]


def each(rows: pd.DataFrame, role: str, read: Callable[[str], object]) -> np.ndarray:
    """Read each distinct text of a column once, for all its rows."""
    column = rows[role].array
    return np.array([read(text) for text in column.categories])[column.codes]


def is_yes(text: str) -> bool:
    if key(text) not in _YES | _NO:
        raise InputError(f"{text!r} is neither yes nor no, in a column of Y and N")
    return key(text) in _YES


def is_foreign(currency: str) -> bool:
    return currency not in ("", "€") and key(currency) not in ("eur", "euro")
