import jax
import jax.random as jr
import numpy as np
import pytest
from scipy import integrate, interpolate

from calibration import fit_correlation, fit_production
from calibration._series import join
from calibration.paper._production import moments, production_steps
from jaxsoc.errors import InputError
from jaxsoc.model import Price, Production, simulate_deviations, simulate_production
from tests.calibration.reference import FREQUENT, TABLE_1, price_paths, wind_paths


@pytest.fixture(scope="module")
def year():
    return wind_paths(0.012, 0.0933, 0.25, days=365, seed=0)


def assert_recovered(fit, alpha, theta0):
    assert fit.converged
    assert fit.params.alpha * fit.params.theta0 == pytest.approx(alpha * theta0, rel=0.05)
    assert fit.params.theta0 == pytest.approx(theta0, rel=0.25)


@pytest.mark.parametrize("factor", [None, 3, 1 / 3])
@pytest.mark.slow
def test_a_year_gives_the_truth(year, factor):
    start = factor and Production(alpha=0.012 * factor, theta0=0.0933 * factor)
    fit = fit_production(*year[:2], 0.25, start=start)
    assert_recovered(fit, 0.012, 0.0933)
    assert not fit.notes
    # A variance from n normal draws has a relative standard error of sqrt(2/n).
    value, error, _, _ = fit.estimates["alpha_theta0"]
    assert error / value == pytest.approx(np.sqrt(2 / fit.observations), rel=0.2)


@pytest.mark.parametrize(
    ("alpha", "theta0", "step", "days", "level"),
    [
        (0.012, 0.0933, 1.0, 365, 0.4),
        pytest.param(0.012, 0.3, 1 / 12, 90, 0.4, marks=pytest.mark.slow),
        pytest.param(0.15, 0.3, 0.25, 200, 0.25, marks=pytest.mark.slow),
    ],
    ids=["hourly", "five minutes", "a farm that touches zero"],
)
def test_other_steps_and_sites_with_gaps(alpha, theta0, step, days, level):
    forecast, actual, _ = wind_paths(alpha, theta0, step, days, seed=1, level=level)
    rng = np.random.default_rng(0)
    for series in (forecast, actual):
        series[rng.random(series.shape) < 0.02] = np.nan
    with jax.enable_x64(False):
        fit = fit_production(forecast, actual, step)
    assert_recovered(fit, alpha, theta0)
    assert any("left out" in note for note in fit.notes) == (alpha > 0.1)


def test_the_moments_solve_the_moment_equations():
    alpha, theta0, times = 0.05, 0.1, np.arange(60.0)
    forecast = 0.4 + 0.3 * np.sin(times / 3)
    actual = forecast + 0.05 * np.cos(times)
    steps, _, _ = production_steps(*join(forecast=forecast, actual=actual))
    mean, variance = moments(Production(alpha=alpha, theta0=theta0), steps, 1.0)
    curve = interpolate.PchipInterpolator(times, forecast)

    def rates(t, m):
        p, a = curve(t), alpha * theta0
        theta = max(theta0, abs(curve(t, 1)) / min(p, 1 - p))
        return -theta * m[0], -2 * (theta + a) * m[1] + 2 * a * ((1 - 2 * p) * m[0] + p * (1 - p))

    for n in range(1, 20):
        error = actual[n] - forecast[n]
        m1, m2 = integrate.solve_ivp(rates, (n, n + 1), (error, error**2), rtol=1e-9).y[:, -1]
        assert mean[n] - forecast[n + 1] == pytest.approx(m1, abs=2e-4)
        assert variance[n] == pytest.approx(m2 - m1**2, rel=0.01)


def test_a_frozen_theta0_leaves_the_product_to_alpha(year):
    fit = fit_production(year[0][:60], year[1][:60], 0.25, frozen={"theta0": 0.05})
    assert fit.params.theta0 == 0.05 and "theta0" not in fit.estimates
    assert fit.params.alpha == pytest.approx(0.012 * 0.0933 / 0.05, rel=0.05)


@pytest.mark.slow
def test_a_forecast_that_always_sets_the_reversion_leaves_theta0_open():
    times = np.arange(9) * 0.25
    steep = 0.45 * np.exp(-times)
    actual = simulate_production(Production(forecast=steep), times, jr.key(0), 100)
    fit = fit_production(steep, actual, 0.25, start={"theta0": 0.1})
    assert fit.standard_errors["theta0"] == fit.standard_errors["alpha"] == np.inf
    assert "do not identify theta0" in str(fit)
    value, error, _, _ = fit.estimates["alpha_theta0"]
    assert abs(value - 0.012 * 0.0933) < 3 * error < 0.2 * value


@pytest.mark.parametrize(("rho", "truth"), [(-0.3, TABLE_1), (0.6, FREQUENT), (0.0, TABLE_1)])
def test_jumps_do_not_dilute_rho(year, rho, truth):
    forecast, actual, wind = year
    own = np.random.default_rng(7).standard_normal(wind.shape)
    prices = price_paths(truth, 0.25, 24, 2, len(wind), rho * wind + np.sqrt(1 - rho**2) * own)
    given = {"production": Production(), "price": Price(**truth)}
    fit = fit_correlation(forecast, actual, prices, 0.25, **given)
    assert abs(fit.params.rho - rho) < 3 * fit.standard_errors["rho"] < 0.05
    assert fit.params.sigma == truth["sigma"]


@pytest.mark.slow
def test_without_jumps_rho_has_the_standard_error_of_a_sample_correlation(year):
    forecast, actual, wind = year
    own = np.random.default_rng(7).standard_normal(wind.shape)
    calm = TABLE_1 | {"jump_intensity": 0}
    prices = price_paths(calm, 0.25, 24, 2, len(wind), 0.9 * wind + np.sqrt(0.19) * own)
    fit = fit_correlation(
        forecast, actual, prices, 0.25, production=Production(), price=Price(**calm)
    )
    assert fit.standard_errors["rho"] == pytest.approx(0.19 / np.sqrt(wind.size), rel=0.1)


@pytest.mark.slow
def test_rho_from_the_models_simulators_with_everything_fitted():
    times, key = np.arange(97) * 0.25, jr.key(1)
    forecast = 0.4 + 0.2 * np.sin(times / 5)
    actual = simulate_production(Production(forecast=forecast), times, key, 100)
    prices = simulate_deviations(Price(rho=-0.5), times, key, 100)
    fit = fit_correlation(forecast, actual, prices, 0.25)
    assert fit.params.rho == pytest.approx(-0.5, abs=0.05)


LEVEL = np.full(200, 0.4)
NOISY = LEVEL + np.random.default_rng(0).normal(0, 0.01, 200)


@pytest.mark.parametrize(
    ("forecast", "actual", "message"),
    [
        (LEVEL[:20], NOISY[:20], "too few observations of production"),
        (LEVEL, NOISY[:150], "forecast has 200 values in 1 paths and actual has 150"),
        (LEVEL, 5000 * NOISY, "actual production must be a share of capacity"),
        (NOISY, LEVEL, "actual production is constant"),
        (NOISY, NOISY, "moves exactly as its forecast"),
        (LEVEL, NOISY / 1000, "away from 0 and full capacity"),
    ],
)
def test_bad_input_is_refused_with_its_cause(forecast, actual, message):
    with pytest.raises(InputError, match=message):
        fit_production(forecast, actual, 0.25)


def test_rho_needs_times_in_common():
    early = np.arange(200) < 100
    series = LEVEL, np.where(early, NOISY, np.nan), np.where(early, np.nan, NOISY)
    with pytest.raises(InputError, match="price and production together"):
        fit_correlation(*series, 0.25, production=Production(), price=Price())
