"""Choosing a solver, and turning its status into an error or a warning."""

import functools
import warnings

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

from jaxsoc.errors import InputError, SolverError
from jaxsoc.model import Problem
from jaxsoc.model._checks import check, check_choice, is_traced
from jaxsoc.solvers._solution import Solution, Status
from jaxsoc.solvers.grid import Grid, ValueFunction, grid_bytes, prepare_grid, solve_grid, value_at
from jaxsoc.solvers.reduced import reduced_bytes, solve_reduced

METHODS = ("auto", "reduced", "grid")


def _choose(problem: Problem, method: str, grid: str | Grid) -> str:
    check_choice("method", method, METHODS)
    obstacles = problem.market.frictions_and_limits
    if method == "auto":
        asks_for_grid = isinstance(grid, Grid) or grid == "paper"
        return "grid" if obstacles or asks_for_grid else "reduced"
    if method == "reduced" and obstacles:
        raise InputError(
            f"the reduced solver cannot take market.{obstacles[0]}: use the method 'grid' or 'auto'"
        )
    return method


def solve_bytes(problem: Problem, method: str = "auto", grid: str | Grid = "default") -> int:
    """About the memory of one solve, for sizing batches."""
    if _choose(problem, method, grid) == "reduced":
        return reduced_bytes(problem)
    return grid_bytes(problem, Grid.named(grid))


def _checked(problem: Problem) -> Problem:
    """`equinox.tree_at` and `jax.tree.map` build problems that nobody has checked."""
    if not isinstance(problem, Problem):
        raise InputError(f"expected a Problem, with forecasts, not a {type(problem).__name__}")
    return problem.replace()


def _report(status: Array, stats: dict[str, Array], *results: Array) -> None:
    if is_traced(status):
        return
    if status == Status.NOT_FINITE or not all(np.isfinite(result).all() for result in results):
        raise SolverError("the result is not finite: check the scale of the parameters")
    if status == Status.LINEAR_SOLVER:
        raise SolverError(
            "the production-price step did not converge: raise the grid's max_linear_iterations "
            "or linear_tolerance"
        )
    if status == Status.SWEEP_LIMIT:
        warnings.warn(
            f"policy iteration stopped at max_sweeps, short of its tolerance, on "
            f"{int(stats['unconverged_steps'])} of {int(stats['steps'])} time steps",
            stacklevel=3,
        )


def solve(
    problem: Problem, method: str = "auto", grid: str | Grid = "default", *, throw: bool = True
) -> Solution:
    """The optimal policy and its expected P&L. Works under `jit`, `vmap` and `grad`.

    Args:
        problem: what to solve.
        method: "reduced", "grid", or "auto": the reduced solver where it applies, unless the
            grid is "paper" or a `Grid`.
        grid: "default", "fast", "fine", "paper" or a `Grid`, for the grid solver.
        throw: raise `SolverError` on failure and warn of a missed tolerance. Neither can happen
            under a JAX transformation: read `Solution.status` there.
    """
    problem, settings = _checked(problem), Grid.named(grid)
    if _choose(problem, method, grid) == "reduced":
        solution = solve_reduced(_as_arrays(problem))
    else:
        solution = solve_grid(_as_arrays(problem), prepare_grid(problem, settings))
    if throw:
        _report(solution.status, solution.stats)
    return solution


def sensitivities(problem: Problem, method: str = "auto", grid: str | Grid = "default") -> Problem:
    """`jax.grad` of the expected P&L: a `Problem` whose every number is a derivative."""
    method = _choose(_checked(problem), method, grid)
    settings = prepare_grid(problem, Grid.named(grid)) if method == "grid" else "default"
    gradient, outcome = _gradient(_as_arrays(problem), method, settings)
    _report(*outcome, *jax.tree.leaves(gradient))
    return gradient


@functools.partial(jax.jit, static_argnums=(1, 2))
def _gradient(problem: Problem, method: str, grid: str | Grid) -> tuple[Problem, tuple]:
    def value(problem: Problem) -> tuple[Array, tuple]:
        solution = solve(problem, method, grid)
        return solution.expected_pnl, (solution.status, solution.stats)

    return jax.grad(value, has_aux=True)(problem)


def value_function(problem: Problem, time: float, grid: str | Grid = "default") -> ValueFunction:
    """The grid solver's value function at the start of the time step that holds `time`."""
    check("time", time, 0, _checked(problem).market.gate_closure)
    settings = prepare_grid(problem, Grid.named(grid))
    values, status = value_at(_as_arrays(problem), settings, jnp.asarray(time, float))
    _report(status, {}, values.cost)
    return values


def _as_arrays(problem: Problem) -> Problem:
    return jax.tree.map(lambda leaf: jnp.asarray(leaf, float), problem)
