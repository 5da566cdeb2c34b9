"""Costs tabulated over production and expected imbalance z, and their expectations.

The noise of z does not depend on z, so an expectation is a convolution, taken by FFT. Far from
zero the cost is a known parabola or pair of lines; less a parabola it is periodic.
"""

import math
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax.typing import ArrayLike
from jaxtyping import Array, Float, Inexact

from jaxsoc.model import Market, hermite
from jaxsoc.solvers._axis import Axis
from jaxsoc.solvers._wind import quadrature, wind_weights

IMBALANCE_NODES = 129
NOISE_MARGIN = 6.0
"""How many standard deviations of noise an axis holds."""


class Cost(NamedTuple):
    """An expected cost, EUR.

    Attributes:
        values: on the production nodes and on `axis`.
        axis: evenly spaced imbalances, MWh.
        far_curvature: the second derivative beyond the axis: zero for a linear penalty.
    """

    values: Float[Array, "wind imbalance"]
    axis: Axis
    far_curvature: Float[Array, ""]

    def padded(self, margin: int) -> Float[Array, "wind imbalance+2*margin"]:
        """The values, continued along the far parabola for `margin` more nodes at each end."""
        out, values = np.arange(1, margin + 1), self.values
        bend = self.far_curvature * self.axis.gap**2 * (out * (out + 1) / 2)
        low = values[:, :1] + (values[:, :1] - values[:, 1:2]) * out[::-1] + bend[::-1]
        high = values[:, -1:] + (values[:, -1:] - values[:, -2:-1]) * out + bend
        return jnp.concatenate([low, values, high], axis=1)

    @property
    def slopes(self) -> Float[Array, "wind imbalance"]:
        """Central differences, EUR/MWh. They are exact for a parabola."""
        padded = self.padded(1)
        return (padded[:, 2:] - padded[:, :-2]) / (2 * self.axis.gap)

    def at(self, wind: Axis, production: Array, imbalance: Array) -> Float[Array, "..."]:
        """The cost at any state, by cubic interpolation."""
        cell, nodes = self.axis.locate(imbalance)[0], self.axis.nodes
        weights = wind_weights(wind, production)

        def knot(index: Array) -> Knot:
            value, slope = (jnp.sum(weights * t.T[index], -1) for t in (self.values, self.slopes))
            return Knot(nodes[index], value, slope)

        return between(knot(cell), knot(cell + 1), imbalance, self.far_curvature)[0]


class Knot(NamedTuple):
    imbalance: Float[Array, "..."]
    value: Float[Array, "..."]
    slope: Float[Array, "..."]


def between(
    left: Knot, right: Knot, imbalance: Array, far_curvature: Array
) -> tuple[Float[Array, "..."], Float[Array, "..."]]:
    """Value and slope of the cubic through two knots, continued beyond them as a parabola."""
    width = right.imbalance - left.imbalance
    inside = jnp.clip(imbalance, left.imbalance, right.imbalance)
    share, beyond = (inside - left.imbalance) / width, imbalance - inside
    gain, slope = hermite(right.value - left.value, left.slope * width, right.slope * width, share)
    slope = slope / width
    value = left.value + gain + beyond * (slope + far_curvature * beyond / 2)
    return value, slope + far_curvature * beyond


def frequencies(axis: Axis) -> Float[Array, "*times modes"]:
    modes = np.arange((axis.count - 1) // 2 + 1)
    return 2 * np.pi * modes / (axis.last - axis.first)[..., None]


class _Turn(NamedTuple):
    """A rotation. XLA vectorises a pair of real arrays, but not a complex one."""

    cos: Float[Array, "..."]
    sin: Float[Array, "..."]

    def times(self, other: "_Turn") -> "_Turn":
        (a, b), (c, d) = self, other
        return _Turn(a * c - b * d, b * c + a * d)

    def powers(self, count: int) -> "_Turn":
        """The powers 0 to `count` - 1, by squaring. The last axis has one entry before."""
        power, square = _Turn(jnp.ones(count), jnp.zeros(count)), self
        for bit in range((count - 1).bit_length()):
            has_bit = np.arange(count) >> bit & 1 == 1
            factor = _Turn(jnp.where(has_bit, square.cos, 1.0), jnp.where(has_bit, square.sin, 0.0))
            power, square = power.times(factor), square.times(square)
        return power


class Shifts(NamedTuple):
    """Moves of z, MWh, and the turns that they give each Fourier mode.

    A mode's turn is a coarse times a fine one. Tabulating both before the time loop leaves it no
    trigonometry, which would be half its work.
    """

    sizes: Float[Array, "*steps wind 3"]
    coarse: _Turn
    fine: _Turn

    @classmethod
    def on(cls, axis: Axis, sizes: Array) -> "Shifts":
        omega = frequencies(axis)[..., None, None, :]
        block = math.isqrt(omega.shape[-1])
        coarse, fine = (sizes[..., None] * omega[..., mode : mode + 1] for mode in (block, 1))
        return cls(
            sizes,
            _Turn(jnp.cos(coarse), jnp.sin(coarse)).powers(-(-omega.shape[-1] // block)),
            _Turn(jnp.cos(fine), jnp.sin(fine)).powers(block),
        )

    def turns(self, modes: int) -> _Turn:
        coarse = _Turn(*(part[..., None] for part in self.coarse))
        turns = coarse.times(_Turn(*(part[..., None, :] for part in self.fine)))
        return _Turn(*(part.reshape(*self.sizes.shape, -1)[..., :modes] for part in turns))


def _over_draws(terms: Float[Array, "wind 3 columns"]) -> Float[Array, "wind columns"]:
    """Their sum. Unlike `jnp.sum`, it joins the kernel that uses it."""
    return terms[:, 0] + terms[:, 1] + terms[:, 2]


def expectation(
    market: Market,
    cost: Cost,
    weights: Float[Array, "wind 3 wind"],
    shifts: Shifts,
    other_noise: Inexact[Array, "*wind modes"] | float = 1.0,
    other_variance: ArrayLike = 0.0,
) -> Cost:
    """The cost one interval earlier, without trading.

    Production moves as `weights` say, and with it z by `shifts`. z may take a further, independent
    noise of mean zero, given by its characteristic function on `frequencies` and its variance.
    """
    values, axis, chances = cost.values, cost.axis, quadrature()[1]
    period = axis.last - axis.first
    offset = period * np.linspace(-0.5, 0.5, axis.count)
    curvature = cost.far_curvature if market.is_quadratic else sum(market.penalty_rates) / period
    tilt = (values[:, -1] - values[:, 0]) / period
    periodic = values - offset * (tilt[:, None] + curvature * offset / 2)

    # One product mixes the wind nodes, for the spectrum's two parts and for the tilt.
    spectrum = jnp.fft.rfft(periodic[:, :-1])
    table = jnp.concatenate([spectrum.real, spectrum.imag, tilt[:, None]], axis=1)
    mixed = jnp.matmul(chances[:, None] * weights, table, precision="highest")
    parts = _Turn(*jnp.split(mixed[..., :-1], 2, axis=-1)).times(shifts.turns(spectrum.shape[1]))
    periodic = jnp.fft.irfft(jax.lax.complex(*map(_over_draws, parts)) * other_noise)

    tilts, sizes = mixed[..., -1:], shifts.sizes[..., None]
    level, tilt = (
        _over_draws(sizes * (tilts + chances[:, None] * curvature * sizes / 2)),
        _over_draws(tilts),
    )
    parabola = level + offset * tilt + curvature * (offset**2 + other_variance) / 2
    return cost._replace(values=parabola + jnp.concatenate([periodic, periodic[:, :1]], axis=1))
