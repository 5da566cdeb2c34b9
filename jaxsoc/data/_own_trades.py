"""A desk's own trades: what it really sold and bought, at the auction and after it."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd

from jaxsoc._files import StrPath
from jaxsoc.data._clock import BERLIN, as_index
from jaxsoc.data._columns import find_layout
from jaxsoc.data._description import DEFAULT, Description
from jaxsoc.data._layout import END, START, Layout, Template
from jaxsoc.data._names import key
from jaxsoc.data._options import DELIVERY, OWN_TRADE_ROLES, Options
from jaxsoc.data._read import DELIVERY_TIMES, read, warn_of_late
from jaxsoc.data._sniff import sniff
from jaxsoc.data._sources import Source, Walker, as_list
from jaxsoc.data._table import Rows, Table, each, text_of
from jaxsoc.data._units import OUTPUT_UNITS
from jaxsoc.errors import InputError, warn

_OWN_TRADES = Template(
    DELIVERY,
    moments=("time",),
    amounts=("quantity", "price"),
    labels=("side",),
    names={
        "time": ("time", "execution_time", "trade_time"),
        "quantity": (*(f"quantity_{unit}" for unit in OUTPUT_UNITS), "quantity"),
        "side": ("side", "buy_sell", "direction", "action"),
    },
    needed=("delivery_start", "time", "quantity", "price"),
    is_in_order=False,
    repeated_moment="earlier",  # The time of a trade decides no money.
)
_EXPECTED = (
    "a table of own trades, with the columns delivery_start, delivery_end, time, quantity_mw and "
    "price"
)
_SIDES = dict.fromkeys(("sell", "sale", "sold", "s", "verkauf"), 1.0)
_SIDES |= dict.fromkeys(("buy", "purchase", "bought", "b", "kauf"), -1.0)


def _is_own_trades(options: Options, table: Table) -> bool:
    """One column may be lacking, so that the message can name it."""
    layout = find_layout(table, options.of(table.name), _OWN_TRADES)
    return len(layout.times) + (layout.end is not None) + len(layout.amounts) >= 4


def _signed(table: Table, layout: Layout, rows: Rows, megawatts: np.ndarray) -> np.ndarray:
    """Return quantities that are above zero for a sale. A column of sides overrules their signs."""
    if (at := layout.labels.get("side")) is None:
        return megawatts
    signs = each(rows[at], lambda cell: _SIDES.get(key(text_of(cell)), np.nan), float)
    for row in np.flatnonzero(np.isnan(signs) & (megawatts != 0)):
        raise table.error(f"{text_of(rows[at][row])!r} is neither buy nor sell", rows.lines[row])
    return np.nan_to_num(signs) * np.abs(megawatts)


def _read(options: Options, table: Table, _: Path | None) -> list[pd.DataFrame]:
    """Refuse every doubtful row: left out, it would become an imbalance that never was."""
    faults: dict[int, str] = {}
    table = replace(table, faults=faults)
    layout = sniff(table, options.of(table.name), _OWN_TRADES)
    rows = read(table, layout)
    for line in sorted(faults):
        raise table.error(faults[line], line)
    megawatts, prices = (rows[layout.of_role(role)[0]] for role in ("quantity", "price"))
    for cause, is_wrong in (
        (
            "a trade lacks one of its times",
            (rows[START] == 0) | (rows[END] == 0) | (rows["time"] == 0),
        ),
        ("delivery_end is not after delivery_start", rows[END] <= rows[START]),
        ("a trade has no quantity", np.isnan(megawatts)),
        ("a trade has no price", np.isnan(prices) & (megawatts != 0)),
    ):
        if is_wrong.any():
            raise table.error(cause, rows.lines[is_wrong][0])
    warn_of_late(table, rows)
    times = map(as_index, (rows[START], rows[END], rows["time"]))
    trades = pd.DataFrame(dict(zip(DELIVERY_TIMES, times, strict=True)))
    trades["quantity_mw"] = _signed(table, layout, rows, megawatts) + 0.0
    trades["price"] = np.nan_to_num(prices)
    if layout.origins.get("currency", DEFAULT) != DEFAULT:
        trades.attrs["currency"] = layout.currency
    return [trades]


def read_own_trades(
    source: Source | Iterable[Source],
    *,
    timezone: str = BERLIN,
    decimal: str | None = None,
    date_order: str | None = None,
    columns: Mapping[str, str | Sequence[str]] | None = None,
    units: Mapping[str, str] | None = None,
    currency: str | None = None,
    missing: Mapping[str, float | Sequence[float]] | None = None,
    where: Mapping[str, str | Sequence[str]] | None = None,
    describe: StrPath | Mapping | Description | None = None,
) -> pd.DataFrame:
    """Read the trades that a desk really made, the day-ahead sale among them.

    The `source` is a file, a folder, a DataFrame or a list of them. Its columns, and those of the
    result, are `delivery_start`, `delivery_end`, `time`, `quantity_mw` and `price`. A sale counts
    as positive, unless a column `side` says "buy" or "sell". Every row counts, also one that
    repeats another. The keywords are those of `read_market`, with the roles "delivery_start",
    "delivery_clock", "delivery_end", "time", "clock", "quantity" and "price".
    """
    options = Options(
        timezone=str(timezone),
        decimal=decimal,
        date_order=date_order,
        columns=columns or {},
        units=units or {},
        currency=currency,
        missing=missing or {},
        where=where or {},
        describe=describe,
    )
    passed_over = options.description.own_files(None)
    accept = partial(_is_own_trades, options)
    parts = Walker(accept, partial(_read, options), _EXPECTED, passed_over).walk(as_list(source))
    options.finish(OWN_TRADE_ROLES)
    currencies = sorted({part.attrs["currency"] for part in parts if part.attrs})
    if len(currencies) > 1:
        raise InputError(f"the own trades are in {' and in '.join(currencies)}: give them in one")
    distinct = pd.concat([part.drop_duplicates() for part in parts])
    if repeats := distinct.duplicated().sum():
        warn(f"{repeats:,} own trades stand in two files, and count twice: do they overlap?", 2)
    trades = pd.concat(parts).sort_values(list(DELIVERY_TIMES), kind="stable", ignore_index=True)
    trades.attrs = {"currency": currencies[0]} if currencies else {}
    return trades
