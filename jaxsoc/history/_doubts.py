"""Values that were read as written, but are unlikely to be true. They are judged here alone.

Most rules look at the rows on both sides, so they serve warnings and fits, but no decision. They
count hours and changes, not rows, so that a value repeated over finer rows is judged alike.

A calm, a solar night and a price that falls gradually to 0 must pass as true. On real data, the
rules doubt none of the 1,303 day-ahead prices of 0 in SMARD's and ENTSO-E's exports from 2019 to
2025, and no zero of wind or sun in those for Germany and Austria. They do have limits. A true price
of 0 between two high ones is taken for a placeholder, and a dropout no larger than the farm's
ordinary moves passes for a lull. Partial curtailment is found only at a negative price, at a set
level, or as a spike.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
import pandas as pd
from jaxtyping import Float

from jaxsoc.data import (
    COLUMNS,
    EURO,
    IMBALANCE_PRICES,
    MINUTE_US,
    OUTPUT,
    PRICES,
    Forecasts,
    currency_of,
    show,
)
from jaxsoc.history._clock import Instants, stamps
from jaxsoc.history._series import Flags, Series, Values

IMPOSSIBLE, CURTAILED, DROPOUT, STOP, FALSE_ZERO, SPIKE, PART = KINDS = range(1, 8)
_NAMES = {
    IMPOSSIBLE: "outside the plant's range",
    CURTAILED: "curtailment",
    DROPOUT: "a dropout",
    STOP: "a sudden stop",
    FALSE_ZERO: "an outage or a placeholder",
    SPIKE: "a spike",
    PART: "part of a stop",
}

# Shares of capacity.
FORECAST_RANGE = (-0.25, 1.25)
"""Forecasts step slightly outside a plant's range. This far, they or the capacity are wrong."""
_LEAST_SPIKE = 0.1  # A smaller move is never a spike, unless it touches zero.
_PLANT_RANGE = (-0.1, 1.1)  # A reading outside it is ignored, and its product is skipped.
_NO_OUTPUT = 0.005  # Output up to this counts as zero.
_LEAST_DROP = 0.05  # A smaller fall to zero may be a lull, however steady the wind was.
# The least output on both sides of a hole, and the bounds on the gap that `_expected` returns.
_LEAST_HOLE, _LEAST_EXPECTED, _SURELY_EXPECTED = 0.01, 0.1, 0.4
_STEADY = 0.002  # Output that stays within this for hours is held at a set level.
# Real output steps a little below zero and above capacity, and forecasts miss.
_ABOVE_CAPACITY = 1.2
_BELOW_ZERO = 0.05
_LOWEST_PEAK = 0.15  # Four weeks that never reach it point to a wrong unit or capacity.
# Shares of a high forecast, which stands in for the unknown capacity.
_LEAST_FALL, _SURE_FALL = 0.02, 0.25
# Multiples of a high value of the file, which stands in for the unknown capacity.
_LOWEST, _HIGHEST = -0.1, 10.0
_FACTOR_APART = 2.5  # Between mean forecast and output. MWh per quarter-hour taken as MW gives 4.
# Per MWh, as set for euros. On a cheap day, real prices have gone from 44 by 0 to 47.
_FAR_FROM_ZERO, _FAR_ON_A_CHEAP_DAY = 20.0, 50.0
_PRICE_RANGE = (-1_000, 10_000)
_NINES = (-99_999, -9_999, -999.99, -999.9, -999, 9_999, 99_999, 999_999)
# Hours: the longest gap that is bridged, that a forecast may miss a calm, and that a calm lasts.
_LONGEST_GAP, _LONGEST_MISS, _LONGEST_CALM, _SHORTEST_DAY = 4, 6, 72, 23
_SHORTEST_HOLD = 3
# Numbers of readings.
_LONGEST_SPIKE = 16  # Under a day of hours: a forecast may step at each midnight.
_MOST_MISSED = 4
_TYPICAL_OF, _FEWEST = 24, 12  # The changes that give a typical move, and the fewest values for it.
_MOST_NAMED = 5


def _where(wrong: pd.Series) -> str:
    count = f"{wrong.sum():,} intervals" if wrong.sum() > 1 else "1 interval"
    return f"in {count}, first at {wrong.idxmax():%Y-%m-%d %H:%M} UTC"


def _typical_move(moves: pd.Series) -> pd.Series:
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
            typical = _typical_move(values.diff().abs()).replace(0, usual).to_numpy()[::way]
            levels.append(self.over(level, end))
            moves.append(self.over(typical, end))
        return np.array(levels), np.array(moves)


def _expected(share: Values, other: Values, among: Flags) -> float:
    """The gap between a series and its second opinion that no ordinary error explains."""
    errors = np.abs(share - other)[(share > _NO_OUTPUT) & (other > _NO_OUTPUT) & among]
    miss = np.median(errors) if len(errors) else 0.0
    return float(np.clip(8 * miss, _LEAST_EXPECTED, _SURELY_EXPECTED))


def _held(share: Values, forecast: Values, expected: float, step: float) -> Flags:
    """Grid operators also order a plant down to a set level, such as 30 or 60 %."""
    count = max(round(_SHORTEST_HOLD / step), 3)

    def rows_of(windows: pd.Series) -> Flags:
        return windows[::-1].rolling(count, min_periods=1).max().to_numpy()[::-1] > 0

    window, is_running = pd.Series(share).rolling(count), share > _LEAST_DROP
    is_steady = (window.max() - window.min() <= _STEADY) & is_running
    is_low = pd.Series(forecast - share).rolling(count).mean() > max(_LEAST_EXPECTED, expected / 2)
    # Readings of several hours, repeated over finer rows, are all steady.
    held = rows_of(is_steady & is_low)
    if not held.any() or rows_of(is_steady)[is_running].mean() > 0.9:
        return np.zeros(len(share), bool)
    runs = _Runs(share, held, step)
    levels, moves = runs.edges()
    return (levels - runs.over(share, "mean") > np.maximum(2 * _LEAST_DROP, 3 * moves)).any(axis=0)


def _false_output(
    share: Values, other: Values, price: Values, expected: float, step: float, metered: bool
) -> Flags:
    """`other` is a second opinion: the forecast of a meter, or the meter of a forecast."""
    if not (zero := share <= _NO_OUTPUT).any():
        return zero
    runs = _Runs(share, zero, step)
    levels, moves = runs.edges()
    # One sudden edge is enough: an outage may begin or end in a calm.
    sudden = (levels - runs.over(share, "mean") > np.maximum(_LEAST_DROP, 10 * moves)).any(axis=0)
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
        return [f"{what} {_where(pd.Series(r, index))}" for what, r in found.items() if r.any()]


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
    share, other = np.where((shares < _PLANT_RANGE[0]) | (shares > _PLANT_RANGE[1]), np.nan, shares)
    metered = kind == "actual"
    expected = _expected(share, other, ~(metered & (price < 0)))
    rows = _false_output(share, other, price, expected, step, metered)
    if not metered:
        return FalseZeros(rows, none)
    curtailed = (price < 0) & (rows | ((share < other / 3) & (other - share > expected)))
    curtailed |= _held(share, other, expected, step)
    return FalseZeros(rows | curtailed, curtailed)


def sound_shares(shares: Values) -> Values:
    """Replace forecast shares of capacity that are far outside the plant's range with NaN."""
    return np.where((shares >= FORECAST_RANGE[0]) & (shares <= FORECAST_RANGE[1]), shares, np.nan)


def _spikes(share: Values, level: Values, large: Flags) -> Flags:
    """From a large move to the first that soon takes most of it back."""
    found, moves, free = np.zeros(len(share), bool), np.flatnonzero(large), 0
    for number, start in enumerate(moves):
        ends = moves[number + 1 : np.searchsorted(moves, start + _LONGEST_SPIKE, side="right")]
        ends = ends[np.abs(share[ends] - level[start]) < abs(share[start] - level[start]) / 2]
        if start >= free and len(ends):
            found[start : ends[0]], free = True, ends[0] + 1
    return found


def _parts(share: pd.Series, stopped: pd.Series, typical: pd.Series) -> pd.Series:
    """A plant stops and starts within an interval, whose reading is then too low as well."""
    least = np.maximum(_LEAST_DROP, 3 * typical)
    first, last = (
        stopped.shift(-side, fill_value=False) & (share.shift(side) - share > least)
        for side in (1, -1)
    )
    return first | last


class Screen:
    """A verdict on each row of a series in MW.

    Attributes:
        kinds: one of `KINDS`, or 0 for a sound row. Most need the next readings to tell.
        ignored: the rows that could be seen to be doubtful as soon as they were known.
    """

    def __init__(self, name: str, series: Series, capacity: Values, zeros: FalseZeros) -> None:
        self.name, self.series = name, series
        rows = series.reading_rows
        share = pd.Series(series.values / capacity)
        outside = ((share < _PLANT_RANGE[0]) | (share > _PLANT_RANGE[1])).to_numpy()
        share = share.mask(outside)[rows].reset_index(drop=True)
        level = share.ffill(limit=_MOST_MISSED).shift()
        move = (share - level).abs()
        typical = _typical_move(move)

        zero = share <= _NO_OUTPUT
        sudden = zero & (move > np.maximum(_LEAST_DROP, 10 * typical))
        false = pd.Series(zeros.rows[rows])
        stopped = false & sudden.groupby((~zero).cumsum()).cummax()
        # Output that touches zero and is back at once needs less of a move to be doubted.
        large = (move > np.maximum(_LEAST_SPIKE, 10 * typical)) | (
            (zero | (level <= _NO_OUTPUT)) & (move > np.maximum(_LEAST_DROP, 5 * typical))
        )
        spikes = _spikes(share.to_numpy(), level.to_numpy(), large.to_numpy())
        dropouts, parts = sudden & ~zero.shift(-1, fill_value=False), _parts(share, false, typical)
        found = zeros.curtailed[rows], dropouts, stopped, false, spikes, parts
        counts = np.diff(rows, append=len(outside))
        self.kinds = np.select([outside, *np.repeat(found, counts, axis=1)], KINDS)
        self._by_kind = {kind: series.of(self.kinds == kind) for kind in (IMPOSSIBLE, DROPOUT)}
        self.ignored = outside | np.repeat(sudden.to_numpy(), counts)

    def has(self, kind: int, starts: Instants, ends: Instants) -> Flags:
        """Whether each span of time holds a reading that is `IMPOSSIBLE`, or a `DROPOUT`."""
        return self._by_kind[kind].mean(starts, ends) > 0

    def named(self, rows: Flags, fate: str) -> list[str]:
        """A sentence that lists the doubtful readings among `rows`, if there are any."""
        kinds = self.kinds * rows
        readings = np.intersect1d(self.series.reading_rows, np.flatnonzero(kinds))
        firsts = np.flatnonzero((kinds > 0) & (np.diff(kinds, prepend=0) != 0))
        shown = firsts[:_MOST_NAMED]
        values, times = self.series.values[shown], stamps(self.series.times[shown])
        listed = [
            f"{round(value, 2):,.10g} MW at {time:%Y-%m-%d %H:%M} UTC ({_NAMES[kind]})"
            for value, time, kind in zip(values, times, kinds[shown], strict=True)
        ] + ["and more"] * (len(firsts) > _MOST_NAMED)
        count = f"{len(readings):,} readings" if len(readings) > 1 else "one reading"
        return [f"{self.name} has {count} in doubt: {', '.join(listed)}. {fate}"] if listed else []


def _is_dark(output: pd.Series) -> bool:
    night = output[output.index.hour.isin((22, 23, 0, 1))].dropna()
    dark = len(night) >= 4 and output.max() > 0 and night.max() <= 1e-3 * output.max()
    return dark and night.index.normalize().nunique() >= 2


def _output_doubts(output: pd.Series, capacity: pd.Series) -> Iterator[str]:
    share = (output / capacity.where(capacity > 0)).dropna()
    if (wrong := share > _ABOVE_CAPACITY).any():
        yield (
            f"is above the capacity, by a factor of up to {share.max():.3g}, {_where(wrong)}; "
            "check the unit, the region and --installed"
        )
    if share.index.normalize().nunique() >= 28 and share.max() < _LOWEST_PEAK:
        yield (
            f"never passes {share.max():.1%} of the capacity; "
            "check the unit, the region and --installed"
        )
    scale = capacity.fillna(output.abs().quantile(0.9))
    if (wrong := output < -_BELOW_ZERO * scale.abs()).any():
        yield f"is far below zero, down to {output.min():g} MW, {_where(wrong)}"


def _forecast_doubts(forecast: pd.Series, actual: pd.Series) -> Iterator[str]:
    pair = pd.DataFrame({"forecast": forecast, "actual": actual}).dropna()
    if pair.empty:
        yield "shares no interval with actual_mw"
        return
    if pair.actual.nunique() > 10 and pair.forecast.equals(pair.actual):
        yield "equals actual_mw throughout; was one file given as both?"
    # Month by month too, for one download among many in the wrong unit.
    months = pair.resample("MS")
    means = months.mean()[months.size() >= 7 * 24]
    spans = {"": pair.mean()} | {f" in {month:%Y-%m}": mean for month, mean in means.iterrows()}
    for span, mean in spans.items():
        if mean.min() > 0 and (factor := mean.max() / mean.min()) > _FACTOR_APART:
            yield (
                f"and actual_mw are a factor of {factor:.2g} apart{span} (means of "
                f"{mean.forecast:,.6g} and {mean.actual:,.6g} MW); check for MWh per "
                "quarter-hour taken as MW, and for files of different regions"
            )
            return


def doubts_about(market: pd.DataFrame, kind: str, *, is_solar: bool = False) -> list[str]:
    """List what is unlikely in one series of a market table, in words that follow its name."""
    values = market[COLUMNS[kind]]
    doubts: list[str] = []
    if kind in OUTPUT:
        doubts += _output_doubts(values, market["capacity_mw"])
    if kind in OUTPUT and kind != "actual" and market["actual_mw"].notna().any():
        doubts += _forecast_doubts(values, market["actual_mw"])
    if kind in OUTPUT and not is_solar and _is_dark(values):
        dark = "is zero every night, like solar output or a nightly curtailment; check --technology"
        return [*doubts, dark]
    fate = "the table keeps these values, and fits leave them out"
    if kind in IMBALANCE_PRICES:
        fate = f"they count as written, unless you give --missing {kind}=0"
    doubts += [
        f"{clause}; {fate}" for clause in false_zeros(market, kind).clauses(kind, market.index)
    ]
    if kind in PRICES and (wrong := values.isin(_NINES)).any():
        code = values[wrong].iloc[0]
        doubts.append(
            f"is {code:g}, which looks like a placeholder, {_where(wrong)}; it is used as written, "
            f"unless you give --missing {kind}={code:g}"
        )
    low, high = _PRICE_RANGE
    is_auction_in_euros = kind == "day_ahead_price" and currency_of(market) == EURO
    if is_auction_in_euros and (wrong := (values < low) | (values > high)).any():
        doubts.append(
            f"is outside {low:,} to {high:,} EUR/MWh {_where(wrong)}; check the decimal mark"
        )
    return doubts


def absurd_forecasts(megawatts: Values) -> dict[str, Flags]:
    """Find the vintages of one file that are far from its others, and say what is odd about them.

    They stay: a rule that looked at the whole file would let later issues change the past.
    """
    high = pd.Series(megawatts[megawatts > 0]).quantile(0.9, interpolation="lower")
    doubts = {
        "far below zero": megawatts < _LOWEST * np.nan_to_num(high),
        "far above the other forecasts": megawatts > _HIGHEST * high,
    }
    return {
        f"{megawatts[rows][0]:g} MW is {doubt}, and was read as written": rows
        for doubt, rows in doubts.items()
        if rows.any()
    }


def _least_falls(others: pd.DataFrame, times: np.ndarray) -> np.ndarray:
    """The MW from which a fall to zero is no revision, by the issues up to each time."""
    megawatts = others["forecast_mw"]
    revisions = megawatts.groupby([others["delivery_start"], others["delivery_end"]]).diff().abs()
    high = megawatts.groupby(others["time"]).max().expanding().quantile(0.9, "lower")
    typical = revisions.where(revisions > 0).groupby(others["time"]).median().expanding().median()
    falls = np.fmin(_SURE_FALL * high, np.maximum(_LEAST_FALL * high, 10 * typical))
    return falls.where(high > 0).reindex(times, method="ffill").to_numpy()


def _placeholders(rows: pd.DataFrame) -> np.ndarray:
    """Issues after a row's own and after its delivery began have no say, so refits stay causal."""
    zero = (rows["forecast_mw"] == 0).to_numpy()
    if zero.all():
        return zero
    others, found = rows[~zero], zero.copy()
    start, end, time = (rows[name].to_numpy()[zero] for name in rows.columns[:3])
    latest, begun = Forecasts(others).latest, np.maximum(time, start)
    level = latest(start / MINUTE_US, end / MINUTE_US, time / MINUTE_US)
    later = latest(start / MINUTE_US, end / MINUTE_US, begun / MINUTE_US)
    # Where every issue has the zero, the same issue's values on both sides may show a hole.
    by_issue = others.reindex(rows.index).groupby(rows["time"])
    before, after = by_issue.ffill()[zero], by_issue.bfill()[zero]
    sides = np.minimum(before["forecast_mw"], after["forecast_mw"])
    sides = sides.where(
        after["delivery_start"] - before["delivery_end"] <= _LONGEST_GAP * 60 * MINUTE_US
    )
    falls = _least_falls(others, time)
    is_first = np.isnan(level)
    found[zero] = (level > falls) | (is_first & (later > _least_falls(others, begun)))
    found[zero] |= is_first & (sides.to_numpy() > falls)
    return found


def without_placeholders(
    forecasts: Forecasts, first: float = -np.inf, last: float = np.inf
) -> tuple[Forecasts, str]:
    """Drop the forecasts of 0 MW that stand in for a missing one.

    The result also has a clause that names those delivered from `first` to `last`, if any. Both are
    minutes since 1970. Vintages that are all zero stay, and are all named.
    """
    if not ((rows := forecasts.rows())["forecast_mw"] == 0).any():
        return forecasts, ""
    found = _placeholders(rows)
    rest = Forecasts(rows[~found]) if 0 < found.sum() < len(found) else forecasts
    inside = (rows["delivery_end"] / MINUTE_US > first) & (
        rows["delivery_start"] / MINUTE_US < last
    )
    if (named := rows[found & inside]).empty:
        return rest, ""
    start, time = named["delivery_start"].iloc[0], named["time"].iloc[0]
    return rest, (
        f"0 MW looks like a placeholder in {len(named):,} of the forecast vintages, first in the "
        f"issue of {show(time)} for {show(start)}"
    )
