"""What a portfolio's policy is expected to cost.

The table gives each farm's cost as if it traded alone. The pool does better, because one farm
covers another's shortfall and their trades net. That gain is simulated: the pool and each farm
alone trade the same paths, so that most of the noise cancels.
"""

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float

from jaxsoc.model import DeskPaths, DeskProblem
from jaxsoc.model.desk import simulate_desk
from jaxsoc.solvers.desk._policy import DeskPolicy

_PATHS = 4096


def _mean_costs(policy: DeskPolicy, paths: DeskPaths, position: Array) -> Float[Array, " 3"]:
    """Return the cost over settling at the market's price, and the two charges."""
    problem, steps = policy.problem, jnp.arange(policy.problem.market.steps)

    def decide(held: Array, now: tuple[Array, Array, Array]) -> tuple[Array, tuple]:
        step, share, price = now
        terms, time = problem.terms(step), jnp.asarray(problem.market.trading_times)[step]
        rate = jnp.where(step >= problem.first_step, policy.rate(time, share, price, held), 0.0)
        return held + terms.duration * rate, (held, terms.duration * sum(terms.costs(rate)))

    start = jnp.full(_PATHS, position)
    inputs = steps, paths.production.T, paths.price.T
    last, (before, paid) = jax.lax.scan(jax.checkpoint(decide), start, inputs)
    imbalance, positions = last - paths.delivered, jnp.vstack([before, last]).T
    settled = problem.imbalance_cost(imbalance, paths) - imbalance * paths.closing_price
    charges = problem.aversion_charge(imbalance, paths), problem.risk_charge(positions, paths)
    return jnp.stack([paid.sum(axis=0) + settled, *charges]).mean(axis=1)


def farms_alone(policy: DeskPolicy) -> tuple[Float[Array, " groups"], Float[Array, " groups"]]:
    """Return the price and the position from which a whole plant like each group starts.

    Each holds what it plans to deliver, and the pool's excess over its own plan.
    """
    problem: DeskProblem = policy.problem
    (share, price, position), energy = problem.start_state, problem.full_delivery
    prices = price + policy.shifts()[1]
    planned = policy.of_plant().problem.planned_delivery(energy * share, prices)
    positions = planned + position - problem.planned_delivery(energy * share, price)
    return prices, jnp.clip(positions, jnp.minimum(position, 0.0), jnp.maximum(position, energy))


def gain_of_pooling(policy: DeskPolicy) -> Float[Array, " 3"]:
    """Return how much less the pool's cost and its two charges are than those of `farms_alone`."""
    problem, plant, (shares, shifts) = policy.problem, policy.of_plant(), policy.shifts()
    paths = simulate_desk(problem, jax.random.key(0), _PATHS)

    def alone(start: tuple[Array, Array]) -> Array:
        shift, position = start
        moved = paths._replace(price=paths.price + shift, closing_price=paths.closing_price + shift)
        return _mean_costs(plant, moved, position)

    each = jax.lax.map(alone, (shifts, farms_alone(policy)[1]))
    return shares @ each - _mean_costs(policy, paths, problem.start_state[2])
