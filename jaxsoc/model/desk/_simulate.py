"""Monte Carlo paths of the desk's forecast and price."""

import jax
import jax.numpy as jnp
import jax.random as jr
from jaxtyping import Array, Float, PRNGKeyArray

from jaxsoc.model._curves import safe_sqrt
from jaxsoc.model._jumps import draw_jumps
from jaxsoc.model._paths import DeskPaths
from jaxsoc.model.desk._problem import DeskProblem
from jaxsoc.model.desk._production import beta_concentration, price_coupling


def _beta(key: PRNGKeyArray, shapes: Float[Array, "2 paths"]) -> Float[Array, " paths"]:
    """Draw what `jax.random.beta` draws. That compiles its sampler twice, for 1.7 s each time."""
    logs = jax.vmap(jr.loggamma)(jr.split(key), shapes)
    return jax.nn.sigmoid(logs[0] - logs[1])


def _forecasts(
    start: Array, revisions: Float[Array, " changes"], key: PRNGKeyArray, paths: int
) -> Float[Array, "changes+1 paths"]:
    def advance(share: Array, inputs: tuple[Array, Array]) -> tuple[Array, Array]:
        revision, key = inputs
        moves = (revision > 0) & (share > 1e-12) & (share < 1)
        mean, size = jnp.where(moves, share, 0.5), jnp.where(revision > 0, revision, 0.1)
        concentration = beta_concentration(size)
        drawn = _beta(key, concentration * jnp.stack([mean, 1 - mean]))
        share = jnp.where(moves, drawn, share)
        return share, share

    first = jnp.full(paths, start, float)
    later = jax.lax.scan(advance, first, (revisions, jr.split(key, len(revisions))))[1]
    return jnp.vstack([first, later])


def price_moves(
    problem: DeskProblem, normals: Float[Array, "steps paths"], key: PRNGKeyArray
) -> Float[Array, "steps paths"]:
    """Simulate the price's change over each decision interval, from `normals` and drawn jumps."""
    market, noise = problem.market, problem.price.noise()
    jumps = draw_jumps(noise, jnp.asarray(market.trading_times), key, normals.shape[1])
    moves = noise.step(0.0, market.durations[:, None], normals, *jumps)
    begun = jnp.arange(market.steps) >= problem.first_step
    return moves * jnp.where(begun, problem.volatility_factors, 0.0)[:, None]


def simulate_desk(problem: DeskProblem, key: PRNGKeyArray, paths: int) -> DeskPaths:
    """Simulate the desk's forecast and price from the start state.

    Each step has the model's mean, variance and correlation.
    """
    noise, steps = problem.price.noise(), problem.market.steps
    start_share, start_price, _ = problem.start_state
    wind_key, noise_key, jump_key = jr.split(key, 3)
    begun = jnp.arange(steps + 1) >= problem.first_step
    revisions = jnp.where(begun, problem.revisions, 0.0)
    shares = _forecasts(start_share, revisions, wind_key, paths)

    factor, variance = price_coupling(shares[:steps], revisions[:steps, None])
    own = safe_sqrt(1 - noise.rho**2 * variance) * jr.normal(noise_key, (steps, paths))
    normals = noise.rho * factor * jnp.diff(shares[:-1], axis=0) + own
    moves = price_moves(problem, normals, jump_key)
    prices = start_price + jnp.vstack([jnp.zeros(paths), jnp.cumsum(moves, axis=0)])
    return DeskPaths(
        shares[:steps].T, prices[:-1].T, problem.full_delivery * shares[-1], prices[-1]
    )
