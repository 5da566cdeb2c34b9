"""The desk's policy: one step of look-ahead on a table of slopes."""

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float

from jaxsoc.model import DeskProblem
from jaxsoc.solvers._axis import take
from jaxsoc.solvers._policy import Policy
from jaxsoc.solvers.desk._decision import Costs, State, has_steps, shadow_premium
from jaxsoc.solvers.desk._nodes import Layout, Nodes, within_edges

SLOPE_BITS = 13
"""Slopes keep this many binary digits after the first, so a saved policy is small and exact."""


def tabulate(slopes: Array) -> Float[Array, "..."]:
    """Slopes as the policy keeps them."""
    return jax.lax.reduce_precision(slopes, 8, SLOPE_BITS).astype(jnp.float32)


class DeskPolicy(Policy):
    """The policy of the desk's model, which serves every product.

    Its `production` is the latest forecast, as a share of capacity.

    Attributes:
        slopes: of the expected cost after each decision, less the market price, in EUR/MWh.
    """

    problem: DeskProblem
    slopes: Float[Array, "steps production gap price"]
    nodes: Nodes

    def _edge(self, step: Array, production: Array, price: Array, position: Array) -> Array:
        step, share, price, position = jnp.broadcast_arrays(
            step, within_edges(production), price, position
        )
        _, shares, gaps, prices = self.slopes.shape
        layout = Layout.of(self.problem, self.nodes)
        stencil = layout.along_production(share)
        weights = jnp.stack(stencil.weights, axis=-1)
        lines = (step * shares + stencil.first)[..., None] + jnp.arange(weights.shape[-1])
        starts = lines * gaps * prices

        def on_line(entry: Array) -> Array:
            near = take(self.slopes, starts + entry[..., None])
            slope = jnp.sum(weights * near, axis=-1)
            if has_steps(self.problem):  # A curve through a step overshoots it.
                return jnp.clip(slope, near.min(axis=-1), near.max(axis=-1))
            return slope

        slope = on_line
        if (axis := self.nodes.price) is not None:
            cell, table = axis.at(step).locate(price)[0], layout.prices
            up = (price - table[step, cell]) / (table[step, cell + 1] - table[step, cell])

            def slope(entry: Array) -> Array:
                low, high = (on_line(prices * entry + cell + k) for k in (0, 1))
                # Above the axis the slope is level. Below it, it can only rise as the price falls.
                rise = jnp.where(up < 0, jnp.minimum(high - low, 0.0), high - low)
                return low + jnp.minimum(up, 1.0) * rise

        state = State(share, price, position - self.problem.full_delivery * share)
        costs = Costs.at(self.problem, step)
        return -shadow_premium(self.problem, layout, costs, state, slope, unroll=False)

    def _shadow_price(self, step: Array, production: Array, price: Array, position: Array) -> Array:
        return price - self._edge(step, production, price, position)

    def _covers(self, step: Array, production: Array, price: Array, position: Array) -> Array:
        """Every state has its answer: from outside the limits, that is to trade back to them."""
        return jnp.isfinite(production + price + position)
