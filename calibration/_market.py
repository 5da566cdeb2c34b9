"""Fitting a model to a market table: choosing the model, and checking the options.

Errors name the command's flags.
"""

import json
from collections.abc import Mapping
from dataclasses import replace
from numbers import Integral
from typing import Any

import numpy as np
import pandas as pd

from calibration._fit import Frozen
from calibration._fitter import MOST_PRODUCTS, FitRequest, Fitter
from calibration.desk import DESK, DeskFit
from calibration.paper import PAPER, MarketFit
from jaxsoc.data import Day, IntradayPrices, local_day
from jaxsoc.errors import InputError, suggest
from jaxsoc.history import EVERY_DAY, History, Period, Plan, Vintages
from jaxsoc.model import AnyConfig, AnyProblem, as_config

FITTERS = {fitter.name: fitter for fitter in (DESK, PAPER)}
MODELS = tuple(FITTERS)
STEP_MINUTES = (1, 5, 10, 15, 30, 60)

PriceChoice = IntradayPrices | str | None

_BY_DEFAULT = (
    "The paper's model was fitted, because no config or model was given. For the desk's, give a "
    'desk config, or model="desk" in Python and --model desk on the command line.'
)


class OptionError(InputError):
    """An option is at fault, and not the data."""


def _fitter(config: AnyConfig | None, model: str | None) -> Fitter:
    """Choose the model: the config decides, or else `model`, or else it is the paper's."""
    if model not in (None, *MODELS):
        raise OptionError(f"--model must be one of {MODELS}, not {model!r}")
    if config is None:
        return FITTERS[model] if model else PAPER
    own = next(fitter for fitter in FITTERS.values() if isinstance(config, fitter.config))
    if model not in (None, own.name):
        raise OptionError(
            f"--model {model} does not match the config, which is of the {own.name}'s model: a "
            'desk file has model = "desk" at the top'
        )
    return own


def _check_numbers(
    held_out: float, step_minutes: int | None, most_products: int, seed: int
) -> None:
    if not isinstance(held_out, int | float) or not 0 <= held_out < 1:
        raise OptionError(f"--held-out must be a share from 0 to below 1, not {held_out!r}")
    if step_minutes not in (None, *STEP_MINUTES):
        raise OptionError(f"--step-minutes must be one of {STEP_MINUTES}, not {step_minutes!r}")
    if not isinstance(most_products, Integral) or most_products < 1:
        raise OptionError(f"--most-products must be at least 1, not {most_products!r}")
    if not isinstance(seed, Integral) or not 0 <= seed < 2**32:
        raise OptionError(f"--seed must be from 0 to {2**32 - 1}, not {seed!r}")


def _period(start: Day | None, end: Day | None) -> Period:
    try:
        first, last = (
            default if day is None else np.datetime64(local_day(flag, day).date())
            for flag, day, default in zip(
                ("--start", "--end"), (start, end), EVERY_DAY, strict=True
            )
        )
    except InputError as error:
        raise OptionError(*error.args) from None
    if first > last:
        raise OptionError(f"--start {first} is after --end {last}")
    return first, last


def _parsed(name: str, value: Any) -> Any:
    """Read a number, or the rows of a profile, from the command line's text or from Python."""
    has_rows = name.endswith(("_profile", "_weights"))
    try:
        if not has_rows:
            return 0.0 if value is None else float(value)
        rows = json.loads(value) if isinstance(value, str) else value
        return None if value is None else np.asarray(rows, float).tolist()
    except (TypeError, ValueError, RecursionError):
        kind = "a list of rows, like [[1, 0.02], [8, 0.05]]" if has_rows else "a number"
        raise OptionError(f"--freeze {name}: {value!r:.60} is not {kind}") from None


def _frozen_values(
    fitter: Fitter, config: AnyConfig, frozen: Frozen | Mapping[str, Any]
) -> dict[str, Any]:
    """Check the frozen values, and return them by key. A key without a value holds the config's."""
    by_table: dict[str, dict[str, Any]] = {}
    for name in [frozen] if isinstance(frozen, str) else frozen:
        if (table := fitter.table_of(name)) is None:
            hint = suggest(str(name), (key for keys in fitter.keys.values() for key in keys))
            for other in FITTERS.values():
                if other.table_of(name):
                    hint = f"it is a key of the {other.name}'s model"
            raise OptionError(f"--freeze: no parameter {name!r}: {hint}")
        given = frozen[name] if isinstance(frozen, Mapping) else None
        value = getattr(getattr(config, table), name) if given is None else given
        by_table.setdefault(table, {})[name] = _parsed(name, value)
    for table, values in by_table.items():
        try:
            replace(getattr(config, table), **values)
        except InputError as error:
            raise OptionError(f"--freeze {', '.join(values)}: {error}") from None
    return {name: value for values in by_table.values() for name, value in values.items()}


def _plan(
    fitter: Fitter,
    history: History,
    frozen: Mapping[str, Any],
    step_minutes: int | None,
    prices: PriceChoice,
    **choices: Any,
) -> Plan:
    """Refuse the options that the model cannot take, and choose the source of prices.

    `choices` are fields of `Plan`. Without prices the source is "simulated", which has none to fit.
    """
    price_key = next((key for key in frozen if fitter.table_of(key) == "price"), None)
    options = {
        "forecasts": (choices["forecasts"] is not None, "--forecasts"),
        "index": (prices == "index", "the intraday index"),
        "proxy": (prices == "proxy", "the proxy"),
        "paper_protocol": (choices["protocol"] == "paper", "--protocol paper"),
        "price_forecast_alone": (
            choices["price_forecast"] is not None and not isinstance(prices, IntradayPrices),
            "--price-forecast",
        ),
        "step_minutes": (step_minutes, "--step-minutes"),
        "frozen_without_prices": (price_key and prices is None, f"--freeze {price_key}"),
    }
    for code, reason in fitter.refuses.items():
        is_given, option = options[code]
        if is_given:
            raise OptionError(f"{option} {reason}")
    if prices == "auto":
        prices = fitter.usual_prices(history)
    plan = Plan(prices=prices or "simulated", venue=history.venue, **choices)
    plan.check_currency(history)
    return plan


def fit_market(
    market: pd.DataFrame,
    config: AnyConfig | AnyProblem | None = None,
    *,
    model: str | None = None,
    prices: PriceChoice = "auto",
    forecasts: Vintages | None = None,
    price_forecast: IntradayPrices | None = None,
    protocol: str = "causal",
    start: Day | None = None,
    end: Day | None = None,
    held_out: float = 0.2,
    frozen: Frozen | Mapping[str, Any] = (),
    step_minutes: int | None = None,
    most_products: int = MOST_PRODUCTS,
    seed: int = 0,
    progress: bool = False,
) -> MarketFit | DeskFit:
    """Fit either model to a market table, and check the fit on its last days.

    The result is a `DeskFit` for the desk's model and a `MarketFit` for the paper's. Its `config`
    is ready for a backtest.

    Args:
        market: the market table, as `read_market` gives it.
        config: chooses the model, and gives the timeline and all that is not fitted. A problem
            serves as its config.
        model: "desk" or "paper", if there is no config. By default the paper's, with a note.
        prices: your own, from `read_intraday_prices`, or None to fit production alone. "auto" is
            "index" for the desk, if the table has an `intraday_index`, and for the paper's model
            "proxy": the day-ahead prices strung together.
        forecasts: successive wind forecasts from `read_forecasts`, for the desk's model. For
            several vendors give a list of them, or a mapping by name.
        price_forecast: your forecasts of each product's price. The desk's `view_weight` is fitted
            on them. In the paper's model they take the place of the day-ahead price.
        protocol: "causal" or "paper". The paper's price is fitted round the forecast that a
            backtest with this protocol uses.
        start: the first day, on the venue's calendar.
        end: the last day, included. Nothing later affects the fit.
        held_out: the share of the days, the last ones, that check a fit on the others. The paper's
            result is that fit. The desk's is fitted on all the days.
        frozen: values to hold, by name; or names, which hold the config's value.
        step_minutes: the time step at which the paper's model reads production and your own prices.
            By default the finest of each.
        most_products: with more products than this, the price is fitted on a fixed random choice.
        seed: the seed of the simulations.
        progress: whether to draw a bar on standard error.
    """
    given = None if config is None else as_config(config)
    fitter = _fitter(given, model)
    _check_numbers(held_out, step_minutes, most_products, seed)
    period, base = _period(start, end), given or fitter.config()
    history, values = History(market, venue=base.venue), _frozen_values(fitter, base, frozen)
    history = history.until(period[1])
    choices = {"protocol": protocol, "price_forecast": price_forecast, "forecasts": forecasts}
    plan = _plan(fitter, history, values, step_minutes, prices, **choices)
    options = step_minutes, most_products, seed, progress
    request = FitRequest(history, plan, base, period, values, held_out, *options)
    fit: Any = fitter.fit(request._replace(has_config=given is not None))
    if given is None and model is None:
        fit = replace(fit, notes=(_BY_DEFAULT, *fit.notes), _preface=_BY_DEFAULT)
    return fit


def refit(
    market: pd.DataFrame,
    config: AnyConfig | AnyProblem,
    *,
    prices: PriceChoice = "auto",
    forecasts: Vintages | None = None,
    price_forecast: IntradayPrices | None = None,
    protocol: str = "causal",
    seed: int = 0,
) -> AnyConfig:
    """Fit a config's parameters on a whole market table, and return the new config.

    `backtest(..., refit=calibration.refit)` calls it again and again on the days before those it
    trades, with that backtest's prices, forecasts and protocol. The keywords are those of
    `fit_market`.

    Nothing later than the table is used: of your own prices, only products that were delivered
    within it count. A desk's key that cannot be fitted keeps its value, and a fit of the paper's
    model that does not converge raises `InputError`.
    """
    given = None if config is None else as_config(config)
    fitter = _fitter(given, None)
    base = given or fitter.config()
    history = History(market, venue=base.venue)
    _check_numbers(0, None, MOST_PRODUCTS, seed)
    choices = {"protocol": protocol, "price_forecast": price_forecast, "forecasts": forecasts}
    plan = _plan(fitter, history, {}, None, prices, **choices)
    return fitter.refit(FitRequest(history, plan, base, seed=seed))
