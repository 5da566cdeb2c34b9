"""Every strategy on one product of the desk's model, whose one policy serves them all."""

import equinox as eqx
import jax
import jax.numpy as jnp
import jax.random as jr
from jaxtyping import Array, Float

from jaxsoc.model import DeskMarket, DeskPaths, DeskProblem
from jaxsoc.model.desk import price_moves
from jaxsoc.solvers import Policy
from jaxsoc.trading._foresight import foresight_within
from jaxsoc.trading._ledger import Ledger, follow, settle
from jaxsoc.trading._rivals import DESK_RIVALS, hold
from jaxsoc.trading._strategy import Strategy
from jaxsoc.trading.backtest._delivery import Delivery
from jaxsoc.trading.backtest._desk_inputs import DeskInputs
from jaxsoc.trading.backtest._outcome import (
    AT_IMBALANCE_PRICE,
    PARTS,
    VOLUMES,
    Outcome,
    Trajectory,
    period_imbalances,
    shared_figures,
)

COSTS = ("cost_of_trading", "cost_of_imbalance", "cost_of_price_moves", "cost_of_curtailment")
"""EUR, which add up to the balancing cost: the `day_ahead_value` less the P&L."""
DESK_FIGURES = (
    *(*PARTS, *VOLUMES, "curtailed_mwh", "unfilled_mwh"),
    *("day_ahead_value", *COSTS, AT_IMBALANCE_PRICE),
)


def built_in_names(rivals: tuple[str, ...]) -> tuple[str, ...]:
    """Return the names of the strategies that come before a user's own, in their order."""
    return "optimal", *rivals, "foresight"


def _figures(
    market: DeskMarket, delivery: Delivery, closing: Array, ledger: Ledger, curtails: Array
) -> dict[str, Array]:
    """Settle a product. A plant that `curtails` keeps to its position in each imbalance period."""
    uncapped = period_imbalances(delivery, ledger)
    imbalances = jnp.where(curtails, jnp.maximum(uncapped, 0.0), uncapped)
    imbalance, curtailed = imbalances.sum(), (imbalances - uncapped).sum()
    premium = imbalance * jnp.where(imbalance > 0, market.premium_short, -market.premium_long)
    avoided = curtailed * (0.0 if market.curtailment_price is None else market.curtailment_price)
    settled = ledger._replace(
        imbalance=imbalance, imbalance_cost=imbalance * closing + premium - avoided
    )
    figures = shared_figures(delivery, settled, imbalances)

    value = jnp.asarray(delivery.energy * delivery.day_ahead_price)
    earned = figures["day_ahead_revenue"] + ledger.intraday_revenue - ledger.imbalance * closing
    costs = (
        ledger.impact_cost + ledger.spread_cost,
        premium,
        value - earned,
        curtailed * closing - avoided,
    )
    return figures | {
        "curtailed_mwh": curtailed,
        "day_ahead_value": value,
        **dict(zip(COSTS, costs, strict=True)),
        AT_IMBALANCE_PRICE: figures[AT_IMBALANCE_PRICE] + avoided,
    }


def _prices(
    problem: DeskProblem, inputs: DeskInputs
) -> tuple[Float[Array, " steps+1"], Float[Array, " steps"]]:
    """Those that are seen, and those at which orders fill."""
    if inputs.seen is not None and inputs.filled is not None:
        return jnp.asarray(inputs.seen), jnp.asarray(inputs.filled)
    noise_key, jump_key = jr.split(jr.fold_in(jr.key(inputs.seed[0]), inputs.seed[1]))
    moves = price_moves(problem, jr.normal(noise_key, (problem.market.steps, 1)), jump_key)
    seen = inputs.delivery.day_ahead_price + jnp.append(0.0, jnp.cumsum(moves))
    return seen, seen[1:]


class DeskTrader(eqx.Module):
    """The policy is traced, so a refit needs no new compilation."""

    policy: Policy
    status: Array
    own: tuple[Strategy, ...]
    rivals: tuple[str, ...] = eqx.field(static=True)

    def __call__(self, inputs: DeskInputs) -> tuple[Outcome, Trajectory]:
        problem, delivery = self.policy.problem, inputs.delivery
        assert isinstance(problem, DeskProblem)
        problem = problem.replace(start_time=inputs.start_time, initial_position=inputs.position)
        market, first = problem.market, problem.first_step
        seen, filled = _prices(problem, inputs)
        forecast, most = jnp.asarray(inputs.forecast), jnp.asarray(inputs.most)
        problem = problem.replace(start_production=forecast[first], start_price=seen[first])
        paths = DeskPaths(forecast, filled, jnp.asarray(delivery.energy), seen[-1])

        def traded(strategy: Strategy) -> Float[Array, "2 steps"]:
            """The rates that fill, and those that are ordered."""
            return jnp.stack(follow(problem, strategy, forecast, seen[:-1], most=most)[:2])

        def settled(
            trades: Array, position: Array, known_price: Array
        ) -> tuple[Ledger, Float[Array, " figures"]]:
            ledger = settle(problem.replace(initial_position=position), trades[0], paths)
            curtails = market.curtails_surplus(known_price)
            figures = _figures(market, delivery, seen[-1], ledger, curtails)
            figures["unfilled_mwh"] = jnp.sum(jnp.abs(trades[1] - trades[0]) * market.durations)
            return ledger, jnp.stack([figures[name] for name in DESK_FIGURES])

        rivals = [DESK_RIVALS[name] for name in self.rivals]
        trades = [
            traded(self.policy),
            *(jnp.zeros((2, market.steps)) if rival is hold else traded(rival) for rival in rivals),
            jnp.stack([foresight_within(problem, paths, most).rates] * 2),
            *map(traded, self.own),
        ]
        names = built_in_names(self.rivals)
        positions = jnp.full(len(trades), inputs.position)
        positions = positions.at[names.index("day_ahead")].set(inputs.sold_ahead)
        known = jnp.full(len(trades), seen[-1] if inputs.last_known is None else inputs.last_known)
        known = known.at[names.index("foresight")].set(seen[-1])
        ledgers, figures = jax.vmap(settled)(jnp.stack(trades), positions, known)
        trajectory = Trajectory(
            first,
            ledgers.rates,
            ledgers.positions,
            seen[:-1],
            jnp.full(market.steps, delivery.day_ahead_price),
            delivery.capacity * forecast,
            jnp.full(market.steps, delivery.capacity * inputs.published),
        )
        return Outcome(figures, self.status, jnp.zeros((), int)), trajectory
