"""The step before the opening: what a MWh that is sold at the day-ahead auction costs later.

In that step the forecast is revised, and the price moves by `auction_sigma`. The policy already
holds the cost from the opening on, so its mean over the step needs no further solve.
"""

import jax
import jax.numpy as jnp
import numpy as np
import scipy
from jaxtyping import Array, Float

from jaxsoc._programs import stored_jit
from jaxsoc.solvers._axis import Axis
from jaxsoc.solvers.desk._nodes import within_edges
from jaxsoc.solvers.desk._policy import DeskPolicy
from jaxsoc.solvers.desk._solver import slope_before

LEVELS = np.linspace(0, 1, 201)
"""The forecasts and the positions of the tables here, as shares of capacity."""
_PRICES = 49
_DEVIATIONS = 5.0


@stored_jit()
def _at_the_opening(
    policy: DeskPolicy, prices: Float[Array, " prices"]
) -> Float[Array, "forecasts positions prices"]:
    """Return the slope of the cost before the first decision, less the market price."""
    problem, step = policy.problem, jnp.zeros((), int)
    positions = problem.full_delivery * jnp.asarray(LEVELS)[:, None]

    def at(share: Array) -> Array:
        terms = problem.terms_in_state(step, share, prices)
        edge = policy._edge(step, share, prices, positions)
        dust = 1e-6 * problem.full_delivery
        return slope_before(terms, positions, terms.best_rate(edge), -edge, dust)

    return jax.lax.map(at, within_edges(jnp.asarray(LEVELS))).astype(jnp.float32)


def _weights(
    nodes: Float[np.ndarray, " nodes"], calls: Float[np.ndarray, "laws nodes"]
) -> Float[np.ndarray, "laws nodes"]:
    """Return the weights that give the mean of a table, read linearly and level beyond its nodes.

    `calls` holds the mean of max(draw − node, 0) under each law.
    """
    above = -np.diff(calls) / np.diff(nodes)
    return -np.diff(above, prepend=1.0, append=0.0)


def _after_revision(revision: float) -> Float[np.ndarray, "forecasts forecasts"]:
    if revision < 1e-9:
        return np.eye(len(LEVELS))
    mean, size = LEVELS.clip(1e-9, 1 - 1e-9)[:, None], 1 / revision - 1
    a, b = size * mean, size * (1 - mean)
    weighted, above = (1 - scipy.special.betainc(first, b, LEVELS) for first in (a + 1, a))
    return _weights(LEVELS, mean * weighted - LEVELS * above)


def _after_move(
    prices: Float[np.ndarray, " prices"], nodes: Float[np.ndarray, " nodes"], sigma: float
) -> Float[np.ndarray, "prices nodes"]:
    gaps, sigma = prices[:, None] - nodes, max(sigma, 1e-9)
    density = np.exp(-((gaps / sigma) ** 2) / 2) / np.sqrt(2 * np.pi)
    return _weights(nodes, gaps * scipy.special.ndtr(gaps / sigma) + sigma * density)


def _sigma(policy: DeskPolicy) -> float:
    return float(policy.problem.price.auction_sigma or 0)


def telling_prices(policy: DeskPolicy) -> Float[np.ndarray, " prices"]:
    """Return prices that resolve the bid's curve. There are none if the price does not matter."""
    if policy.nodes.price is None:
        return np.zeros(0)
    axis, sigma = policy.nodes.price.at(0), _sigma(policy)
    reach, scale = axis.nodes[-1] - axis.centre + _DEVIATIONS * sigma, axis.scale + sigma / 2
    wider = Axis.between(
        axis.centre - reach, axis.centre + reach, _PRICES, "gathered", axis.centre, scale / 2
    )
    return np.asarray(wider.nodes, float)


class AuctionSlopes:
    """What one more MWh sold at the auction is expected to cost later, less the auction's price.

    The best bid at a price is the position at which this is zero.
    """

    def __init__(self, policy: DeskPolicy, prices: Float[np.ndarray, " prices"]) -> None:
        if policy.nodes.price is None:
            nodes, mix = np.zeros(1), np.ones((len(prices), 1))
        else:
            nodes = np.asarray(policy.nodes.price.at(0).nodes, float)
            mix = _after_move(prices, nodes, _sigma(policy))
        slopes = np.asarray(_at_the_opening(policy, jnp.asarray(nodes)))
        self._opening = slopes @ mix.T.astype(np.float32)
        self._tables: dict[float, np.ndarray] = {}

    def _table(self, revision: float) -> Float[np.ndarray, "forecasts positions prices"]:
        if revision not in self._tables:
            weights = _after_revision(revision).astype(np.float32)
            self._tables[revision] = np.tensordot(weights, self._opening, 1)
        return self._tables[revision]

    def at(
        self, shares: Float[np.ndarray, " products"], revisions: Float[np.ndarray, " products"]
    ) -> Float[np.ndarray, "products positions prices"]:
        """Return the slopes for some forecasts, which are revised by so much before the opening."""
        place = shares * (len(LEVELS) - 1)
        low = np.minimum(place.astype(int), len(LEVELS) - 2)
        across = (place - low)[:, None, None]
        slopes = np.empty((len(shares), *self._opening.shape[1:]))
        sizes = np.array([float(f"{size:.2g}") for size in revisions])  # Few tables then serve all.
        for size in np.unique(sizes).tolist():
            table, rows = self._table(size), sizes == size
            first, second = table[low[rows]], table[low[rows] + 1]
            slopes[rows] = first + across[rows] * (second - first)
        return slopes
