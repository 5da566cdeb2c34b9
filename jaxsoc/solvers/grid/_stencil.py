"""Non-negative stencil weights for drift, diffusion and correlation, on uneven axes.

A stencil is a Markov chain on the (price, production) nodes. Its weights are jump rates times Δt,
chosen so that its moves have given moments. The correlation rides on one oblique pair of
neighbours (Bonnans and Zidani), which may lie several nodes away.
"""

from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, Int

from jaxsoc.model import safe_sqrt

Plane = Float[Array, "price production"]


class Moves(NamedTuple):
    """The nodes of one axis, and the mean and mean square of a step's move from each."""

    nodes: Float[Array, " nodes"]
    mean: Float[Array, "... nodes"]
    square: Float[Array, "... nodes"]


class Oblique(NamedTuple):
    """The pair of neighbours that carries the correlation.

    Attributes:
        weight: of each of the two.
        neighbours: their flat indices.
        price_moves: the distances to them; likewise `production_moves`.
    """

    weight: Plane
    neighbours: Int[Array, "2 price production"]
    price_moves: Float[Array, "2 price production"]
    production_moves: Float[Array, "2 price production"]


class Stencil(NamedTuple):
    """The rows keep·W + Σ weight·(W - W at neighbour) of the production-price step.

    Attributes:
        keep: 1, or 0 in a row that prescribes a slope.
        price: the weights of the neighbours below and above in price; likewise `production`.
    """

    keep: Float[Array, " price"]
    price: Float[Array, "2 price production"]
    production: Float[Array, "2 price production"]
    oblique: Oblique


def distances(nodes: Array) -> tuple[Float[Array, " nodes"], Float[Array, " nodes"]]:
    """To the node below and above. The ends repeat the one they have."""
    gaps = jnp.diff(nodes)
    return jnp.append(gaps[0], gaps), jnp.append(gaps, gaps[-1])


def axis_weights(moves: Moves, *, upwind: bool) -> Float[Array, "2 ... nodes"]:
    """The weights below and above, with the moves' mean and, where signs allow, mean square.

    That is central differencing where it is monotone, and the least added diffusion elsewhere.
    `upwind` adds that diffusion everywhere. The ends keep only a drift that points inward.
    """
    below, above = distances(moves.nodes)
    least = jnp.maximum(moves.mean * above, -moves.mean * below)
    square = moves.square + least if upwind else jnp.maximum(moves.square, least)
    node = np.arange(len(moves.nodes))
    square = jnp.where((node == 0) | (node == node[-1]), least, square)
    down = (square - moves.mean * above) / (below * (below + above))
    up = (square + moves.mean * below) / (above * (below + above))
    weights = jnp.stack([jnp.where(node > 0, down, 0.0), jnp.where(node < node[-1], up, 0.0)])
    return jnp.maximum(weights, 0.0)  # An exact zero may round below itself.


def _directions(production_nodes: int) -> Int[np.ndarray, "directions 2"]:
    """(price nodes, production nodes) to an oblique neighbour, shortest first."""
    wide = [(1, width) for width in range(1, min(production_nodes // 2, 12) + 1)]
    return np.array(sorted([*wide, (2, 1), (3, 1), (4, 1), (2, 3), (3, 2)], key=sum))


def oblique_pair(price: Moves, production: Moves, rho: Array) -> Oblique:
    """The shortest direction that carries ρ without a negative weight on either axis.

    With one price node this is the paper's width ⌈|ρ|R⌉. Where no direction inside the grid can,
    the one that carries most is taken, and the rest of the correlation is dropped.
    """
    rows, columns = len(price.nodes), len(production.nodes)
    row_steps, column_steps = _directions(columns).T[:, None, :, None, None]
    sides = np.array([-1, 1])[:, None, None, None]
    row = np.arange(rows)[:, None] + sides * row_steps
    column = np.arange(columns) + sides * column_steps
    inside = ((row >= 0) & (row < rows) & (column >= 0) & (column < columns)).all(axis=0)
    row, column = np.clip(row, 0, rows - 1), np.clip(column, 0, columns - 1)
    column = jnp.where(rho < 0, column[::-1], column)
    dy = price.nodes[row] - price.nodes[:, None]
    dx = production.nodes[column] - production.nodes

    def per(amount: Array, moments: Array) -> Array:
        return jnp.where(inside, amount / jnp.where(inside, moments[0] + moments[1], 1.0), 0.0)

    y_square, x_square = price.square[:, None], production.square
    wanted = per(rho * safe_sqrt(y_square * x_square), dx * dy)
    most = jnp.minimum(per(y_square, dy**2), per(x_square, dx**2))
    weight = jnp.minimum(wanted, most)
    # All that carry the whole must tie exactly. `weight / wanted` may round to either side of 1.
    kept = jnp.where(most < wanted, most / jnp.where(wanted > 0, wanted, 1.0), inside)
    best = jnp.argmax(kept, axis=0)[None, None]

    def chosen(options: Array) -> Array:
        options = jnp.broadcast_to(options, (len(options), *kept.shape))
        return jnp.take_along_axis(options, best, axis=1)[:, 0]

    return Oblique(chosen(weight[None])[0], chosen(row * columns + column), chosen(dy), chosen(dx))


def left_for_axis(moves: Moves, weight: Array, taken: Array) -> Moves:
    """What an axis has to supply once the oblique pair has made the moves `taken`."""
    square = jnp.maximum(moves.square - weight * jnp.sum(taken**2, axis=0), 0.0)
    return Moves(moves.nodes, moves.mean - weight * taken.sum(axis=0), square)


def assemble(price: Moves, production: Moves, oblique: Oblique, *, upwind: bool) -> Stencil:
    """The stencil with these moments. `price` may vary by production node, on its first axis."""
    along_price = left_for_axis(price, oblique.weight.T, oblique.price_moves.mT)
    along_production = left_for_axis(production, oblique.weight, oblique.production_moves)
    return Stencil(
        jnp.ones_like(price.nodes),
        axis_weights(along_price, upwind=upwind).mT,
        axis_weights(along_production, upwind=upwind),
        oblique,
    )


def with_slope_rows(stencil: Stencil) -> Stencil:
    """Replace the first and last price rows by W - W at the inner neighbour."""
    ends = np.array([0, -1])
    price = stencil.price.at[:, ends].set(np.array([[0.0, 1.0], [1.0, 0.0]])[..., None])
    production = stencil.production.at[:, ends].set(0.0)
    return Stencil(stencil.keep.at[ends].set(0.0), price, production, stencil.oblique)
