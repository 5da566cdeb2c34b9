"""The solvers' speed as ratios that hold on a busy machine: `python -m benchmarks.side_by_side`.

A shared machine's speed drifts from minute to minute. So the other programs run between the
baseline's time steps, and all of them meet the same drift.
"""

import os

# SuperLU's many tiny BLAS calls are several times slower on more than one thread.
os.environ["OPENBLAS_NUM_THREADS"] = "1"

import time
from collections.abc import Callable
from functools import partial
from typing import Any

import jax
import numpy as np

import jaxsoc
from benchmarks.baseline import stage_three
from benchmarks.cases import SCENARIO, lay_out_baseline, one_pass
from jaxsoc import Problem

_METHODS = ("reduced", "grid")
_SAMPLES = 28


def _seconds(work: Callable[[], Any]) -> float:
    start = time.perf_counter()
    jax.block_until_ready(work())
    return time.perf_counter() - start


def measure(problem: Problem) -> tuple[float, dict[tuple[str, str], float]]:
    """The baseline's seconds, and the median of each other program, by solver and kind."""
    functions: dict[tuple[str, str], Callable] = {}
    for method in _METHODS:
        functions[method, "solve"] = partial(jaxsoc.solve, method=method)
        functions[method, "pass"] = partial(one_pass, method)
        functions[method, "gradient"] = partial(jaxsoc.sensitivities, method=method)
    programs = {key: jax.jit(each).lower(problem).compile() for key, each in functions.items()}
    times: dict[tuple[str, str], list[float]] = {key: [] for key in programs}
    pauses: list[float] = []

    def sample() -> None:
        for key, program in programs.items():
            repeats = 5 if key[0] == "reduced" else 1  # The first finds the CPU's cache cold.
            times[key] += [_seconds(partial(program, problem)) for _ in range(repeats)]

    def after_step(step: int) -> None:
        if step % -(-problem.market.steps // _SAMPLES) == 0:
            pauses.append(_seconds(sample))

    stage, nodes, terminal = lay_out_baseline(problem)
    whole = _seconds(partial(stage_three, problem, stage.grid, nodes, terminal, after_step))
    return whole - sum(pauses), {key: float(np.median(each)) for key, each in times.items()}


def main() -> None:
    jaxsoc.configure(cpu_devices=1)
    baseline, seconds = measure(jaxsoc.load_problem(SCENARIO))
    print(f"The baseline took {baseline:.0f} s.\n")
    print("| solver | seconds | times the baseline's speed | passes | gradient, in solves |")
    print("|---|--:|--:|--:|--:|")
    for method in _METHODS:
        solve, least, gradient = (seconds[method, k] for k in ("solve", "pass", "gradient"))
        ratios = f"{baseline / solve:,.0f} | {solve / least:.0f} | {gradient / solve:.1f}"
        print(f"| {method} | {solve:.3g} | {ratios} |")


if __name__ == "__main__":
    main()
