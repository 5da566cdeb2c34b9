import jax
import numpy as np
import pytest

from calibration.paper._price_likelihood import (
    PriceSteps,
    draw_scenarios,
    log_densities,
    price_likelihood,
)
from jaxsoc.model import Price
from tests.calibration.reference import (
    FREQUENT,
    TABLE_1,
    exact_log_densities,
    exact_scores,
    price_paths,
)


def steps_of(path):
    return PriceSteps(path[0, :-1], path[0, 1:], np.zeros(path.size - 1))


def simulated(values, path, step, seed=0):
    scenarios = draw_scenarios(Price(**values), step, seed)
    return price_likelihood(steps_of(path), step, scenarios)(values | {"rho": 0.0})


@pytest.mark.parametrize(("truth", "step"), [(TABLE_1, 1 / 12), (TABLE_1, 0.25), (FREQUENT, 1.0)])
def test_the_simulated_density_is_the_exact_one(truth, step):
    # Longer than one block of observations.
    path = price_paths(truth, step, 40_000 * step, seed=0)
    error = simulated(truth, path, step)[0] - exact_log_densities(truth, path, step)
    assert np.abs(error).mean() < 0.01


@pytest.mark.parametrize("truth", [TABLE_1, FREQUENT])
def test_the_gradient_is_the_exact_one_without_bias(truth):
    path = price_paths(truth, 0.25, 2000, seed=1)
    factors = (1.4, 0.6, 1.5, 0.7, 1.3, 0.7)
    off = {name: truth[name] * factor for name, factor in zip(truth, factors, strict=True)}
    exact = exact_scores(off, path, 0.25).sum(axis=0)
    gradients = [simulated(off, path, 0.25, seed)[1] for seed in range(12)]
    ratios = np.array([[gradient[name] for name in off] for gradient in gradients]) / exact
    np.testing.assert_allclose(ratios, 1, atol=0.1)
    np.testing.assert_allclose(ratios.mean(axis=0), 1, atol=0.01)


@pytest.mark.slow
def test_the_likelihood_follows_the_models_own_step():
    class DoubledJumps(Price):
        def step(self, deviation, duration, normal, ups, downs):
            calm = super().step(deviation, duration, normal, 0.0, 0.0)
            return (
                calm
                - self.jump_drift * self.persistence(duration)
                + 2 * (self.jump_up_mean * ups - self.jump_down_mean * downs)
            )

    doubled = TABLE_1 | {"jump_up_mean": 30.0, "jump_down_mean": 60.0}
    path = price_paths(doubled, 0.25, 100, seed=2)
    scenarios = draw_scenarios(Price(), 0.25, 0)
    found = jax.jit(log_densities)(DoubledJumps(rho=0), steps_of(path), 0.25, scenarios)
    np.testing.assert_allclose(found, exact_log_densities(doubled, path, 0.25), atol=0.05)


def test_the_far_tail_falls_off_exponentially():
    far = np.array([[0.0, -30_000.0, np.nan, 0.0, -33_000.0]])
    steps = PriceSteps(far[0, [0, 3]], far[0, [1, 4]], np.zeros(2))
    likelihood = price_likelihood(steps, 0.25, draw_scenarios(Price(), 0.25, 0))
    terms, gradient = likelihood(TABLE_1 | {"rho": 0.0})
    assert terms[0] - terms[1] == pytest.approx(3000 / 30, rel=0.02)
    assert np.isfinite(list(gradient.values())).all()
