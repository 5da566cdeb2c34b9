"""Strategies on simulated paths, in bounded memory and on every device.

For the desk's model this gives what balancing is expected to cost, and what would make it cheaper.
"""

from collections.abc import Callable, Mapping, Sequence
from typing import Any, NamedTuple, TypeVar

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, Int

from jaxsoc._sharding import map_sharded
from jaxsoc.errors import InputError, SolverError
from jaxsoc.model import AnyPaths, AnyProblem, DeskProblem, check, check_count, simulate
from jaxsoc.solvers import Solution, sensitivities
from jaxsoc.trading._ledger import follow, follow_each, settle, trade
from jaxsoc.trading._rivals import desk_rivals
from jaxsoc.trading._strategy import Strategy, as_it_is_now

_BLOCK = 500  # Paths per random key. It is fixed so that the devices do not change the paths.
_CUT = 0.1  # The share by which a what-if lowers an error or a cost.
P = TypeVar("P", bound=AnyProblem)


class _Block(eqx.Module):
    problem: AnyProblem
    measure: Callable[[Any, AnyPaths], Array]
    seed: Int[np.ndarray, ""]

    def __call__(self, number: Int[Array, ""]) -> Float[Array, "block ..."]:
        key = jax.random.fold_in(jax.random.key(self.seed), number)
        return self.measure(self.problem, simulate(self.problem, key, _BLOCK))


def _on_simulated_paths(
    problem: P,
    measure: Callable[[P, AnyPaths], Array],
    paths: int,
    seed: int,
    devices: Sequence[Any] | None = None,
) -> Float[np.ndarray, "paths ..."]:
    """A P&L, or several, that `measure` takes on each path.

    `measure` is a module, or hashable. A user's strategy in it must come from `as_it_is_now`.
    """
    check_count("paths", paths, 1)
    if not 0 <= seed < 2**31:
        raise InputError(f"seed must be between 0 and {2**31 - 1}, not {seed}")
    block = _Block(problem, measure, np.asarray(seed))
    width = jax.device_count() if devices is None else len(devices)
    rounds = [
        np.concatenate(map_sharded(block, np.arange(first, first + width), devices))
        for first in range(0, -(-paths // _BLOCK), width)
    ]
    pnl = np.concatenate(rounds)[:paths]
    if failed := np.count_nonzero(~np.isfinite(pnl.reshape(paths, -1)).all(axis=1)):
        raise SolverError(f"the strategy's P&L is not finite on {failed} of {paths} paths")
    return pnl


class _Earnings(eqx.Module):
    strategy: Strategy

    def __call__(self, problem: AnyProblem, paths: AnyPaths) -> Float[Array, " paths"]:
        return trade(problem, self.strategy, paths).pnl


def simulate_pnl(
    problem: AnyProblem,
    strategy: Strategy,
    paths: int = 10_000,
    *,
    seed: int = 0,
    devices: Sequence[Any] | None = None,
) -> Float[np.ndarray, " paths"]:
    """Simulate a strategy on many paths, and return its P&L on each, in EUR.

    Args:
        problem: The product to trade, in either model.
        strategy: A `Policy`, or any JAX function from an `Observation` to MWh an hour.
        paths: The number of paths.
        seed: One seed gives every strategy the same paths, so differences carry little noise.
        devices: The devices that share the work; by default all those of all processes.
    """
    earnings = _Earnings(as_it_is_now(strategy, problem))
    return _on_simulated_paths(problem, earnings, paths, seed, devices)


class BalancingCost(NamedTuple):
    """What one strategy is expected to do for one product, from the problem's start.

    Attributes:
        cost: EUR per MWh of forecast: the forecast's value at the start price, less the P&L and
            the initial position's value at that price. None if the forecast is zero.
        standard_error: of the difference between `cost` and the optimal policy's.
        expected_pnl: EUR, as in a `Solution`.
        objective: that less the charges for risk and for `imbalance_aversion`, EUR.
        turnover: MWh bought plus MWh sold.
        imbalance: the MWh by which the final position misses the energy delivered.
        curtailed: MWh that were available and not produced.
    """

    cost: float | None
    standard_error: float | None
    expected_pnl: float
    objective: float
    turnover: float
    imbalance: float
    curtailed: float


def _desk(problem: AnyProblem, name: str) -> DeskProblem:
    if not isinstance(problem, DeskProblem):
        raise InputError(f'{name} takes the desk\'s model only, which model = "desk" chooses')
    return problem


class _Comparison(eqx.Module):
    """A row of figures for each strategy, after one for the first strategy without lots."""

    strategies: tuple[Strategy, ...]

    def __call__(self, problem: DeskProblem, paths: AnyPaths) -> Float[Array, "paths rows 5"]:
        def rates_on(production: Array, price: Array) -> Float[Array, "rows steps"]:
            def optimal(lot: Array | None) -> Array:
                return follow(problem.replace(lot=lot), self.strategies[0], production, price).rates

            if (lot := problem.market.lot) is None:
                first = jnp.stack([optimal(None)] * 2)
            else:  # A traced lot of zero is none, so one loop serves both.
                first = jax.lax.map(optimal, jnp.stack([0 * lot, lot]))
            others = follow_each(problem, self.strategies[1:], production, price)
            return jnp.vstack([first, *(trades.rates for trades in others)])

        def figures(rates: Float[Array, "paths steps"]) -> Float[Array, "paths 5"]:
            ledger = settle(problem, rates, paths)
            curtailed = problem.curtailed(ledger.imbalance, paths)
            columns = [
                # The position times the price's next move has mean zero, and most of the noise.
                ledger.pnl + jnp.sum(ledger.positions[:, 1:] * moves, axis=-1),
                problem.risk_charge(ledger.positions, paths)
                + problem.aversion_charge(ledger.imbalance, paths),
                ledger.turnover,
                jnp.abs(ledger.imbalance) - curtailed,
                curtailed,
            ]
            return jnp.stack(columns, axis=-1)

        moves = jnp.diff(paths.price, append=paths.closing_price[:, None])
        return jax.vmap(figures, 1, 1)(jax.vmap(rates_on)(paths.production, paths.price))


def balancing_costs(
    solution: Solution,
    strategies: Mapping[str, Strategy] | None = None,
    *,
    paths: int = 10_000,
    seed: int = 0,
) -> dict[str, BalancingCost]:
    """Estimate what balancing costs under the optimal policy and under simpler strategies.

    The cost is how far a strategy's earnings fall short of the forecast's value at the start price,
    which stands in for the day-ahead price. The solver gives the level. Each strategy's distance
    from it is simulated, on the same paths and in whole lots if the market has a lot.

    Args:
        solution: The result of `solve`, for the desk's model.
        strategies: Your own, by name: JAX functions from an `Observation` to MWh an hour.
        paths: The number of simulated paths.
        seed: The seed of those paths.

    Returns:
        A `BalancingCost`, whose `cost` is in EUR per MWh of forecast, for "optimal", "day_ahead",
            "follow_forecast", "slices", "last_hour", "buy_back" and each of your own.
    """
    problem = _desk(solution.policy.problem, "balancing_costs")
    check("paths", paths, 2)
    named: dict[str, Strategy] = {"optimal": solution.policy, **desk_rivals(strategies or ())}
    if taken := sorted(set(strategies or ()) & set(named)):
        raise InputError(f"the name '{taken[0]}' is taken: give your strategy another")
    named |= {name: as_it_is_now(own, problem, name) for name, own in (strategies or {}).items()}
    figures = _on_simulated_paths(problem, _Comparison(tuple(named.values())), paths, seed)
    share, price, position = map(float, problem.start_state)
    forecast = share * float(problem.full_delivery)

    def summary(row: int) -> BalancingCost:
        gain, more_risk = (figures[:, row, :2] - figures[:, 0, :2]).mean(axis=0).tolist()
        pnl = float(solution.expected_pnl) + gain
        error = float(np.std(figures[:, row, 0] - figures[:, 1, 0], ddof=1) / np.sqrt(paths))
        return BalancingCost(
            ((forecast - position) * price - pnl) / forecast if forecast else None,
            error / forecast if forecast else None,
            pnl,
            float(solution.objective) + gain - more_risk,
            *figures[:, row, 2:].mean(axis=0).tolist(),
        )

    return {name: summary(row) for row, name in enumerate(named, 1)}


def what_ifs(problem: DeskProblem, slopes: DeskProblem | None = None) -> dict[str, float]:
    """Estimate the EUR that one product gains if an error or a cost is 10 % lower.

    The result has an entry for the `forecast_error`, the `spread`, both sides' `premium`, the
    `impact` and the `fee`, each to first order. `problem` is of the desk's model. `slopes` are its
    `sensitivities`, if you have them already.
    """
    problem = _desk(problem, "what_ifs")
    slopes = sensitivities(problem) if slopes is None else slopes

    def levels(of: DeskProblem) -> dict[str, list]:
        market = of.market
        return {
            "forecast_error": [of.production.error_profile[:, 1]],
            "spread": [market.half_spread],
            "premium": [market.premium_short, market.premium_long],
            "impact": [market.impact],
            "fee": [market.fee],
        }

    values, rates = levels(problem), levels(slopes)
    return {
        name: 0.0 if value[0] is None else -_CUT * float(np.vdot(value, rates[name])) + 0
        for name, value in values.items()
    }
