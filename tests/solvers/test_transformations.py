"""jit, vmap, grad, float32 and lowering for accelerators."""

import dataclasses
import subprocess
import sys

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
import pytest

import jaxsoc
from jaxsoc.solvers.grid._stage import StageThree
from tests.cases import (
    DESK_OPTIMA,
    OPTIMA,
    SMALL_GRID,
    TABLE_1_NOISE,
    desk,
    draw_desk,
    first,
    hedged_objective,
    limited,
    pnl,
    reference,
    short,
    simulate,
    slow,
    small_desk,
    solve,
    stack,
)

TIGHT = dataclasses.replace(SMALL_GRID, price_tolerance=1e-3, linear_tolerance=1e-9)
CASES = {"reduced": short, "grid": limited}


@pytest.mark.unoptimised
@pytest.mark.parametrize("method", CASES)
@pytest.mark.slow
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


@pytest.mark.unoptimised
@pytest.mark.slow
def test_the_desk_solver_maps_over_farms():
    farms = [
        small_desk(capacity=c, curtailment_price=k) for c, k in ((60, 5), (100, 0), (900, -40))
    ]
    solve_farms = jax.jit(jax.vmap(lambda farm: jaxsoc.solve(farm, grid="fast")))
    solutions = solve_farms(stack(farms))
    rates = jax.vmap(lambda policy: policy.rate(0.5, 0.3, 9, 50))(solutions.policy)
    for farm, objective, rate in zip(farms, solutions.objective, rates, strict=True):
        alone = jaxsoc.solve(farm, grid="fast")
        assert objective == pytest.approx(float(alone.objective), rel=1e-9)
        assert rate == pytest.approx(float(alone.policy.rate(0.5, 0.3, 9, 50)), rel=1e-9)
    never = eqx.tree_at(lambda farm: farm.market.curtailment_price, farms[1], np.array(-np.inf))
    objective = solve_farms(stack([never] * 3)).objective[0]
    without = jaxsoc.solve(small_desk(curtailment_price=None), grid="fast").objective
    assert objective == pytest.approx(float(without), rel=1e-6)


# No hour of a profile is on a decision, and no trade ends on a node, where the value has a kink.
UNEVEN = {
    "error_profile": [[0.1, 0.05], [1.4, 0.12]],
    "volatility_profile": [[0.1, 1.5], [1.1, 1]],
    "start_production": 0.47,
    "max_rate": 63.7,
    **TABLE_1_NOISE,
}


@pytest.mark.unoptimised
@pytest.mark.parametrize(
    "problem, method, grid, tolerance",
    [
        pytest.param(short(sigma=8), "reduced", TIGHT, 1e-4, marks=pytest.mark.slow),
        pytest.param(limited(sigma=8), "grid", TIGHT, 2e-3, marks=pytest.mark.slow),
        pytest.param(small_desk(**UNEVEN), "desk", "fast", 1e-4, marks=pytest.mark.slow),
        pytest.param(
            small_desk(**UNEVEN, curtailment_price=None),
            "desk",
            "default",
            1e-4,
            marks=pytest.mark.slow,
        ),
    ],
    ids=["reduced", "grid", "desk", "desk without curtailment"],
)
def test_gradients_match_finite_differences(problem, method, grid, tolerance):
    gradient = jax.device_get(jaxsoc.sensitivities(problem, method, grid))
    leaves, structure = jax.tree.flatten(problem)
    rng = np.random.default_rng(0)
    for k, (path, slope) in enumerate(jax.tree.leaves_with_path(gradient)):
        name = jax.tree_util.keystr(path)
        if name == ".start.time":
            continue
        step = 1e-6 * np.maximum(np.abs(leaves[k]), 0.1) * rng.uniform(0.5, 1.5, leaves[k].shape)

        def value(sign, k=k, step=step):
            moved = [*leaves[:k], leaves[k] + sign * step, *leaves[k + 1 :]]
            return jaxsoc.solve(jax.tree.unflatten(structure, moved), method, grid).expected_pnl

        difference = (value(1) - value(-1)) / 2
        assert np.sum(slope * step) == pytest.approx(float(difference), rel=tolerance, abs=1e-8), (
            name
        )


@pytest.mark.unoptimised
@pytest.mark.parametrize("method", CASES)
@pytest.mark.slow
def test_gradients_are_finite_at_the_edges_of_the_parameters(method):
    flat = {"production_forecast": np.full(21, 0.0), "price_forecast": np.full(21, 50.0)}
    for changes in ({"kappa": 0, "jump_intensity": 0, "rho": 0}, {"alpha": 0, "sigma": 0}, flat):
        gradient = jaxsoc.sensitivities(CASES[method](**changes), method, TIGHT)
        assert all(np.isfinite(leaf).all() for leaf in jax.tree.leaves(gradient))
        assert gradient.market.impact < 0


@pytest.mark.unoptimised
@pytest.mark.parametrize(
    "changes",
    [
        {"sigma": 0, "start_production": 0},
        {"error_profile": [[0, 0], [1, 0]], "rho": -1},
        {"error_profile": [[0, 0.49], [1, 0.499]], "start_production": 1, "rho": 1},
        {"premium_short": 0, "premium_long": 0, "start_price": -9999},
    ],
)
@pytest.mark.slow
def test_the_desks_gradients_are_finite_at_the_edges_of_the_parameters(changes):
    gradient = jaxsoc.sensitivities(small_desk(**changes, initial_position=70), grid="fast")
    assert all(np.isfinite(leaf).all() for leaf in jax.tree.leaves(gradient))
    assert gradient.market.initial_position != 0


@pytest.mark.parametrize("name", ["averse", "curtail"])
@pytest.mark.slow
def test_the_desk_solver_in_float32(name):
    problem = desk(name)
    paths = draw_desk(problem, 20_000)
    best = hedged_objective(problem, solve(problem).policy, paths)[:2000]
    with jax.enable_x64(False):
        solution = jaxsoc.solve(problem)
        assert solution.objective.dtype == jnp.float32
        assert float(solution.objective) == pytest.approx(DESK_OPTIMA[name], rel=5e-4)
        earned = hedged_objective(problem, solution.policy, first(2000, paths))
    assert abs(np.mean(best - earned) / DESK_OPTIMA[name]) < 1e-4


@pytest.mark.parametrize("method, most", [("reduced", 0.001), ("grid", 0.02)])
@pytest.mark.slow
def test_float32_gives_a_good_policy(method, most):
    problem = reference("zone")
    paths = simulate(problem, 0, 4000)
    best = pnl(problem, solve(problem).policy, paths)
    with jax.enable_x64(False):
        solution = jaxsoc.solve(problem, method)
        assert solution.expected_pnl.dtype == jnp.float32 and solution.status == 0
        earned = pnl(problem, solution.policy, paths)
    assert float(solution.expected_pnl) == pytest.approx(OPTIMA["zone"], rel=max(most, 0.003))
    assert np.mean(best - earned) / OPTIMA["zone"] < most


@pytest.mark.parametrize("platform", [*slow("cuda"), "tpu"])
@pytest.mark.parametrize("method", [*slow(*CASES), "desk"])
def test_solvers_lower_for_accelerators_without_host_calls(method, platform):
    def answer(problem):
        solution = jaxsoc.solve(problem, method, SMALL_GRID if method == "grid" else "fast")
        return solution.expected_pnl, solution.status, solution.policy.rate(0.0, 0.4, 80.0, 200.0)

    leaves, structure = jax.tree.flatten(CASES.get(method, small_desk)())
    with jax.enable_x64(platform != "tpu"):
        flat = jax.jit(lambda leaves: answer(jax.tree.unflatten(structure, leaves)))
        module = jax.export.export(flat, platforms=[platform])(leaves).mlir_module()
    assert "stablehlo.while" in module
    assert not any(word in module for word in ("callback", "outfeed", "stablehlo.send"))
    assert platform != "tpu" or "xf64>" not in module


@pytest.mark.slow
def test_importing_changes_no_setting():
    script = (
        "import os, jax; before = dict(jax.config.values), dict(os.environ)\n"
        "import jaxsoc, calibration; jaxsoc.backtest, jaxsoc.report, jaxsoc.studies\n"
        "assert all(jax.config.values[k] == v for k, v in before[0].items())\n"
        "assert dict(os.environ) == before[1]"
    )
    subprocess.run([sys.executable, "-c", script], check=True)


@pytest.mark.slow
def test_a_calm_farms_penalty_does_not_depend_on_how_it_is_compiled():
    """Its lowest node is zero, where a square root's argument rounds to either side of zero."""
    problem = short(production_forecast=np.full(21, 0.015), alpha=0.5, theta0=0.3)

    def penalty(level):
        at_gate = jax.jit(lambda problem: StageThree(problem, SMALL_GRID).at_gate_closure().values)
        return at_gate.lower(problem).compile({"xla_backend_optimization_level": level})(problem)

    np.testing.assert_allclose(penalty(0), penalty(1), atol=1e-4)
