"""`jaxsoc portfolio`: what each farm costs alone and in the pool, and its fee."""

import argparse
import os
from pathlib import Path

from jaxsoc.cli._backtest_options import add_backtest_arguments, backtest_choices, chosen_config
from jaxsoc.cli._data_options import add_data_arguments, market_from
from jaxsoc.cli._data_settings import OneInput, reading
from jaxsoc.cli._output import check_folder, check_outputs, publish, repeating
from jaxsoc.cli._solver_options import chosen_grid
from jaxsoc.errors import InputError
from jaxsoc.pooling import CONFIDENCE, portfolio
from jaxsoc.report import portfolio_text, portfolio_warnings, write_portfolio_report


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add(
        "--out",
        type=Path,
        required=True,
        metavar="DIR",
        help="for report.html, summary.json, and farms.csv and fees.csv with a row per farm and "
        "strategy",
    )
    add(
        "--config",
        action=OneInput,
        required=True,
        metavar="FILE",
        help="the desk's; any [[farm]] tables are matched to the files by name",
    )
    add(
        "--confidence",
        type=float,
        default=CONFIDENCE,
        metavar="SHARE",
        help="the chance that a fee covers a year's cost (default: %(default)s)",
    )
    add(
        "--keep-config",
        action="store_true",
        help="fit nothing (default: fit each farm and pool on its days before --start)",
    )
    add_backtest_arguments(parser)
    parser.epilog = "--capacity, --forecasts and the flags for the paper's model do not apply."
    add_data_arguments(parser, "FARM", "a farm's market table or folder, which gives it its name")


def _by_name(files: list[str]) -> dict[str, str]:
    named: dict[str, str] = {}
    for file in files:
        path = Path(os.path.abspath(file))
        name = path.name if path.is_dir() else path.stem
        if name in named:
            raise InputError(
                f"{named[name]} and {file} would both be the farm '{name}': rename one"
            )
        named[name] = file
    return named


def run(args: argparse.Namespace) -> None:
    check_folder(args.out)
    if args.keep_config and args.walk_forward:
        raise InputError("--keep-config fits nothing, and --walk-forward refits: give one of them")
    config, files, grid = chosen_config(args), _by_name(args.files), chosen_grid(args)
    with reading(args, config.venue.timezone) as settings:
        farms = {name: market_from([file], args, **settings) for name, file in files.items()}
        choices = backtest_choices(args, **settings)
    if (args.out / "days.csv").exists():
        raise InputError(f"--out {args.out} holds a backtest, whose report would be lost")
    check_outputs(args.out, "farms.csv", "fees.csv")
    fits = {"fit": not args.keep_config, "walk_forward": args.walk_forward}
    result = portfolio(farms, config, confidence=args.confidence, grid=grid, **fits, **choices)
    warnings = portfolio_warnings(result)
    publish(result, args, repeating(args), write_portfolio_report, portfolio_text, warnings)
