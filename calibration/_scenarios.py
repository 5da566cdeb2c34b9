"""Simulated jumps of one step, in a form that is differentiable in every parameter.

A drawn number of jumps has no derivative in λ. So the scenarios are stratified by their numbers
of up and down jumps, and λ and p₊ set each stratum's Poisson weight.
"""

import heapq
from numbers import Integral
from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax.scipy.special import gammaln
from jaxtyping import Array, Bool, Float, Int
from scipy import special, stats

from jaxsoc.model import InputError, Price

MOST_EXPECTED_JUMPS = 4.0
"""The largest λ × step that the strata cover: they then miss 2 steps in 100,000."""

_MOST_JUMPS = 14
_SCENARIOS = 2048
_STRETCH = 0.7


class Scenarios(NamedTuple):
    """Draws for `Price.step`. Axis `side` is (up, down).

    The size of the first jump of each side is not drawn: the likelihood integrates it exactly.
    That gives the density exponential tails, which no finite sample of sizes has.

    Attributes:
        counts: the numbers of jumps.
        sizes: unit exponential draws; zero for a first jump and beyond the count.
        ages: the share of the step that is left after each jump.
        upward: whether the scenario stands for the first up jump exceeding the first down jump.
        log_share: the logarithm of the scenario's weight within its stratum.
    """

    counts: Int[Array, "side scenarios"]
    sizes: Float[Array, "side scenarios jumps"]
    ages: Float[Array, "side scenarios jumps"]
    upward: Bool[Array, " scenarios"]
    log_share: Float[Array, " scenarios"]

    def log_weights(self, price: Price, step: Array) -> Float[Array, " scenarios"]:
        """Where λ and p₊ act."""
        expected = jnp.stack([price.up_intensity, price.down_intensity])[:, None] * step
        log_expected = jnp.where(expected > 0, jnp.log(jnp.maximum(expected, 1e-100)), -1e30)
        poisson = self.counts * log_expected - expected - gammaln(self.counts + 1.0)
        return poisson.sum(axis=0) + self.log_share


def _allocate(price: Price, step: float) -> tuple[Int[np.ndarray, "strata 3"], np.ndarray]:
    """Rows of (ups, downs, upward) and their numbers of scenarios: powers of two, largest first."""
    strata = np.array(
        [
            (ups, downs, upward)
            for ups in range(_MOST_JUMPS + 1)
            for downs in range(_MOST_JUMPS + 1 - ups)
            for upward in (0, 1)
            if (ups if upward else downs) > 0
        ]
    )
    # Generous rates: the tails rest on the steps with most jumps, and the fit may move on.
    expected = 1.25 * step * np.array([price.up_intensity, price.down_intensity]) + 0.05
    need = stats.poisson.pmf(strata[:, :2], expected).prod(axis=1) ** 0.6
    members = np.ones(len(strata), int)
    queue = sorted(zip(-need, range(len(strata)), strict=True))
    while queue:
        priority, stratum = heapq.heappop(queue)
        if members.sum() + members[stratum] <= _SCENARIOS:
            members[stratum] *= 2
            heapq.heappush(queue, (priority / 2, stratum))
    order = np.argsort(-members, kind="stable")
    return strata[order], members[order]


def draw_scenarios(price: Price, step: float, seed: int) -> Scenarios:
    """Scenarios that serve any parameters, and those near `price` best."""
    if not isinstance(seed, Integral) or not 0 <= seed < 2**32:
        raise InputError(f"seed must be a whole number from 0 to {2**32 - 1}, not {seed!r:.40}")
    strata, members = _allocate(price, step)
    stratum = np.repeat(np.arange(len(strata)), members)
    counts = strata[stratum, :2].T
    # An aligned block of 2^k Sobol points is evenly spread, so every stratum is.
    sobol = stats.qmc.Sobol(2 + 4 * _MOST_JUMPS, seed=seed).random(_SCENARIOS)[: len(stratum)]
    uniform = np.clip(sobol, 1e-12, 1).reshape(len(stratum), -1, 2).transpose(2, 0, 1)
    totals, ages, splits = np.split(uniform, [1, 1 + _MOST_JUMPS], axis=2)

    # The drawn sizes of a side sum to a gamma variable, which is sampled with a heavier tail.
    drawn = np.maximum(counts - 1, 0)
    shape = np.maximum(drawn, 1)
    stretch = 1 + _STRETCH / np.sqrt(shape)
    total = np.where(drawn > 0, stretch * special.gammaincinv(shape, totals[..., 0]), 0.0)
    weight = np.exp(-(total * (1 - 1 / stretch)).sum(axis=0))
    share = weight / np.bincount(stratum, weight)[stratum]

    jump = np.arange(_MOST_JUMPS)
    parts = -np.log1p(-splits) * ((jump > 0) & (jump < counts[..., None]))
    sizes = total[..., None] * parts / np.maximum(parts.sum(axis=2, keepdims=True), 1e-300)
    arrays = (counts, sizes, ages, strata[stratum, 2] == 1, np.log(share))
    return Scenarios(*map(jnp.asarray, arrays))
