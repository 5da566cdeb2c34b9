"""Wind production: a Jacobi diffusion round its forecast."""

from typing import NamedTuple

import equinox as eqx
import jax.numpy as jnp
from jax.typing import ArrayLike
from jaxtyping import Array, Float

from jaxsoc.errors import InputError
from jaxsoc.model._checks import check, is_traced, number
from jaxsoc.model._curves import mean_decay, pchip, safe_sqrt

FORECAST_MARGIN = 0.01
"""ε_tr: a forecast is kept this far from 0 and 1, which bounds θ(t)."""

SHARE_RANGE = (-0.05, 1.05)
"""Metered shares of capacity step slightly outside [0, 1]. Further out, the unit is wrong."""

_REVERSION_PIECES = 4


class Transition(NamedTuple):
    """What the law of production over one interval depends on."""

    duration: Float[Array, "*steps"]
    forecast_before: Float[Array, "*steps"]
    forecast_after: Float[Array, "*steps"]
    reversion: Float[Array, "*steps"]
    """∫θ dt over the interval."""


class Production(eqx.Module):
    """The wind output of the paper's model, which reverts to its forecast.

    Output X is a share of capacity. It follows a Jacobi diffusion, which stays between 0 and 1:
    dX = (ṗ - θ(t)(X - p)) dt + sqrt(2αθ₀ X(1 - X)) dB. The forecast p is kept `FORECAST_MARGIN`
    from 0 and 1, and its values are joined by a shape-preserving cubic.

    Attributes:
        capacity: the output at full load P_max, MW. A solve needs it.
        forecast: p, as shares of capacity, from time 0 to the end of delivery. A solve needs it.
        forecast_minutes: the spacing of `forecast`.
        alpha: α, the scale of the noise.
        theta0: θ₀, the least speed of reversion, per hour.
        regularisation: ε. Within it of 0 and 1 the volatility is linear, and so Lipschitz.
    """

    capacity: Float[Array, ""] = number()
    forecast: Float[Array, " knots"] = number()
    forecast_minutes: float = eqx.field(default=15, static=True)
    alpha: Float[Array, ""] = number(0.012)
    theta0: Float[Array, ""] = number(0.0933)
    regularisation: Float[Array, ""] | None = number()

    def __check_init__(self) -> None:
        check("production.capacity", self.capacity, above=0, optional=True)
        check("production.forecast", self.forecast, ndim=1, optional=True)
        check("production.forecast_minutes", self.forecast_minutes, above=0)
        check("production.alpha", self.alpha, 0)
        check("production.theta0", self.theta0, above=0)
        check("production.regularisation", self.regularisation, 0, 0.5, above=0, optional=True)
        if self.forecast is not None and not is_traced(self.forecast):
            outside = (self.forecast < SHARE_RANGE[0]) | (self.forecast > SHARE_RANGE[1])
            if outside.any():
                first = outside.argmax()
                raise InputError(
                    f"production.forecast[{first}] must be a share of capacity between 0 and 1, "
                    f"not {self.forecast[first]:g}"
                )

    def _curve(self, time: ArrayLike) -> tuple[Array, Array]:
        knots = jnp.clip(self.forecast, FORECAST_MARGIN, 1 - FORECAST_MARGIN)
        return pchip(knots, self.forecast_minutes / 60, time)

    def mean(self, time: ArrayLike) -> Float[Array, "..."]:
        """Return the forecast p(t) at `time` hours, which is also the expected share E[X_t]."""
        return self._curve(time)[0]

    def slope(self, time: ArrayLike) -> Float[Array, "..."]:
        """Return the forecast's rate of change ṗ(t) at `time` hours, in shares per hour."""
        return self._curve(time)[1]

    def reversion(self, time: ArrayLike) -> Float[Array, "..."]:
        """Return the speed θ(t) at which output reverts to its forecast, per hour.

        It is at least `theta0`, and fast enough that the drift points inward at 0 and 1.
        """
        mean, slope = self._curve(time)
        return jnp.maximum(self.theta0, jnp.abs(slope) / jnp.minimum(mean, 1 - mean))

    def drift(self, time: ArrayLike, share: ArrayLike) -> Float[Array, "..."]:
        """Return the drift μ_X(t, x) of output at `time` hours and this `share`, per hour."""
        return self.slope(time) - self.reversion(time) * (share - self.mean(time))

    def variance_rate(self, share: ArrayLike) -> Float[Array, "..."]:
        """Return the variance σ_X(x)² that output gains per hour at this `share` of capacity."""
        room = jnp.maximum(jnp.minimum(share, 1 - share), 0.0)
        shape = room * (1 - room)
        if (epsilon := self.regularisation) is not None:
            shape = jnp.where(room < epsilon, room**2 * (1 - epsilon) / epsilon, shape)
        return 2 * self.alpha * self.theta0 * shape

    def transitions(self, times: ArrayLike) -> Transition:
        """Describe the intervals between consecutive `times`, for `moments` and `step`."""
        times = jnp.asarray(times, float)
        duration = jnp.diff(times)
        pieces = jnp.linspace(0, 1, _REVERSION_PIECES + 1)
        mean = self.mean(times[:-1, None] + duration[:, None] * pieces)
        # ∫|ṗ|/min(p, 1 - p) is the change in this logarithm. Integrating it exactly keeps the
        # conditional mean inside [0, 1] however long the interval is.
        height = jnp.where(mean < 0.5, jnp.log(2 * mean), -jnp.log(2 * (1 - mean)))
        least = self.theta0 * duration[:, None] / _REVERSION_PIECES
        reversion = jnp.maximum(least, jnp.abs(jnp.diff(height))).sum(axis=1)
        return Transition(duration, mean[:, 0], mean[:, -1], reversion)

    def moments(
        self, share: ArrayLike, over: Transition
    ) -> tuple[Float[Array, "..."], Float[Array, "..."]]:
        """Return the mean and variance of output after the interval `over`, from `share`.

        The mean is exact, and the variance uses the midpoint rule.
        """
        mean = over.forecast_after + jnp.exp(-over.reversion) * (share - over.forecast_before)
        damping = 2 * (over.reversion + self.alpha * self.theta0 * over.duration)
        return mean, self.variance_rate((share + mean) / 2) * over.duration * mean_decay(damping)

    def step(self, share: ArrayLike, over: Transition, normal: ArrayLike) -> Float[Array, "..."]:
        """Advance output from `share` through the interval `over`, for a standard `normal` draw.

        The result is sin² of a normal angle, fitted to `moments`. It lies in [0, 1] without the
        clipping that would bias an Euler step's mean on calm days.
        """
        mean, variance = self.moments(share, over)
        centred = 1 - 2 * mean
        room = jnp.maximum(4 * mean * (1 - mean), 0.0)
        # 1 - exp(-4 s²) for an angle of variance s². Next to 0 or 1 the variance is capped.
        ratio = jnp.minimum(8 * variance, room**2) / jnp.maximum(room, 1e-9) ** 2
        spread = jnp.minimum(room * ratio / (1 + safe_sqrt(1 - ratio)), 0.999)
        turn = safe_sqrt(-jnp.log1p(-spread)) * normal
        cosine = centred * jnp.cos(turn) - safe_sqrt(room - spread) * jnp.sin(turn)
        return jnp.clip((1 - cosine / jnp.sqrt(1 - spread)) / 2, 0.0, 1.0)
