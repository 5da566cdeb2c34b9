"""Perfect foresight: the exact optimum for known prices and a known delivery.

The optimum trades at the market's best rate against a shadow price. That price is constant, except
that it steps where the position touches a limit. For a shadow price P, let A_n(P) be the position
from which P is right at decision n. It rises with P, and

    A_n(P) = clip(A_{n+1}(P), limits) - Δt ψ_n(P).

Bisection finds the P at which A_0 is the initial position, and those at which each later A_n meets
a limit. The shadow price starts at the first and is clipped to the others in turn.
"""

from collections.abc import Callable

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float

from jaxsoc.model import Paths, Problem
from jaxsoc.trading._ledger import Ledger, settle

_BISECTIONS = 60


def _bisect(too_high: Callable[[Array], Array], reach: Array, shape: tuple[int, ...]) -> Array:
    def halve(_: Array, bracket: tuple[Array, Array]) -> tuple[Array, Array]:
        low, high = bracket
        middle = (low + high) / 2
        above = too_high(middle)
        return jnp.where(above, low, middle), jnp.where(above, middle, high)

    bracket = (jnp.full(shape, -reach), jnp.full(shape, reach))
    low, high = jax.lax.fori_loop(0, _BISECTIONS, halve, bracket)
    return (low + high) / 2


def _best_rates(problem: Problem, price: Array, delivered: Array) -> Float[Array, " steps"]:
    market = problem.market
    steps, durations = jnp.arange(market.steps), jnp.asarray(market.durations)
    impacts, is_open = market.impacts, steps >= problem.first_step
    short, long = market.penalty_rates
    low, high = market.position_bounds

    def rate(step: Array, shadow: Array) -> Array:
        free = market.best_rate(price[step] - shadow, impacts[step])
        return jnp.where(is_open[step], jnp.clip(free, -market.rate_limit, market.rate_limit), 0.0)

    def final_position(shadow: Array) -> Array:
        if market.is_quadratic:
            return delivered + shadow / jnp.maximum(short, 1e-30)
        return jnp.where(shadow > short, jnp.inf, jnp.where(shadow < -long, -jnp.inf, delivered))

    def position(shadow: Array, at: Array) -> Array:
        """A_at(shadow)."""

        def back(after: Array, step: Array) -> tuple[Array, None]:
            before = jnp.clip(after, low, high) - durations[step] * rate(step, shadow)
            return jnp.where(step >= at, before, after), None

        return jax.lax.scan(back, final_position(shadow), steps, reverse=True)[0]

    # No shadow price is further from the market than the penalty on the worst imbalance.
    gap = jnp.abs(market.initial_position - delivered)
    worst = gap + jnp.sum(durations * jnp.abs(price) / impacts)
    penalty = jnp.maximum(short, long) * (worst if market.is_quadratic else 1.0)
    reach = 2 * (jnp.max(jnp.abs(price)) + market.friction + penalty) + 1

    shadow = _bisect(lambda p: position(p, steps[0]) > market.initial_position, reach, ())
    if market.min_position is None and market.max_position is None:
        return rate(steps, shadow)

    def past_limit(shadows: Array) -> Array:
        lowest, highest = position(shadows, steps)
        return jnp.stack([lowest >= low, highest > high])

    def keep_within(shadow: Array, limits: Array) -> tuple[Array, Array]:
        shadow = jnp.clip(shadow, limits[0], limits[1])
        return shadow, shadow

    limits = _bisect(past_limit, reach, (2, market.steps))
    return rate(steps, jax.lax.scan(keep_within, shadow, limits.T)[1])


def foresight(problem: Problem, paths: Paths) -> Ledger:
    """The best trades with hindsight, within the limits: no strategy earns more on any path.

    They are not rounded to lots. Position limits make the work quadratic in the decisions.
    """
    best = jnp.vectorize(
        lambda price, delivered: _best_rates(problem, price, delivered), signature="(n),()->(n)"
    )
    return settle(problem, best(paths.price, paths.delivered), paths)
