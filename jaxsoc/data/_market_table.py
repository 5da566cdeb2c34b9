"""The market table: what it records beside its values, and how that survives joins and files.

A table repeats a coarse series over its finer rows, so the rows alone cannot tell its intervals or
when it came out. Each such fact is a column of numbers, in which 0 means that nothing is stated. A
file holds these columns. A DataFrame holds the rows at which they change, in `attrs["timing"]`, so
that its columns are values alone.

Pandas drops `attrs` in a join unless all the tables have the same, which would give a backtest
hindsight. It lets the first table build the result, so a `MarketTable` in that place keeps the
record. In any other place it cannot, and the loss is noticed by the values that came from it.
"""

import re
import warnings
from collections.abc import Mapping, Sequence
from copy import deepcopy
from pathlib import Path
from typing import Any, Self

import numpy as np
import pandas as pd

from jaxsoc._files import StrPath
from jaxsoc.data._options import COLUMNS, PRICES, REQUIRED, SIGNAL
from jaxsoc.data._sheets import read_parquet
from jaxsoc.data._units import EURO
from jaxsoc.data._writing import is_parquet_name, write_table
from jaxsoc.errors import InputError

FORECAST_HOUR = "forecast_published_hour"
"""The hour of the day before, on the market's clock, at which the day-ahead forecast came out."""
MIDNIGHT = 0.0001
"""The `FORECAST_HOUR` that stands for 00:00, since 0 states nothing."""
ACTUAL_DELAY = "actual_delay_minutes"
"""From the end of an interval to the publication of its meter reading."""

OPERATOR = {"forecast": {FORECAST_HOUR: 18.0}, "actual": {ACTUAL_DELAY: 60.0}}
"""A grid operator's deadlines: Regulation (EU) 543/2013, Articles 14 and 16."""


def interval_columns(kind: str) -> tuple[str, str]:
    """Name the two columns that record the length and the offset of a series' intervals.

    The intervals last `minutes`, and start `offset` after its multiples from 1970, UTC.
    """
    return f"{kind}_minutes", f"{kind}_offset_minutes"


TIMING_COLUMNS = {
    kind: (*interval_columns(kind), *OPERATOR.get(kind, ()))
    for kind in COLUMNS
    if kind != "capacity"  # It is a level, which holds and is known from its first row.
}
TIMING_NAMES = [name for names in TIMING_COLUMNS.values() for name in names]
_LENGTHS = [interval_columns(kind)[0] for kind in COLUMNS]
_RECORDS = ("timing", "generated", "currency")
_LABELS = ("zone", "credit")
_CURRENCY = re.compile(r" \([A-Z]{3}/MWh\)$")
_marked_samples: set[tuple[int, float]] = set()  # Of the tables that `marked` has seen a record in.


def record_timing(market: pd.DataFrame, columns: Mapping[str, np.ndarray]) -> None:
    """Keep those columns that state anything. Over a NaN, a gap in the series, the last holds."""
    changes = {}
    for name in filter(columns.__contains__, TIMING_NAMES):
        column = pd.Series(columns[name], market.index).ffill().bfill().fillna(0)
        if column.any():
            firsts = column[column != column.shift()]
            changes[name] = {time.isoformat(): value for time, value in firsts.items()}
    if changes:
        market.attrs["timing"] = changes


def _by_row(changes: Mapping[str, float], times: pd.Index | pd.Series) -> np.ndarray:
    values = np.array(list(changes.values()), float)
    since = pd.to_datetime(list(changes), utc=True, format="ISO8601").as_unit("us")
    if not pd.api.types.is_datetime64_any_dtype(times):
        return np.full(len(times), values.max())  # The rows cannot be placed, so err late.
    times = pd.DatetimeIndex(pd.to_datetime(times, utc=True)).floor("us")
    return values[np.maximum(since.searchsorted(times, side="right") - 1, 0)]


def timing_of(market: pd.DataFrame) -> dict[str, np.ndarray]:
    """Expand a market table's record of intervals and publication times to a value for each row."""
    times, recorded = market.get("time", market.index), market.attrs.get("timing", {})
    try:
        return {name: _by_row(changes, times) for name, changes in recorded.items()}
    except (AttributeError, TypeError, ValueError):
        raise InputError('attrs["timing"] must have the form that read_market gives it') from None


def currency_of(market: pd.DataFrame | pd.Series) -> str:
    """Return the currency of a market table's prices."""
    return market.attrs.get("currency", EURO)


def price_name(name: str, currency: str) -> str:
    """Name a column of prices in a saved file. One in euros does not say so."""
    return name if currency == EURO else f"{name} ({currency}/MWh)"


def without_currency(name: str) -> str:
    """Undo `price_name`."""
    return _CURRENCY.sub("", name)


class MarketTable(pd.DataFrame):
    """A DataFrame that keeps its timing, currency and mark of being generated when joined."""

    @property
    def _constructor(self) -> type["MarketTable"]:
        return MarketTable

    def __finalize__(self, other: Any, method: str | None = None, **kwargs: Any) -> Self:
        super().__finalize__(other, method, **kwargs)
        if not isinstance(other, pd.DataFrame | pd.Series):
            self.attrs |= _joined_attrs(getattr(other, "input_objs", ()))
        return self

    def join(self, other: Any, *args: Any, **kwargs: Any) -> pd.DataFrame:
        """Join as pandas does, which would drop the `attrs` of a Series before it joined it."""
        if isinstance(other, pd.Series) and other.name is not None:
            other = other.to_frame()
        return super().join(other, *args, **kwargs)


def _joined_currency(tables: Sequence[pd.DataFrame]) -> str:
    """Return the tables' one currency. A plain DataFrame that states none takes the others'."""
    stating = [
        table
        for table in tables
        if "currency" in table.attrs
        or (isinstance(table, MarketTable) and table.filter(PRICES).notna().any(axis=None))
    ]
    if len(currencies := sorted(set(map(currency_of, stating)))) > 1:
        raise InputError(
            f"prices in {' and in '.join(currencies)} cannot be joined, and are never converted"
        )
    return currencies[0] if currencies else EURO


def _joined_attrs(parts: Sequence[pd.DataFrame | pd.Series]) -> dict[str, Any]:
    """Return the `attrs` of the table that the `parts` make up."""
    attrs: dict[str, Any] = {}
    for name in _LABELS:
        labels = [part.attrs[name] for part in parts if name in part.attrs]
        if labels and all(label == labels[0] for label in labels):
            attrs[name] = labels[0]
    if any(part.attrs.get("generated") for part in parts):
        attrs["generated"] = True
    tables = [part.to_frame() if isinstance(part, pd.Series) else part for part in parts]
    if (currency := _joined_currency(tables)) != EURO:
        attrs["currency"] = currency
    timing: dict[str, Any] = {}
    for kind, names in TIMING_COLUMNS.items():
        for name in names:
            timing |= _joined_timing(tables, COLUMNS[kind], name)
    if timing:
        attrs["timing"] = timing
    return attrs


def _times(table: pd.DataFrame) -> pd.DatetimeIndex | None:
    """Return the times of a table's rows in UTC, or None if it does not give them."""
    times = table.get("time", table.index)
    if not pd.api.types.is_datetime64_any_dtype(times):
        return None
    return pd.DatetimeIndex(pd.to_datetime(times, utc=True))


def _joined_timing(tables: Sequence[pd.DataFrame], column: str, name: str) -> dict[str, Any]:
    """Join the tables' records of one fact, `name`, about the series in `column`.

    Each table speaks for its own rows, and where they overlap the latest publication holds. One
    that has the series and no record says that nothing is stated.
    """
    records = [table.attrs.get("timing", {}).get(name) for table in tables]
    if not any(records):
        return {}
    speakers = [
        (t, record) for t, record in zip(tables, records, strict=True) if record or column in t
    ]
    first = speakers[0][1]
    if all(record == first for _, record in speakers):
        return {name: deepcopy(first)}
    by_time = []
    for table, record in speakers:
        if (times := _times(table)) is not None:
            by_time.append(pd.Series(timing_of(table).get(name, 0.0), times, dtype=float))
        elif record:
            since = pd.to_datetime(list(record), utc=True, format="ISO8601")
            by_time.append(pd.Series(list(record.values()), since, dtype=float))
    latest = pd.concat(by_time).groupby(level=0).max()
    joined = pd.DataFrame(index=latest.index)
    record_timing(joined, {name: latest.to_numpy()})
    return joined.attrs.get("timing", {})


def _samples(market: pd.DataFrame) -> set[tuple[int, float]]:
    """Return the wind's forecast and output at noon UTC, by which a table is known again."""
    noons = market[market.index == market.index.floor("D") + pd.Timedelta(hours=12)]
    wind = noons.filter([COLUMNS["forecast"], COLUMNS["actual"]]).select_dtypes("number")
    return {
        (time.value, value)
        for _, values in wind.items()
        for time, value in values.dropna().items()
        if value > 0
    }


def marked(market: pd.DataFrame) -> pd.DataFrame:
    """Return a table in UTC as a `MarketTable`, and remember its samples if it has a record."""
    if any(name in market.attrs for name in _RECORDS):
        _marked_samples.update(_samples(market))
    table = MarketTable(market)
    table.attrs = market.attrs
    return table


def warn_of_lost_record(market: pd.DataFrame) -> bool:
    """Warn if a table in UTC was joined from a marked one and lacks its record, and say so.

    Such a table has columns beyond a market table's, and most of its samples are known.
    """
    has_record = isinstance(market, MarketTable) or any(name in market.attrs for name in _RECORDS)
    if has_record or set(market.columns) <= set(COLUMNS.values()):
        return False
    samples = _samples(market)
    if 2 * len(samples & _marked_samples) <= len(samples):
        return False
    warnings.warn(
        "this table has lost the attrs of the market table that it was joined from, which say when "
        "each value was published, its currency and whether it was generated, so results may have "
        "hindsight. Put the market table first, as in market.join(signals), or copy its attrs to "
        "this one",
        stacklevel=2,
    )
    return True


def signal_columns(market: pd.DataFrame) -> list[str]:
    """List the columns `signal_NAME` of a market table that hold numbers."""
    numeric = market.select_dtypes(["number", "bool"])
    return [name for name in numeric if str(name).startswith(SIGNAL) and name != SIGNAL]


def _saved_columns(market: pd.DataFrame) -> list[str]:
    names = [name for kind, name in COLUMNS.items() if kind in REQUIRED or name in market]
    return names + signal_columns(market)


def is_saved_header(header: Sequence[str]) -> bool:
    """Say whether these are the columns that `write_market` writes, in its order."""
    series = (name for name in header if name not in TIMING_NAMES and not name.startswith(SIGNAL))
    names = list(map(without_currency, series))
    return names == ["time", *(n for k, n in COLUMNS.items() if k in REQUIRED or n in names)]


def write_market(market: pd.DataFrame, path: StrPath) -> None:
    """Write a market table as CSV or, if the name ends in `.parquet`, as Parquet.

    Times are in UTC, and reading it back gives the same numbers. What the table records of its
    series' intervals and publication follows in further columns. Prices in another currency than
    euros say so in their names, as `day_ahead_price (GBP/MWh)` does.
    """
    if not isinstance(market.index, pd.DatetimeIndex) or market.index.tz is None:
        raise InputError("a market table needs an index of times with a time zone")
    times = market.index.tz_convert("UTC").floor("s").rename("time")
    table = market.reindex(columns=_saved_columns(market)).astype(float).set_axis(times)
    warn_of_lost_record(market.tz_convert("UTC"))
    timing = timing_of(market)
    if table.drop(columns=["capacity_mw", *signal_columns(market)]).notna().any().sum() == 1:
        # A series that has the rows to itself is read back with their intervals.
        step = market.index.diff().min() / pd.Timedelta(minutes=1)
        timing = {n: v for n, v in timing.items() if n not in _LENGTHS or (v != step).any()}
    for name, values in timing.items():
        if is_parquet_name(path):
            table[name] = pd.Series(values, times).where(values != 0)
        else:
            table[name] = [f"{value:.15g}" if value else "" for value in values]
    names = {name: price_name(name, currency_of(market)) for name in PRICES}
    write_table(table.rename(columns=names).reset_index(), path)


def written_market(path: StrPath) -> pd.DataFrame | None:
    """Read a file that is laid out just as `write_market` does it; return None for any other."""
    try:
        if is_parquet_name(path):
            table = read_parquet(str(path), Path(path).read_bytes())
        else:
            table = pd.read_csv(path)
        if not is_saved_header(list(table)):
            return None
        times = pd.to_datetime(table.pop("time"), format="%Y-%m-%dT%H:%M:%S+00:00", utc=True)
        values = table.drop(columns=TIMING_NAMES, errors="ignore").astype(float)
    except (OSError, KeyError, ValueError):
        return None
    return values.rename(columns=without_currency).set_axis(times)


def lacking(market: pd.DataFrame, other: pd.DataFrame) -> list[str]:
    """List the columns in which `other` has a value at a time when `market` has none."""
    filled = market.notna().reindex(index=other.index, columns=other.columns, fill_value=False)
    return list(other.columns[(other.notna() & ~filled).any()])
