"""Replaying many products: batches of one shape, spread over the devices, and their record."""

import math
import operator
import pickle
import warnings
from collections import Counter
from collections.abc import Callable, Iterator, Mapping, Sequence
from functools import cached_property
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
from jaxtyping import Array

from jaxsoc._scenario import tables_of
from jaxsoc._sharding import map_sharded
from jaxsoc.errors import InputError, SolverError
from jaxsoc.history import HOUR, History, Plan, Products, auction_closes, instants, stamps
from jaxsoc.model import AnyConfig, is_one_line
from jaxsoc.model.desk import NEGATIVE_HOURS
from jaxsoc.solvers import Grid, Policy, Status
from jaxsoc.solvers.desk import PRICE_FORECAST
from jaxsoc.trading._strategy import OwnStrategy, Strategy, as_it_is_now
from jaxsoc.trading.backtest._models import model_of
from jaxsoc.trading.backtest._resume import Checkpoints, fingerprint
from jaxsoc.trading.backtest._tape import (
    AT_IMBALANCE_PRICE,
    PARTS,
    Outcome,
    Player,
    Tape,
    Trajectory,
)

_SEEN = ("price", "price_forecast", "production_mw", "forecast_mw")
_FAILURES = {
    Status.LINEAR_SOLVER: "the solve failed: its production-price step did not converge",
    Status.NOT_FINITE: "the solve failed: its value is not finite",
}


class Job(NamedTuple):
    """What stays the same through a backtest, whatever config each product is traded under."""

    history: History
    plan: Plan
    products: Products
    own: Mapping[str, Strategy] = {}
    method: str = "auto"
    grid: str | Grid = "default"


def check_any_traded(job: Job, reasons: np.ndarray, kind: type[Exception] = InputError) -> None:
    """Raise an error of this `kind`, with the commonest reasons, if every product has one."""
    if (reasons != "").all():
        first, last = job.plan.days(job.products.start[[0, -1]])
        raise kind(f"no product from {first} to {last} can be traded: {commonest(reasons)}")


def commonest(reasons: np.ndarray) -> str:
    return "; ".join(f"{reason} ({count:,})" for reason, count in Counter(reasons).most_common(3))


def _check_names(own: Mapping[str, Strategy], built_in: tuple[str, ...]) -> None:
    if not isinstance(own, Mapping):
        raise InputError("strategies must map names to functions of an Observation")
    for name in own:
        if not is_one_line(name):
            raise InputError(f"a strategy's name must be one line of text, not {name!r}")
        if name in built_in:
            raise InputError(f"the strategy name '{name}' is taken: choose another")


def _warn_of_other_product(name: str, policy: Policy, config: AnyConfig, plan: Plan) -> None:
    """Warn of a policy that was solved for a plant of another size, or for another length."""
    minutes, size = policy.problem.market.delivery_minutes, policy.problem.production.capacity
    capacity = plan.capacity or config.production.capacity or size
    if minutes != config.market.delivery_minutes or not math.isclose(size, capacity, rel_tol=1e-6):
        warnings.warn(
            f"the policy '{name}' was solved for {size:,g} MW in products of {minutes:g} minutes. "
            "This backtest trades another size or length, so the policy will aim at the wrong "
            "position: solve it for this config",
            stacklevel=5,
        )


class _Solved(NamedTuple):
    """The strategies under one config, the status of its solve, and how the policy bids."""

    player: Player
    status: Array | int
    opening: Callable[[Tape], Tape] | None

    def play(
        self, tape: Tape | None, devices: Sequence[Any] | None = None
    ) -> tuple[Outcome, Trajectory]:
        assert tape is not None
        return map_sharded(self.player, self.opening(tape) if self.opening else tape, devices)


class Runner:
    """Replays any of a backtest's products under one config, with every strategy at once."""

    def __init__(self, job: Job, config: AnyConfig) -> None:
        self._job, self._model, self.given = job, model_of(config), config
        self.config = self._model.rules(job.plan, config)
        self.solver = self._model.solver(job.plan, self.config, job.method, job.grid)
        self._rivals = self._model.rivals(job.plan, job.own)
        _check_names(job.own, ("optimal", *self._rivals))
        self.names = "optimal", *self._rivals, *job.own
        signals = {"hour": np.zeros((), np.int32)} | dict.fromkeys(
            job.history.signals, np.zeros(())
        )
        if job.plan.price_forecast is not None:
            signals[PRICE_FORECAST] = np.zeros(())
        if any(farm.can_lapse for farm in getattr(config, "farms", ())):
            signals[NEGATIVE_HOURS] = np.zeros(())
        self._own, computed, self._can_resume = [], [], True
        for name, strategy in job.own.items():
            self._own.append(own := as_it_is_now(strategy, self.solver.sample, name, signals))
            if isinstance(own, OwnStrategy):
                computed.append(own.code.digest)
                self._can_resume &= not own.code.calls_back
            else:
                computed.append(str(tables_of(own.problem)))
                _warn_of_other_product(name, own, config, job.plan)
        recipe = tables_of(self.config), self.names, self.solver.settings, computed
        self._recipe = fingerprint(str(recipe), jax.tree.leaves(self._own))

    def _solve(self, config: AnyConfig) -> _Solved:
        solver = self._model.solver(self._job.plan, config, self._job.method, self._job.grid)
        optimal, status = solver.optimal()
        player = Player(config, (optimal, *self._rivals.values(), *self._own))
        # A failed solve has no bids. Its status keeps its products from being counted.
        is_sound = solver.opening is not None and status < Status.LINEAR_SOLVER
        return _Solved(
            player, status, solver.opening(optimal) if solver.opening and is_sound else None
        )

    @cached_property
    def _solved(self) -> _Solved:
        return self._solve(self.config)

    def release(self) -> None:
        """Forget the policy until it is next needed, since it takes tens of megabytes."""
        vars(self).pop("_solved", None)

    def batches(self, rows: np.ndarray) -> Iterator[np.ndarray]:
        size = self.solver.batch
        return (rows[first : first + size] for first in range(0, len(rows), size))

    def _batch(self, rows: np.ndarray) -> tuple[Tape | None, np.ndarray]:
        """Return a full batch of tape without its config, and any reason to skip each product.

        A product that can be traded stands in for those that cannot. Without any, there is no tape.
        """
        history, plan, products = self._job[:3]
        tape, reasons = self._model.tape(history, plan, self.config, products.take(rows))
        if not len(usable := np.flatnonzero(reasons == "")):
            return None, reasons
        padded = np.full(self.solver.batch, usable[0])
        padded[usable] = usable
        return tape[padded]._with_config(None), reasons

    def outcomes(
        self, rows: np.ndarray, checkpoints: Checkpoints
    ) -> tuple[Outcome | None, tuple[str, ...], np.ndarray]:
        """Trade one batch. Return its outcomes, its figures' names, and any reasons to skip."""
        tape, reasons = self._batch(rows)
        if tape is None:
            return None, (), reasons
        key = fingerprint(self._recipe, tape)
        checkpoints = checkpoints if self._can_resume else Checkpoints(None)
        if (arrays := checkpoints.load(key)) is None:
            played = self._solved.play(tape)[0]
            status: Any = np.maximum(played.status, self._solved.status)
            arrays = [np.asarray(array) for array in played._replace(status=status)]
            checkpoints.save(key, *arrays)
        outcome = Outcome(*(array[: len(rows)] for array in arrays))  # type: ignore[arg-type]

        faults = {text: np.equal(outcome.status, status) for status, text in _FAILURES.items()}
        finite = np.isfinite(outcome.figures[..., : tape.FIGURES.index(AT_IMBALANCE_PRICE)])
        for row, name in enumerate(self.names):
            faults[f"the P&L of the strategy '{name}' is not finite"] = ~finite[:, row].all(axis=1)
        failures = np.select(list(faults.values()), list(faults), "")
        return outcome, tape.FIGURES, np.where(reasons == "", failures, reasons)

    def trajectories(self, rows: np.ndarray) -> Iterator[pd.DataFrame]:
        """Trade one batch of products again, and yield a table of each one's decisions."""
        # On this host alone: in a cluster, only the process that writes the report asks.
        paths = self._solved.play(self._batch(rows)[0], jax.local_devices())[1]
        for number, row in enumerate(rows):
            yield self._table(row, jax.tree.map(operator.itemgetter(number), paths))

    def trades(self, rows: np.ndarray, strategy: str) -> pd.DataFrame:
        """Trade one batch again, and give one strategy's trades at the prices that it paid."""
        tape, market = self._batch(rows)[0], self.config.market
        assert tape is not None
        paths = jax.device_get(self._solved.play(tape, jax.local_devices())[1])
        rates, positions = (
            np.asarray(part[: len(rows), self.names.index(strategy)], float)
            for part in (paths.rates, paths.positions)
        )
        impact, spread = self.solver.sample.terms(np.arange(market.steps)).costs(jnp.asarray(rates))
        costs = np.asarray(impact + spread, float) / np.where(rates == 0, 1.0, rates)
        starts, anchors = self._job.products.start[rows], self._job.products.anchor[rows]
        times = anchors[:, None] - HOUR * market.horizons[:-1]
        times = np.column_stack([auction_closes(starts, self._job.plan.venue), times]).round(6)
        energy = np.column_stack([positions[:, 0], rates * market.durations])
        at_auction = tape.delivery.day_ahead_price[: len(rows)]
        prices = np.column_stack([at_auction, paths.filled[: len(rows)] - costs])
        product, step = np.nonzero((energy != 0) | (np.arange(market.steps + 1) == 0))
        zone = self._job.plan.timezone
        return pd.DataFrame(
            {
                "delivery_start": stamps(starts[product], zone),
                "delivery_end": stamps(starts[product] + market.delivery_minutes, zone),
                "time": stamps(times[product, step], zone),
                "quantity_mw": energy[product, step] / market.delivery_hours,
                "price": prices[product, step],
            }
        )

    def variants(self, rows: np.ndarray, configs: Sequence[AnyConfig]) -> list[pd.DataFrame]:
        """Trade products again under each of some `configs`, and give the optimal policy's figures.

        They may differ from this runner's `config` only in numbers that a tape does not depend on.
        """
        tapes = [(len(batch), self._batch(batch)[0]) for batch in self.batches(rows)]
        tables = []
        for config in configs:
            solved, parts = self._solve(config), []
            for count, tape in tapes:
                assert tape is not None
                figures = solved.play(tape, jax.local_devices())[0].figures[:count, 0]
                parts.append(pd.DataFrame(np.asarray(figures, float), columns=tape.FIGURES))
            tables.append(pd.concat(parts, ignore_index=True))
        return tables

    def _table(self, row: int, path: Trajectory) -> pd.DataFrame:
        market, timezone = self.config.market, self._job.plan.timezone
        start, anchor = self._job.products.start[row], self._job.products.anchor[row]
        times = anchor + HOUR * (market.trading_times - market.delivery_start)
        first = int(path.first_step)
        seen = {name: np.append(getattr(path, name), np.nan)[first:] for name in _SEEN}
        return pd.concat(
            pd.DataFrame(
                {
                    "delivery_start": stamps(np.array([start]), timezone)[0],
                    "strategy": name,
                    "time": stamps(times[first:].round(6), timezone),
                    "rate": np.append(rates, 0.0)[first:],
                    "position": positions[first:],
                    **seen,
                }
            )
            for name, rates, positions in zip(self.names, path.rates, path.positions, strict=True)
        )


class Record:
    """A few numbers for each product and strategy, gathered as a backtest runs.

    Trajectories are not kept, but computed again by the runner that traded each product.
    """

    def __init__(self, job: Job, names: tuple[str, ...]) -> None:
        count = len(job.products.start)
        self._job, self._names = job, names
        self._tables: list[pd.DataFrame] = []
        self._runners = np.full(count, None, object)
        self.uncovered, self.reasons = np.zeros(count, int), np.full(count, "", object)

    def trade(self, runner: Runner, rows: np.ndarray, checkpoints: Checkpoints) -> None:
        """Trade one batch. Batches come in the order of delivery."""
        outcome, columns, self.reasons[rows] = runner.outcomes(rows, checkpoints)
        if outcome is not None:
            traded = self.reasons[rows] == ""
            self._runners[rows[traded]], self.uncovered[rows] = runner, outcome.uncovered * traded
            # Adding zero turns the -0.0 of a cost that is nil into 0.0.
            figures = np.asarray(outcome.figures, float)[traded].reshape(-1, len(columns)) + 0.0
            self._tables.append(pd.DataFrame(figures, columns=columns))

    def starts(self, rows: np.ndarray) -> pd.DatetimeIndex:
        return stamps(self._job.products.start[rows], self._job.plan.timezone)

    def days(self) -> pd.DataFrame:
        """Return a row for each product and strategy, and refuse if none was traded."""
        failed = Counter(self.reasons).most_common(1)[0][0] in _FAILURES.values()
        check_any_traded(self._job, self.reasons, SolverError if failed else InputError)
        table, starts = pd.concat(self._tables, ignore_index=True), self.starts(self.reasons == "")
        self._tables.clear()
        table.insert(0, "delivery_start", starts.repeat(len(self._names)))
        table.insert(1, "strategy", np.tile(self._names, len(starts)))
        table.insert(2, "pnl", table[list(PARTS)].sum(axis=1))
        unpriced = table[AT_IMBALANCE_PRICE].isna().all()
        real = [name for name in table if name.endswith("_at_imbalance_price")]
        return table.drop(columns=real) if unpriced else table

    def skipped(self) -> pd.DataFrame:
        rows = self.reasons != ""
        reasons = self.reasons[rows].astype(str)
        return pd.DataFrame({"delivery_start": self.starts(rows), "reason": reasons})

    def by_runner(self, starts: pd.DatetimeIndex) -> dict[Runner, np.ndarray]:
        """Return the rows of products that were traded, by the runner that traded them."""
        wanted = np.isin(self._job.products.start, instants(starts)) & (self.reasons == "")
        runners = dict.fromkeys(self._runners[wanted])
        return {runner: np.flatnonzero(wanted & (self._runners == runner)) for runner in runners}

    def __call__(self, starts: pd.DatetimeIndex) -> pd.DataFrame:
        """Return the trajectories of products that were traded."""
        tables: list[pd.DataFrame] = []
        for runner, traded in self.by_runner(starts).items():
            for rows in runner.batches(traded):
                tables += runner.trajectories(rows)
        return pd.concat(tables, ignore_index=True)

    def trades(self, starts: pd.DatetimeIndex, strategy: str) -> pd.DataFrame:
        """Return one strategy's trades in products that were traded."""
        tables = []
        for runner, traded in self.by_runner(starts).items():
            tables += [runner.trades(rows, strategy) for rows in runner.batches(traded)]
        return pd.concat(tables, ignore_index=True)

    def __reduce__(self) -> tuple[Any, ...]:
        """Pickle the inputs from which trajectories can be computed again, and no policy.

        A strategy that cannot be pickled, such as a lambda, is left out of them.
        """
        own = {name: strategy for name, strategy in self._job.own.items() if _pickles(strategy)}
        configs = [None if runner is None else runner.given for runner in self._runners]
        inputs = self._job._replace(history=None, own=own)  # type: ignore[arg-type]
        return _restored, (inputs, self._job.history.table, configs, self.reasons)


def _pickles(value: object) -> bool:
    try:
        pickle.dumps(value)
    except (pickle.PicklingError, AttributeError, TypeError):
        return False
    return True


def _restored(
    job: Job, market: pd.DataFrame, configs: list[AnyConfig | None], reasons: np.ndarray
) -> Record:
    job = job._replace(history=job.plan.history(market))
    distinct = {id(config): config for config in configs if config is not None}
    runners = {key: Runner(job, config) for key, config in distinct.items()}
    record = Record(job, ())
    record.reasons, record._runners[:] = reasons, [runners.get(id(config)) for config in configs]
    return record
