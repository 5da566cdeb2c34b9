"""Checking what the fit of a market table is asked to do. Errors name the command's flags."""

import json
from collections.abc import Mapping
from dataclasses import replace
from numbers import Integral
from typing import Any

import numpy as np

from calibration._fit import Frozen
from calibration.desk import DESK_FITTED
from jaxsoc.data import Day, IntradayPrices, local_day
from jaxsoc.errors import InputError, suggest
from jaxsoc.history import EVERY_DAY, History, Period, Plan
from jaxsoc.model import FITTED, AnyConfig, DeskConfig

MODELS = ("desk", "paper")
STEP_MINUTES = (1, 5, 10, 15, 30, 60)

PriceChoice = IntradayPrices | str | None


def is_desk(config: AnyConfig | None, model: str | None = None) -> bool:
    """Whether the desk's model is fitted: the config decides, or else `model`."""
    if not isinstance(config, AnyConfig | None):
        raise InputError(f"config must be a Config, not {type(config).__name__}: use load_config")
    if model not in (None, *MODELS):
        raise InputError(f"--model must be one of {MODELS}, not {model!r}")
    if config is None:
        return model == "desk"
    own = "desk" if isinstance(config, DeskConfig) else "paper"
    if model not in (None, own):
        raise InputError(
            f"--model {model} does not match the config, which is of the {own}'s model: a desk "
            'file has model = "desk" at the top'
        )
    return own == "desk"


def check_options(
    held_out: float = 0, step_minutes: int | None = None, most_products: int = 1, seed: int = 0
) -> None:
    if not isinstance(held_out, int | float) or not 0 <= held_out < 1:
        raise InputError(f"--held-out must be a share from 0 to below 1, not {held_out!r}")
    if step_minutes not in (None, *STEP_MINUTES):
        raise InputError(f"--step-minutes must be one of {STEP_MINUTES}, not {step_minutes!r}")
    if not isinstance(most_products, Integral) or most_products < 1:
        raise InputError(f"--most-products must be at least 1, not {most_products!r}")
    if not isinstance(seed, Integral) or not 0 <= seed < 2**32:
        raise InputError(f"--seed must be from 0 to {2**32 - 1}, not {seed!r}")


def paper_plan(prices: PriceChoice, **choices: Any) -> Plan:
    """What the paper's model is fitted to. `choices` are fields of `Plan`."""
    for what, is_given in (
        ("--forecasts", choices["forecasts"] is not None),
        ("the intraday index", prices == "index"),
    ):
        if is_given:
            raise InputError(f"{what} is for the desk's model: give --model desk or a desk file")
    return Plan(prices="proxy" if prices == "auto" else prices or "simulated", **choices)


def desk_plan(
    history: History, prices: PriceChoice, step_minutes: int | None = None, **choices: Any
) -> Plan:
    """The same for the desk's. Without prices, its source is the one that gives none."""
    for what, is_given, hint in (
        ("--protocol paper", choices["protocol"] == "paper", "the desk's fit is always causal"),
        ("--price-forecast", choices["price_forecast"], "the desk's prices have no forecast"),
        ("--step-minutes", step_minutes, "the desk's fit follows the config's timeline"),
        ("the proxy", prices == "proxy", "give intraday prices, an index or none"),
    ):
        if is_given:
            raise InputError(f"{what} is for the paper's model: {hint}")
    if prices == "auto":
        prices = None if np.isnan(history.intraday_index.values).all() else "index"
    return Plan(prices=prices or "simulated", **choices)


def _table_of(name: str, desk: bool) -> str:
    own, other = (DESK_FITTED, FITTED) if desk else (FITTED, DESK_FITTED)
    tables = {key: table for table, keys in own.items() for key in keys}
    if name in tables:
        return tables[name]
    hint = suggest(str(name), tables)
    if any(name in keys for keys in other.values()):
        hint = f"it is a key of the {'paper' if desk else 'desk'}'s model"
    raise InputError(f"--freeze: no parameter {name!r}: {hint}")


def _parsed(name: str, value: Any) -> Any:
    """A number, or the rows of a profile, from the command line's text or from Python."""
    has_rows = name.endswith(("_profile", "_weights"))
    try:
        if not has_rows:
            return float(value)
        rows = json.loads(value) if isinstance(value, str) else value
        return None if value is None else np.asarray(rows, float).tolist()
    except (TypeError, ValueError, RecursionError):
        kind = "a list of rows, like [[1, 0.02], [8, 0.05]]" if has_rows else "a number"
        raise InputError(f"--freeze {name}: {value!r:.60} is not {kind}") from None


def frozen_values(
    frozen: Frozen | Mapping[str, Any], config: AnyConfig, fits_price: bool = True
) -> dict[str, Any]:
    """A name without a value holds the config's."""
    by_table: dict[str, dict[str, Any]] = {}
    for name in [frozen] if isinstance(frozen, str) else frozen:
        table = _table_of(name, isinstance(config, DeskConfig))
        if table == "price" and not fits_price:
            raise InputError(f"--freeze {name} has no effect with --skip-price")
        given = frozen[name] if isinstance(frozen, Mapping) else None
        value = getattr(getattr(config, table), name) if given is None else given
        by_table.setdefault(table, {})[name] = _parsed(name, value)
    for table, values in by_table.items():
        try:
            replace(getattr(config, table), **values)
        except InputError as error:
            raise InputError(f"--freeze {', '.join(values)}: {error}") from None
    return {name: value for values in by_table.values() for name, value in values.items()}


def period_of(start: Day | None, end: Day | None) -> Period:
    first, last = (
        default if day is None else np.datetime64(local_day(flag, day).date())
        for flag, day, default in zip(("--start", "--end"), (start, end), EVERY_DAY, strict=True)
    )
    if first > last:
        raise InputError(f"--start {first} is after --end {last}")
    return first, last
