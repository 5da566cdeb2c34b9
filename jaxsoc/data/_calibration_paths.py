"""From the market table to the paths that a calibration fits."""

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd
from jaxtyping import Float, Shaped

from jaxsoc.errors import InputError

MINUTE = pd.Timedelta(minutes=1)
_PROFILE_DAYS, _FEWEST_PROFILE_DAYS = 7, 4
_AVERAGED_QUARTERS = 4

Period = tuple[np.datetime64, np.datetime64]
"""The first and the last local day."""

EVERY_DAY: Period = (np.datetime64("1900-01-01"), np.datetime64("2999-01-01"))


@dataclass(frozen=True)
class Sample:
    """Series on a regular step, NaN where unknown.

    Attributes:
        values: forecast and actual for production; price less forecast for the price.
        times: the start of each value's interval, in UTC.
        days: the local day of delivery that each value belongs to.
        minutes: the step.
        source: what the values are, and what that does not show.
    """

    values: Float[np.ndarray, "series paths times"]
    times: Shaped[np.ndarray, "paths times"]
    days: Shaped[np.ndarray, "paths times"]
    minutes: int
    source: str

    @property
    def observed_days(self) -> Shaped[np.ndarray, " days"]:
        return np.unique(self.days[np.isfinite(self.values).all(axis=0)])

    def within(self, period: Period) -> "Sample":
        inside = (self.days >= period[0]) & (self.days <= period[1])
        return replace(self, values=np.where(inside, self.values, np.nan))

    def means(self, times: Shaped[np.ndarray, "..."], minutes: int) -> Float[np.ndarray, "..."]:
        """Each series of a one-path sample, averaged over the `minutes` from each of `times`."""
        step = np.timedelta64(self.minutes, "m")
        rows = (times[..., None] - self.times[0, 0]) // step + np.arange(minutes // self.minutes)
        inside = (rows >= 0) & (rows < self.times.shape[1])
        return np.where(inside, self.values[:, 0, np.where(inside, rows, 0)], np.nan).mean(axis=-1)

    def coarser(self, minutes: int) -> "Sample":
        """The mean of what is known in each longer step, counted from each path's start."""
        group = minutes // self.minutes
        whole = self.times.shape[1] // group * group
        values = self.values[..., :whole].reshape(*self.values.shape[:2], -1, group)
        with np.errstate(invalid="ignore"):
            means = np.nansum(values, axis=-1) / np.isfinite(values).sum(axis=-1)
        firsts = np.s_[:, :whole:group]
        return Sample(means, self.times[firsts], self.days[firsts], minutes, self.source)


def utc(times: pd.DatetimeIndex) -> np.ndarray:
    return times.tz_convert("UTC").tz_localize(None).as_unit("us").to_numpy()


def local_days(times: pd.DatetimeIndex, timezone: str) -> np.ndarray:
    return times.tz_convert(timezone).tz_localize(None).to_numpy().astype("datetime64[D]")


def _one_path(table: pd.DataFrame, minutes: int, timezone: str, source: str) -> Sample:
    times, days = utc(table.index), local_days(table.index, timezone)
    return Sample(table.to_numpy(float).T[:, None], times[None], days[None], minutes, source)


def _column(market: pd.DataFrame, name: str, remedy: str) -> pd.Series:
    if len(market) < 2:
        raise InputError("too few observations: the market table has fewer than two rows")
    if name not in market or market[name].isna().all():
        raise InputError(f"the market data have no values of {name}: {remedy}")
    return market[name]


def table_minutes(column: pd.Series) -> int:
    return max(round(column.index.diff().min() / MINUTE), 1)


def _means(column: pd.Series, minutes: int, timezone: str) -> pd.Series:
    """Means over whole intervals, counted from local midnight; NaN where any part is missing."""
    origin = column.index[0].tz_convert(timezone).normalize().tz_convert("UTC")
    bins = column.tz_convert("UTC").resample(minutes * MINUTE, origin=origin)
    return bins.mean().where(bins.count() * table_minutes(column) >= minutes)


def _published_minutes(column: pd.Series) -> int:
    """A table repeats an hourly series over its quarter-hours, which must not count as calm."""
    finest = table_minutes(column)
    for minutes in (60, 30, 15):
        if minutes > finest and minutes % finest == 0:
            bins = column.resample(minutes * MINUTE)
            moved = bins.first().diff().abs() > 0
            if (bins.max() == bins.min())[moved].mean() > 0.25:
                return minutes
    return finest


def wind_sample(market: pd.DataFrame, timezone: str, minutes: int | None = None) -> Sample:
    """Forecast and actual as shares of capacity, at their own resolution or at `minutes`."""
    columns = [
        _column(market, "forecast_mw", "add a file with the day-ahead wind forecast"),
        _column(market, "actual_mw", "add a file with the actual generation"),
    ]
    capacity = _column(market, "capacity_mw", "add a file with it, or give --installed MW")
    published = max(map(_published_minutes, columns))
    minutes = int(np.lcm(published, minutes or published))
    shares = [
        _means(column / capacity.where(capacity > 0), minutes, timezone) for column in columns
    ]
    source = "Metered output round its day-ahead forecast, as shares of installed capacity."
    return _one_path(pd.concat(shares, axis=1), minutes, timezone, source)


def day_ahead(market: pd.DataFrame) -> pd.Series:
    return _column(market, "day_ahead_price", "add a file with them, or give --skip-price")


def _less_profile(hourly: pd.Series, timezone: str) -> pd.Series:
    clock = hourly.index.tz_convert(timezone).tz_localize(None)
    by_clock = hourly.set_axis(clock).groupby(level=0).mean()
    earlier = pd.DataFrame(
        by_clock.reindex(clock - pd.Timedelta(days=lag + 1)).to_numpy()
        for lag in range(_PROFILE_DAYS)
    )
    known = clock >= by_clock.first_valid_index() + pd.Timedelta(days=_PROFILE_DAYS)
    return (
        hourly - earlier.mean().where(known & (earlier.count() >= _FEWEST_PROFILE_DAYS)).to_numpy()
    )


def proxy_sample(market: pd.DataFrame, timezone: str, protocol: str = "causal") -> Sample:
    """Day-ahead prices less the forecast that a backtest of this protocol makes of them."""
    prices = day_ahead(market)
    if table_minutes(prices) > 60:
        raise InputError("day_ahead_price must be hourly or finer to stand in for intraday prices")
    # Quarter-hourly auctions add a sawtooth within the hour, which is no intraday move either.
    hourly = _means(prices, 60, timezone)
    if hourly.nunique() < 2:
        raise InputError("day_ahead_price is constant: there is no movement to fit")
    if protocol == "causal":
        deviations, minutes = _less_profile(hourly, timezone), 60
        what = "Hourly day-ahead prices less their mean at that hour over the seven days before."
    else:
        quarters = hourly.resample("15min")
        path = quarters.interpolate().where((quarters.ffill() + quarters.bfill()).notna())
        deviations, minutes = path - path.rolling(_AVERAGED_QUARTERS).mean().shift(), 15
        what = "Day-ahead prices, interpolated to quarter-hours, less their mean of the last hour."
    source = (
        f"{what} These are auction results of different products, strung together, not a jump "
        "diffusion. The values suit a backtest on this proxy, and say little about how one "
        "product's intraday price moves: for that, give your own trades with --prices."
    )
    return _one_path(deviations.to_frame(), minutes, timezone, source)
