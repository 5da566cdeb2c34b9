"""What each model needs to trade a batch of products."""

import dataclasses
from collections.abc import Mapping

import jax
import numpy as np

from jaxsoc.errors import InputError
from jaxsoc.history import History, Plan, Products, knot_count, shared_market
from jaxsoc.model import AnyConfig, Config, DeskConfig, Problem
from jaxsoc.solvers import Grid, choose_method, solve, solve_bytes
from jaxsoc.solvers.desk import node_counts
from jaxsoc.solvers.grid import prepare_grid
from jaxsoc.trading._rivals import desk_rivals
from jaxsoc.trading._strategy import Strategy
from jaxsoc.trading.backtest._batches import Runner
from jaxsoc.trading.backtest._delivery import auction_limits
from jaxsoc.trading.backtest._desk_inputs import DeskInputs, gather_desk
from jaxsoc.trading.backtest._desk_trader import DESK_FIGURES, DeskTrader, built_in_names
from jaxsoc.trading.backtest._inputs import Inputs, gather, problem_of, shared_config
from jaxsoc.trading.backtest._trader import BUILT_IN, FIGURES, Trader

_BATCH_BYTES = 1e9
_LARGEST_BATCH = 64
# On a CPU a wider batch falls out of the cache: each day then takes longer, as does compiling.
_CPU_BATCH_BYTES = 64e6
_LARGEST_CPU_BATCH = 2
_DESK_BATCH = 256  # Its products need no solve, only look-ups.


def _sample_problem(plan: Plan, config: Config) -> Problem:
    """One with the shapes and parameters of the real ones, whose checks a trace would skip."""
    market = config.market
    level = np.full(knot_count(market.delivery_end), 0.5)
    bounds = market.position_bounds
    least, most = auction_limits(market, *bounds)
    if plan.position == "day-ahead" and least > most:
        raise InputError(
            f"the auction sells whole lots of {market.lot:g} MW, and no number of them lies "
            f"between min_position and max_position ({bounds[0]:g} to {bounds[1]:g} MWh)"
        )
    positions = {"flat": 0.0, "day-ahead": np.clip(0.0, least, most)}
    position = positions[plan.position] if plan.position else market.initial_position
    if not bounds[0] <= position <= bounds[1]:
        raise InputError(
            f"every product would start outside min_position and max_position ({bounds[0]:g} to "
            f"{bounds[1]:g}): its initial_position is {position:g}"
        )
    capacity = plan.capacity or config.production.capacity or 1.0
    return problem_of(config, capacity, level, 100 * level, position)


def _batch_size(product_bytes: int) -> int:
    """It does not follow the number of products, so that runs of any length compile alike."""
    on_cpu = jax.default_backend() == "cpu"
    fitting = int((_CPU_BATCH_BYTES if on_cpu else _BATCH_BYTES) // product_bytes)
    largest = _LARGEST_CPU_BATCH if on_cpu else _LARGEST_BATCH
    return min(max(fitting, 1), largest) * jax.device_count()


class _PaperRunner(Runner):
    figures = FIGURES

    def __init__(
        self,
        history: History,
        plan: Plan,
        config: Config,
        own: Mapping[str, Strategy],
        method: str,
        grid: str | Grid,
    ) -> None:
        self._config = shared_config(plan, config)
        sample = _sample_problem(plan, self._config)
        method, self._grid = choose_method(sample, method, grid), Grid.named(grid)
        if method == "grid":
            self._grid = prepare_grid(sample, self._grid)
        settings = {
            "method": method,
            "grid": dataclasses.asdict(self._grid) if method == "grid" else None,
        }
        super().__init__(history, plan, self._config, sample, BUILT_IN, own, settings)
        self.size = _batch_size(solve_bytes(sample, method, self._grid))

    def _gather(self, products: Products) -> tuple[Inputs, np.ndarray]:
        return gather(self.history, self.plan, self._config, products)

    def _trader(self) -> Trader:
        method = self.settings["method"]
        return Trader(self._config, self.own, self.names, method, self._grid)


class _DeskRunner(Runner):
    figures = DESK_FIGURES

    def __init__(
        self,
        history: History,
        plan: Plan,
        config: DeskConfig,
        own: Mapping[str, Strategy],
        method: str,
        grid: str | Grid,
    ) -> None:
        config = dataclasses.replace(config, market=shared_market(plan, config.market))
        self._problem, self._grid = config.problem(plan.capacity), grid
        settings = {
            "method": choose_method(self._problem, method, grid),
            "grid": node_counts(self._problem, grid)._asdict(),
        }
        self._rivals = tuple(desk_rivals(own))
        names = built_in_names(self._rivals)
        super().__init__(history, plan, config, self._problem, names, own, settings)
        self.size = _DESK_BATCH * jax.device_count()

    def _gather(self, products: Products) -> tuple[DeskInputs, np.ndarray]:
        return gather_desk(self.history, self.plan, self._problem, products)

    def _trader(self) -> DeskTrader:
        solution = solve(self._problem, grid=self._grid, throw=False)
        return DeskTrader(solution.policy, solution.status, self.own, self._rivals)


def runner_for(
    history: History,
    plan: Plan,
    config: AnyConfig,
    own: Mapping[str, Strategy],
    method: str,
    grid: str | Grid,
) -> Runner:
    if isinstance(config, DeskConfig):
        return _DeskRunner(history, plan, config, own, method, grid)
    return _PaperRunner(history, plan, config, own, method, grid)
