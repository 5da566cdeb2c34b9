"""What trading one product leaves behind, in either model."""

from typing import NamedTuple

import jax.numpy as jnp
from jaxtyping import Array, Float, Int

from jaxsoc.trading._ledger import Ledger
from jaxsoc.trading.backtest._delivery import Delivery

PARTS = ("day_ahead_revenue", "intraday_revenue", "impact", "spread", "imbalance")
"""EUR, signed so that they add up to the P&L."""
VOLUMES = ("delivered_mwh", "position_mwh", "imbalance_mwh", "turnover_mwh")
AT_IMBALANCE_PRICE = "pnl_at_imbalance_price"
"""The last figure, and the only one that may be NaN."""


class Outcome(NamedTuple):
    """What a backtest keeps of a product.

    Attributes:
        figures: those that the model's trader names, by strategy.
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


def shared_figures(
    delivery: Delivery, ledger: Ledger, imbalances: Float[Array, " periods"] | None = None
) -> dict[str, Array]:
    """Return the `PARTS`, the `VOLUMES`, and the P&L with each period's imbalance at its price.

    `imbalances` are by default those of a plant that delivers all that it can.
    """
    sold_ahead, position = ledger.positions[0] * delivery.day_ahead_price, ledger.positions[-1]
    costs = ledger.impact_cost, ledger.spread_cost, ledger.imbalance_cost
    parts = sold_ahead, ledger.intraday_revenue, *(-cost for cost in costs)
    volumes = jnp.asarray(delivery.energy), position, ledger.imbalance, ledger.turnover
    if imbalances is None:
        imbalances = period_imbalances(delivery, ledger)
    charged = jnp.sum(imbalances * delivery.periods.imbalance_price)
    figures = dict(zip((*PARTS, *VOLUMES), (*parts, *volumes), strict=True))
    return figures | {AT_IMBALANCE_PRICE: sum(parts[:-1]) - charged}


def period_imbalances(delivery: Delivery, ledger: Ledger) -> Float[Array, " periods"]:
    """Return the MWh sold for each imbalance period, less those available in it."""
    return ledger.positions[-1] * delivery.periods.share - delivery.periods.energy
