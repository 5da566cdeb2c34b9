"""The desk's tape: how one recorded product is traded and settled."""

from collections.abc import Sequence
from typing import Any, ClassVar, NamedTuple

import jax
import jax.numpy as jnp
import jax.random as jr
import numpy as np
from jaxtyping import Array, Float

from jaxsoc.model import DeskConfig, DeskPaths, DeskProblem
from jaxsoc.model.desk import FARM_SHARES, NEGATIVE_HOURS, price_moves
from jaxsoc.solvers.desk import PRICE_FORECAST
from jaxsoc.trading._foresight import foresight, foresight_within
from jaxsoc.trading._ledger import Ledger, Trades, follow_each, positions_of, settle
from jaxsoc.trading._rivals import hold
from jaxsoc.trading.backtest._actual import Booked, as_traded
from jaxsoc.trading.backtest._tape import (
    AT_IMBALANCE_PRICE,
    PARTS,
    VOLUMES,
    Delivery,
    Number,
    Outcome,
    Tape,
    Trajectory,
    period_imbalances,
    shared_figures,
)

COSTS = ("cost_of_trading", "cost_of_imbalance", "cost_of_price_moves", "cost_of_curtailment")
"""Sums of money, which add up to the balancing cost: the `day_ahead_value` less the P&L."""

Entry = tuple[Any, Number]
"""A strategy, or None for one that never trades, and the MWh that it has sold at the auction."""

_PLANS = (None, as_traded, foresight)  # They make no decisions along the way.


class FarmShares(NamedTuple):
    """Each farm's share of the forecast, and of the output in each imbalance period."""

    forecast: Float[np.ndarray, "*products farms"]
    output: Float[np.ndarray, "*products periods farms"]


def _settled(
    problem: DeskProblem,
    delivery: Delivery,
    paths: DeskPaths,
    rates: Float[Array, " steps"],
    known_price: Float[Array, ""],
    shares: FarmShares | None,
) -> tuple[Ledger, dict[str, Array]]:
    """Settle a product. The plant curtails on the `known_price`, and does so period by period.

    The ledger would curtail on the closing price, which the plant may not know. So it is given the
    energy that was then delivered, and a market that curtails no more.
    """
    position, closing = positions_of(problem, rates)[-1], paths.closing_price
    imbalances = uncapped = period_imbalances(delivery, position)
    avoided = jnp.zeros(())
    if (order := problem.merit_order) is not None:
        if shares is not None:
            order = order._replace(shares=jnp.asarray(shares.output))
        caps, periods = order.caps(problem.market, known_price), delivery.periods
        is_capped = jnp.isfinite(caps)
        caps = jnp.where(is_capped, jnp.where(is_capped, caps, 0.0) * periods.share[:, None], caps)
        by_farm = order.curtailed(-uncapped, periods.energy, caps)
        imbalances, avoided = uncapped + by_farm.sum(axis=1), order.saved(by_farm).sum()
    delivered = paths._replace(delivered=position - imbalances.sum())
    ledger = settle(problem.replace(curtailment_price=None, farms=()), rates, delivered)
    figures = shared_figures(delivery, ledger, imbalances)

    curtailed = (imbalances - uncapped).sum()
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


def _at_own_prices(figures: dict[str, Array], booked: Booked) -> dict[str, Array]:
    """Give the desk's real trades the prices that they paid, which include spread and impact."""
    trading = {
        "day_ahead_revenue": jnp.asarray(booked.day_ahead_revenue),
        "intraday_revenue": jnp.asarray(booked.intraday_revenue),
        "impact": jnp.zeros(()),
        "spread": jnp.zeros(()),
    }
    more = sum(trading[part] - figures[part] for part in trading)
    return figures | {
        **trading,
        "turnover_mwh": jnp.asarray(booked.turnover),
        "cost_of_trading": jnp.zeros(()),
        "cost_of_price_moves": figures["cost_of_price_moves"] + figures["cost_of_trading"] - more,
        AT_IMBALANCE_PRICE: figures[AT_IMBALANCE_PRICE] + more,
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
        price_forecast: the user's latest at each decision, NaN before the first. None without any.
        negative_hours: the run of negative day-ahead prices that holds the product, as far as it is
            published at each decision and at delivery. None if no farm's support can lapse.
        farm_shares: None unless the table has each farm's own output, as a portfolio's pool has.
        booked: the desk's real trades, if they were given.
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
    price_forecast: Float[np.ndarray, "*products steps"] | None
    negative_hours: Float[np.ndarray, "*products steps+1"] | None
    farm_shares: FarmShares | None
    booked: Booked | None

    def _prices(
        self, problem: DeskProblem
    ) -> tuple[Float[Array, " steps+1"], Float[Array, " steps"]]:
        """Return the prices that are seen, and those at which orders fill."""
        if self.seen is not None and self.filled is not None:
            return jnp.asarray(self.seen), jnp.asarray(self.filled)
        noise_key, jump_key = jr.split(self._key())
        moves = price_moves(problem, jr.normal(noise_key, (problem.market.steps, 1)), jump_key)
        opening = jnp.asarray(self.delivery.day_ahead_price)
        if problem.price.auction_sigma is not None:
            opening += problem.price.auction_sigma * jr.normal(jr.fold_in(noise_key, 1))
        seen = opening + jnp.append(0.0, jnp.cumsum(moves))
        return seen, seen[1:]

    def _entry(self, strategy: Any) -> Entry:
        if strategy is as_traded and self.booked is not None:
            return strategy, self.booked.positions[0]
        return (None, self.auction_position) if strategy is hold else (strategy, self.position)

    def _play(self, strategies: Sequence[Any]) -> tuple[Outcome, Trajectory]:
        return self._play_entries(list(map(self._entry, strategies)))

    def _play_entries(self, entries: Sequence[Entry]) -> tuple[Outcome, Trajectory]:
        problem, delivery = self.config.problem(), self.delivery
        problem = problem.replace(start_time=self.start_time, initial_position=self.position)
        market, first = problem.market, problem.first_step
        seen, filled = self._prices(problem)
        forecast, fillable = jnp.asarray(self.forecast), jnp.asarray(self.fillable)
        problem = problem.replace(start_production=forecast[first], start_price=seen[first])
        paths = DeskPaths(forecast, filled, jnp.asarray(delivery.energy), seen[-1])
        last_known = seen[-1] if self.last_known is None else self.last_known
        news, at_delivery = {}, problem
        if self.negative_hours is not None:
            news[NEGATIVE_HOURS] = jnp.asarray(self.negative_hours)
            at_delivery = problem.during(self.negative_hours[-1])
        signals = dict(self.signals)
        if self.farm_shares is not None:
            signals[FARM_SHARES] = self.farm_shares.forecast
        if self.price_forecast is not None:
            news[PRICE_FORECAST] = jnp.asarray(self.price_forecast)

        def decided(strategies: list[Any], position: Number) -> list[Trades]:
            own, known = problem.replace(initial_position=position), (forecast, seen[:-1])
            return follow_each(own, strategies, *known, most=fillable, signals=signals, news=news)

        # Those that start from the tape's own position can share a loop.
        sharing = [
            row
            for row, (strategy, position) in enumerate(entries)
            if position is self.position and not any(strategy is each for each in _PLANS)
        ]
        shared = decided([entries[row][0] for row in sharing], self.position)

        def traded(row: int) -> tuple[Any, Any, Array, Array]:
            """Return the opening position, the price that decides curtailment, fills and orders."""
            strategy, position = entries[row]
            if strategy is None:
                rates = jnp.zeros(market.steps)
                return position, last_known, rates, rates
            if strategy is as_traded and self.booked is not None:
                rates = jnp.diff(self.booked.positions) / market.durations
                return position, last_known, rates, rates
            if strategy is foresight:
                # It plans on the product's total, so it is no exact bound where the plant curtails
                # in some of the product's periods and is short in others.
                own = at_delivery.replace(initial_position=position)
                rates = foresight_within(own, paths, fillable).rates
                return position, seen[-1], rates, rates
            trades = (
                shared[sharing.index(row)] if row in sharing else decided([strategy], position)[0]
            )
            return position, last_known, trades.rates, trades.orders

        def settled(
            position: Array, known_price: Array, rates: Array, orders: Array
        ) -> tuple[Ledger, Float[Array, " figures"]]:
            own = at_delivery.replace(initial_position=position)
            ledger, figures = _settled(own, delivery, paths, rates, known_price, self.farm_shares)
            figures["unfilled_mwh"] = jnp.sum(jnp.abs(orders - rates) * market.durations)
            return ledger, jnp.stack([figures[name] for name in DeskTape.FIGURES])

        trades = map(jnp.stack, zip(*map(traded, range(len(entries))), strict=True))
        ledgers, figures = jax.vmap(settled)(*trades)
        for row, (strategy, _) in enumerate(entries):
            if strategy is as_traded and self.booked is not None:
                real = _at_own_prices(
                    dict(zip(DeskTape.FIGURES, figures[row], strict=True)), self.booked
                )
                figures = figures.at[row].set(jnp.stack([real[name] for name in DeskTape.FIGURES]))
        trajectory = Trajectory(
            first,
            ledgers.rates,
            ledgers.positions,
            seen[:-1],
            jnp.full(market.steps, delivery.day_ahead_price),
            delivery.capacity * forecast,
            jnp.full(market.steps, delivery.capacity * self.published),
            filled,
        )
        return Outcome(figures, jnp.zeros((), int), jnp.zeros((), int)), trajectory
