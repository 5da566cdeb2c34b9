"""Trading many products: batches of one shape, spread over the devices."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator, Mapping
from functools import cached_property
from typing import Any, ClassVar

import jax
import numpy as np

from jaxsoc._scenario import tables_of
from jaxsoc._sharding import map_sharded
from jaxsoc.history import History, Plan, Products
from jaxsoc.model import AnyConfig, AnyProblem
from jaxsoc.solvers import Status
from jaxsoc.trading._strategy import OwnStrategy, Strategy, as_it_is_now
from jaxsoc.trading.backtest._outcome import AT_IMBALANCE_PRICE, Outcome, Trajectory
from jaxsoc.trading.backtest._own import strategy_names
from jaxsoc.trading.backtest._store import Store, fingerprint

_FAILURES = {
    Status.LINEAR_SOLVER: "the solve failed: its production-price step did not converge",
    Status.NOT_FINITE: "the solve failed: its value is not finite",
}


class Runner(ABC):
    """Trades any of a backtest's products under one config. Each model has its own kind."""

    figures: ClassVar[tuple[str, ...]]
    size: int

    def __init__(
        self,
        history: History,
        plan: Plan,
        config: AnyConfig,
        sample: AnyProblem,
        names: tuple[str, ...],
        own: Mapping[str, Strategy],
        settings: dict[str, Any],
    ) -> None:
        self.history, self.plan, self.market, self.settings = history, plan, sample.market, settings
        self.names = strategy_names(names, own)
        self.own = tuple(as_it_is_now(own[name], sample, name) for name in own)
        computed = [
            each.code.digest if isinstance(each, OwnStrategy) else tables_of(each.problem)
            for each in self.own
        ]
        recipe = tables_of(config), plan.capacity, self.names, settings, computed
        self._recipe = fingerprint(str(recipe), jax.tree.leaves(self.own))
        self._is_known = not any(
            isinstance(each, OwnStrategy) and each.code.calls_back for each in self.own
        )

    @abstractmethod
    def _gather(self, products: Products) -> tuple[Any, np.ndarray]:
        """The inputs of some products, and why each cannot be traded: "" if it can."""

    @abstractmethod
    def _trader(self) -> Callable[[Any], tuple[Outcome, Trajectory]]:
        """The function from one product's inputs to its results."""

    @cached_property
    def trader(self) -> Callable[[Any], tuple[Outcome, Trajectory]]:
        return self._trader()

    def release(self) -> None:
        """Forget the trader until it is next needed: a policy takes tens of megabytes."""
        vars(self).pop("trader", None)

    def batches(self, rows: np.ndarray) -> Iterator[np.ndarray]:
        return (rows[first : first + self.size] for first in range(0, len(rows), self.size))

    def _inputs(self, products: Products) -> tuple[Any, np.ndarray]:
        """A full batch, in which a product that can be traded stands in for any that cannot."""
        inputs, reasons = self._gather(products)
        usable = np.flatnonzero(reasons == "")
        if not len(usable):
            return None, reasons
        rows = np.full(self.size, usable[0])
        rows[usable] = usable
        return jax.tree.map(lambda leaf: leaf[rows], inputs), reasons

    def outcomes(self, products: Products, store: Store) -> tuple[Outcome | None, np.ndarray]:
        """Trade up to `size` products, and give beside their outcomes any reason to skip each."""
        inputs, reasons = self._inputs(products)
        if inputs is None:
            return None, reasons
        key, store = fingerprint(self._recipe, inputs), store if self._is_known else Store(None)
        if (arrays := store.load(key)) is None:
            arrays = list(map_sharded(self.trader, inputs)[0])
            store.save(key, *arrays)
        outcome = Outcome(*(array[: len(reasons)] for array in arrays))  # type: ignore[arg-type]

        faults = {text: np.equal(outcome.status, status) for status, text in _FAILURES.items()}
        finite = np.isfinite(outcome.figures[..., : self.figures.index(AT_IMBALANCE_PRICE)])
        for row, name in enumerate(self.names):
            faults[f"the P&L of the strategy '{name}' is not finite"] = ~finite[:, row].all(axis=1)
        faults["the solve failed"] = np.greater(outcome.status, Status.SWEEP_LIMIT)
        failures = np.select(list(faults.values()), list(faults), "")
        return outcome, np.where(reasons == "", failures, reasons)

    def trajectories(self, products: Products) -> list[Trajectory]:
        """Those of at most `size` products that were traded."""
        # On this host alone: in a cluster, only the process that writes the report asks.
        batch = map_sharded(self.trader, self._inputs(products)[0], jax.local_devices())[1]
        return [Trajectory(*row) for row in zip(*batch, strict=True)][: len(products.start)]
