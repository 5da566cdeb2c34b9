"""The timed cases. Each runs in a process of its own, so that its peak memory is its own."""

import json
import resource
import sys
import tempfile
import time
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any

import jax
import numpy as np
from jax.typing import ArrayLike

import calibration
import jaxsoc
from benchmarks.baseline import Nodes, stage_three
from jaxsoc import DeskProblem, Grid, Policy, Problem
from jaxsoc.model import simulate_deviations
from jaxsoc.solvers.grid import GridPolicy
from jaxsoc.solvers.grid._stage import StageThree
from jaxsoc.solvers.reduced import solve_reduced

SCENARIO = Path(__file__).parents[1] / "examples" / "zone.toml"
DESK = SCENARIO.with_name("desk.toml")
PATHS = 10_000
DESK_PATHS = 100_000  # With curtailment the optimum is near zero, so a share of it is noisy.
Figures = dict[str, float]


def peak_megabytes(usage: resource.struct_rusage) -> float:
    return usage.ru_maxrss / (2**20 if sys.platform == "darwin" else 2**10)


def _measure(work: Callable[[], Any], compile_seconds: float) -> tuple[Any, Figures]:
    """The median time of as many runs as fit in three seconds, and at least one."""
    times: list[float] = []
    while sum(times) < 3:
        result, start = None, time.perf_counter()
        result = jax.block_until_ready(work())
        times.append(time.perf_counter() - start)
    memory = peak_megabytes(resource.getrusage(resource.RUSAGE_SELF))
    return result, {"seconds": float(np.median(times)), "compile": compile_seconds, "mb": memory}


def _compiled(function: Callable, problem: Problem | DeskProblem) -> tuple[Any, Figures]:
    start = time.perf_counter()
    program = jax.jit(function).lower(problem).compile()
    return _measure(lambda: program(problem), time.perf_counter() - start)


def _shortfall(losses: ArrayLike, value: ArrayLike, optimum: ArrayLike) -> Figures:
    """A policy's losses on each path, and its solver's value, in per cent of the optimum."""
    unit = abs(float(optimum)) / 100
    return {
        "regret": float(np.mean(losses)) / unit,
        "regret_error": float(np.std(losses)) / np.sqrt(np.size(losses)) / unit,
        "value_error": (float(value) - float(optimum)) / unit,
    }


def _quality(problem: Problem, policy: Policy, expected_pnl: float) -> Figures:
    """Against the reduced solver at many times its resolution, on the same paths, in float64."""
    best = solve_reduced(problem, 25, 1025)
    policy = jax.tree.map(np.asarray, policy)
    most, earned = (jaxsoc.simulate_pnl(problem, each, PATHS) for each in (best.policy, policy))
    return _shortfall(most - earned, expected_pnl, best.expected_pnl)


def _solver(function: Callable, *, float64: bool = True) -> Callable[[Problem], Figures]:
    def case(problem: Problem) -> Figures:
        with jax.enable_x64(float64):
            solution, figures = _compiled(function, problem)
        return figures | _quality(problem, solution.policy, float(solution.expected_pnl))

    return case


def _grid(grid: str | Grid, *, float64: bool = True) -> Callable[[Problem], Figures]:
    return _solver(lambda problem: jaxsoc.solve(problem, "grid", grid), float64=float64)


def _reduced(*nodes: int, float64: bool = True) -> Callable[[Problem], Figures]:
    return _solver(lambda problem: solve_reduced(problem, *nodes), float64=float64)


def _gradient(method: str) -> Callable[[Problem], Figures]:
    return lambda problem: _compiled(lambda p: jaxsoc.sensitivities(p, method), problem)[1]


def _farm(**changes: Any) -> Any:
    """The desk's example, without its lot."""
    return jaxsoc.load_problem(DESK).replace(lot=None, **changes)


def _desk(*, float64: bool = True, **changes: Any) -> Callable[[Problem], Figures]:
    """Against the fine grid on the same paths."""

    def case(_: Problem) -> Figures:
        problem = _farm(**changes)
        with jax.enable_x64(float64):
            solution, figures = _compiled(jaxsoc.solve, problem)
        with tempfile.TemporaryDirectory() as folder:
            jaxsoc.save_policy(solution.policy, path := Path(folder, "policy.npz"))
            figures["file_mb"], policy = path.stat().st_size / 1e6, jaxsoc.load_policy(path)
        best = jaxsoc.solve(problem, grid="fine")
        paths = jaxsoc.simulate(problem, jax.random.key(0), DESK_PATHS)
        moves = np.diff(paths.price, append=paths.closing_price[:, None])
        ledgers = (jax.jit(jaxsoc.trade)(problem, each, paths) for each in (best.policy, policy))
        most, earned = (
            ledger.pnl
            - problem.risk_charge(ledger.positions, paths)
            + np.sum(ledger.positions[:, 1:] * moves, axis=1)  # It has mean zero.
            for ledger in ledgers
        )
        return figures | _shortfall(most - earned, solution.objective, best.objective)

    return case


def one_pass(method: str, problem: Problem | DeskProblem) -> Any:
    """The least that a solver must do: read and write its values each step, and fill its table."""
    policy = jax.eval_shape(lambda: jaxsoc.solve(problem, method)).policy
    table = policy.shadow_prices if method == "reduced" else policy.slopes
    arrays = 2 if method == "desk" else 1  # The desk's solver carries the cost and its slope.

    def step(values: jax.Array, impact: jax.Array) -> tuple[jax.Array, jax.Array]:
        return 1 + impact * values, values[0].astype(table.dtype)

    return jax.lax.scan(step, jax.numpy.ones((arrays, *table.shape[1:])), problem.market.impacts)


def desk_pass(scenario: str) -> Callable[[], Any]:
    return partial(jax.jit(partial(one_pass, "desk")), jaxsoc.load_problem(scenario))


def lay_out_baseline(problem: Problem) -> tuple[StageThree, Nodes, np.ndarray]:
    """The paper's grid, its nodes and its values at gate closure. They come from the package."""
    stage = StageThree(problem, Grid.named("paper"))
    nodes = Nodes(*(np.asarray(axis.at(0).nodes) for axis in stage.domain))
    return stage, nodes, np.asarray(stage.as_cube(jax.jit(stage.at_gate_closure)().values))


def _baseline(problem: Problem) -> Figures:
    """Only Stage III is timed."""
    stage, nodes, terminal = lay_out_baseline(problem)
    grid = stage.grid
    (values, slopes), figures = _measure(lambda: stage_three(problem, grid, nodes, terminal), 0.0)
    middles = np.tile((nodes.q[1:] + nodes.q[:-1]) / 2, (len(slopes), 1))
    policy = GridPolicy(problem, problem.delivery_outlook(), slopes, middles, stage.domain)
    cost = stage.cost_at(values.reshape(len(values), -1), problem.first_step, problem.start_state)
    return figures | _quality(problem, policy, -float(cost))


def _fit(problem: Problem) -> Figures:
    """The price model on a simulated year of quarter-hours."""
    year = np.asarray(simulate_deviations(problem.price, np.arange(97) / 4, jax.random.key(0), 365))
    start = time.perf_counter()
    calibration.fit_price(year, 0.25)
    first = time.perf_counter() - start
    figures = _measure(lambda: calibration.fit_price(year, 0.25), 0.0)[1]
    return figures | {"compile": first - figures["seconds"]}


CASES: dict[str, Callable[[Problem], Figures]] = {
    "baseline": _baseline,
    "grid paper": _grid("paper"),
    "grid 5x11x31": _grid(Grid(5, 11, 31)),
    "grid fast": _grid("fast"),
    "grid default": _grid("default"),
    "grid fine": _grid("fine"),
    "grid default, float32": _grid("default", float64=False),
    "reduced 5x33": _reduced(5, 33),
    "reduced": _reduced(),
    "reduced, float32": _reduced(float64=False),
    "desk": _desk(),
    "desk, float32": _desk(float64=False),
    "desk, risk aversion": _desk(risk_aversion=0.005),
    "desk, no curtailment": _desk(curtailment_price=None),
    "gradient, desk": lambda _: _gradient("desk")(_farm()),
    "gradient, reduced": _gradient("reduced"),
    "gradient, grid default": _gradient("grid"),
    "price fit, one year": _fit,
}

if __name__ == "__main__":
    jaxsoc.configure(cpu_devices=1)
    print(json.dumps(CASES[sys.argv[1]](jaxsoc.load_problem(SCENARIO))))
