"""Dynamic programming on the reduced state. docs/paper/solvers.md has the derivation.

The state z is the position, plus the sales expected at a shadow price of zero, less the expected
delivery. With p for each forecast, the two expectations are linear:

    Eₙ[Σ Yₖ Δt/γₖ] = Σ pₖ Δt/γₖ + φₙ (Yₙ − pₙ),    φₙ = Δt/γₙ + exp(−κΔt) φₙ₊₁
    Eₙ[delivered] = forecast energy + cₙ (Xₙ − pₙ),    cₙ = P_max ∫ exp(−∫θ) over the delivery

So in a step z moves by the trade, plus φₙ₊₁ times the price's surprise, less cₙ₊₁ times
production's. The price's surprise has a characteristic function in closed form, jumps included, so
waiting is the convolution of Stages I and II with one more factor. Production stays a state, since
freezing its volatility along the forecast misprices a volatile farm on a calm day.
"""

import functools
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float

from jaxsoc.model import Problem, discounted_sums, safe_sqrt
from jaxsoc.solvers._axis import Axis
from jaxsoc.solvers._imbalance import IMBALANCE_NODES, Cost, Shifts, expectation, frequencies
from jaxsoc.solvers._settlement import blurred, expected_penalty, settlement_reach
from jaxsoc.solvers._solution import Solution, Status
from jaxsoc.solvers._wind import WIND_NODES, quadrature, wind_axis, wind_steps
from jaxsoc.solvers.reduced._policy import ReducedPolicy, SalesOutlook
from jaxsoc.solvers.reduced._trade_step import Table, trade_step

_JUMP_MARGIN = 4.0  # Mean jump sizes that an axis holds beyond its standard deviations.


class _PriceNoise(NamedTuple):
    """Per decision interval, in EUR/MWh."""

    diffusion: Float[Array, " steps"]
    variance: Float[Array, " steps"]
    decay: Float[Array, " steps"]


def _from_here_on(terms: Array) -> Array:
    """Sums over each step and those after it, then a zero for gate closure."""
    return jnp.append(jnp.cumsum(terms[::-1])[::-1], 0.0)


def _price_noise(problem: Problem) -> _PriceNoise:
    price, durations = problem.price, problem.market.durations
    diffusion = problem.sigma_factors * price.diffusion_scale(durations)
    variance = diffusion**2 + price.jump_variance(durations)
    return _PriceNoise(diffusion, variance, price.decay(durations))


def _free_gain(problem: Problem, noise: _PriceNoise, depth: Array, forecast: Array) -> Array:
    """E[Σ Y² Δt/(2γ)]: what trading would earn if the position did not matter."""
    step, first = jnp.arange(len(depth)), problem.first_step
    decay = jnp.roll(noise.decay, 1)
    start = jnp.where(step == first, problem.start_state[1] - forecast, 0.0)
    mean = forecast + discounted_sums(start, decay, forward=True)
    added = jnp.where(step > first, jnp.roll(noise.variance, 1), 0.0)
    variance = discounted_sums(added, decay**2, forward=True)
    return jnp.sum(jnp.where(step >= first, depth * (mean**2 + variance) / 2, 0.0))


def _imbalance_axis(
    problem: Problem,
    depth_left: Array,
    exposure: Array,
    variance: Array,
    after_gate: Array,
    count: int,
) -> Axis:
    """At each time, the z that can still be traded away, and room for the noise to come."""
    market, price = problem.market, problem.price
    # An axis also holds the noise of the interval before it, which is averaged over on it.
    to_come = _from_here_on(variance)
    reach = settlement_reach(problem, jnp.append(to_come[0], to_come[:-1]) + after_gate)
    jump = safe_sqrt(price.jump_variance_rate / (2 * price.jump_intensity + 0.1))
    reach += _JUMP_MARGIN * jump * exposure
    short, long = market.penalty_rates
    if market.is_quadratic:
        reach *= 1 + short * depth_left
        return Axis.between(-reach, reach, count)
    return Axis.between(-long * depth_left - reach, short * depth_left + reach, count)


@functools.partial(jax.jit, static_argnums=(1, 2))
def solve_reduced(
    problem: Problem, wind_count: int = WIND_NODES, imbalance_count: int = IMBALANCE_NODES
) -> Solution:
    market, price, steps = problem.market, problem.price, problem.market.steps
    outlook, wind_nodes, noise = (
        problem.delivery_outlook(),
        wind_axis(problem, wind_count),
        _price_noise(problem),
    )
    wind = wind_steps(problem, wind_nodes, outlook)

    depth = market.durations / market.impacts  # MWh traded per EUR/MWh of edge
    forecast = price.mean(market.trading_times[:-1])
    exposure = jnp.append(discounted_sums(depth, noise.decay), 0.0)
    sales = SalesOutlook(_from_here_on(depth * forecast)[:-1], forecast, exposure[:-1])

    # The price's noise moves z through the decisions after it. Part of it comes with the wind's.
    lever = exposure[1:]
    shifts = (price.rho * lever * noise.diffusion)[:, None, None] * quadrature()[0] - wind.surprise[
        :steps
    ]
    own_diffusion = (1 - price.rho**2) * (lever * noise.diffusion) ** 2
    own_variance = own_diffusion + lever**2 * price.jump_variance(market.durations)
    variance = wind.variance[:steps] + lever**2 * noise.variance
    axis = _imbalance_axis(
        problem,
        _from_here_on(depth),
        exposure,
        variance,
        wind.variance[steps:].sum(),
        imbalance_count,
    )
    omega = frequencies(axis)[1:]
    jumps = price.jump_exponent(lever[:, None] * omega, market.durations[:, None])
    own_noise = jnp.exp(jumps - own_diffusion[:, None] * omega**2 / 2)

    penalty = expected_penalty(problem, wind, axis.last[-1], imbalance_count)
    if market.settlement == "pointwise":
        # The last interval's wind meets the bare kink, which three draws cannot resolve.
        penalty, shifts = blurred(problem, penalty, wind.variances[-1]), shifts.at[-1].set(0.0)

    waits = (
        wind.weights[:steps],
        Shifts.on(axis.at(slice(1, None)), shifts),
        own_noise,
        own_variance,
    )

    first, start = problem.first_step, problem.start_state
    curvature = penalty.far_curvature / (1 + _from_here_on(depth) * penalty.far_curvature)

    @jax.checkpoint
    def back(carry: tuple[Table, Table], inputs: tuple) -> tuple[tuple[Table, Table], Table]:
        (values, at_start), (n, wait) = carry, inputs
        cost = expectation(market, Cost(values, axis.at(n + 1), curvature[n + 1]), *wait)
        values, shadow_prices = trade_step(cost, depth[n], axis.at(n))
        return (values, jnp.where(n >= first, values, at_start)), shadow_prices

    (_, at_start), shadow_prices = jax.lax.scan(
        back, (penalty.values, penalty.values), (jnp.arange(steps), waits), reverse=True
    )

    policy = ReducedPolicy(problem, outlook, shadow_prices, curvature[:-1], wind_nodes, axis, sales)
    cost = Cost(at_start, axis.at(first), curvature[first])
    to_pay = cost.at(wind_nodes.at(first), start[0], policy.reduced_state(first, *start))
    expected_pnl = _free_gain(problem, noise, depth, forecast) - to_pay
    status = jnp.where(jnp.isfinite(expected_pnl), Status.OK, Status.NOT_FINITE)
    return Solution(expected_pnl, policy, status, {}, "reduced")


def reduced_bytes(problem: Problem) -> int:
    """About the memory of one solve: the policy and the noise tables, in float64."""
    return 8 * problem.market.steps * (3 * WIND_NODES + 8) * IMBALANCE_NODES
