"""`jaxsoc import`: read exports, say what was found, and write the market table or prices."""

import argparse
import json
import textwrap
from dataclasses import asdict
from itertools import groupby
from pathlib import Path

import pandas as pd

from jaxsoc._files import same_file, written_as
from jaxsoc.cli._data_options import add_data_arguments, load_market
from jaxsoc.cli._import_trades import import_trades
from jaxsoc.data import Finding, PastLimit, Unusable, lacking, write_market, written_market
from jaxsoc.errors import InputError
from jaxsoc.history import History


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add_data_arguments(parser)
    parser.add_argument(
        "--out", metavar="FILE", help="the market table or the prices to write: .csv or .parquet"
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
            lines += [
                f"  {found.series} from {found.column!r}, in {found.unit}",
                f"    {_period(found.start, found.end)}, every {found.resolution}: "
                f"{found.values:,} values, {gaps if found.gaps else 'no gaps'}",
            ]
            notes |= dict.fromkeys(found.notes)
        lines += [f"  note: {note}" for note in notes]
    period = _period(market.index[0], market.index[-1])
    lines += ["", f"{f'Wrote {out}' if out else 'Market table'}: {len(market):,} rows, {period}"]
    for name, values in market.items():
        summary = f"{values.count():,} values from {values.min():,.2f} to {values.max():,.2f}"
        hint = " (--installed MW gives it)" if name == "capacity_mw" else ""
        lines.append(f"  {name:<21}{summary if values.count() else 'empty' + hint}")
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
    market = load_market(args, findings.append, exclude=args.out)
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
    if args.bin_minutes is not None:
        return import_trades(args)
    try:
        return _import_market(args, refusal)
    except Unusable as error:
        no_market = error.with_traceback(None)
    try:
        return import_trades(args)
    except PastLimit:
        raise
    except Unusable as no_trades:
        if _is_in_input_folder(args):
            raise InputError(f"{refusal}; choose another name") from None
        cause = str(no_trades).partition("\n")[0]
        more = "" if str(no_market).startswith(cause) else f"\nAs trades: {cause}"
        if more and len(args.files) > 1:
            more += "\nOne import takes either market data or trades."
        raise InputError(f"{no_market}{more}") from None
