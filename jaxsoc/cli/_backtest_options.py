"""The flags that say which products to trade and how, shared by `backtest` and `portfolio`."""

import argparse
from typing import Any

import jax

from jaxsoc._scenario import load_config
from jaxsoc.cli._data_options import add_vendor_argument, prices_and_forecasts
from jaxsoc.cli._data_settings import OneSource
from jaxsoc.cli._solver_options import add_solver_arguments
from jaxsoc.errors import InputError
from jaxsoc.model import AnyConfig, Config


def _add_product_arguments(group: argparse._ArgumentGroup) -> None:
    add = group.add_argument
    add("--start", metavar="DAY", help="first local day of delivery, like 2024-01-31")
    add("--end", metavar="DAY", help="last day, included (default for both: those of the data)")
    add(
        "--delivery",
        metavar="HH:MM",
        help="local start of delivery, several with commas, or 'all' (default: all for the desk's "
        "model, 23:00 for the paper's)",
    )
    add("--delivery-minutes", type=float, metavar="N", help="60 or 15 (default: the config's)")
    add(
        "--delivery-timezone",
        metavar="ZONE",
        help="that of the days and of --delivery (default: the venue's)",
    )
    add(
        "--lead",
        type=float,
        metavar="MINUTES",
        help="from gate closure to delivery; the opening stays (default: the config's)",
    )
    add(
        "--opens",
        metavar="HH:MM",
        help="when trading opens on the day before, on the venue's clock (default: as the "
        "config says, but in the causal protocol not before the venue opens)",
    )
    add(
        "--capacity",
        type=float,
        metavar="MW",
        help="size of the traded portfolio (default: the config's, or all that is installed)",
    )
    add(
        "--position",
        choices=("flat", "day-ahead", "bid"),
        help="start flat, from the forecast sold day-ahead, or from the desk's own bid (default: "
        "day-ahead for the desk's model, the config's initial_position for the paper's)",
    )


def _add_protocol_arguments(group: argparse._ArgumentGroup) -> None:
    add = group.add_argument
    add(
        "--protocol",
        choices=("causal", "paper"),
        default="causal",
        help="causal (the default) uses only what was known at the time; paper uses hindsight",
    )
    source = group.add_mutually_exclusive_group()
    source.add_argument(
        "--prices",
        action=OneSource,
        metavar="FILE",
        help="your intraday trades or quotes (default: the table's intraday_index for the desk's "
        "model, the proxy for the paper's)",
    )
    source.add_argument(
        "--simulate-prices", action="store_true", help="draw prices round the day-ahead price"
    )
    add("--seed", type=int, default=0, help="for --simulate-prices (default: 0)")
    add(
        "--volume-share",
        type=float,
        metavar="SHARE",
        help="desk: the most of each step's volume in --prices that an order fills (default: 0.2)",
    )
    add_vendor_argument(group)
    add(
        "--price-forecast",
        action=OneSource,
        metavar="FILE",
        help="your forecasts, laid out like --prices, with time the time of issue",
    )
    add(
        "--intraday-forecast",
        metavar="HH:MM",
        help="paper: use the intraday wind forecast from this Central European time on the day",
    )
    add("--walk-forward", action="store_true", help="refit the model on earlier days as it goes")
    add("--refit-days", type=int, default=30, metavar="N", help="between refits (default: 30)")
    add("--refit-window", type=int, default=365, metavar="N", help="days fitted (default: 365)")


def add_backtest_arguments(parser: argparse.ArgumentParser) -> None:
    add_solver_arguments(parser)
    _add_product_arguments(parser.add_argument_group("products"))
    _add_protocol_arguments(parser.add_argument_group("prices, and what is known when"))
    parser.set_defaults(default_of=parser.get_default)


def chosen_config(args: argparse.Namespace) -> AnyConfig:
    """Return the config, on the timeline that the flags give it."""
    config = Config() if args.config is None else load_config(args.config)
    if args.delivery_minutes is not None:
        config = config.replace(delivery_minutes=args.delivery_minutes)
    if args.lead is not None:
        horizon = config.market.trading_minutes + config.market.lead_minutes
        if not 0 <= args.lead < horizon:
            raise InputError(f"--lead must be from 0 to under {horizon:g}, not {args.lead:g}")
        config = config.replace(lead_minutes=args.lead, trading_minutes=horizon - args.lead)
    return config


def backtest_choices(args: argparse.Namespace, **settings: Any) -> dict[str, Any]:
    """Read the files that the flags name, and return the keywords of `backtest` that they give.

    The `settings` are those that `reading` gives. The grid is not among the keywords, since a
    command refuses a wrong one before it reads any file.
    """
    prices, price_forecast, vintages = prices_and_forecasts(args, **settings)
    return {
        "protocol": args.protocol,
        "start": args.start,
        "end": args.end,
        "delivery": args.delivery,
        "timezone": args.delivery_timezone,
        "capacity": args.capacity,
        "opens": args.opens,
        "position": args.position,
        "prices": prices or ("simulated" if args.simulate_prices else None),
        "forecasts": vintages,
        "volume_share": args.volume_share,
        "price_forecast": price_forecast,
        "seed": args.seed,
        "intraday_forecast": args.intraday_forecast,
        "refit_days": args.refit_days,
        "refit_window": args.refit_window,
        "method": args.method,
        "progress": jax.process_index() == 0,
    }
