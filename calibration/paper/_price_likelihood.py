"""The simulated likelihood of the paper's price: jump scenarios pushed through `Price.step`.

A drawn number of jumps has no derivative in λ. So the scenarios are stratified by their numbers
of up and down jumps, and λ and p₊ set each stratum's Poisson weight.
"""

import heapq
from collections.abc import Collection
from numbers import Integral
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax.scipy.special import erfc, gammaln
from jax.scipy.stats import norm
from jaxtyping import Array, Bool, Float, Int
from scipy import special, stats

from calibration._jumps import interpolate
from calibration._search import ByName, Likelihood, differentiated
from calibration._series import Observations, Places, Vector, join, step_starts
from jaxsoc.model import InputError, Price, mean_decay

_MOST_JUMPS = 14
_SCENARIOS = 2048
_STRETCH = 0.7

_NODES = 96
_BLOCK = 36_864  # A year of quarter-hours, which costs about as much as the nodes do.


class JumpScenarios(NamedTuple):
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
        """Return each scenario's log probability, through which λ and p₊ act."""
        expected = jnp.stack([price.up_intensity, price.down_intensity])[:, None] * step
        log_expected = jnp.where(expected > 0, jnp.log(jnp.maximum(expected, 1e-100)), -1e30)
        poisson = self.counts * log_expected - expected - gammaln(self.counts + 1.0)
        return poisson.sum(axis=0) + self.log_share


def _allocate(
    price: Price, step: float
) -> tuple[Int[np.ndarray, "strata 3"], Int[np.ndarray, " strata"]]:
    """Share the scenarios out among the strata, which are rows of (ups, downs, upward).

    Each stratum gets a power of two, and the largest come first.
    """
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


def draw_scenarios(price: Price, step: float, seed: int) -> JumpScenarios:
    """Draw scenarios that serve any parameters, and those near `price` best."""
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
    return JumpScenarios(*map(jnp.asarray, arrays))


class PriceSteps(NamedTuple):
    """Deviations one step apart.

    Attributes:
        wind: its normal draw over that step; zero if unknown.
        hours: that each move spans, where moves differ in that or in `factor`.
        factor: on σ.
    """

    before: Vector
    after: Vector
    wind: Vector
    hours: Vector | None = None
    factor: Vector | None = None

    def usual(self, step: float) -> tuple[float, float]:
        """Return the hours and the factor of a move of average variance."""
        if self.hours is None or self.factor is None:
            return step, 1.0
        return float(self.hours.mean()), float(
            np.average(self.factor**2, weights=self.hours) ** 0.5
        )

    def own(self, step: Any) -> tuple[Any, Any]:
        """Return the hours and the factor of each move."""
        return (step, 1.0) if self.hours is None else (self.hours, self.factor)


def price_steps(
    deviations: Observations,
    step: float,
    durations: Observations | None = None,
    sigma_factors: Observations | None = None,
    wind: Vector | None = None,
) -> tuple[PriceSteps, Places]:
    """Return the steps of the paths, and where each starts.

    A step is left out if the joined `wind` is NaN there.
    """
    what = "the price" if wind is None else "price and production together"
    given = {"deviations": deviations, "durations": durations, "sigma_factors": sigma_factors}
    given = {name: series for name, series in given.items() if series is not None}
    joined = dict(zip(given, join(**given), strict=True))  # type: ignore[arg-type]
    values = joined.pop("deviations")
    for name, series in joined.items():
        if (series < 0).any():
            raise InputError(f"{name} cannot be negative, but reach {np.nanmin(series):g}")
    ones = np.ones_like(values)
    wind = 0 * ones if wind is None else wind
    scales = joined.get("durations", step * ones), joined.get("sigma_factors", ones)
    starts = step_starts(what, np.isfinite(values), np.isfinite(wind) & (np.minimum(*scales) > 0))
    uneven = [scale[starts] for scale in scales if joined]
    return PriceSteps(values[starts], values[starts + 1], wind[starts], *uneven), starts


def _log_jump_density(
    price: Price, step: Array, scenarios: JumpScenarios, scale: Array, moves: Float[Array, " nodes"]
) -> Float[Array, " nodes"]:
    """The density of jumping and ending `moves` away from where no jump would have led."""
    decay = price.decay(scenarios.ages * step)
    drawn = (scenarios.sizes * decay).sum(axis=2)
    first = decay[..., 0] * (scenarios.counts > 0)
    # Four steps from zero: no jump, the drawn jumps, a first up jump of size one, a first down.
    ups, downs = (
        drawn[:, None] * np.array([0, 1, 0, 0])[:, None] + first[:, None] * np.eye(4)[2:, :, None]
    )
    ends = price.step(0.0, step, 0.0, ups, downs)
    centre, rise, fall = (ends[1:] - ends[0]) * np.array([1, 1, -1])[:, None]
    # An exponential less another is the first with probability rise/(rise + fall), and otherwise
    # minus the second. With the Gaussian part, each is an exponentially modified Gaussian.
    ratio = scale / jnp.where(scenarios.upward, rise, fall)
    beyond = jnp.where(scenarios.upward, 1.0, -1.0) * (moves[:, None] - centre) / scale
    short = ratio - beyond
    # Past 30 erfc underflows, while its product with exp(short²/2) is close to 1/short.
    capped = jnp.minimum(short, 30.0)
    exponent = jnp.where(short < 30, ratio * (ratio / 2 - beyond), (30**2 - beyond**2) / 2)
    exponent += scenarios.log_weights(price, step) - jnp.log(rise + fall)
    factor = erfc(capped / np.sqrt(2)) * 15 / jnp.maximum(short, 30.0)
    top = jax.lax.stop_gradient(exponent.max(axis=1))
    return top + jnp.log(jnp.sum(jnp.exp(exponent - top[:, None]) * factor, axis=1))


def _jump_chance_ratio(price: Price, hours: Any, usual: Any) -> Array:
    """The chance of a jump within `hours`, over that within the `usual` hours."""
    rate = price.jump_intensity
    return hours * mean_decay(rate * hours) / (usual * mean_decay(rate * usual))


def log_densities(
    price: Price,
    steps: PriceSteps,
    step: Array,
    scenarios: JumpScenarios | None,
    usual_factor: Any = 1.0,
) -> Float[Array, " steps"]:
    """The log density of each `after`, given `before` and `wind`. No `scenarios`, no jumps.

    Where moves differ, `step` and `usual_factor` are the usual ones. The chance of a jump and the
    law without one are then each move's own, and the law with one is that of the usual move.
    """
    hours, factor = steps.own(step)
    moves = steps.after - price.step(steps.before, hours, factor * price.rho * steps.wind, 0.0, 0.0)
    unexplained = jnp.sqrt(1 - price.rho**2)
    calm = norm.logpdf(moves, scale=factor * price.diffusion_scale(hours) * unexplained)
    if scenarios is None:
        return calm
    # Every step has the same law, so the scenarios are summed on a few nodes and not for each
    # observation. The nodes are dense at the centre and reach the farthest outlier.
    scale = usual_factor * price.diffusion_scale(step) * unexplained
    place = jnp.arcsinh(moves / scale)
    reach = jnp.abs(place).max() + 0.5
    nodes = scale * jnp.sinh(reach * jnp.linspace(-1, 1, _NODES))
    jumped = _log_jump_density(price, step, scenarios, scale, nodes)
    jumped = interpolate(jumped, (place / reach + 1) * (_NODES - 1) / 2)
    if steps.hours is not None:
        jumped += jnp.log(_jump_chance_ratio(price, hours, step))
    return jnp.logaddexp(calm - price.jump_intensity * hours, jumped)


def _by_name(values: ByName, *data: Any) -> Float[Array, " steps"]:
    return log_densities(Price(**values), *data)


def price_likelihood(steps: PriceSteps, step: float, scenarios: JumpScenarios) -> Likelihood:
    """Build the likelihood of these steps.

    Without jumps it takes a far cheaper program, and has no slope in the jumps' values.
    """
    hours, factor = steps.usual(step)
    rough, calm = (
        differentiated(_by_name, _BLOCK, steps, hours, drawn, factor) for drawn in (scenarios, None)
    )

    def likelihood(values: ByName, free: Collection[str] = ()) -> tuple[Vector, ByName]:
        has_jumps = "jump_intensity" in free or values["jump_intensity"] > 0
        return rough(values, free) if has_jumps else calm(values, free)

    return likelihood
