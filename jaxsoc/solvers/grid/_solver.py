"""The grid solver: the scan backward in time, and its results."""

import functools
import math
from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from jaxsoc.model import Problem
from jaxsoc.solvers._solution import Solution, Status
from jaxsoc.solvers.grid._policy import GridPolicy
from jaxsoc.solvers.grid._settings import Grid
from jaxsoc.solvers.grid._stage import CostToGo, StageThree

_KEPT_BYTES = 600e6  # Beyond this, a gradient solves each step twice and keeps far less.


class ValueFunction(NamedTuple):
    """The expected cost to go, EUR, on the grid's nodes at one time. P&L is its negative."""

    time: Float[Array, ""]
    production: Float[Array, " production"]
    price: Float[Array, " price"]
    position: Float[Array, " position"]
    cost: Float[Array, "production price position"]


def _scan_back(step_back: Callable, state: CostToGo, steps: int) -> Any:
    """A reverse scan. Its gradient keeps each step's state and solutions, if they are small.

    Otherwise it keeps those of about 2√steps, and solves every step twice.
    """
    solutions = jax.checkpoint_policies.save_only_these_names("solved")
    step_back = jax.checkpoint(step_back, policy=solutions, prevent_cse=False)
    if 4 * steps * state.values.nbytes <= _KEPT_BYTES:
        return jax.lax.scan(step_back, state, np.arange(steps), reverse=True)[1]
    root = math.isqrt(steps)
    size = min(range(root // 2 + 1, 2 * root + 1), key=lambda s: (-steps % s, abs(s - root)))
    spare = -steps % size  # These repeat step 0 and are dropped.
    chunks = np.maximum(np.arange(-spare, steps), 0).reshape(-1, size)

    @jax.checkpoint
    def chunk_back(state: CostToGo, chunk: Array) -> tuple[CostToGo, Any]:
        return jax.lax.scan(step_back, state, chunk, reverse=True)

    records = jax.lax.scan(chunk_back, state, chunks, reverse=True)[1]
    return jax.tree.map(lambda table: table.reshape(-1, *table.shape[2:])[spare:], records)


@functools.partial(jax.jit, static_argnames="grid")
def solve_grid(problem: Problem, grid: Grid) -> Solution:
    stage = StageThree(problem, grid)
    steps = stage.problem.market.steps
    record = _scan_back(stage.step_back, stage.at_gate_closure(), steps)
    expected_pnl = -record.start_cost[stage.problem.first_step]
    positions = stage.positions[1:]
    middles = (positions[:, 1:] + positions[:, :-1]) / 2
    slopes = stage.as_cube(record.slopes)
    policy = GridPolicy(problem, problem.delivery_outlook(), slopes, middles, stage.domain)
    counts = {
        "steps": jnp.asarray(steps),
        "sweeps": record.sweeps.number.sum(),
        "most_sweeps": record.sweeps.number.max(),
        "unconverged_steps": record.sweeps.unconverged.sum(),
        "linear_iterations": record.linear.iterations.sum(),
        "failed_linear_solves": record.linear.failed.sum(),
    }
    stats = {name: count.astype(int) for name, count in counts.items()}
    status = jnp.select(
        [
            ~jnp.isfinite(expected_pnl),
            stats["failed_linear_solves"] > 0,
            stats["unconverged_steps"] > 0,
        ],
        [Status.NOT_FINITE, Status.LINEAR_SOLVER, Status.SWEEP_LIMIT],
        Status.OK,
    )
    return Solution(expected_pnl, policy, status, stats, "grid")


@functools.partial(jax.jit, static_argnames="grid")
def value_at(problem: Problem, grid: Grid, time: Array) -> tuple[ValueFunction, Array]:
    """The value function, and a `Status` that tells of a failed linear solve."""
    stage = StageThree(problem, grid)
    steps, n = stage.problem.market.steps, stage.problem.market.step_at(time)

    def back(k: Array, carry: tuple[CostToGo, Array]) -> tuple[CostToGo, Array]:
        state, record = stage.step_back(carry[0], steps - 1 - k)
        return state, carry[1] + record.linear.failed

    state, failed = jax.lax.fori_loop(0, steps - n, back, (stage.at_gate_closure(), jnp.zeros(())))
    time = jnp.asarray(stage.problem.market.trading_times)[n]
    x, y, q = (axis.at(n).nodes for axis in stage.domain)
    status = jnp.where(failed > 0, Status.LINEAR_SOLVER, Status.OK)
    return ValueFunction(time, x, y, q, stage.as_cube(state.values).T), status
