"""The tape of what was known about past products, and the pure replay of a strategy on it.

Here is what the tapes of both models share: what the market table says of a product, and why it
may not be traded.
"""

import abc
import dataclasses
from collections.abc import Callable, Sequence
from typing import Any, ClassVar, NamedTuple, Self

import equinox as eqx
import jax
import jax.numpy as jnp
import jax.random as jr
import numpy as np
import pandas as pd
from jax.typing import ArrayLike
from jaxtyping import Array, Float, Int, PRNGKeyArray

from jaxsoc.errors import InputError
from jaxsoc.history import (
    DAY,
    DROPOUT,
    FORECAST_RANGE,
    HOUR,
    IMPOSSIBLE,
    History,
    Plan,
    Products,
    Timeline,
    Values,
    auction_forecast,
    stamps,
    wall_clock,
)
from jaxsoc.model import AnyConfig, AnyProblem, BaseMarket, whole
from jaxsoc.solvers import Policy
from jaxsoc.trading._ledger import Ledger
from jaxsoc.trading._strategy import Strategy

_UNSETTLED = {IMPOSSIBLE: "a reading outside the plant's range", DROPOUT: "a dropout to zero"}

Number = Float[np.ndarray, "*products"]
Faults = dict[str, np.ndarray]
"""For each reason to skip a product, the products that it holds for. The first reason counts."""
PARTS = ("day_ahead_revenue", "intraday_revenue", "impact", "spread", "imbalance")
"""Sums of money, signed so that they add up to the P&L."""
VOLUMES = ("delivered_mwh", "position_mwh", "imbalance_mwh", "turnover_mwh")
AT_IMBALANCE_PRICE = "pnl_at_imbalance_price"
"""The only figure that may be NaN."""


class Periods(NamedTuple):
    """The imbalance periods of a product, which are the rows of the market table within it.

    Attributes:
        share: of the product's length.
        energy: the metered MWh.
        short_price: what a MWh of shortfall cost; NaN if not given.
        long_price: what a MWh of surplus earned, likewise.
    """

    share: Float[np.ndarray, "*products periods"]
    energy: Float[np.ndarray, "*products periods"]
    short_price: Float[np.ndarray, "*products periods"]
    long_price: Float[np.ndarray, "*products periods"]


class Delivery(NamedTuple):
    """The portfolio's share of one product, or of each of a batch.

    Attributes:
        installed: the MW behind the data when trading opens.
        capacity: the portfolio's MW.
        energy: the metered MWh.
        forecast: the MWh of the day-ahead forecast, as the auction takes it, in whole lots.
    """

    installed: Number
    capacity: Number
    energy: Number
    forecast: Number
    day_ahead_price: Number
    periods: Periods


def opened(history: History, plan: Plan, products: Products, market: BaseMarket) -> Timeline:
    """Return the products' timeline. In a causal backtest each waits for its wind forecast."""
    timeline = Timeline.of(products, market)
    if not plan.is_causal:
        return timeline
    published = history.forecast.known_until(timeline.end)
    return timeline.opening_after(np.fmax(published, timeline.opening))


def delivery_of(history: History, timeline: Timeline, capacity: ArrayLike | None) -> Delivery:
    """Return the deliveries of a portfolio of this `capacity`, or of all that is installed."""
    market, window = timeline.market, (timeline.start, timeline.end)
    installed = history.capacity.at(timeline.opening)
    chosen = installed if capacity is None else np.full_like(installed, capacity)
    scale = chosen / installed * market.delivery_minutes / HOUR
    forecast = scale * auction_forecast(history, timeline, installed)
    if market.lot is not None:
        lot = float(market.lot) * market.delivery_minutes / HOUR
        forecast = lot * np.round(forecast / lot)
    columns = (
        *(installed, chosen, scale * history.actual.mean(*window), np.maximum(forecast, 0)),
        history.price.mean(*window),
    )
    minutes, output = (values[:, 0] for values in history.actual.within(*window))
    share = minutes / market.delivery_minutes
    prices = (side.within(*window)[1][:, 0] for side in history.imbalance_prices)
    periods = Periods(share, scale * share * output, *prices)
    return Delivery._make([*(column[:, 0] for column in columns), periods])


def auction_limits(market: BaseMarket, low: ArrayLike, high: ArrayLike) -> tuple[float, float]:
    """The least and the most MWh that the auction can sell within these limits, in whole lots.

    If no whole number of lots lies within them, the least is above the most.
    """
    low, high = float(np.asarray(low)), float(np.asarray(high))
    if market.lot is None:
        return low, high
    lot = float(market.lot) * market.delivery_hours
    fewest, most = 0 - float(whole(-low / lot)), float(whole(high / lot))
    return max(fewest * lot, low), min(most * lot, high)  # Three lots of 0.1 are above 0.3.


def missing(*arrays: Values | None) -> np.ndarray:
    """Say of each product whether its row of any array has a NaN."""
    gaps = [np.isnan(a).reshape(len(a), -1).any(axis=1) for a in arrays if a is not None]
    return np.any(gaps, axis=0)


def out_of_range(name: str, shares: Float[np.ndarray, "products times"]) -> Faults:
    return {
        f"{name} is far above capacity_mw": shares.max(axis=1) > FORECAST_RANGE[1],
        f"{name} is far below zero": shares.min(axis=1) < FORECAST_RANGE[0],
    }


def table_faults(
    history: History,
    products: Products,
    timeline: Timeline,
    delivery: Delivery,
    forecast: Float[np.ndarray, "products times"],
    readings: Float[np.ndarray, "products steps"] | None = None,
) -> Faults:
    """Return what the market table lacks, or has wrong, for each product.

    `forecast` and `readings` are the shares of capacity that the model takes from the table.
    """
    window, opening = (timeline.start, timeline.end), timeline.opening[:, 0]
    is_outside = (opening < history.times[0]) | (opening >= history.times[-1] + history.step)
    return {
        "a clock change skips the time of day that was asked for": ~products.exists,
        "the gate closes before trading opens": (timeline.opening >= timeline.gate_closure)[:, 0],
        "trading opens outside the market table, where capacity_mw is missing": (
            is_outside & missing(delivery.installed)
        ),
        "capacity_mw is missing or zero when trading opens": missing(delivery.installed),
        "forecast_mw is missing": missing(forecast, delivery.forecast),
        **out_of_range("forecast_mw", forecast),
        "actual_mw is missing": missing(delivery.energy, readings),
        **{
            f"actual_mw has {fault} in the delivery": history.meter.has(kind, *window)[:, 0]
            for kind, fault in _UNSETTLED.items()
        },
        "day_ahead_price is missing for the delivery": missing(delivery.day_ahead_price),
    }


def first_reasons(faults: Faults) -> np.ndarray:
    """Return why each product cannot be traded, or "" if it can."""
    return np.select(list(np.broadcast_arrays(*faults.values())), list(faults), "").astype(object)


def _signals_of(history: History, plan: Plan, timeline: Timeline) -> dict[str, Number]:
    """Return each product's local hour of delivery, and the mean of each signal over it."""
    starts, ends = timeline.start[:, 0], timeline.end[:, 0]
    hours = (wall_clock(starts, plan.timezone) % DAY // HOUR).astype(np.int32)
    return {"hour": hours} | {n: series.mean(starts, ends) for n, series in history.signals.items()}


class Outcome(NamedTuple):
    """What a backtest keeps of a product.

    Attributes:
        figures: those that the tape's `FIGURES` name, by strategy.
        status: the worst of its solves.
        uncovered: the decisions at which the optimal policy was outside its solved range.
    """

    figures: Float[Array, "*products strategies figures"]
    status: Int[Array, "*products"]
    uncovered: Int[Array, "*products"]


class Trajectory(NamedTuple):
    """A product decision by decision, as the strategies saw it.

    Attributes:
        filled: the market's price for each decision's order, if that is not the one seen.
    """

    first_step: Int[Array, "*products"]
    rates: Float[Array, "*products strategies steps"]
    positions: Float[Array, "*products strategies steps+1"]
    price: Float[Array, "*products steps"]
    price_forecast: Float[Array, "*products steps"]
    production_mw: Float[Array, "*products steps"]
    forecast_mw: Float[Array, "*products steps"]
    filled: Float[Array, "*products steps"] | None = None


class Solver(NamedTuple):
    """How a model finds its optimal policy under one config.

    Attributes:
        sample: a problem with the shapes and parameters of the products' own.
        settings: those that only this model has, such as its method and grid, for the record.
        batch: the number of products to trade at once.
        optimal: gives the optimal strategy, and the status of any solve that this took.
        opening: from that strategy to the function that puts its bids on a tape, if it makes any.
    """

    sample: AnyProblem
    settings: dict[str, Any]
    batch: int
    optimal: Callable[[], tuple[Any, Array | int]]
    opening: Callable[[Any], Callable[[Any], Any]] | None = None


class Tape(eqx.Module):
    """What was known about each of some past products at each decision, and what then happened.

    It is a pytree. Every array but the `config`'s has a row for each product, and `tape[rows]`
    takes some of them. Each model adds its own forecasts and prices; the reference lists them.

    Attributes:
        config: the parameters and rules of all products, on the timeline that they share.
        timezone: that of `delivery_start` and of the signal `hour`.
        start_minutes: the start of delivery, in minutes since 1970.
        start_time: of the first decision, in hours from the config's time 0.
        position: the MWh that every strategy but `day_ahead` starts from.
        auction_position: the MWh of the forecast that `day_ahead` sells at the auction.
        delivery: the `energy`, its `day_ahead_price`, and the imbalance `periods` and their prices.
        signals: what a strategy finds in `seen.signals`.
        seed: of simulated prices.
    """

    FIGURES: ClassVar[tuple[str, ...]]

    config: AnyConfig
    timezone: str = eqx.field(static=True)
    start_minutes: Int[np.ndarray, "*products"]
    start_time: Number
    position: Number
    auction_position: Number
    delivery: Delivery
    signals: dict[str, Number]
    seed: Int[np.ndarray, "*products"]

    @staticmethod
    def _labels(history: History, plan: Plan, timeline: Timeline) -> dict[str, Any]:
        """Return the fields that are filled alike in every model."""
        starts = timeline.start[:, 0].astype(np.int32)
        return {
            "timezone": plan.timezone,
            "start_minutes": starts,
            "signals": _signals_of(history, plan, timeline),
            "seed": np.full(len(starts), plan.seed, np.int32),
        }

    def _with_config(self, config: AnyConfig | None) -> Self:
        """Without its config, a tape can be mapped over its products."""
        return dataclasses.replace(self, config=config)  # type: ignore[arg-type]

    def _key(self) -> PRNGKeyArray:
        """Return the random key of one product, which depends on no other product."""
        return jr.fold_in(jr.key(self.seed), self.start_minutes)

    @abc.abstractmethod
    def _play(self, strategies: Sequence[Any]) -> tuple[Outcome, Trajectory]:
        """Trade and settle the one product of this tape with each strategy.

        `hold` starts from the `auction_position`, and `foresight` stands for its best trades.
        """

    @property
    def delivery_start(self) -> pd.DatetimeIndex:
        """The start of each product's delivery. It cannot be read under a JAX transformation."""
        return stamps(np.asarray(self.start_minutes, float), self.timezone)

    def __len__(self) -> int:
        return len(self.start_minutes)

    def __getitem__(self, rows: Any) -> Self:
        some = jax.tree.map(lambda values: values[rows], self._with_config(None))
        return some._with_config(self.config)


def period_imbalances(delivery: Delivery, position: Float[Array, ""]) -> Float[Array, " periods"]:
    """Return the MWh sold for each imbalance period, less those available in it."""
    return position * delivery.periods.share - delivery.periods.energy


def shared_figures(
    delivery: Delivery, ledger: Ledger, imbalances: Float[Array, " periods"]
) -> dict[str, Array]:
    """Return the `PARTS`, the `VOLUMES`, and the P&L with each period's imbalance at its price."""
    sold_ahead, position = ledger.positions[0] * delivery.day_ahead_price, ledger.positions[-1]
    costs = ledger.impact_cost, ledger.spread_cost, ledger.imbalance_cost
    parts = sold_ahead, ledger.intraday_revenue, *(-cost for cost in costs)
    volumes = jnp.asarray(delivery.energy), position, ledger.imbalance, ledger.turnover
    figures = dict(zip((*PARTS, *VOLUMES), (*parts, *volumes), strict=True))
    # A missing price stays out of the product, where it would spoil every gradient.
    short, long = delivery.periods.short_price, delivery.periods.long_price
    is_missing, prices = jnp.isnan(short + long), jnp.where(imbalances > 0, short, long)
    real = sum(parts[:-1]) - jnp.sum(imbalances * jnp.where(is_missing, 0.0, prices))
    return figures | {AT_IMBALANCE_PRICE: jnp.where(is_missing.any(), jnp.nan, real)}


class Player(eqx.Module):
    """The function from one product of a tape, without its config, to what the strategies did.

    The config and any policy are traced, so a refit needs no new compilation.
    """

    config: AnyConfig
    strategies: tuple[Any, ...]

    def __call__(self, product: Tape) -> tuple[Outcome, Trajectory]:
        return product._with_config(self.config)._play(self.strategies)


class Replay(NamedTuple):
    """What one strategy did and earned in each product of a tape, in the market's currency.

    Attributes:
        pnl: with the day-ahead sale, and with the imbalance settled as the model assumes.
        pnl_at_imbalance_price: with the imbalance at its real price; NaN for a product without.
        rates: the MWh an hour that filled in each decision interval.
        positions: the MWh sold at each decision, then at gate closure.
        figures: the other columns of a backtest's `days`, by name, such as `imbalance_mwh`.
    """

    pnl: Float[Array, " products"]
    pnl_at_imbalance_price: Float[Array, " products"]
    rates: Float[Array, "products steps"]
    positions: Float[Array, "products steps+1"]
    figures: dict[str, Float[Array, " products"]]


def _replay(tape: Tape, strategy: Strategy) -> Replay:
    outcome, path = jax.vmap(Player(tape.config, (strategy,)).__call__)(tape._with_config(None))
    figures = dict(zip(tape.FIGURES, outcome.figures[:, 0].T, strict=True))
    pnl, real = jnp.asarray(sum(figures[part] for part in PARTS)), figures.pop(AT_IMBALANCE_PRICE)
    return Replay(pnl, real, path.rates[:, 0], path.positions[:, 0], figures)


_replay_policy = jax.jit(_replay)


def replay(tape: Tape, strategy: Strategy) -> Replay:
    """Trade every product of a tape with one strategy, just as `backtest` does.

    This is a pure JAX function, so it works under `jit`, `vmap` and `grad`. With a `lot`, the
    gradient passes straight through the rounding, as if each order had been traded as it was asked.

    Args:
        tape: What was known, from `tape`.
        strategy: A `Policy`, or any JAX function from an `Observation` to MWh an hour. `hold` gives
            the backtest's `day_ahead`, and `foresight` its bound.

    Returns:
        A `Replay`, with `pnl` and `pnl_at_imbalance_price` for each product.
    """
    if not isinstance(tape, Tape) or not callable(strategy):
        raise InputError("replay takes a tape, from jaxsoc.tape, and a function of an Observation")
    if isinstance(strategy, Policy):
        return _replay_policy(tape, strategy)
    # A function is traced afresh, since it may read variables that have changed since last time.
    return jax.jit(lambda tape: _replay(tape, strategy))(tape)
