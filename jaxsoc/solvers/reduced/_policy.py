"""The reduced solver's policy: a table of shadow prices over production and imbalance."""

from typing import NamedTuple

import jax.numpy as jnp
from jaxtyping import Array, Float

from jaxsoc.solvers._axis import Axis, take
from jaxsoc.solvers._policy import Policy


class SalesOutlook(NamedTuple):
    """The sales expected from each decision on at a shadow price of zero, linear in the price.

    Attributes:
        energy: MWh, if the price is on its forecast.
        forecast: that forecast.
        exposure: MWh more per EUR/MWh above it.
    """

    energy: Float[Array, " steps"]
    forecast: Float[Array, " steps"]
    exposure: Float[Array, " steps"]

    def given(self, step: Array, price: Array) -> Float[Array, "..."]:
        return self.energy[step] + self.exposure[step] * (price - self.forecast[step])


class ReducedPolicy(Policy):
    shadow_prices: Float[Array, "steps wind imbalance"]
    far_curvature: Float[Array, " steps"]
    wind: Axis
    imbalance: Axis
    sales: SalesOutlook

    def reduced_state(self, step: Array, production: Array, price: Array, position: Array) -> Array:
        """z: the imbalance expected if the shadow price stayed zero."""
        return position + self.sales.given(step, price) - self.outlook.given(step, production)

    def _shadow_price(self, step: Array, production: Array, price: Array, position: Array) -> Array:
        z, axis = self.reduced_state(step, production, price, position), self.imbalance.at(step)
        row, down = self.wind.at(step).locate(production)
        cell, across = axis.locate(z)

        first = (step * self.wind.count + row) * axis.count + cell

        def along(first: Array) -> Array:
            left, right = take(self.shadow_prices, first), take(self.shadow_prices, first + 1)
            return left + across * (right - left)

        calmer, windier = along(first), along(first + axis.count)
        beyond = z - jnp.clip(z, axis.first, axis.last)
        return calmer + down * (windier - calmer) + self.far_curvature[step] * beyond

    def _covers(self, step: Array, production: Array, price: Array, position: Array) -> Array:
        z = self.reduced_state(step, production, price, position)
        return self.wind.at(step).covers(production) & self.imbalance.at(step).covers(z)
