"""Every strategy on one product of the desk's model, whose one policy serves them all."""

import equinox as eqx
import jax
import jax.numpy as jnp
import jax.random as jr
from jaxtyping import Array, Float

from jaxsoc.model import DeskPaths, DeskProblem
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
    shared_figures,
)

DESK_STRATEGIES = ("optimal", *DESK_RIVALS, "foresight")
COSTS = ("cost_of_trading", "cost_of_imbalance", "cost_of_price_moves", "cost_of_curtailment")
"""EUR, which add up to the balancing cost: the `day_ahead_value` less the P&L."""
DESK_FIGURES = (
    *(*PARTS, *VOLUMES, "curtailed_mwh", "unfilled_mwh"),
    *("day_ahead_value", *COSTS, AT_IMBALANCE_PRICE),
)


def _figures(
    problem: DeskProblem, delivery: Delivery, paths: DeskPaths, ledger: Ledger, unfilled: Array
) -> dict[str, Array]:
    figures, closing = shared_figures(delivery, ledger), paths.closing_price
    curtailed = problem.curtailed(ledger.imbalance, paths)
    imbalance, value = ledger.imbalance + curtailed, delivery.energy * delivery.day_ahead_price
    # What settling costs beyond the closing price. A product is curtailed or out of balance.
    beyond = ledger.imbalance_cost - ledger.imbalance * closing
    earned = figures["day_ahead_revenue"] + ledger.intraday_revenue - ledger.imbalance * closing
    costs = (
        ledger.impact_cost + ledger.spread_cost,
        jnp.where(curtailed > 0, 0.0, beyond),
        value - earned,
        jnp.where(curtailed > 0, beyond, 0.0),
    )
    # Curtailing is decided at the closing price, and leaves nothing to settle at the real one.
    real, pnl = figures[AT_IMBALANCE_PRICE], sum(figures[part] for part in PARTS)
    return figures | {
        "imbalance_mwh": imbalance,
        "curtailed_mwh": curtailed,
        "unfilled_mwh": unfilled,
        "day_ahead_value": jnp.asarray(value),
        **dict(zip(COSTS, costs, strict=True)),
        AT_IMBALANCE_PRICE: jnp.where((curtailed > 0) & ~jnp.isnan(real), pnl, real),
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

        def settled(trades: Array, position: Array) -> tuple[Ledger, Float[Array, " figures"]]:
            ledger = settle(problem.replace(initial_position=position), trades[0], paths)
            unfilled = jnp.sum(jnp.abs(trades[1] - trades[0]) * market.durations)
            figures = _figures(problem, delivery, paths, ledger, unfilled)
            return ledger, jnp.stack([figures[name] for name in DESK_FIGURES])

        trades = [
            traded(self.policy),
            *(
                jnp.zeros((2, market.steps)) if r is hold else traded(r)
                for r in DESK_RIVALS.values()
            ),
            jnp.stack([foresight_within(problem, paths, most).rates] * 2),
            *map(traded, self.own),
        ]
        positions = jnp.full(len(trades), inputs.position)
        positions = positions.at[DESK_STRATEGIES.index("day_ahead")].set(inputs.sold_ahead)
        ledgers, figures = jax.vmap(settled)(jnp.stack(trades), positions)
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
