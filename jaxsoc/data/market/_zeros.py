"""Zeros that are not measurements: placeholders, outages and curtailment.

The rules look at the rows on both sides, so they serve warnings and fits, but no decision. They
count hours and changes, not rows, so that a value repeated over finer rows is judged alike.
"""

from typing import NamedTuple

import numpy as np
import pandas as pd
from jaxtyping import Bool, Float

from jaxsoc.data._options import COLUMNS, PRICES

Values = Float[np.ndarray, " rows"]
Flags = Bool[np.ndarray, " rows"]

# Shares of capacity.
PLANT_RANGE = (-0.1, 1.1)
NO_OUTPUT = 0.005
LEAST_DROP = 0.05
_LEAST_HOLE, _LEAST_EXPECTED, _SURELY_EXPECTED = 0.01, 0.1, 0.4
_STEADY = 0.002
# EUR/MWh. On a day with low prices, real ones have fallen to 0 from 44 and risen again to 47.
_FAR_FROM_ZERO, _FAR_ON_A_CHEAP_DAY = 20.0, 50.0
# Hours.
_LONGEST_GAP, _LONGEST_MISS, _LONGEST_CALM, _SHORTEST_DAY = 4, 6, 72, 23
_SHORTEST_HOLD = 3
# Numbers of values.
_TYPICAL_OF, _FEWEST = 24, 12


def where(wrong: pd.Series) -> str:
    count = f"{wrong.sum():,} interval{'s' * bool(wrong.sum() > 1)}"
    return f"in {count}, first at {wrong.idxmax():%Y-%m-%d %H:%M} UTC"


def typical_move(moves: pd.Series) -> pd.Series:
    """Return the median size of the last changes before each row; 0 before the first."""
    typical = moves[moves > 0].rolling(_TYPICAL_OF, min_periods=1).median()
    return typical.reindex(moves.index).ffill().shift().fillna(0)


class _Runs:
    """Unbroken runs of zeros, or of other marked rows. A missing value does not end one."""

    def __init__(self, values: Values, zero: Flags, step: float) -> None:
        self._values, self._zero, self._step = values, zero, step
        self._number = np.cumsum(~zero & ~np.isnan(values))[zero]

    def over(self, values: Values | Flags, how: str) -> Values:
        """At each zero, a statistic of `values` over its run. NaN elsewhere."""
        found = np.full(len(values), np.nan)
        runs = pd.Series(values[self._zero], dtype=float).groupby(self._number)
        found[self._zero] = runs.transform(how)
        return found

    def hours(self, rows: Flags) -> Values:
        return self.over(rows, "sum") * self._step

    def edges(self) -> tuple[Float[np.ndarray, "2 rows"], Float[np.ndarray, "2 rows"]]:
        """The values just before and just after each run, and the typical move on each side."""
        levels, moves, gap = [], [], max(round(_LONGEST_GAP / self._step), 1)
        others = np.where(self._zero, np.nan, self._values)
        if np.isfinite(others).sum() < _FEWEST:  # Too few to say what a sudden move is.
            others[:] = np.nan
        sizes = np.abs(np.diff(others))
        usual = np.median(sizes[sizes > 0]) if (sizes > 0).any() else 0.0
        for way, end in ((1, "first"), (-1, "last")):
            values = pd.Series(others[::way])
            level = values.ffill(limit=gap).shift().to_numpy()[::way]
            typical = typical_move(values.diff().abs()).replace(0, usual).to_numpy()[::way]
            levels.append(self.over(level, end))
            moves.append(self.over(typical, end))
        return np.array(levels), np.array(moves)


def _expected(share: Values, other: Values, among: Flags) -> float:
    """The gap between a series and its second opinion that no ordinary error explains."""
    errors = np.abs(share - other)[(share > NO_OUTPUT) & (other > NO_OUTPUT) & among]
    miss = np.median(errors) if len(errors) else 0.0
    return float(np.clip(8 * miss, _LEAST_EXPECTED, _SURELY_EXPECTED))


def _held(share: Values, forecast: Values, expected: float, step: float) -> Flags:
    """Grid operators also order a plant down to a set level, such as 30 or 60 %."""
    count = max(round(_SHORTEST_HOLD / step), 3)

    def rows_of(windows: pd.Series) -> Flags:
        return windows[::-1].rolling(count, min_periods=1).max().to_numpy()[::-1] > 0

    window, is_running = pd.Series(share).rolling(count), share > LEAST_DROP
    is_steady = (window.max() - window.min() <= _STEADY) & is_running
    is_low = pd.Series(forecast - share).rolling(count).mean() > max(_LEAST_EXPECTED, expected / 2)
    # Readings of several hours, repeated over finer rows, are all steady.
    held = rows_of(is_steady & is_low)
    if not held.any() or rows_of(is_steady)[is_running].mean() > 0.9:
        return np.zeros(len(share), bool)
    runs = _Runs(share, held, step)
    levels, moves = runs.edges()
    return (levels - runs.over(share, "mean") > np.maximum(2 * LEAST_DROP, 3 * moves)).any(axis=0)


def _false_output(
    share: Values, other: Values, price: Values, expected: float, step: float, metered: bool
) -> Flags:
    """`other` is a second opinion: the forecast of a meter, or the meter of a forecast."""
    if not (zero := share <= NO_OUTPUT).any():
        return zero
    runs = _Runs(share, zero, step)
    levels, moves = runs.edges()
    # One sudden edge is enough: an outage may begin or end in a calm.
    sudden = (levels - runs.over(share, "mean") > np.maximum(LEAST_DROP, 10 * moves)).any(axis=0)
    # A forecast of almost nothing may simply be wrong, and only an exact zero is a placeholder.
    blank = runs if metered else _Runs(share, share == 0, step)
    second = blank.over(other, "mean")
    denied = (second > expected) | (blank.hours(other > expected) >= _LONGEST_MISS)
    denied |= (second > _LEAST_EXPECTED) & (blank.hours(zero) >= _SHORTEST_DAY)
    denied |= metered & (second > _LEAST_EXPECTED) & (runs.over(price < 0, "mean") > 0.5)
    # A fleet's smooth curve shows a hole even at low wind.
    exact = _Runs(share, share == 0, step)
    levels, moves = exact.edges()
    hole = (levels > np.maximum(_LEAST_HOLE, 5 * moves)).all(axis=0)
    hole &= ~(exact.over(np.where(other == 0, np.nan, other), "min") < levels.min(axis=0) / 2)
    return sudden | denied | hole | (blank.hours(zero) >= _LONGEST_CALM)


def _false_prices(price: Values, day_ahead: Values, step: float) -> Flags:
    """A market reaches 0 by way of low prices, and leaves it within a day."""
    if not (zero := price == 0).any():
        return zero
    runs = _Runs(price, zero, step)
    (levels, moves), hours = runs.edges(), runs.hours(zero)
    low = pd.Series(~zero & (np.abs(price) < _FAR_FROM_ZERO))
    is_cheap = low.rolling(round(48 / step) + 1, min_periods=1, center=True).max().to_numpy()
    far = np.where(runs.over(is_cheap, "max") > 0, _FAR_ON_A_CHEAP_DAY, _FAR_FROM_ZERO)
    far = np.maximum(far, 3 * moves * (hours <= 1))
    hole = ((levels > far) | np.isnan(levels)).all(axis=0)
    hole |= ((levels < -far) | np.isnan(levels)).all(axis=0)
    hole &= ~np.isnan(levels).all(axis=0)
    denied = (hours > 1) & (runs.over(np.abs(day_ahead), "min") > _FAR_FROM_ZERO)
    return hole | denied | (hours >= _SHORTEST_DAY)


class FalseZeros(NamedTuple):
    """The rows of one series that measure neither the wind nor the market.

    Attributes:
        curtailed: those of them in which the meter fell at a negative price or to a set level.
    """

    rows: Flags
    curtailed: Flags

    def clauses(self, kind: str, index: pd.DatetimeIndex, among: Flags | bool = True) -> list[str]:
        """What was found `among` some rows, in words that follow the name of the series."""
        cause = "an outage, curtailment or a placeholder" if kind == "actual" else "a placeholder"
        zeros = "is not positive" if kind == "capacity" else f"has zeros that look like {cause},"
        curtailed = "falls at a negative price or to a set level, which looks like curtailment,"
        found = {zeros: self.rows & ~self.curtailed & among, curtailed: self.curtailed & among}
        return [f"{what} {where(pd.Series(r, index))}" for what, r in found.items() if r.any()]


def false_zeros(market: pd.DataFrame, kind: str, capacity: Values | None = None) -> FalseZeros:
    """Find the rows of one series that are placeholders, outages or curtailment.

    `market` is a regular market table, whose own capacity is the default for `capacity`.
    """
    none = np.zeros(len(market), bool)
    if len(market) < 2:
        return FalseZeros(none, none)
    step = (market.index[1] - market.index[0]) / pd.Timedelta(hours=1)

    def column(kind: str) -> Values:
        values = np.asarray(market.get(COLUMNS[kind], none + np.nan), float)
        return np.where(np.isfinite(values), values, np.nan)

    price = column("day_ahead_price")
    if kind == "capacity":
        return FalseZeros(column(kind) <= 0, none)
    if kind in PRICES:
        return FalseZeros(_false_prices(column(kind), price, step), none)

    pair = np.array([column(kind), column("forecast" if kind == "actual" else "actual")])
    capacity = column("capacity") if capacity is None else capacity
    high = np.quantile(pair[pair > 0], 0.99, method="lower") if (pair > 0).any() else 1.0
    shares = pair / np.where(capacity > 0, capacity, high)
    share, other = np.where((shares < PLANT_RANGE[0]) | (shares > PLANT_RANGE[1]), np.nan, shares)
    metered = kind == "actual"
    expected = _expected(share, other, ~(metered & (price < 0)))
    rows = _false_output(share, other, price, expected, step, metered)
    if not metered:
        return FalseZeros(rows, none)
    curtailed = (price < 0) & (rows | ((share < other / 3) & (other - share > expected)))
    curtailed |= _held(share, other, expected, step)
    return FalseZeros(rows | curtailed, curtailed)
