"""The expectation over one move of the price, as a matrix on the price nodes."""

from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax.typing import ArrayLike
from jaxtyping import Array, Float

from jaxsoc.model import DeskProblem, Price
from jaxsoc.solvers._axis import Axis
from jaxsoc.solvers.desk._interpolation import NodeWeights, five_round

_NORMAL_DRAWS, _JUMP_DRAWS = 97, 48
_LARGEST_NORMAL, _LARGEST_JUMP = 5.5, 20.0  # In standard deviations, and in mean jumps.
_SQUARINGS = 7


class PriceLine(NamedTuple):
    """The price's axis and its nodes, at one time or at each."""

    axis: Axis
    nodes: Float[Array, "*times price"]


def _product(left: ArrayLike, right: ArrayLike) -> Array:
    return jnp.matmul(left, right, precision="highest")


def mean_weights(
    line: PriceLine, prices: Float[Array, "starts draws"], chances: Float[Array, "rules draws"]
) -> Float[Array, "rules starts price"]:
    """Weights on the nodes that sum a table, interpolated at `prices`, with each row of `chances`.

    A table is linear below the axis, and level above it.
    """
    axis, nodes, count = line.axis, line.nodes, line.axis.count
    # Two more nodes at each end, on that continuation, keep every stencil centred.
    low, high = nodes[1] - nodes[0], nodes[-1] - nodes[-2]
    more = jnp.array([1.0, 2.0])
    padded = jnp.concatenate([nodes[0] - low * more[::-1], nodes, nodes[-1] + high * more])
    unit = np.eye(count)
    fall = unit[0] - unit[1]
    fold = np.vstack([unit[0] + 2 * fall, unit[0] + fall, unit, unit[-1], unit[-1]])

    inside = jnp.clip(prices, nodes[0], nodes[-1])
    stencil = NodeWeights.through(padded, *five_round(axis.place(inside) + 2, count + 4), inside)
    # Each draw adds its five weights at its first node, and one product then spreads them out.
    terms = chances.T[:, :, None] * jnp.stack(stencil.weights, axis=-1)[:, :, None]
    slots = stencil.first + count * np.arange(len(prices), dtype=np.int32)[:, None]
    sums = jnp.zeros((len(prices) * count, len(chances), 5)).at[slots].add(terms)
    spread = fold[np.arange(count)[:, None] + np.arange(5)]
    sums = sums.reshape(len(prices), count, len(chances), 5)
    weights = jnp.einsum("ijrk,jkq->riq", sums, spread, precision="highest")
    below = _product(chances, jnp.maximum(nodes[0] - prices, 0.0).T) / low
    return weights + below[..., None] * fall


def _jumps(
    price: Price, line: PriceLine, hours: Array, factor: Array
) -> Float[Array, "price price"]:
    """What any number of jumps in one interval add to a table: exp(generator · Δt) - 1."""
    # Gauss and Legendre's rule in the root of a jump's size.
    roots, chances = np.polynomial.legendre.leggauss(_JUMP_DRAWS)
    sizes = _LARGEST_JUMP * ((roots + 1) / 2) ** 2
    chances = chances * np.sqrt(sizes) * np.exp(-sizes)
    chances /= chances.sum()
    moves = factor * jnp.concatenate([price.jump_up_mean * sizes, -price.jump_down_mean * sizes])
    rates = jnp.concatenate([price.up_intensity * chances, price.down_intensity * chances])
    arrivals = mean_weights(line, line.nodes[:, None] + moves, rates[None])[0]
    change = hours / 2**_SQUARINGS * (arrivals - jnp.diag(arrivals.sum(axis=1)))
    # Scaling and squaring, without the identity, beside which float32 would lose so small a change.
    change += _product(change, change) / 2
    for _ in range(_SQUARINGS):
        change = 2 * change + _product(change, change)
    return change


def _across_the_step(count: int) -> Float[np.ndarray, "price price"]:
    """Adjusts the two middle nodes of a table that jumps and bends between them.

    A sum over the nodes is then right to a higher order: this is Euler and Maclaurin's term, with
    each side continued to the middle by a parabola.
    """
    unit, middle = np.eye(count), count // 2
    above, below = unit[middle : middle + 3], unit[middle - 3 : middle][::-1]
    jump, bend = (
        np.array([15, -10, 3]) / 8 @ (above - below),
        np.array([-2, 3, -1]) @ (above + below),
    )
    return (
        unit - np.outer(above[0] - below[0], jump) / 24 - np.outer(above[0] + below[0], bend) / 48
    )


def price_matrices(
    problem: DeskProblem,
    prices: Float[Array, " price"],
    later: PriceLine,
    hours: Array,
    factor: Array,
) -> Float[Array, "2 price price"]:
    """The mean of a table one interval on, and the mean of the table times the normal draw.

    They are taken from `prices`, over `hours` in which the noise is scaled by `factor`.
    """
    price = problem.price.noise()
    normals = np.linspace(-_LARGEST_NORMAL, _LARGEST_NORMAL, _NORMAL_DRAWS)
    density = np.exp(-(normals**2) / 2)
    chances = jnp.asarray(np.stack([density, density * normals]) / density.sum())
    moves = price.step(0.0, hours, normals, 0.0, 0.0)
    diffusion = mean_weights(later, prices[:, None] + factor * moves, chances)
    matrices = diffusion + _product(diffusion, _jumps(price, later, hours, factor))
    if problem.market.risk_aversion is None:
        return matrices
    # The planned delivery, and so the risk charge, jumps at the curtailment price.
    adjusted = _product(matrices, _across_the_step(len(prices)))
    return jnp.where(problem.market.risk_aversion > 0, adjusted, matrices)  # It may be a traced 0.
