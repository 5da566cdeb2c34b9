"""What both models' price fits share: the limits of the jumps, and whether to keep them."""

import math

import jax.numpy as jnp
from jaxtyping import Array, Float

from calibration._search import ByName, Limits, Minimum
from jaxsoc.model import InputError, Price

JUMP_NAMES = ("jump_intensity", "jump_up_probability", "jump_up_mean", "jump_down_mean")

_MOST_EXPECTED_JUMPS = 4.0  # In a step. The paper's scenarios then miss 2 steps in 100,000.


def jump_limits(step: float, smallest: float, largest: float) -> Limits:
    """Return the limits of the search, given those of a jump's mean size."""
    return {
        "jump_intensity": (1e-6 / step, _MOST_EXPECTED_JUMPS / step),
        "jump_up_probability": (0.001, 0.999),
        "jump_up_mean": (smallest, largest),
        "jump_down_mean": (smallest, largest),
    }


def check_frozen(held: ByName, step: float) -> None:
    if held.get("sigma") == 0:
        raise InputError("sigma cannot be frozen at 0: the likelihood needs a diffusion")
    if (intensity := held.get("jump_intensity", 0.0)) * step > _MOST_EXPECTED_JUMPS:
        raise InputError(
            f"jump_intensity = {intensity:g} means {intensity * step:g} jumps a step, and the fit "
            f"covers up to {_MOST_EXPECTED_JUMPS:g}: take a shorter step"
        )


def check_collapse(best: Minimum, stale: float, margin: float, advice: str) -> None:
    """Refuse a fit whose σ has fallen to within `margin` times its lower limit.

    Repeated prices, whose share is `stale`, let the likelihood grow without bound as σ goes to 0.
    """
    least = best.surface.limits.get("sigma", (0.0,))[0]
    if stale > 0.05 and best.values["sigma"] < margin * least:
        raise InputError(
            f"the fit diverges: the price does not move in {100 * stale:.0f} % of the steps, which "
            f"drives sigma to zero. {advice}"
        )


def jump_gain(best: Minimum, calm: Minimum, prices: float) -> tuple[float, float]:
    """Return what jumps add to the log-likelihood, and what Schwarz's criterion asks of them."""
    return (calm.losses[-1] - best.losses[-1]) * prices, len(JUMP_NAMES) / 2 * math.log(prices)


def are_small(price: Price, step: float, factor: float = 1.0) -> bool:
    """Say whether a jump's root mean square is below `factor` times that of a step without one."""
    ordinary = (factor * price.diffusion_scale(step)) ** 2
    return bool(price.jump_variance_rate < price.jump_intensity * ordinary)


def interpolate(values: Float[Array, " nodes"], place: Array) -> Array:
    """Read a table of the jumps' law at fractional indices, by the cubic through four nodes."""
    cell = jnp.clip(place.astype(int), 1, len(values) - 3)
    t = place - cell
    a, b, c, d = (values[cell + offset] for offset in (-1, 0, 1, 2))
    outer = t * (t - 1) * (d * (t + 1) - a * (t - 2)) / 6
    return outer + (t + 1) * (t - 2) * (b * (t - 1) - c * t) / 2
