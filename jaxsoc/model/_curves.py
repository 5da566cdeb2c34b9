"""Curves through given points, and the exponential averages that the processes share."""

import jax
import jax.numpy as jnp
from jax.typing import ArrayLike
from jaxtyping import Array, Float


def _end_slope(near: Array, far: Array) -> Array:
    slope = (3 * near - far) / 2
    slope = jnp.where((near * far < 0) & (jnp.abs(slope) > 3 * jnp.abs(near)), 3 * near, slope)
    return jnp.where(slope * near > 0, slope, 0.0)


def _inner_slope(before: Array, after: Array) -> Array:
    """Fritsch and Butland's slope between two rises: the curve never overshoots its knots."""
    monotone = before * after > 0
    return jnp.where(monotone, 2 * before * after / jnp.where(monotone, before + after, 1.0), 0.0)


def hermite(
    rise: Array, left_slope: Array, right_slope: Array, share: Array
) -> tuple[Float[Array, "..."], Float[Array, "..."]]:
    """Return a cubic's gain over its left end, and its slope, `share` of the way across a cell.

    The cell has a width of one.
    """
    square = 3 * rise - 2 * left_slope - right_slope
    cube = left_slope + right_slope - 2 * rise
    gain = share * (left_slope + share * (square + share * cube))
    return gain, left_slope + share * (2 * square + 3 * share * cube)


def pchip(
    knots: ArrayLike, spacing: float, time: ArrayLike
) -> tuple[Float[Array, "..."], Float[Array, "..."]]:
    """Value and derivative of the shape-preserving cubic through equally spaced knots."""
    values, last = jnp.asarray(knots), jnp.shape(knots)[0] - 2
    place = jnp.clip(jnp.asarray(time) / spacing, 0, last + 1)
    cell = jnp.minimum(place.astype(int), last)
    # Four knots round each time. Slopes for all knots would double a gradient's compile time here.
    near = values[jnp.clip(cell + jnp.arange(-1, 3).reshape(4, *[1] * cell.ndim), 0, last + 1)]
    before, rise, after = near[1] - near[0], near[2] - near[1], near[3] - near[2]
    left = jnp.where(cell > 0, _inner_slope(before, rise), _end_slope(rise, after))
    right = jnp.where(cell < last, _inner_slope(rise, after), _end_slope(rise, before))
    gain, slope = hermite(rise, *((left, right) if last else (rise, rise)), place - cell)
    return near[1] + gain, slope / spacing


@jax.jit  # A program reads profiles many times, and so traces this once for each shape.
def profile_factor(
    profile: Float[Array, "points 2"] | None, hours_to_delivery: ArrayLike
) -> Float[Array, "..."]:
    """Read a profile's factor at some hours before delivery; 1 without a profile.

    The factor is linear between the profile's points, and level beyond them.
    """
    hours = jnp.asarray(hours_to_delivery, float)
    if profile is None:
        return jnp.ones_like(hours)
    points = jnp.asarray(profile)[jnp.argsort(profile[:, 0])]
    return jnp.interp(hours, points[:, 0], points[:, 1])


def mean_decay(exponent: ArrayLike) -> Float[Array, "..."]:
    """Return the mean of exp(-s) over [0, z], which is (1 - exp(-z))/z.

    It and its derivative hold at z = 0.
    """
    z = jnp.asarray(exponent, float)
    small = jnp.abs(z) < 1e-4
    safe = jnp.where(small, 1.0, z)
    return jnp.where(small, 1 - z / 2 + z * z / 6, -jnp.expm1(-safe) / safe)


def safe_sqrt(value: ArrayLike) -> Float[Array, "..."]:
    """Take the square root, with a derivative of zero where it would be infinite."""
    value = jnp.asarray(value)
    # XLA may compute `value` twice and round it to both sides of zero. The usual inner `where`,
    # with a stand-in of 1, would then return that 1.
    return jnp.where(value <= 0, 0.0, jnp.sqrt(jnp.maximum(value, 1e-24)))
