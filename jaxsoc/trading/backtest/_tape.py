"""The tape of what was known about past products, and the pure replay of a strategy on it."""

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
from jaxtyping import Array, Float, Int, PRNGKeyArray

from jaxsoc.errors import InputError
from jaxsoc.history import History, Plan, Timeline, stamps
from jaxsoc.model import AnyConfig, AnyProblem
from jaxsoc.solvers import Policy
from jaxsoc.trading._ledger import Ledger
from jaxsoc.trading._strategy import Strategy
from jaxsoc.trading.backtest._delivery import Delivery, Number, signals_of

PARTS = ("day_ahead_revenue", "intraday_revenue", "impact", "spread", "imbalance")
"""EUR, signed so that they add up to the P&L."""
VOLUMES = ("delivered_mwh", "position_mwh", "imbalance_mwh", "turnover_mwh")
AT_IMBALANCE_PRICE = "pnl_at_imbalance_price"
"""The last figure, and the only one that may be NaN."""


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
    """A product decision by decision, as the strategies saw it."""

    first_step: Int[Array, "*products"]
    rates: Float[Array, "*products strategies steps"]
    positions: Float[Array, "*products strategies steps+1"]
    price: Float[Array, "*products steps"]
    price_forecast: Float[Array, "*products steps"]
    production_mw: Float[Array, "*products steps"]
    forecast_mw: Float[Array, "*products steps"]


class Solver(NamedTuple):
    """How a model finds its optimal policy under one config.

    Attributes:
        sample: a problem with the shapes and parameters of the products' own.
        settings: those that only this model has, such as its method and grid, for the record.
        batch: the number of products to trade at once.
        optimal: gives the optimal strategy, and the status of any solve that this took.
    """

    sample: AnyProblem
    settings: dict[str, Any]
    batch: int
    optimal: Callable[[], tuple[Any, Array | int]]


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
            "signals": signals_of(history, plan, timeline),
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


def period_imbalances(delivery: Delivery, ledger: Ledger) -> Float[Array, " periods"]:
    """Return the MWh sold for each imbalance period, less those available in it."""
    return ledger.positions[-1] * delivery.periods.share - delivery.periods.energy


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
    is_missing = jnp.isnan(prices := delivery.periods.imbalance_price)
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
    """What one strategy did and earned in each product of a tape. Money is in EUR.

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
