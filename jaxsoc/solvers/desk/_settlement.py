"""The expected cost of the imbalance, seen from gate closure."""

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from jaxsoc.model import DeskProblem
from jaxsoc.model.desk import beta_concentration
from jaxsoc.solvers.desk._nodes import Mesh

_OUTCOMES = 400
_LARGEST_LOGIT = 30.0


def shortfall(
    share: Float[Array, ""], revision: Float[Array, ""], excess: Float[Array, " gap"]
) -> tuple[Float[Array, " gap"], Float[Array, " gap"]]:
    """The chance and the mean size of a shortfall, having sold `excess` more than the forecast.

    All are shares of capacity. The incomplete Beta function has no derivative in its shape in JAX,
    so the law is summed over its logit, in which it is one smooth hump.
    """
    concentration, room = beta_concentration(revision), share * (1 - share)
    width = jax.lax.rsqrt(1 + concentration * room)
    shapes = concentration * jnp.stack([share, 1 - share])
    low, high = jnp.arcsinh(7 + 18 / (shapes * width))
    even = -low + (low + high) * np.linspace(0, 1, _OUTCOMES)
    logit = width * jnp.sinh(even)
    # From the nearer edge, so that neither the density nor the error is a small difference.
    near = jnp.clip(logit, -_LARGEST_LOGIT, _LARGEST_LOGIT)
    side = jnp.where(share < 0.5, 1.0, -1.0)
    edge, rise = jnp.where(share < 0.5, share, 1 - share), jnp.expm1(side * near)
    error = side * room * rise / (1 + edge * rise)
    log_density = concentration * (edge * side * near - jnp.log1p(edge * rise))
    log_density += (logit - near) * jnp.where(logit < 0, shapes[0], -shapes[1])
    chances = jnp.exp(log_density) * jnp.cosh(even)
    chances /= chances.sum()
    # Each outcome is spread over half the way to its neighbours.
    halves = jnp.maximum(jnp.asarray(jnp.gradient(error)) / 2, 1e-6 * room * width)
    over = excess[:, None] - error
    covered = jnp.clip((over + halves) / (2 * halves), 0.0, 1.0)
    size = jnp.where(over > halves, over, covered**2 * halves)
    return jnp.sum(chances * covered, axis=1), jnp.sum(chances * size, axis=1)


def _kink_correction(prices: Float[Array, " price"], kink: Array) -> Float[Array, " price"]:
    """What to add to max(price - kink, 0) on the nodes, for sums over them to miss nothing."""
    widths = jnp.diff(prices)
    across = jnp.clip(kink - prices[:-1], 0.0, widths) / widths  # The kink may be at -inf.
    missed = widths * (across**2 - across + 1 / 6) / 2
    missed = jnp.where((prices[:-1] <= kink) & (kink < prices[1:]), missed, 0.0)
    return jnp.pad(missed * (1 - across), (0, 1)) + jnp.pad(missed * across, (1, 0))


def at_gate_closure(problem: DeskProblem, nodes: Mesh) -> Float[Array, "2 production gap price"]:
    """The slope that the policy plans with, EUR/MWh, and the true cost, EUR.

    Both are measured from settling the imbalance at the closing price itself. Where a shortfall
    is cheaper than the curtailment price the cost is not convex, and the plan charges that price.
    """
    market, energy, share = problem.market, problem.full_delivery, nodes.shares
    imbalance = nodes.sides(share[:, None]).imbalance(nodes.gaps)
    chance, size = jax.vmap(shortfall, (0, None, 0))(
        share, problem.revisions[-1], imbalance / energy
    )
    chance, size, imbalance = chance[..., None], energy * size[..., None], imbalance[..., None]

    prices = nodes.prices[-1]
    short, long = (price - prices for price in market.imbalance_prices(prices))
    planned = jnp.maximum(short, long)
    if market.curtailment_price is not None:
        long += _kink_correction(prices, market.curtailment_price + market.premium_long)
        planned += _kink_correction(prices, market.curtailment_price - market.premium_short)
    return jnp.stack([long + (planned - long) * chance, long * imbalance + (short - long) * size])
