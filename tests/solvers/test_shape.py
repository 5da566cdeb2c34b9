"""The shape of every solver's policy over its whole state space, on seeded random problems.

A value or a simulated regret does not show a policy that trades the wrong way within the spread.
A tighter quote, or another state, does.
"""

import jax
import numpy as np
import pytest

import jaxsoc
from tests.cases import EXAMPLES, SMALL_GRID, farms, limited, short, slow, solve

# Forecasts on and between the nodes, with many near both ends.
SHARES = np.sin(np.linspace(0, np.pi / 2, 34))[:, None, None] ** 2
OVER_FLOOR = np.array([-5000, -500, -80, -30, -8, -1, 1, 8, 30, 80, 500, 5000])[:, None]
FAR_BELOW, FAR_ABOVE = np.s_[:, :2], np.s_[:, -2:]
STEPS = [0, 12, 30, 48, 60, 72, 80, 84, 88, 91, 93, 94, 95]
BOTH = "curtailment and a rate limit"
RULES = {
    BOTH: (),
    "a rate limit": ("curtailment_price",),
    "curtailment": ("max_rate",),
    "neither": ("curtailment_price", "max_rate"),
}


def example():
    return jaxsoc.load_problem(EXAMPLES / "desk.toml")


def spread_evenly(rng, low, high):
    """Draw a number whose logarithm is uniform."""
    return float(np.exp(rng.uniform(np.log(low), np.log(high))))


def random_desk(seed, without=(), **changes):
    rng = np.random.default_rng(seed)
    capacity, error = spread_evenly(rng, 10, 2000), spread_evenly(rng, 0.005, 0.05)
    premium = spread_evenly(rng, 2, 30)
    drawn = {
        "capacity": capacity,
        "error_profile": [[0, error], [1, 2 * error], [3, 3 * error], [8, 4 * error]],
        "sigma": spread_evenly(rng, 1, 15),
        "rho": rng.uniform(-0.7, 0.3),
        "jump_intensity": rng.choice([0, 0.4]),
        "impact": spread_evenly(rng, 0.5, 50) / capacity,
        "half_spread": spread_evenly(rng, 0.02, 3),
        "premium_short": premium,
        "premium_long": premium * spread_evenly(rng, 0.5, 2),
        "curtailment_price": rng.choice([-500, -80, -20, 0, 25]),
        "max_rate": capacity * spread_evenly(rng, 0.01, 2),
        "initial_position": None,
    }
    return example().replace(**drawn | dict.fromkeys(without) | changes)


def largest_rise(rates):
    """Return the most by which a rate exceeds one at a lower position."""
    return np.max(rates - np.minimum.accumulate(rates, axis=-1))


def check_desk(problem, grid, rounding=1e-9, steps=STEPS):
    policy = jaxsoc.solve(problem.as_plant(), grid=grid).policy.serving(problem)
    market = problem.market
    curtails = problem.merit_order is not None
    floors = problem.merit_order.prices if curtails else np.zeros(1)
    # Between the farms' curtailment prices too, and far beyond all of them.
    prices = np.unique(OVER_FLOOR + floors[np.isfinite(floors)])[:, None]
    sold, full = np.linspace(0, 1, 76), float(problem.full_delivery)
    for step in steps:
        state = market.trading_times[step], SHARES, prices, full * sold
        rates, shadow = np.asarray(policy.rate(*state)), np.asarray(policy.shadow_price(*state))
        assert largest_rise(rates) < rounding * full, f"it sells more when it has sold more, {step}"

        # At a shadow price above the market no quote, however tight, makes the policy sell. So a
        # balanced desk far above its curtailment price stays within the error of its forecast.
        error = np.interp(market.horizons[step], *problem.production.error_profile.T)
        error = 2 * error * np.sqrt(SHARES * (1 - SHARES)) + 0.005
        premium = shadow - prices
        is_short, is_long = (
            np.broadcast_to(side * (sold - SHARES) > error, premium.shape) for side in (1, -1)
        )
        assert premium[is_short].min() > 0, f"it would sell when short, step {step}"
        calm = FAR_ABOVE if curtails else np.s_[:]
        assert premium[calm][is_long[calm]].max() < 0, f"it would buy when long, step {step}"
        if curtails and np.isfinite(floors).all():
            assert premium[FAR_BELOW].min() > 0, f"it would sell at a loss, step {step}"


@pytest.mark.parametrize("grid", ["fast", *slow("default")])
def test_the_examples_policy_has_the_right_shape(grid):
    check_desk(example(), grid)


@pytest.mark.slow
@pytest.mark.parametrize("changes", [{"capacity": 3}, {"initial_position": -20}], ids=str)
def test_a_start_far_outside_the_limits_does_not_spoil_the_shape(changes):
    check_desk(example().replace(**changes), "fast")


@pytest.mark.parametrize("seed", [0, *slow(*range(1, 6))])
@pytest.mark.parametrize("rules", [BOTH, *slow(*(name for name in RULES if name != BOTH))])
def test_a_desks_policy_has_the_right_shape(rules, seed):
    check_desk(random_desk(seed, RULES[rules]), "fast")


@pytest.mark.parametrize("seed", range(6, 9))
@pytest.mark.slow
def test_risk_and_a_largest_order_keep_the_shape(seed):
    capacity = random_desk(seed).production.capacity
    check_desk(random_desk(seed, risk_aversion=0.01 / capacity, max_order=capacity / 30), "fast")


def reasons_to_trade(seed, keys):
    """Draw `imbalance_impact`, `imbalance_aversion` and `max_open`, and keep some of them."""
    rng, capacity = np.random.default_rng(seed + 100), random_desk(seed).production.capacity
    drawn = {
        "imbalance_impact": spread_evenly(rng, 2, 200) / capacity,
        "imbalance_aversion": spread_evenly(rng, 0.5, 20),
        "max_open": capacity * spread_evenly(rng, 0.002, 0.2),
    }
    return {key: drawn[key] for key in keys}


@pytest.mark.parametrize("seed", range(20, 23))
@pytest.mark.parametrize("rules", [BOTH, "curtailment", "neither"])
@pytest.mark.slow
def test_a_desks_reasons_to_trade_keep_the_shape(rules, seed):
    changes = reasons_to_trade(seed, ["imbalance_impact", "imbalance_aversion", "max_open"])
    check_desk(random_desk(seed, RULES[rules], **changes), "fast")


@pytest.mark.parametrize("seed", range(23, 26))
@pytest.mark.slow
def test_the_shape_holds_under_one_imbalance_price(seed):
    changes = reasons_to_trade(seed, ["imbalance_impact", "max_open"])
    changes |= {"premium_short": 0, "premium_long": 0, "imbalance_aversion": 0}
    check_desk(random_desk(seed, **changes), "fast")


def random_portfolio(seed, without=(), keys=()):
    """Two or three farms. In every third portfolio, one of them is never curtailed."""
    plant = random_desk(seed, (*without, "curtailment_price"), **reasons_to_trade(seed, keys))
    rng, count = np.random.default_rng(seed + 200), 2 + seed % 2
    floors = list(rng.choice([-150.0, -80, -20, -3, 0, 25], count, replace=False))
    floors[0] = None if seed % 3 == 0 else floors[0]
    sizes = plant.production.capacity * rng.dirichlet(np.ones(count))
    return plant.replace(farms=farms(*zip(sizes, floors, strict=True)), initial_position=None)


FEWER_STEPS = [0, 72, 93, 95]  # A decision for several farms takes longer.


@pytest.mark.parametrize(
    ("seed", "without", "keys"),
    [(31, (), ()), (30, ["max_rate"], ["imbalance_impact", "imbalance_aversion", "max_open"])],
)
@pytest.mark.slow
def test_a_portfolios_policy_has_the_right_shape(seed, without, keys):
    check_desk(random_portfolio(seed, without, keys), "fast", steps=FEWER_STEPS)


@pytest.mark.slow
def test_a_portfolios_shape_holds_with_risk_and_in_float32():
    with jax.enable_x64(False):
        check_desk(random_portfolio(34).replace(risk_aversion=1e-4), "fast", 1e-5, FEWER_STEPS)


@pytest.mark.parametrize("seed", [10, 11, 13])
@pytest.mark.slow
def test_the_shape_holds_in_float32(seed):
    """With no wind, or at full load, one side of the position's axis is narrower than rounding."""
    with jax.enable_x64(False):
        check_desk(random_desk(seed), "fast", rounding=1e-5)


@pytest.mark.parametrize("max_rate", [3, 12, 17.3])
@pytest.mark.slow
def test_only_what_cannot_be_bought_back_in_time_is_worth_the_curtailment_price(max_rate):
    """Within reach a MWh costs no more than the dearest step's spread, fee and impact."""
    policy = solve(example().replace(max_rate=max_rate), grid="fast").policy
    dearest = 1.5 + 0.1 + 0.02 * max_rate * np.interp(1.5, [1, 3], [1, 3])
    for steps_left in (1, 2, 7, 12, 16):
        time, reach = 8 - steps_left / 12, steps_left * max_rate / 12
        within, beyond = (
            np.asarray(policy.shadow_price(time, SHARES, -500, share * reach))
            for share in (0.999, 1.001)
        )
        np.testing.assert_array_less(np.abs(within + 500), dearest + 0.05)
        np.testing.assert_allclose(beyond, 0, atol=0.3)


@pytest.mark.parametrize("seed", range(4))
@pytest.mark.parametrize("method", ["reduced", "grid"])
@pytest.mark.slow
def test_the_papers_policies_have_the_right_shape(method, seed):
    rng = np.random.default_rng(seed)
    drawn = {
        "production_forecast": rng.uniform(0.15, 0.85) + 0.1 * np.sin(np.arange(21) / 4 + seed),
        "alpha": spread_evenly(rng, 0.01, 0.2),
        "sigma": spread_evenly(rng, 1, 20),
        "rho": rng.uniform(-0.7, 0.3),
        "impact": spread_evenly(rng, 0.02, 1),
        "penalty": spread_evenly(rng, 100, 300),
    }
    problem, positions = short(**drawn), np.linspace(-3000, 4000, 351)
    if method == "grid":
        rules = {"max_rate": spread_evenly(rng, 50, 1000), "max_position": 1000}
        problem, positions = limited(**drawn, **rules), np.linspace(0, 1000, 351)
    policy = solve(problem, method, SMALL_GRID).policy
    prices = np.array([-500, -100, 0, 40, 60, 80, 100, 120, 200, 500])[:, None]
    for step in (0, 12, 24, 30, 33, 34, 35):
        state = step / 12, SHARES, prices, positions
        # These tables keep ripples of interpolation, mostly at no wind or full load.
        assert largest_rise(np.asarray(policy.rate(*state))) / 12 < 0.5, "MWh of 1,000"
    # At the last decision the shadow price is the penalty's slope, whose sign is the imbalance's.
    shadow, imbalance, covered = (
        np.asarray(ask(*state))
        for ask in (policy.shadow_price, policy.expected_imbalance, policy.covers)
    )
    imbalance = imbalance + np.asarray(policy.rate(*state)) / 12
    clear = covered & (np.abs(imbalance) > 50)
    assert clear.sum() > 100 and (np.sign(shadow[clear]) == np.sign(imbalance[clear])).all()
