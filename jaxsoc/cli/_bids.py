"""`jaxsoc bids`."""

import argparse
import json

import pandas as pd

from jaxsoc._files import check_not_input, note_input, same_file, written_as
from jaxsoc._wording import TextTable, block_text, count
from jaxsoc.cli._data_settings import OneSource, single
from jaxsoc.cli._orders import add_reading_arguments, product_labels
from jaxsoc.cli._pictures import check_picture, save_picture
from jaxsoc.data import Description, IntradayPrices, read_intraday_prices, read_market, write_table
from jaxsoc.errors import InputError
from jaxsoc.trading.backtest import plain
from jaxsoc.trading.orders import MAX_POINTS, TICK, bids, standing


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("policy", metavar="POLICY", help="a desk's, from `jaxsoc solve --out`")
    add("forecast", metavar="FORECAST", help="with delivery_start, delivery_end and forecast_mw")
    add("--out", metavar="FILE", help="write the curves here")
    add("--log", metavar="FILE", help="append a line of JSON for the call")
    add("--plot", metavar="PICTURE", help="draw the first product's curve (.png, .svg or .pdf)")
    add = parser.add_argument_group("a view, if the config's max_view allows one").add_argument
    add(
        "--history",
        nargs="+",
        action="extend",
        metavar="FILE",
        help="market tables or exports, with earlier prices and any signals up to these products",
    )
    add("--prices", action=OneSource, metavar="FILE", help="trades, in place of intraday_index")
    add("--currency", metavar="CODE", help="that of those prices, if their files do not say")
    add = parser.add_argument_group("what the exchange takes").add_argument
    add("--max-points", type=int, default=MAX_POINTS, metavar="N", help="default: %(default)s")
    add("--tick", type=float, default=TICK, help="of the prices (default: %(default)s)")
    add("--min-price", type=float, help="default: -500 in euros, and else the venue's limit")
    add("--max-price", type=float, help="default: 4000 in euros, and else the venue's limit")
    add_reading_arguments(
        parser.add_argument_group("reading the forecast"), "forecast or available"
    )


def _check_files(args: argparse.Namespace) -> None:
    note_input(args.policy)
    note_input(args.forecast)
    check_picture(args.plot)
    if args.out and args.plot and same_file(args.out, args.plot):
        raise InputError("--plot would overwrite --out; choose another name")
    for path in filter(None, (args.out, args.plot)):
        check_not_input(path)
        if args.log is not None and same_file(path, args.log):
            raise InputError(f"{path} would overwrite the log; choose another name")


def _summary(curves: pd.DataFrame) -> str:
    """Lay out a line for each curve, since the file has its points."""
    by_product = curves.groupby(product_labels(curves, curves.attrs["timezone"]), sort=False)
    rows = [
        [str(label), f"{len(points)}", *(f"{mw:.6g}" for mw in points["quantity_mw"].iloc[[0, -1]])]
        for label, points in by_product
    ]
    header = ["delivery", "points", "MW at the\nlowest price", "MW at the\nhighest price"]
    skipped = len(curves.attrs["skipped"])
    lacking = f", and {count(skipped, 'row')} without a bid" if skipped else ""
    text = f"{block_text(TextTable(header, rows))}\n\n{count(len(rows), 'curve')}{lacking}."
    if "view_range" in curves.attrs:
        least, most = curves.attrs["view_range"]
        gains = f"{least:z.2f} to {most:z.2f} {curves.attrs['currency']}"
        text += f"\nThe bids take the view that a MWh gains {gains} by being left unsold."
    return text


def _history(args: argparse.Namespace) -> tuple[pd.DataFrame | None, IntradayPrices | None]:
    """Read the files for a view, with times that lack an offset on the venue's clock."""
    if args.history is None and args.prices is None:
        return None, None
    zone = standing(args.policy, args.log)[0].problem.venue.timezone
    settings = {"timezone": args.timezone or zone, "currency": args.currency}
    settings |= {"decimal": args.decimal, "date_order": args.date_order}
    settings["describe"] = Description(None, usual_zone=zone)
    return (
        None if args.history is None else read_market(args.history, **settings),
        None if args.prices is None else read_intraday_prices(args.prices, **settings),
    )


def run(args: argparse.Namespace) -> None:
    _check_files(args)
    history, prices = _history(args)
    if args.out is not None:
        check_not_input(args.out)
    curves = bids(
        args.policy,
        args.forecast,
        history=history,
        prices=prices,
        max_points=args.max_points,
        tick=args.tick,
        min_price=args.min_price,
        max_price=args.max_price,
        log=args.log,
        timezone=args.timezone,
        columns=single("--column", "ROLE=NAME", args.column),
        units=single("--unit", "ROLE=UNIT", args.unit),
        decimal=args.decimal,
        date_order=args.date_order,
    )
    if args.out is not None:
        write_table(curves, args.out)
    if args.plot and len(curves):
        from jaxsoc.report import plot_bid_curve  # Only this needs matplotlib.

        save_picture(plot_bid_curve(curves), args.plot)
    if args.json:
        answer = {"bids": curves.to_dict("records"), "skipped": curves.attrs["skipped"]}
        print(json.dumps(plain(answer), indent=2))
        return
    print(_summary(curves))
    print("Give --out for their points." if args.out is None else f"Wrote {written_as(args.out)}")
