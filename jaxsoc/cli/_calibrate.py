"""`jaxsoc calibrate`: fit the model, check it on held-out days, and write a config and a page."""

import argparse
import json
import sys
from pathlib import Path
from typing import Any

import jax

from calibration import MODELS, MOST_PRODUCTS, STEP_MINUTES, OptionError, fit_market
from jaxsoc._files import written_as
from jaxsoc.cli._data_options import add_data_arguments, add_vendor_argument, load_inputs
from jaxsoc.cli._data_settings import OneInput, OneSource
from jaxsoc.errors import InputError
from jaxsoc.model import DeskConfig
from jaxsoc.report import starting_config, write_calibration


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--out",
        required=True,
        type=Path,
        metavar="PARAMS.toml",
        help="the config to write or update; a page of diagnostics goes beside it, as .html",
    )
    parser.add_argument(
        "--config", action=OneInput, help="a config whose model and other values the result keeps"
    )
    parser.add_argument("--model", choices=MODELS, help="without a config (default: paper)")
    add_vendor_argument(parser)
    fit = parser.add_argument_group("the fit")
    fit.add_argument("--start", metavar="DAY", help="the venue's first day, such as 2024-01-31")
    fit.add_argument("--end", metavar="DAY", help="the last day")
    fit.add_argument(
        "--held-out",
        type=float,
        default=0.2,
        metavar="SHARE",
        help="the share of the days, the last ones, that check a fit on the others; the desk's "
        "result is then fitted on all (default: 0.2)",
    )
    fit.add_argument(
        "--freeze",
        action="append",
        default=[],
        metavar="NAME[=VALUE]",
        help="hold a parameter at this value, or else at the config's or the default; repeatable, "
        "and a profile takes rows, like [[1, 0.02], [8, 0.05]]",
    )
    fit.add_argument(
        "--step-minutes",
        type=int,
        choices=STEP_MINUTES,
        help="the paper's step of production and of --prices (default: the finest of each)",
    )
    fit.add_argument("--seed", type=int, default=0, help="of the simulations (default: 0)")
    prices = parser.add_argument_group("prices")
    source = prices.add_mutually_exclusive_group()
    source.add_argument(
        "--prices",
        action=OneSource,
        metavar="FILE",
        help="your intraday trades or quotes (default: for the desk the table's intraday_index, "
        "for the paper's model the day-ahead proxy)",
    )
    source.add_argument(
        "--protocol",
        choices=("causal", "paper"),
        help="the paper's model without --prices: fit this protocol's proxy (default: causal)",
    )
    source.add_argument("--skip-price", action="store_true", help="fit production only")
    prices.add_argument(
        "--price-forecast",
        action=OneSource,
        metavar="FILE",
        help="laid out like --prices: the desk's view, or the paper's price forecast",
    )
    prices.add_argument(
        "--most-products",
        type=int,
        default=MOST_PRODUCTS,
        metavar="N",
        help="of more products than this, fit a random choice (default: %(default)s)",
    )
    add_data_arguments(parser)


def _frozen(words: list[str]) -> dict[str, Any]:
    parts = (word.partition("=") for word in words)
    return {name.strip(): text.strip() if equals else None for name, equals, text in parts}


def _settings(args: argparse.Namespace) -> dict[str, Any]:
    """The options that were in force, to repeat the run."""
    return {
        name: " ".join(value) if isinstance(value, list) else str(value)
        for name, value in vars(args).items()
        if name not in ("command", "run", "json") and value is not False and value not in (None, [])
    }


def run(args: argparse.Namespace) -> None:
    config = starting_config(args.out, args.config, args.model)
    is_desk = args.model == "desk" or isinstance(config, DeskConfig)
    if args.price_forecast and not args.prices and not is_desk:
        raise InputError("--price-forecast needs --prices")
    market, prices, forecast, vintages = load_inputs(args, None if config is None else config.venue)
    try:
        fit = fit_market(
            market,
            config,
            model=args.model,
            prices=None if args.skip_price else prices or "auto",
            forecasts=vintages,
            price_forecast=forecast,
            protocol=args.protocol or "causal",
            start=args.start,
            end=args.end,
            held_out=args.held_out,
            frozen=_frozen(args.freeze),
            step_minutes=args.step_minutes,
            most_products=args.most_products,
            seed=args.seed,
            progress=sys.stderr.isatty(),
        )
    except OptionError:
        raise
    except InputError as error:
        files = ", ".join(filter(None, [*args.files, args.prices, *(args.forecasts or ())]))
        raise InputError(f"{files}: {error}") from None
    if jax.process_index() == 0:
        settings = _settings(args)
        page = write_calibration(fit, args.out, config=args.config, settings=settings)
        out, shown = written_as(args.out), written_as(page)
        summary = fit.summary() | {"settings": settings, "page": shown}
        print(json.dumps(summary, indent=2) if args.json else f"{fit}\n\nWrote {out} and {shown}")
