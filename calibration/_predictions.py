"""Where each observation falls in the distribution that fitted parameters predict for it."""

from dataclasses import replace

import jax
import jax.numpy as jnp
import jax.random as jr
import numpy as np
from jaxtyping import Array, Float
from scipy import integrate, special, stats

from calibration import _production
from calibration._diagnostics import Diagnostics, leads, summarise
from calibration._fit import Fit
from calibration._price import PRICE_NAMES
from calibration._price_likelihood import PriceSteps, draw_scenarios, price_likelihood, price_steps
from calibration._production import ProductionSteps
from calibration._search import ParameterValues
from calibration._series import Observations, Places, Vector, blocks, join
from jaxsoc.model import Price, Production, simulate_deviations

_PRICE_PATHS = 4000
_PRODUCTION_PATHS = 399  # With the outcome, 400 ranks: each band is a whole number of them.
_SMALLEST_TAIL = 1e-15


def _scores(below: Vector, above: Vector) -> Vector:
    """Normal quantiles, each from its nearer tail, where a probability keeps its digits."""
    tail = np.maximum(np.minimum(below, above), _SMALLEST_TAIL)
    return np.sign(above - below) * special.ndtri(tail)


def _price_log_densities(price: Price, steps: PriceSteps, step: float, seed: int) -> Vector:
    values = {name: getattr(price, name) for name in PRICE_NAMES} | {"rho": 0.0}
    return price_likelihood(steps, step, draw_scenarios(price, step, seed))(values)[0]


def _price_scores(price: Price, steps: PriceSteps, step: float, seed: int) -> Vector:
    """From the simulated density of the usual step, integrated on a fine grid."""
    (usual, usual_factor), (hours, factor) = steps.usual(step), steps.own(step)
    typical = replace(price, sigma=usual_factor * price.sigma)
    scale = float(typical.diffusion_scale(usual))
    reach = np.arcsinh(10 + 60 * max(price.jump_up_mean, price.jump_down_mean) / scale)
    grid = scale * np.sinh(np.linspace(-reach, reach, 8001))
    ends = grid + float(price.step(0, usual, 0, 0, 0))
    from_zero = PriceSteps(np.zeros_like(grid), ends, np.zeros_like(grid))
    density = np.exp(_price_log_densities(typical, from_zero, usual, seed))
    rate = float(price.jump_intensity)
    # The part with jumps. Each move has a calm part of its own.
    density = np.maximum(density - np.exp(-rate * usual) * stats.norm.pdf(grid, 0, scale), 0)
    below = integrate.cumulative_trapezoid(density, grid, initial=0)
    above = integrate.cumulative_trapezoid(density[::-1], -grid[::-1], initial=0)[::-1]
    moves = steps.after - np.asarray(price.step(steps.before, hours, 0, 0, 0))
    normal = moves / np.asarray(factor * price.diffusion_scale(hours))
    calm = np.exp(-rate * hours)
    return _scores(
        *(
            calm * special.ndtr(side * normal)
            + (1 - calm) * np.interp(moves, grid, tail) / max(below[-1], _SMALLEST_TAIL)
            for side, tail in ((1, below), (-1, above))
        )
    )


def _price_day_pit(price: Price, steps: PriceSteps, lead: Places, step: float, seed: int) -> Vector:
    times = step * np.arange(lead.max() + 2)
    typical = replace(price, sigma=steps.usual(step)[1] * price.sigma)
    paths = simulate_deviations(typical, jnp.asarray(times), jr.key(seed), _PRICE_PATHS)
    fan = np.sort(np.asarray(paths)[:, 1:], axis=0)
    # The equation is linear, so one fan from zero serves every opening deviation.
    opening = steps.before[np.arange(len(lead)) - lead]
    news = steps.after - np.asarray(price.decay(times))[lead + 1] * opening
    # It is stretched to each day's own variance. After the first move, uneven times even out.
    hours, factor = steps.own(step)
    hours = np.where(lead == 0, hours, step)
    variance = np.array((factor * price.diffusion_scale(hours)) ** 2 + price.jump_variance(hours))
    usual = np.asarray(typical.diffusion_scale(times) ** 2 + price.jump_variance(times))
    ranks, kept = np.empty(len(lead)), float(price.decay(step)) ** 2
    for ahead, outcomes in enumerate(fan.T):
        rows = np.flatnonzero(lead == ahead)
        variance[rows] += kept * variance[rows - 1] * (ahead > 0)
        stretch = np.sqrt(variance[rows] / usual[ahead + 1])
        ranks[rows] = np.searchsorted(outcomes, news[rows] / stretch)
    return (ranks + 0.5) / (_PRICE_PATHS + 1)


def diagnose_price(
    fit: Fit[Price],
    deviations: Observations,
    *,
    seed: int = 0,
    durations: Observations | None = None,
    sigma_factors: Observations | None = None,
) -> Diagnostics:
    """Check how well a result of `fit_price` predicts `deviations`, and return `Diagnostics`.

    The deviations are price less forecast in EUR/MWh, at the fit's step, and best from days that it
    has not seen. The keywords are those of `fit_price`.
    """
    steps, starts = price_steps(deviations, fit.step, durations, sigma_factors)
    with jax.enable_x64(True):
        terms = {
            name: _price_log_densities(price, steps, fit.step, seed)
            for name, price in ({"fitted": fit.params} | fit.rivals).items()
        }
        scores = _price_scores(fit.params, steps, fit.step, seed)
        day_pit = _price_day_pit(fit.params, steps, leads(starts, fit.step), fit.step, seed)
    return summarise(scores, day_pit, terms, starts, fit.step)


@jax.jit
def _follow_production(
    values: ParameterValues, step: float, shares: Float[Array, " paths"], rows: tuple
) -> tuple[Array, Array]:
    """Carry simulated shares through the steps, and count those below each outcome."""

    def advance(shares: Array, row: tuple) -> tuple[Array, Array]:
        observed, lead, normals = row
        production = _production.per_step(values, step, observed.knots)
        over = production.transitions(np.array([1.0, 2.0]))
        shares = production.step(jnp.where(lead == 0, observed.before, shares), over, normals)
        return shares, jnp.sum(shares < observed.after)

    return jax.lax.scan(advance, shares, rows)


def _production_day_pit(
    production: Production, steps: ProductionSteps, lead: Places, step: float, seed: int
) -> Vector:
    rng, values = np.random.default_rng(seed), _production.values_of(production)
    shares, ranks = np.zeros(_PRODUCTION_PATHS), []
    for rows, real in blocks((steps, lead), 1024):
        normals = rng.standard_normal((len(real), _PRODUCTION_PATHS))
        shares, below = jax.device_get(_follow_production(values, step, shares, (*rows, normals)))
        ranks.append(below)
    return (np.concatenate(ranks)[: len(lead)] + 0.5) / (_PRODUCTION_PATHS + 1)


def diagnose_production(
    fit: Fit[Production], forecast: Observations, actual: Observations, *, seed: int = 0
) -> Diagnostics:
    """Check how well a result of `fit_production` predicts `actual`, and return `Diagnostics`.

    `forecast` and `actual` are shares of capacity at the fit's step, and best from days that it has
    not seen. `seed` is that of the simulated paths.
    """
    steps, starts, _ = _production.production_steps(*join(forecast=forecast, actual=actual))
    with jax.enable_x64(True):
        likelihood = _production.production_likelihood(steps, fit.step)
        terms = {
            name: likelihood(_production.values_of(production))[0]
            for name, production in ({"fitted": fit.params} | fit.rivals).items()
        }
        mean, variance = _production.moments(fit.params, steps, fit.step)
        day_pit = _production_day_pit(fit.params, steps, leads(starts, fit.step), fit.step, seed)
    error, a, b = _production.beta_surrogate(steps, mean, variance)
    scores = _scores(special.betainc(a, b, error), special.betainc(b, a, 1 - error))
    return summarise(scores, day_pit, terms, starts, fit.step)
