"""`jaxsoc compare`: backtests side by side."""

import argparse
import json
from pathlib import Path

from jaxsoc._files import written_as
from jaxsoc.cli._output import check_folder
from jaxsoc.report import comparison_text, write_comparison_report
from jaxsoc.trading.backtest import compare


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("folders", nargs="+", metavar="DIR", help="a backtest's; each is set against the first")
    add("--strategy", default="optimal", metavar="NAME", help="the one to show (default: optimal)")
    add(
        "--out",
        type=Path,
        metavar="DIR",
        help="also write comparison.html, .csv and .json here, with every strategy",
    )


def run(args: argparse.Namespace) -> None:
    comparison = compare(args.folders)
    text = comparison_text(comparison, args.strategy)
    if args.out is not None:
        check_folder(args.out)
        comparison.save(args.out)
        page = args.out / "comparison.html"
        write_comparison_report(comparison, page, strategy=args.strategy)
        text += f"\nReport: {written_as(page)}"
    print(json.dumps(comparison.summary()) if args.json else text)
