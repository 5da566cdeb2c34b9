"""The desk's policy: one step of look-ahead on a table of slopes."""

import dataclasses
import functools
import math
from collections.abc import Callable, Mapping

import jax
import jax.numpy as jnp
from jax.typing import ArrayLike
from jaxtyping import Array, Float

from jaxsoc.model import DeskProblem, Observation
from jaxsoc.model.desk import NEGATIVE_HOURS, Farms, MeritOrder, as_signalled, joined
from jaxsoc.solvers._axis import angle, take
from jaxsoc.solvers._policy import Policy
from jaxsoc.solvers.desk._bend import has_bend
from jaxsoc.solvers.desk._decision import Costs, State, choose
from jaxsoc.solvers.desk._nodes import NEVER, Mesh, Nodes, within_edges
from jaxsoc.solvers.desk._pool import pooled_shadow, with_cover

SLOPE_BITS = 13
"""Slopes keep this many binary digits after the first, so a saved policy is small and exact."""

PRICE_FORECAST = "price_forecast"
"""The signal that holds the user's latest forecast of a product's price, or NaN without one."""

Later = tuple[Callable[[Array], Array], Array | None]
"""The later cost's slope by the number of the gap's node, and its surcharge, at some states."""


def tabulate(slopes: Float[Array, "production gap price"]) -> Float[Array, "production gap price"]:
    """Round slopes as the policy keeps them, and make them rise with the position.

    The cost is convex, but the solver's curves leave small ripples in its slope. The mean of the
    nearest rising lines above and below removes them, and changes nothing where there are none.
    """
    lines = jnp.moveaxis(slopes.astype(jnp.float32), 1, 0)

    # A running minimum from the top is a running maximum of the mirrored line. As a scan, it takes
    # a CPU a third of the time of `jax.lax.cummax`.
    both = jnp.stack([lines, -lines[::-1]], axis=1)
    most = jax.lax.scan(lambda last, new: (jnp.maximum(last, new),) * 2, both[0], both)[1]
    rising = (most[:, 0] - most[::-1, 1]) / 2
    return jax.lax.reduce_precision(jnp.moveaxis(rising, 0, 1), 8, SLOPE_BITS)


def _along_price(low: Array, high: Array, up: Array) -> Float[Array, "..."]:
    """Read a table a fraction `up` of the way from one price node to the next.

    Above the axis it is level. Below the axis it can only rise as the price falls.
    """
    rise = jnp.where(up < 0, jnp.minimum(high - low, 0.0), high - low)
    return low + jnp.minimum(up, 1.0) * rise


class DeskPolicy(Policy):
    """The policy of the desk's model, which serves every product.

    Its `production` is the latest forecast, as a share of capacity. Each line of its table rises
    with the position, and it reads between the lines with weights that are never negative. So in
    no state can a larger position make it sell more.

    Attributes:
        slopes: of the expected cost after each decision, less the market price, in EUR/MWh.
        surcharges: what a MWh costs beyond that if there is no time left to buy it back. None
            without curtailment.
        view: what a MWh that is left unsold is expected to gain. Only `viewing` sets it.
        groups: the problem's farms, with those joined that are always curtailed together.
    """

    problem: DeskProblem
    slopes: Float[Array, "steps production gap price"]
    nodes: Nodes
    surcharges: Float[Array, "steps production price"] | None = None
    view: Float[Array, "..."] | None = None
    groups: Farms = ()

    def during(self, negative_hours: ArrayLike) -> "DeskPolicy":
        """Return the policy for a product in a run of so many hours of negative day-ahead prices.

        Farms whose support lapses in such a run are without it. The table is the same.
        """
        return self._given({NEGATIVE_HOURS: negative_hours})

    def _given(self, signals: Mapping[str, ArrayLike]) -> "DeskPolicy":
        groups = as_signalled(self.groups, signals)
        return dataclasses.replace(self, problem=self.problem.given(signals), groups=groups)

    def viewing(self, seen: Observation) -> "DeskPolicy":
        """Return the policy for the farms and the price forecast that are `seen`."""
        policy, weight = self._given(seen.signals), self.problem.price.view_weight
        if weight is None or PRICE_FORECAST not in seen.signals:
            return policy
        forecast = seen.signals[PRICE_FORECAST]
        excess = jnp.where(jnp.isnan(forecast), seen.price, forecast) - seen.price
        return dataclasses.replace(policy, view=weight * excess)

    def serving(self, problem: DeskProblem) -> "DeskPolicy":
        """Return the policy for a problem, whose `as_plant` this table was solved for."""
        return dataclasses.replace(
            self, problem=problem, groups=joined(problem.farms, problem.market)
        )

    def of_plant(self) -> "DeskPolicy":
        """Return the policy of the single plant that the table was solved for."""
        if not self.groups:
            return self
        floor = None if self.nodes.price is None else self.nodes.price.centre[0]
        plant = self.problem.replace(farms=(), curtailment_price=floor)
        return dataclasses.replace(self, problem=plant, groups=())

    def shifts(self) -> tuple[Float[Array, " groups"], Float[Array, " groups"]]:
        """Return each group's share, and what it adds to a price before it reads the table."""
        order = MeritOrder.of(self.groups, self.problem.market)
        if order is None or self.nodes.price is None or not self.groups:
            return jnp.ones(1), jnp.zeros(1)
        return order.shares, self.nodes.price.centre[0] - jnp.maximum(order.prices, NEVER)

    def __call__(self, seen: Observation) -> Float[Array, "..."]:
        return Policy.__call__(self.viewing(seen), seen)

    def _later(self, mesh: Mesh, step: Array, state: State) -> Later:
        _, shares, _, prices = self.slopes.shape
        row = self.nodes.production.locate(angle(state.share))[0]
        calmer, windier = take(mesh.shares, row), take(mesh.shares, row + 1)
        across = jnp.clip((state.share - calmer) / (windier - calmer), 0.0, 1.0)
        line = step * shares + row

        def at_share(table: Array, entry: Array) -> Array:
            size = math.prod(table.shape[2:])
            first, second = (take(table, (line + k) * size + entry) for k in (0, 1))
            return (1 - across) * first + across * second

        if self.surcharges is None:
            return functools.partial(at_share, self.slopes), None
        cell, up = mesh.along_price(step, state.price)

        def slope(node: Array) -> Array:
            low, high = (at_share(self.slopes, prices * node + cell + k) for k in (0, 1))
            return low + jnp.clip(up, 0.0, 1.0) * (high - low)

        low, high = (at_share(self.surcharges, cell + k) for k in (0, 1))
        return slope, _along_price(low, high, up)

    def _edge(self, step: Array, production: Array, price: Array, position: Array) -> Array:
        shares, shifts = self.shifts()
        view = jnp.zeros(()) if self.view is None else self.view
        if len(shares) > 1:
            # The farms lie along a new last axis.
            known = step, production, price, position, view
            step, production, price, position, view = (jnp.expand_dims(each, -1) for each in known)
        else:
            shifts = shifts[0]
        step, share, price, position = jnp.broadcast_arrays(
            step, within_edges(production), price + shifts, position
        )
        plant = self.of_plant().problem
        mesh, costs = Mesh.of(plant, self.nodes), Costs.at(plant, step)
        state = State(share, price, position - plant.full_delivery * share)
        slope, surcharge = self._later(mesh, step, state)
        if len(shares) > 1:
            assert surcharge is not None
            slope = with_cover(plant, mesh, step, state, shares, shifts, slope)
            return -pooled_shadow(plant, mesh, costs, state, shares, slope, surcharge, view)

        def viewed(node: Array) -> Array:
            return slope(node) + view

        return -choose(plant, mesh, costs, state, viewed, surcharge).shadow

    def _shadow_price(self, step: Array, production: Array, price: Array, position: Array) -> Array:
        return price - self._edge(step, production, price, position)

    def _covers(self, step: Array, production: Array, price: Array, position: Array) -> Array:
        """Every state has its answer: from outside the limits, that is to trade back to them."""
        return jnp.isfinite(production + price + position)


class Format2Policy(DeskPolicy):
    """A policy from a file of format 2, which gives the rates that it gave when it was saved.

    Its slopes include the surcharge, and it reads them along curves through five forecasts.
    """

    def _later(self, mesh: Mesh, step: Array, state: State) -> Later:
        _, shares, gaps, prices = self.slopes.shape
        stencil = mesh.along_production(state.share)
        weights = jnp.stack(stencil.weights, axis=-1)
        lines = (step * shares + stencil.first)[..., None] + jnp.arange(weights.shape[-1])

        def on_line(entry: Array) -> Array:
            near = take(self.slopes, lines * gaps * prices + entry[..., None])
            slope = jnp.sum(weights * near, axis=-1)
            if has_bend(self.problem):  # A curve through a step overshoots it.
                return jnp.clip(slope, near.min(axis=-1), near.max(axis=-1))
            return slope

        if self.nodes.price is None:
            return on_line, None
        cell, up = mesh.along_price(step, state.price)

        def slope(node: Array) -> Array:
            low, high = (on_line(prices * node + cell + k) for k in (0, 1))
            return _along_price(low, high, up)

        return slope, None
