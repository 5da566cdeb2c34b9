"""From a user's arguments to a tape, or to a whole backtest."""

import dataclasses
import datetime
from collections.abc import Iterable, Mapping, Sequence
from typing import Any

import jax
import numpy as np
import pandas as pd

from jaxsoc._files import StrPath
from jaxsoc._scenario import tables_of
from jaxsoc.data import Day, Description, IntradayPrices, read_own_trades
from jaxsoc.errors import InputError, suggest, warn
from jaxsoc.history import History, OwnTrades, Plan, Vintages, list_products, shared_market
from jaxsoc.model import (
    AnyConfig,
    AnyProblem,
    Config,
    DeskConfig,
    as_config,
    warn_of_german_defaults,
)
from jaxsoc.progress import progress_bar
from jaxsoc.solvers import Grid
from jaxsoc.trading._strategy import Strategy
from jaxsoc.trading.backtest._batches import Job, Record, Runner, check_any_traded, commonest
from jaxsoc.trading.backtest._caveats import Alert, Run
from jaxsoc.trading.backtest._fills import fills_of
from jaxsoc.trading.backtest._models import model_of
from jaxsoc.trading.backtest._refits import Refit, Stretch, WalkForward
from jaxsoc.trading.backtest._result import BacktestResult
from jaxsoc.trading.backtest._resume import Checkpoints
from jaxsoc.trading.backtest._tape import Tape

NO_CONFIG = (
    "No config was given, so the paper's model was chosen, with its own parameters. To trade, use "
    'the desk\'s: give a config with model = "desk".'
)
_DERIVED = ("venue", "views")  # These fields of a plan are no choices of the user's.
_PRODUCTS_AT_ONCE = 4096  # Recording them takes many times the memory of their tape.


def _period(history: History, plan: Plan) -> tuple[datetime.date, datetime.date]:
    """Return the days asked for: by default those that the table and any own prices cover."""
    earliest, latest = history.period(plan.timezone, plan.day_offset)
    if (priced := plan.source.deliveries(history)) is not None:
        quoted = plan.days(priced[[0, -1]]).astype(object)
        if quoted.min() > latest or quoted.max() < earliest:
            raise InputError(
                f"the intraday prices cover {quoted.min()} to {quoted.max()}, and the market data "
                f"{earliest} to {latest}"
            )
        earliest, latest = max(earliest, quoted.min()), min(latest, quoted.max())
    if plan.own_trades is not None:
        traded = plan.own_trades.days(history.venue).astype(object)
        if traded[0] <= latest and traded[-1] >= earliest:
            earliest, latest = max(earliest, traded[0]), min(latest, traded[-1])
    first, last = plan.period[0] or earliest, plan.period[1] or latest
    if first > latest or last < earliest:
        asked = f"start ({first}) is after" if first > latest else f"end ({last}) is before"
        raise InputError(f"{asked} the data, which cover {earliest} to {latest}")
    return first, last


def _own_trades(given: OwnTrades | pd.DataFrame | StrPath, zone: str) -> OwnTrades:
    """Read a user's trades, unless the command line has already read them by its own flags."""
    if isinstance(given, OwnTrades):
        return given
    table = read_own_trades(given, timezone=zone, describe=Description(None, usual_zone=zone))
    table.attrs |= getattr(given, "attrs", {})
    return OwnTrades(table)


def _job(
    market: pd.DataFrame, config: AnyConfig, choices: dict[str, Any]
) -> tuple[Job, tuple[Day, Day], list[str]]:
    """Check the choices and list the products. Also return their days, and caveats on the files.

    A choice that is None takes the model's default.
    """
    model = model_of(config)
    if (given := choices.get("own_trades")) is not None:
        choices = choices | {"own_trades": _own_trades(given, config.venue.timezone)}
    plan = model.plan(choices | {"venue": config.venue})
    history = plan.history(market)
    period = _period(history, plan)
    products = list_products(plan, shared_market(plan, config.market), *period)
    plan, lacks = model.cover(history, plan, config, products)
    return Job(history, plan, products), period, lacks


def tape(market: pd.DataFrame, config: AnyConfig | AnyProblem, **choices: Any) -> Tape:
    """Record what was known about each past product at each decision, for `replay`.

    A product that `backtest` would skip is left out, with a warning that gives the reason.

    Args:
        market: The market table, as `read_market` gives it. Its columns `signal_NAME` count as
            known when the auction closes.
        config: A config or a problem of either model.
        **choices: The keywords of `backtest` that choose the products and what is known of them:
            `start`, `end`, `prices`, `forecasts`, `delivery` and the others up to
            `intraday_forecast`.
    """
    known = [field.name for field in dataclasses.fields(Plan) if field.name not in _DERIVED]
    for name in choices.keys() - known:
        raise InputError(f"a tape has no choice '{name}': {suggest(name, known)}")
    config = as_config(config)
    job, _, lacks = _job(market, config, choices)
    if isinstance(config, DeskConfig):
        warn_of_german_defaults(config)
    model, (history, plan, products) = model_of(config), job[:3]
    rules, parts = model.rules(plan, config), []
    reasons = np.full(len(products.start), "", object)
    for first in range(0, len(products.start), _PRODUCTS_AT_ONCE):
        rows = np.s_[first : first + _PRODUCTS_AT_ONCE]
        part, reasons[rows] = model.tape(history, plan, rules, products.take(rows))
        parts.append(part[reasons[rows] == ""]._with_config(None))
    check_any_traded(job, reasons)
    whole = jax.tree.map(lambda *rows: np.concatenate(rows), *parts)._with_config(rules)
    if plan.position == "bid":
        solver = model.solver(plan, rules, job.method, job.grid)
        assert solver.opening is not None
        whole = solver.opening(solver.optimal()[0])(whole)
    if len(skipped := reasons[reasons != ""]):
        causes = commonest(skipped)
        lacks.append(f"{len(skipped):,} of {len(reasons):,} products are left out: {causes}")
    for name, values in whole.signals.items():
        if gaps := np.isnan(values).sum():
            lacks.append(f"signal_{name} is missing, and so NaN, for {gaps:,} products")
    for note in lacks:
        warn(note, stacklevel=2)
    return whole


def _settings(job: Job, runner: Runner, period: tuple[Day, Day]) -> dict[str, Any]:
    plan = job.plan
    days = {"day_offset_minutes": plan.day_offset} if plan.day_offset else {}
    capacity = plan.capacity or runner.config.production.capacity
    installed = job.history.capacity.at(job.products.start)
    return {
        **{name: choice for name, choice in vars(plan).items() if name not in _DERIVED},
        **days,
        "start": str(period[0]),
        "end": str(period[1]),
        "delivery": plan.delivery if isinstance(plan.delivery, str) else ",".join(plan.delivery),
        "prices": plan.source.name,
        "price_forecast": None if plan.price_forecast is None else "file",
        "forecasts": None if plan.forecasts is None else "file",
        "own_trades": None if plan.own_trades is None else "file",
        "volume_share": None,
        "is_scaled": capacity is not None and bool(np.any(np.abs(installed / capacity - 1) > 1e-6)),
        "index_is_day_ahead": plan.prices == "index" and job.history.index_is_day_ahead,
        "generated": job.history.is_generated,
        **runner.solver.settings,
        "precision": str(jax.dtypes.canonicalize_dtype(float)),
        "config": tables_of(runner.given),
    }


def backtest(
    market: pd.DataFrame,
    config: AnyConfig | AnyProblem | None = None,
    *,
    protocol: str = "causal",
    start: Day | None = None,
    end: Day | None = None,
    delivery: str | Sequence[str] | None = None,
    timezone: str | None = None,
    capacity: float | None = None,
    opens: str | None = None,
    position: str | None = None,
    prices: IntradayPrices | str | None = None,
    forecasts: Vintages | None = None,
    volume_share: float | None = None,
    price_forecast: IntradayPrices | None = None,
    seed: int = 0,
    intraday_forecast: str | None = None,
    strategies: Mapping[str, Strategy] | None = None,
    own_trades: pd.DataFrame | StrPath | None = None,
    order_log: StrPath | None = None,
    refit: Refit | None = None,
    refit_days: int = 30,
    refit_window: int = 365,
    method: str = "auto",
    grid: str | Grid = "default",
    resume: StrPath | None = None,
    progress: bool = False,
) -> BacktestResult:
    """Replay past days, and compare the optimal policy with simple rules and perfect foresight.

    Each product, the power for one delivery period, is traded by every strategy. The result is a
    `BacktestResult`.

    Products run in batches under `vmap`, spread over all devices. One that lacks data or whose
    solve fails is listed with the reason, and counts for no strategy.

    Args:
        market: The market table, as `read_market` gives it.
        config: The model, parameters and rules of every product: a `DeskConfig` or a `Config`,
            as `load_config` gives them, or a problem. By default the paper's. Without a
            `penalty`, each product's is its largest absolute price forecast. With causal own or
            simulated prices it is at least the delivery day's largest absolute day-ahead price.
        protocol: "causal" decides on what was known at the time. "paper" uses hindsight, and is
            for the paper's model.
        start: The first local day of delivery; by default that of the data.
        end: The last day, included.
        delivery: The local time at which delivery starts, several of them, or "all". By default
            the desk trades all, and the paper's model 23:00.
        timezone: The zone of the days and of `delivery`. By default the venue's, which is
            Europe/Berlin in the paper's model. The market's own times stay on the venue's clock.
        capacity: The traded portfolio in MW. By default the config's, or else all that is behind
            the data.
        opens: When trading opens on the day before, such as "15:00". By default it opens the
            config's `trading_minutes` before gate closure, in the causal protocol not before
            the venue opens. That protocol also waits for the wind forecast, if it comes later.
        position: Start "flat", or from the forecast sold "day-ahead", which earns the day-ahead
            price. By default the desk does the latter, and the paper's model starts from the
            config's `initial_position`. With "bid" the desk's policy makes its own bid, and
            `bid_only` joins the rivals, which still sell the forecast.
        prices: Your own, from `read_intraday_prices`, or "simulated" from the model. By default
            the desk trades the "index", which is the table's `intraday_index`, and the paper's
            model a "proxy", which is the table's day-ahead prices strung together.
        forecasts: Successive wind forecasts, from `read_forecasts`, for the desk. For several
            vendors give a list of them, or a mapping by name.
        volume_share: The most of each step's traded volume that the desk's order fills, with your
            own prices. By default 0.2.
        price_forecast: Your forecasts of each product's price, read like intraday prices, with
            `time` the time of issue. The desk's policy takes a view on the latest, by its
            `view_weight`. In the paper's model, the last before the first decision replaces the
            day-ahead price as the forecast.
        seed: The seed of simulated prices.
        intraday_forecast: The time on the day of delivery from which `intraday_forecast_mw` is
            known. Every strategy then plans again. For the paper's model.
        strategies: Your own, by name: JAX functions from an `Observation` to MWh an hour.
        own_trades: What the desk really traded, as a file or from `read_own_trades`. It becomes the
            strategy `actual`. Days without any such trade are left out.
        order_log: The log of `orders` that those trades followed. The result then has `fills`.
        refit: Called with the earlier rows of `market` and with `config`, it returns the config
            for the days that follow. If it raises `InputError`, the last fit stays.
            `calibration.refit` is given this backtest's protocol and prices.
        refit_days: The days from one refit to the next.
        refit_window: The most days that a refit fits.
        method: As in `solve`.
        grid: As in `solve`.
        resume: A folder that keeps finished batches, from which the same call carries on.
        progress: Draw a bar on standard error.
    """
    chosen = Config() if config is None else as_config(config)
    choices = {
        "protocol": protocol,
        "start": start,
        "end": end,
        "delivery": delivery,
        "timezone": timezone,
        "capacity": capacity,
        "opens": opens,
        "position": position,
        "prices": prices,
        "price_forecast": price_forecast,
        "seed": seed,
        "intraday_forecast": intraday_forecast,
        "forecasts": forecasts,
        "volume_share": volume_share,
        "own_trades": own_trades,
    }
    job, period, notes = _job(market, chosen, choices)
    job = job._replace(own=strategies or {}, method=method, grid=grid)
    history, plan, products = job[:3]
    fills = None
    if order_log is not None:
        if plan.own_trades is None:
            raise InputError("--order-log needs --own-trades, which holds what was filled")
        trades, fee = plan.own_trades.table, float(chosen.market.fee or 0)
        fills, strays = fills_of(order_log, trades, products.start, plan.timezone, fee)
        notes += strays
    walk = None if refit is None else WalkForward(refit, plan, refit_days, refit_window)
    base, checkpoints = Runner(job, chosen), Checkpoints(resume)
    record = Record(job, base.names)

    stretches: Iterable[Stretch] = [(np.arange(len(products.start)), chosen)]
    if walk is not None:
        stretches = walk.stretches(history, products, chosen, checkpoints)
    with progress_bar("Trading products", len(products.start), show=progress) as advance:
        for rows, fitted in stretches:
            if isinstance(fitted, str):
                record.reasons[rows] = fitted
                advance(len(rows))
                continue
            runner = base if fitted is chosen else Runner(job, fitted)
            for batch in runner.batches(rows):
                record.trade(runner, batch, checkpoints)
                advance(len(batch))
            if runner is not base:
                runner.release()
    days, settings = record.days(), _settings(job, base, period)
    checkpoints.warn_of_unused()

    if walk is not None:
        settings |= {"refit_days": refit_days, "refit_window": refit_window}
    run = Run(history, plan, products, days, record.uncovered, None if walk is None else walk.log)
    caveats = model_of(chosen).caveats(run, chosen) + list(map(Alert, notes))
    if config is None:
        caveats.append(NO_CONFIG)
    refits, skipped = run.refits or [], record.skipped()
    return BacktestResult(
        days, skipped, caveats, settings, refits, record, history.currency, fills=fills
    )
