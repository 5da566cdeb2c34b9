"""Stages I and II, the paper's domain, and its Stage III against the NumPy baseline."""

import dataclasses

import jax
import numpy as np
import pytest

import jaxsoc
from benchmarks.baseline import Nodes, stage_three
from jaxsoc import Grid, InputError, SolverError
from jaxsoc.model import Price, simulate_deviations
from jaxsoc.solvers.grid import prepare_grid
from jaxsoc.solvers.grid._domain import paper_domain, price_bound
from jaxsoc.solvers.grid._stage import StageThree
from tests.cases import SMALL_GRID, limited, reference, short, standard_error

PAPER = Grid.named("paper")
COARSE = dataclasses.replace(
    PAPER,
    production_nodes=21,
    price_nodes=25,
    position_nodes=301,
    time_steps=20,
    linear_tolerance=1e-9,
)


def at_gate_closure(problem, grid):
    stage = StageThree(problem, grid)
    nodes = (axis.at(-1).nodes for axis in stage.domain)
    return Nodes(*nodes), stage.as_cube(stage.at_gate_closure().values)


at_gate_closure = jax.jit(at_gate_closure, static_argnums=1)


@pytest.mark.unoptimised
@pytest.mark.parametrize("level, alpha", [(0.4, 0.012), (0.06, 0.15)])
@pytest.mark.slow
def test_stages_one_and_two_match_an_euler_simulation(level, alpha):
    problem = short(production_forecast=np.full(21, level), alpha=alpha, lead_minutes=30)
    nodes, values = jax.device_get(at_gate_closure(problem, Grid()))
    rng, dt = np.random.default_rng(0), 1 / 240
    for column in (5, 7, 10):
        x, delivered = np.full(40_000, nodes.x[column]), 0.0
        for step in range(360):
            noise = np.sqrt(2 * alpha * 0.0933 * np.maximum(x * (1 - x), 0) * dt)
            after = x - 0.0933 * (x - level) * dt + noise * rng.normal(size=len(x))
            delivered, x = delivered + (step >= 120) * 1000 * dt * (x + after) / 2, after
        near = np.abs(nodes.q - delivered.mean()).argmin()
        for k in (0, near - 2, near, near + 2, -1):
            paid = 150 * np.abs(nodes.q[k] - delivered)
            assert (
                abs(values[k, 0, column] - paid.mean())
                < 3.5 * standard_error(paid) + 0.005 * paid.mean()
            )


@pytest.mark.parametrize("changes", [{}, {"jump_intensity": 0}, {"kappa": 0, "jump_intensity": 2}])
@pytest.mark.slow
def test_price_bound_holds_in_simulation(changes):
    price = Price(**changes)
    paths = simulate_deviations(price, np.linspace(0, 23, 277), jax.random.key(1), 5000)
    paths = np.asarray(paths)
    for risk in (0.01, 0.5):
        bound = float(jax.jit(price_bound, static_argnums=(1, 2))(price, 23.0, risk))
        assert np.mean(np.abs(paths).max(axis=1) > bound) <= risk
    assert bound < 12 * np.median(np.abs(paths).max(axis=1))


@pytest.mark.unoptimised
@pytest.mark.slow
def test_paper_domain_has_the_papers_bounds():
    problem = reference("zone")
    _, y, q = (
        axis.at(0).nodes for axis in paper_domain(problem, problem.delivery_outlook(), PAPER)
    )
    assert y[-1] - problem.price.forecast.max() == pytest.approx(975, rel=0.01)
    hours = problem.market.gate_closure
    assert q[0] == pytest.approx(float(hours * (y[0] - 145)) / 0.02, rel=1e-5)
    assert q[-1] == pytest.approx(float(hours * (y[-1] + 145)) / 0.02, rel=1e-5)


@pytest.mark.parametrize("rho", [-0.3, 0.4])
@pytest.mark.slow
def test_paper_scheme_equals_the_numpy_baseline(rho):
    problem = short(rho=rho, alpha=0.012)
    nodes, terminal = jax.device_get(at_gate_closure(problem, COARSE))
    expected = stage_three(problem, COARSE, nodes, terminal)[0]
    ours = jaxsoc.value_function(problem, 0, COARSE).cost.T
    np.testing.assert_allclose(ours, expected, atol=1e-7 * np.abs(expected).max())


@pytest.mark.slow
def test_paper_settings_report_their_unconverged_sweeps(cli, tmp_path):
    with pytest.warns(UserWarning, match="policy iteration stopped at max_sweeps"):
        solution = jaxsoc.solve(short(alpha=0.012), grid=COARSE)
    assert solution.method == "grid" and solution.status == jaxsoc.Status.SWEEP_LIMIT
    assert solution.stats["most_sweeps"] == 15
    # Twenty time steps serve thirty-six decisions.
    rates = solution.policy.rate(np.arange(36) / 12, 0.4, np.array([[-200], [400]]), 0)
    assert (rates[0] < 0).all() and (rates[1] > 0).all()


@pytest.mark.unoptimised
@pytest.mark.slow
def test_a_failed_solve_raises_unless_told_not_to():
    hurried = dataclasses.replace(SMALL_GRID, linear_tolerance=1e-13, max_linear_iterations=1)
    with pytest.raises(SolverError, match="production-price step did not converge"):
        jaxsoc.solve(short(), grid=hurried)
    assert jaxsoc.solve(short(), grid=hurried, throw=False).status == jaxsoc.Status.LINEAR_SOLVER
    with pytest.raises(SolverError, match="not finite"):
        jaxsoc.solve(short(sigma=1e200))


@pytest.mark.unoptimised
@pytest.mark.slow
def test_a_grid_that_cannot_carry_the_correlation_names_the_range():
    with pytest.warns(UserWarning, match=r"non-negative for 4\d to 47\d price nodes.* has 21"):
        prepare_grid(reference("zone"), dataclasses.replace(PAPER, price_nodes=21))


def test_jump_substeps_follow_the_intensity():
    assert prepare_grid(short(jump_intensity=30), Grid()).jump_substeps == 3


def test_bad_solver_choices_are_refused():
    with pytest.raises(InputError, match=r"grid of 2000 × 2000 × 9000 nodes needs .* GB"):
        jaxsoc.solve(short(), grid=Grid(2000, 2000, 9000))
    with pytest.raises(InputError, match=r"reduced solver cannot take market\.max_rate"):
        jaxsoc.solve(limited(), "reduced")
    with pytest.raises(InputError, match="did you mean 'paper'"):
        jaxsoc.solve(short(), grid="papr")
    with pytest.raises(InputError, match="price_nodes must be a whole number"):
        Grid(price_nodes=20.5)
