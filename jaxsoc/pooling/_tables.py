"""The farms' market tables on the same rows and prices, and the table of any pool of them."""

import math
from collections.abc import Collection, Mapping, Sequence

import numpy as np
import pandas as pd

from jaxsoc.data import (
    ACTUAL_DELAY,
    COLUMNS,
    PRICES,
    SIGNAL,
    interval_columns,
    record_timing,
    timing_of,
)
from jaxsoc.errors import InputError
from jaxsoc.history import (
    DROPOUT,
    IMPOSSIBLE,
    History,
    Series,
    Values,
    part_column,
    sound_shares,
    stamps,
)
from jaxsoc.model import Venue

_OUTPUT = ("forecast", "actual")
_CENT = 0.011  # Files may round the same price differently.
_MOST_DIFFERING = 0.05  # A larger share of rows is no revision, but another market or time zone.

Timing = dict[str, Values]


def _history(name: str, market: pd.DataFrame, venue: Venue) -> History:
    try:
        history = History(market, venue=venue)
        history.require(*_OUTPUT, "capacity")
        history.check_currency()
        history.period(venue.timezone)
    except InputError as error:
        raise InputError(f"farm '{name}': {error}") from None
    if np.isnan(history.capacity.values).all():
        raise InputError(f"farm '{name}': capacity_mw is never above zero")
    return history


def _scaled_sum(values: Values, capacities: Values) -> Values:
    """Add up the farms' rows. Where some have no value, the others stand in for them."""
    known = capacities @ ~np.isnan(values)
    scale = capacities.sum() / np.where(known > 0, known, np.nan)
    return np.nansum(values, axis=0) * np.where(np.isnan(values).any(axis=0), scale, 1.0)


class Tables:
    """The market tables of some farms, from which those of their pools are added up.

    Each farm has one capacity, its largest, so that a backtest scales none of its output.

    Attributes:
        histories: each farm's own, by name.
        capacities: MW, by name.
        notes: on prices and meters that differ between the tables.
    """

    def __init__(self, markets: Mapping[str, pd.DataFrame], venue: Venue) -> None:
        self.histories = {name: _history(name, table, venue) for name, table in markets.items()}
        self.capacities = {
            n: float(np.nanmax(h.capacity.values)) for n, h in self.histories.items()
        }
        self.notes: list[str] = []
        self._currency = venue.currency
        self._times = self._shared_rows()
        self._step = self._times[1] - self._times[0]
        self._shared: dict[str, Values] = {}
        self._shared_timing: Timing = {}
        for kind in PRICES:
            self._add_prices(kind)
        for history in reversed(self.histories.values()):
            for name, signal in history.signals.items():
                self._shared[SIGNAL + name] = signal.at(self._times)
        self._sound = {name: self._sound_output(name) for name in self.histories}
        self._timings = {name: self._timing(h, _OUTPUT) for name, h in self.histories.items()}
        self._note_delays()

    def _shared_rows(self) -> Values:
        histories = self.histories.values()
        step, first = min(h.step for h in histories), min(h.times[0] for h in histories)
        for name, history in self.histories.items():
            if history.step % step or (history.times[0] - first) % step:
                raise InputError(f"farm '{name}': its rows do not line up with the other farms'")
        return np.arange(first, max(h.times[-1] + h.step for h in histories), step)

    def _timing(self, history: History, kinds: tuple[str, ...]) -> Timing:
        """Return what a table records of when some of its series were known, on the shared rows."""
        columns = timing_of(history.table)
        if history.step > self._step:
            for kind in kinds:
                length = interval_columns(kind)[0]
                columns[length] = np.maximum(columns.get(length, 0 * history.times), history.step)
        return {
            name: Series(history.times, history.step, values).at(self._times)
            for name, values in columns.items()
            if name.startswith(kinds)
        }

    def _check_prices(self, name: str, kind: str, shared: Values) -> None:
        """Compare a farm's prices with the mean of the `shared` ones over each of its rows."""
        history = self.histories[name]
        means = Series(self._times, self._step, shared).mean(
            history.times, history.times + history.step
        )
        gaps = np.abs(history.series[kind].values - means)
        differing, rows = np.count_nonzero(gaps > _CENT), np.count_nonzero(~np.isnan(gaps))
        cause = f"its {kind} differs from another farm's in {differing:,} of {rows:,} rows"
        if differing > _MOST_DIFFERING * rows:
            raise InputError(
                f"farm '{name}': {cause}. A pool has one market: check the tables' price zones and "
                "time zones, or keep the prices in one table alone"
            )
        if differing:
            self.notes.append(f"{name}: {cause}. The other farm's counts for all.")

    def _add_prices(self, kind: str) -> None:
        """Take one price from the finest table that has it, and check that the others agree."""
        shared = np.full(len(self._times), np.nan)
        for name, history in sorted(self.histories.items(), key=lambda farm: farm[1].step):
            self._check_prices(name, kind, shared)
            own = history.series[kind].at(self._times)
            is_new = np.isnan(shared) & ~np.isnan(own)
            shared[is_new] = own[is_new]
            for column, values in self._timing(history, (kind,)).items():
                if column in interval_columns(kind):
                    earlier = self._shared_timing.get(column, 0.0)
                    self._shared_timing[column] = np.where(is_new, values, earlier)
        if not np.isnan(shared).all():
            self._shared[COLUMNS[kind]] = shared

    def _note_delays(self) -> None:
        delays = {n: np.nanmax(timing.get(ACTUAL_DELAY, 0)) for n, timing in self._timings.items()}
        if len(set(delays.values())) > 1:
            slowest = max(delays, key=delays.__getitem__)
            self.notes.append(
                f"{slowest}: its meter is {delays[slowest]:g} minutes late. A pool's reading waits "
                "for its slowest farm, so that delay is part of what this farm adds."
            )

    def _sound_output(self, name: str) -> Values:
        """Return a farm's forecast and output, without values that a sum would hide."""
        history = self.histories[name]
        forecast, actual = history.forecast, history.actual
        is_absurd = np.isnan(sound_shares(forecast.values / self.capacities[name]))
        is_unsettled = np.isin(history.meter.kinds, [IMPOSSIBLE, DROPOUT])
        return np.array(
            [
                series.of(np.where(is_wrong, np.nan, series.values)).at(self._times)
                for series, is_wrong in ((forecast, is_absurd), (actual, is_unsettled))
            ]
        )

    def _pooled(self, names: Sequence[str]) -> tuple[Values, Values]:
        """Return a pool's forecast and output.

        Where a farm lacks a value, the others stand in for it. Such a product is never compared,
        but a new farm must not cost the pool the history that it is fitted on.
        """
        forecasts, outputs = np.stack([self._sound[name] for name in names], axis=1)
        capacities = np.array([self.capacities[name] for name in names])
        forecast, total = _scaled_sum(forecasts, capacities), outputs.sum(axis=0)
        guess = np.clip(
            forecast + _scaled_sum(outputs - forecasts, capacities), 0, capacities.sum()
        )
        return forecast, np.where(np.isnan(total), guess, total)

    def capacity_of(self, names: Collection[str]) -> float:
        return math.fsum(self.capacities[name] for name in names)

    def of(self, parts: Sequence[Sequence[str]]) -> pd.DataFrame:
        """Return the table of one farm, or of a pool. Each of its `parts` is curtailed as one."""
        names = [name for part in parts for name in part]
        if len(names) == 1:
            output = [self.histories[names[0]].series[kind].at(self._times) for kind in _OUTPUT]
        else:
            output = list(self._pooled(names))
        columns = {COLUMNS[kind]: values for kind, values in zip(_OUTPUT, output, strict=True)}
        columns[COLUMNS["capacity"]] = np.full(len(self._times), self.capacity_of(names))
        for number, part in enumerate(parts if len(parts) > 1 else ()):
            totals = np.sum([self._sound[name] for name in part], axis=0)
            columns |= {
                part_column(kind, number): mw for kind, mw in zip(_OUTPUT, totals, strict=True)
            }
        latest: Timing = {}
        for name in names:
            for column, values in self._timings[name].items():
                latest[column] = np.fmax(latest.get(column, values), values)
        table = pd.DataFrame(columns | self._shared, stamps(self._times))
        record_timing(table, latest | self._shared_timing)
        table.attrs.setdefault("timing", {})
        table.attrs["currency"] = self._currency
        table.attrs["generated"] = any(h.is_generated for h in self.histories.values())
        return table
