"""`jaxsoc import` on trades: gather them in bins, save those, and account for every row."""

import argparse
import json
import sys
import warnings
from dataclasses import asdict

from rich.console import Console
from rich.markup import escape

from jaxsoc._files import written_as
from jaxsoc.cli._data_settings import reading
from jaxsoc.data import IntradayPrices, read_intraday_prices

_MARKET_FLAGS = ("installed", "kind", "forecast_published", "actual_delay")


def _read(args: argparse.Namespace) -> IntradayPrices:
    # A year takes many minutes, and the number of its files shows only as they are unpacked.
    console = Console(file=sys.stderr)
    spinner = "line" if console.options.ascii_only else "dots"
    with reading(args) as settings, console.status("Reading", spinner=spinner) as status:
        return read_intraday_prices(
            args.files,
            zone=args.zone,
            bin_minutes=args.bin_minutes,
            out=args.out,
            on_file=lambda name: status.update(escape(f"Read {name}")),
            **settings,
        )


def import_trades(args: argparse.Namespace) -> None:
    prices = _read(args)
    for name in _MARKET_FLAGS:
        if getattr(args, name) is not None:
            warnings.warn(f"--{name.replace('_', '-')} has no effect on trades", stacklevel=2)
    products, out = prices.products, args.out and written_as(args.out)
    first, last = products["delivery_start"].min(), products["delivery_end"].max()
    if args.json:
        result = {
            "out": out,
            "rows": len(prices),
            "products": len(products),
            "first": first.isoformat(),
            "last": last.isoformat(),
            "bin_minutes": prices.bin_minutes,
            "account": prices.account and asdict(prices.account),
        }
        print(json.dumps(result, indent=2))
        return
    bins = f" in {prices.bin_minutes}-minute bins" * bool(prices.bin_minutes)
    print(f"{prices.account}\n\n" * bool(prices.account), end="")
    print(f"{f'Wrote {out}' if out else 'Intraday prices'}: {len(prices):,} prices{bins}")
    print(f"  {len(products):,} products, {first:%Y-%m-%d %H:%M} to {last:%Y-%m-%d %H:%M} UTC")
