import dataclasses

import numpy as np
import pytest
from scipy import stats

from calibration import diagnose_price, diagnose_production, fit_price, fit_production
from calibration.paper._diagnostics import BANDS, leads
from jaxsoc.model import Price, Production
from tests.calibration.reference import TABLE_1, exact_log_densities, price_paths, wind_paths


def assert_calibrated(found):
    assert stats.kstest(found.pit, "uniform").pvalue > 0.01
    for band in BANDS:
        spread = np.sqrt(band * (1 - band))
        assert found.step_coverage[band] == pytest.approx(band, abs=0.02 * spread)
        assert found.day_coverage[band] == pytest.approx(band, abs=0.08 * spread)
    assert abs(found.autocorrelation) < 0.03
    assert not found.notes


@pytest.fixture(scope="module")
def true_price():
    fit = fit_price(price_paths(TABLE_1, 0.25, 720, seed=0), 0.25, frozen=TABLE_1)
    calm = Price(sigma=21, jump_intensity=0)
    return dataclasses.replace(fit, rivals=fit.rivals | {"no_jumps": calm})


@pytest.mark.slow
def test_the_true_price_model_passes_and_beats_one_without_jumps(true_price):
    path = price_paths(TABLE_1, 0.25, 24 * 300, seed=1)
    found = diagnose_price(true_price, path)
    assert_calibrated(found)
    exact = exact_log_densities(TABLE_1, path, 0.25).mean()
    assert found.log_likelihood["fitted"] == pytest.approx(exact, abs=1e-3)
    calm = true_price.rivals["no_jumps"]
    gaussian = stats.norm.logpdf(
        path[0, 1:], float(calm.decay(0.25)) * path[0, :-1], calm.diffusion_scale(0.25)
    )
    assert found.log_likelihood["no_jumps"] == pytest.approx(gaussian.mean())


@pytest.mark.slow
def test_a_wrong_price_model_is_called_wrong(true_price):
    wrong = dataclasses.replace(true_price, params=Price(sigma=2, jump_intensity=0.1))
    text = str(diagnose_price(wrong, price_paths(TABLE_1, 0.25, 24 * 300, seed=1)))
    assert "do not fit the model: one step ahead" in text
    assert "do not fit the model: through the day" in text
    assert "The paper's parameters predict these steps better" in text


@pytest.mark.slow
def test_interpolated_prices_are_called_no_jump_diffusion():
    hourly = price_paths(TABLE_1, 1.0, 720, seed=2)[0]
    fit = fit_price(np.interp(np.arange(0, 720, 0.25), np.arange(721), hourly), 0.25)
    assert "not a jump diffusion at this step" in fit.notes[0]


@pytest.mark.slow
def test_production_passes_when_true_and_fails_when_too_calm():
    forecast, actual, _ = wind_paths(0.012, 0.0933, 0.25, days=300, seed=3)
    fit = fit_production(forecast, actual, 0.25, frozen=["alpha", "theta0"])
    assert_calibrated(diagnose_production(fit, forecast, actual))
    calm = dataclasses.replace(fit, params=Production(alpha=0.003))
    found = diagnose_production(calm, forecast[:60], actual[:60])
    # Half the true spread: the 90 % band reaches 0.82 true standard deviations.
    assert found.step_coverage[0.9] == pytest.approx(2 * stats.norm.cdf(1.645 / 2) - 1, abs=0.02)
    assert len(found.notes) == 3


def test_a_day_ends_at_a_gap_or_after_24_hours():
    assert leads(np.array([1, 2, 3, 4, 5, 8, 9]), step=8).tolist() == [0, 1, 2, 0, 1, 0, 1]
