"""`jaxsoc orders`."""

import argparse
import codecs
import io
import json
import sys
from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd

from jaxsoc._files import check_not_input, note_input, same_file
from jaxsoc._wording import TextTable, aligned
from jaxsoc.cli._data_settings import single
from jaxsoc.data import BERLIN, Options, write_table
from jaxsoc.data.books import json_lines
from jaxsoc.errors import InputError
from jaxsoc.model import DeskMarket
from jaxsoc.trading.orders import MAX_FORECAST_AGE, MAX_PRICE_AGE, Answer, Desk, warn_of_rows

_ACTIONS = ("sell", "buy", "hold", "closed", "stale")
_NO_LOT = (
    "Quantities are not in whole lots. Set lot = 0.1 (MW), or your exchange's, under [market] in "
    "the\nconfig, and solve again."
)


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("policy", metavar="POLICY", help="a desk's, from `jaxsoc solve --out`")
    parser.add_argument(
        "book",
        metavar="BOOK",
        nargs="?",
        help="a table or JSON, with delivery_start, delivery_end, "
        "forecast_mw, position_mw (sold so far), and price or bid and ask",
    )
    parser.add_argument("--now", metavar="TIME", help="the time to answer for (default: the clock)")
    parser.add_argument("--out", metavar="FILE", help="write the orders here too")
    parser.add_argument(
        "--stream", action="store_true", help="answer one JSON book per line of standard input"
    )
    parser.add_argument("--log", metavar="FILE", help="append a line of JSON for each book")
    for what, default in (("price", MAX_PRICE_AGE), ("forecast", MAX_FORECAST_AGE)):
        parser.add_argument(
            f"--max-{what}-age",
            type=float,
            default=default,
            metavar="MINUTES",
            help=f"a row with an older {what}_time is stale (default: {default:g})",
        )
    parser.add_argument(
        "--opens",
        metavar="HH:MM",
        help="the exchange's opening on the day before, in the venue's time (default: its own)",
    )
    parser.add_argument(
        "--trade-back",
        action="store_true",
        help="trade back a position that is over 5 %% of capacity outside the limits; without this "
        "it gets no order, since its sign may be wrong",
    )
    roles = "forecast, position, available, price, bid, ask, price_forecast, negative_hours, "
    add_reading_arguments(
        parser.add_argument_group("reading the book"), f"{roles}forecast_time or price_time"
    )


def add_reading_arguments(reading: argparse._ArgumentGroup, roles: str) -> None:
    """Add the flags that say how to read a book, which also has these `roles`."""
    reading.add_argument(
        "--timezone", help="that of times without an offset (default: the venue's)"
    )
    reading.add_argument(
        "--column",
        action="append",
        metavar="ROLE=NAME",
        help=f"the column for delivery_start, delivery_end, {roles}",
    )
    reading.add_argument("--unit", action="append", metavar="ROLE=UNIT", help="such as kW or MWh")
    reading.add_argument("--decimal", choices=("point", "comma"), help="for numbers like 1.234")
    reading.add_argument("--date-order", choices=("dmy", "mdy"), help="for dates like 01/02/2024")


def _check_flags(args: argparse.Namespace) -> None:
    if args.stream and (args.book is not None or args.out is not None):
        raise InputError("--stream reads standard input and prints; leave out BOOK and --out")
    if not args.stream and args.book is None:
        raise InputError("give a BOOK, or --stream")
    if args.out is not None and args.log is not None and same_file(args.out, args.log):
        raise InputError("--out would overwrite the log; choose another name")
    for path in filter(None, (args.policy, args.book)):
        note_input(path)
    if args.out is not None:
        check_not_input(args.out)


def product_labels(table: pd.DataFrame, zone: str) -> pd.Series:
    """Name the product of each row, as in "2025-06-02 12:00-12:15 CEST"."""
    start, end = (table[f"delivery_{edge}"].dt.tz_convert(zone) for edge in ("start", "end"))
    labels = start.dt.strftime("%Y-%m-%d %H:%M") + end.dt.strftime("-%H:%M")
    return (labels + start.dt.strftime(" %Z")).fillna("unknown")


def _lines(answer: Answer, market: DeskMarket, zone: str) -> list[str]:
    """The orders for a terminal, on the market's clock."""
    frame, now = answer.frame(), pd.Timestamp(answer.plain()["now"]).tz_convert(zone)
    columns = {"delivery": product_labels(frame, zone), "action": frame["action"]}
    for name in ("quantity_mw", "limit_price", "target_mw", "open_mw", "output_cap_mw"):
        form = "{:.2f}" if name == "limit_price" else "{:.6g}"
        columns[name] = [form.format(v) if pd.notna(v) else "" for v in frame[name]]
    if frame["curtail"].any():
        columns["curtail"] = frame["curtail"]
    columns["reason"] = frame["reason"]
    table = TextTable(list(columns), [list(row) for row in zip(*columns.values(), strict=True)])
    counts = [f"{n} {action}" for action in _ACTIONS if (n := (frame["action"] == action).sum())]
    summary = f"At {now:%Y-%m-%d %H:%M:%S %Z}: {', '.join(counts) or 'an empty book'}"
    if (frame["action"] == "stale").any():
        summary += " (no order: old or bad data)"
    lines = [*aligned(table, left=(0, 1, 7, 8)).split("\n"), "", summary]
    if (frame["quantity_mw"] > 0).any():
        lines.append(
            f"Each order covers only this {market.decision_minutes:g}-minute step, and target_mw "
            "is the position once it has filled."
        )
        if market.lot is None:
            lines.append(_NO_LOT)
    return lines


def _input_lines() -> Iterator[bytes | str]:
    """As bytes, so that a line in a wrong encoding costs only its own answer."""
    source: Any = getattr(sys.stdin, "buffer", sys.stdin) or ()
    start = source.peek(2) if hasattr(source, "peek") else b""
    # Windows PowerShell saves UTF-16, whose lines do not end at a byte.
    if start.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        source = io.TextIOWrapper(source, encoding="utf-16", errors="replace")
    yield from json_lines(source)


def run(args: argparse.Namespace) -> None:
    _check_flags(args)
    options = Options(
        timezone=args.timezone or BERLIN,
        columns=single("--column", "ROLE=NAME", args.column),
        units=single("--unit", "ROLE=UNIT", args.unit),
        decimal=args.decimal,
        date_order=args.date_order,
    )
    desk = Desk(
        args.policy,
        options,
        args.max_price_age,
        args.max_forecast_age,
        args.opens,
        args.log,
        args.trade_back,
        in_venue_time=args.timezone is None,
    )
    if args.stream:
        for reply in desk.stream(_input_lines(), args.now):
            print(reply, flush=True)
        return
    answer = desk.answer(args.book, args.now)
    if args.out is not None:
        write_table(answer.frame(), args.out)
    if args.json:
        is_stale = answer.columns["action"] == "stale"
        warn_of_rows("no order", np.where(is_stale, answer.columns["reason"], ""))
        print(json.dumps(answer.plain(), indent=2))
    else:
        print("\n".join(_lines(answer, desk.market, desk.venue.timezone)))
