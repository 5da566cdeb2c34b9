"""The reduced solver's decision, against a closed form and a search over all trades."""

import jax
import numpy as np
import pytest

from jaxsoc.solvers._axis import Axis
from jaxsoc.solvers._imbalance import Cost
from jaxsoc.solvers.reduced._trade_step import trade_step

pytestmark = pytest.mark.unoptimised
AXIS = Axis.between(-8.0, 8.0, 65)
NODES = np.linspace(-8, 8, 65)
# The first moves no imbalance by more than two nodes, and the second moves some by fifty.
DEPTHS = np.array([0.02, 1.5])


def cost_of(imbalance):
    return np.logaddexp(imbalance, -2 * imbalance) + imbalance**2 / 2


@jax.jit
def decide(values, depth):
    return trade_step(Cost(values[None], AXIS, 1.0), depth, AXIS)


@pytest.mark.parametrize("depth", DEPTHS)
def test_a_parabola_stays_a_parabola(depth):
    values, slopes = decide((NODES - 3) ** 2 / 2, depth)
    np.testing.assert_allclose(values[0], (NODES - 3) ** 2 / (2 + 2 * depth), atol=1e-10)
    np.testing.assert_allclose(slopes[0], (NODES - 3) / (1 + depth), atol=1e-10)


@pytest.mark.parametrize("depth", DEPTHS)
def test_no_trade_is_cheaper(depth):
    ends = np.linspace(-8, 8, 32_001)[:, None]
    cheapest = np.min(cost_of(ends) + (ends - NODES) ** 2 / (2 * depth), axis=0)
    np.testing.assert_allclose(decide(cost_of(NODES), depth)[0][0], cheapest, atol=2e-3)


def test_a_batch_takes_one_branch_and_gives_each_its_own_answer():
    batched = jax.vmap(decide, (None, 0))
    assert " cond[" in str(jax.make_jaxpr(batched)(cost_of(NODES), DEPTHS))
    for depth, *together in zip(DEPTHS, *batched(cost_of(NODES), DEPTHS), strict=True):
        np.testing.assert_allclose(together, decide(cost_of(NODES), depth), atol=1e-12)
