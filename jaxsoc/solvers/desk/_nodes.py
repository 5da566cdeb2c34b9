"""Where the desk solver's nodes lie.

The position is measured by its gap: 0 on the forecast delivery, -1 at the lowest position and 1 at
the highest, and linear on each side. So the sharp bend of the cost at zero imbalance, and both
limits, lie on the same nodes whatever the forecast.
"""

import math
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax.typing import ArrayLike
from jaxtyping import Array, Float, Int

from jaxsoc.errors import InputError
from jaxsoc.model import DeskProblem, safe_sqrt
from jaxsoc.solvers._axis import Axis, angle
from jaxsoc.solvers.desk._interpolation import NodeWeights, five_round
from jaxsoc.solvers.grid import Grid

EDGE = 1e-6
"""Forecasts are kept this far from 0 and 1, so that each side of the gap has a width."""
_DEVIATIONS, _JUMPS = 6.0, 9.0  # How far the price axis reaches, in each of these.
_PRICE_RANGE = 2e4  # Exchanges take prices from -9,999 to 9,999 EUR/MWh.
NEVER = -5 * _PRICE_RANGE
"""A curtailment price that no market reaches. It stands in for -inf."""


class Counts(NamedTuple):
    """The number of nodes on each axis. The gap's is odd, and the price's even or one."""

    production: int
    price: int
    gap: int


_PRESETS = {"fast": Counts(17, 28, 49), "default": Counts(29, 44, 97), "fine": Counts(45, 72, 193)}
# With the price as a state, each node of the other axes costs 44 times as much. Fewer of them lose
# 0.03 % of the example's optimum, while fewer price nodes would misprice curtailment. Risk aversion
# keeps the gap's usual nodes, without which it would lose 0.4 %.
_DEFAULT_WITH_PRICE = Counts(25, 44, 49)


def node_counts(problem: DeskProblem, grid: str | Grid) -> Counts:
    """Return the numbers of nodes of a preset or a `Grid`, rounded up to what the axes need."""
    settings = Grid.named(grid)
    if settings.is_paper:
        raise InputError(
            "the desk's model cannot use the paper's grid: choose fast, default or fine"
        )
    production, price, gap = _PRESETS[grid] if isinstance(grid, str) else map(int, settings.shape)
    counts = Counts(max(production, 5), max(price + price % 2, 6), max(gap | 1, 7))
    if problem.merit_order is None:
        return counts._replace(price=1)
    if grid != "default":
        return counts
    if problem.market.risk_aversion is not None:
        return _DEFAULT_WITH_PRICE._replace(gap=counts.gap)
    return _DEFAULT_WITH_PRICE


class Sides(NamedTuple):
    """The MWh from the forecast delivery down to the lowest position, and up to the highest."""

    below: Float[Array, "..."]
    above: Float[Array, "..."]

    def imbalance(self, gap: Array) -> Float[Array, "..."]:
        return gap * jnp.where(gap < 0, self.below, self.above)

    def gap(self, imbalance: Array) -> Float[Array, "..."]:
        gap = imbalance * jnp.where(imbalance < 0, 1 / self.below, 1 / self.above)
        return jnp.where(jnp.abs(gap) > 1, jnp.sign(gap), gap)


class Nodes(NamedTuple):
    """The desk solver's grid, with an axis each for the forecast, the position and the price.

    Attributes:
        production: the angle φ of a forecast sin²φ.
        gap: the position.
        price: at each decision and at gate closure. Without curtailment the price is no state.
        beyond: the MWh by which the positions reach below 0 and above full load. Both are zero,
            unless the start is too far outside the limits to be mended in one decision.
    """

    production: Axis
    gap: Axis
    price: Axis | None
    beyond: Float[Array, "2"]


class Mesh(NamedTuple):
    """The nodes themselves. Worked out once, they keep the compiled program small.

    Attributes:
        axes: where they come from.
        angles: on each production node.
        shares: the forecast there.
        gaps: with -1, 0 and 1 free of rounding.
        prices: at each decision and at gate closure; one zero where the price is no state.
        energy: the MWh at full load.
    """

    axes: Nodes
    angles: Float[Array, " production"]
    shares: Float[Array, " production"]
    gaps: Float[Array, " gap"]
    prices: Float[Array, "steps+1 price"]
    energy: Float[Array, ""]

    @classmethod
    def of(cls, problem: DeskProblem, axes: Nodes) -> "Mesh":
        angles, side = axes.production.nodes, axes.gap.nodes[axes.gap.count // 2 + 1 : -1]
        gaps = jnp.concatenate([-jnp.ones(1), -side[::-1], jnp.zeros(1), side, jnp.ones(1)])
        prices = (
            jnp.zeros((problem.market.steps + 1, 1)) if axes.price is None else axes.price.nodes
        )
        shares = within_edges(jnp.sin(angles) ** 2)
        return cls(axes, angles, shares, gaps, prices, problem.full_delivery)

    def sides(self, share: Array) -> Sides:
        below, above = self.axes.beyond
        return Sides(self.energy * share + below, self.energy * (1 - share) + above)

    def along_production(self, share: Array) -> NodeWeights:
        """Trigonometric in the angle: exact for parabolas, and for the noise's √(x(1 - x))."""
        axis, turned = self.axes.production, angle(share)
        run = five_round(axis.place(turned), axis.count)
        return NodeWeights.through(self.angles, *run, turned, jnp.sin)

    def first_along_gap(self, gap: Array) -> Int[Array, "..."]:
        """The first of four nodes round a gap, all on its side of zero, where the unit changes."""
        cell, middle = self.axes.gap.locate(gap)[0], len(self.gaps) // 2
        side = jnp.where(gap < 0, 0, middle).astype(cell.dtype)
        return jnp.clip(cell - 1, side, side + middle - 3)

    def along_gap(self, gap: Array, first: Array) -> NodeWeights:
        """The cubic through the four nodes from `first_along_gap` on."""
        return NodeWeights.through(self.gaps, first, 4, gap)

    def along_price(self, step: Array, price: Array) -> tuple[Array, Float[Array, "..."]]:
        """Return the cell nearest to a price, and how far up it the price lies, unclipped."""
        assert self.axes.price is not None
        cell = self.axes.price.at(step).locate(price)[0]
        low, high = self.prices[step, cell], self.prices[step, cell + 1]
        return cell, (price - low) / (high - low)


def within_edges(share: Array) -> Float[Array, "..."]:
    return jnp.clip(share, EDGE, 1 - EDGE)


def part_above(prices: Float[Array, " price"], level: Array) -> Float[Array, " price"]:
    """Return the part of each price node's cell that lies above `level`, which may be -inf.

    A table that jumps there takes its mean over the cell, so that sums over the nodes are right.
    """
    widths = jnp.asarray(jnp.gradient(prices))
    tops = jnp.append(prices[1:] + prices[:-1], 3 * prices[-1] - prices[-2]) / 2
    return jnp.clip(tops - level, 0.0, widths) / widths


def _from_here_on(terms: ArrayLike) -> Float[Array, " steps+1"]:
    """Sums over each interval and those after it. Gate closure repeats the last."""
    sums = jax.lax.cumsum(jnp.asarray(terms), reverse=True)
    return jnp.append(sums, sums[-1])


def _production_axis(count: int) -> Axis:
    """Angles that gather at both ends, where a forecast's error is large beside the room left."""
    low, margin = math.asin(math.sqrt(EDGE)), 0.02
    span = (math.pi / 2 - 2 * low) / (1 - 2 * margin)
    return Axis.between(low, math.pi / 2 - low, count, "angle", low - margin * span, span)


def _price_axis(problem: DeskProblem, count: int) -> Axis:
    """Round the curtailment price, which lies midway between two nodes.

    Above the axis curtailment is out of reach, and the cost is level in the price. Below it all
    that can be bought back will be, and the cost is linear.
    """
    market, price, factors = problem.market, problem.price, problem.volatility_factors
    terms, centre = problem.terms(jnp.arange(market.steps)), market.curtailment_price
    assert centre is not None
    centre = jnp.maximum(centre, NEVER)  # Under vmap, no curtailment is -inf.
    diffusion = safe_sqrt(_from_here_on((factors * price.sigma) ** 2 * market.durations))
    jump = jnp.maximum(price.jump_up_mean, price.jump_down_mean) * jnp.max(factors)
    jump *= price.jump_intensity / (price.jump_intensity + 1e-3)
    noise = _DEVIATIONS * safe_sqrt(_from_here_on(problem.price_variances)) + _JUMPS * jump
    depth = _from_here_on(terms.duration / jnp.asarray(terms.impact))
    buying_back = problem.full_delivery / jnp.append(depth[1:], depth[-1])
    buying_back += 0.0 if terms.friction is None else jnp.max(terms.friction)
    premiums = sum(map(jnp.abs, market.planned_premiums))
    reach = noise + premiums + jnp.minimum(buying_back, _PRICE_RANGE) + 5
    if market.imbalance_impact is not None:  # A large surplus is curtailed at higher prices too.
        reach += jnp.minimum(2 * market.imbalance_impact * problem.full_delivery, _PRICE_RANGE)
    scale = 0.7 * diffusion + 0.2 * premiums + 0.5
    return Axis.between(centre - reach, centre + reach, count, "gathered", centre, scale)


def place_nodes(problem: DeskProblem, counts: Counts) -> Nodes:
    """They do not depend on the start, if its position is within the limits."""
    last_error = safe_sqrt(problem.revisions[-1])
    gap = Axis.between(-1.0, 1.0, counts.gap, "quartic", scale=0.2 * last_error + 1e-4)
    curtails = problem.market.curtailment_price is not None
    terms, position = problem.terms(problem.first_step), problem.start_state[2]
    beyond = jnp.zeros(2)
    if terms.max_rate is not None:
        outside = jnp.stack([-position, position - problem.full_delivery])
        beyond = jax.nn.relu(outside - terms.max_rate * terms.duration)
    return Nodes(
        _production_axis(counts.production),
        gap,
        _price_axis(problem, counts.price) if curtails else None,
        beyond,
    )
