"""The intraday price: mean reversion round its forecast, with double-exponential jumps."""

import equinox as eqx
import jax.numpy as jnp
from jax.typing import ArrayLike
from jaxtyping import Array, Complex, Float

from jaxsoc.model._checks import check, check_profile, number
from jaxsoc.model._curves import mean_decay, pchip


class Price(eqx.Module):
    """The intraday price of the paper's model, which reverts to its forecast and can jump.

    The price is Y = p + D, for a forecast p and a deviation dD = -κD dt + σ dB + dJ. B is a
    Brownian motion, and J a compound Poisson process that is compensated to have mean zero.

    Attributes:
        forecast: p, EUR/MWh, from time 0 to gate closure. A solve needs it.
        forecast_minutes: the spacing of `forecast`.
        sigma: the volatility σ, EUR/MWh per √hour.
        kappa: the speed of reversion κ, per hour.
        rho: ρ, the correlation of the price's Brownian noise with that of production.
        jump_intensity: λ, jumps per hour.
        jump_up_probability: p₊, the chance that a jump is upward.
        jump_up_mean: 1/η₊, the mean size of an upward jump, EUR/MWh.
        jump_down_mean: 1/η₋, the mean size of a downward jump, EUR/MWh, a positive number.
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
        """Return the forecast p(t) at `time` hours, in EUR/MWh. It is also the expected price."""
        return pchip(self.forecast, self.forecast_minutes / 60, time)[0]

    def slope(self, time: ArrayLike) -> Float[Array, "..."]:
        """Return the forecast's rate of change ṗ(t) at `time` hours, in EUR/MWh per hour."""
        return pchip(self.forecast, self.forecast_minutes / 60, time)[1]

    @property
    def up_intensity(self) -> Float[Array, ""]:
        """The expected number of upward jumps per hour, λp₊."""
        return self.jump_intensity * self.jump_up_probability

    @property
    def down_intensity(self) -> Float[Array, ""]:
        """The expected number of downward jumps per hour, λp₋."""
        return self.jump_intensity * (1 - self.jump_up_probability)

    @property
    def jump_drift(self) -> Float[Array, ""]:
        """The mean move λE[Z] that jumps cause, in EUR/MWh per hour. The drift offsets it."""
        return self.up_intensity * self.jump_up_mean - self.down_intensity * self.jump_down_mean

    @property
    def jump_variance_rate(self) -> Float[Array, ""]:
        """The variance λE[Z²] that jumps add to the price per hour."""
        up, down = self.jump_up_mean**2, self.jump_down_mean**2
        return 2 * (self.up_intensity * up + self.down_intensity * down)

    def drift(self, time: ArrayLike, price: ArrayLike) -> Float[Array, "..."]:
        """Return the price's drift μ_Y(t, y) between jumps, in EUR/MWh per hour.

        It includes the term that offsets the jumps' mean.
        """
        return self.slope(time) - self.kappa * (price - self.mean(time)) - self.jump_drift

    def decay(self, duration: ArrayLike) -> Float[Array, "..."]:
        """Return the share of a deviation from the forecast that is left after `duration` hours."""
        return jnp.exp(-self.kappa * duration)

    def persistence(self, duration: ArrayLike) -> Float[Array, "..."]:
        """Return φ, the integral of `decay` over `duration` hours, in hours."""
        return mean_decay(self.kappa * duration) * duration

    def diffusion_scale(self, duration: ArrayLike) -> Float[Array, "..."]:
        """Return the standard deviation that the Brownian noise adds over `duration` hours."""
        return self.sigma * jnp.sqrt(duration * mean_decay(2 * self.kappa * duration))

    def jump_variance(self, duration: ArrayLike) -> Float[Array, "..."]:
        """Return the variance that jumps add over `duration` hours."""
        return self.jump_variance_rate * duration * mean_decay(2 * self.kappa * duration)

    def step(
        self,
        deviation: ArrayLike,
        duration: ArrayLike,
        normal: ArrayLike,
        ups: ArrayLike,
        downs: ArrayLike,
    ) -> Float[Array, "..."]:
        """Advance the price's `deviation` from its forecast by `duration` hours, exactly.

        `normal` is a standard normal draw. `ups` and `downs` each sum, over the interval's jumps
        of that sign, a unit exponential draw times the `decay` since the jump.
        """
        jumps = self.jump_up_mean * ups - self.jump_down_mean * downs
        compensation = self.jump_drift * self.persistence(duration)
        noise = self.diffusion_scale(duration) * normal + jumps - compensation
        return self.decay(duration) * deviation + noise

    def jump_exponent(self, frequency: ArrayLike, duration: ArrayLike) -> Complex[Array, "..."]:
        """Return the log of the characteristic function of the jumps over `duration` hours.

        This is log E[exp(iω ΔJ)] at the `frequency` ω, for jumps that are compensated and decayed.
        """
        persistence, decay = self.persistence(duration), self.decay(duration)
        small = jnp.abs(self.kappa * persistence) < 1e-3
        safe = jnp.where(small, 1.0, self.kappa)

        def one_side(size: Array) -> Array:
            # log((1 - ia·decay)/(1 - ia))/κ, by its two parts: a complex logarithm is far slower.
            a = frequency * size
            u = persistence * (1 + decay) * a**2 / (1 + (a * decay) ** 2)
            v = persistence * a / (1 + a**2 * decay)
            x, y = self.kappa * u, self.kappa * v
            real = jnp.where(small, u * (1 - x / 2 + x**2 / 3), jnp.log1p(x) / safe)
            return -real / 2 + 1j * jnp.where(small, v * (1 - y**2 / 3), jnp.arctan(y) / safe)

        return (
            self.up_intensity * one_side(self.jump_up_mean)
            + self.down_intensity * one_side(-self.jump_down_mean)
            - 1j * frequency * self.jump_drift * persistence
        )
