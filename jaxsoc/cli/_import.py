"""`jaxsoc import`: read exports, say what was found, and write the market table or prices."""

import argparse
import json
import sys
import textwrap
import warnings
from dataclasses import asdict
from itertools import groupby
from pathlib import Path

import pandas as pd
from rich.console import Console
from rich.markup import escape

from jaxsoc._files import same_file, written_as
from jaxsoc.cli._data_options import add_data_arguments, load_market
from jaxsoc.cli._data_settings import for_all, reading
from jaxsoc.data import (
    EURO,
    PRICES,
    Finding,
    HoldsTrades,
    IntradayPrices,
    PastLimit,
    Unusable,
    currency_of,
    lacking,
    read_intraday_prices,
    write_market,
    written_market,
)
from jaxsoc.errors import InputError
from jaxsoc.history import History

_MARKET_FLAGS = ("installed", "kind", "forecast_published", "actual_delay")


def _read_trades(args: argparse.Namespace) -> IntradayPrices:
    # A year takes many minutes, and the number of its files shows only as they are unpacked.
    console = Console(file=sys.stderr)
    spinner = "line" if console.options.ascii_only else "dots"
    with reading(args) as settings, console.status("Reading", spinner=spinner) as status:
        return read_intraday_prices(
            args.files,
            zone=args.zone,
            bin_minutes=args.bin_minutes,
            currency=args.currency,
            out=args.out,
            describe_out=args.describe_out,
            on_file=lambda name: status.update(escape(f"Read {name}")),
            **settings,
        )


def _import_trades(args: argparse.Namespace) -> None:
    prices = _read_trades(args)
    for name in _MARKET_FLAGS:
        if getattr(args, name) is not None:
            warnings.warn(f"--{name.replace('_', '-')} has no effect on trades", stacklevel=2)
    if for_all(args, "interval", None) is not None:
        warnings.warn("for trades, --interval needs a file: --interval FILE=MINUTES", stacklevel=2)
    products, out = prices.products, args.out and written_as(args.out)
    first, last = products["delivery_start"].min(), products["delivery_end"].max()
    if args.json:
        result = {
            "out": out,
            "rows": len(prices),
            "products": len(products),
            "first": first.isoformat(),
            "last": last.isoformat(),
            "bin_minutes": prices.bin_minutes,
            "currency": prices.currency,
            "account": prices.account and asdict(prices.account),
        }
        print(json.dumps(result, indent=2))
        return
    bins = f" in {prices.bin_minutes}-minute bins" if prices.bin_minutes else ""
    if prices.currency != EURO:
        bins += f", in {prices.currency}/MWh"
    if prices.account:
        print(f"{prices.account}\n")
    print(f"{f'Wrote {out}' if out else 'Intraday prices'}: {len(prices):,} prices{bins}")
    print(f"  {len(products):,} products, {first:%Y-%m-%d %H:%M} to {last:%Y-%m-%d %H:%M} UTC")


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add_data_arguments(parser)
    parser.add_argument(
        "--out", metavar="FILE", help="the market table or the prices to write: .csv or .parquet"
    )
    parser.add_argument(
        "--describe-out",
        metavar="TOML",
        help="also write how each file was read, as a description that --describe takes",
    )
    parser.add_argument(
        "--bin-minutes",
        type=int,
        metavar="N",
        help="for trades: 1 (default), 5, 10, 15, 20, 30 or 60",
    )


def _period(start: str | pd.Timestamp, end: str | pd.Timestamp) -> str:
    return f"{pd.Timestamp(start):%Y-%m-%d %H:%M} to {pd.Timestamp(end):%Y-%m-%d %H:%M} UTC"


def _account(market: pd.DataFrame, findings: list[Finding], out: str | None) -> list[str]:
    lines = []
    for source, group in groupby(findings, key=lambda finding: finding.source):
        lines.append(source)
        notes: dict[str, None] = {}
        for found in group:
            gaps = f"{found.missing:,} missing in {found.gaps:,} gap{'s' * (found.gaps > 1)}"
            unit = f", in {found.unit}" if found.unit else ""
            lines += [
                f"  {found.series} from {found.column!r}{unit}",
                f"    {_period(found.start, found.end)}, every {found.resolution}: "
                f"{found.values:,} values, {gaps if found.gaps else 'no gaps'}",
            ]
            notes |= dict.fromkeys(found.notes)
        lines += [f"  note: {note}" for note in notes]
    period = _period(market.index[0], market.index[-1])
    lines += ["", f"{f'Wrote {out}' if out else 'Market table'}: {len(market):,} rows, {period}"]
    for name, values in market.items():
        summary = f"{values.count():,} values from {values.min():,.2f} to {values.max():,.2f}"
        if name in PRICES and currency_of(market) != EURO:
            summary += f" {currency_of(market)}/MWh"
        hint = " (--installed MW gives it)" if name == "capacity_mw" else ""
        lines.append(f"  {name:<20} {summary if values.count() else 'empty' + hint}")
    if len(market) > 1:
        lines.append(textwrap.fill(f"Taken as known: {History(market).publication_text}.", 98))
    if credit := market.attrs.get("credit"):
        lines.append(f"Data: {credit}")
    return lines


def deliver(market: pd.DataFrame, findings: list[Finding], args: argparse.Namespace) -> None:
    """Write the table, and print what it was made from."""
    if args.out is not None:
        write_market(market, args.out)
    out = args.out and written_as(args.out)
    if args.json:
        result = {
            "out": out,
            "rows": len(market),
            "first": market.index[0].isoformat(),
            "last": market.index[-1].isoformat(),
            "values": market.count().to_dict(),
            "series": [asdict(finding) for finding in findings],
        }
        print(json.dumps(result | market.attrs, indent=2))
    else:
        print("\n".join(_account(market, findings, out)))


def _is_in_input_folder(args: argparse.Namespace) -> bool:
    folders = (Path(name).expanduser() for name in args.files)
    entries = (entry for folder in folders for entry in folder.glob("*"))
    return args.out is not None and any(same_file(entry, args.out) for entry in entries)


def _import_market(args: argparse.Namespace, refusal: str) -> None:
    findings: list[Finding] = []
    market = load_market(args, findings.append, exclude=args.out, describe_out=args.describe_out)
    # A table that an earlier run left in the folder is passed over, and may be written again.
    if _is_in_input_folder(args):
        if (earlier := written_market(args.out)) is None:
            raise InputError(f"{refusal}; choose another name")
        if lost := lacking(market, earlier):
            raise InputError(
                f"{refusal}, with values of {', '.join(lost)} that the other files lack; choose "
                "another name, or delete it"
            )
    deliver(market, findings, args)


def run(args: argparse.Namespace) -> None:
    refusal = f"--out {args.out} would overwrite an input"
    if args.out and any(same_file(Path(name).expanduser(), args.out) for name in args.files):
        raise InputError(f"{refusal}; choose another name")
    if args.out and args.describe_out and same_file(args.out, args.describe_out):
        raise InputError("--out and --describe-out name the same file")
    if args.bin_minutes is not None:
        return _import_trades(args)
    try:
        return _import_market(args, refusal)
    except Unusable as error:
        no_market = error.with_traceback(None)
    try:
        return _import_trades(args)
    except PastLimit:
        raise
    except Unusable as no_trades:
        if _is_in_input_folder(args):
            raise InputError(f"{refusal}; choose another name") from None
        if not isinstance(no_market, HoldsTrades):
            raise no_market from None
        more = "\nOne import takes either market data or trades." if len(args.files) > 1 else ""
        raise InputError(f"{no_trades}{more}") from None
