"""The intraday price: mean reversion round its forecast, with double-exponential jumps."""

import equinox as eqx
import jax.numpy as jnp
from jax.typing import ArrayLike
from jaxtyping import Array, Complex, Float

from jaxsoc.model._checks import check, check_profile, number
from jaxsoc.model._curves import mean_decay, pchip


class Price(eqx.Module):
    """Y = p + D, with dD = -κD dt + σ dB + dJ and J a compensated compound Poisson process.

    Attributes:
        forecast: p, EUR/MWh, from time 0. Without it the object holds parameters.
        forecast_minutes: the spacing of `forecast`.
        sigma: σ, EUR/MWh per √hour.
        kappa: κ, per hour.
        rho: ρ, the correlation of B with the noise of production.
        jump_intensity: λ, jumps per hour.
        jump_up_probability: p₊.
        jump_up_mean: 1/η₊, EUR/MWh.
        jump_down_mean: 1/η₋, EUR/MWh, a positive number.
        sigma_profile: rows of (hours before delivery, factor on σ).
    """

    forecast: Float[Array, " knots"] = number()
    forecast_minutes: float = eqx.field(default=15, static=True)
    sigma: Float[Array, ""] = number(4.7)
    kappa: Float[Array, ""] = number(0.2083)
    rho: Float[Array, ""] = number(-0.3)
    jump_intensity: Float[Array, ""] = number(0.4167)
    jump_up_probability: Float[Array, ""] = number(0.65)
    jump_up_mean: Float[Array, ""] = number(15.0)
    jump_down_mean: Float[Array, ""] = number(30.0)
    sigma_profile: Float[Array, "points 2"] | None = number()

    def __check_init__(self) -> None:
        check("price.forecast", self.forecast, ndim=1, optional=True)
        check("price.forecast_minutes", self.forecast_minutes, above=0)
        check("price.sigma", self.sigma, 0)
        check("price.kappa", self.kappa, 0)
        check("price.rho", self.rho, -1, 1)
        check("price.jump_intensity", self.jump_intensity, 0)
        check("price.jump_up_probability", self.jump_up_probability, 0, 1)
        check("price.jump_up_mean", self.jump_up_mean, above=0)
        check("price.jump_down_mean", self.jump_down_mean, above=0)
        check_profile("price.sigma_profile", self.sigma_profile)

    def mean(self, time: ArrayLike) -> Float[Array, "..."]:
        """The forecast p(t), which is also E[Y_t]."""
        return pchip(self.forecast, self.forecast_minutes / 60, time)[0]

    def slope(self, time: ArrayLike) -> Float[Array, "..."]:
        """ṗ(t), EUR/MWh per hour."""
        return pchip(self.forecast, self.forecast_minutes / 60, time)[1]

    @property
    def up_intensity(self) -> Float[Array, ""]:
        """λp₊."""
        return self.jump_intensity * self.jump_up_probability

    @property
    def down_intensity(self) -> Float[Array, ""]:
        """λp₋."""
        return self.jump_intensity * (1 - self.jump_up_probability)

    @property
    def jump_drift(self) -> Float[Array, ""]:
        """λE[Z], which the drift compensates."""
        return self.up_intensity * self.jump_up_mean - self.down_intensity * self.jump_down_mean

    @property
    def jump_variance_rate(self) -> Float[Array, ""]:
        """λE[Z²]."""
        up, down = self.jump_up_mean**2, self.jump_down_mean**2
        return 2 * (self.up_intensity * up + self.down_intensity * down)

    def drift(self, time: ArrayLike, price: ArrayLike) -> Float[Array, "..."]:
        """μ_Y(t, y), with the compensation of the jumps."""
        return self.slope(time) - self.kappa * (price - self.mean(time)) - self.jump_drift

    def decay(self, duration: ArrayLike) -> Float[Array, "..."]:
        """The share of a deviation that is left after `duration` hours."""
        return jnp.exp(-self.kappa * duration)

    def persistence(self, duration: ArrayLike) -> Float[Array, "..."]:
        """φ, the integral of `decay`, in hours."""
        return mean_decay(self.kappa * duration) * duration

    def diffusion_scale(self, duration: ArrayLike) -> Float[Array, "..."]:
        """The standard deviation that B adds over `duration` hours."""
        return self.sigma * jnp.sqrt(duration * mean_decay(2 * self.kappa * duration))

    def jump_variance(self, duration: ArrayLike) -> Float[Array, "..."]:
        """The variance that J adds over `duration` hours."""
        return self.jump_variance_rate * duration * mean_decay(2 * self.kappa * duration)

    def step(
        self,
        deviation: ArrayLike,
        duration: ArrayLike,
        normal: ArrayLike,
        ups: ArrayLike,
        downs: ArrayLike,
    ) -> Float[Array, "..."]:
        """The deviation after `duration` hours, exactly.

        `normal` is a standard normal draw. `ups` and `downs` each sum, over the interval's jumps
        of that sign, a unit exponential draw times the `decay` since the jump.
        """
        jumps = self.jump_up_mean * ups - self.jump_down_mean * downs
        compensation = self.jump_drift * self.persistence(duration)
        noise = self.diffusion_scale(duration) * normal + jumps - compensation
        return self.decay(duration) * deviation + noise

    def jump_exponent(self, frequency: ArrayLike, duration: ArrayLike) -> Complex[Array, "..."]:
        """log E[exp(iω ΔJ)] for the compensated, decayed jumps of an interval."""
        persistence = self.persistence(duration)

        def one_side(size: Array) -> Array:
            # log(1 + κr)/κ, which is r at κ = 0.
            r = persistence * 1j * frequency * size / (1 - 1j * frequency * size)
            z = self.kappa * r
            small = jnp.abs(self.kappa * persistence) < 1e-3
            safe = jnp.where(small, 1.0, self.kappa)
            return jnp.where(small, r * (1 - z / 2 + z * z / 3), jnp.log1p(z) / safe)

        return (
            self.up_intensity * one_side(self.jump_up_mean)
            + self.down_intensity * one_side(-self.jump_down_mean)
            - 1j * frequency * self.jump_drift * persistence
        )
