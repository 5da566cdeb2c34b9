"""Choosing a solver, and turning its status into an error or a warning."""

import functools
import warnings
from typing import TypeVar, overload

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

from jaxsoc.errors import InputError, SolverError
from jaxsoc.model import (
    AnyConfig,
    AnyProblem,
    Config,
    DeskConfig,
    DeskProblem,
    Problem,
    as_problem,
    check,
    check_choice,
    is_traced,
)
from jaxsoc.solvers._memory import check_memory
from jaxsoc.solvers._solution import Solution, Status
from jaxsoc.solvers.desk import desk_bytes, node_counts, solve_desk
from jaxsoc.solvers.grid import Grid, ValueFunction, grid_bytes, prepare_grid, solve_grid, value_at
from jaxsoc.solvers.reduced import reduced_bytes, solve_reduced

METHODS = ("auto", "reduced", "grid", "desk")
P = TypeVar("P", bound=AnyProblem)


def choose_method(problem: AnyProblem, method: str, grid: str | Grid) -> str:
    """Return the name of the solver to use, and refuse a `method` that cannot take the problem."""
    check_choice("method", method, METHODS)
    is_desk = isinstance(problem, DeskProblem)
    if method != "auto" and is_desk != (method == "desk"):
        model = "desk" if is_desk else "paper"
        raise InputError(f"the method '{method}' cannot solve the {model}'s model: use 'auto'")
    if isinstance(problem, DeskProblem):
        return "desk"
    obstacles = problem.market.frictions_and_limits
    if method == "auto":
        asks_for_grid = isinstance(grid, Grid) or grid == "paper"
        return "grid" if obstacles or asks_for_grid else "reduced"
    if method == "reduced" and obstacles:
        raise InputError(
            f"the reduced solver cannot take market.{obstacles[0]}: use the method 'grid' or 'auto'"
        )
    return method


def solve_bytes(problem: AnyProblem, method: str = "auto", grid: str | Grid = "default") -> int:
    """Estimate the bytes of memory that one solve takes, for sizing batches."""
    method = choose_method(problem, method, grid)
    if isinstance(problem, DeskProblem):
        return desk_bytes(problem, node_counts(problem, grid))
    return reduced_bytes(problem) if method == "reduced" else grid_bytes(problem, Grid.named(grid))


def _checked(settings: AnyProblem | AnyConfig) -> AnyProblem:
    """Return the problem to solve, and check it, which `jax.tree.map` and its like do not."""
    return as_problem(settings).replace()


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
    problem: AnyProblem | AnyConfig,
    method: str = "auto",
    grid: str | Grid = "default",
    *,
    throw: bool = True,
) -> Solution:
    """Find the optimal policy and its expected P&L. This works under `jit`, `vmap` and `grad`.

    Args:
        problem: what to solve, in either model. A config serves too, if it has a capacity and, in
            the paper's model, forecasts.
        method: "desk", "reduced", "grid" or "auto". For the paper's model "auto" takes the reduced
            solver where it applies, unless the grid is "paper" or a `Grid`.
        grid: "default", "fast", "fine", "paper" or a `Grid`, for the grid and desk solvers.
        throw: raise `SolverError` on failure and warn of a missed tolerance. Neither can happen
            under a JAX transformation: read `Solution.status` there.
    """
    problem, settings = _checked(problem), Grid.named(grid)
    method = choose_method(problem, method, grid)
    if isinstance(problem, DeskProblem):
        counts = node_counts(problem, grid)
        check_memory(counts, desk_bytes(problem, counts))
        solution = solve_desk(_as_arrays(problem), counts)
    elif method == "reduced":
        solution = solve_reduced(_as_arrays(problem))
    else:
        solution = solve_grid(_as_arrays(problem), prepare_grid(problem, settings))
    if throw:
        _report(solution.status, solution.stats)
    return solution


@overload
def sensitivities(
    problem: DeskProblem | DeskConfig, method: str = ..., grid: str | Grid = ...
) -> DeskProblem: ...
@overload
def sensitivities(
    problem: Problem | Config, method: str = ..., grid: str | Grid = ...
) -> Problem: ...
def sensitivities(
    problem: AnyProblem | AnyConfig, method: str = "auto", grid: str | Grid = "default"
) -> AnyProblem:
    """Differentiate the expected P&L with respect to every number in a problem.

    The result is shaped like the problem, as with `jax.grad`: its `price.sigma` is the EUR gained
    per unit of σ. The arguments are as in `solve`, and a config gives the shape of its problem.
    """
    problem = _checked(problem)
    method = choose_method(problem, method, grid)
    settings = grid if method == "desk" else "default"
    if isinstance(problem, Problem) and method == "grid":
        settings = prepare_grid(problem, Grid.named(grid))
    gradient, outcome = _gradient(_as_arrays(problem), method, settings)
    _report(*outcome, *jax.tree.leaves(gradient))
    return gradient


@functools.partial(jax.jit, static_argnums=(1, 2))
def _gradient(problem: P, method: str, grid: str | Grid) -> tuple[P, tuple]:
    def value(problem: P) -> tuple[Array, tuple]:
        solution = solve(problem, method, grid)
        return solution.expected_pnl, (solution.status, solution.stats)

    return jax.grad(value, has_aux=True)(problem)


def value_function(problem: Problem, time: float, grid: str | Grid = "default") -> ValueFunction:
    """Compute the expected cost from `time` on, in every state, for the paper's model.

    The result has the grid solver's `production`, `price` and `position` nodes, and the `cost` at
    each in EUR, which is minus the P&L. It holds at the start of the time step that contains
    `time`, in hours. `grid` is as in `solve`.
    """
    checked = _checked(problem)
    if isinstance(checked, DeskProblem):
        raise InputError("value_function takes the paper's model only")
    check("time", time, 0, checked.market.gate_closure)
    settings = prepare_grid(checked, Grid.named(grid))
    values, status = value_at(_as_arrays(checked), settings, jnp.asarray(time, float))
    _report(status, {}, values.cost)
    return values


def _as_arrays(problem: P) -> P:
    return jax.tree.map(lambda leaf: jnp.asarray(leaf, float), problem)
