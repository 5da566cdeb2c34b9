"""The simulated likelihood of the price: jump scenarios pushed through `Price.step`."""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax.scipy.special import erfc
from jax.scipy.stats import norm
from jaxtyping import Array, Float

from calibration._scenarios import Scenarios
from calibration._search import Likelihood, Values, differentiated
from calibration._series import Observations, Places, Vector, join, step_starts
from jaxsoc.model import InputError, Price, mean_decay

_NODES = 96
_BLOCK = 36_864  # A year of quarter-hours, which costs about as much as the nodes do.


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
        """The hours and the factor of a move of average variance."""
        if self.hours is None or self.factor is None:
            return step, 1.0
        return float(self.hours.mean()), float(
            np.average(self.factor**2, weights=self.hours) ** 0.5
        )

    def own(self, step: Any) -> tuple[Any, Any]:
        """Those of each move."""
        return (step, 1.0) if self.hours is None else (self.hours, self.factor)


def price_steps(
    deviations: Observations,
    step: float,
    durations: Observations | None = None,
    sigma_factors: Observations | None = None,
    wind: Vector | None = None,
) -> tuple[PriceSteps, Places]:
    """The steps of the paths, and where they start. A NaN in the joined `wind` leaves one out."""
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
    price: Price, step: Array, scenarios: Scenarios, scale: Array, moves: Float[Array, " nodes"]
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


def interpolate(values: Float[Array, " nodes"], place: Array) -> Array:
    """The cubic through the four nodes round each fractional index in `place`."""
    cell = jnp.clip(place.astype(int), 1, len(values) - 3)
    t = place - cell
    a, b, c, d = (values[cell + offset] for offset in (-1, 0, 1, 2))
    outer = t * (t - 1) * (d * (t + 1) - a * (t - 2)) / 6
    return outer + (t + 1) * (t - 2) * (b * (t - 1) - c * t) / 2


def _jump_chance_ratio(price: Price, hours: Any, usual: Any) -> Array:
    """The chance of a jump within `hours`, over that within the `usual` hours."""
    rate = price.jump_intensity
    return hours * mean_decay(rate * hours) / (usual * mean_decay(rate * usual))


def log_densities(
    price: Price,
    steps: PriceSteps,
    step: Array,
    scenarios: Scenarios | None,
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


def _by_name(values: Values, *data: Any) -> Float[Array, " steps"]:
    return log_densities(Price(**values), *data)


def price_likelihood(steps: PriceSteps, step: float, scenarios: Scenarios) -> Likelihood:
    """Without jumps it takes a far cheaper program, and has no slope in the jumps' values."""
    hours, factor = steps.usual(step)
    rough, calm = (
        differentiated(_by_name, _BLOCK, steps, hours, drawn, factor) for drawn in (scenarios, None)
    )
    return lambda values: (rough if values["jump_intensity"] > 0 else calm)(values)
