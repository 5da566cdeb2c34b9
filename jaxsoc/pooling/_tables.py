"""The farms' market tables on the same rows and prices, and the table of any pool of them."""

from collections.abc import Collection, Mapping

import numpy as np
import pandas as pd

from jaxsoc.data import COLUMNS, PRICES, interval_columns, record_timing, signal_columns, timing_of
from jaxsoc.errors import InputError
from jaxsoc.history import DROPOUT, IMPOSSIBLE, History, Series, Values, sound_shares, stamps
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


class Tables:
    """The market tables of some farms, from which those of their pools are added up.

    Each farm has one capacity, its largest, so that a backtest scales none of its output.

    Attributes:
        histories: each farm's own, by name.
        capacities: MW, by name.
        notes: on prices that differ between the tables.
    """

    def __init__(self, markets: Mapping[str, pd.DataFrame], venue: Venue) -> None:
        self.histories = {name: _history(name, table, venue) for name, table in markets.items()}
        self.capacities = {
            n: float(np.nanmax(h.capacity.values)) for n, h in self.histories.items()
        }
        self.notes: list[str] = []
        self._currency = venue.currency
        self._times = self._shared_rows()
        self._shared: dict[str, Values] = {}
        self._shared_timing: Timing = {}
        for kind in PRICES:
            self._add_prices(kind)
        for history in reversed(self.histories.values()):
            for name, signal in zip(
                signal_columns(history.table), history.signals.values(), strict=True
            ):
                self._shared[name] = signal.at(self._times)

        # Totals and counts let a pool without one farm be found by one subtraction.
        self._totals = np.zeros((len(_OUTPUT), len(self._times)))
        self._gaps = np.zeros(self._totals.shape, int)
        self._latest: Timing = {}
        for name, history in self.histories.items():
            output = self._sound_output(name)
            self._totals += np.nan_to_num(output)
            self._gaps += np.isnan(output)
            for column, values in self._timing(history, _OUTPUT).items():
                self._latest[column] = np.fmax(self._latest.get(column, values), values)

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
        if history.step > self._times[1] - self._times[0]:
            for kind in kinds:
                length = interval_columns(kind)[0]
                columns[length] = np.maximum(columns.get(length, 0 * history.times), history.step)
        return {
            name: Series(history.times, history.step, values).at(self._times)
            for name, values in columns.items()
            if name.startswith(kinds)
        }

    def _add_prices(self, kind: str) -> None:
        """Take one price from the finest table that has it, and check that the others agree."""
        shared, steps = np.full(len(self._times), np.nan), np.zeros(len(self._times))
        for name, history in sorted(self.histories.items(), key=lambda farm: farm[1].step):
            own = history.series[kind].at(self._times)
            gaps = np.abs(own - shared)[steps == history.step]
            if differing := np.count_nonzero(gaps > _CENT):
                rows = np.count_nonzero(~np.isnan(gaps))
                cause = (
                    f"its {kind} differs from an earlier farm's in {differing:,} of {rows:,} rows"
                )
                if differing > _MOST_DIFFERING * rows:
                    raise InputError(
                        f"farm '{name}': {cause}. A pool has one market: check the tables' price "
                        "zones and time zones, or keep the prices in one table alone"
                    )
                self.notes.append(f"{name}: {cause}. The earlier farm's counts for all.")
            is_new = np.isnan(shared) & ~np.isnan(own)
            shared[is_new], steps[is_new] = own[is_new], history.step
            for column, values in self._timing(history, (kind,)).items():
                if column in interval_columns(kind):
                    earlier = self._shared_timing.get(column, 0.0)
                    self._shared_timing[column] = np.where(is_new, values, earlier)
        if not np.isnan(shared).all():
            self._shared[COLUMNS[kind]] = shared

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

    def _table(self, output: Values, capacity: float, timing: Timing) -> pd.DataFrame:
        columns = {COLUMNS[kind]: values for kind, values in zip(_OUTPUT, output, strict=True)}
        columns[COLUMNS["capacity"]] = np.full(len(self._times), capacity)
        table = pd.DataFrame(columns | self._shared, stamps(self._times))
        record_timing(table, timing | self._shared_timing)
        table.attrs.setdefault("timing", {})
        table.attrs["currency"] = self._currency
        table.attrs["generated"] = any(h.is_generated for h in self.histories.values())
        return table

    def _alone(self, name: str) -> pd.DataFrame:
        """Return one farm's table."""
        history = self.histories[name]
        output = np.array([history.series[kind].at(self._times) for kind in _OUTPUT])
        return self._table(output, self.capacities[name], self._timing(history, _OUTPUT))

    def _pool(self, without: str | None = None) -> pd.DataFrame:
        """Return the table of all farms, or of all but one. It has a gap where any of them has."""
        totals, gaps, capacity = self._totals, self._gaps, sum(self.capacities.values())
        if without is not None:
            output = self._sound_output(without)
            totals, gaps = totals - np.nan_to_num(output), gaps - np.isnan(output)
            capacity -= self.capacities[without]
        return self._table(np.where(gaps > 0, np.nan, totals.round(9)), capacity, self._latest)

    def of(self, names: Collection[str]) -> pd.DataFrame:
        """Return the table of one farm, of all, or of all but one."""
        if len(names) == 1:
            return self._alone(*names)
        return self._pool(*self.histories.keys() - set(names))
