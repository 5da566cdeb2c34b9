"""The desk's model in a backtest: its choices, its tape, and how a product is settled."""

import dataclasses
from collections.abc import Collection, Sequence
from typing import Any, ClassVar

import jax
import jax.numpy as jnp
import jax.random as jr
import numpy as np
from jaxtyping import Array, Float

from jaxsoc.data import IntradayPrices
from jaxsoc.errors import InputError
from jaxsoc.history import (
    HOUR,
    History,
    Plan,
    Products,
    Timeline,
    known_at,
    last_vintage,
    shared_market,
    vendor_notes,
    vendor_prefix,
)
from jaxsoc.model import BaseMarket, DeskConfig, DeskPaths, DeskProblem, warn_of_german_defaults
from jaxsoc.model.desk import price_moves
from jaxsoc.solvers import Grid, choose_method, solve
from jaxsoc.solvers.desk import node_counts
from jaxsoc.trading._foresight import foresight, foresight_within
from jaxsoc.trading._ledger import Ledger, follow, positions_of, settle
from jaxsoc.trading._rivals import desk_rivals, hold
from jaxsoc.trading.backtest._tape import (
    AT_IMBALANCE_PRICE,
    PARTS,
    VOLUMES,
    Delivery,
    Number,
    Outcome,
    Solver,
    Tape,
    Trajectory,
    auction_limits,
    delivery_of,
    first_reasons,
    missing,
    opened,
    period_imbalances,
    shared_figures,
    table_faults,
)

COSTS = ("cost_of_trading", "cost_of_imbalance", "cost_of_price_moves", "cost_of_curtailment")
"""Sums of money, which add up to the balancing cost: the `day_ahead_value` less the P&L."""
_BATCH = 256  # Its products need no solve, only look-ups.


def _check_length(prices: IntradayPrices, market: BaseMarket) -> None:
    products = prices.products
    lengths = (products["delivery_end"] - products["delivery_start"]).dt.total_seconds() / 60
    if not (lengths == market.delivery_minutes).any():
        raise InputError(
            f"the intraday prices have no product of {market.delivery_minutes:g} minutes: set "
            f"market.delivery_minutes = {lengths.mode()[0]:g} in the config"
        )


def _of_vintages(history: History, plan: Plan, market: BaseMarket, products: Products) -> list[str]:
    timeline, notes = Timeline.of(products, market), []
    last = timeline.gate_closure - 60 * market.durations[-1]
    for name, vintages in plan.vendors.items():
        whose = vendor_prefix(name, plan.vendors)
        issued = last_vintage(vintages, timeline, last, history.capacity.at(last))
        if (lacking := np.isnan(issued).sum()) == len(issued):
            raise InputError(
                f"{whose}no forecast vintage is for these products and issued before their last "
                "decision: check the days, the time zone and the unit of --forecasts"
            )
        if lacking:
            rest = "what else is known" if whose else "the day-ahead forecast and the meter"
            notes.append(
                f"{whose}{lacking:,} of {len(issued):,} products have no usable vintage by their "
                f"last decision, and follow {rest}."
            )
    return notes


def cover(
    history: History, plan: Plan, config: DeskConfig, products: Products
) -> tuple[Plan, list[str]]:
    """Check that the files cover the products. Return the plan with a capacity, and caveats."""
    history.check_currency()
    warn_of_german_defaults(config)
    if isinstance(plan.prices, IntradayPrices):
        _check_length(plan.prices, config.market)
    notes = _of_vintages(history, plan, config.market, products)
    notes += vendor_notes(config.production, plan.vendors)
    if plan.capacity or config.production.capacity:
        return plan, notes
    installed = history.capacity.at(np.append(products.opening, products.start))
    if not len(installed := installed[~np.isnan(installed)]):
        raise InputError("capacity_mw is missing or zero on these days: give --installed MW")
    if np.ptp(installed) > 0:
        notes.append(
            "capacity_mw changes, and one policy serves one capacity: all output is scaled to the "
            f"first day's {installed[0]:,g} MW."
        )
    return dataclasses.replace(plan, capacity=float(installed[0])), notes


def rules(plan: Plan, config: DeskConfig) -> DeskConfig:
    """Return the config for the plan's portfolio, on the timeline that its products share."""
    shared = dataclasses.replace(
        config, market=shared_market(plan, config.market), fitted_until=None
    )
    return shared.replace(capacity=plan.capacity or config.production.capacity)


def solver(plan: Plan, config: DeskConfig, method: str, grid: str | Grid) -> Solver:
    """One policy serves every product, and is solved when it is first needed."""
    problem = config.problem()

    def optimal() -> tuple[Any, Array]:
        solution = solve(problem, grid=grid, throw=False)
        return solution.policy, solution.status

    method = choose_method(problem, method, grid)
    settings: dict[str, Any] = {"method": method, "grid": node_counts(problem, grid)._asdict()}
    if isinstance(plan.prices, IntradayPrices):
        settings["volume_share"] = plan.volume_share
    return Solver(problem, settings, _BATCH * jax.device_count(), optimal)


def rivals(own: Collection[str]) -> dict[str, Any]:
    return {**desk_rivals(own), "foresight": foresight}


def _settled(
    problem: DeskProblem,
    delivery: Delivery,
    paths: DeskPaths,
    rates: Float[Array, " steps"],
    cap: Float[Array, ""],
) -> tuple[Ledger, dict[str, Array]]:
    """Settle a product. The plant delivers at most `cap` MWh beyond its position, period by period.

    The ledger would curtail on the closing price, which the plant may not know. So it is given the
    energy that was then delivered, and a market that curtails no more.
    """
    position, closing = positions_of(problem, rates)[-1], paths.closing_price
    uncapped = period_imbalances(delivery, position)
    is_capped = jnp.isfinite(cap)
    least = -jnp.where(is_capped, cap, 0.0) * delivery.periods.share
    imbalances = jnp.where(is_capped, jnp.maximum(uncapped, least), uncapped)
    delivered = paths._replace(delivered=position - imbalances.sum())
    ledger = settle(problem.replace(curtailment_price=None), rates, delivered)
    figures = shared_figures(delivery, ledger, imbalances)

    curtailed, floor = (imbalances - uncapped).sum(), problem.market.curtailment_price
    avoided = curtailed * (0.0 if floor is None else floor)
    # Recorded imbalance prices lack the producer's own effect on them.
    steepness = problem.market.imbalance_impact
    own_impact = (0.0 if steepness is None else steepness) * ledger.imbalance**2
    value = jnp.asarray(delivery.energy * delivery.day_ahead_price)
    earned = figures["day_ahead_revenue"] + ledger.intraday_revenue - uncapped.sum() * closing
    costs = (
        ledger.impact_cost + ledger.spread_cost,
        ledger.imbalance_cost - ledger.imbalance * closing,
        value - earned,
        curtailed * closing - avoided,
    )
    return ledger, figures | {
        "imbalance": figures["imbalance"] + avoided,
        "curtailed_mwh": curtailed,
        "day_ahead_value": value,
        **dict(zip(COSTS, costs, strict=True)),
        AT_IMBALANCE_PRICE: figures[AT_IMBALANCE_PRICE] + avoided - own_impact,
    }


class DeskTape(Tape):
    """A tape of the desk's model. Prices are per MWh, and None if they are to be simulated.

    Attributes:
        forecast: the latest at each decision, as a share of capacity.
        published: the day-ahead forecast, likewise.
        seen: the price at each decision, then the closing price.
        filled: the price at which each decision's order fills.
        last_known: the price on which the plant decides to curtail; None for the closing price.
        fillable: the MWh that can fill in each step.
    """

    FIGURES: ClassVar[tuple[str, ...]] = (
        *(*PARTS, *VOLUMES, "curtailed_mwh", "unfilled_mwh"),
        *("day_ahead_value", *COSTS, AT_IMBALANCE_PRICE),
    )

    config: DeskConfig
    forecast: Float[np.ndarray, "*products steps"]
    published: Number
    seen: Float[np.ndarray, "*products steps+1"] | None
    filled: Float[np.ndarray, "*products steps"] | None
    last_known: Number | None
    fillable: Float[np.ndarray, "*products steps"]

    def _prices(
        self, problem: DeskProblem
    ) -> tuple[Float[Array, " steps+1"], Float[Array, " steps"]]:
        """Return the prices that are seen, and those at which orders fill."""
        if self.seen is not None and self.filled is not None:
            return jnp.asarray(self.seen), jnp.asarray(self.filled)
        noise_key, jump_key = jr.split(self._key())
        moves = price_moves(problem, jr.normal(noise_key, (problem.market.steps, 1)), jump_key)
        seen = self.delivery.day_ahead_price + jnp.append(0.0, jnp.cumsum(moves))
        return seen, seen[1:]

    def _play(self, strategies: Sequence[Any]) -> tuple[Outcome, Trajectory]:
        problem, delivery = self.config.problem(), self.delivery
        problem = problem.replace(start_time=self.start_time, initial_position=self.position)
        market, first = problem.market, problem.first_step
        seen, filled = self._prices(problem)
        forecast, fillable = jnp.asarray(self.forecast), jnp.asarray(self.fillable)
        problem = problem.replace(start_production=forecast[first], start_price=seen[first])
        paths = DeskPaths(forecast, filled, jnp.asarray(delivery.energy), seen[-1])
        last_known = seen[-1] if self.last_known is None else self.last_known

        def traded(strategy: Any) -> tuple[Any, Any, Array, Array]:
            """Return the opening position, the price that decides curtailment, fills and orders."""
            if strategy is hold:
                rates = jnp.zeros(market.steps)
                return self.auction_position, last_known, rates, rates
            if strategy is foresight:
                rates = foresight_within(problem, paths, fillable).rates
                return self.position, seen[-1], rates, rates
            known = forecast, seen[:-1]
            trades = follow(problem, strategy, *known, most=fillable, signals=self.signals)
            return self.position, last_known, trades.rates, trades.orders

        def settled(
            position: Array, known_price: Array, rates: Array, orders: Array
        ) -> tuple[Ledger, Float[Array, " figures"]]:
            own = problem.replace(initial_position=position)
            ledger, figures = _settled(own, delivery, paths, rates, market.surplus_cap(known_price))
            figures["unfilled_mwh"] = jnp.sum(jnp.abs(orders - rates) * market.durations)
            return ledger, jnp.stack([figures[name] for name in self.FIGURES])

        trades = map(jnp.stack, zip(*map(traded, strategies), strict=True))
        ledgers, figures = jax.vmap(settled)(*trades)
        trajectory = Trajectory(
            first,
            ledgers.rates,
            ledgers.positions,
            seen[:-1],
            jnp.full(market.steps, delivery.day_ahead_price),
            delivery.capacity * forecast,
            jnp.full(market.steps, delivery.capacity * self.published),
        )
        return Outcome(figures, jnp.zeros((), int), jnp.zeros((), int)), trajectory


def tape(
    history: History, plan: Plan, config: DeskConfig, products: Products
) -> tuple[DeskTape, np.ndarray]:
    """Return the tape of some products, and why each cannot be traded, or "" if it can."""
    market, source = config.market, plan.source
    capacity = float(np.asarray(config.production.capacity))
    timeline = opened(history, plan, products, market)
    delivery, quotes = delivery_of(history, timeline, capacity), source.quotes(history, timeline)
    installed, times = delivery.installed[:, None], timeline.from_opening(timeline.decisions)
    published = history.forecast.mean(timeline.start, timeline.end) / installed
    known = known_at(history, timeline, times, installed, config.production, plan.vendors)
    faults = table_faults(history, products, timeline, delivery, published)
    faults[source.no_path] = missing(quotes.seen)

    _, full = auction_limits(market, 0.0, capacity * market.delivery_hours)
    is_worth_it = ~np.asarray(market.curtails_at(delivery.day_ahead_price))
    sold_ahead = np.minimum(delivery.forecast, full) * is_worth_it
    # A product whose first price comes at the gate is settled, without a trade.
    is_open = timeline.decisions >= quotes.timeline.opening
    first = np.minimum(quotes.timeline.opening, timeline.decisions[:, -1:])
    recorded = DeskTape(
        config=config,
        start_time=(first - timeline.zero)[:, 0] / HOUR,
        position=sold_ahead * (plan.position != "flat"),
        auction_position=sold_ahead,
        delivery=delivery,
        forecast=known.forecast(config.production),
        published=published[:, 0],
        seen=quotes.seen,
        filled=quotes.filled,
        last_known=quotes.last_known,
        fillable=np.where(is_open, plan.volume_share * quotes.volume, 0.0),
        **Tape._labels(history, plan, timeline),
    )
    return recorded, first_reasons(faults)
