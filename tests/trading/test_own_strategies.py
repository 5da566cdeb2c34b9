"""A user's strategy is simulated as it is now, and compiled only when it has changed."""

import dataclasses

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
import pytest

import jaxsoc
from tests.cases import small_desk, solve

pytestmark = pytest.mark.unoptimised
RATES = np.zeros(5000)


@dataclasses.dataclass
class Steady:
    """It cannot be hashed, like any dataclass that can change."""

    rate: float

    def __call__(self, seen):
        return self.rate + jnp.asarray(RATES)[2500 + seen.step]


class Scaled(eqx.Module):
    rate: np.ndarray

    def __call__(self, seen):
        return self.rate


def earned(strategy):
    return jaxsoc.simulate_pnl(small_desk(), strategy, 10)


@pytest.mark.slow
def test_simulated_pnl_follows_what_a_strategy_reads_and_compiles_for_nothing_else(
    caplog, monkeypatch
):
    expected = [earned(Scaled(np.array(4.0)))]
    rate = 4.0

    def closure(seen):
        return rate

    first = earned(closure)
    with jax.log_compiles():
        np.testing.assert_array_equal(earned(closure), first)
        np.testing.assert_array_equal(earned(lambda seen: 4.0), first)
        expected.append(earned(Scaled(np.array(12.0))))
    assert "Compiling jit(_map)" not in caplog.text
    rate = 12.0
    with jax.log_compiles():
        np.testing.assert_allclose([first, earned(closure)], expected, rtol=1e-12)
    assert "Compiling jit(_map)" in caplog.text

    steady = Steady(4.0)
    before = earned(steady)
    monkeypatch.setitem(globals(), "RATES", np.where(abs(np.arange(5000) - 2500) < 9, 8.0, 0.0))
    np.testing.assert_allclose([before, earned(steady)], expected, rtol=1e-12)


@pytest.mark.slow
def test_balancing_costs_follow_a_strategys_attribute():
    solution, steady = solve(small_desk(), grid="fast"), Steady(0.0)
    for steady.rate in (4.0, 12.0):
        costs = jaxsoc.balancing_costs(solution, {"mine": steady}, paths=10)
        assert costs["mine"].turnover == pytest.approx(steady.rate)


def test_a_simulation_refuses_a_strategy_that_cannot_be_traced():
    with pytest.raises(jaxsoc.InputError, match="the strategy cannot be traced"):
        earned(lambda seen: 1.0 if seen.price > 0 else 0.0)
