"""The options that say how to read market data, shared by the commands that take files."""

import argparse
import sys
from collections.abc import Callable
from typing import Any

import pandas as pd

from jaxsoc.cli._data_settings import ByFile, OneInput, Vendors, for_all, reading, single
from jaxsoc.data import (
    Finding,
    Forecasts,
    IntradayPrices,
    read_forecasts,
    read_intraday_prices,
    read_market,
)
from jaxsoc.model import GERMANY, Venue


def add_wind_arguments(group: argparse._ArgumentGroup) -> None:
    """What to take, whether from files or from the web service."""
    group.add_argument(
        "--technology",
        type=str.lower,
        choices=("onshore", "offshore", "both", "solar"),
        default="onshore",
        help="what to take from an export (default: onshore)",
    )
    group.add_argument("--zone", help="price zone, such as DE-LU or Austria (default: DE-LU)")
    group.add_argument(
        "--installed", type=float, metavar="MW", help="capacity behind the data, if none is given"
    )


def add_vendor_argument(group: argparse._ActionsContainer) -> None:
    group.add_argument(
        "--forecasts",
        action=Vendors,
        metavar="FILE",
        help="desk: vintages of the wind forecast, once for each vendor",
    )


def add_data_arguments(
    parser: argparse.ArgumentParser,
    name: str = "FILE",
    meaning: str = "an export, a market table, or a folder of them",
) -> None:
    parser.add_argument("files", nargs="+", metavar=name, help=meaning)
    group = parser.add_argument_group("reading the files")
    add_wind_arguments(group)
    group.add_argument(
        "--kind",
        action="append",
        metavar="FILE=KIND",
        help="forecast, actual, intraday_forecast or capacity, for a file that does not tell",
    )
    group.add_argument(
        "--date-order", choices=("dmy", "mdy"), help="for dates like 01/02/2024 that read both ways"
    )
    group.add_argument(
        "--forecast-published",
        metavar="HH:MM",
        help="when the wind forecast comes out, on the venue's clock on the day before "
        "(default: 18:00 for exports; before the auction for your own tables)",
    )
    group.add_argument(
        "--actual-delay",
        type=float,
        metavar="MINUTES",
        help="until a meter reading is known (default: 60 for exports; 0 for your own tables)",
    )
    own = parser.add_argument_group("any other table")
    own.add_argument(
        "--describe",
        action=OneInput,
        remedy="Put the entries of both in one file",
        metavar="TOML",
        help="these settings for each file or pattern, in a file that can be kept",
    )
    own.add_argument(
        "--column",
        action="append",
        metavar="ROLE=NAME",
        help="the column for time, clock, end, turbine, forecast, actual, capacity, "
        "day_ahead_price, intraday_forecast, imbalance_price (or its _short and _long) or "
        "intraday_index; in --prices and --forecasts also delivery_start, delivery_clock, "
        "delivery_end, price and volume, and in --own-trades quantity. Output that is named "
        "several times is added up, and #3 is the third column",
    )
    own.add_argument(
        "--unit",
        action="append",
        metavar="ROLE=UNIT",
        help="MW, kW, MWh, kWh, or a price's, such as GBP/MWh or ct/kWh",
    )
    own.add_argument(
        "--currency", metavar="CODE", help="that of prices which state none (default: EUR)"
    )
    own.add_argument(
        "--missing",
        action="append",
        metavar="ROLE=NUMBER",
        help="a number that stands for no value",
    )
    own.add_argument(
        "--cumulative", action="store_true", help="the meter's energy is a running total"
    )
    own.add_argument("--where", action="append", metavar="COLUMN=VALUE", help="read only such rows")
    own.add_argument(
        "--sum", action="store_true", help="add up the turbines in several rows or files"
    )
    own.add_argument(
        "--timezone",
        action=ByFile,
        metavar="[FILE=]ZONE",
        help="that of times without an offset, such as UTC or UTC+1 (default: the config's "
        "venue's, or else Europe/Berlin)",
    )
    own.add_argument(
        "--stamp",
        action=ByFile,
        default="start",
        metavar="[FILE=]{start,end}",
        help="which end of its interval a time marks (default: start)",
    )
    own.add_argument(
        "--interval",
        action=ByFile,
        metavar="[FILE=]MINUTES",
        help="how long each row lasts (default: as the times are spaced)",
    )
    own.add_argument(
        "--decimal", choices=("point", "comma"), help="for numbers like 1.234 that read both ways"
    )


def _print_notes(finding: Finding) -> None:
    for note in finding.notes:
        print(f"note: {finding.source}: {note}", file=sys.stderr)


def market_from(
    files: list[str],
    args: argparse.Namespace,
    on_read: Callable[[Finding], None] = _print_notes,
    **settings: Any,
) -> pd.DataFrame:
    """Read one market table as the flags say. The `settings` are those that `reading` gives."""
    return read_market(
        files,
        on_read=on_read,
        technology=args.technology,
        zone=args.zone,
        installed=args.installed,
        kinds=single("--kind", "FILE=KIND", args.kind),
        stamp=for_all(args, "stamp", "start"),
        interval=for_all(args, "interval", None),
        sum=args.sum,
        cumulative=args.cumulative,
        currency=args.currency,
        forecast_published=args.forecast_published,
        actual_delay=args.actual_delay,
        **settings,
    )


def _prices(path: str | None, **settings: Any) -> IntradayPrices | None:
    if path is None:
        return None
    prices = read_intraday_prices(path, **settings)
    if prices.account:
        print(f"note: {path}: {prices.account}", file=sys.stderr)
    return prices


def load_market(
    args: argparse.Namespace,
    on_read: Callable[[Finding], None] = _print_notes,
    exclude: str | None = None,
    describe_out: str | None = None,
) -> pd.DataFrame:
    """The market table, for a command that reads nothing else."""
    with reading(args) as settings:
        return market_from(
            args.files, args, on_read, exclude=exclude, describe_out=describe_out, **settings
        )


def prices_and_forecasts(
    args: argparse.Namespace, **settings: Any
) -> tuple[IntradayPrices | None, IntradayPrices | None, list[Forecasts] | None]:
    """Read what --prices, --price-forecast and --forecasts name."""
    return (
        _prices(args.prices, zone=args.zone, currency=args.currency, **settings),
        _prices(args.price_forecast, zone=args.zone, currency=args.currency, **settings),
        [read_forecasts(path, zone=args.zone, **settings) for path in args.forecasts or ()] or None,
    )


def load_inputs(
    args: argparse.Namespace, venue: Venue | None = None
) -> tuple[pd.DataFrame, IntradayPrices | None, IntradayPrices | None, list[Forecasts] | None]:
    """The market table, and what --prices, --price-forecast and --forecasts name."""
    with reading(args, (venue or GERMANY).timezone) as settings:
        return market_from(args.files, args, **settings), *prices_and_forecasts(args, **settings)
