"""Keeping what a market table records in `attrs` through pandas' `join`, `merge` and `concat`.

Pandas drops `attrs` unless all the tables have the same. Without its times of publication a table
would give a backtest hindsight. Pandas lets the first table of a join build the result, so a
`MarketTable` in that place keeps the record. In any other place it cannot, and the loss is noticed
by the values that came from it.
"""

import warnings
from collections.abc import Sequence
from copy import deepcopy
from typing import Any, Self

import pandas as pd

from jaxsoc.data._options import COLUMNS
from jaxsoc.data._timing import TIMING_COLUMNS, record_timing, timing_of

_RECORDS = ("timing", "generated")
_LABELS = ("zone", "credit", "currency")
_marked_samples: set[tuple[int, float]] = set()  # Of the tables that `marked` has seen a record in.


class MarketTable(pd.DataFrame):
    """A DataFrame that keeps its record of timing, and of being generated, when it is joined."""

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
        "each value was published and whether it was generated, so results may have hindsight. "
        "Put the market table first, as in market.join(signals), or copy its attrs to this one",
        stacklevel=2,
    )
    return True
