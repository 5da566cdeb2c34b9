"""The desk solver against independent optima, closed forms and simulation."""

import functools

import equinox as eqx
import jax
import numpy as np
import pytest
from scipy import stats

import jaxsoc
from jaxsoc.solvers import solve_for_policy
from jaxsoc.solvers.desk._forecast_step import beta_draws
from tests.cases import (
    DESK_OPTIMA,
    TABLE_1_NOISE,
    desk,
    draw_desk,
    hedged_objective,
    in_numpy,
    slow,
    small_desk,
    solve,
    standard_error,
)
from tests.desk.lattice import optimum


@pytest.mark.parametrize("name", DESK_OPTIMA)
@pytest.mark.slow
def test_reference_optima_and_regret(name):
    problem = desk(name)
    solution, best = solve(problem), solve(problem, grid="fine")
    assert float(solution.objective) == pytest.approx(DESK_OPTIMA[name], rel=5e-4)
    paths = draw_desk(problem, 20_000)
    earned, most = (hedged_objective(problem, s.policy, paths) for s in (solution, best))
    assert np.mean(most - earned) + 3 * standard_error(most - earned) < 1e-3 * abs(best.objective)
    assert abs(earned.mean() - DESK_OPTIMA[name]) < 3 * standard_error(earned)


FARMS = {
    "balanced": {},
    "oversold": {"initial_position": 100},
    "nothing sold": {"initial_position": 0, "start_price": 41},
    "rate-limited": {"max_rate": 16, "initial_position": 80},
    "curtailment out of reach": {"curtailment_price": -500},
    "below a low curtailment price": {"curtailment_price": -500, "start_price": -511},
    "too slow to buy back": {"risk_aversion": 1e-9, "start_price": -21, "max_rate": 40},
    "just time to buy back": {
        "start_price": -2001,
        "start_production": 0.8,
        "initial_position": 56,
    },
    "nothing to buy back": {"start_price": -301, "start_production": 0.4, "initial_position": 0},
}


@functools.cache
def brute_force(farm):
    return optimum(small_desk(**FARMS[farm]))


@pytest.mark.parametrize("farm", ["balanced", *slow(*(n for n in FARMS if n != "balanced"))])
def test_the_value_matches_brute_force(farm):
    objective = solve(small_desk(**FARMS[farm])).objective
    assert float(objective) == pytest.approx(brute_force(farm), abs=0.08)


@pytest.mark.parametrize("farm", FARMS)
@pytest.mark.slow
def test_the_policy_matches_brute_force(farm):
    problem, best = small_desk(**FARMS[farm]), brute_force(farm)
    # The policy comes from a solve with another start.
    elsewhere = problem.replace(start_production=0.05, start_price=900, initial_position=3)
    paths = draw_desk(problem, 200_000)
    earned = hedged_objective(problem, solve(elsewhere).policy, paths)
    assert abs(earned.mean() - best) < 3 * standard_error(earned) + 0.05


@pytest.mark.parametrize("max_rate", [10, 30])
@pytest.mark.slow
def test_the_value_is_right_where_there_is_just_time_to_buy_back(max_rate):
    problem = desk("curtail", start_price=-500, max_rate=max_rate, initial_position=4 * max_rate)
    hours = (245 - 10 * np.arange(24)) / 60
    impact = 0.02 * np.interp(hours, [0, 0.5, 1, 3, 8], [2, 1, 1, 3, 10])
    spread = np.interp(hours, [0, 0.5, 1, 3, 8], [2, 1, 1, 2, 5]) + 0.1
    at_full_rate = np.sum(max_rate * (500 - spread) - impact * max_rate**2 / 2) / 6
    assert float(solve(problem).objective) == pytest.approx(at_full_rate, rel=2e-4)


def test_the_policy_does_not_depend_on_the_start():
    other = small_desk(start_production=1, start_price=-9999, start_time=0.5, initial_position=0)
    slopes = (solve(problem).policy.slopes for problem in (small_desk(), other))
    np.testing.assert_array_equal(*slopes)


@pytest.mark.parametrize("start", [{}, {"initial_position": 400.0}])
@pytest.mark.slow
def test_the_policy_alone_is_that_of_the_whole_solve(start):
    problem = small_desk(**start)
    policy, status = solve_for_policy(problem, "default")
    assert status == jaxsoc.Status.OK
    assert eqx.tree_equal(*jax.device_get((policy, solve(problem).policy)), rtol=1e-12)
    assert solve_for_policy(small_desk(sigma=1e200), "default")[1] == jaxsoc.Status.NOT_FINITE


@pytest.mark.parametrize("name", DESK_OPTIMA)
@pytest.mark.slow
def test_expected_pnl_matches_simulation_with_jumps_and_correlation(name):
    problem = desk(name, **TABLE_1_NOISE)
    solution, paths = solve(problem), draw_desk(problem, 20_000)
    earned = hedged_objective(problem, solution.policy, paths)
    assert abs(earned.mean() - solution.objective) < 3 * standard_error(earned)
    pnl = jaxsoc.simulate_pnl(problem, solution.policy, 5000)
    assert abs(pnl.mean() - solution.expected_pnl) < 3 * standard_error(pnl)


@pytest.mark.unoptimised
@pytest.mark.slow
def test_quadratic_costs_give_the_riccati_solution():
    free = {"half_spread": 0, "fee": 0, "premium_short": 0, "premium_long": 0}
    problem = desk("averse", **free, initial_position=130, jump_intensity=0.4167)
    horizons = (485 - 5 * np.arange(97)) / 60
    known = 1 - 4 * np.interp(horizons, [0, 1, 3, 8], [0.012, 0.025, 0.04, 0.05]) ** 2
    revisions = -np.diff(250**2 * 0.4 * 0.6 * known[0] / known)
    factors = np.interp(horizons, [0, 1, 3, 8], [4, 2, 1, 0.6])
    risks = 0.001 * factors**2 * (64 + 0.4167 * 2 * (0.65 * 15**2 + 0.35 * 30**2)) / 12
    impacts = 12 * 0.01 * np.interp(horizons, [0, 0.5, 1, 3, 8], [2, 1, 1, 3, 10])
    # The cost to go is curvature · imbalance² / 2 + constant.
    curvature, constant, shares = 0.0, 0.0, np.zeros(96)
    for n in reversed(range(96)):
        constant += curvature * revisions[n] / 2
        shares[n] = (curvature + risks[n]) / (curvature + risks[n] + impacts[n])
        curvature = impacts[n] * shares[n]
    solution = solve(problem)
    cost = -30 * 80 - float(solution.objective)
    assert cost == pytest.approx(curvature * 30**2 / 2 + constant, rel=1e-4)
    rates = solution.policy.rate(np.arange(96) / 12, 0.7, 55, 150)
    np.testing.assert_allclose(rates, 12 * shares * 25, rtol=3e-4)


@pytest.mark.slow
def test_without_trading_the_premium_is_paid_on_the_whole_error():
    at_once = [[0, 0.05], [1, 0.05], [3, 0.05], [8, 0.05]]
    problem = desk(
        half_spread=1e4, error_profile=at_once, start_production=0.1, initial_position=30
    )
    size = 1 / (4 * 0.05**2) - 1
    available = stats.beta(0.1 * size, 0.9 * size, scale=250)
    expected = available.expect(lambda e: (e - 30) * (80 + (15 if e < 30 else -10)))
    assert float(solve(problem).expected_pnl) == pytest.approx(expected, abs=0.05)


@pytest.mark.slow
def test_without_trading_curtailment_is_a_put_on_the_price():
    problem = desk("curtail", half_spread=1e4, initial_position=0, curtailment_price=-15)
    factors = np.interp((245 - 10 * np.arange(24)) / 60, [0, 1, 3, 8], [4, 2, 1, 0.6])
    closing = stats.norm(10, 8 * np.sqrt(np.sum(factors**2) / 6))
    expected = 120 * closing.expect(lambda y: max(y - 10, -15))
    assert float(solve(problem).expected_pnl) == pytest.approx(expected, rel=1e-3)


quadrature = in_numpy(jax.jit(beta_draws))


@pytest.mark.unoptimised
@pytest.mark.parametrize("share, revision", [(0.5, 1e-6), (1e-4, 0.01), (0.97, 0.5)])
def test_the_quadrature_has_the_moments_of_the_beta_law(share, revision):
    draws, size = quadrature(np.array(share), np.array(revision)), 1 / revision - 1
    moment = 1.0
    for k in range(9):
        moment *= (size * share + k) / (size + k)
        assert draws.chances @ (share + draws.changes) ** (k + 1) == pytest.approx(moment, rel=1e-6)


@pytest.mark.unoptimised
def test_one_policy_covers_every_state_within_the_limits():
    policy = solve(small_desk(**TABLE_1_NOISE)).policy
    shares, sold = np.linspace(0, 1, 41)[:, None, None], np.linspace(0, 100, 51)
    prices = np.array([-9999, -2000, -300, -30, 0, 30, 300, 2000, 9999])[:, None]
    for time in (0, 0.25, 0.5, 0.75):
        rates = np.asarray(policy.rate(time, shares, prices, sold))
        assert policy.covers(time, shares, prices, sold).all()
        assert (abs(rates) <= 120).all() and (abs(sold + rates / 4 - 50) <= 50 + 1e-9).all()
        assert (np.diff(rates[:, 4:], axis=2) < 1e-6).all(), "the more is sold, the less it sells"
        assert (rates[:, :3] <= 0).all(), "it sells nothing far below the curtailment price"
        np.testing.assert_allclose(rates[:, -1], rates[:, -2], atol=1e-9)
    # At the last decision all that can be is bought back.
    np.testing.assert_allclose(rates[:, 0] + np.minimum(4 * sold, 120), 0, atol=1e-6)


@pytest.mark.unoptimised
@pytest.mark.slow
def test_without_curtailment_the_price_drops_out():
    policy = solve(desk()).policy
    rates = policy.rate(7.0, 0.3, np.array([[-9999], [0], [9999]]), np.linspace(0, 250, 26))
    assert (rates == rates[1]).all() and np.ptp(rates) > 100


@pytest.mark.parametrize("position", [-20, 100.1, 125, 400])
@pytest.mark.slow
def test_a_position_outside_the_limits_is_valued_and_traded_back(position):
    problem = small_desk(initial_position=position)
    solution, paths = solve(problem), draw_desk(problem, 200_000)
    earned = hedged_objective(problem, solution.policy, paths)
    assert abs(earned.mean() - solution.objective) < 3 * standard_error(earned)
    after = position + solution.policy.rate(0, 0.5, 9, position) / 4
    assert 0 <= after <= 100 or after == position - 30


def test_each_model_refuses_the_solvers_of_the_other():
    for options in ({"method": "grid"}, {"method": "reduced"}, {"grid": "paper"}):
        with pytest.raises(jaxsoc.InputError, match="desk's model"):
            solve(small_desk(), **options)
