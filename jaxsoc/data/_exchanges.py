"""From one file of an exchange to its rows of trades, in one form for all exchanges."""

from collections.abc import Callable, Iterable
from contextlib import suppress
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from jaxsoc.data._archives import Unusable
from jaxsoc.data._bins import REASONS
from jaxsoc.data._clock import DAY_US, HOUR_US, MINUTE_US, show
from jaxsoc.data._layout import END, START, Layout
from jaxsoc.data._names import trading_zone
from jaxsoc.data._options import Options
from jaxsoc.data._pieces import Piece, plain_rows
from jaxsoc.data._read import read
from jaxsoc.data._sniff import check_columns, choose_rows, layout_of_header, own_options, sniff
from jaxsoc.data._table import Table, label_of
from jaxsoc.data._table import each as each_cell
from jaxsoc.data._units import EURO, parse_unit, stated_unit
from jaxsoc.data.publishers import Exchange, each

if TYPE_CHECKING:
    import polars as pl

_SPREADSHEET_ROWS = 2**20
_ROUNDED = r"^\d([.,]\d+)?[eE]\+\d+$"


def exchange_layout(table: Table, options: Options, exchange: Exchange) -> Layout:
    """Find the layout of a file as its exchange writes it, from the header alone."""
    template = exchange.template
    layout = layout_of_header(table, options, template)
    options = own_options(table, options, template)
    check_columns(table, options, layout)
    choose_rows(table, options, layout)
    layout.timezones = dict.fromkeys((*layout.times, END), options.zone_of("time"))
    layout.decimal, layout.date_order = template.usual_decimal, options.date_order
    for amount in layout.amounts:
        name, usual = table.header[amount.at], template.units.get(amount.role, f"{EURO}/MWh")
        unit = parse_unit(stated_unit(name, of_price=amount.is_price) or usual)
        if unit.measure != parse_unit(usual).measure or unit.size not in (1, None) or unit.mark:
            raise table.error(f"{name!r} is not in {usual}, as {template.publisher} has it")
        if amount.is_price and unit.text != usual:
            layout.currency = unit.currency
    return layout


def _ids(cells: "pl.Series") -> "pl.Series":
    """Turn ids into whole numbers. One that is absent, or was rounded, becomes null."""
    import polars as pl

    if not (ids := cells.cast(pl.Int64, strict=False)).null_count():
        return ids
    text = pl.lit(cells).cast(pl.String).str.strip_chars().str.replace(r"[.,]00?$", "")
    number = text.str.replace_all("[., ']", "").cast(pl.Int64, strict=False)
    is_sound = (text != "") & ~text.str.contains(_ROUNDED)
    hashed = text.hash().reinterpret(signed=True)
    return pl.select(pl.when(is_sound).then(pl.coalesce(number, hashed))).to_series()


def _quick_rows(piece: Piece, layout: Layout, exchange: Exchange) -> "pl.DataFrame | None":
    is_overruled = layout.date_order == "mdy" and exchange.spelling.startswith("%d")
    if is_overruled or (rows := plain_rows(piece.columns, layout, exchange.spelling)) is None:
        return None
    if "id" in rows:
        rows = rows.with_columns(id=_ids(rows["id"]))
    return None if "id" in rows and rows["id"].null_count() else rows


def _any_rows(table: Table, options: Options, exchange: Exchange) -> "pl.DataFrame":
    """Read a piece in any spelling, as any other table is read. A bad cell is refused by line."""
    import polars as pl

    layout = sniff(table, options, exchange.template)
    rows = read(table, layout)
    columns = {name: rows[name] for name in (START, END, "time") if name in rows.columns}
    columns |= {amount.role: pl.Series(rows[amount], nan_to_null=True) for amount in layout.amounts}
    for role, at in layout.labels.items():
        columns[role] = pl.Series(each_cell(rows[at], label_of).tolist(), dtype=pl.String)
    if "id" in columns:
        texts, columns["id"] = columns["id"], _ids(columns["id"])
        for row in columns["id"].is_null().arg_true()[:1]:
            rounded = f"{texts[row]!r} was rounded by a spreadsheet; give the original file"
            name = table.header[layout.labels["id"]]
            raise table.error(
                f"the {name} {rounded if texts[row] else 'is empty'}", rows.lines[row]
            )
    if len(np.unique(rows["time"])) > 3 and not (rows["time"] % MINUTE_US).any():
        table.warn(
            "the times have no seconds. If a spreadsheet cut them off, a price may use trades up "
            "to a minute later"
        )
    return pl.DataFrame(columns)


def _categories(texts: "pl.DataFrame") -> list["pl.Series"]:
    """Make columns of labels categorical. Their rows repeat, so each different one is cast once."""
    import polars as pl

    if not texts.width:
        return []
    places = pl.Series(pd.factorize(texts.hash_rows().to_numpy())[0], dtype=pl.UInt32)
    labels = pl.all().cast(pl.String).fill_null("").cast(pl.Categorical)
    return texts[places.arg_unique()].select(labels)[places].get_columns()


def _check_times(table: Table, trades: "pl.DataFrame") -> None:
    start, end, time = (trades[name] for name in (START, END, "time"))
    dated = start > 0
    if (wrong := dated & (end <= start)).any():
        raise table.error(
            f"the delivery from {show(start.filter(wrong)[0])} does not end after it starts"
        )
    late = dated & (time > end)
    far = dated & ((time > end + 2 * DAY_US) | (time < start - 7 * DAY_US))
    if (wrong := far if far.any() else late).any():
        made, delivered = (show(column.filter(wrong)[0]) for column in (time, start))
        example = f"one of {made} is for delivery at {delivered}"
        if far.sum() > len(far) / 4:
            raise table.error(
                f"trades lie far from their delivery: {example}; if a spreadsheet swapped day "
                "and month, give --date-order or the original file"
            )
        table.warn(
            f"{(late | far).sum():,} rows are dated after their delivery, or over a week before "
            f"it: {example}"
        )


def _marked(table: Table, trades: "pl.DataFrame", layout: Layout) -> "pl.DataFrame":
    """Give each row its zones, its currency, and the number of the first reason to leave it out."""
    import polars as pl

    def currency(text: str) -> str:
        code = parse_unit(text).currency or text.upper()
        if layout.currency and code not in ("", layout.currency):
            name = table.header[layout.of_role("price")[0].at]
            raise table.error(f"{name!r} is in {layout.currency}, but its rows name {text!r}")
        return code

    def named(column: str, read: Callable[[str], str]) -> "pl.Series":
        return each(trades[column], read, pl.Categorical)

    holds = {name: pl.col(name) for name in REASONS if name in trades and name != "currency"}
    holds["block"] = pl.col("block") | (pl.col(END) - pl.col(START) > HOUR_US)
    holds["no_price"] = pl.col("price").is_null() | pl.col("volume").is_null()
    reasons = (
        pl.when(holds[name]).then(pl.lit(n, pl.UInt8))
        for name, n in REASONS.items()
        if name in holds
    )
    return trades.select(
        *(START, END, "id", "time", "price"),
        pl.col("volume").abs(),
        reason=pl.coalesce(*reasons, pl.lit(0, pl.UInt8)),
        buyer=named("buyer", trading_zone),
        seller=named("seller", trading_zone),
        currency=named("currency", currency),
    )


def read_exchange(
    table: Table, options: Options, exchange: Exchange, layout: Layout, pieces: Iterable[Piece]
) -> "pl.DataFrame | None":
    """Read every row of an exchange's file; return None if it has no rows.

    The columns are the instants `start`, `end` and `time`, the `id`, `price` and `volume` (MWh),
    the price zones `buyer` and `seller`, the `currency`, and the `reason` to leave it out.
    """
    import polars as pl

    template, parts = exchange.template, []
    currency = layout.currency or options.currency_code or EURO
    for role, cost in exchange.otherwise.items():
        if role not in layout.labels:
            table.warn(
                f"no column {template.names[role][0]!r}, so {cost.format(currency=currency)}"
            )
    texts = [role for role in layout.labels if role != "id"]
    for piece in pieces:
        if (part := _quick_rows(piece, layout, exchange)) is None:
            with suppress(Unusable):  # It holds only a footer, or no row that is wanted.
                part = _any_rows(piece.table(), options, exchange)
        if part is not None and len(part):
            parts.append(part.with_columns(_categories(part[texts])).select(sorted(part.columns)))
    if not parts:
        return None
    absent = dict.fromkeys(template.labels, "") | {"currency": currency}
    rows = pl.concat(parts).with_columns(
        pl.lit(text, pl.Categorical).alias(role)
        for role, text in absent.items()
        if role not in layout.labels
    )
    if len(rows) + table.header_line == _SPREADSHEET_ROWS:
        table.warn("ends at a spreadsheet's last row; was the rest cut off?")
    _check_times(table, trades := exchange.trades(table, rows))
    return _marked(table, trades, layout)
