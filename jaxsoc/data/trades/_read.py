"""From the user's files to intraday prices."""

import os
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import TypeAlias

import pandas as pd

from jaxsoc._files import StrPath, same_file
from jaxsoc.data._options import Options
from jaxsoc.data._period import BERLIN
from jaxsoc.data.publishers import choose_rows
from jaxsoc.data.tables import (
    Document,
    Piece,
    Source,
    Table,
    Unusable,
    Walker,
    as_list,
    check_streamed,
    head_table,
    pieces,
)
from jaxsoc.data.trades import _own
from jaxsoc.data.trades._bins import BIN_MINUTES, bin_parts, in_bins
from jaxsoc.data.trades._prices import IntradayPrices
from jaxsoc.data.trades._saved import SAVED_HEADER, Bins, merged, read_saved, save
from jaxsoc.data.trades._store import FileTrades, Store, store_for
from jaxsoc.data.trades.exchanges import layout_of, read_trades
from jaxsoc.errors import InputError, warn

_Found: TypeAlias = FileTrades | Bins | pd.DataFrame
_EXPECTED = f"{_own.EXPECTED}, nor a file of trades from EPEX SPOT, Nord Pool or OMIE"


@dataclass(frozen=True)
class _Reader:
    """Tells the three kinds of table apart: an exchange's, saved bins, and the user's own."""

    options: Options
    store: Store
    on_file: Callable[[str], None] | None

    def accept(self, table: Table) -> object:
        return layout_of(table) or _own.recognises(self.options, table)

    def read(self, table: Table, path: Path | None) -> list[_Found]:
        if layout_of(table):
            return [self._part(table, None, lambda _: [Piece(None, lambda: table)])]
        return list(_own.read(self.options, table, path))

    def stream(self, document: Document) -> list[_Found] | None:
        table = head_table(document, lambda table: layout_of(table) or table.header == SAVED_HEADER)
        if table is None:
            return None
        if table.header == SAVED_HEADER:
            choose_rows(table, self.options.of(table.name))
            return None if (bins := read_saved(document, table)) is None else [bins]
        try:
            check_streamed(document)
        except Unusable as error:  # As in `_part`, trades must not be skipped.
            raise InputError(str(error)) from error
        return [self._part(table, document.fingerprint(), partial(pieces, document, table))]

    def _part(
        self, table: Table, content: str | None, cut: Callable[[Sequence[int]], Iterable[Piece]]
    ) -> FileTrades:
        options, layout = self.options.of(table.name), layout_of(table)
        assert layout is not None
        options.use("zone", "decimal", "date_order")
        choose_rows(table, options)
        content = content and f"{content} {options.decimal} {options.date_order} {table.only}"
        try:
            part = self.store.part(content, layout.name, partial(read_trades, table, cut, options))
        except Unusable as error:  # These are trades, so they must not be skipped as unrelated.
            raise InputError(str(error)) from error
        if part is None:
            which = "that fit --where" if table.only else "below the header"
            raise Unusable(f"{table.name}: no rows {which}")
        if self.on_file:
            self.on_file(table.name)
        return part


def _check_out(out: StrPath, named: Sequence[Path]) -> None:
    """Bins that an earlier run left in a folder may be written again, but no other file there."""
    if os.path.isdir(out):
        raise InputError(f"{out}: cannot write: it is not a regular file")
    target = Path(os.path.realpath(out))
    is_inside = target.is_file() and any(path.resolve() in target.parents for path in named)
    if any(same_file(path, out) for path in named) or (
        is_inside and not head_table(Document.at(target), lambda t: t.header == SAVED_HEADER)
    ):
        raise InputError(f"writing {out} would overwrite an input; choose another name")


def _is_stray(found: _Found, named: Sequence[Path]) -> bool:
    """Bins in a folder of trades were likely made from them, maybe for another zone."""
    if not isinstance(found, Bins) or found.path in named:
        return False
    warn(f"skipped {found.path}: beside trades, bins are read only if named", stacklevel=2)
    return True


def _joined(found: Sequence[_Found], minutes: int | None) -> tuple[pd.DataFrame, int | None]:
    """All rows, and the length of their bins if all are bins."""
    binned = [each for each in found if isinstance(each, Bins)]
    bins = merged(binned, minutes) if binned else None
    if not (own := [each for each in found if isinstance(each, pd.DataFrame)]):
        assert bins is not None
        return bins.rows, bins.minutes
    rows = pd.concat(own + ([bins.rows.assign(is_sized=True)] if bins else []), ignore_index=True)
    if minutes is None:
        return rows, None
    if rows["is_sized"].all():
        return in_bins(rows, minutes), minutes
    if rows["is_sized"].any():
        raise InputError("prices with and without volumes cannot share bins; give no --bin-minutes")
    return in_bins(rows, minutes).assign(is_sized=False), minutes


def read_intraday_prices(
    source: Source | Iterable[Source],
    *,
    timezone: str = BERLIN,
    decimal: str | None = None,
    date_order: str | None = None,
    columns: Mapping[str, str | Sequence[str]] | None = None,
    units: Mapping[str, str] | None = None,
    where: Mapping[str, str | Sequence[str]] | None = None,
    describe: StrPath | Mapping | None = None,
    zone: str | None = None,
    bin_minutes: int | None = None,
    out: StrPath | None = None,
    on_file: Callable[[str], None] | None = None,
) -> IntradayPrices:
    """Read trades or quotes, in any order, from files, folders, archives or DataFrames.

    Files of EPEX SPOT, Nord Pool and OMIE are read as they come. Any other table has the columns
    `delivery_start`, `delivery_end`, `time`, `price` (EUR/MWh) and, optionally, `volume`. Keywords
    that are not listed here are those of `read_market`.

    Args:
        zone: The price zone in which an exchange's trade must have a side, or "all". By default
            DE-LU, or else ES, or else the one with the most rows.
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
        where=where or {},
        describe=describe,
        zone=zone,
    )
    if bin_minutes is not None and bin_minutes not in BIN_MINUTES:
        raise InputError(f"--bin-minutes must be one of {BIN_MINUTES}, not {bin_minutes!r}")
    sources, minutes, account = as_list(source), bin_minutes and int(bin_minutes), None
    named = [Path(each).expanduser() for each in sources if not isinstance(each, pd.DataFrame)]
    if out is not None:
        _check_out(out, named)
    with store_for(out) as store:
        reader, exclude = _Reader(options, store, on_file), Path(out).resolve() if out else None
        walker = Walker(reader.accept, reader.read, _EXPECTED, exclude, reader.stream)
        found = walker.walk(sources)
        options.warn_of_unused()
        if parts := [each for each in found if isinstance(each, FileTrades)]:
            rows, account = bin_parts(store, parts, zone, minutes or 1)
            found = [each for each in found if not _is_stray(each, named)]
            found.append(Bins(rows, minutes or 1))
        rows, minutes = _joined(found, minutes)
        if out is not None:
            save(rows, minutes, out)
    return IntradayPrices(rows, minutes, account)
