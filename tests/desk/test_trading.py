"""The desk's rivals, foresight, balancing costs and commands."""

import json
import logging
import re

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from scipy.optimize import LinearConstraint, minimize

import jaxsoc
from jaxsoc import InputError
from jaxsoc.report import plot_no_trade_band
from jaxsoc.solvers import quick_sensitivities
from tests.cases import (
    TABLE_1_NOISE,
    desk,
    first,
    foresight,
    short,
    simulate,
    small_desk,
    solve,
    standard_error,
    trade,
)

FAST = ("--grid", "fast")
RIVALS = (jaxsoc.hold, jaxsoc.twap, jaxsoc.follow_forecast, jaxsoc.slices, jaxsoc.last_hour)


def erratic(seen):
    return 900 * jnp.sin(seen.price + 3 * seen.step)


@pytest.mark.parametrize(
    "rival, first", [(jaxsoc.follow_forecast, 0), (jaxsoc.slices, 61), (jaxsoc.last_hour, 84)]
)
@pytest.mark.unoptimised
def test_rivals_close_the_gap_evenly_from_their_time_on(rival, first):
    steady = jaxsoc.DeskPaths(np.full(96, 0.6), np.full(96, 80.0), 150.0, 80.0)
    rates = trade(desk(), rival, steady).rates
    np.testing.assert_allclose(rates, np.where(np.arange(96) < first, 0, 50 * 12 / (96 - first)))


@pytest.mark.unoptimised
def test_rivals_buy_back_below_the_curtailment_price():
    negative = jaxsoc.DeskPaths(np.full(4, 0.5), np.full(4, -5.0), 50.0, -5.0)
    assert trade(small_desk(), jaxsoc.last_hour, negative).positions[-1] == pytest.approx(0)


@pytest.mark.parametrize("lot", [None, 7.5])
@pytest.mark.unoptimised
@pytest.mark.slow
def test_no_path_breaks_a_limit_or_beats_foresight(lot):
    problem = small_desk(**TABLE_1_NOISE, lot=lot, start_production=0.9, initial_position=90)
    paths, policy = simulate(problem, 0, 2000), solve(problem).policy
    bound = foresight(problem, paths)
    ledgers = [trade(problem, strategy, paths) for strategy in (*RIVALS, erratic)]
    for ledger in (bound, trade(problem, policy, paths), *ledgers):
        assert ledger.positions.min() >= 0 and ledger.positions.max() <= 100
        assert abs(ledger.rates).max() <= 120 and (ledger.pnl <= bound.pnl + 1e-6).all()


@pytest.mark.parametrize("floor", [None, 0])
@pytest.mark.unoptimised
@pytest.mark.slow
def test_foresight_is_the_best_plan_that_ends_short_or_long(floor):
    problem = small_desk(curtailment_price=floor, sigma=40)
    paths = simulate(problem, 0, 2000)
    best, paths = foresight(problem, paths).pnl[:12], first(12, paths)
    net = np.hstack([np.eye(4), -np.eye(4)])  # The unknowns are the MWh sold, then those bought.
    for ours, _, prices, available, closing in zip(best, *paths, strict=True):
        plans, surplus = [], closing - 10 if floor is None else max(closing - 10, floor)
        for price, ends in ((closing + 15, (available - 50, 50)), (surplus, (-50, available - 50))):

            def loss(v, prices=prices, price=price, available=available):
                trading = prices @ net @ v - 0.2 * np.sum((net @ v) ** 2) - 1.2 * v.sum()
                return (price * (50 + np.sum(net @ v) - available) - trading) / 1e3

            rules = [
                LinearConstraint(np.cumsum(net, 0), -50, 50),
                LinearConstraint(net.sum(0), *ends),
            ]
            options = {"bounds": [(0, 30)] * 8, "constraints": rules, "options": {"ftol": 1e-13}}
            plans.append(-1e3 * minimize(loss, np.zeros(8), **options).fun)
        assert ours == pytest.approx(max(plans), abs=1e-3)


@pytest.mark.slow
def test_balancing_costs_are_those_of_the_prototype():
    costs = jaxsoc.balancing_costs(solve(desk("averse")))
    # From the prototype behind `DESK_OPTIMA`, whose own simulation has a noise of about 0.3.
    expected = {"optimal": -59.4, "follow_forecast": -69.4, "slices": -64.5, "last_hour": -71.5}
    for name, objective in (expected | {"day_ahead": -171.0}).items():
        noise = 300 * costs[name].standard_error + 0.3
        assert costs[name].objective == pytest.approx(objective, abs=noise)
        assert costs[name].cost == pytest.approx(-costs[name].expected_pnl / 100)
    assert costs["day_ahead"].imbalance == pytest.approx(250 * 0.049 * 0.8, rel=0.02)


@pytest.mark.slow
def test_balancing_costs_count_lots_and_your_own_strategy():
    problem = small_desk(lot=30, initial_position=20)
    solution = solve(problem)
    costs = jaxsoc.balancing_costs(solution, {"mine": erratic}, paths=100_000)
    assert costs["optimal"].objective < solution.objective - 20
    paths = simulate(problem, 0, 200_000)
    for name, strategy in (("optimal", solution.policy), ("mine", erratic)):
        ledger = trade(problem, strategy, paths)
        paid = (30 * 9 - ledger.pnl) / 50
        noise = np.hypot(standard_error(paid), costs[name].standard_error)
        assert costs[name].cost == pytest.approx(float(paid.mean()), abs=3 * noise)
        surplus = np.maximum(-ledger.imbalance, 0) * (paths.closing_price < 10)
        assert costs[name].curtailed == pytest.approx(float(surplus.mean()), rel=0.02)
    with pytest.raises(InputError, match="'slices' is taken"):
        jaxsoc.balancing_costs(solution, {"slices": erratic})
    with pytest.raises(InputError, match="desk's model only"):
        jaxsoc.balancing_costs(solve(short()))


@pytest.fixture
def scenario(tmp_path):
    jaxsoc.save_scenario(small_desk(), tmp_path / "desk.toml")
    return tmp_path / "desk.toml"


@pytest.mark.unoptimised
@pytest.mark.slow
def test_what_ifs_are_what_solving_again_gives(cli, scenario):
    words = ("solve", scenario, *FAST, "--sensitivities")
    result = json.loads(cli(*words, "--json")[1])
    changes = {
        "forecast_error": lambda f: {"error_profile": [[0, 0.05 * f], [1.25, 0.12 * f]]},
        "spread": lambda f: {"half_spread": f},
        "premium": lambda f: {"premium_short": 15 * f, "premium_long": 10 * f},
        "impact": lambda f: {"impact": 0.1 * f},
        "fee": lambda f: {"fee": 0.2 * f},
    }
    for name, change in changes.items():
        less, more = (
            solve(small_desk(**change(f)), grid="fast").expected_pnl for f in (0.999, 1.001)
        )
        assert result["what_ifs"][name] == pytest.approx(float(less - more) * 50, rel=0.01), name
    slopes = jaxsoc.sensitivities(small_desk(), grid="fast")
    assert jaxsoc.what_ifs(small_desk(), slopes) == result["what_ifs"]
    # The table's figures come from solving again, and those in JSON from the gradient.
    quick = quick_sensitivities(small_desk(), "fast")
    assert jaxsoc.what_ifs(small_desk(), quick) == pytest.approx(result["what_ifs"], rel=1e-4)
    for table in ("production", "price", "market"):
        for key, slope in result["sensitivities"][table].items():
            if np.ndim(slope) == 0:
                found = getattr(getattr(quick, table), key)
                assert found == pytest.approx(slope, rel=1e-4, abs=1e-5), key
    gain = result["what_ifs"]["forecast_error"]
    assert re.search(rf"a forecast with 10 % less error +{gain:,.2f}\n", cli(*words)[1])
    plain = small_desk(curtailment_price=None)
    assert jaxsoc.what_ifs(plain) == jaxsoc.what_ifs(plain, jaxsoc.sensitivities(plain))


@pytest.mark.unoptimised
def test_solve_then_advise(cli, scenario, tmp_path):
    files = ("--out", tmp_path / "policy.npz", "--plot", tmp_path / "band.png")
    status, out, err = cli("solve", scenario, *FAST, *files)
    solution = solve(small_desk(), grid="fast")
    assert (status, err) == (0, "") and f"{-solution.expected_pnl / 50:.3f}" in out
    assert all(name in out for name in ("day_ahead", "follow_forecast", "slices", "last_hour"))
    assert (tmp_path / "band.png").read_bytes().startswith(b"\x89PNG")
    state = ("--time", 0.5, "--production", 0.2, "--price", 300, "--position", 60)
    advice = json.loads(cli("advise", tmp_path / "policy.npz", *state, "--json")[1])
    assert advice["rate"] == solution.policy.rate(0.5, 0.2, 300, 60) < 0
    assert advice["expected_imbalance"] == pytest.approx(40) and advice["in_range"]


@pytest.mark.unoptimised
def test_changing_every_number_compiles_nothing(cli, scenario, caplog):
    words = ("solve", scenario, *FAST, "--json")
    before = json.loads(cli(*words)[1])
    jaxsoc.save_scenario(jax.tree.map(lambda number: 0.9 * number + 1e-3, small_desk()), scenario)
    with caplog.at_level(logging.WARNING, "jax"):
        jax.config.update("jax_log_compiles", True)  # `jax.log_compiles` sees only one thread.
        try:
            after = json.loads(cli(*words, "--paths", 700)[1])
        finally:
            jax.config.update("jax_log_compiles", False)
    assert after["expected_pnl"] != before["expected_pnl"] and after["paths"] == 700
    assert not caplog.messages


@pytest.mark.unoptimised
def test_advice_shows_its_order_and_warns_of_what_is_amiss():
    policy = solve(small_desk(), grid="fast").policy
    with pytest.warns(UserWarning, match=r"5000 MWh is outside the limits \(0 to 100"):
        advice = jaxsoc.advise(policy, 0, 0.4, 50, 5000)
    assert len(advice) == 6 and repr(advice).endswith("order_mw=-30.0)")
    assert advice._replace(energy=2).order_mw == 2
    with pytest.warns(UserWarning, match="too late for an order"):
        assert jaxsoc.advise(policy, 0.9999, 0.4, 50, 90).energy == 0


@pytest.mark.unoptimised
def test_a_calm_has_no_cost_per_mwh(cli, scenario):
    words = ("solve", scenario, *FAST, "--production", 0)
    assert json.loads(cli(*words, "--json")[1])["balancing"]["optimal"]["cost"] is None
    assert "n/a" in cli(*words)[1]


@pytest.mark.unoptimised
def test_commands_refuse_what_they_cannot_do(cli, scenario, tmp_path):
    jaxsoc.save_scenario(short(), paper := tmp_path / "paper.toml")
    picture = tmp_path / "band.png"
    for words, cause in (
        ((scenario, "--plot", tmp_path / "band.doc"), "must end in one of .png"),
        ((scenario, "--paths", 1), "--paths must be"),
        ((scenario, "--plot", picture, "--out", picture), "would overwrite --out"),
        ((paper, "--plot", picture), 'has no model = "desk"'),
        ((paper, "--method", "desk"), "cannot solve the paper's model"),
    ):
        status, _, err = cli("solve", *words)
        assert status == 2 and cause in err and not picture.exists()


@pytest.mark.unoptimised
@pytest.mark.slow
def test_the_band_is_where_the_policy_holds_and_it_narrows():
    policy = solve(desk("averse")).policy
    low, high = (line.get_ydata()[:-1] for line in plot_no_trade_band(policy, 0.6).lines[:2])
    times = np.arange(96) / 12
    assert (policy.rate(times, 0.6, 80, np.stack([low + 0.01, high - 0.01])) == 0).all()
    assert (policy.rate(times, 0.6, 80, low - 0.01) > 0).all()
    assert (policy.rate(times, 0.6, 80, high + 0.01) < 0).all()
    assert low[0] < 150 < high[0] and (high - low)[-1] < 0.1 * (high - low)[0]
