"""The one execution rule, in the ledger and in `advise`."""

import dataclasses
import json

import jax
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import jaxsoc
from jaxsoc.trading._execution import fill, order_at
from tests.cases import (
    EXAMPLES,
    SMALL_GRID,
    first,
    foresight,
    limited,
    reference,
    simulate,
    small_desk,
    solve,
    trade,
    value_and_error,
)

FLAT = jaxsoc.Paths(np.full(275, 0.2), np.full(275, 90.0), np.array(20.0))
NO_LIMITS = dict.fromkeys(("max_rate", "min_position", "max_position", "half_spread"))


def farm(**changes):
    return reference("farm").replace(lot=1, **changes)


@pytest.mark.unoptimised
def test_a_rate_limit_below_one_lot_a_step_is_a_lot_every_few_steps():
    ledger = trade(farm(max_rate=10, initial_position=0), jaxsoc.twap, FLAT)
    assert ledger.positions[-1] == ledger.turnover == 20
    hasty = trade(farm(max_rate=4, initial_position=0), lambda seen: 1e3, FLAT)
    np.testing.assert_allclose(hasty.positions, np.arange(276) // 3)


@pytest.mark.unoptimised
@pytest.mark.slow
def test_a_strategy_is_shown_its_real_position():
    def mirror(seen):
        return 12.0 * (seen.position < 30)

    assert trade(farm(max_rate=5), mirror, FLAT).positions[-1] == 30


@pytest.mark.unoptimised
@pytest.mark.parametrize(
    "strategy",
    [lambda seen: 12 / (seen.time + 0.1), lambda seen: 0.5 * seen.time - 4, jaxsoc.follow_forecast],
)
@pytest.mark.slow
def test_lots_follow_a_changing_rate(strategy):
    problem = farm(**NO_LIMITS, initial_position=0)
    lots, exact = (trade(p, strategy, FLAT).positions for p in (problem, problem.replace(lot=None)))
    assert abs(lots - exact).max() <= (1 if strategy is jaxsoc.follow_forecast else 0.5 + 1e-9)


@pytest.mark.unoptimised
@pytest.mark.filterwarnings("ignore:the state is outside")
@pytest.mark.slow
def test_a_policy_sells_no_less_at_a_higher_price_and_does_not_drop_a_slow_rate():
    problem = farm(impact=5, **NO_LIMITS)
    policy = solve(problem).policy
    for time in (3, 12.5, 22.84):
        orders = [jaxsoc.advise(policy, time, 0.2, price, 20).energy for price in range(40, 160, 4)]
        assert sorted(orders) == orders and orders[0] < orders[-1]
    lots, exact = (trade(p, policy, FLAT) for p in (problem, problem.replace(lot=None)))
    assert lots.turnover == pytest.approx(float(exact.turnover), rel=0.25)


@pytest.mark.slow
def test_lots_cost_little_under_a_rate_limit_that_is_not_whole_lots():
    problem = farm(max_rate=23)
    solution = solve(problem)
    assert float(solution.expected_pnl) == pytest.approx(4500, rel=0.01)
    earned, ideal = (
        jaxsoc.simulate_pnl(rules, solution.policy, 5000)
        for rules in (problem, problem.replace(lot=None))
    )
    assert 0 < np.mean(ideal - earned) < 40


@pytest.mark.unoptimised
@given(st.floats(0.5, 400), st.floats(0.05, 30), st.floats(-600, 600), st.floats(0, 450))
def test_orders_are_whole_lots_within_the_limits_over_every_span(max_rate, lot, bias, position):
    problem = limited(max_rate=max_rate, lot=lot, initial_position=position, sigma=40)
    paths = first(50, simulate(limited(sigma=40), 0, 300))
    ledger = trade(problem, _erratic, paths._replace(price=paths.price + bias))
    lots = np.asarray(ledger.rates) / 12 / lot
    np.testing.assert_allclose(lots, np.round(lots), atol=1e-6)
    assert ledger.positions.min() >= -1e-6 * lot and ledger.positions.max() <= 450 + 1e-6 * lot
    over = np.cumsum(abs(lots) - max_rate / 12 / lot, axis=1)
    assert over.max() < 1e-4, "since time 0 the limit holds exactly"
    assert (over - np.minimum.accumulate(over, axis=1)).max() < 1, "and to a lot over any span"


@pytest.mark.unoptimised
@pytest.mark.parametrize(
    "problem, strategy",
    [(limited(), jaxsoc.follow_forecast), (limited(max_rate=None), lambda seen: 0.3 * seen.price)],
    ids=["rival", "own"],
)
@pytest.mark.slow
def test_a_traced_lot_of_zero_is_no_lot(problem, strategy):
    path = jaxsoc.Paths(np.full(36, 0.4), np.linspace(60, 90, 36), np.array(380.0))

    def earned(lot, position):
        return jaxsoc.trade(problem.replace(lot=lot, initial_position=position), strategy, path).pnl

    both = jax.vmap(jax.value_and_grad(earned, (0, 1)), (0, None))
    pnl, (by_lot, by_position) = jax.jit(both)(np.array([0.0, 7.0]), 200.0)
    plain = jax.jit(jax.value_and_grad(lambda position: earned(None, position)))(200.0)
    np.testing.assert_allclose((pnl[0], by_position[0]), plain, rtol=1e-12)
    assert pnl[1] != pnl[0] and by_lot[0] == 0


@pytest.mark.unoptimised
@pytest.mark.slow
def test_a_traced_lot_of_zero_leaves_a_policys_orders_and_their_fills_as_they_are():
    problem = small_desk(lot=7)
    policy = solve(problem, grid="fast").policy

    def orders(lot):
        rules = problem.replace(lot=lot)
        late = order_at(dataclasses.replace(policy, problem=rules), 0.4, 0.2, 90.0, 50.0)[0]
        return late, fill(rules.terms(0), 100.0, 9.5)

    traced = np.array(jax.jit(jax.vmap(orders))(np.array([0.0, 7.0])))
    np.testing.assert_allclose(traced[:, 0], jax.jit(orders)(None), rtol=1e-12)
    assert traced[:, 1].tolist() == [-7, 28]


def _erratic(seen):
    return seen.price + 200 * jax.numpy.sin(seen.price)


@pytest.mark.unoptimised
@pytest.mark.parametrize(
    "problem",
    [farm(impact=5, **NO_LIMITS), farm(max_rate=23), farm(max_rate=10), small_desk(lot=7)],
    ids=["slow", "23", "10", "desk"],
)
@pytest.mark.filterwarnings("ignore:the state is outside")
@pytest.mark.slow
def test_advice_replays_the_ledger(problem):
    is_desk = isinstance(problem, jaxsoc.DeskProblem)
    policy = solve(problem, grid="fast" if is_desk else "default").policy
    path = jaxsoc.DeskPaths(np.full(4, 0.2), np.full(4, 90.0), 20.0, 90.0) if is_desk else FLAT
    ledger = trade(problem, policy, path)
    for delay in (0, 1 / 3600):
        positions = [float(problem.market.initial_position)]
        for time in problem.market.trading_times[:-1]:
            advice = jaxsoc.advise(policy, time + delay, 0.2, 90, positions[-1])
            positions.append(positions[-1] + advice.energy)
        np.testing.assert_allclose(positions, ledger.positions)
    assert ledger.turnover > 20


@pytest.mark.filterwarnings("ignore:the state is outside", "ignore:the position of 110")
@pytest.mark.slow
def test_a_late_order_keeps_its_lot_and_a_forced_one_keeps_the_rate_limit():
    policy = solve(farm(max_rate=12)).policy
    for time in (3, 3.0003, 3.07):
        assert jaxsoc.advise(policy, time, 0.4, 150, 20).energy == pytest.approx(1)
    policy = solve(farm(max_rate=23)).policy
    for time in 3 + np.arange(12) / 12:
        assert jaxsoc.advise(policy, time, 0.4, 80, 110).energy == pytest.approx(-1)


@pytest.mark.parametrize("position", [100.1, 130, -7])
@pytest.mark.slow
def test_a_position_outside_the_limits_is_solved_and_traded_back(position, cli):
    status, out, err = cli("solve", EXAMPLES / "farm.toml", "--position", position, "--json")
    result = json.loads(out)
    assert status == 0 and "outside the limits" in err and result["rate"] * position < 0
    problem = reference("farm").replace(initial_position=position)
    policy = solve(problem).policy
    earned, error = value_and_error(problem, policy, 5000)
    assert result["expected_pnl"] == pytest.approx(earned, abs=3 * error + 20)
    paths = first(20, simulate(problem, 7, 5000))
    best, ledger = foresight(problem, paths), trade(problem, policy, simulate(problem, 7, 5000))
    ledger = first(20, ledger)
    for positions in (best.positions, ledger.positions):
        assert (abs(positions[:, 6:] - 50) <= 50).all()
    assert (ledger.pnl <= best.pnl).all()


@pytest.mark.unoptimised
@pytest.mark.parametrize("rival", [jaxsoc.twap, jaxsoc.follow_forecast])
@pytest.mark.parametrize("share, energy", [(0, 0), (0.004, 4), (1, 1000)])
@pytest.mark.slow
def test_rivals_take_a_forecast_of_nothing_or_everything_at_its_word(rival, share, energy):
    rules = {"initial_position": 0, "max_position": 2000, "max_rate": 1000}
    problem = limited(production_forecast=np.full(21, share), **rules)
    calm = jaxsoc.Paths(np.full(36, share), np.full(36, 90.0), np.array(energy))
    assert trade(problem, rival, calm).positions[-1] == pytest.approx(energy, abs=1e-9)


@pytest.mark.unoptimised
@pytest.mark.slow
def test_advise_prints_the_order_in_mw_and_the_rate_in_mwh_an_hour(cli, tmp_path):
    policy = solve(limited(delivery_minutes=15, max_rate=24), grid=SMALL_GRID).policy
    jaxsoc.save_policy(policy, tmp_path / "policy.npz")
    words = ("advise", tmp_path / "policy.npz", "--time", 1, "--production", 0.5)
    words += ("--price", 60, "--position", 200)
    out = cli(*words)[1]
    assert "Buy 8.000 MW (2.000 MWh)" in out and "-24.00 MWh an hour" in out
    assert json.loads(cli(*words, "--json")[1])["order_mw"] == pytest.approx(-8)
