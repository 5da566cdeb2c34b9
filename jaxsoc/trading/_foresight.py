"""Perfect foresight: the exact optimum for known prices and a known delivery.

The optimum trades at the market's best rate against a shadow price. That price is constant, except
that it steps where the position touches a limit. For a shadow price P, let A_n(P) be the position
from which P is right at decision n. It rises with P, and

    A_n(P) = clip(A_{n+1}(P), limits) - Δt ψ_n(P).

The first shadow price makes A_0 the initial position. Each later one is the one before, moved just
enough to bring its A_n within the limits. All are bisected at once, in two passes a round: once the
guesses of two neighbours have parted, the position between them is known to be on a limit.
"""

import functools
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax.typing import ArrayLike
from jaxtyping import Array, Float

from jaxsoc.model import AnyPaths, AnyProblem, DeskProblem, Problem
from jaxsoc.model.desk import MeritOrder
from jaxsoc.trading._ledger import Ledger, check_paths, settle

_UNROLL = 4  # A step is so little work that the loop itself would take a quarter of the time.


def _forced_rates(problem: AnyProblem) -> tuple[Float[Array, " steps"], Array]:
    """The trades at the rate limit that a position far outside its limits needs first.

    Also the first decision after them, which can end within the limits.
    """
    steps = jnp.arange(problem.market.steps)
    terms, is_open = problem.terms(steps), steps >= problem.first_step
    if terms.max_rate is None:
        return jnp.zeros(len(steps)), problem.first_step
    position = problem.market.initial_position
    outside = position - jnp.clip(position, *terms.position_bounds)
    mended = jnp.cumsum(jnp.where(is_open, terms.max_rate * terms.duration, 0.0))
    is_forced = is_open & (mended < jnp.abs(outside))
    rates = jnp.where(is_forced, -jnp.sign(outside) * terms.max_rate, 0.0)
    return rates, problem.first_step + is_forced.sum()


class _Settlement(NamedTuple):
    """A convex cost of the final position.

    Attributes:
        delivered: the MWh at which the position is in balance.
        short: what a MWh above that costs.
        surplus: what a MWh below it earns, which is less.
        cap: with an `imbalance_impact` those are the first MWh's prices, and a surplus beyond so
            many MWh is curtailed.
        floor: what a curtailed MWh earns.
        is_covered: whether a dearer farm covers a shortfall, which then has no impact.
    """

    delivered: ArrayLike
    short: ArrayLike
    surplus: ArrayLike
    cap: ArrayLike = jnp.inf
    floor: ArrayLike = -jnp.inf
    is_covered: ArrayLike = False


def _best_rates(
    problem: AnyProblem, most: Array | None, price: Array, *settlement: Array
) -> Float[Array, " steps"]:
    """Return the best trades on one path, given the parts of a `_Settlement`."""
    delivered, short, surplus, cap, floor, is_covered = settlement
    steps = jnp.arange(problem.market.steps)
    terms, (forced, first) = problem.terms(steps), _forced_rates(problem)
    durations, (low, high) = jnp.asarray(terms.duration), terms.position_bounds
    start = problem.market.initial_position + jnp.sum(forced * durations)
    is_quadratic = isinstance(problem, Problem) and problem.market.is_quadratic
    steepness = None
    if isinstance(problem, DeskProblem) and problem.market.imbalance_impact is not None:
        steepness = jnp.maximum(2 * problem.market.imbalance_impact, 1e-30)
    fastest = jnp.minimum(terms.rate_limit, (jnp.inf if most is None else most) / durations)

    def rate(step: Array, shadow: Array) -> Array:
        now = jax.tree.map(lambda values: values[step] if jnp.ndim(values) else values, terms)
        return jnp.clip(now.best_rate(price[step] - shadow), -fastest[step], fastest[step])

    def final_position(shadow: Array) -> Array:
        if is_quadratic:
            return delivered + shadow / jnp.maximum(short, 1e-30)
        if steepness is not None:
            more, less = (
                jax.nn.relu(gap) / steepness for gap in (shadow - short, surplus - shadow)
            )
            more = jnp.where(is_covered & (more > 0), jnp.inf, more)
            return jnp.where(shadow < floor, -jnp.inf, delivered + more - jnp.minimum(less, cap))
        return jnp.where(shadow > short, jnp.inf, jnp.where(shadow < surplus, -jnp.inf, delivered))

    def back(later: tuple[Array, Array], inputs: tuple[Array, Array]) -> tuple[tuple, Array]:
        (after, next_guess), (step, guess) = later, inputs
        limit = jnp.where(next_guess > guess, low, high)
        after = jnp.where(next_guess == guess, jnp.clip(after, low, high), limit)
        before = after - durations[step] * rate(step, guess)
        return (before, guess), before

    def forth(earlier: Array, inputs: tuple[Array, Array, Array, Array]) -> tuple[Array, Array]:
        """The next guess, which is lower if A_n is too high or the shadow price before is lower."""
        step, guess, position, change = inputs
        too_high = (position > high) | (position >= low) & (earlier < guess)
        too_high = jnp.where(step > first, too_high, position > start)
        return (guess + jnp.where(too_high, -change, change),) * 2

    def halve(guesses: Array, change: Array) -> tuple[Array, None]:
        end = final_position(guesses[-1]), guesses[-1]
        positions = jax.lax.scan(back, end, (steps, guesses), reverse=True, unroll=_UNROLL)[1]
        inputs = steps, guesses, positions, jnp.full(len(steps), change)
        return jax.lax.scan(forth, guesses[0], inputs, unroll=_UNROLL)[1], None

    # No shadow price is further from the market than the worst imbalance or mended limit costs.
    worst = jnp.abs(start - delivered) + jnp.sum(durations * jnp.abs(price) / terms.impact)
    penalty = jnp.maximum(jnp.abs(short), jnp.abs(surplus)) * (worst if is_quadratic else 1.0)
    if steepness is not None:
        penalty += steepness * (jnp.abs(start - delivered) + high)
    mending = jnp.abs(start - jnp.clip(start, low, high)) * jnp.max(terms.impact / durations)
    friction = 0.0 if terms.friction is None else jnp.max(terms.friction)
    reach = 2 * (jnp.max(jnp.abs(price)) + friction + penalty + mending) + 1
    # Powers of two keep the guesses exact. In float32, go on to the last digit of a price.
    rounds = 53 if reach.dtype == jnp.float64 else 36
    changes = jnp.ldexp(jnp.ones(rounds), jnp.frexp(reach)[1] - 1 - jnp.arange(rounds))
    shadows = jax.lax.scan(halve, jnp.zeros(len(steps)), changes)[0]
    return jnp.where(steps >= first, rate(steps, shadows), forced)


def _pieces(problem: DeskProblem, order: MeritOrder, paths: AnyPaths) -> _Settlement:
    """Return convex settlements along a first axis. One of them holds the best final position.

    The true settlement is not convex where a shortfall costs less than a curtailed MWh earns. So
    one piece is right for a shortfall. Each other is right while one farm is turned down, and the
    dearer ones are off.
    """
    market, closing = problem.market, jnp.asarray(paths.closing_price)[..., None]
    short, caps = closing + market.premium_short, order.caps(market, paths.closing_price)
    surplus = jnp.where(caps > 0, closing - market.premium_long, order.prices)
    is_covered = order.is_before.any(axis=1)
    next_dearer = jnp.where(order.is_before, order.prices, jnp.inf).min(axis=1)
    by_farm = _Settlement(
        paths.delivered[..., None] * (1 - order.dearer),
        jnp.maximum(jnp.where(is_covered, next_dearer, short), surplus),
        surplus,
        caps,
        order.prices,
        is_covered,
    )
    by_farm = _Settlement(*(jnp.moveaxis(part, -1, 0) for part in jnp.broadcast_arrays(*by_farm)))
    first = _Settlement(*(jnp.asarray(part)[jnp.argmin(is_covered)] for part in by_farm))
    lower = jnp.minimum(short[..., 0], first.surplus)
    first = first._replace(
        short=short[..., 0], surplus=lower, floor=jnp.minimum(first.floor, lower)
    )
    return jax.tree.map(lambda one, rest: jnp.concatenate([one[None], rest]), first, by_farm)


def foresight(problem: AnyProblem, paths: AnyPaths) -> Ledger:
    """Find the best trades for someone who knows all prices and the delivery in advance.

    The result is their `Ledger` on each of `paths`, and no strategy earns more on any path. The
    trades keep the limits, apart from `max_open`, and are not rounded to lots.
    """
    check_paths(problem, paths)
    return foresight_within(problem, paths, None)


@jax.jit
def foresight_within(
    problem: AnyProblem, paths: AnyPaths, most: Float[Array, " steps"] | None
) -> Ledger:
    """`foresight` when at `most` so many MWh can fill in each step."""
    rates = functools.partial(_best_rates, problem, most)
    best = jnp.vectorize(rates, signature="(n),(),(),(),(),(),()->(n)")
    if not isinstance(problem, DeskProblem):
        short, long = problem.market.penalty_rates
        return settle(
            problem, best(paths.price, *_Settlement(paths.delivered, short, -long)), paths
        )
    if (order := problem.merit_order) is None:
        prices = problem.market.imbalance_prices(paths.closing_price)
        return settle(problem, best(paths.price, *_Settlement(paths.delivered, *prices)), paths)
    # One after the other: side by side, the few pieces would be the kernels' innermost loop.
    plans = jax.lax.map(lambda piece: best(paths.price, *piece), _pieces(problem, order, paths))
    chosen = jnp.argmax(settle(problem, plans, paths).pnl, axis=0)
    return settle(problem, jnp.take_along_axis(plans, chosen[None, ..., None], axis=0)[0], paths)
