"""The expected cost of the imbalance, seen from gate closure."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from jaxsoc.model import DeskProblem, hermite
from jaxsoc.model.desk import beta_concentration
from jaxsoc.solvers.desk._nodes import Mesh, part_above

_OUTCOMES = 400
_LARGEST_LOGIT = 30.0

OnNodes = Float[Array, "production gap price"]


def shortfall(
    share: Float[Array, ""], revision: Float[Array, ""], excess: Float[Array, " gap"]
) -> tuple[Float[Array, " gap"], Float[Array, " gap"], Float[Array, " gap"]]:
    """Return the chance and the mean size of a shortfall, and the mean square of a surplus.

    The position is `excess` above the forecast, and all are shares of capacity. The incomplete Beta
    function has no derivative in its shape in JAX, so the law is summed over its logit, in which it
    is one smooth hump.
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
    terms = covered, size, jnp.minimum(over, 0.0) ** 2
    chance, size, square = (jnp.sum(chances * term, axis=1) for term in terms)
    return chance, size, square


def _kink_correction(prices: Float[Array, " price"], kink: Array) -> Float[Array, " price"]:
    """What to add to max(price - kink, 0) on the nodes, for sums over them to miss nothing."""
    widths = jnp.diff(prices)
    across = jnp.clip(kink - prices[:-1], 0.0, widths) / widths  # The kink may be at -inf.
    missed = widths * (across**2 - across + 1 / 6) / 2
    missed = jnp.where((prices[:-1] <= kink) & (kink < prices[1:]), missed, 0.0)
    return jnp.pad(missed * (1 - across), (0, 1)) + jnp.pad(missed * across, (1, 0))


class _Surplus(NamedTuple):
    """The law of the surplus, by forecast and position.

    Attributes:
        imbalance: the position less the forecast delivery, MWh.
        chance: that there is a surplus.
        mean: its mean size, counting a shortfall as none.
        square: its mean square, likewise.
    """

    imbalance: Float[Array, "production gap 1"]
    chance: Float[Array, "production gap 1"]
    mean: Float[Array, "production gap 1"]
    square: Float[Array, "production gap 1"]

    def beyond(self, nodes: Mesh, cap: Float[Array, " price"]) -> tuple[OnNodes, OnNodes]:
        """Return the mean and the mean square of the part beyond `cap` MWh.

        That part is the whole surplus of a position that is higher by the cap.
        """
        higher = jnp.clip(self.imbalance + cap, self.imbalance[:, :1], self.imbalance[:, -1:])
        cell = nodes.axes.gap.locate(nodes.sides(nodes.shares[:, None, None]).gap(higher))[0]
        rows = jnp.arange(len(nodes.shares))[:, None, None]
        low, high = (_Surplus(*(table[rows, cell + k, 0] for table in self)) for k in (0, 1))
        width = jnp.maximum(high.imbalance - low.imbalance, 1e-12 * nodes.energy)
        across = jnp.clip((higher - low.imbalance) / width, 0.0, 1.0)
        mean = hermite(high.mean - low.mean, -width * low.chance, -width * high.chance, across)[0]
        ends = -2 * width * low.mean, -2 * width * high.mean
        return low.mean + mean, low.square + hermite(high.square - low.square, *ends, across)[0]


def _own_impact(
    problem: DeskProblem, nodes: Mesh, surplus: _Surplus, undercharge: Float[Array, " price"]
) -> tuple[OnNodes, OnNodes]:
    """Return what `imbalance_impact` adds to the planned slope, and to the cost.

    The plan already charges a shortfall `undercharge` more than its first MWh costs.
    """
    market, imbalance, share = problem.market, surplus.imbalance, nodes.shares[:, None, None]
    impact, cap = market.imbalance_impact, market.surplus_cap(nodes.prices[-1])
    assert impact is not None
    variance = problem.revisions[-1] * share * (1 - share) * nodes.energy**2
    covered = undercharge / (2 * jnp.where(impact > 0, impact, 1.0))  # MWh. It may be a traced 0.
    mean, square = surplus.beyond(nodes, cap - covered)
    slope = jnp.maximum(imbalance - covered, imbalance[:, :1]) + mean
    square = jnp.where(covered > 0, surplus.square, square)
    return 2 * impact * slope, impact * (imbalance**2 + variance - square)


def _delivered_surplus(problem: DeskProblem, nodes: Mesh, surplus: _Surplus) -> OnNodes:
    """Return the mean surplus that is not curtailed, over each price node's cell."""
    market, prices = problem.market, nodes.prices[-1]
    if market.curtailment_price is None:
        return surplus.mean
    least = market.curtailment_price + market.planned_premiums[1]
    part = part_above(prices, least)
    if market.imbalance_impact is None:
        return part * surplus.mean
    middle = prices + (1 - part) * jnp.asarray(jnp.gradient(prices)) / 2
    cap = market.surplus_cap(jnp.maximum(middle, least + 1e-4))
    return part * (surplus.mean - surplus.beyond(nodes, cap)[0])


def at_gate_closure(problem: DeskProblem, nodes: Mesh) -> list[OnNodes]:
    """Return the slope that the policy plans with, the true cost, and any charge for aversion.

    The first two are measured from settling the imbalance at the closing price itself. Where a
    shortfall is cheaper than the curtailment price the cost is not convex, and the plan charges
    that price.
    """
    market, energy, share = problem.market, problem.full_delivery, nodes.shares
    imbalance = nodes.sides(share[:, None]).imbalance(nodes.gaps)
    moments = jax.vmap(shortfall, (0, None, 0))(share, problem.revisions[-1], imbalance / energy)
    chance, size, square = (energy**n * moment[..., None] for n, moment in enumerate(moments))
    imbalance = imbalance[..., None]
    surplus = _Surplus(imbalance, 1 - chance, size - imbalance, square)

    prices, (premium_short, premium_long) = nodes.prices[-1], market.planned_premiums
    short, long = premium_short, jnp.full_like(prices, -premium_long)
    if (floor := market.curtailment_price) is not None:
        long = jnp.maximum(long, floor - prices)
    planned, undercharge = jnp.maximum(short, long), jax.nn.relu(long - short)
    if floor is not None:
        sharpness: Array | float = 1.0
        if market.imbalance_impact is not None:  # It rounds both kinks off.
            widths = jnp.asarray(jnp.gradient(prices))
            rounding = 2 * market.imbalance_impact * (size + surplus.mean) / widths
            sharpness = 1 / (1 + rounding**2)
        long += sharpness * _kink_correction(prices, floor + premium_long)
        planned += sharpness * _kink_correction(prices, floor - premium_short)
    slope, cost = long + (planned - long) * chance, long * imbalance + (short - long) * size

    if market.imbalance_impact is not None:
        steeper, dearer = _own_impact(problem, nodes, surplus, undercharge)
        slope, cost = slope + steeper, cost + dearer
    if market.imbalance_aversion is None:
        return [slope, cost]
    charge = market.imbalance_aversion * (size + _delivered_surplus(problem, nodes, surplus))
    return [slope, cost - charge, charge]
