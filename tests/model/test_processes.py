import functools

import jax
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.integrate import quad, solve_ivp
from scipy.interpolate import PchipInterpolator

import jaxsoc
from jaxsoc.model import Price, Production, simulate_deviations, simulate_production
from tests.cases import in_numpy, short, simulate, standard_error

KEY = jax.random.key(0)
PATHS = 40_000
TIMES = np.arange(73) / 12


@in_numpy
@functools.partial(jax.jit, static_argnums=1)
def ask(process, method, *args):
    """A method as one program, where each of its operations would be one."""
    return getattr(process, method)(*args)


@pytest.mark.unoptimised
@given(st.lists(st.integers(-200, 400), min_size=8, max_size=8))
def test_forecast_is_scipys_pchip(values):
    price, hours = Price(forecast=values), np.linspace(0, 1.75, 50)
    expected = PchipInterpolator(np.arange(8) / 4, values)
    np.testing.assert_allclose(ask(price, "mean", hours), expected(hours), atol=1e-9)
    np.testing.assert_allclose(ask(price, "slope", hours), expected(hours, 1), atol=1e-8)


@pytest.mark.unoptimised
def test_drift_points_inward_and_reversion_is_its_integral():
    wind = Production(forecast=[0, 0.3, 0.02, 0.9, 1.0, 0.6], forecast_minutes=60)
    hours = np.linspace(0, 5, 30_001)
    assert ask(wind, "drift", hours, 0.0).min() > -1e-12
    assert ask(wind, "drift", hours, 1.0).max() < 1e-12
    integral = np.trapezoid(ask(wind, "reversion", hours), hours)
    assert ask(wind, "transitions", TIMES[:61]).reversion.sum() == pytest.approx(integral, rel=1e-3)


@pytest.mark.parametrize("level, alpha", [(0.5, 0.012), (0.04, 0.15), (0.95, 0.15)])
@pytest.mark.slow
def test_production_has_the_moments_of_the_jacobi_diffusion(level, alpha):
    wind = Production(forecast=level + 0.035 * np.sin(np.arange(25) / 3), alpha=alpha)
    shares = np.asarray(simulate_production(wind, TIMES, KEY, PATHS))
    assert shares.min() >= 0 and shares.max() <= 1
    error = shares[:, -1] - float(ask(wind, "mean", 6.0))
    assert abs(error.mean()) < 3.5 * standard_error(error)

    hours = np.linspace(0, 6, 2001)
    theta, mean, noise = ask(wind, "reversion", hours), ask(wind, "mean", hours), alpha * 0.0933

    def growth(t, variance):
        p = np.interp(t, hours, mean)
        return -2 * (np.interp(t, hours, theta) + noise) * variance + 2 * noise * p * (1 - p)

    variance = solve_ivp(growth, (0, 6), [0.0], rtol=1e-7, atol=1e-12, max_step=0.05).y[0, -1]
    assert abs(np.mean(error**2) - variance) < 3.5 * standard_error(error**2)


step_slopes = jax.jit(jax.grad(Production.step, (0, 1)))


@pytest.mark.unoptimised
@pytest.mark.parametrize("share", [0.0, 1e-4, 0.02, 0.5, 1.0])
def test_production_step_keeps_the_mean_exactly_and_has_finite_gradients(share):
    wind = Production(forecast=[0.03, 0.01], alpha=0.15)
    over = jax.tree.map(lambda values: values[0], ask(wind, "transitions", np.array([0, 0.25])))
    draws, weights = np.polynomial.hermite_e.hermegauss(30)
    mean = ask(wind, "step", share, over, draws) @ weights / weights.sum()
    assert mean == pytest.approx(float(ask(wind, "moments", share, over)[0]), abs=1e-12)
    slopes = step_slopes(wind, share, over, 0.7)
    assert all(np.isfinite(leaf).all() for leaf in jax.tree.leaves(slopes))


@pytest.mark.parametrize("kappa, intensity", [(0.2083, 0.4167), (0, 0.4167), (0.5, 0), (3, 30)])
@pytest.mark.slow
def test_price_has_the_characteristic_function_of_its_sde(kappa, intensity):
    price = Price(kappa=kappa, jump_intensity=intensity, jump_up_probability=0.9)
    final = np.asarray(simulate_deviations(price, TIMES, KEY, PATHS))[:, -1]
    assert abs(final.mean()) < 3.5 * standard_error(final)
    omega = 1 / final.std()

    def levy_exponent(age):
        w = omega * np.exp(-kappa * age)
        jump = 0.9 / (1 - 15j * w) + 0.1 / (1 + 30j * w) - 1 - 1j * w * (0.9 * 15 - 0.1 * 30)
        return intensity * jump - (4.7 * w) ** 2 / 2

    exponent = quad(levy_exponent, 0, 6, complex_func=True)[0]
    ours = (
        ask(price, "jump_exponent", omega, 6.0)
        - (omega * ask(price, "diffusion_scale", 6.0)) ** 2 / 2
    )
    assert complex(ours) == pytest.approx(exponent, abs=1e-8)
    assert abs(np.exp(1j * omega * final).mean() - np.exp(exponent)) < 3 / np.sqrt(PATHS)


@pytest.mark.parametrize("rho", [-0.8, 0, 0.5, 1])
def test_correlation_has_either_sign(rho):
    paths = simulate(short(rho=rho, jump_intensity=0), 0, 20_000)
    assert np.corrcoef(paths.production[:, 1], paths.price[:, 1])[0, 1] == pytest.approx(
        rho, abs=0.02
    )


@pytest.mark.slow
def test_simulation_is_seeded_and_starts_from_the_start_state():
    problem = short(start_time=1, start_production=0.6, start_price=20)
    paths, again, other = (
        jax.device_get(jaxsoc.simulate(problem, jax.random.key(s), 20_000)) for s in (1, 1, 2)
    )
    np.testing.assert_array_equal(paths.price, again.price)
    assert not np.array_equal(paths.delivered, other.delivered)
    np.testing.assert_allclose(paths.price[:, 12], 20)
    outlook = in_numpy(jax.jit(jaxsoc.Problem.delivery_outlook))(problem)
    expected = outlook.given(12, 0.6)
    assert expected > outlook.energy + 50
    assert abs(paths.delivered.mean() - expected) < 3.5 * standard_error(paths.delivered)


@pytest.mark.unoptimised
def test_regularised_variance_is_lipschitz_and_equal_inside():
    plain, smooth = Production(), Production(regularisation=0.05)
    inside = np.linspace(0.05, 0.95, 19)
    np.testing.assert_allclose(
        ask(smooth, "variance_rate", inside), ask(plain, "variance_rate", inside)
    )
    for share in (0.025, 0.975):
        assert ask(smooth, "variance_rate", share) == pytest.approx(
            float(ask(plain, "variance_rate", 0.05)) / 4
        )
