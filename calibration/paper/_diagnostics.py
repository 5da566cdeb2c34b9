"""How well the paper's fitted parameters predict data, best on days that the fit has not seen."""

from __future__ import annotations  # `help` then shows `ArrayLike` by its name.

import math
from dataclasses import dataclass, replace

import jax
import jax.numpy as jnp
import jax.random as jr
import numpy as np
from jaxtyping import Array, Float
from scipy import integrate, special, stats

from calibration._fit import Fit, values_of
from calibration._search import ByName
from calibration._series import Observations, Places, Vector, autocorrelation, blocks, join
from calibration.paper._price import PRICE_NAMES
from calibration.paper._price_likelihood import (
    PriceSteps,
    draw_scenarios,
    price_likelihood,
    price_steps,
)
from calibration.paper._production import (
    PRODUCTION_NAMES,
    ProductionSteps,
    beta_surrogate,
    moments,
    per_step,
    production_likelihood,
    production_steps,
)
from jaxsoc.model import Price, Production, simulate_deviations

BANDS = (0.5, 0.9, 0.99)

_RIVALS = {"paper": "The paper's parameters", "no_jumps": "The parameters without jumps"}

_PRICE_PATHS = 4000
_PRODUCTION_PATHS = 399  # With the outcome, 400 ranks: each band is a whole number of them.
_SMALLEST_TAIL = 1e-15


@dataclass(frozen=True)
class Diagnostics:
    """A check of a fit's predictions against what happened. Printing it gives a summary.

    Attributes:
        scores: each step's outcome as the normal quantile of its predicted distribution. If the
            model holds, they are independent standard normal draws.
        step_coverage: the share of outcomes inside the 50, 90 and 99 % bands, one step ahead.
        day_coverage: the same for bands simulated from the start of each day or shorter path.
        log_likelihood: the mean per step, for "fitted" and for each of the fit's rivals.
        autocorrelation: of successive `scores`.
        notes: where the data contradict the parameters, in plain words.
    """

    scores: Vector
    step_coverage: dict[float, float]
    day_coverage: dict[float, float]
    log_likelihood: dict[str, float]
    autocorrelation: float
    notes: tuple[str, ...]

    @property
    def pit(self) -> Vector:
        """The probability that the fit gave to a lower outcome than the real one, at each step.

        This is the probability integral transform (PIT). It is uniform if the model holds.
        """
        return special.ndtr(self.scores)

    def __str__(self) -> str:
        def shares(coverage: dict[float, float]) -> str:
            return ", ".join(f"{100 * share:.1f}" for share in coverage.values())

        likelihoods = (f"{name} {value:.3f}" for name, value in self.log_likelihood.items())
        return "\n".join(
            [
                f"{len(self.scores):,} steps; the 50, 90 and 99 % bands hold",
                f"  one step ahead      {shares(self.step_coverage)} %",
                f"  through the day     {shares(self.day_coverage)} %",
                f"  log-likelihood per step: {', '.join(likelihoods)}",
                *(f"  Note: {note}" for note in self.notes),
            ]
        )


def leads(starts: Places, step: float) -> Places:
    """Count the steps of its day that precede each step. A gap, or 24 hours, begins a new day."""
    number = np.arange(len(starts))
    first = np.maximum.accumulate(np.where(np.diff(starts, prepend=-2) > 1, number, 0))
    return (number - first) % max(round(24 / step), 1)


def _inside(pit: Vector, band: float) -> Vector:
    return (np.abs(pit - 0.5) < band / 2).astype(float)


def _beyond_chance(differences: Vector, batches: int, least_variance: float = 0.0) -> bool:
    """Say whether a mean is over 3.5 standard errors from zero, judged by the means of batches."""
    if batches < 5:
        return False
    means = [batch.mean() for batch in np.array_split(differences, batches)]
    variance = max(np.var(means, ddof=1), least_variance) / batches
    return bool(abs(differences.mean()) > 3.5 * math.sqrt(variance))


def _coverage_notes(when: str, pit: Vector, batches: int) -> list[str]:
    misses = []
    for band in BANDS:
        excess = _inside(pit, band) - band
        material = abs(excess.mean()) > 0.06 * math.sqrt(band * (1 - band))
        # A band that was never left shows no spread between batches, which proves nothing.
        least = band * (1 - band) if excess.mean() > 0 and band > 0.5 else 0.0
        if material and _beyond_chance(excess, batches, least):
            misses.append(f"the {100 * band:g} % band holds {100 * (band + excess.mean()):.1f} %")
    return [f"The data do not fit the model: {when}, {', '.join(misses)}."] if misses else []


def _summarise(
    scores: Vector, day_pit: Vector, terms: dict[str, Vector], starts: Places, step: float
) -> Diagnostics:
    """Build the diagnostics from each step's score, place in its day's fan, and log densities."""
    pit, batches = special.ndtr(scores), math.isqrt(len(scores))
    days = min(batches, int(np.sum(leads(starts, step) == 0)))
    notes = _coverage_notes("one step ahead", pit, batches)
    notes += _coverage_notes("through the day", day_pit, days)
    for name, label in _RIVALS.items():
        lead = terms.get(name, terms["fitted"]) - terms["fitted"]
        if lead.mean() > 0 and _beyond_chance(lead, batches):
            notes.append(f"{label} predict these steps better than the fitted ones.")
    return Diagnostics(
        scores,
        {band: float(_inside(pit, band).mean()) for band in BANDS},
        {band: float(_inside(day_pit, band).mean()) for band in BANDS},
        {name: float(values.mean()) for name, values in terms.items()},
        autocorrelation(scores, starts),
        tuple(notes),
    )


def _scores(below: Vector, above: Vector) -> Vector:
    """Return normal quantiles, each from its nearer tail, where a probability keeps its digits."""
    tail = np.maximum(np.minimum(below, above), _SMALLEST_TAIL)
    return np.sign(above - below) * special.ndtri(tail)


def _price_log_densities(price: Price, steps: PriceSteps, step: float, seed: int) -> Vector:
    values = values_of(price, PRICE_NAMES) | {"rho": 0.0}
    return price_likelihood(steps, step, draw_scenarios(price, step, seed))(values)[0]


def _price_scores(price: Price, steps: PriceSteps, step: float, seed: int) -> Vector:
    """Score each move by the simulated density of the usual step, integrated on a fine grid."""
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

    The deviations are price less forecast per MWh, at the fit's step, and best from days that it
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
    return _summarise(scores, day_pit, terms, starts, fit.step)


@jax.jit
def _follow_production(
    values: ByName, step: float, shares: Float[Array, " paths"], rows: tuple
) -> tuple[Array, Array]:
    """Carry simulated shares through the steps, and count those below each outcome."""

    def advance(shares: Array, row: tuple) -> tuple[Array, Array]:
        observed, lead, normals = row
        production = per_step(values, step, observed.knots)
        over = production.transitions(np.array([1.0, 2.0]))
        shares = production.step(jnp.where(lead == 0, observed.before, shares), over, normals)
        return shares, jnp.sum(shares < observed.after)

    return jax.lax.scan(advance, shares, rows)


def _production_day_pit(
    production: Production, steps: ProductionSteps, lead: Places, step: float, seed: int
) -> Vector:
    rng, values = np.random.default_rng(seed), values_of(production, PRODUCTION_NAMES)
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
    steps, starts, _ = production_steps(*join(forecast=forecast, actual=actual))
    with jax.enable_x64(True):
        likelihood = production_likelihood(steps, fit.step)
        terms = {
            name: likelihood(values_of(production, PRODUCTION_NAMES))[0]
            for name, production in ({"fitted": fit.params} | fit.rivals).items()
        }
        mean, variance = moments(fit.params, steps, fit.step)
        day_pit = _production_day_pit(fit.params, steps, leads(starts, fit.step), fit.step, seed)
    error, a, b = beta_surrogate(steps, mean, variance)
    scores = _scores(special.betainc(a, b, error), special.betainc(b, a, 1 - error))
    return _summarise(scores, day_pit, terms, starts, fit.step)
