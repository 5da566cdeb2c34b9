"""The expectation over one revision of the wind forecast."""

from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from jaxsoc.model import safe_sqrt
from jaxsoc.model.desk import beta_concentration
from jaxsoc.solvers._axis import take_rows
from jaxsoc.solvers._kernels import kept
from jaxsoc.solvers.desk._interpolation import NodeWeights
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


class Revision(NamedTuple):
    """Where each draw of one revision takes each node, whose position stays as it is.

    Attributes:
        shares: the forecast after the draw.
        weights: what each draw counts for, under each of a few rules for summing them.
        across: the weights that read a table at that forecast.
        along: those that then read it at the position's new gap.
    """

    shares: Float[Array, "production draws"]
    weights: Float[Array, "production draws rules"]
    across: NodeWeights
    along: NodeWeights

    @classmethod
    def of(
        cls,
        nodes: Mesh,
        changes: Float[Array, "production draws"],
        weights: Float[Array, "production draws rules"],
    ) -> "Revision":
        share = nodes.shares[:, None]
        later = within_edges(share + changes)
        imbalance = nodes.sides(share[..., None]).imbalance(nodes.gaps)
        imbalance -= nodes.energy * (later - share)[..., None]
        gap = nodes.sides(later[..., None]).gap(imbalance)
        along = nodes.along_gap(*kept((gap, nodes.first_along_gap(gap))))
        return kept(cls(later, weights, nodes.along_production(later), along))

    def at_later_shares(
        self, table: Float[Array, "production gap price"]
    ) -> Float[Array, "production draws gap price"]:
        """Read a table at each node's gap, once its forecast has changed by each draw."""
        terms = (
            weight[..., None, None] * take_rows(table, self.across.first + node)
            for node, weight in enumerate(self.across.weights)
        )
        return kept(sum(terms, jnp.zeros(())))

    def total(
        self, values: Float[Array, "production draws gap price"]
    ) -> Float[Array, "production gap rules price"]:
        """Sum values over the draws by each rule. Written out, this is faster than `jnp.sum`."""
        terms = self.weights[:, :, None, :, None] * values[:, :, :, None]
        return sum((terms[:, draw] for draw in range(terms.shape[1])), jnp.zeros(()))

    def sums(
        self, table: Float[Array, "production gap price"]
    ) -> Float[Array, "production gap rules price"]:
        """Return the `total` of a table that is read at each node's position after each draw.

        Each rule reads the table for itself, so that all of this is one loop that stores no draw.
        """
        (shares, draws, rules), (_, gaps, prices) = self.weights.shape, table.shape
        lines = self.at_later_shares(table).reshape(-1, prices)
        starts = gaps * np.arange(shares * draws, dtype=np.int32).reshape(shares, draws, 1)
        rows = jnp.repeat((starts + self.along.first)[..., None], rules, axis=-1)
        sums = jnp.zeros(())
        for node, along in enumerate(self.along.weights):
            weights = (self.weights[:, :, None] * along[..., None])[..., None]
            for draw in range(draws):
                sums += weights[:, draw] * take_rows(lines, rows[:, draw] + node)
        return sums
