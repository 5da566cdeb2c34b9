"""Monte Carlo paths of production and price."""

import equinox as eqx
import jax
import jax.numpy as jnp
import jax.random as jr
import numpy as np
from jax.typing import ArrayLike
from jaxtyping import Array, Float, PRNGKeyArray

from jaxsoc.model._curves import safe_sqrt
from jaxsoc.model._jumps import draw_jumps
from jaxsoc.model._paths import AnyPaths, Paths
from jaxsoc.model._price import Price
from jaxsoc.model._problem import Problem
from jaxsoc.model._production import Production, Transition
from jaxsoc.model.desk import DeskProblem, simulate_desk


def _production_paths(
    production: Production,
    times: ArrayLike,
    normals: Float[Array, "steps paths"],
    start: Array,
    first_step: ArrayLike = 0,
) -> Float[Array, "paths steps+1"]:
    def advance(share: Array, inputs: tuple[Array, Transition, Array]) -> tuple[Array, Array]:
        step, over, normal = inputs
        share = jnp.where(step >= first_step, production.step(share, over, normal), share)
        return share, share

    first = jnp.broadcast_to(start, normals.shape[1:])
    inputs = (jnp.arange(len(normals)), production.transitions(times), normals)
    return jnp.vstack([first, jax.lax.scan(advance, first, inputs)[1]]).T


def _deviation_paths(
    price: Price,
    times: ArrayLike,
    normals: Float[Array, "steps paths"],
    key: PRNGKeyArray,
    start: ArrayLike = 0.0,
    first_step: ArrayLike = 0,
) -> Float[Array, "paths steps+1"]:
    def advance(deviation: Array, inputs: tuple[Array, ...]) -> tuple[Array, Array]:
        step, *draws = inputs
        deviation = jnp.where(step >= first_step, price.step(deviation, *draws), deviation)
        return deviation, deviation

    times = jnp.asarray(times, float)
    first = jnp.full(normals.shape[1:], start, float)
    ups, downs = draw_jumps(price, times, key, normals.shape[1])
    inputs = (jnp.arange(len(normals)), jnp.diff(times), normals, ups, downs)
    return jnp.vstack([first, jax.lax.scan(advance, first, inputs)[1]]).T


def _correlated(rho: Array, wind: Array, key: PRNGKeyArray) -> Float[Array, "steps paths"]:
    return rho * wind + safe_sqrt(1 - rho**2) * jr.normal(key, wind.shape)


def _wind_normals(key: PRNGKeyArray, steps: int, paths: int) -> Float[Array, "steps paths"]:
    return jr.normal(jr.fold_in(key, 0), (steps, paths))


@eqx.filter_jit
def simulate_production(
    production: Production, times: Float[Array, " times"], key: PRNGKeyArray, paths: int
) -> Float[Array, "paths times"]:
    """Simulate wind output in the paper's model, as shares of capacity.

    The result has a row for each of `paths` and a column for each of `times`, which are in hours.
    Every path starts on the forecast. `key` is a JAX random key.
    """
    normals = _wind_normals(key, len(times) - 1, paths)
    return _production_paths(production, times, normals, production.mean(times[0]))


@eqx.filter_jit
def simulate_deviations(
    price: Price, times: Float[Array, " times"], key: PRNGKeyArray, paths: int
) -> Float[Array, "paths times"]:
    """Simulate the price less its forecast in the paper's model, in EUR/MWh.

    The result has a row for each of `paths` and a column for each of `times`, which are in hours.
    Every path starts at zero, and σ is constant. `key` is a JAX random key.

    With the same key, times and paths, the noise has correlation ρ with `simulate_production`'s.
    The paths are differentiable in all but λ and p₊, which act on how many jumps there are.
    """
    normals = _correlated(price.rho, _wind_normals(key, len(times) - 1, paths), jr.fold_in(key, 1))
    return _deviation_paths(price, times, normals, jr.fold_in(key, 2))


def _simulate_paper(problem: Problem, key: PRNGKeyArray, paths: int) -> Paths:
    market, price, first_step = problem.market, problem.price, problem.first_step
    steps = market.steps
    start_production, start_price, _ = problem.start_state
    wind = _wind_normals(key, len(market.times) - 1, paths)
    shares = _production_paths(problem.production, market.times, wind, start_production, first_step)
    forecast = price.mean(market.trading_times)
    normals = _correlated(price.rho, wind[:steps], jr.fold_in(key, 1))
    deviations = _deviation_paths(
        price,
        market.trading_times,
        normals * problem.sigma_factors[:, None],
        jr.fold_in(key, 2),
        start_price - forecast[first_step],
        first_step,
    )
    delivered = problem.production.capacity * jnp.sum(shares * market.meter, axis=1)
    return Paths(shares[:, :steps], (forecast + deviations)[:, :steps], delivered)


@eqx.filter_jit
def _simulate(problem: Problem | DeskProblem, key: PRNGKeyArray, paths: int) -> AnyPaths:
    if isinstance(problem, DeskProblem):
        return simulate_desk(problem, key, paths)
    return _simulate_paper(problem, key, paths)


def simulate(problem: Problem | DeskProblem, key: PRNGKeyArray, paths: int) -> AnyPaths:
    """Simulate one product's production, prices and delivery from the problem's start state.

    `key` is a JAX random key, and `paths` the number of paths. The result is `Paths`, or
    `DeskPaths` for the desk's model. The paths' means are the forecasts, without bias.
    """
    # Of the market only the timeline counts, so problems with other costs share a program.
    timeline = jax.tree.map(lambda _: None, problem.market)
    market = eqx.tree_at(lambda m: m.initial_position, timeline, np.zeros(()), is_leaf=_is_none)
    return _simulate(eqx.tree_at(lambda p: p.market, problem, market), key, paths)


def _is_none(leaf: object) -> bool:
    return leaf is None
