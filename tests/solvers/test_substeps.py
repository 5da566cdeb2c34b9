"""Each of the grid solver's sub-steps: equal to a naive version, and monotone."""

import dataclasses
import itertools

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.integrate import quad

from benchmarks.baseline import Nodes, xy_matrix
from jaxsoc import Grid, Price
from jaxsoc.solvers._axis import Axis
from jaxsoc.solvers.grid._jump_step import jump_operator, jump_step
from jaxsoc.solvers.grid._lines import carry_along
from jaxsoc.solvers.grid._q_step import Trade, evaluate, q_step
from jaxsoc.solvers.grid._stage import StageThree
from jaxsoc.solvers.grid._stencil import Moves, assemble, oblique_pair
from jaxsoc.solvers.grid._tridiagonal import Chain, solve_chain
from jaxsoc.solvers.grid._xy_step import outflow, xy_step
from tests.cases import limited, short

pytestmark = pytest.mark.unoptimised
EXACT = Grid(9, 11, 6, price_tolerance=0, rate_tolerance=1e-9, linear_tolerance=1e-12)
seeds = st.integers(0, 2**32 - 1)
MARKET = limited().market
AXIS = Axis.between(0.0, 450.0, 12, "gathered", 200.0, 100.0)
FAR_SLOPES = np.tile([[-150.0], [150.0]], 5)


def random_trade(rng, values):
    positions = np.asarray(AXIS.nodes)
    low, high = MARKET.rate_bounds(positions[:, None], 0.2)
    reference = np.clip(rng.normal(0, 200, (12, 5)), low, high)
    carried = carry_along(
        values, AXIS, AXIS.nodes, positions[:, None] + 0.2 * reference, FAR_SLOPES
    )
    return Trade(MARKET, carried, reference, positions, rng.normal(50, 80, 5), FAR_SLOPES, 0.1, 0.2)


solve_q, evaluate_q = jax.jit(q_step, static_argnums=0), jax.jit(evaluate)


@given(seeds)
def test_policy_evaluation_is_a_naive_m_matrix(seed):
    rng = np.random.default_rng(seed)
    trade = random_trade(rng, rng.normal(0, 5e3, (12, 5)))
    rate, q = rng.normal(0, 200, (12, 5)), trade.positions
    ours = evaluate_q(trade, rate)
    for line in range(5):
        a = rate[:, line]
        matrix = np.eye(12)
        right = trade.carried[:, line] + 0.2 * (-a * trade.prices[line] + 0.05 * a**2 + abs(a))
        right = np.array(right)
        for k, speed in enumerate(a - trade.reference[:, line]):
            other = k + 1 if speed > 0 else k - 1
            if 0 <= other < 12:
                matrix[k, [k, other]] += 0.2 * speed / (q[other] - q[k]) * np.array([1, -1])
            else:
                right[k] += 0.2 * abs(speed) * 150
        assert (matrix - np.diag(np.diag(matrix)) <= 0).all()
        np.testing.assert_allclose(ours[:, line], np.linalg.solve(matrix, right), atol=1e-7)


@given(seeds)
def test_position_step_is_monotone_and_beats_any_other_policy(seed):
    rng = np.random.default_rng(seed)
    values = rng.normal(0, 5e3, (12, 5))
    raised = values + rng.exponential(2e3, (12, 5)) * (rng.random((12, 5)) < 0.3)
    lower, higher = (random_trade(np.random.default_rng(seed), v) for v in (values, raised))
    best, _, sweeps = solve_q(EXACT, lower)
    assert not sweeps.unconverged
    assert (solve_q(EXACT, higher)[0] >= best - 1e-6).all()
    other = np.clip(rng.normal(0, 200, (12, 5)), *MARKET.rate_bounds(lower.positions[:, None], 0.2))
    assert (evaluate_q(lower, other) >= best - 1e-6).all()


@jax.jit
def stencil_for(y, x, rho, drifts):
    along_y = Moves(y, drifts[0] * -y, jnp.full(11, 4.0))
    along_x = Moves(x, drifts[1] * (0.5 - x), 0.02 * x * (1 - x))
    return assemble(along_y, along_x, oblique_pair(along_y, along_x, rho), upwind=False)


def random_stencil(rng):
    y, x = np.cumsum(rng.uniform(1, 9, 11)) - 30, np.sort(np.r_[0, rng.random(7), 1])
    return stencil_for(y, x, rng.uniform(-1, 1), rng.exponential(0.3, 2))


solve_xy = jax.jit(xy_step, static_argnums=0)


def naive_matrix(stencil):
    stencil = jax.device_get(stencil)
    rows, columns = stencil.oblique.weight.shape
    matrix = np.diag(np.repeat(stencil.keep, columns))
    for j, i in itertools.product(range(rows), range(columns)):
        here = j * columns + i
        others = [here - columns, here + columns, here - 1, here + 1]
        weights = [*stencil.price[:, j, i], *stencil.production[:, j, i]]
        others += list(stencil.oblique.neighbours[:, j, i])
        for other, weight in zip(others, weights + [stencil.oblique.weight[j, i]] * 2, strict=True):
            assert weight >= 0
            if weight:
                matrix[here, here] += weight
                matrix[here, other] -= weight
    return matrix


@given(seeds)
def test_xy_step_is_a_naive_solve_and_monotone(seed):
    rng = np.random.default_rng(seed)
    stencil, values = random_stencil(rng), rng.normal(0, 100, (11, 9, 6))
    ours, outcome = solve_xy(
        dataclasses.replace(EXACT, max_linear_iterations=2000), stencil, values
    )
    inverse = np.linalg.inv(naive_matrix(stencil))
    assert not outcome.failed
    assert inverse.min() > -1e-12
    np.testing.assert_allclose(ours.reshape(99, 6), inverse @ values.reshape(99, 6), atol=1e-6)


@pytest.mark.parametrize(
    "share, iterates, rel, atol", [(1e-4, False, 1e-3, 2e-6), (1, True, 1e-8, 1e-9)]
)
@pytest.mark.slow
def test_xy_step_has_the_derivative_of_a_naive_solve(share, iterates, rel, atol):
    rng, grid = np.random.default_rng(2), Grid(9, 11, 6, max_linear_iterations=2000)
    grid = dataclasses.replace(grid, linear_tolerance=1e-10 if iterates else 1e-3)
    stencil, (values, weights) = random_stencil(rng), rng.normal(size=(2, 11, 9, 6))

    def scaled(factor):
        return stencil._replace(
            price=factor * stencil.price,
            production=factor * stencil.production,
            oblique=stencil.oblique._replace(weight=factor * stencil.oblique.weight),
        )

    def total(factor, values):
        solved, outcome = xy_step(grid, scaled(factor), values)
        return jnp.vdot(weights, solved), outcome

    slopes, outcome = jax.jit(jax.grad(total, (0, 1), has_aux=True))(float(share), values)
    assert (outcome.iterations > 0) == iterates
    inverse = np.linalg.inv(naive_matrix(scaled(share)))
    generator = naive_matrix(stencil) - np.eye(99)
    back, solved = inverse.T @ weights.reshape(99, 6), inverse @ values.reshape(99, 6)
    assert slopes[0] == pytest.approx(-np.vdot(back, generator @ solved), rel=rel)
    np.testing.assert_allclose(slopes[1].reshape(99, 6), back, atol=atol)


def test_carrying_along_is_linear_interpolation_with_the_far_slopes():
    rng, nodes = np.random.default_rng(4), np.asarray(AXIS.nodes)
    values, ends = rng.normal(0, 5e3, (12, 5)), rng.uniform(-100, 550, (12, 5))
    inside = np.transpose([np.interp(ends[:, k], nodes, values[:, k]) for k in range(5)])
    beyond = 150 * np.abs(ends - np.clip(ends, 0, 450))
    np.testing.assert_allclose(
        carry_along(values, AXIS, AXIS.nodes, ends, FAR_SLOPES), inside + beyond
    )


@pytest.mark.slow
def test_xy_step_survives_an_exact_start_and_reports_a_missed_tolerance():
    stencil = random_stencil(np.random.default_rng(0))
    hurried = dataclasses.replace(EXACT, max_linear_iterations=1)
    level, outcome = solve_xy(hurried, stencil, np.full((11, 9, 6), 3.0))
    assert (level == 3).all() and not outcome.failed
    assert solve_xy(hurried, stencil, np.random.default_rng(1).normal(size=(11, 9, 6)))[1].failed


@pytest.mark.parametrize("rho", [-0.7, -0.3, 0, 0.3, 0.7])
@pytest.mark.parametrize("spacing", [1.5, 5, 11])
def test_stencil_has_the_covariance_of_either_sign(rho, spacing):
    y, x = spacing * np.arange(-5.0, 6), np.linspace(0.2, 0.8, 9)
    dy, dx = np.broadcast_arrays(y[:, None], x - 0.5)
    monomials = np.stack([dy, dx, dy**2, dx**2, dy * dx], axis=-1)
    moments = -outflow(stencil_for(y, x, rho, np.zeros(2)), jnp.array(monomials))[5, 4]
    np.testing.assert_allclose(moments, [0, 0, 4, 0.005, rho * np.sqrt(0.02)], atol=1e-12)


@pytest.mark.parametrize("rho", [-0.4, 0, 0.4])
@pytest.mark.slow
def test_paper_stencil_is_the_printed_one(rho):
    problem = short(rho=rho, alpha=0.012)
    grid = Grid(21, 25, 4, "paper")

    @jax.jit
    def lay_out(problem):
        stage = StageThree(problem, grid)
        return [axis.at(0).nodes for axis in stage.domain], stage.coefficients(jnp.array(7)).stencil

    nodes, stencil = jax.device_get(lay_out(problem))
    printed = xy_matrix(problem, Nodes(*nodes), 7 / 12, 1 / 12).toarray()
    np.testing.assert_allclose(naive_matrix(stencil), printed, atol=1e-10)


@pytest.mark.parametrize("linear", [True, False])
def test_jump_operator_is_the_integral(linear):
    rng, price = np.random.default_rng(3), Price()
    y, values, slopes = np.cumsum(rng.uniform(3, 40, 9)), rng.normal(0, 50, 9), (-2.0, 0.7)

    def landing(target, start):
        beyond = slopes[0] * min(target - y[0], 0) + slopes[1] * max(target - y[-1], 0)
        if linear or not y[0] < target < y[-1]:
            return np.interp(target, y, values) + beyond
        return values[np.searchsorted(y, target) - (target > start)]

    def density(z):
        return 0.65 / 15 * np.exp(-z / 15) if z > 0 else 0.35 / 30 * np.exp(z / 30)

    def mean_landing(start):
        return quad(
            lambda t: landing(t, start) * density(t - start), -1500, 1500, points=y, limit=200
        )[0]

    expected = 0.4167 * (np.array([mean_landing(start) for start in y]) - values)
    ours = jump_operator(price, values, y, slopes, linear=linear)
    np.testing.assert_allclose(ours, expected, atol=1e-6)


jump = jax.jit(jump_step, static_argnums=4)


@given(seeds, st.sampled_from([None, (2.0, -3.0)]))
def test_jump_step_is_monotone_once_it_has_enough_substeps(seed, slopes):
    rng = np.random.default_rng(seed)
    price, y = Price(jump_intensity=rng.uniform(24, 36)), np.cumsum(rng.uniform(1, 9, 11))
    units, hours = np.eye(11)[:, None, :], np.full((11, 1), 1 / 12)

    def weights(substeps):
        return jump(price, units, y, hours, substeps, slopes) - jump(
            price, 0 * units, y, hours, substeps, slopes
        )

    assert weights(3).min() > -1e-12
    assert weights(1).min() < 0


def test_a_chains_gradient_is_that_of_a_dense_solve():
    down, up, keep, right_side, weights = np.random.default_rng(5).exponential(size=(5, 7, 1))
    down[0] = up[-1] = 0

    def dense(chain, right_side):
        down, up, keep = (part[:, 0] for part in chain)
        matrix = jnp.diag(keep + down + up) - jnp.diag(down[1:], -1) - jnp.diag(up[:-1], 1)
        return jnp.linalg.solve(matrix, right_side)

    def slopes(solve):
        total = jax.grad(lambda *system: jnp.vdot(weights, solve(*system)), (0, 1))
        return jax.tree.leaves(jax.jit(total)(Chain(down, up, keep), right_side))

    np.testing.assert_allclose(slopes(solve_chain), slopes(dense), atol=1e-12)
