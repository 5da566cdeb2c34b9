"""jit, vmap, grad, float32 and lowering for accelerators."""

import dataclasses
import subprocess
import sys

import jax
import jax.numpy as jnp
import numpy as np
import pytest

import jaxsoc
from tests.cases import OPTIMA, SMALL_GRID, limited, pnl, reference, short, stack

TIGHT = dataclasses.replace(SMALL_GRID, price_tolerance=1e-3, linear_tolerance=1e-9)
CASES = {"reduced": short, "grid": limited}


@pytest.mark.parametrize("method", CASES)
def test_vmap_equals_a_loop_and_compiles_once(method):
    traces = []

    @jax.jit
    @jax.vmap
    def solve_days(problem):
        traces.append(problem)
        solution = jaxsoc.solve(problem, method, SMALL_GRID)
        return solution.expected_pnl, solution.policy.rate(1.0, 0.45, 85.0, 300.0)

    for sigmas in ((2, 5, 9), (1, 3, 20)):
        days = [
            CASES[method](sigma=s, price_forecast=70 + s * np.sin(np.arange(21))) for s in sigmas
        ]
        values, rates = solve_days(stack(days))
        for day, value, rate in zip(days, values, rates, strict=True):
            alone = jaxsoc.solve(day, method, SMALL_GRID)
            assert value == pytest.approx(float(alone.expected_pnl), rel=1e-9)
            assert rate == pytest.approx(float(alone.policy.rate(1.0, 0.45, 85.0, 300.0)), abs=1e-6)
    assert len(traces) == 1


@pytest.mark.parametrize("method, tolerance", [("reduced", 1e-4), ("grid", 2e-3)])
def test_gradients_match_finite_differences(method, tolerance):
    problem = CASES[method](sigma=8)
    gradient = jaxsoc.sensitivities(problem, method, TIGHT)
    leaves, structure = jax.tree.flatten(problem)
    rng = np.random.default_rng(0)
    for k, (path, slope) in enumerate(jax.tree.leaves_with_path(gradient)):
        name = jax.tree_util.keystr(path)
        if name == ".start.time":
            continue
        step = 1e-6 * np.maximum(np.abs(leaves[k]), 0.1) * rng.uniform(0.5, 1.5, leaves[k].shape)

        def value(sign, k=k, step=step):
            moved = [*leaves[:k], leaves[k] + sign * step, *leaves[k + 1 :]]
            return jaxsoc.solve(jax.tree.unflatten(structure, moved), method, TIGHT).expected_pnl

        difference = (value(1) - value(-1)) / 2
        assert np.sum(slope * step) == pytest.approx(float(difference), rel=tolerance, abs=1e-8), (
            name
        )


@pytest.mark.parametrize("method", CASES)
def test_gradients_are_finite_at_the_edges_of_the_parameters(method):
    flat = {"production_forecast": np.full(21, 0.0), "price_forecast": np.full(21, 50.0)}
    for changes in ({"kappa": 0, "jump_intensity": 0, "rho": 0}, {"alpha": 0, "sigma": 0}, flat):
        gradient = jaxsoc.sensitivities(CASES[method](**changes), method, TIGHT)
        assert all(np.isfinite(leaf).all() for leaf in jax.tree.leaves(gradient))
        assert gradient.market.impact < 0


@pytest.mark.parametrize("method, most", [("reduced", 0.001), ("grid", 0.02)])
def test_float32_gives_a_good_policy(method, most):
    problem = reference("zone")
    paths = jaxsoc.simulate(problem, jax.random.key(0), 2000)
    best = np.asarray(pnl(problem, jaxsoc.solve(problem).policy, paths))
    with jax.enable_x64(False):
        solution = jaxsoc.solve(problem, method)
        assert solution.expected_pnl.dtype == jnp.float32 and solution.status == 0
        earned = np.asarray(pnl(problem, solution.policy, jax.device_get(paths)))
    assert float(solution.expected_pnl) == pytest.approx(OPTIMA["zone"], rel=max(most, 0.003))
    assert np.mean(best - earned) / OPTIMA["zone"] < most


@pytest.mark.parametrize("platform", ["cuda", "tpu"])
@pytest.mark.parametrize("method", CASES)
def test_solvers_lower_for_accelerators_without_host_calls(method, platform):
    def solve(problem):
        solution = jaxsoc.solve(problem, method)
        return solution.expected_pnl, solution.status, solution.policy.rate(0.0, 0.4, 80.0, 200.0)

    leaves, structure = jax.tree.flatten(CASES[method]())
    with jax.enable_x64(platform != "tpu"):
        flat = jax.jit(lambda leaves: solve(jax.tree.unflatten(structure, leaves)))
        module = jax.export.export(flat, platforms=[platform])(leaves).mlir_module()
    assert "stablehlo.while" in module
    assert not any(word in module for word in ("callback", "outfeed", "stablehlo.send"))
    assert platform != "tpu" or "xf64>" not in module


def test_importing_changes_no_setting():
    script = (
        "import os, jax; before = dict(jax.config.values), dict(os.environ)\n"
        "import jaxsoc, calibration; jaxsoc.backtest, jaxsoc.report, jaxsoc.studies\n"
        "assert all(jax.config.values[k] == v for k, v in before[0].items())\n"
        "assert dict(os.environ) == before[1]"
    )
    subprocess.run([sys.executable, "-c", script], check=True)
