"""From the model to one time step's stencil and jump exposure, for each scheme."""

from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float

from jaxsoc.model import Price, Problem
from jaxsoc.solvers.grid._domain import Domain
from jaxsoc.solvers.grid._jump_step import jump_moments
from jaxsoc.solvers.grid._stencil import (
    Moves,
    Plane,
    Stencil,
    assemble,
    distances,
    oblique_pair,
    with_slope_rows,
)


class Coefficients(NamedTuple):
    """One time step's stencil, and how long jumps act at each node."""

    stencil: Stencil
    jump_hours: Plane


ByStep = Callable[[Array], Coefficients]


def _most_jump_hours(price: Price, substeps: int) -> Float[Array, ""]:
    """The longest that the explicit jump step stays monotone for."""
    return substeps / jnp.maximum(price.jump_intensity, 1e-6)


def paper_coefficients(problem: Problem, domain: Domain, substeps: int) -> ByStep:
    """The paper's upwind stencil, with its slope rows."""
    production, price, market = problem.production, problem.price, problem.market
    x, y = domain.production.at(0).nodes, domain.price.at(0).nodes
    factors = problem.sigma_factors

    def at_step(n: Array) -> Coefficients:
        time, duration = jnp.asarray(market.trading_times)[n], jnp.asarray(market.durations)[n]
        hours = jnp.minimum(duration, _most_jump_hours(price, substeps))
        lost = duration - hours  # Jumps that the sub-steps cannot hold become diffusion.
        square = duration * (factors[n] * price.sigma) ** 2 + lost * price.jump_variance_rate
        mean = duration * price.drift(time, y) + lost * price.jump_drift
        along_y = Moves(y, mean, jnp.full_like(y, square))
        along_x = Moves(
            x, duration * production.drift(time, x), duration * production.variance_rate(x)
        )
        oblique = oblique_pair(along_y, along_x, price.rho)
        stencil = with_slope_rows(assemble(along_y, along_x, oblique, upwind=True))
        return Coefficients(stencil, jnp.full_like(oblique.weight, hours))

    return at_step


def _implicit_moves(nodes: Array, mean: Array, variance: Array) -> tuple[Moves, Array]:
    """Moves whose implicit step ends with this mean and variance, and the gain on variance.

    An implicit step holds its drift for an exponential time, which spreads it by the square of
    the move. It also sees the moves through the slope of the mean.
    """
    slope = jnp.clip(sum(distances(mean)) / sum(distances(nodes)), 0.05, 1.5)
    gain = (2 - slope) / slope
    return Moves(nodes, (mean - nodes) / slope, gain * (variance - (mean - nodes) ** 2)), gain


def fitted_coefficients(problem: Problem, domain: Domain, substeps: int) -> ByStep:
    """Stencils on the moving nodes that give each step the model's mean and variance.

    Upwinding and interpolating jumps both add variance, which the value is very sensitive to.
    The jump step gives it back: at each node it acts just long enough to make the total right.
    """
    production, price, market = problem.production, problem.price, problem.market
    y = domain.price.at(0).nodes - domain.price.centre[0]  # Deviations are the same at all times.
    jump_mean, jump_square = jump_moments(price, y)
    most_hours = _most_jump_hours(price, substeps)
    below, above = distances(y)
    x, factors = domain.production.nodes, problem.sigma_factors

    over = production.transitions(market.trading_times)
    moves = jax.vmap(_implicit_moves)(x[1:], *jax.vmap(production.moments)(x[:-1], over))[0]
    by_step = moves._replace(square=jnp.maximum(moves.square, 0.0)), over.duration, factors

    def at_step(n: Array) -> Coefficients:
        along_x, duration, factor = jax.tree.map(lambda values: values[n], by_step)
        diffusion = (factor * price.diffusion_scale(duration)) ** 2
        total, gain = _implicit_moves(
            y, price.decay(duration) * y, diffusion + price.jump_variance(duration)
        )
        oblique = oblique_pair(total._replace(square=gain * diffusion), along_x, price.rho)

        def stencil_beside(jump_hours: Array, square: Array) -> Stencil:
            along_y = Moves(y, total.mean - jump_hours * jump_mean, square)
            return assemble(along_y, along_x, oblique, upwind=False)

        longest = jnp.minimum(1.1 * duration, most_hours)
        diffused = jnp.maximum(
            jnp.minimum(gain * diffusion, total.square), total.square - longest * jump_square
        )
        down, up = stencil_beside(jnp.minimum(duration, most_hours), diffused).price.mT
        slanted = oblique.weight * jnp.sum(oblique.price_moves**2, axis=0)
        missing = total.square - down * below**2 - up * above**2 - slanted.T
        hours = jnp.clip(missing / jnp.maximum(jump_square, 1e-6), 0.0, longest)
        return Coefficients(stencil_beside(hours, diffused), hours.T)

    return at_step
