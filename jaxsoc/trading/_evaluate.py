"""Monte Carlo evaluation of a strategy, in bounded memory and on every device."""

from collections.abc import Sequence
from typing import Any

import equinox as eqx
import jax
import numpy as np
from jaxtyping import Array, Float, Int

from jaxsoc._sharding import map_sharded
from jaxsoc.errors import InputError, SolverError
from jaxsoc.model import Problem, simulate
from jaxsoc.trading._ledger import Strategy, trade

_BLOCK = 500  # Paths per random key. It is fixed so that the devices do not change the paths.


class _Block(eqx.Module):
    problem: Problem
    strategy: Strategy
    seed: Int[np.ndarray, ""]

    def __call__(self, number: Int[Array, ""]) -> Float[Array, " block"]:
        key = jax.random.fold_in(jax.random.key(self.seed), number)
        return trade(self.problem, self.strategy, simulate(self.problem, key, _BLOCK)).pnl


def simulate_pnl(
    problem: Problem,
    strategy: Strategy,
    paths: int = 10_000,
    *,
    seed: int = 0,
    devices: Sequence[Any] | None = None,
) -> Float[np.ndarray, " paths"]:
    """The P&L of a strategy on each simulated path, EUR.

    One seed gives every strategy the same paths, so differences carry little noise. The work is
    split over `devices`, by default all those of all processes.
    """
    if not isinstance(paths, int | np.integer) or paths < 1:
        raise InputError(f"paths must be a whole number from 1 up, not {paths!r}")
    if not 0 <= seed < 2**31:
        raise InputError(f"seed must be between 0 and {2**31 - 1}, not {seed}")
    block = _Block(problem, strategy, np.asarray(seed))
    width = jax.device_count() if devices is None else len(devices)
    rounds = [
        map_sharded(block, np.arange(first, first + width), devices).ravel()
        for first in range(0, -(-paths // _BLOCK), width)
    ]
    pnl = np.concatenate(rounds)[:paths]
    if failed := np.count_nonzero(~np.isfinite(pnl)):
        raise SolverError(f"the strategy's P&L is not finite on {failed} of {paths} paths")
    return pnl
