import jax
import jax.numpy as jnp
import numpy as np
import pytest
from scipy.optimize import LinearConstraint, minimize

import jaxsoc
from tests.cases import (
    SMALL_GRID,
    first,
    foresight,
    in_numpy,
    limited,
    short,
    simulate,
    slow,
    solve,
    trade,
)

pytestmark = pytest.mark.unoptimised
outlook_of = in_numpy(jax.jit(jaxsoc.Problem.delivery_outlook))


def erratic(seen):
    return 900 * jnp.sin(seen.price + 3 * seen.step)


def test_ledger_is_the_sum_that_the_paper_defines():
    problem = limited(fee=0.25, penalty_long=40, impact_profile=[[0, 2], [4, 1]])
    paths = first(3, simulate(problem, 0, 300))
    ledger = trade(problem, erratic, paths)
    for rates, prices, delivered, total in zip(
        ledger.rates, paths.price, paths.delivered.tolist(), ledger.pnl, strict=True
    ):
        cash, position = 0.0, 200.0
        for n, (rate, price) in enumerate(zip(rates.tolist(), prices.tolist(), strict=True)):
            impact = 0.1 * (2 - (185 - 5 * n) / 240)
            cash += (rate * price - impact * rate**2 / 2 - 1.25 * abs(rate)) / 12
            position += rate / 12
        imbalance = position - delivered
        assert total == pytest.approx(
            cash - (150 * imbalance if imbalance > 0 else -40 * imbalance)
        )


@pytest.mark.slow
def test_rivals_end_where_they_should():
    problem = short(start_time=1, initial_position=50)
    paths, outlook = simulate(problem, 0, 300), outlook_of(problem)
    steady = trade(problem, jaxsoc.twap, paths)
    np.testing.assert_allclose(steady.positions[:, -1], outlook.energy)
    assert (steady.rates[:, :12] == 0).all() and np.ptp(steady.rates[:, 12:]) == 0
    following = trade(problem, jaxsoc.follow_forecast, paths)
    np.testing.assert_allclose(
        following.positions[:, -1], outlook.given(35, paths.production[:, -1])
    )
    assert (trade(problem, jaxsoc.hold, paths).turnover == 0).all()


@pytest.mark.parametrize("lot", [None, 0.7])
def test_execution_keeps_the_limits_for_any_strategy(lot):
    problem = limited(lot=lot, min_position=150, max_position=260)
    ledger = trade(problem, erratic, simulate(problem, 0, 300))
    assert 240 < abs(ledger.rates).max() <= 250
    assert 150 <= ledger.positions.min() < 151 and 259 < ledger.positions.max() <= 260


@pytest.mark.slow
def test_lots_carry_their_remainder():
    problem = short(lot=0.1, delivery_minutes=15)
    flat = jaxsoc.Paths(np.full((1, 36), 0.4), np.full((1, 36), 80.0), np.full(1, 100.0))
    ledger = trade(problem, lambda seen: 0.07, flat)
    lots = ledger.rates / 12 / 0.025
    np.testing.assert_allclose(lots, np.round(lots), atol=1e-9)
    assert abs(ledger.positions[0] - 0.07 * problem.market.trading_times).max() <= 0.0125 + 1e-12


RULES = {
    "free": {},
    "cheap penalty": {"penalty": 30},
    "quadratic": {"penalty_shape": "quadratic", "penalty": 0.3},
    "limits": {"max_rate": 200, "min_position": -20, "max_position": 120, "half_spread": 2},
    "one limit, late": {"max_position": 350, "impact": 0.01, "start_time": 0.5},
    "limits, quadratic": {"min_position": 0, "penalty_shape": "quadratic", "penalty": 0.01},
}


@pytest.mark.parametrize("name", ["limits", *slow(*(n for n in RULES if n != "limits"))])
def test_foresight_solves_the_convex_programme(name):
    problem = short(decision_minutes=15, sigma=40, **RULES[name])
    market, paths = problem.market, simulate(problem.replace(penalty_shape="linear"), 0, 4)
    ledger, (low, high) = foresight(problem, paths), market.position_bounds
    gamma, beta, spread = float(market.impact), float(market.penalty), float(market.friction)
    assert low <= ledger.positions.min() and ledger.positions.max() <= high
    # The unknowns are the MWh sold and bought in each interval, then the shortfall and surplus.
    net = np.hstack([np.eye(12), -np.eye(12), np.zeros((12, 2))])
    most = [0 if n < 4 * problem.start.time else market.rate_limit / 4 for n in range(12)]
    for prices, delivered, ours in zip(paths.price, paths.delivered, ledger.pnl, strict=True):

        def cost(v, prices=prices):
            gap = v[-2] + v[-1]
            penalty = beta * (gap**2 / 2 if market.is_quadratic else gap)
            trading = 2 * gamma * np.sum((net @ v) ** 2) - prices @ net @ v + spread * v[:24].sum()
            return (trading + penalty) / 1e3

        rules = [
            LinearConstraint(net.sum(axis=0) + np.r_[np.zeros(24), -1, 1], delivered, delivered)
        ]
        if market.frictions_and_limits:
            rules.append(LinearConstraint(np.cumsum(net, axis=0), low, high))
        bounds = [(0, limit) for limit in most * 2 + [np.inf] * 2]
        options = {"ftol": 1e-13, "maxiter": 2000}
        best = minimize(cost, np.zeros(26), bounds=bounds, constraints=rules, options=options)
        assert ours == pytest.approx(-1e3 * best.fun, rel=1e-5)


@pytest.mark.parametrize("case", [short, limited])
@pytest.mark.slow
def test_foresight_is_never_below_any_policy_on_any_path(case):
    problem = case()
    paths = simulate(problem, 0, 300)
    bound = foresight(problem, paths).pnl
    policy = solve(problem, grid="default" if case is short else SMALL_GRID).policy
    assert (trade(problem, policy, paths).pnl <= bound + 1e-6).all()
    for strategy in (jaxsoc.twap, jaxsoc.follow_forecast, jaxsoc.hold, erratic):
        assert (trade(problem, strategy, paths).pnl <= bound + 1e-6).all()


@pytest.mark.slow
def test_simulated_pnl_is_seeded_and_refuses_a_nan():
    problem = short()
    first, longer = (jaxsoc.simulate_pnl(problem, jaxsoc.twap, n, seed=3) for n in (700, 1200))
    np.testing.assert_array_equal(first, longer[:700])
    assert len(np.unique(longer)) == 1200
    with pytest.raises(jaxsoc.SolverError, match="not finite on 10 of 10 paths"):
        jaxsoc.simulate_pnl(problem, lambda seen: jnp.nan, 10)
