"""Fitting the price: σ, κ, λ, p₊, the two jump sizes, and its correlation ρ with production."""

from __future__ import annotations  # `help` then shows `ArrayLike` by its name.

import dataclasses
import math
from collections.abc import Mapping

import jax
import numpy as np

from calibration._fit import Fit, Frozen, conclude, dependence_notes, given_values, values_of
from calibration._jumps import JUMP_NAMES, check_collapse, check_frozen, jump_gain, jump_limits
from calibration._search import ByName, Limits, Minimum, Surface, measure, minimise
from calibration._series import (
    Observations,
    Places,
    Vector,
    autocorrelation,
    checked_step,
    join,
    normal_scores,
)
from calibration.paper._price_likelihood import (
    PriceSteps,
    draw_scenarios,
    price_likelihood,
    price_steps,
)
from calibration.paper._production import fit_production, production_steps, surprises
from jaxsoc.model import InputError, Price, Production
from jaxsoc.progress import progress_bar

PRICE_NAMES = ("sigma", "kappa", *JUMP_NAMES)

_SMOOTH = (
    "Interpolated or averaged prices do this, and so do day-ahead prices of successive products: "
    "they are not a jump diffusion at this step."
)
_STALE = "Mark a step without a trade as NaN, or take a longer step"
_BOUNCING = "Trades that bounce between bid and ask do this, and inflate sigma: take a longer step."


def _residuals(steps: PriceSteps) -> tuple[float, Vector]:
    """Return the least-squares decay over a step, and what it leaves unexplained."""
    decay = steps.before @ steps.after / max(steps.before @ steps.before, 1e-300)
    return decay, steps.after - decay * steps.before


def _check_randomness(steps: PriceSteps) -> None:
    size = np.abs(steps.after).max()
    if np.abs(steps.after - steps.before).max() <= 1e-9 * size:
        raise InputError("the price deviations are constant: there is no movement to fit")
    decay, residuals = _residuals(steps)
    if np.ptp(residuals) <= 1e-9 * size:
        raise InputError("the price deviations follow a fixed curve: there is no noise to fit")
    # Six standard errors of the decay, so that a random walk (κ = 0) passes.
    if (decay - 1) * (steps.before @ steps.before) > 6 * np.linalg.norm(steps.before * residuals):
        raise InputError(
            f"the fit diverges: the price deviations grow by {100 * (decay - 1):.2g} % a step, "
            "where the model needs them to revert to zero"
        )


def _starts(steps: PriceSteps, step: float) -> ByName:
    """Moves within three robust deviations are taken for diffusion, the others for jumps."""
    decay, residuals = _residuals(steps)
    moves = residuals - np.median(residuals)
    scale = max(np.median(np.abs(moves)) / 0.6745, 0.1 * np.abs(moves).mean())
    ups, downs = (np.append(side[side > 3 * scale] - 3 * scale, scale) for side in (moves, -moves))
    kappa = -math.log(np.clip(decay, 0.1, 0.9999)) / step
    return {
        "sigma": scale * math.sqrt(2 * kappa / -math.expm1(-2 * kappa * step)),
        "kappa": kappa,
        # Many jumps are too small to stand out.
        "jump_intensity": 2 * (len(ups) + len(downs)) / (len(moves) * step),
        "jump_up_probability": len(ups) / (len(ups) + len(downs)),
        "jump_up_mean": ups.mean(),
        "jump_down_mean": downs.mean(),
        "rho": 0.0,  # Without the wind's draws, the whole of σ is noise.
    }


def price_limits(steps: PriceSteps, step: float) -> Limits:
    """Return limits so far from what these data suggest that reaching one is a finding."""
    residuals = _residuals(steps)[1]
    scale = np.abs(residuals - np.median(residuals)).mean()
    return {
        "sigma": (0.003 * scale / math.sqrt(step), 1e3 * scale / math.sqrt(step)),
        "kappa": (1e-6 / step, 5 / step),
        **jump_limits(step, 0.01 * scale, 1e6 * scale),
    }


def _misfit_notes(params: Price, steps: PriceSteps, starts: Places, step: float) -> list[str]:
    surprises = normal_scores(steps.after - float(params.decay(step)) * steps.before)
    correlation = autocorrelation(surprises, starts)
    return dependence_notes(correlation, len(starts), _SMOOTH if correlation > 0 else _BOUNCING)


def _parameters(minimum: Minimum) -> Price:
    return Price(**{name: x for name, x in minimum.values.items() if name in PRICE_NAMES})


def fit_price(
    deviations: Observations,
    step: float,
    *,
    start: Price | Mapping[str, float] | None = None,
    frozen: Frozen = (),
    seed: int = 0,
    progress: bool = False,
    durations: Observations | None = None,
    sigma_factors: Observations | None = None,
) -> Fit[Price]:
    """Fit the paper's price process to the deviations of prices from their forecast.

    The fit maximises a simulated likelihood. The result's `params` is a `Price`.

    Jumps are kept only if they explain enough to pay for their parameters (Schwarz's criterion).
    Otherwise `jump_intensity` is zero, and a note says so. `rho` is left to `fit_correlation`.

    Means of trades bias the fit. A bin's mean keeps two thirds of a random walk's variance over a
    step, and correlates successive steps by 0.25, so σ comes out low. A mean can also split a jump
    over two moves: λ is then up to twice too high and the jumps smaller, with their variance about
    right. From about 2 expected jumps a step the estimates depend on the seed: take a shorter step.

    Args:
        deviations: per MWh, as a (paths, times) array or a list of paths. NaN marks a gap.
        step: the hours between observations.
        start: where the search begins. What is not given comes from the data.
        frozen: values to hold, by name; or names, which hold their start or else their default.
        seed: of the jump scenarios. The same seed gives the same fit.
        progress: whether to draw a bar on standard error.
        durations: for uneven trades, the hours that the move from each deviation to the next spans.
        sigma_factors: the factor of a `sigma_profile` on each such move. Both are laid out like
            `deviations`, and NaN or 0 leaves a move out.
    """
    step = checked_step(step)
    given, held = given_values(Price, PRICE_NAMES, start, frozen)
    check_frozen(held, step)
    steps, starts = price_steps(deviations, step, durations, sigma_factors)
    _check_randomness(steps)
    values = _starts(steps, step)
    values = values | {"sigma": values["sigma"] / steps.usual(step)[1]} | given
    limits = {name: ends for name, ends in price_limits(steps, step).items() if name not in held}
    calm_limits = {name: ends for name, ends in limits.items() if name not in JUMP_NAMES}

    def search(values: ByName, limits: Limits) -> Minimum:
        scenarios = draw_scenarios(Price(**values), step, seed)
        return minimise(Surface(price_likelihood(steps, step, scenarios), values, limits))

    notes = []
    with jax.enable_x64(True), progress_bar("Fitting the price", 4, show=progress) as advance:
        no_jumps = values_of(Price(), JUMP_NAMES) | held | {"jump_intensity": 0.0}
        best = calm = search(values | no_jumps, calm_limits)
        advance(1)
        if held.get("jump_intensity") != 0:
            rough = search(values, limits)
            advance(1)
            # Again, with the scenarios concentrated where the fit has turned out to need them.
            final = search(rough.values, limits)
            best = final._replace(losses=rough.losses + final.losses[1:])
            check_collapse(best, np.mean(steps.after == steps.before), 3, _STALE)
            gain, needed = jump_gain(best, calm, len(starts))
            if "jump_intensity" in limits and gain < needed:
                best = calm
                notes.append(
                    f"The data show no jumps: they would add only {max(gain, 0):.1f} to the "
                    "log-likelihood. jump_intensity is 0, and the other jump values mean nothing."
                )
        advance(1 + (held.get("jump_intensity") == 0))
        fit = conclude(best, measure(best), _parameters(best), len(starts), step)
        notes = _misfit_notes(fit.params, steps, starts, step) + notes
        advance(1)
    rivals = {"paper": Price(), "no_jumps": _parameters(calm)}
    return dataclasses.replace(fit, notes=(*notes, *fit.notes), rivals=rivals)


def fit_correlation(
    forecast: Observations,
    actual: Observations,
    deviations: Observations,
    step: float,
    *,
    production: Production | None = None,
    price: Price | None = None,
    seed: int = 0,
    durations: Observations | None = None,
    sigma_factors: Observations | None = None,
) -> Fit[Price]:
    """Fit ρ, the correlation between the noise of wind output and that of the price.

    It maximises the likelihood of each price step given the wind's draw over the same step. The
    likelihood knows that a large move is a jump, so jumps neither dilute ρ, as they do a sample
    correlation, nor sway it. The result's `params` is `price` with the fitted `rho`.

    The wind's draws enter by rank, so that a curtailment cannot sway ρ. With uneven trades a move
    does not quite span the wind's step, which draws ρ toward zero.

    Args:
        forecast: shares of capacity, as for `fit_production`.
        actual: the same for metered output.
        deviations: price less forecast, as for `fit_price`, at the same times.
        step: the hours between observations.
        production: production's fitted parameters. Without them they are fitted here.
        price: the same for the price.
        seed: the seed of the simulated jumps.
        durations: as for `fit_price`.
        sigma_factors: as for `fit_price`.
    """
    step = checked_step(step)
    *shares, prices = join(forecast=forecast, actual=actual, deviations=deviations)
    production = production or fit_production(forecast, actual, step).params
    if price is None:
        fit = fit_price(
            deviations, step, seed=seed, durations=durations, sigma_factors=sigma_factors
        )
        price = fit.params
    if price.sigma == 0 or production.alpha == 0:
        raise InputError("rho has no meaning where sigma or alpha is 0")
    with jax.enable_x64(True):
        wind_steps, wind_starts, _ = production_steps(*shares)
        wind = np.full(len(prices), np.nan)
        wind[wind_starts] = surprises(production, wind_steps, step)
        steps, starts = price_steps(deviations, step, durations, sigma_factors, wind)

        # σ moves too. Held, any excess of it on these steps would be read as a correlation.
        limits = {"rho": (-0.99, 0.99), "sigma": price_limits(steps, step)["sigma"]}
        values = values_of(price, PRICE_NAMES) | {"rho": 0.0}
        likelihood = price_likelihood(steps, step, draw_scenarios(price, step, seed))
        best = minimise(Surface(likelihood, values, limits))
        uncertainty, rho = measure(best), best.values["rho"]
    # Ranks give the wind's draws a variance of exactly 1, and theirs is off by sqrt(2/n).
    uncertainty.covariance[0, 0] += 2 * rho**2 / len(starts)
    params = dataclasses.replace(price, rho=rho)
    return conclude(best, uncertainty, params, len(starts), step, names=["rho"])
