"""Where the nodes lie: fitted to the problem, or on the paper's bounds."""

import dataclasses
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from jaxsoc.model import (
    DeliveryOutlook,
    Price,
    Problem,
    discounted_sums,
    safe_sqrt,
    simulate_deviations,
)
from jaxsoc.solvers._axis import Axis, angle
from jaxsoc.solvers._wind import angle_deviation
from jaxsoc.solvers.grid._settings import Grid

PRICE_BOUND_RISK = 0.01


class Domain(NamedTuple):
    """The three axes, at each decision and at gate closure."""

    production: Axis
    price: Axis
    position: Axis


def price_bound(price: Price, hours: float, risk: float = PRICE_BOUND_RISK) -> Float[Array, ""]:
    """The paper's K(ε): the price stays this near its forecast with probability 1 - `risk`.

    Its free exponents α± take their best values. The mean maximum of the diffusion is simulated.
    """
    diffusion = dataclasses.replace(price, jump_intensity=jnp.zeros(()), rho=jnp.zeros(()))
    paths = simulate_deviations(diffusion, jnp.linspace(0, hours, 301), jax.random.key(0), 500)
    tail = np.log(4 / risk)
    gaussian = paths.max(axis=1).mean() + price.diffusion_scale(hours) * np.sqrt(2 * tail)
    sizes = jnp.stack([price.jump_up_mean, -price.jump_down_mean])
    exponent = np.linspace(0.01, 0.99, 99) / sizes[:, None]
    cumulant = (
        price.up_intensity * (1 / (1 - exponent * sizes[0]) - 1)
        + price.down_intensity * (1 / (1 - exponent * sizes[1]) - 1)
        - exponent * price.jump_drift
    )
    jumps = 2 * jnp.max(jnp.min((cumulant * hours + tail) / jnp.abs(exponent), axis=1))
    return gaussian + jnp.where(price.jump_intensity > 0, jumps, 0.0)


def _possible_positions(problem: Problem) -> tuple[Array | float, Array | float]:
    """The position limits, widened at each time for a start outside them that is being mended."""
    market, times = problem.market, jnp.asarray(problem.market.trading_times)
    low, high = market.position_bounds
    if market.min_position is None and market.max_position is None:
        return low, high
    elapsed = jnp.maximum(times - times[problem.first_step], 0.0)
    mended = jnp.where(elapsed > 0, jnp.inf, 0.0)
    if market.max_rate is not None:
        mended = market.max_rate * elapsed
    # A start that is on a limit leaves the limit its whole derivative.
    lowest, highest = market.initial_position + mended, market.initial_position - mended
    return jnp.where(lowest < low, lowest, low), jnp.where(highest > high, highest, high)


def paper_domain(problem: Problem, outlook: DeliveryOutlook, grid: Grid) -> Domain:
    """Uniform, fixed axes. Positions span all that the extreme prices could make one trade."""
    market, hours = problem.market, problem.market.gate_closure
    forecast, reach = problem.price.mean(market.trading_times), price_bound(problem.price, hours)
    low, high = forecast.min() - reach - 1e-3, forecast.max() + reach + 1e-3
    short, long = (0.0, 0.0) if market.is_quadratic else market.penalty_rates
    depth = jnp.sum(market.durations / market.impacts)
    margin = jnp.abs(market.initial_position) + outlook.energy * market.is_quadratic + 1
    fewest = depth * jnp.minimum(low - short, 0.0) - margin
    most = depth * jnp.maximum(high + long, 0.0) + margin
    lowest, highest = _possible_positions(problem)
    positions = jnp.clip(jnp.stack([fewest, most]), jnp.min(lowest), jnp.max(highest))
    always = jnp.ones(market.steps + 1)
    return Domain(
        Axis.between(0.0, always, grid.production_nodes),
        Axis.between(low, high * always, grid.price_nodes),
        Axis.between(positions[0], positions[1] * always, grid.position_nodes),
    )


def _price_deviation(problem: Problem) -> Float[Array, ""]:
    """The price's standard deviation at gate closure, with a floor for a price that is certain."""
    price, hours = problem.price, problem.market.gate_closure
    diffusion = price.diffusion_scale(hours) ** 2 * jnp.mean(problem.sigma_factors**2)
    return safe_sqrt(diffusion + price.jump_variance(hours) + 0.25)


def _price_axis(problem: Problem, count: int) -> Axis:
    price, market, deviation = problem.price, problem.market, _price_deviation(problem)
    forecast = price.mean(market.trading_times)
    start = problem.start_state[1] - forecast[problem.first_step]
    usual = 5 * deviation * jnp.sqrt(problem.sigma_factors.max() / problem.sigma_factors.mean())

    def jump_tail(intensity: Array, size: Array) -> Array:
        return 4 * size * -jnp.expm1(-intensity * market.gate_closure)

    below = usual + jump_tail(price.down_intensity, price.jump_down_mean) + jax.nn.relu(-start)
    above = usual + jump_tail(price.up_intensity, price.jump_up_mean) + jax.nn.relu(start)
    # Between jumps the price stays much nearer its forecast than its deviation says.
    jumpy = price.jump_variance(market.gate_closure) / deviation**2
    core = deviation * (2 - 1.5 * jumpy) + jnp.abs(start) / 2
    return Axis.between(forecast - below, forecast + above, count, "gathered", forecast, core)


def _production_axis(problem: Problem, outlook: DeliveryOutlook, count: int) -> tuple[Axis, Array]:
    """The axis, and the standard deviation of production at each time.

    The nodes contract as reversion contracts the paths, so a fast θ(t) need not be upwinded.
    """
    # The nodes ignore ε, so that values at different ε can be compared node by node.
    production = dataclasses.replace(problem.production, regularisation=None)
    times, first = problem.market.trading_times, problem.first_step
    forecast, over = outlook.forecast[: len(times)], production.transitions(times)
    decay = jnp.append(0.0, jnp.exp(-over.reversion))
    per_angle = 2 * jnp.sqrt(forecast * (1 - forecast))
    # Starting as wide as production will get leaves room for a state off the forecast.
    initial = (per_angle[0] * angle_deviation(problem)) ** 2
    added = jnp.append(initial, production.moments(over.forecast_before, over)[1])
    deviation = safe_sqrt(discounted_sums(added, decay**2, forward=True))
    start = jnp.where(jnp.arange(len(times)) == first, problem.start_state[0] - forecast, 0.0)
    centre = forecast + discounted_sums(start, decay, forward=True)
    reach = 4 * deviation / per_angle + 0.002 + jnp.abs(angle(centre) - angle(forecast))
    low, high = (jnp.clip(angle(centre) + side * reach, 0, np.pi / 2) for side in (-1, 1))
    low, high = jnp.sin(low) ** 2, jnp.sin(high) ** 2
    return Axis.between(low, high, count, "gathered", centre, (high - low) / 4), deviation


def _usual_path(problem: Problem, target: Array) -> tuple[Array, Array]:
    """Positions that trade the price forecast from the start to `target`, within the limits.

    Also the rate by which real trading may fall behind that path: the penalty may be cheaper than
    reaching the target, or the rate limit may forbid it.
    """
    market = problem.market
    durations = jnp.where(jnp.arange(market.steps) >= problem.first_step, market.durations, 0.0)
    forecast = problem.price.mean(market.trading_times[:-1])
    depth, to_sell = durations / market.impacts, target - market.initial_position
    shadow = (jnp.sum(depth * forecast) - to_sell) / depth.sum()
    steady = to_sell / durations.sum()
    swing = (forecast - shadow) / market.impacts - steady
    short, long = market.penalty_rates
    if market.is_quadratic:
        unpaid = jnp.abs(shadow) / (1 + short * depth.sum())
    else:
        unpaid = jnp.abs(shadow - jnp.clip(shadow, -long, short))
    behind = jnp.minimum(unpaid * depth.sum() / durations.sum(), market.rate_limit)
    if market.max_rate is not None:
        swing = swing * jnp.minimum(1, market.max_rate / (jnp.abs(swing).max() + 1e-6))
        behind += jax.nn.relu(jnp.abs(steady) - market.max_rate)
    sold = jnp.append(0.0, jnp.cumsum((steady + swing) * durations))
    return jnp.clip(market.initial_position + sold, *_possible_positions(problem)), behind


def _position_axis(problem: Problem, target: Array, wind: Array, count: int) -> Axis:
    """Nodes that travel with the usual path and close in on the delivery at gate closure."""
    market = problem.market
    centre, behind = _usual_path(problem, target)
    rate = _price_deviation(problem) * jnp.mean(1 / market.impacts)
    rate = jnp.minimum(rate, market.rate_limit)
    left = market.gate_closure - market.trading_times + market.durations[0]
    # Mean reversion undoes old trades, so the spread of positions stops growing.
    spread = rate * left / (1 + left / 8) + wind
    lag = behind * market.trading_times
    core, reach = 0.7 * spread + lag / 2, 10 * spread + 1.2 * lag
    low, high = (jnp.clip(centre + side * reach, *_possible_positions(problem)) for side in (-1, 1))
    return Axis.between(low, high, count, "gathered", centre, core)


def fitted_domain(problem: Problem, outlook: DeliveryOutlook, grid: Grid) -> Domain:
    """Axes that follow the forecasts, so that only noise has to cross the nodes."""
    production, deviation = _production_axis(problem, outlook, grid.production_nodes)
    gate, first = problem.market.steps, problem.first_step
    target = outlook.given(first, problem.start_state[0])
    wind = outlook.exposure[gate] * deviation[gate]
    position = _position_axis(problem, target, wind, grid.position_nodes)
    return Domain(production, _price_axis(problem, grid.price_nodes), position)
