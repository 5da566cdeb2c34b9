"""`jaxsoc import`: read exports, say what was found, and write the market table."""

import argparse
import json
import os
import sys
from dataclasses import asdict
from itertools import groupby

import pandas as pd

from jaxsoc.cli._data_options import add_data_arguments, load_market
from jaxsoc.data import Finding, write_market
from jaxsoc.errors import InputError


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add_data_arguments(parser)
    parser.add_argument("--out", metavar="CSV", help="the market table to write, if any")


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
    if credit := market.attrs.get("credit"):
        lines.append(f"Data: {credit}")
    return lines


def deliver(market: pd.DataFrame, findings: list[Finding], args: argparse.Namespace) -> None:
    """Write the table, and print what it was made from."""
    if args.out is not None:
        write_market(market, args.out)
    if args.json:
        result = {
            "out": args.out,
            "rows": len(market),
            "first": market.index[0].isoformat(),
            "last": market.index[-1].isoformat(),
            "values": market.count().to_dict(),
            "series": [asdict(finding) for finding in findings],
        }
        print(json.dumps(result | market.attrs, indent=2))
    else:
        # Column names hold € and Ö, which not every terminal can show.
        text, encoding = "\n".join(_account(market, findings, args.out)), sys.stdout.encoding
        print(text.encode(encoding or "utf-8", "backslashreplace").decode(encoding or "utf-8"))


def run(args: argparse.Namespace) -> None:
    for file in args.files:
        if args.out and os.path.realpath(file) == os.path.realpath(args.out):
            raise InputError(f"--out {args.out} would overwrite an input; choose another name")
    findings: list[Finding] = []
    deliver(load_market(args, findings.append, exclude=args.out), findings, args)
