"""Several farms behind one position: their settlement, their policy and their files."""

import dataclasses

import jax
import numpy as np
import pytest

import jaxsoc
from jaxsoc import Farm, InputError
from jaxsoc.trading._bidding import AtTheAuction, Bidder, bid_only
from tests.cases import (
    PORTFOLIO_OPTIMUM,
    desk,
    farms,
    foresight,
    simulate,
    small_desk,
    solve,
    standard_error,
    trade,
)
from tests.desk import lattice

THREE = farms((30, 12), (45, -4), (25, -30))
VARIANTS = {
    "plain": {},
    "one farm never stops": {"farms": farms((30, 12), (45, -4), (25, None))},
    "reasons to trade": {"imbalance_impact": 0.3, "imbalance_aversion": 5, "max_open": 15},
}


def three(**changes):
    keys = {"farms": THREE, "curtailment_price": None, "start_price": 1, "initial_position": 50}
    return small_desk(**keys | changes)


def states(count=2000):
    return np.random.default_rng(0).uniform([0, 0, -80, 0], [1, 1, 60, 100], (count, 4)).T


def test_settlement_curtails_the_dearest_farm_first():
    """Of 50 MWh, 15 are a's and 22.5 b's. A surplus would earn -10, which only c finds enough."""
    paths = jaxsoc.DeskPaths(None, None, np.full(4, 50.0), np.zeros(4))
    imbalance = np.array([55, 40, 20, 0]) - 50.0
    np.testing.assert_allclose(three().curtailed(imbalance, paths), [0, 10, 30, 37.5])
    earned = [-5 * 15, 10 * 12, 15 * 12 - 15 * 4, 15 * 12 - 22.5 * 4 - 12.5 * 10]
    np.testing.assert_allclose(-three().imbalance_cost(imbalance, paths), earned)


def test_energy_that_was_bought_cannot_be_curtailed():
    """A desk's own trades may end below zero."""
    paths = jaxsoc.DeskPaths(None, None, np.array(50.0), np.array(-99.0))
    assert three().curtailed(np.array(-55.0), paths) == small_desk().curtailed(-55.0, paths) == 50


def test_no_other_curtailment_settles_better():
    problem, rng = three(imbalance_impact=0.3), np.random.default_rng(0)
    position, available, price = rng.uniform([0, 0, -50], [70, 100, 50], (60, 3)).T
    shares = np.stack(np.meshgrid(*[np.linspace(0, 1, 41)] * 3), axis=-1).reshape(-1, 3)
    stopped = available[:, None, None] * shares * [0.3, 0.45, 0.25]
    left = (position - available)[:, None] + stopped.sum(axis=-1)
    earned = stopped @ [12, -4, -30] - left * (price[:, None] + np.where(left > 0, 15, -10))
    # Energy that was sold is never curtailed.
    is_allowed = (left <= 0) | (stopped.sum(axis=-1) == 0)
    best = np.where(is_allowed, earned - 0.3 * left**2, -np.inf).max(axis=1)
    ours = -problem.imbalance_cost(position - available, jaxsoc.DeskPaths(0, 0, available, price))
    assert (ours >= best - 1e-9).all() and np.median(ours - best) < 1  # The grid is coarse.


@pytest.mark.slow
def test_the_reference_portfolio_is_within_a_percent_of_its_optimum():
    problem = desk("curtail", farms=farms((120, 0), (80, -20)), start_price=0)
    solution = solve(problem)
    assert float(solution.objective) == pytest.approx(PORTFOLIO_OPTIMUM, rel=0.003)
    paths = simulate(problem, 3, 30_000)
    ledger = trade(problem, solution.policy, paths)
    # Each price move, times anything that was known before it, has mean zero.
    moves, output = (
        np.diff(paths.price, append=paths.closing_price[:, None]),
        200 * paths.production,
    )
    known = [
        ledger.positions[:, 1:],
        *(output / (1 + np.exp((k - paths.price) / 8)) for k in (0, -20)),
    ]
    controls = np.column_stack([(moves * each).sum(axis=1) for each in known])
    calmed = ledger.pnl - controls @ np.linalg.lstsq(controls, ledger.pnl - ledger.pnl.mean())[0]
    assert calmed.mean() - 2 * standard_error(calmed) > 0.99 * PORTFOLIO_OPTIMUM


@pytest.mark.slow
def test_three_farms_come_within_a_percent_of_brute_force():
    """The lattice follows the policy too, and so measures what it really earns."""
    solution, sizes = solve(three()), {"prices": 51, "positions": 101}
    best, earned = (lattice.optimum(three(), policy=p, **sizes) for p in (None, solution.policy))
    assert 0.99 * best < earned < best
    assert earned < solution.objective < lattice.optimum(three())


@pytest.mark.parametrize(
    ("changes", "lost"),
    [
        (VARIANTS["one farm never stops"], 0.006),
        (VARIANTS["reasons to trade"], 0.016),
        ({"premium_short": 1}, 0.02),
    ],
)
@pytest.mark.slow
def test_the_value_of_harder_portfolios_is_close_to_brute_force(changes, lost):
    problem = three(**changes)
    best = lattice.optimum(problem)
    assert (1 - lost) * best < solve(problem).objective < best


@pytest.mark.slow
def test_a_cheap_shortfall_is_bought_back_if_a_stopped_farm_would_have_to_cover_it():
    """Of 50 MWh, 12.5 never stop. A premium of 1 must not hide that the rest would lose 200."""
    problem = three(farms=farms((75, 0), (25, None)), premium_short=1, initial_position=30)
    policy = solve(problem.as_plant(), grid="fast").policy.serving(problem)
    assert 30 + 0.25 * policy.rate(0.75, 0.5, -200.0, 30.0) < 12.5


def test_farms_that_are_alike_are_the_single_plant_exactly():
    alike = [Farm("a", 10), Farm("b", 60, 0), Farm("c", 30, curtailment_price=20, support=20)]
    plant, pool = (solve(small_desk(farms=each), grid="fast") for each in ((), alike))
    assert pool.expected_pnl == plant.expected_pnl and pool.objective == plant.objective
    np.testing.assert_array_equal(pool.policy.rate(*states()), plant.policy.rate(*states()))


@pytest.mark.slow
def test_farms_that_hardly_differ_trade_like_the_single_plant():
    """They take the search for several farms, which must then agree with that for one."""
    plant = solve(small_desk(), grid="fast")
    pool = solve(small_desk(farms=farms((30, 0), (45, -1e-9), (25, -2e-9))), grid="fast")
    np.testing.assert_allclose(pool.policy.rate(*states()), plant.policy.rate(*states()), atol=2e-3)
    assert float(pool.objective) == pytest.approx(float(plant.objective), abs=1e-5)


@pytest.mark.slow
def test_one_table_serves_a_farm_with_its_support_and_without():
    supported = small_desk(farms=farms((100, 0), support=20, support_lapses_after=3))
    policy = solve(supported, grid="fast").policy
    for hours, floor in ((0, -20), (2.75, -20), (np.nan, -20), (3, 0), (9, 0)):
        own = solve(small_desk(curtailment_price=floor), grid="fast").policy
        np.testing.assert_allclose(
            policy.during(hours).rate(*states()), own.rate(*states()), atol=0.02
        )


@pytest.mark.parametrize("name", VARIANTS)
@pytest.mark.slow
def test_foresight_finds_the_best_final_position(name):
    """At level prices the best trade is an even one, so that all final positions can be tried."""
    problem, rng = three(**VARIANTS[name] | {"max_open": None}), np.random.default_rng(0)
    price, available, closing = rng.uniform([-50, 0, -50], [40, 100, 40], (300, 3)).T
    level = np.ones((300, 4))
    paths = jaxsoc.DeskPaths(0.5 * level, price[:, None] * level, available, closing)
    rates = np.linspace(-50, 50, 2001)[:, None, None] * level
    tried = jaxsoc.trading._ledger.settle(problem, rates, paths).pnl.max(axis=0)
    gain = foresight(problem, paths).pnl - tried
    assert gain.min() > -1e-6 and gain.max() < 1


@pytest.mark.slow
def test_a_portfolios_bid_matches_brute_force():
    profile = [[0, 0.05], [1.25, 0.12], [24, 0.15]]
    problem = three(auction_sigma=8, risk_aversion=0, start_price=0, error_profile=profile)
    prices = np.array([-60.0, -35, -20, -10, 0, 10, 20, 50])
    known = AtTheAuction(np.full((8, 1), 0.6), np.zeros((8, 1)), np.full(8, 24.0))
    found = Bidder(solve(problem).policy).sold(known, prices)
    # It sells a little less between the farms' prices, where they would cover each other.
    np.testing.assert_allclose(found, lattice.best_bids(problem, 0.6, 24, prices), atol=3.5)


@pytest.mark.parametrize(
    ("lapses_after", "sells"), [(0, False), (1, False), (2, True), (None, True)]
)
@pytest.mark.slow
def test_a_bid_counts_on_the_support_unless_it_lapses_at_once(lapses_after, sells):
    problem = small_desk(farms=farms((100, 0), support=80, support_lapses_after=lapses_after))
    known = AtTheAuction(np.full((2, 1), 0.6), np.zeros((2, 1)), np.full(2, 24.0))
    prices = np.array([-30.0, 0.0])
    bids = Bidder(solve(problem, grid="fast").policy).sold(known, prices)
    for negative, zero in (bids, bid_only(problem, known, np.full((2, 1), np.nan), prices)):
        assert zero > 50 and (negative > 50 if sells else negative < 5)


def test_the_rivals_aim_at_the_farms_that_still_run():
    level = np.ones(4)
    paths = jaxsoc.DeskPaths(0.5 * level, -10 * level, np.array(50.0), np.array(-10.0))
    for rival in (jaxsoc.buy_back, jaxsoc.follow_forecast):
        assert trade(three(), rival, paths).positions[-1] == pytest.approx(12.5)
    assert trade(three(initial_position=5), jaxsoc.buy_back, paths).turnover == 0
    assert three(initial_position=None).market.initial_position == pytest.approx(35)


@pytest.mark.slow
def test_the_value_has_a_derivative_in_each_farms_price():
    @jax.jit
    def value_and_slope(floor):
        def value(floor):
            return jaxsoc.solve(three(farms=farms((60, 5), (40, floor))), grid="fast").expected_pnl

        return jax.jvp(value, (floor,), (1.0,))

    (low, _), (_, slope), (high, _) = map(value_and_slope, (-15.5, -15.0, -14.5))
    assert float(slope) == pytest.approx(float(high - low), rel=0.03)


@pytest.mark.slow
def test_farms_survive_their_files(tmp_path):
    own = [Farm('Süd "1"', 70, 0, support=20, support_lapses_after=0), Farm("b", 30)]
    problem = small_desk(farms=own)
    jaxsoc.save_scenario(problem, tmp_path / "farms.toml")
    assert jaxsoc.load_problem(tmp_path / "farms.toml") == problem
    assert jaxsoc.load_config(tmp_path / "farms.toml").farms == problem.farms
    policy = solve(small_desk(), grid="fast").policy.serving(problem)
    jaxsoc.save_policy(policy, tmp_path / "p.npz")
    loaded = jaxsoc.load_policy(tmp_path / "p.npz")
    np.testing.assert_array_equal(loaded.rate(*states()), policy.rate(*states()))
    assert np.load(tmp_path / "p.npz")["format_version"] == 5


def test_a_stack_takes_a_support_of_zero_and_a_longer_run_still_ends_one():
    sweep = [small_desk(farms=farms((100, 0), support=s, support_lapses_after=3)) for s in (0, 25)]
    assert jaxsoc.stack(sweep).farms[0].support.tolist() == [0, 25]
    assert sweep[1].during(1).merit_order.prices == -25
    assert sweep[1].during(1).during(6).merit_order.prices == 0


def test_a_config_takes_its_capacity_from_the_farms_and_scales_them():
    config = jaxsoc.DeskConfig(farms=THREE)
    assert config.production.capacity == 100
    assert [farm.capacity for farm in config.problem(200).farms] == [60, 90, 50]
    assert dataclasses.replace(config, fitted_until="2024-01-01").farms == config.farms


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("[farm]\nname = 'a'", r"written \[\[farm\]\]"),
        ("[[farm]]\ncapacity = 1", "needs a name"),
        ("[[farm]]\nname = 'a'", "farm 'a': capacity is missing"),
        (
            "[[farm]]\nname = 'a'\ncapacity = 1\nsuport = 2",
            r"in \[\[farm\]\]: did you mean 'support'",
        ),
        ("[[farm]]\nname = 'a'\ncapacity = 1\nsupport = 2", "no curtailment_price for it to lower"),
        ("[[farm]]\nname = 'a'\ncapacity = 1\nsupport = -2", "support must be at least 0"),
        ("[[farm]]\nname = 'a'\ncapacity = 1\n" * 2, "two farms are called 'a'"),
        ("[production]\ncapacity = 3\n[[farm]]\nname = 'a'\ncapacity = 1", "add up to 1 MW"),
        ("[market]\nsupport = 3", r"belongs in \[\[farm\]\]"),
    ],
)
def test_wrong_farms_are_refused_with_the_cause(tmp_path, text, cause):
    (tmp_path / "f.toml").write_text(f'model = "desk"\n{text}', encoding="utf-8")
    with pytest.raises(InputError, match=cause):
        jaxsoc.load_config(tmp_path / "f.toml")
