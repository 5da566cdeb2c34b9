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

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float

from jaxsoc.model import AnyPaths, AnyProblem, DeskProblem, Problem
from jaxsoc.trading._ledger import Ledger, check_paths, settle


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


def _best_rates(
    problem: AnyProblem,
    most: Array | None,
    price: Array,
    delivered: Array,
    short: Array,
    surplus: Array,
    cap: Array,
) -> Float[Array, " steps"]:
    """When a MWh of shortfall costs `short`, and one of surplus earns `surplus`, which is less.

    With an `imbalance_impact` these are the first MWh's prices, and a surplus beyond `cap` MWh is
    curtailed.
    """
    steps = jnp.arange(problem.market.steps)
    terms, (forced, first) = problem.terms(steps), _forced_rates(problem)
    durations, (low, high) = jnp.asarray(terms.duration), terms.position_bounds
    start = problem.market.initial_position + jnp.sum(forced * durations)
    is_quadratic = isinstance(problem, Problem) and problem.market.is_quadratic
    steepness, floor = None, surplus
    if isinstance(problem, DeskProblem) and problem.market.imbalance_impact is not None:
        steepness = jnp.maximum(2 * problem.market.imbalance_impact, 1e-30)
        limit = problem.market.curtailment_price
        floor = jnp.where(cap > 0, -jnp.inf if limit is None else limit, surplus)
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
        positions = jax.lax.scan(back, end, (steps, guesses), reverse=True)[1]
        inputs = steps, guesses, positions, jnp.full(len(steps), change)
        return jax.lax.scan(forth, guesses[0], inputs)[1], None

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
    best = jnp.vectorize(rates, signature="(n),(),(),(),()->(n)")
    known = paths.price, paths.delivered
    if not isinstance(problem, DeskProblem):
        short, long = problem.market.penalty_rates
        return settle(problem, best(*known, short, -long, jnp.inf), paths)
    short, surplus = problem.market.imbalance_prices(paths.closing_price)
    cap = problem.market.surplus_cap(paths.closing_price)
    if problem.market.curtailment_price is None:
        return settle(problem, best(*known, short, surplus, cap), paths)
    # Where a shortfall costs less than a curtailed surplus earns, the settlement is the better of
    # two linear ones. Elsewhere both plans are the same.
    higher, lower = jnp.maximum(short, surplus), jnp.minimum(short, surplus)
    plans = jax.vmap(functools.partial(best, *known), (0, 0, None))(
        jnp.stack([short, higher]), jnp.stack([lower, surplus]), cap
    )
    pnl = settle(problem, plans, paths).pnl
    return settle(problem, jnp.where((pnl[0] >= pnl[1])[..., None], plans[0], plans[1]), paths)
