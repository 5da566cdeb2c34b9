"""`jaxsoc study`: one of the paper's experiments."""

import argparse
import inspect
from collections.abc import Callable
from pathlib import Path
from typing import Any

import jax

from jaxsoc._scenario import load_config
from jaxsoc.cli._data_options import add_data_arguments, load_market
from jaxsoc.cli._data_settings import OneInput
from jaxsoc.cli._output import check_folder, publish, repeating
from jaxsoc.errors import InputError
from jaxsoc.report import study_text, write_study_report
from jaxsoc.solvers.grid import PRESETS
from jaxsoc.trading import studies

_STUDIES: dict[str, Callable[..., studies.Study]] = {
    "jump-intensity": studies.jump_intensity,
    "delivery-window": studies.delivery_window,
    "trading-horizon": studies.trading_horizon,
    "impact": studies.impact,
    "penalty": studies.penalty,
    "value-function": studies.value_function,
    "fans": studies.fans,
    "stencil": studies.stencil,
    "regularisation": studies.regularisation,
}
_OWN_OPTIONS = ("levels", "days", "paths", "day", "grid", "rho", "price_nodes")


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("name", choices=tuple(_STUDIES), metavar="NAME", help=", ".join(_STUDIES))
    add("--out", type=Path, required=True, metavar="DIR", help="for the page, tables and summary")
    add(
        "--config",
        action=OneInput,
        metavar="FILE",
        help="parameters and market rules (default: the paper's)",
    )
    add("--capacity", type=float, metavar="MW", help="the size to which the wind is scaled")
    add(
        "--delivery",
        default="23:00",
        metavar="HH:MM",
        help="local start of delivery (default: 23:00)",
    )
    add("--delivery-timezone", default="Europe/Berlin", metavar="ZONE", help="that of --delivery")
    add("--seed", type=int, default=0, help="for drawing days and paths (default: 0)")
    add = parser.add_argument_group("for some studies (defaults: the paper's)").add_argument
    add("--levels", metavar="A,B,C", help="of λ (1/h), L (minutes), T (hours), γ, β or ε")
    add("--days", type=int, metavar="N", help="days to draw for λ, L and T (default: 30)")
    add("--paths", type=int, metavar="N", help="per day (default: 100000, and 5000 for fans)")
    add("--day", metavar="DAY", help="for the studies of one day, like 2023-04-12")
    add("--grid", choices=tuple(PRESETS), help="where the grid solver is used")
    add("--rho", type=float, help="for stencil (default: -0.8)")
    add("--price-nodes", type=int, metavar="N", help="for stencil (default: 51)")
    add_data_arguments(parser)
    parser.set_defaults(default_of=parser.get_default)


def _flag(name: str) -> str:
    return "--" + name.replace("_", "-")


def _own_options(args: argparse.Namespace) -> dict[str, Any]:
    """Those that were given. One that the study would ignore is refused."""
    taken = inspect.signature(_STUDIES[args.name]).parameters
    given = {name: value for name in _OWN_OPTIONS if (value := getattr(args, name)) is not None}
    for name in given:
        if name not in taken:
            own = ", ".join(_flag(option) for option in _OWN_OPTIONS if option in taken)
            raise InputError(f"{args.name} does not take {_flag(name)}: its own options are {own}")
    if "levels" in given:
        try:
            given["levels"] = [float(word) for word in args.levels.split(",")]
        except ValueError:
            raise InputError(f"--levels takes numbers like 0.5,1,2, not {args.levels!r}") from None
    if "progress" in taken:
        given["progress"] = jax.process_index() == 0
    return given


def run(args: argparse.Namespace) -> None:
    check_folder(args.out)
    options = _own_options(args)
    config = None if args.config is None else load_config(args.config)
    study = _STUDIES[args.name](
        load_market(args),
        config,
        capacity=args.capacity,
        delivery=args.delivery,
        timezone=args.delivery_timezone,
        seed=args.seed,
        **options,
    )
    publish(study, args, repeating(args, args.name), write_study_report, study_text)
