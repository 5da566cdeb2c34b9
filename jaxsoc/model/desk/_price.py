"""The intraday price of the desk's model: noise and jumps, with no drift."""

import equinox as eqx
from jax.typing import ArrayLike
from jaxtyping import Array, Float

from jaxsoc.model._checks import check, check_profile, number
from jaxsoc.model._curves import profile_factor
from jaxsoc.model._price import Price


class DeskPrice(eqx.Module):
    """The intraday price of the desk's model, whose best forecast is its present value.

    It moves by dY = f (σ dB + dJ). B is a Brownian motion, J are jumps that are compensated to have
    mean zero, and f is a factor that depends on the time to delivery.

    Attributes:
        sigma: the volatility σ, EUR/MWh per √hour.
        rho: ρ, the correlation of the price's Brownian noise with the changes of the wind forecast.
        jump_intensity: λ, jumps per hour.
        jump_up_probability: p₊, the chance that a jump is upward.
        jump_up_mean: 1/η₊, the mean size of an upward jump, EUR/MWh.
        jump_down_mean: 1/η₋, the mean size of a downward jump, EUR/MWh, a positive number.
        volatility_profile: rows of (hours before delivery, factor f on all noise, jumps too).
        auction_sigma: the standard deviation of the move from the auction to the opening, EUR/MWh.
        view_weight: the part of a price forecast's excess over the market that the policy adds to
            its shadow price.
    """

    sigma: Float[Array, ""] = number(4.7)
    rho: Float[Array, ""] = number(-0.3)
    jump_intensity: Float[Array, ""] = number(0.4167)
    jump_up_probability: Float[Array, ""] = number(0.65)
    jump_up_mean: Float[Array, ""] = number(15.0)
    jump_down_mean: Float[Array, ""] = number(30.0)
    volatility_profile: Float[Array, "points 2"] | None = number()
    auction_sigma: Float[Array, ""] | None = number(absent=0)
    view_weight: Float[Array, ""] | None = number(absent=0)

    def __check_init__(self) -> None:
        self.noise()  # It checks the keys that it takes.
        check_profile("price.volatility_profile", self.volatility_profile)
        check("price.auction_sigma", self.auction_sigma, 0, optional=True)
        check("price.view_weight", self.view_weight, 0, optional=True)

    def noise(self) -> Price:
        """Return the noise σ dB + dJ as a `Price` of the paper's model that does not revert."""
        return Price(
            sigma=self.sigma,
            kappa=0.0,  # type: ignore[arg-type]
            rho=self.rho,
            jump_intensity=self.jump_intensity,
            jump_up_probability=self.jump_up_probability,
            jump_up_mean=self.jump_up_mean,
            jump_down_mean=self.jump_down_mean,
        )

    def factors(self, horizons: ArrayLike) -> Float[Array, "..."]:
        """Return the factor f on the price's noise at `horizons` hours before delivery."""
        return profile_factor(self.volatility_profile, horizons)
