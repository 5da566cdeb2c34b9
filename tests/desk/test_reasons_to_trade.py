"""`imbalance_impact`, `imbalance_aversion` and `max_open`, in the solver and the ledger."""

import jax
import numpy as np
import pytest
from scipy.optimize import minimize

import jaxsoc
from tests.cases import (
    DUTY_OPTIMUM,
    desk,
    draw_desk,
    first,
    foresight,
    hedged_objective,
    simulate,
    slow,
    small_desk,
    solve,
    standard_error,
    trade,
)
from tests.desk.lattice import optimum

ALL_THREE = {"imbalance_impact": 0.3, "imbalance_aversion": 4, "max_open": 5, "max_rate": 400}
ONE_PRICE = {"premium_short": 0, "premium_long": 0, "imbalance_aversion": 0}
FARMS = {
    "near the curtailment price": {},
    "where a surplus begins to count": {"start_price": 25},
    "nothing sold, under one price": ONE_PRICE | {"start_price": 41, "initial_position": 0},
    "below the curtailment price": {"max_open": 100, "start_price": -21},
    "a surplus that is partly curtailed": {"max_open": 100, "initial_position": 0},
    "a rate limit": {"max_rate": 120},
}


def farm(**changes):
    return small_desk(**ALL_THREE | changes)


@pytest.mark.slow
def test_the_reference_optimum_and_regret():
    problem = desk("duty")
    solution, best = solve(problem), solve(problem, grid="fine")
    assert float(solution.objective) == pytest.approx(DUTY_OPTIMUM, rel=3e-3)
    paths = draw_desk(problem, 20_000)
    earned, most = (hedged_objective(problem, s.policy, paths) for s in (solution, best))
    assert np.mean(most - earned) + 3 * standard_error(most - earned) < 1e-3 * -DUTY_OPTIMUM
    # Without the noise of prices, the policy's cost is that of its trades and its own impact.
    ledger = trade(problem, solution.policy, paths)
    paid = ledger.impact_cost + ledger.spread_cost + 0.02 * ledger.imbalance**2
    assert abs(paid.mean() + DUTY_OPTIMUM) < 3 * standard_error(paid) < 0.2


@pytest.mark.parametrize("name", FARMS)
@pytest.mark.slow
def test_value_policy_and_charges_match_brute_force(name):
    problem = farm(**FARMS[name])
    solution, best, paths = solve(problem), optimum(problem), draw_desk(problem, 200_000)
    assert float(solution.objective) == pytest.approx(best, abs=0.12)
    earned = hedged_objective(problem, solution.policy, paths)
    assert abs(earned.mean() - best) < 3 * standard_error(earned)
    imbalance = trade(problem, solution.policy, paths).imbalance
    charge = np.asarray(problem.aversion_charge(imbalance, paths))
    assert float(solution.aversion_charge) == pytest.approx(charge.mean(), rel=0.02, abs=1e-9)


@pytest.mark.slow
def test_an_aversion_trades_like_a_premium_and_is_no_money():
    averse = solve(small_desk(imbalance_aversion=4))
    dearer = solve(small_desk(premium_short=19, premium_long=14))
    np.testing.assert_allclose(averse.policy.slopes, dearer.policy.slopes, atol=1e-6)
    assert float(averse.objective) == pytest.approx(float(dearer.objective), abs=1e-6)
    paths = simulate(small_desk(), 0, 20_000)
    ours, theirs = (trade(s.policy.problem, s.policy, paths) for s in (averse, dearer))
    delivers = (ours.imbalance > 0) | (paths.closing_price >= 14)
    charge = 4 * np.abs(ours.imbalance) * delivers
    np.testing.assert_allclose(ours.pnl - theirs.pnl, charge, atol=1e-6)
    difference = float(averse.expected_pnl - dearer.expected_pnl)
    assert difference == pytest.approx(charge.mean(), abs=3 * standard_error(charge))


@pytest.mark.parametrize("key", ["imbalance_impact", "imbalance_aversion", "max_open", "impact"])
@pytest.mark.slow
def test_gradients_match_finite_differences(key):
    problem = farm(start_price=25)
    value, slope = getattr(problem.market, key), getattr(slopes_of(problem).market, key)
    low, high = (
        float(solve(problem.replace(**{key: value * f}), grid="fast").expected_pnl)
        for f in (1 - 1e-6, 1 + 1e-6)
    )
    assert float(slope) == pytest.approx((high - low) / (2e-6 * value), rel=1e-5)


def slopes_of(problem):
    slopes = jaxsoc.sensitivities(problem, grid="fast")
    assert all(np.isfinite(leaf).all() for leaf in jax.tree.leaves(slopes))
    return slopes


@pytest.mark.unoptimised
def test_the_ledger_delivers_the_part_of_a_surplus_that_earns_the_curtailment_price():
    problem = farm(curtailment_price=2, initial_position=50)
    paths = simulate(problem, 0, 2000)
    ledger = trade(problem, jaxsoc.hold, paths)
    for cost, available, price in zip(ledger.imbalance_cost, *first(200, paths)[2:], strict=False):
        if (surplus := available - 50) < 0:
            assert cost == pytest.approx((price + 15) * -surplus + 0.3 * surplus**2)
            continue
        tried = np.linspace(0, surplus, 20_001)
        money = (price - 10) * tried - 0.3 * tried**2 + 2 * (surplus - tried)
        assert -cost == pytest.approx(money[np.argmax(money - 4 * tried)], abs=0.01)


def idler(seen):
    return 0.0 * seen.position


@pytest.mark.parametrize("strategy", [idler, *slow(jaxsoc.buy_back, jaxsoc.twap, "optimal")])
@pytest.mark.unoptimised
def test_max_open_binds_every_strategy_that_trades(strategy):
    problem = farm(max_rate=40, start_price=20)
    paths = simulate(problem, 0, 2000)
    ledger = trade(problem, solve(problem).policy if strategy == "optimal" else strategy, paths)
    left = ledger.positions[:, -1] - 100 * paths.production[:, -1]
    counts = np.where(left > 0, left, np.minimum(-left, (paths.price[:, -1] - 14) / 0.6))
    is_at_the_limit = ledger.rates[:, -1] == -40 * np.sign(left)
    assert (counts[~is_at_the_limit] <= 5 + 1e-9).all() and is_at_the_limit.any()
    assert (left[~is_at_the_limit] < -6).any(), "a surplus that will be curtailed does not count"


@pytest.mark.unoptimised
@pytest.mark.slow
def test_max_open_does_not_bind_a_producer_who_never_trades():
    problem = farm(start_price=60)
    paths = simulate(problem, 0, 2000)
    assert not trade(problem, jaxsoc.hold, paths).turnover.any()
    idle, held = (jaxsoc.simulate_pnl(problem, rule, 500) for rule in (idler, jaxsoc.hold))
    assert not np.allclose(idle, held)
    np.testing.assert_allclose(held, jaxsoc.simulate_pnl(problem.replace(max_open=99), idler, 500))


@pytest.mark.parametrize("floor", [None, 0])
@pytest.mark.unoptimised
@pytest.mark.slow
def test_foresight_is_the_best_plan_with_own_impact(floor):
    problem = farm(curtailment_price=floor, sigma=40, max_rate=120)
    paths = simulate(problem, 0, 2000)
    best = foresight(problem, paths).pnl
    assert (trade(problem, jaxsoc.follow_forecast, paths).pnl <= best + 1e-6).all()
    for ours, _, prices, available, closing in zip(best, *first(10, paths), strict=False):
        cap = np.inf if floor is None else max(closing - 14 - floor, 0) / 0.6

        def loss(sold, prices=prices, available=available, closing=closing, cap=cap):
            outside = np.maximum(np.abs(np.cumsum(sold)) - 50, 0).sum()
            left = max(50 + sold.sum() - available, -cap)
            settled = (closing + (15 if left > 0 else -10)) * left + 0.3 * left**2
            traded = prices @ sold - 0.2 * sold @ sold - 1.2 * np.abs(sold).sum()
            return settled - traded + 1e3 * outside

        starts = np.random.default_rng(0).uniform(-15, 15, (12, 4))
        options = {"method": "Nelder-Mead", "bounds": [(-30, 30)] * 4}
        found = -min(minimize(loss, start, **options).fun for start in starts)
        assert found - 1e-6 <= ours < found + 0.5


@pytest.mark.slow
def test_problems_with_and_without_own_impact_share_a_stack():
    problems = [farm(), farm(imbalance_impact=0, imbalance_aversion=None)]
    values = jax.vmap(lambda p: jaxsoc.solve(p, grid="fast").objective)(jaxsoc.stack(problems))
    alone = [solve(problem, grid="fast").objective for problem in problems]
    np.testing.assert_allclose(values, alone, atol=1e-6)


@pytest.mark.parametrize("key", ["imbalance_impact", "imbalance_aversion", "max_open"])
def test_a_negative_value_is_refused(key):
    with pytest.raises(jaxsoc.InputError, match=f"market.{key} must be at least 0"):
        farm(**{key: -1})
