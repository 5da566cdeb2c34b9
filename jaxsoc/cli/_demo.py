"""`jaxsoc demo`: a backtest that needs no files and no network."""

import argparse
from pathlib import Path

from jaxsoc.cli._output import check_folder, publish_backtest
from jaxsoc.trading.backtest import demo

_DEFAULT = "desk"


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--out",
        type=Path,
        default="jaxsoc-demo",
        metavar="DIR",
        help="for the report and its tables (default: jaxsoc-demo)",
    )
    parser.add_argument(
        "--model",
        choices=("desk", "paper"),
        default=_DEFAULT,
        help="the desk's, on a 100 MW farm (the default), or the paper's, on 12 GW",
    )


def run(args: argparse.Namespace) -> None:
    check_folder(args.out)
    command = "jaxsoc demo" if args.model == _DEFAULT else f"jaxsoc demo --model {args.model}"
    publish_backtest(demo(args.model, progress=True), args, command)
