"""`jaxsoc demo`: a backtest that needs no files and no network."""

import argparse
from pathlib import Path

from jaxsoc.cli._backtest_output import publish
from jaxsoc.cli._output import check_folder
from jaxsoc.data import generate_market
from jaxsoc.trading.backtest import backtest

_CAPACITY = 12_000.0
_DAYS = 30
_HISTORY_DAYS = 8  # For the causal price forecast.


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--out", type=Path, default="jaxsoc-demo", metavar="DIR", help="default: jaxsoc-demo"
    )


def run(args: argparse.Namespace) -> None:
    check_folder(args.out)
    market = generate_market(_HISTORY_DAYS + _DAYS, start="2024-01-01", capacity=_CAPACITY)
    result = backtest(
        market, start=f"2024-01-{1 + _HISTORY_DAYS:02}", capacity=_CAPACITY, progress=True
    )
    publish(result, args.out, "jaxsoc demo", as_json=args.json)
