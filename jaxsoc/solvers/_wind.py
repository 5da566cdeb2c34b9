"""Production on a few nodes, for problems in which it sets only the size of the noise."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from jaxsoc.model import Problem
from jaxsoc.model._curves import hermite, mean_decay, safe_sqrt
from jaxsoc.model._problem import DeliveryOutlook
from jaxsoc.solvers._axis import Axis, angle

WIND_NODES = 11
# Three-point Gauss-Hermite quadrature: it has a normal's first five moments.
DRAWS = np.array([-np.sqrt(3), 0, np.sqrt(3)])
CHANCES = np.array([1, 4, 1]) / 6


class WindStep(NamedTuple):
    """Where each production node may go in one interval.

    Attributes:
        weights: interpolation weights on the next time's nodes, for each draw.
        surprise: the change in expected delivery for each draw, MWh. Its mean is zero.
    """

    weights: Float[Array, "*steps wind 3 wind"]
    surprise: Float[Array, "*steps wind 3"]

    @property
    def variance(self) -> Float[Array, "*steps"]:
        """Of the surprise, on the noisiest node."""
        return jnp.max(jnp.sum(self.surprise**2 * CHANCES, axis=-1), axis=-1)


def angle_deviation(problem: Problem) -> Float[Array, ""]:
    """The most that the standard deviation of production's `angle` reaches."""
    production, hours = problem.production, problem.market.delivery_end
    rate = production.alpha * production.theta0 / 2
    return safe_sqrt(rate * hours * mean_decay(2 * production.theta0 * hours))


def wind_axis(problem: Problem, deviations: float = 4.0, least: float = 0.2) -> Axis:
    """Nodes at each of the market's times, `deviations` either side of the forecast.

    They reach at least `least` radians, as real forecasts err more widely than the model's.
    """
    forecast = angle(problem.production.mean(problem.market.times))
    start = jnp.abs(angle(problem.start_state[0]) - forecast[problem.first_step])
    reach = jnp.maximum(deviations * angle_deviation(problem), least) + start
    first, last = jnp.maximum(forecast - reach, 0.0), jnp.minimum(forecast + reach, np.pi / 2)
    return Axis(jnp.zeros_like(first), jnp.ones_like(first), first, last, WIND_NODES, "angle")


def wind_weights(axis: Axis, share: Array) -> Float[Array, "... wind"]:
    """Cubic interpolation weights at one time. Beyond the axis the end node stands in."""
    nodes, unit = axis.nodes, np.eye(axis.count)
    cell = jnp.sum(share[..., None] >= nodes[1:-1], axis=-1)
    # Each node's slope is that of the parabola through its neighbours, so parabolas are exact.
    gaps = jnp.diff(nodes)[:, None]
    rises = np.diff(unit, axis=0) / gaps
    bends = jnp.diff(rises, axis=0) / (gaps[1:] + gaps[:-1])
    bends = bends[np.clip(np.arange(axis.count) - 1, 0, axis.count - 3)]
    left, right = rises - gaps * bends[:-1], rises + gaps * bends[1:]
    across = jnp.clip((share - nodes[cell])[..., None] / gaps[cell], 0.0, 1.0)
    gain = gaps[cell] * hermite(rises[cell], left[cell], right[cell], across)[0]
    return jnp.asarray(unit)[cell] + gain


def wind_steps(problem: Problem, axis: Axis, outlook: DeliveryOutlook) -> WindStep:
    """The simulator's own step, from every node and for every interval of the market's times."""
    over = problem.production.transitions(problem.market.times)
    over = jax.tree.map(lambda values: values[:, None, None], over)
    after = problem.production.step(axis.nodes[:-1, :, None], over, DRAWS)
    change = after - jnp.sum(after * CHANCES, axis=-1, keepdims=True)
    weights = jax.vmap(wind_weights)(axis.at(slice(1, None)), after)
    return WindStep(weights, outlook.exposure[1:, None, None] * change)
