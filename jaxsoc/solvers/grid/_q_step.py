"""The position step: policy iteration, with one batched tridiagonal solve per sweep.

With a reference rate r, the step solves

    U(q) = V(q + rΔt) + Δt min_a [cost(a) + (a - r) U_q].

The paper has r = 0. The fitted scheme takes the previous step's policy, so only the change of
policy is upwinded, and the time error of an implicit step all but vanishes. For any r the step is
monotone: linear interpolation, then an M-matrix.
"""

import functools
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax.ad_checkpoint import checkpoint_name
from jaxtyping import Array, Float

from jaxsoc.model import Market
from jaxsoc.solvers.grid._lines import Lines, ends_of, with_ends
from jaxsoc.solvers.grid._settings import Grid
from jaxsoc.solvers.grid._tridiagonal import Chain, solve_chain

_CACHED_NODES = 90_000


class Trade(NamedTuple):
    """The data of one position step.

    Attributes:
        carried: V(q + rΔt).
        reference: r, within the limits.
        far_slopes: U_q beyond the two ends of the axis.
        end_rates: a guess of the best rates at those ends, where `reference` is none.
    """

    market: Market
    carried: Lines
    reference: Lines | Float[Array, "position 1"]
    positions: Float[Array, " position"]
    prices: Float[Array, " line"]
    far_slopes: Float[Array, "2 line"]
    impact: Float[Array, ""]
    duration: Float[Array, ""]
    end_rates: Float[Array, "2 line"] | None = None


class Sweeps(NamedTuple):
    number: Float[Array, ""]
    unconverged: Float[Array, ""]
    """1 if the cap ended the iteration."""


def _gaps(trade: Trade) -> tuple[Float[Array, " position"], Float[Array, " position"]]:
    """One over the distance to the node below and above; zero where there is none."""
    inverse = 1 / jnp.diff(trade.positions)
    return jnp.pad(inverse, (1, 0)), jnp.pad(inverse, (0, 1))


def _slopes(trade: Trade, values: Lines) -> tuple[Lines, Lines]:
    """Backward and forward differences."""
    padded, (below, above) = jnp.pad(values, ((1, 1), (0, 0))), _gaps(trade)
    below, above = below[:, None], above[:, None]
    return (
        jnp.where(below > 0, (values - padded[:-2]) * below, trade.far_slopes[0]),
        jnp.where(above > 0, (padded[2:] - values) * above, trade.far_slopes[1]),
    )


def _hamiltonian(trade: Trade, rate: Lines, backward: Lines, forward: Lines) -> Lines:
    speed = rate - trade.reference
    cost = trade.market.running_cost(rate, trade.prices, trade.impact)
    return cost + speed * jnp.where(speed > 0, forward, backward)


def improve(trade: Trade, values: Lines) -> Lines:
    """The better of the best rate above the reference and the best one below it."""
    market, slopes = trade.market, _slopes(trade, values)
    low, high = market.rate_bounds(trade.positions[:, None], trade.duration)
    slower, faster = (market.best_rate(trade.prices - slope, trade.impact) for slope in slopes)
    middle = jnp.clip(trade.reference, low, high)  # Outside the limits, holding is not allowed.
    slower, faster = jnp.clip(slower, low, middle), jnp.clip(faster, middle, high)
    better = _hamiltonian(trade, faster, *slopes) < _hamiltonian(trade, slower, *slopes)
    return jnp.where(better, faster, slower)


def _system(
    trade: Trade, rate: Lines, reference: Lines, carried: Lines, below: Array, above: Array
) -> tuple[Chain, Lines]:
    """Some positions' rows and right sides. Selling looks forward along the axis, buying back."""
    moved, below, above = trade.duration * (rate - reference), below[:, None], above[:, None]
    bought, sold = jnp.maximum(-moved, 0.0), jnp.maximum(moved, 0.0)
    cost = trade.duration * trade.market.running_cost(rate, trade.prices, trade.impact)
    beyond = (above == 0) * sold * trade.far_slopes[1] - (below == 0) * bought * trade.far_slopes[0]
    return Chain(bought * below, sold * above), carried + cost + beyond


def evaluate(trade: Trade, rate: Lines) -> Lines:
    """The cost of holding `rate`."""
    return solve_chain(*_system(trade, rate, trade.reference, trade.carried, *_gaps(trade)))


def _is_settled(grid: Grid, trade: Trade, values: Lines, rate: Lines, update: Lines) -> Array:
    if grid.price_tolerance == 0:
        return jnp.all(jnp.abs(update - rate) <= grid.rate_tolerance)
    slopes = _slopes(trade, values)
    gain = _hamiltonian(trade, rate, *slopes) - _hamiltonian(trade, update, *slopes)
    rounding = (
        8 * jnp.finfo(values.dtype).eps * jnp.abs(values) * jnp.maximum(*_gaps(trade))[:, None]
    )
    allowed = (grid.price_tolerance + rounding) ** 2 / (2 * trade.impact)
    return jnp.all((gain <= allowed * grid.damping) | (abs(update - rate) <= grid.rate_tolerance))


def _first_guess(trade: Trade) -> Lines:
    """The cost of holding the reference rate, and at the ends that of their own rates."""
    holding = trade.market.running_cost(trade.reference, trade.prices, trade.impact)
    values = trade.carried + trade.duration * holding
    if trade.end_rates is None:
        return values
    # Without this, the two ends alone would take a second sweep of the whole grid.
    ends = map(ends_of, (trade.reference, trade.carried, *_gaps(trade)))
    chain, right_side = _system(trade, trade.end_rates, *ends)
    inward = chain.down + chain.up
    return with_ends(values, (right_side + inward * ends_of(values[1:-1])) / (1 + inward))


def _iterate(grid: Grid, trade: Trade) -> tuple[Lines, Lines, Sweeps]:
    def sweep(state: tuple[Lines, Lines, Array, Array]) -> tuple[Lines, Lines, Array, Array]:
        _, rate, count, _ = state
        values = evaluate(trade, rate)
        update = rate + grid.damping * (improve(trade, values) - rate)
        return values, update, count + 1, _is_settled(grid, trade, values, rate, update)

    rate = improve(trade, _first_guess(trade))
    values, rate, count, settled = jax.lax.while_loop(
        lambda state: ~state[3] & (state[2] < grid.max_sweeps),
        sweep,
        (trade.carried, rate, jnp.zeros((), float), jnp.array(False)),
    )
    return values, rate, Sweeps(count, (~settled).astype(float))


def _iterate_in_blocks(grid: Grid, blocks: int, trade: Trade) -> tuple[Lines, Lines, Sweeps]:
    """A block of lines at a time. The last block may overlap the one before it."""
    lines = len(trade.prices)
    size = -(-lines // blocks)

    def next_block(k: Array, done: tuple[Lines, Lines, Sweeps]) -> tuple[Lines, Lines, Sweeps]:
        start = jnp.minimum(k * size, lines - size)

        def cut(table: Array) -> Array:
            is_shared = table.shape[-1] == 1
            return table if is_shared else jax.lax.dynamic_slice_in_dim(table, start, size, -1)

        block = trade._replace(
            carried=cut(trade.carried),
            reference=cut(trade.reference),
            prices=cut(trade.prices),
            far_slopes=cut(trade.far_slopes),
            end_rates=jax.tree.map(cut, trade.end_rates),
        )
        values, rate, sweeps = _iterate(grid, block)
        return (
            jax.lax.dynamic_update_slice_in_dim(done[0], values, start, 1),
            jax.lax.dynamic_update_slice_in_dim(done[1], rate, start, 1),
            jax.tree.map(jnp.maximum, done[2], sweeps),
        )

    blank = jnp.zeros_like(trade.carried)
    return jax.lax.fori_loop(0, blocks, next_block, (blank, blank, Sweeps(*jnp.zeros(2))))


@functools.partial(jax.custom_jvp, nondiff_argnums=(0,))
def q_step(grid: Grid, trade: Trade) -> tuple[Lines, Lines, Sweeps]:
    """The cost before the decision, the best rate, and how the iteration went."""
    blocks = round(trade.carried.size / _CACHED_NODES)
    if blocks <= 1:
        return _iterate(grid, trade)
    # Lines are independent. A CPU iterates twice as fast on as many as fit in its cache.
    in_blocks = functools.partial(_iterate_in_blocks, grid, blocks)
    whole = functools.partial(_iterate, grid)
    return jax.lax.platform_dependent(trade, cpu=in_blocks, default=whole)


@q_step.defjvp
def _q_step_jvp(grid: Grid, primals: tuple[Trade], tangents: tuple[Trade]) -> tuple[tuple, tuple]:
    """At the optimum a change of policy has no first-order effect: one linear solve is enough."""
    (trade,), (moved,) = primals, tangents
    values, rate, sweeps = q_step(grid, trade)
    values = checkpoint_name(values, "solved")

    def equation(trade: Trade) -> tuple[Lines, Lines]:
        rate = improve(trade, values)
        cost = _hamiltonian(trade, rate, *_slopes(trade, values))
        return trade.carried + trade.duration * cost, rate

    (_, best), (push, direct) = jax.jvp(equation, (trade,), (moved,))
    chain = _system(trade, best, trade.reference, trade.carried, *_gaps(trade))[0]
    change = solve_chain(chain, push)
    indirect = jax.jvp(functools.partial(improve, trade), (values,), (change,))[1]
    return (values, rate, sweeps), (change, direct + indirect, jax.tree.map(jnp.zeros_like, sweeps))
