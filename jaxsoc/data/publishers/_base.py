"""What a publisher of market data, or an exchange, must supply."""

import unicodedata
from collections.abc import Callable, Mapping
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from jaxsoc.data._columns import usual_column
from jaxsoc.data._layout import Template
from jaxsoc.data._names import key
from jaxsoc.data._options import COLUMNS, Options
from jaxsoc.data._series import FileSeries
from jaxsoc.data._table import Table

if TYPE_CHECKING:
    import polars as pl

LEFT_OUT = {
    "cancelled": "cancelled",
    "auction": "of an auction or another phase",
    "block": "of blocks",
    "self_trade": "self-trades",
    "currency": "not in {currency}",
    "no_price": "without a price or volume",
    "repeated_hour": "for autumn's repeated hour, without a mark for which of the two",
}
"""Why a trade does not count. It is put down to the first that holds."""
DOUBTS = ("currency", "no_price", "repeated_hour")
"""Those that the user would not expect."""

_YES = {"y", "yes", "true", "1", "10", "x", "j", "ja", "wahr", "cancelled", "canceled"}
_NO = {"n", "no", "false", "0", "00", "", "nein", "falsch", "u"}


def series_template(publisher: str, names: Mapping[str, tuple[str, ...]], **rest: Any) -> Template:
    """Make the template of an export of market data. No column has a role by our own names."""
    period = ("time", "clock", "end")
    names = dict.fromkeys((*period, *COLUMNS), ()) | dict(names)
    return Template(
        period, amounts=tuple(COLUMNS), names=names, is_series=True, publisher=publisher, **rest
    )


class Export(NamedTuple):
    """A publisher of market data.

    Attributes:
        recognises: tells its files by their header.
        series: its hook, which says what each column holds, and has `sniff` and `read` do the rest.
        is_sure: says whether a table that it recognises could not be the user's own.
    """

    recognises: Callable[[Table], bool]
    series: Callable[[Table, Options], list[FileSeries]]
    is_sure: Callable[[Table], bool] = lambda _: True


class Exchange(NamedTuple):
    """An exchange's file of trades.

    Attributes:
        marks: the roles of which a header must have all but one to be of this exchange.
        spelling: that of its times, for polars.
        otherwise: what it costs if the column of a label is absent.
        trades: its hook, from the columns by role to `id`, `start`, `end`, `time`, `price`,
            `volume` (MWh), the areas `buyer` and `seller`, and booleans for any of `LEFT_OUT`.
    """

    template: Template
    marks: tuple[str, ...]
    spelling: str
    otherwise: Mapping[str, str]
    trades: Callable[[Table, "pl.DataFrame"], "pl.DataFrame"]

    def recognises(self, table: Table) -> bool:
        return sum(usual_column(table, self.template, role) is None for role in self.marks) <= 1


def each(labels: "pl.Series", read: Callable[[str], Any], dtype: Any = None) -> "pl.Series":
    """Read each distinct text of a categorical column once, for all its rows."""
    import polars as pl

    different = labels.unique()
    texts = (unicodedata.normalize("NFKC", text).strip() for text in different.to_list())
    values = pl.Series(list(map(read, texts)), dtype=dtype)
    if len(different) == 1:
        return values.new_from_index(0, len(labels))
    codes = different.to_physical().to_numpy()
    places = np.zeros(codes.max() + 1, np.uint32)
    places[codes] = np.arange(len(codes))
    return values.gather(places).gather(labels.to_physical())


def is_yes(table: Table, labels: "pl.Series") -> "pl.Series":
    """Read a column of Y and N, however it spells them."""

    def read(text: str) -> bool:
        if key(text) not in _YES | _NO:
            raise table.error(f"{text!r} is neither yes nor no, in a column of Y and N")
        return key(text) in _YES

    return each(labels, read)
