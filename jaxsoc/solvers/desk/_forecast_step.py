"""The expectation over one revision of the wind forecast."""

from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from jaxsoc.model import safe_sqrt
from jaxsoc.model.desk import beta_concentration
from jaxsoc.solvers.desk._nodes import Mesh, within_edges

_DRAWS = 5


class Draws(NamedTuple):
    """A few changes of the forecast from each production node, and their chances."""

    changes: Float[Array, "*steps production draws"]
    chances: Float[Array, "*steps production draws"]


def beta_draws(share: Array, revision: Array, count: int = _DRAWS) -> Draws:
    """Gauss's rule for the Beta law: it has the law's first 2 · count - 1 moments, within [0, 1].

    The draws are the eigenvalues of the recurrence of the Jacobi polynomials (Golub and Welsch).
    It is written about the mean and in units of √c, which keeps it well scaled for any c.
    """
    x, c = (values[..., None] for values in jnp.broadcast_arrays(share, revision))
    h, k = 1 / beta_concentration(c), np.arange(1, count)

    def grown(by: np.ndarray) -> Array:
        return 1 + by * h

    means = (1 - 2 * x) * 2 * k * jnp.sqrt(h) * grown(k - 1) / (grown(2 * k - 2) * grown(2 * k))
    # At k = 1 the last two factors cancel, and each can be zero.
    last = grown(np.maximum(k - 2, 0)) / grown(np.maximum(2 * k - 3, 0))
    squares = k * (x + (k - 1) * h) * (1 - x + (k - 1) * h) * last
    links = jnp.sqrt(squares / grown(2 * k - 1)) / grown(2 * k - 2)
    unit = np.eye(count)
    upper = jnp.einsum("...k,ki,kj->...ij", links, unit[:-1], unit[1:], precision="highest")
    diagonal = jnp.einsum("...k,ki,kj->...ij", means, unit[1:], unit[1:], precision="highest")
    changes, vectors = jnp.linalg.eigh(diagonal + upper + upper.mT)
    chances = vectors[..., 0, :] ** 2
    chances /= chances.sum(axis=-1, keepdims=True)
    return Draws(changes * safe_sqrt(c / (1 - c)), chances)


def at_later_shares(
    nodes: Mesh,
    tables: Float[Array, "tables production gap price"],
    changes: Float[Array, "production draws"],
) -> Float[Array, "tables production draws gap price"]:
    """Read the tables at each node's gap, once its forecast has changed by each draw."""
    later = within_edges(nodes.shares[:, None] + changes)
    across = nodes.along_production(later).dense(len(nodes.shares))
    return jnp.einsum("ikj,tjgp->tikgp", across, tables, precision="highest")


def after_draws(
    nodes: Mesh,
    tables: Float[Array, "tables production gap price"],
    changes: Float[Array, "production draws"],
) -> Float[Array, "tables production draws gap price"]:
    """The tables at each node's position, once its forecast has changed by each draw."""
    share = nodes.shares[:, None]
    later = within_edges(share + changes)
    lines = at_later_shares(nodes, tables, changes)

    imbalance = nodes.sides(share[..., None]).imbalance(nodes.gaps)
    imbalance -= nodes.energy * (later - share)[..., None]
    stencil = nodes.along_gap(nodes.sides(later[..., None]).gap(imbalance))
    rows = stencil.first + len(nodes.gaps) * jnp.arange(later.size).reshape(*later.shape, 1)
    lines = lines.reshape(len(tables), -1, tables.shape[-1])
    terms = (
        weight[..., None]
        * lines.at[:, rows + k].get(mode="promise_in_bounds", wrap_negative_indices=False)
        for k, weight in enumerate(stencil.weights)
    )
    return sum(terms, jnp.zeros(()))
