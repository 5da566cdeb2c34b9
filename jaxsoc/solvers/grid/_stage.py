"""Stage III on a grid: one step back in time, made of the three sub-steps."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from jaxsoc.model import Problem
from jaxsoc.solvers._axis import take
from jaxsoc.solvers._kernels import apart
from jaxsoc.solvers._look_ahead import Slopes, shadow_price_ahead
from jaxsoc.solvers._settlement import expected_penalty, settlement_reach
from jaxsoc.solvers._wind import wind_axis, wind_steps
from jaxsoc.solvers.grid._coefficients import fitted_coefficients, paper_coefficients
from jaxsoc.solvers.grid._domain import fitted_domain, paper_domain
from jaxsoc.solvers.grid._jump_step import jump_step
from jaxsoc.solvers.grid._lines import Lines, carry_along, cell_slopes, ends_of, with_ends
from jaxsoc.solvers.grid._policy import tabulate
from jaxsoc.solvers.grid._q_step import Sweeps, Trade, q_step
from jaxsoc.solvers.grid._settings import Grid
from jaxsoc.solvers.grid._xy_step import LinearSolve, xy_step

_LAST_STEPS = 12


class CostToGo(NamedTuple):
    """The cost to go, and the rate that the next step back starts from."""

    values: Lines
    rate: Lines | Float[Array, "position 1"]


class Record(NamedTuple):
    """What is kept of each time step."""

    slopes: Float[Array, "position-1 line"]
    start_cost: Float[Array, ""]
    sweeps: Sweeps
    linear: LinearSolve


class StageThree:
    """A problem laid out on a grid. Its `problem` has one decision per time step."""

    def __init__(self, problem: Problem, grid: Grid):
        if grid.time_steps not in (None, problem.market.steps):
            minutes = problem.market.trading_minutes / (grid.time_steps or 1)
            problem = problem.replace(decision_minutes=minutes)
        # Worked out once here, or a gradient compiles it again for each reader.
        production, price, _ = problem.start_state
        problem = problem.replace(start_production=production, start_price=price)
        self.problem, self.grid, self.outlook = problem, grid, problem.delivery_outlook()
        domain, coefficients = (
            (paper_domain, paper_coefficients)
            if grid.is_paper
            else (fitted_domain, fitted_coefficients)
        )
        self.domain = domain(problem, self.outlook, grid)
        self.coefficients = coefficients(problem, self.domain, grid.jump_substeps or 1)
        # For all steps, or XLA would work a step's nodes out again in each kernel that reads them.
        self.positions = self.domain.position.nodes
        self.prices = jnp.repeat(self.domain.price.nodes, grid.production_nodes, axis=1)

    def at_gate_closure(self) -> CostToGo:
        problem, gate = self.problem, self.problem.market.steps
        nodes = wind_axis(problem)
        wind = wind_steps(problem, nodes, self.outlook)
        reach = settlement_reach(problem, wind.variance[gate:].sum())
        x, q = (axis.at(gate).nodes for axis in (self.domain.production, self.domain.position))
        imbalance = q[:, None] - self.outlook.given(gate, x)
        penalty = expected_penalty(problem, wind, reach).at(nodes.at(gate), x, imbalance)
        values = jnp.tile(penalty, (1, self.grid.price_nodes))
        return CostToGo(values, jnp.zeros_like(values[:, :1] if self.grid.is_paper else values))

    def _trade(self, state: CostToGo, n: Array) -> tuple[CostToGo, Array, Sweeps]:
        market, prices = self.problem.market, self.prices[n]
        duration, positions = jnp.asarray(market.durations)[n], self.positions[n]
        later = self.positions[n + 1]
        far_slopes = self._far_slopes(n, ends_of(later), prices)
        step = (positions, prices, far_slopes, market.impacts[n], duration)
        slopes = tabulate(state.values, later)
        if self.grid.is_paper:
            values, _, sweeps = q_step(self.grid, Trade(market, *state, *step))
            return state._replace(values=values), slopes, sweeps

        bounds = market.rate_bounds(positions[:, None], duration)

        def look_ahead() -> Lines:
            table, line = cell_slopes(state.values, later), jnp.arange(len(prices), dtype=jnp.int32)
            middles = (later[1:] + later[:-1]) / 2
            ahead = Slopes(
                lambda cell: take(table, cell * len(prices) + line),
                lambda cell: take(middles, cell),
                len(middles),
                market.is_quadratic,
                unroll=False,
            )
            shadow = shadow_price_ahead(market.terms(n), ahead, prices, positions[:, None], bounds)
            return market.best_rate(prices - shadow, market.impacts[n])

        # Near gate closure the policy changes too fast for the previous step's to be a guide.
        reference = jax.lax.cond(n >= market.steps - _LAST_STEPS, look_ahead, lambda: state.rate)
        end_rates = ends_of(jnp.clip(reference, *bounds))
        # The end nodes stay ends, so that what lies beyond them is the far field.
        reference = with_ends(reference, ends_of(later - positions)[:, None] / duration)
        reference = jnp.clip(reference, *bounds)
        arrivals = positions[:, None] + duration * reference
        axis = self.domain.position.at(n + 1)
        carried = carry_along(state.values, axis, later, arrivals, far_slopes)
        values, rate, sweeps = q_step(
            self.grid, Trade(market, carried, reference, *step, end_rates)
        )
        return CostToGo(values, rate), slopes, sweeps

    def _far_slopes(self, n: Array, ends: Array, prices: Array) -> Float[Array, "2 line"]:
        """The slope of the cost beyond the `ends` of the position axis."""
        market = self.problem.market
        short, long = market.penalty_rates
        if not market.is_quadratic:
            return jnp.broadcast_to(jnp.stack([-long, short])[:, None], (2, len(prices)))
        delivery = self.outlook.given(n, self.domain.production.at(n).nodes)
        imbalance = ends[:, None] - jnp.tile(delivery, self.grid.price_nodes)
        # The quadratic penalty's shadow price is linear in the imbalance that trading would leave.
        times, price = market.trading_times[:-1], self.problem.price
        ahead = times - jnp.asarray(times)[n]
        depth = jnp.where(np.arange(market.steps) > n, market.durations / market.impacts, 0.0)
        forecast = price.mean(times)
        exposure = jnp.sum(depth * price.decay(jnp.maximum(ahead, 0.0)))
        sales = jnp.sum(depth * forecast) + exposure * (prices - forecast[n])
        return short * (imbalance + sales) / (1 + short * depth.sum())

    def _wait(self, values: Lines, n: Array) -> tuple[Lines, LinearSolve]:
        """The expectation over one interval: the production-price step, then the jumps."""
        price, market, grid = self.problem.price, self.problem.market, self.grid
        stencil, jump_hours = self.coefficients(n)
        y, slopes, rises = self.domain.price.at(0).nodes, None, None
        if grid.is_paper:
            # At extreme prices the rate is at the bound that the position axis implies.
            extreme_rates = ends_of(self.positions[0]) / market.gate_closure
            left = market.gate_closure - jnp.asarray(market.trading_times)[n]
            low, high = -price.persistence(left) * extreme_rates
            slopes = (low, high)
            rises = jnp.zeros_like(y).at[0].set(-low).at[-1].set(high) * (y[1] - y[0])
        cube = apart(jnp.transpose, values).reshape(grid.price_nodes, grid.production_nodes, -1)
        cube, linear = xy_step(grid, stencil, cube, rises)
        cube = jump_step(price, cube, y, jump_hours, grid.jump_substeps or 1, slopes)
        return apart(jnp.transpose, cube.reshape(values.shape[::-1])), linear

    def cost_at(self, values: Lines, n: Array, state: tuple[Array, ...]) -> Float[Array, ""]:
        """Trilinear interpolation at one production, price and position."""
        x, y, q = (axis.at(n).locate(value) for axis, value in zip(self.domain, state, strict=True))
        corners = jax.lax.dynamic_slice(self.as_cube(values), (q[0], y[0], x[0]), (2, 2, 2))
        for _, share in (q, y, x):
            corners = corners[0] + share * (corners[1] - corners[0])
        return corners

    def as_cube(self, lines: Array) -> Float[Array, "... price production"]:
        return lines.reshape(*lines.shape[:-1], self.grid.price_nodes, self.grid.production_nodes)

    def step_back(self, state: CostToGo, n: Array) -> tuple[CostToGo, Record]:
        """From the end of time step `n` to its start."""
        if self.grid.is_paper:
            state, slopes, sweeps = self._trade(state, n)
            values, linear = self._wait(state.values, n)
            state = state._replace(values=values)
        else:
            # A rate is chosen at the start of its interval, so this order has no splitting error.
            values, linear = self._wait(state.values, n)
            state, slopes, sweeps = self._trade(state._replace(values=values), n)
        start_cost = self.cost_at(state.values, n, self.problem.start_state)
        return state, Record(slopes, start_cost, sweeps, linear)
