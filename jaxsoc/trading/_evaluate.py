"""Monte Carlo evaluation of a strategy, in bounded memory and on every device."""

from collections.abc import Callable, Sequence
from typing import Any, TypeVar

import equinox as eqx
import jax
import numpy as np
from jaxtyping import Array, Float, Int

from jaxsoc._sharding import map_sharded
from jaxsoc.errors import InputError, SolverError
from jaxsoc.model import AnyPaths, AnyProblem, check_count, simulate
from jaxsoc.trading._ledger import trade
from jaxsoc.trading._strategy import Strategy, as_it_is_now

_BLOCK = 500  # Paths per random key. It is fixed so that the devices do not change the paths.
P = TypeVar("P", bound=AnyProblem)


class _Block(eqx.Module):
    problem: AnyProblem
    measure: Callable[[Any, AnyPaths], Array]
    seed: Int[np.ndarray, ""]

    def __call__(self, number: Int[Array, ""]) -> Float[Array, "block ..."]:
        key = jax.random.fold_in(jax.random.key(self.seed), number)
        return self.measure(self.problem, simulate(self.problem, key, _BLOCK))


def on_simulated_paths(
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
    return on_simulated_paths(problem, earnings, paths, seed, devices)
