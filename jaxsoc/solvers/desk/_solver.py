"""Dynamic programming for the desk's model. docs/desk/model.md has the derivation.

The scan carries a list of tables over forecast, gap and price: the slope of the cost, from which
the policy follows; the cost itself; and the charges that are no money, for imbalance and for risk,
if the desk has these aversions. With curtailment it also carries the surcharge, the height of the
step that the table of slopes leaves out.
"""

import dataclasses
import functools
import math
from typing import NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, Int

from jaxsoc._programs import stored_jit
from jaxsoc.model import DeskProblem, Terms, is_traced
from jaxsoc.model.desk import price_coupling
from jaxsoc.solvers._axis import take
from jaxsoc.solvers._kernels import kept
from jaxsoc.solvers._policy import Policy
from jaxsoc.solvers._solution import Solution, Status
from jaxsoc.solvers.desk._bend import Bend, has_bend, loss
from jaxsoc.solvers.desk._decision import Costs, State, choose
from jaxsoc.solvers.desk._forecast_step import Revision, beta_draws
from jaxsoc.solvers.desk._nodes import Counts, Mesh, place_nodes, within_edges
from jaxsoc.solvers.desk._open_limit import Tables, within_open_limit
from jaxsoc.solvers.desk._policy import DeskPolicy, tabulate
from jaxsoc.solvers.desk._pool_value import farms_alone, gain_of_pooling
from jaxsoc.solvers.desk._price_step import PriceLine, mean_weights, price_matrices
from jaxsoc.solvers.desk._settlement import at_gate_closure

Table = Float[Array, "production gap price"]
_SLOPE, _COST, _AVERSION, _RISK = 0, 1, 2, -1
_WORKING_TABLES = 60


class _Outlook(NamedTuple):
    """The cost from some moment on.

    Attributes:
        surcharge: laid out like one table with one position, since it does not depend on that.
            None without curtailment.
    """

    tables: Tables
    surcharge: Float[Array, "production 1 price"] | None


class _Interval(NamedTuple):
    """The numbers of one decision interval, or of each.

    Attributes:
        revision: the size of the forecast's change.
        factor: on the price's noise.
        prices: the nodes at its start.
        later_prices: those at its end.
    """

    step: Int[Array, "*steps"]
    costs: Costs
    revision: Float[Array, "*steps"]
    factor: Float[Array, "*steps"]
    bend: Bend | None
    prices: Float[Array, "*steps price"]
    later_prices: Float[Array, "*steps price"]


def _intervals(problem: DeskProblem, nodes: Mesh) -> _Interval:
    steps = jnp.arange(problem.market.steps)
    return _Interval(
        steps,
        jax.vmap(functools.partial(Costs.at, problem))(steps),
        problem.revisions[:-1],
        problem.volatility_factors,
        Bend.of(problem) if has_bend(problem) else None,
        nodes.prices[:-1],
        nodes.prices[1:],
    )


def _on_nodes(nodes: Mesh, prices: Float[Array, " price"]) -> State:
    share = nodes.shares[:, None, None]
    return State(share, prices, nodes.sides(share).imbalance(nodes.gaps[:, None]))


def _at_the_gate(problem: DeskProblem, nodes: Mesh) -> _Outlook:
    """At gate closure nothing can be bought back, so the step lies at a position of zero."""
    tables = at_gate_closure(problem, nodes)
    if problem.market.risk_aversion is not None:
        tables.append(jnp.zeros_like(tables[_COST]))
    if problem.market.curtailment_price is None:
        return _Outlook(tables, None)
    surcharge = jax.nn.relu(tables[_SLOPE][:, :1])
    tables[_SLOPE] -= surcharge
    return _Outlook(tables, surcharge)


def _bend_on_nodes(problem: DeskProblem, nodes: Mesh, bend: Bend, prices: Array) -> Table:
    state = _on_nodes(nodes, prices)
    sizes = bend.sizes(problem, state.share, state.position(problem))
    return loss(*kept((sizes, bend.rates(problem, prices))))


def _sums_of_cost(
    problem: DeskProblem, nodes: Mesh, now: _Interval, revision: Revision, cost: Table
) -> Float[Array, "production gap rules price"]:
    """Return `revision.sums` of the cost. Any bend is not interpolated, but summed by itself."""
    if now.bend is None:
        return revision.sums(cost)
    smooth = cost - _bend_on_nodes(problem, nodes, now.bend, now.later_prices)
    position = _on_nodes(nodes, now.later_prices).position(problem)[:, None]
    sizes = now.bend.sizes(problem, revision.shares[..., None, None], position)
    rates = now.bend.rates(problem, now.later_prices)
    return revision.sums(smooth) + loss(*kept((jax.tree.map(revision.total, sizes), rates)))


def _wait(problem: DeskProblem, nodes: Mesh, now: _Interval, outlook: _Outlook) -> _Outlook:
    """The expectation over one interval, without trading. The cost that results lacks any bend."""
    # For all steps at once, LAPACK would wait on XLA's threads, and two solves could hang there.
    draws = beta_draws(nodes.shares, now.revision)
    factor, _ = price_coupling(nodes.shares[:, None], now.revision)
    # The part of the price's normal draw that comes with each change of forecast, times its chance.
    shared = problem.price.rho * factor * draws.changes * draws.chances
    rules = [draws.chances] if nodes.axes.price is None else [draws.chances, shared]
    revision = Revision.of(nodes, draws.changes, jnp.stack(rules, axis=-1))
    sums = [
        _sums_of_cost(problem, nodes, now, revision, table) if n == _COST else revision.sums(table)
        for n, table in enumerate(outlook.tables)
    ]
    hours = jnp.asarray(now.costs.terms.duration)
    if (axis := nodes.axes.price) is None:
        tables, surcharge = [each[:, :, 0] for each in sums], None
    else:
        line = PriceLine(axis.at(now.step + 1), now.later_prices)
        matrices = price_matrices(problem, now.prices, line, hours, now.factor)

        def mean(sums: Float[Array, "production gap rules price"]) -> Table:
            return jnp.tensordot(sums, matrices.mT, 2, precision="highest")

        assert outlook.surcharge is not None
        tables = list(map(mean, sums))
        surcharge = jax.nn.relu(mean(revision.total(revision.at_later_shares(outlook.surcharge))))
    # Price and delivery move together, which earns their covariance whatever the position.
    noise = now.factor * problem.price.noise().diffusion_scale(hours)
    covariance = noise * problem.full_delivery * jnp.sum(shared * draws.changes, axis=1)
    tables[_COST] -= covariance[:, None, None]
    if now.bend is not None:
        tables[_COST] -= _bend_on_nodes(problem, nodes, now.bend, now.prices)
    return _Outlook(tables, surcharge)


def slope_before(terms: Terms, position: Array, free: Array, shadow: Array, dust: Array) -> Array:
    """The cost's slope before a trade that would be at the rate `free`, but for the limits.

    It is the later slope `shadow`, unless the trade ends on a position limit: then one more MWh
    sold is one more to trade back now. A trade of less than `dust` MWh counts as none, so a
    node that rounding has put just beyond a limit is not taken for one that must trade back.
    """
    lowest, highest = terms.room(position, terms.duration)
    slack = dust / terms.duration
    from_above = (free < lowest - slack) & (lowest > -terms.rate_limit)
    from_below = (free > highest + slack) & (highest < terms.rate_limit)
    rate = jnp.where(from_above, lowest, highest)
    sells = rate * terms.duration > jnp.where(from_above, dust, -dust)
    friction = 0.0 if terms.friction is None else terms.friction
    marginal = terms.impact * rate + jnp.where(sells, friction, -friction)
    return jnp.where(from_above | from_below, -marginal, shadow)


def _trade(
    problem: DeskProblem, nodes: Mesh, now: _Interval, state: State, outlook: _Outlook
) -> _Outlook:
    """Step back over a decision, at states on the lines of `outlook`, whose cost lacks the bend."""
    later, surcharge = outlook
    shares, gaps, prices = later[_SLOPE].shape
    lines = jnp.arange(shares)[:, None, None] * gaps * prices + jnp.arange(prices)

    def at(table: Table, node: Array) -> Table:
        return take(table, lines.astype(node.dtype) + prices * node)

    terms, position = now.costs.terms, state.position(problem)
    choice = choose(
        problem, nodes, now.costs, state, functools.partial(at, later[_SLOPE]), surcharge
    )
    free = terms.best_rate(-choice.shadow)
    rate = jnp.clip(free, *terms.rate_bounds(position))
    slope = slope_before(terms, position, free, choice.shadow, 1e-4 * problem.full_delivery / gaps)

    def outcome(rate: Array, slope: Array) -> Tables:
        """Return the tables before a trade at `rate`."""
        gap = nodes.sides(state.share).gap(state.imbalance + terms.duration * rate)
        rate, gap, first, smooth = kept((rate, gap, nodes.first_along_gap(gap), later[_COST]))
        end, weights = state.imbalance + terms.duration * rate, nodes.along_gap(gap, first).weights

        def at_end(table: Table) -> Table:
            return sum((w * at(table, first + k) for k, w in enumerate(weights)), jnp.zeros(()))

        if choice.surcharge is not None:
            slope -= jnp.where(choice.is_stuck, choice.surcharge, 0.0)
        tables = [slope, *map(at_end, [smooth, *later[_COST + 1 :]])]
        tables[_COST] += terms.duration * sum(terms.costs(rate))
        if now.costs.risk_rate is not None:
            tables[_RISK] += now.costs.risk_rate / 2 * (end + state.unplanned(problem)) ** 2
        if now.bend is not None:
            sizes = now.bend.sizes(problem, state.share, position + terms.duration * rate)
            tables[_COST] += loss(sizes, kept(now.bend.rates(problem, state.price)))
        return tables

    if problem.market.max_open is None:
        tables = outcome(rate, slope)
    else:
        tables = jax.lax.cond(
            now.step == problem.market.steps - 1,
            lambda: within_open_limit(problem, terms, state, rate, slope, outcome),
            lambda: outcome(rate, slope),
        )
    return _Outlook(tables, choice.surcharge)


def _at_start_share(problem: DeskProblem, nodes: Mesh, table: Table) -> Table:
    """Return a table at the start's forecast, on an axis of length one."""
    across = nodes.along_production(within_edges(problem.start_state[0])).dense(len(nodes.shares))
    return jnp.tensordot(across[None], table, 1, precision="highest")


def _ahead(
    problem: DeskProblem, nodes: Mesh, later: _Outlook, price: Array, position: Array
) -> Float[Array, " 3"]:
    """Return the cost and the charges for imbalance and risk, from the start's time and forecast.

    `later` holds the tables after the first decision, at that forecast.
    """
    now = jax.tree.map(lambda values: values[problem.first_step], _intervals(problem, nodes))
    up = jnp.ones(1)
    if (axis := nodes.axes.price) is not None:
        line = PriceLine(axis.at(now.step), now.prices)
        up = mean_weights(line, price[None, None], jnp.ones((1, 1)))[0, 0]
    later = jax.tree.map(lambda table: jnp.matmul(table, up[:, None], precision="highest"), later)
    share, market = within_edges(problem.start_state[0]), problem.market
    start = State(share, price, jnp.full((1, 1, 1), position - problem.full_delivery * share))
    ahead = [table[0, 0, 0] for table in _trade(problem, nodes, now, start, later).tables]
    aversion = 0.0 if market.imbalance_aversion is None else ahead[_AVERSION]
    return jnp.array(
        [ahead[_COST], aversion, 0.0 if market.risk_aversion is None else ahead[_RISK]]
    )


def _solution(policy: DeskPolicy, ahead: Float[Array, " 3"]) -> Solution:
    problem, (cost, aversion, risk) = policy.problem, ahead
    production, price, position = problem.start_state
    expected_pnl = price * (problem.full_delivery * production - position) - cost
    is_finite = jnp.isfinite(ahead).all() & jnp.isfinite(expected_pnl)
    is_finite &= jnp.isfinite(policy.slopes[0]).all()
    return Solution(
        expected_pnl,
        policy,
        jnp.where(is_finite, Status.OK, Status.NOT_FINITE),
        {},
        "desk",
        None if problem.market.risk_aversion is None else risk,
        None if problem.market.imbalance_aversion is None else aversion,
    )


@stored_jit()
def _pooled(policy: DeskPolicy, later: _Outlook) -> Solution:
    """Return the solution for several farms: each one's cost alone, less the gain of pooling."""
    plant = policy.of_plant().problem
    ahead = functools.partial(_ahead, plant, Mesh.of(plant, policy.nodes), later)
    alone = policy.shifts()[0] @ jax.vmap(ahead)(*farms_alone(policy))
    return _solution(policy, alone - gain_of_pooling(policy))


def _bare(problem: DeskProblem) -> DeskProblem:
    """Return the plant without what its table ignores, so that more problems share a program."""

    def ignored(problem: DeskProblem) -> tuple:
        market, plant, price = problem.market, problem.production, problem.price
        of_orders = market.lot, market.price_collar, plant.error_weights, plant.forecast_weights
        return *of_orders, market.max_view, price.auction_sigma, price.view_weight

    return eqx.tree_at(ignored, problem.as_plant(), (None,) * 7, is_leaf=lambda leaf: leaf is None)


def _started_flat(problem: DeskProblem) -> DeskProblem:
    """Return the problem without a position, whose nodes then stay within the limits."""
    flat = jnp.zeros_like(problem.market.initial_position)
    return eqx.tree_at(lambda p: p.market.initial_position, problem, flat)


def solve_desk(problem: DeskProblem, counts: Counts) -> Solution:
    """Solve the desk's model backward from gate closure, on a grid with `counts` nodes."""
    bare = _bare(problem)
    solution, later = _solve(bare, counts=counts)
    policy = solution.policy
    assert isinstance(policy, DeskPolicy)
    if len((pool := policy.serving(problem)).shifts()[0]) > 1:
        solution = _pooled(pool, later)
    if not is_traced(policy) and np.asarray(policy.nodes.beyond).any():
        # The value needed nodes far outside the limits, which would coarsen every later order.
        policy = _solve(_started_flat(bare), counts=counts)[0].policy
        assert isinstance(policy, DeskPolicy)
        pool = policy.serving(problem)
    return dataclasses.replace(solution, policy=pool)


@stored_jit("counts")
def _solve(problem: DeskProblem, *, counts: Counts) -> tuple[Solution, _Outlook]:
    """Solve for a single plant. Also return the tables that `_ahead` takes."""
    nodes = Mesh.of(problem, place_nodes(problem, counts))

    @jax.checkpoint
    def back(outlook: _Outlook, now: _Interval) -> tuple[_Outlook, tuple]:
        later, state = _wait(problem, nodes, now, outlook), _on_nodes(nodes, now.prices)
        start = jax.tree.map(functools.partial(_at_start_share, problem, nodes), later)
        saved = tabulate(later.tables[_SLOPE]), later.surcharge, start
        return _trade(problem, nodes, now, state, later), saved

    last, intervals = _at_the_gate(problem, nodes), _intervals(problem, nodes)
    slopes, surcharges, starts = jax.lax.scan(back, last, intervals, reverse=True)[1]
    if surcharges is not None:
        surcharges = surcharges[:, :, 0].astype(jnp.float32)

    later = jax.tree.map(lambda values: values[problem.first_step], starts)
    policy = DeskPolicy(problem, problem.delivery_outlook(), slopes, nodes.axes, surcharges)
    return _solution(policy, _ahead(problem, nodes, later, *problem.start_state[1:])), later


@stored_jit("counts")
def _policy(problem: DeskProblem, *, counts: Counts) -> Policy:
    return _solve(problem, counts=counts)[0].policy


def policy_alone(problem: DeskProblem, counts: Counts) -> tuple[DeskPolicy, Status]:
    """Return the policy of `solve_desk` without its value, whose tables take a third of the time.

    Only the value depends on the starting position.
    """
    policy = _policy(_started_flat(_bare(problem)), counts=counts)
    assert isinstance(policy, DeskPolicy)
    is_finite = np.isfinite(np.asarray(policy.slopes)[0]).all()
    return policy, Status.OK if is_finite else Status.NOT_FINITE


def desk_bytes(problem: DeskProblem, counts: Counts) -> int:
    """Estimate the bytes that one solve takes: the float32 policy and the working tables."""
    return (4 * problem.market.steps + 8 * _WORKING_TABLES) * math.prod(counts)
