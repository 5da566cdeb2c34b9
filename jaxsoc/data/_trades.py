"""From the user's files to intraday prices: an exchange's trades, saved bins, or any table."""

import os
import re
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, NamedTuple

import numpy as np
import pandas as pd

from jaxsoc._files import StrPath, same_file
from jaxsoc.data._archives import Document, Unusable
from jaxsoc.data._bins import BIN_MINUTES, TradeAccount, bin_parts, in_bins
from jaxsoc.data._clock import BERLIN, HOUR_US, MINUTE_US
from jaxsoc.data._columns import find_layout, warn_of_misspelling
from jaxsoc.data._description import DEFAULT, EVERY_FILE, GIVEN, Description, Found
from jaxsoc.data._exchanges import exchange_layout, read_exchange
from jaxsoc.data._header import is_number
from jaxsoc.data._layout import END, START, Amount, Layout, Template, TimeColumns
from jaxsoc.data._market_table import price_name, without_currency
from jaxsoc.data._names import GERMANY, JOINT_ZONE, listing, trading_zone, words
from jaxsoc.data._options import DELIVERY, TRADE_ROLES, Options
from jaxsoc.data._parts import ALL_ZONES
from jaxsoc.data._pieces import Piece, check_streamed, head_table, pieces, plain_rows
from jaxsoc.data._prices import IntradayPrices
from jaxsoc.data._read import DELIVERY_TIMES, read, warn_of_late
from jaxsoc.data._sniff import choose_rows, sniff
from jaxsoc.data._sources import Source, Walker, as_list
from jaxsoc.data._store import FileTrades, Store, store_for
from jaxsoc.data._table import Rows, Table
from jaxsoc.data._units import EURO, is_money, parse_unit, stated_unit
from jaxsoc.data._writing import write_table
from jaxsoc.data.publishers import Exchange, exchange_of
from jaxsoc.errors import InputError, warn

if TYPE_CHECKING:
    import polars as pl

TRADES = Template(
    DELIVERY,
    moments=("time",),
    amounts=("price", "volume"),
    names={
        "time": ("time", "execution_time", "trade_time"),
        "volume": ("volume", "quantity", "qty", "menge", "volumen"),
    },
    needed=("delivery_start", "time", "price"),
    units={"volume": "MWh"},
    has_zones=True,
    is_in_order=False,
)
_EXPECTED = (
    "a table of intraday prices, with the columns delivery_start, delivery_end, time, price, "
    "nor a file of trades from EPEX SPOT, Nord Pool or OMIE"
)
_SAVED = [*DELIVERY_TIMES, "price", "volume", "bin_minutes"]
_NO_VOLUME = re.compile(
    r"\b(id|nr|no|number|bid|ask|minutes|hour)\b|pri[cs]e?|preis|forecast|unnamed|^$"
)
_CANCELLED = "(is)?(cancell?ed|storn(o|iert)|recalled|selftrade)"


class _Prices(NamedTuple):
    """Rows of `DELIVERY_TIMES`, `price` and `volume`, which is null if the source has no volumes.

    Attributes:
        minutes: the length of the bins, if the rows are bins of ours.
        area: the price zone, if a column names it.
        path: the file of saved bins.
    """

    source: str
    rows: "pl.DataFrame"
    currency: str
    minutes: int | None = None
    area: str | None = None
    path: Path | None = None


def _is_own(table: Table, options: Options) -> bool:
    """One column may be lacking, so that the message can name it."""
    layout = find_layout(table, options.of(table.name), TRADES)
    return len(layout.times) + (layout.end is not None) + bool(layout.of_role("price")) >= 3


def holds_trades(table: Table, options: Options) -> bool:
    """Say whether a header is that of trades, even if they are of a sort that is not read."""
    try:
        return exchange_of(table) is not None or _is_own(table, options)
    except InputError:
        return True


def _warn_of_unread(table: Table, options: Options, layout: Layout, rows: Rows) -> None:
    """Name the columns that would change the prices if they are what they seem to be."""
    unread = [at for at in range(len(table.header)) if at not in layout.positions]
    for at in set(table.like(_CANCELLED)).intersection(unread):
        name = table.header[at]
        table.warn(f'every row counts, whatever {name!r} says; --where "{name}=VALUE" chooses rows')
    for amount in layout.of_role("volume"):
        name = table.header[amount.at]
        is_guess = layout.origins["units.volume"] == DEFAULT and name.lower() != "volume"
        if is_guess and (rows[END] - rows[START] != HOUR_US).any():
            table.warn(
                f"{name!r} states no unit, and was read as MWh; --unit volume=MW says otherwise"
            )
    if layout.of_role("volume") or "volume" in options.columns:
        return
    warn_of_misspelling(table, layout, ["volume"])
    numeric = [table.header[at] for at in unread if any(map(is_number, table.first_cells(at)[:1]))]
    if names := [n for n in numeric if not _NO_VOLUME.search(words(n)) and not is_money(n)]:
        table.warn(
            "has no volume, so its prices are averaged without weights; if one of "
            f"{listing(names, 5)} is the volume, give --column volume=NAME"
        )


def _read_own(table: Table, options: Options) -> _Prices:
    import polars as pl

    layout = sniff(table, options, TRADES)
    rows = read(table, layout)
    if (no_price := np.isnan(price := rows[layout.of_role("price")[0]])).all():
        raise table.error("no values in the column 'price'")
    _warn_of_unread(table, options, layout, rows)
    table.warn_of("left out, having no price", rows.lines, no_price)
    volume = pl.lit(None, pl.Float64)
    for amount in layout.of_role("volume"):
        # The sign of a volume says who bought, which does not matter to the price.
        if (sizes := np.abs(np.nan_to_num(rows[amount]))).any():
            doubt = "no volume, so it counts only in a step without any"
            table.warn_of(doubt, rows.lines, np.isnan(rows[amount]))
            volume = pl.lit(pl.Series(sizes))
    warn_of_late(table, rows)
    columns = dict(zip(DELIVERY_TIMES, (rows[START], rows[END], rows["time"]), strict=True))
    trades = pl.DataFrame(columns | {"price": price}).with_columns(volume=volume).filter(~no_price)
    return _Prices(table.name, trades, layout.currency or EURO, area=layout.area)


def _is_saved(table: Table) -> bool:
    return list(map(without_currency, table.header)) == _SAVED


def _read_saved(document: Document, table: Table, options: Options) -> _Prices | None:
    """Read bins as `import` saves them, without a guess; None if the file was changed since."""
    import polars as pl

    amounts = [Amount(name, at) for at, name in enumerate(_SAVED) if name not in DELIVERY_TIMES]
    layout = Layout(TRADES, {START: TimeColumns(0), "time": TimeColumns(2)}, end=1, amounts=amounts)
    choose_rows(table, options, layout)
    parts = []
    for piece in pieces(document, table, layout):
        if (part := plain_rows(piece.columns, layout, "%Y-%m-%dT%H:%M:%S+00:00")) is None:
            return None
        if len(part):
            parts.append(part.rename({START: "delivery_start", END: "delivery_end"}))
    if not parts or len(lengths := (rows := pl.concat(parts))["bin_minutes"].unique()) > 1:
        return None
    if lengths[0] not in BIN_MINUTES or (rows["time"] % (int(lengths[0]) * MINUTE_US) != 0).any():
        return None
    if ((rows["volume"] < 0) | (rows["delivery_end"] <= rows["delivery_start"])).any():
        return None
    currency = parse_unit(stated_unit(table.header[3], of_price=True) or EURO).currency
    options.description.found[table.name] = {"read": Found(None, "bins that jaxsoc saved")}
    return _Prices(
        table.name, rows.select(_SAVED[:-1]), currency, int(lengths[0]), path=document.path
    )


@dataclass(frozen=True)
class _Reader:
    """Tells the three kinds of table apart: an exchange's, saved bins, and the user's own.

    Attributes:
        exchange_options: those of each exchange's file that was read.
    """

    options: Options
    store: Store
    on_file: Callable[[str], None] | None
    exchange_options: dict[str, Options] = field(default_factory=dict)

    def accept(self, table: Table) -> object:
        return exchange_of(table) or _is_own(table, self.options)

    def read(self, table: Table, _: Path | None) -> list[FileTrades | _Prices]:
        if exchange := exchange_of(table):
            return [self._part(table, exchange, None, lambda _: [Piece(None, lambda: table)])]
        return [_read_own(table, self.options.of(table.name))]

    def stream(self, document: Document) -> list[FileTrades | _Prices] | None:
        if (table := head_table(document, lambda t: exchange_of(t) or _is_saved(t))) is None:
            return None
        if (exchange := exchange_of(table)) is None:
            bins = _read_saved(document, table, self.options.of(table.name))
            return None if bins is None else [bins]
        try:
            check_streamed(document)
        except Unusable as error:  # As in `_part`, trades must not be skipped.
            raise InputError(str(error)) from error
        return [
            self._part(table, exchange, document.fingerprint(), partial(pieces, document, table))
        ]

    def _part(
        self,
        table: Table,
        exchange: Exchange,
        content: str | None,
        cut: Callable[[Layout], Iterable[Piece]],
    ) -> FileTrades:
        options, name = self.options.of(table.name), exchange.template.publisher
        layout = exchange_layout(table, options, exchange)
        told = (options.decimal, options.date_order, options.currency, options.missing)
        content = content and f"{content} {told} {layout.timezones} {layout.where}"
        try:
            part = self.store.part(
                content, name, lambda: read_exchange(table, options, exchange, layout, cut(layout))
            )
        except Unusable as error:  # These are trades, so they must not be skipped as unrelated.
            raise InputError(str(error)) from error
        if part is None:
            which = "that fit --where" if layout.where else "below the header"
            raise Unusable(f"{table.name}: no rows {which}")
        options.use("zone", "currency", "decimal", "date_order")
        # Only a file that a spreadsheet saved again has more to say than its publisher.
        sniffed = options.description.found.get(table.name, {})
        entry = {n: found for n, found in sniffed.items() if n in ("decimal", "date_order")}
        if layout.where:
            chosen = {table.header[at]: list(values) for at, values in layout.where.items()}
            entry["where"] = Found(chosen, GIVEN)
        options.description.found[table.name] = {"publisher": Found(name, "by its columns")} | entry
        self.exchange_options[table.name] = options
        if self.on_file:
            self.on_file(table.name)
        return part

    def _shared(self, setting: str) -> str | None:
        """Return the zone or the currency that the user gave for the exchanges' files."""
        told = {getattr(options, setting) for options in self.exchange_options.values()} - {None}
        if len(told) > 1:
            named = listing(sorted(told))
            raise InputError(f"the exchanges' files are read as one, but are described as {named}")
        return next(iter(told), None)

    def bins(self, parts: Sequence[FileTrades], minutes: int) -> tuple[_Prices, TradeAccount]:
        """Make the bins of all exchanges' files, and record their zone and currency."""
        zone, currency = self._shared("zone"), self._shared("currency_code")
        rows, account = bin_parts(self.store, parts, zone, currency, minutes)
        for name in self.exchange_options:
            entry = self.options.description.found[name]
            if zone or account.zone != "any zone":
                entry["zone"] = Found(zone or account.zone, GIVEN if zone else DEFAULT)
            entry["currency"] = Found(account.currency, GIVEN if currency else "as its rows state")
        return _Prices(" and ".join(account.exchanges), rows, account.currency, minutes), account


def _check_out(out: StrPath, named: Sequence[Path]) -> None:
    """Bins that an earlier run left in a folder may be written again, but no other file there."""
    if os.path.isdir(out):
        raise InputError(f"{out}: cannot write: it is not a regular file")
    target = Path(os.path.realpath(out))
    is_inside = target.is_file() and any(path.resolve() in target.parents for path in named)
    if any(same_file(path, out) for path in named) or (
        is_inside and not head_table(Document.at(target), _is_saved)
    ):
        raise InputError(f"writing {out} would overwrite an input; choose another name")


def _is_stray(prices: _Prices, named: Sequence[Path]) -> bool:
    """Bins in a folder of trades were likely made from them, maybe for another zone."""
    if prices.path is None or prices.path in named:
        return False
    warn(f"skipped {prices.path}: beside trades, bins are read only if named", stacklevel=2)
    return True


def _of_one_market(found: list[_Prices], options: Options) -> list[_Prices]:
    """Keep the tables of one price zone, and refuse to join different currencies."""
    zones = sorted({prices.area for prices in found if prices.area})
    wanted = trading_zone(options.zone or GERMANY)
    if len(set(map(trading_zone, zones))) > 1 and wanted not in (ALL_ZONES, JOINT_ZONE):
        if wanted not in map(trading_zone, zones):
            choice = f"give --zone with one of {', '.join(zones)}, or all"
            raise InputError(f"the trades are of several zones; {choice}")
        for prices in found:
            if prices.area and trading_zone(prices.area) != wanted:
                cause = f"holds trades of {prices.area}, not {wanted} (--zone)"
                warn(f"skipped {prices.source}: {cause}", stacklevel=2)
        found = [prices for prices in found if trading_zone(prices.area or wanted) == wanted]
    if len(sources := {prices.currency: prices.source for prices in found}) > 1:
        named = ", and ".join(f"{source} in {code}" for code, source in sources.items())
        raise InputError(f"prices are in different currencies, and are never converted: {named}")
    return found


def _merged(all_bins: Sequence[_Prices], minutes: int | None) -> tuple["pl.DataFrame", int]:
    """Put bins into those of one length, by default the longest. A repeated one counts once."""
    import polars as pl

    lengths = sorted({bins.minutes for bins in all_bins if bins.minutes})
    minutes = minutes or lengths[-1]
    if wrong := [length for length in lengths if minutes % length]:
        raise InputError(f"saved bins of {wrong[0]} minutes do not fit into bins of {minutes}")
    tables = [b.rows if b.minutes == minutes else in_bins(b.rows, minutes) for b in all_bins]
    if len(tables) == 1:
        return tables[0], minutes
    rows = pl.concat(tables).sort(*DELIVERY_TIMES, -pl.col("volume"), maintain_order=True)
    is_first = pl.any_horizontal(pl.col(DELIVERY_TIMES).diff().fill_null(1) != 0)
    amounts = pl.col("price", "volume")
    differs = pl.any_horizontal(~amounts.is_close(amounts.shift(), rel_tol=1e-5, abs_tol=1e-8))
    if count := rows.select((~is_first & differs).sum()).item():
        warn(
            f"{count:,} bins are in two sources that differ, and the one with more volume is "
            "taken; import the exchange's files together to count each trade",
            stacklevel=2,
        )
    return rows.filter(is_first), minutes


def _joined(found: Sequence[_Prices], minutes: int | None) -> tuple["pl.DataFrame", int | None]:
    """Return all rows, and the length of their bins if all are bins."""
    import polars as pl

    own = [prices.rows for prices in found if prices.minutes is None]
    if binned := [prices for prices in found if prices.minutes]:
        bins, length = _merged(binned, minutes)
        if not own:
            return bins, length
        own.append(bins)
    rows = pl.concat(own)
    if minutes is None:
        return rows, None
    if (unsized := rows["volume"].null_count()) not in (0, len(rows)):
        raise InputError("prices with and without volumes cannot share bins; give no --bin-minutes")
    bins = in_bins(rows, minutes)
    return bins.with_columns(volume=pl.lit(None, pl.Float64)) if unsized else bins, minutes


def _as_pandas(rows: "pl.DataFrame") -> pd.DataFrame:
    """Move the columns over one at a time, since those of a year are large. Null becomes NaN."""
    return pd.DataFrame(
        {name: rows.drop_in_place(name).to_numpy() for name in rows.columns}, copy=False
    )


def _save(rows: pd.DataFrame, minutes: int | None, currency: str, path: StrPath) -> None:
    table = {
        name: pd.Series(rows[name].to_numpy(), dtype="datetime64[us, UTC]", copy=False).array
        for name in DELIVERY_TIMES
    }
    table[price_name("price", currency)] = rows["price"].to_numpy()
    if rows["volume"].notna().any():
        table["volume"] = rows["volume"].to_numpy()
    if minutes:
        table["bin_minutes"] = np.full(len(rows), minutes, np.int8)
    write_table(pd.DataFrame(table, copy=False), path)


def read_intraday_prices(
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
    describe_out: StrPath | None = None,
    zone: str | None = None,
    bin_minutes: int | None = None,
    out: StrPath | None = None,
    on_file: Callable[[str], None] | None = None,
) -> IntradayPrices:
    """Read trades or quotes, in any order, from files, folders, archives or DataFrames.

    Files of EPEX SPOT, Nord Pool and OMIE are read as they come. Any other table has the columns
    `delivery_start`, `delivery_end`, `time`, `price` (per MWh) and, optionally, `volume`. Keywords
    that are not listed here are those of `read_market`.

    Args:
        currency: The currency whose trades count. By default EUR, or else that of most rows.
        zone: The price zone in which a trade must have a side, or "all". By default DE-LU, and for
            an exchange's files else ES, or else the one with the most rows.
        bin_minutes: 1, 5, 10, 15, 20, 30 or 60. By default an exchange's trades are gathered in
            bins of a minute, and other tables stay as they are.
        out: A Parquet or CSV file to save the prices in. A later call with the same `out` reads
            only those files of an exchange that are new or changed, even if this one is killed.
        on_file: Called with the name of each file of an exchange, once it is read.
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
        zone=zone,
    )
    if bin_minutes is None:
        bin_minutes = options.overall.bin_minutes
    if bin_minutes is not None and bin_minutes not in BIN_MINUTES:
        raise InputError(f"--bin-minutes must be one of {BIN_MINUTES}, not {bin_minutes!r}")
    sources, minutes, account = as_list(source), bin_minutes and int(bin_minutes), None
    if minutes:
        options.overall.use("bin_minutes")
        options.description.found[EVERY_FILE] = {"bin_minutes": Found(minutes, GIVEN)}
    named = [Path(each).expanduser() for each in sources if not isinstance(each, pd.DataFrame)]
    if out is not None:
        _check_out(out, named)
    with store_for(out) as store:
        reader = _Reader(options, store, on_file)
        passed_over = options.description.own_files(out, describe_out)
        walker = Walker(reader.accept, reader.read, _EXPECTED, passed_over, reader.stream)
        everything = walker.walk(sources)
        options.finish(TRADE_ROLES)
        parts = [each for each in everything if isinstance(each, FileTrades)]
        found = [each for each in everything if isinstance(each, _Prices)]
        if parts:
            bins, account = reader.bins(parts, minutes or 1)
            found = [*(prices for prices in found if not _is_stray(prices, named)), bins]
        found = _of_one_market(found, options.overall)
        joined, minutes = _joined(found, minutes)
        rows, currency = _as_pandas(joined), found[0].currency
        if out is not None:
            _save(rows, minutes, currency, out)
    if describe_out is not None:
        options.description.write_found(describe_out)
    if rows["volume"].hasnans:
        rows = rows.assign(is_sized=rows["volume"].notna(), volume=rows["volume"].fillna(1.0))
    return IntradayPrices(rows, minutes, account, currency)
