"""`jaxsoc backtest`: strategies over past days."""

import argparse
from pathlib import Path

from jaxsoc._files import note_input
from jaxsoc._shadowing import check_calibration_is_ours
from jaxsoc.cli._backtest_options import add_backtest_arguments, backtest_choices, chosen_config
from jaxsoc.cli._data_options import add_data_arguments, market_from
from jaxsoc.cli._data_settings import OneInput, OneSource, reading
from jaxsoc.cli._output import check_folder, check_outputs, publish_backtest, repeating
from jaxsoc.cli._solver_options import chosen_grid
from jaxsoc.data import read_own_trades
from jaxsoc.history import OwnTrades
from jaxsoc.trading.backtest import NO_CONFIG, Checkpoints, Refit, backtest


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add(
        "--out",
        type=Path,
        required=True,
        metavar="DIR",
        help="for report.html, summary.json, and days.csv and details.csv with a row per product "
        "and strategy; a run that was interrupted resumes from it",
    )
    add(
        "--config",
        action=OneInput,
        metavar="FILE",
        help="the model, its parameters and rules (default: the paper's)",
    )
    add("--details", action="store_true", help="desk: print every table and caveat of the report")
    add_backtest_arguments(parser)
    real = parser.add_argument_group("what you really traded (desk)")
    real.add_argument(
        "--own-trades",
        action=OneSource,
        metavar="FILE",
        help="with delivery_start, delivery_end, time, quantity_mw (above zero for a sale) and "
        "price, the day-ahead sale among them; adds the strategy actual",
    )
    real.add_argument(
        "--order-log",
        action=OneInput,
        remedy="Join the logs into one file",
        metavar="FILE",
        help="the log of `jaxsoc orders` that those trades followed; says where they fell short",
    )
    add_data_arguments(parser)


def _refit(args: argparse.Namespace) -> Refit | None:
    if not args.walk_forward:
        return None
    check_calibration_is_ours()
    from calibration import refit  # Only this flag needs optax loaded.

    return refit


def run(args: argparse.Namespace) -> None:
    check_folder(args.out)
    config, refit, finished = chosen_config(args), _refit(args), args.out / ".resume"
    grid = chosen_grid(args)
    with reading(args, config.venue.timezone) as settings:
        market = market_from(args.files, args, **settings)
        choices = backtest_choices(args, **settings)
        if args.own_trades is not None:
            trades = read_own_trades(args.own_trades, currency=args.currency, **settings)
            choices["own_trades"] = OwnTrades(trades)
    if args.order_log is not None:
        note_input(args.order_log)
        check_outputs(args.out, "fills.csv")
    check_outputs(args.out, "days.csv", "details.csv")
    result = backtest(
        market, config, grid=grid, order_log=args.order_log, refit=refit, resume=finished, **choices
    )
    if args.config is None:
        result.caveats.append(NO_CONFIG)
    publish_backtest(result, args, repeating(args), details=args.details)
    Checkpoints(finished).clear()
