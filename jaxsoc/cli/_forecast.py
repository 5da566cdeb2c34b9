"""`jaxsoc forecast`."""

import argparse
import json

from jaxsoc._files import check_not_input, written_as
from jaxsoc._scenario import load_config
from jaxsoc._wording import TextTable, block_text, count, number
from jaxsoc.cli._data_options import add_data_arguments, add_vendor_argument, load_inputs
from jaxsoc.cli._data_settings import OneInput, for_all
from jaxsoc.cli._orders import product_labels
from jaxsoc.data import write_table
from jaxsoc.trading.backtest import plain
from jaxsoc.trading.orders import forecast


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("--config", action=OneInput, required=True, help="a desk's, from `jaxsoc calibrate`")
    add_vendor_argument(parser)
    add("--now", metavar="TIME", help="the time to answer for (default: the clock)")
    add("--out", metavar="FILE", help="write the forecasts here too")
    add_data_arguments(parser)
    parser.set_defaults(prices=None, price_forecast=None)


def run(args: argparse.Namespace) -> None:
    config = load_config(args.config)
    market, _, _, vintages = load_inputs(args, config.venue)
    if args.out is not None:
        check_not_input(args.out)
    zone = for_all(args, "timezone", None)
    table = forecast(market, config, args.now, forecasts=vintages, timezone=zone)
    if args.out is not None:
        write_table(table, args.out)
    if args.json:
        print(json.dumps({"forecasts": plain(table.to_dict("records"))}, indent=2))
        return
    cells = zip(product_labels(table, config.venue.timezone), table["forecast_mw"], strict=True)
    rows = [[label, number(megawatts, 3)] for label, megawatts in cells]
    print(block_text(TextTable(["delivery", "forecast_mw"], rows)))
    saved = "" if args.out is None else f", written to {written_as(args.out)}"
    print(f"\n{count(len(table), 'open product')}{saved}.")
