"""Both solvers against independent optima, closed forms and simulation."""

import dataclasses

import jax
import numpy as np
import pytest

import jaxsoc
from jaxsoc import Grid
from tests.cases import (
    OPTIMA,
    SHADOW_PRICES,
    SMALL_GRID,
    STATES,
    in_numpy,
    limited,
    pnl,
    reference,
    short,
    simulate,
    slow,
    solve,
    standard_error,
    value_and_error,
)

ZONES = list(SHADOW_PRICES)


@pytest.mark.parametrize("name", ZONES)
def test_reduced_solver_finds_the_reference_optimum(name):
    solution = solve(reference(name))
    assert solution.method == "reduced"
    assert solution.expected_pnl == pytest.approx(OPTIMA[name], rel=0.003)
    if name != "zone_illiquid":  # There the skew of the wind matters: see the next two tests.
        shadow_prices = solution.policy.shadow_price(*STATES)
        np.testing.assert_allclose(shadow_prices, SHADOW_PRICES[name], atol=0.5)


@pytest.mark.parametrize("name", ZONES)
def test_shadow_prices_are_the_references_under_its_frozen_volatility(name):
    # k times the capacity with α/k² has the same noise in MWh, and as k grows it is Gaussian.
    problem, k = reference(name), 30
    time, production, price, position = STATES
    outlook = jax.device_get(solve(problem).policy.outlook)
    extra, forecast = (k - 1) * outlook.energy, outlook.forecast[np.rint(12 * time).astype(int)]
    frozen = problem.replace(capacity=k * 12000, alpha=0.012 / k**2, initial_position=extra)
    state = (time, forecast + (production - forecast) / k, price, position + extra)
    shadow_prices = solve(frozen).policy.shadow_price(*state)
    np.testing.assert_allclose(shadow_prices, SHADOW_PRICES[name], atol=0.5)


@pytest.mark.slow
def test_shadow_price_is_the_expected_marginal_penalty_of_skewed_wind():
    """By Euler steps that share nothing with the model's own, half an hour from gate closure."""
    problem, (time, share, price, position) = reference("zone_illiquid"), STATES[:, 3]
    policy, wind = solve(problem).policy, problem.production
    rng, half, dt = np.random.default_rng(0), 200_000, 1 / 60
    x, q, delivered, earned = np.full(2 * half, share), position, 0.0, []
    starts = time + np.arange(95) * dt

    @in_numpy
    @jax.jit
    def curves():
        middles, spot = starts + dt / 2, problem.price
        prices = spot.mean(starts) + (price - spot.mean(time)) * spot.decay(starts - time)
        return prices, wind.mean(middles), wind.slope(middles), wind.reversion(middles)

    for minute, (t, y, p, slope, reversion) in enumerate(zip(starts, *curves(), strict=True)):
        if minute < 30 and minute % 5 == 0:
            q = q + np.asarray(policy.rate(t, x, y, q)) / 12
        z = rng.normal(size=half)
        z, drift = np.r_[z, -z], slope - reversion * (x - p)
        noise = 0.012 * 0.0933 * dt
        after = x + drift * dt + np.sqrt(2 * noise * x * (1 - x)) * z
        after += noise * (1 - 2 * x) * (z**2 - 1) / 2
        delivered, x = delivered + (minute >= 35) * 12000 * dt * (x + after) / 2, after
    earned = 145 * np.sign(q - delivered).reshape(2, half).mean(axis=0)
    ours = policy.shadow_price(time, share, price, position)
    assert abs(earned.mean() - ours) < 0.5
    assert abs(earned.mean() - SHADOW_PRICES["zone_illiquid"][3]) > 0.5 + 3 * standard_error(earned)


@pytest.mark.parametrize("name", [ZONES[0], *slow(*ZONES[1:])])
def test_default_grid_is_accurate(name):
    solution = solve(reference(name), "grid")
    assert solution.status == jaxsoc.Status.OK
    assert solution.expected_pnl == pytest.approx(OPTIMA[name], rel=0.02)


@pytest.mark.parametrize("name", ZONES)
@pytest.mark.slow
def test_default_grids_policy_loses_little(name):
    problem = reference(name)
    solution, paths = solve(problem, "grid"), simulate(problem, 0, 4000)
    loss = pnl(problem, solve(problem).policy, paths) - pnl(problem, solution.policy, paths)
    assert loss.mean() / OPTIMA[name] < 0.002


@pytest.mark.slow
def test_farm_reaches_its_optimum_within_its_limits():
    problem = reference("farm")
    solution = solve(problem)
    assert solution.method == "grid"
    assert solution.expected_pnl == pytest.approx(OPTIMA["farm"], rel=0.02)
    earned, error = value_and_error(problem, solution.policy)
    assert earned - 2 * error > 0.99 * OPTIMA["farm"]
    # The policy itself keeps the limits, without the ledger's help.
    paths, position = simulate(problem, 0, 4000), np.full(4000, 20.0)
    for n, time in enumerate(problem.market.trading_times[:-1]):
        state = time, paths.production[:, n], paths.price[:, n], position
        rate = np.asarray(solution.policy.rate(*state))
        position += rate / 12
        assert abs(rate).max() <= 60 and position.min() > -1e-9 and position.max() < 100 + 1e-9


@pytest.mark.parametrize("impact", [0.1, 5])
@pytest.mark.slow
def test_reduced_solver_is_right_for_a_volatile_farm_on_a_calm_day(impact):
    zone = reference("zone")
    forecast = 0.05 + (zone.production.forecast - 0.3) / 10
    problem = zone.replace(capacity=1000, alpha=0.15, impact=impact, production_forecast=forecast)
    reduced, paths = solve(problem), simulate(problem, 0, 4000)
    earned, error = value_and_error(problem, reduced.policy)
    assert abs(earned - reduced.expected_pnl) < 3 * error + 0.003 * earned
    rival = solve(problem, "grid").policy
    lead = pnl(problem, reduced.policy, paths) - pnl(problem, rival, paths)
    assert lead.mean() > -2 * standard_error(lead)


VARIANTS = {
    "no reversion": {"kappa": 0},
    "no jumps": {"jump_intensity": 0},
    "many jumps": {"jump_intensity": 40, "jump_up_mean": 2, "jump_down_mean": 3},
    "one-sided jumps": {"jump_up_probability": 1},
    "no correlation": {"rho": 0},
    "strong correlation": {"rho": 0.8, "sigma": 20},
    "no wind noise": {"alpha": 0},
    "no noise at all": {"alpha": 0, "sigma": 0, "jump_intensity": 0},
    "cheap penalty": {"penalty": 20},
    "negative prices": {"price_forecast": np.linspace(-90, 10, 21)},
    "steep wind": {"production_forecast": np.linspace(1, 0, 21) ** 3},
    "a position": {"initial_position": 900},
    "no lead time": {"lead_minutes": 0, "delivery_minutes": 15, "decision_minutes": 25},
    "pointwise, uneven penalty": {"settlement": "pointwise", "penalty_long": 20},
    "profiles, late start": {
        "impact_profile": [[0, 0.3], [3, 2]],
        "sigma_profile": [[0, 4], [3, 1]],
        "start_time": 1,
        "start_production": 0.6,
        "start_price": 130,
    },
}
OWN_PROGRAMS = {"no lead time", "pointwise, uneven penalty", "profiles, late start"}


@pytest.mark.parametrize(
    "changes",
    [
        pytest.param(changes, id=name, marks=[pytest.mark.unoptimised] * (name in OWN_PROGRAMS))
        for name, changes in VARIANTS.items()
    ],
)
@pytest.mark.slow
def test_solvers_agree_with_simulation_and_each_other(changes):
    problem = short(**changes)
    reduced, grid = solve(problem), solve(problem, "grid")
    earned, error = value_and_error(problem, reduced.policy)
    assert abs(reduced.expected_pnl - earned) < 3.5 * error + 0.001 * abs(earned)
    # The grid's error scales with gross revenue, about 32,000 EUR, not with what is left of it.
    assert abs(grid.expected_pnl - reduced.expected_pnl) < 0.01 * 32_000
    assert value_and_error(problem, grid.policy)[0] == pytest.approx(earned, rel=0.005)


@pytest.mark.slow
def test_limits_are_part_of_the_optimisation():
    problem = limited(impact=0.02)
    solution = solve(problem, grid=SMALL_GRID)
    earned, error = value_and_error(problem, solution.policy)
    assert abs(earned - solution.expected_pnl) < 3 * error + 0.01 * earned
    free = solve(short(impact=0.02, initial_position=200)).policy
    paths = simulate(problem, 0, 20_000)
    lead = pnl(problem, solution.policy, paths) - pnl(problem, free, paths)
    assert lead.mean() > 10 * standard_error(lead)


def quadratic_optimum(problem):
    """The closed form for g = βξ²/2 and ρ = 0, on flat forecasts, with NumPy alone."""
    p, y, gamma, beta, dt = 0.4, 80.0, 0.1, 0.5, 1 / 12
    theta, noise, kappa, steps = 0.0933, 0.05 * 0.0933, 0.2083, 36
    price_variance = 4.7**2 + 0.4167 * 2 * (0.65 * 15**2 + 0.35 * 30**2)

    def curvature(n):
        return beta / (1 + beta * max(steps - n, 0) * dt / gamma)

    def spread(t):
        return price_variance * -np.expm1(-2 * kappa * t) / (2 * kappa)

    value = sum(dt * (y**2 + spread(n * dt)) / (2 * gamma) for n in range(steps))
    value -= curvature(0) * (steps * dt * y / gamma - 1000 * p) ** 2 / 2
    for n in range(1, steps):
        lever = sum(dt * np.exp(-kappa * k * dt) / gamma for k in range(steps - n))
        value -= curvature(n) * lever**2 * spread(dt) / 2
    start, end = problem.market.delivery_start, problem.market.delivery_end
    for t in (np.arange(4900) + 0.5) * end / 4900:
        exposure = 1000 * (np.exp(-theta * max(start - t, 0)) - np.exp(-theta * (end - t))) / theta
        variance = noise * p * (1 - p) * -np.expm1(-2 * (theta + noise) * t) / (theta + noise)
        rate = 2 * noise * (p * (1 - p) - variance)
        value -= curvature(int(t / dt) + 1) * exposure**2 * rate * end / 4900 / 2
    return value


@pytest.mark.unoptimised
@pytest.mark.slow
def test_quadratic_penalty_closed_form_and_order_of_convergence():
    flat = {"production_forecast": np.full(21, 0.4), "price_forecast": np.full(21, 80.0)}
    problem = short(penalty_shape="quadratic", penalty=0.5, rho=0, **flat)
    exact = quadratic_optimum(problem)
    assert solve(problem).expected_pnl == pytest.approx(exact, rel=1e-4)
    cells = np.array([30, 60, 120])
    grids = (dataclasses.replace(Grid(), position_nodes=int(n) + 1) for n in cells)
    errors = [abs(solve(problem, "grid", grid).expected_pnl - exact) for grid in grids]
    assert errors[-1] < 0.005 * exact
    assert 1 < -np.polyfit(np.log(cells), np.log(errors), 1)[0] < 2.3


@pytest.mark.parametrize("method", ["reduced", "grid"])
@pytest.mark.slow
def test_no_gain_without_drift_or_wind(method):
    problem = short(
        kappa=0, price_forecast=np.full(21, 60.0), alpha=0, penalty=2000, initial_position=0
    )
    problem = problem.replace(initial_position=float(solve(problem).policy.outlook.energy))
    paths = simulate(problem, 0, 20_000)
    assert abs(paths.price).max() < 2000
    earned = pnl(problem, solve(problem, method).policy, paths)
    assert earned.mean() <= 3 * standard_error(earned) + 1e-6
    assert earned.mean() > -0.002 * 60 * problem.market.initial_position
