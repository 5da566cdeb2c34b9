"""Choosing a solver, and turning its status into an error or a warning."""

import warnings
from concurrent.futures import ThreadPoolExecutor
from typing import TypeVar, overload

import jax
import jax.numpy as jnp
import numpy as np
from jax.typing import ArrayLike
from jaxtyping import Array

from jaxsoc._programs import stored_jit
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
from jaxsoc.solvers.desk import (
    Counts,
    DeskPolicy,
    desk_bytes,
    node_counts,
    policy_alone,
    solve_desk,
)
from jaxsoc.solvers.grid import Grid, ValueFunction, grid_bytes, prepare_grid, solve_grid, value_at
from jaxsoc.solvers.reduced import reduced_bytes, solve_reduced

METHODS = ("auto", "reduced", "grid", "desk")
_STEP = 1e-6  # Of a number. Differences over it match the gradient to about five digits.
_SOLVES_AT_ONCE = 2  # One solve leaves a third of two cores idle.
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


def _counts_that_fit(problem: DeskProblem, grid: str | Grid) -> Counts:
    counts = node_counts(problem, grid)
    check_memory(counts, desk_bytes(problem, counts))
    return counts


def _report(status: ArrayLike, stats: dict[str, Array], *results: Array) -> None:
    if is_traced(status):
        return
    status = np.asarray(status)  # Comparing one of JAX's arrays would compile a program.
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
        solution = solve_desk(_as_arrays(problem), _counts_that_fit(problem, grid))
    elif method == "reduced":
        solution = solve_reduced(_as_arrays(problem))
    else:
        solution = solve_grid(_as_arrays(problem), prepare_grid(problem, settings))
    if throw:
        _report(solution.status, solution.stats)
    return solution


def solve_for_policy(problem: DeskProblem, grid: str | Grid) -> tuple[DeskPolicy, Status]:
    """Return the policy and the status of `solve`, sooner and without the value."""
    policy, status = policy_alone(_as_arrays(problem.as_plant()), _counts_that_fit(problem, grid))
    return policy.serving(problem), status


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
    gradient, outcome = _gradient(_as_arrays(problem), method=method, grid=settings)
    _report(*outcome, *jax.tree.leaves(gradient))
    return gradient


@stored_jit("method", "grid")
def _gradient(problem: P, *, method: str, grid: str | Grid) -> tuple[P, tuple]:
    def value(problem: P) -> tuple[Array, tuple]:
        solution = solve(problem, method, grid)
        return solution.expected_pnl, (solution.status, solution.stats)

    return jax.grad(value, has_aux=True)(problem)


def quick_sensitivities(problem: DeskProblem, grid: str | Grid = "default") -> DeskProblem:
    """Return the `sensitivities` to a desk's single numbers, by solving again with each changed.

    A gradient takes five times as long to compile as a solve, and these few solves compile nothing.
    Of the profiles, only `error_profile` has slopes here, and only for a change of all its errors
    in proportion, which is what `what_ifs` needs. The others are None. It needs float64.
    """
    if problem.farms:  # Alike farms are solved as one, and a small change would part them.
        return sensitivities(problem, grid=grid)
    counts = _counts_that_fit(problem, grid)

    def value(changed: DeskProblem) -> float:
        solution = solve_desk(_as_arrays(changed), counts)
        _report(solution.status, solution.stats)
        return float(solution.expected_pnl)

    leaves, structure = jax.tree.flatten(problem)
    errors, before = problem.production.error_profile, value(problem)

    def slope(number: int) -> np.ndarray | None:
        leaf = leaves[number]
        if leaf is errors:
            step = -_STEP * np.asarray(leaf) * [0, 1]
        elif np.ndim(leaf) == 0:
            # Upper limits are 1, and lower ones 0 or -1, so this step stays within them.
            step = _STEP * max(abs(float(leaf)), 0.01) * (-1 if leaf == 1 else 1)
        else:
            return None
        changed = [*leaves[:number], leaf + step, *leaves[number + 1 :]]
        gain = value(jax.tree.unflatten(structure, changed)) - before
        return np.asarray(gain * step / max(np.vdot(step, step), 1e-300))

    with ThreadPoolExecutor(_SOLVES_AT_ONCE) as pool:
        return jax.tree.unflatten(structure, pool.map(slope, range(len(leaves))))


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
