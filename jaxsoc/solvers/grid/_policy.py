"""The grid solver's policy: one step of look-ahead on the tabulated slope of the value."""

import jax.numpy as jnp
from jaxtyping import Array, Float

from jaxsoc.model import Problem
from jaxsoc.solvers._look_ahead import Slopes, shadow_price_ahead
from jaxsoc.solvers._policy import Policy
from jaxsoc.solvers.grid._domain import Domain

SLOPE_RESOLUTION = 2.0**-10
"""Slopes are whole multiples of this many EUR/MWh, so a saved policy is both small and exact."""


def tabulate(
    values: Float[Array, "position line"], positions: Float[Array, " position"]
) -> Float[Array, "position-1 line"]:
    """The slope in each position cell, as the policy keeps it."""
    multiples = jnp.diff(values, axis=0) * (1 / (SLOPE_RESOLUTION * jnp.diff(positions)))[:, None]
    return jnp.round(multiples.astype(jnp.float32)) * SLOPE_RESOLUTION


class GridPolicy(Policy):
    """The rate minimises the interval's cost plus the expected cost from where it ends.

    Solving for it when asked, rather than interpolating rates, keeps limits and the spread's
    no-trade band exact.

    Attributes:
        slopes: of that expected cost, in the middle of each position cell.
        middles: those middles.
    """

    problem: Problem
    slopes: Float[Array, "time_steps position-1 price production"]
    middles: Float[Array, "time_steps position-1"]
    domain: Domain

    def _time_step(self, step: Array) -> Array:
        market, count = self.problem.market, len(self.slopes)
        if count == market.steps:
            return step
        # The table of the time step that ends nearest to the end of the decision interval.
        ends = jnp.asarray(market.trading_times)[step + 1] / market.gate_closure
        return jnp.clip(jnp.round(ends * count).astype(int) - 1, 0, count - 1)

    def _look_ahead(
        self, step: Array, column: Array, price: Array, position: Array, bounds: tuple[Array, Array]
    ) -> Array:
        """The shadow price on given production nodes."""
        n = self._time_step(step)
        row, up = self.domain.price.at(n).locate(price)

        def slope(cell: Array) -> Array:
            return (1 - up) * self.slopes[n, cell, row, column] + (
                up * self.slopes[n, cell, row + 1, column]
            )

        market, cells = self.problem.market, self.middles.shape[1]
        later = Slopes(slope, lambda cell: self.middles[n, cell], cells, market.is_quadratic)
        return shadow_price_ahead(market.terms(step), later, price, position, bounds)

    def _shadow_price(self, step: Array, production: Array, price: Array, position: Array) -> Array:
        market, axis = self.problem.market, self.domain.production
        n = self._time_step(step)
        column, across = axis.at(n).locate(production)
        bounds = market.rate_bounds(position, jnp.asarray(market.durations)[step])
        # Less wind is much the same as more sold. Comparing the two nodes at equal imbalance keeps
        # the penalty's kink sharp.
        columns = jnp.stack(jnp.broadcast_arrays(column, column + 1))
        shifted = position + self.outlook.exposure[step] * (axis.nodes[n, columns] - production)
        left, right = self._look_ahead(step, columns, price, shifted, bounds)
        return left + across * (right - left)

    def _covers(self, step: Array, production: Array, price: Array, position: Array) -> Array:
        x, y, q = (axis.at(self._time_step(step)) for axis in self.domain)
        return x.covers(production) & y.covers(price) & q.covers(position)
