"""Trades or quotes, as one price path per product."""

from functools import cached_property

import numpy as np
import pandas as pd
from jaxtyping import Float, Int

from jaxsoc.data._bins import TradeAccount
from jaxsoc.data._clock import HOUR_US, MINUTE_US, as_index
from jaxsoc.data._read import DELIVERY_TIMES
from jaxsoc.data._units import EURO
from jaxsoc.errors import InputError

BIN_SLACK = 0.1
"""The share of a bin by which a logger's stamp may be late."""


def _instant(time: pd.Timestamp | str) -> int:
    stamp = pd.Timestamp(time)
    if stamp.tzinfo is None:
        raise InputError(f"the delivery time {stamp} needs a time zone")
    return stamp.value // 1000


def _is_in_order(trades: pd.DataFrame) -> bool:
    """Say whether each row comes strictly after the one before, as a year of bins does."""
    after = np.zeros(max(len(trades) - 1, 0), bool)
    for column in (trades[name].to_numpy() for name in DELIVERY_TIMES[::-1]):
        after = (column[1:] > column[:-1]) | (after & (column[1:] == column[:-1]))
    return bool(after.all())


class IntradayPrices:
    """The intraday trades or quotes of many products. `read_intraday_prices` makes one.

    A product is the power for one delivery period. Its prices are single trades, or bins that each
    gather the trades of some minutes.

    Attributes:
        products: `delivery_start` and `delivery_end` of each product, sorted, in UTC.
        account: what became of the rows of exchanges' files, if any were read. It prints.
        currency: that of the prices, which are per MWh.
    """

    def __init__(
        self,
        trades: pd.DataFrame,
        bin_minutes: int | None = None,
        account: TradeAccount | None = None,
        currency: str = EURO,
    ) -> None:
        self._stated_minutes, self.account, self.currency = bin_minutes, account, currency
        if not _is_in_order(trades):
            # Sorting on every column makes sums the same to the last bit in any order of rows.
            trades = trades.sort_values([*DELIVERY_TIMES, "price", "volume"])
        start, end, self._time = (trades[name].to_numpy() for name in DELIVERY_TIMES)
        self._price, self._volume = trades["price"].to_numpy(), trades["volume"].to_numpy()
        self._is_sized = np.asarray(trades.get("is_sized", np.ones(len(trades), bool)))
        first = np.flatnonzero(
            np.append(len(start) > 0, (np.diff(start) != 0) | (np.diff(end) != 0))
        )
        start, end = start[first], end[first]
        rows = map(slice, first, np.append(first[1:], len(trades)))
        self._rows = dict(zip(zip(start.tolist(), end.tolist(), strict=True), rows, strict=True))
        self.products = pd.DataFrame(
            {"delivery_start": as_index(start), "delivery_end": as_index(end)}
        )

    def __len__(self) -> int:
        return len(self._time)

    def __repr__(self) -> str:
        return f"<IntradayPrices: {len(self._time):,} prices of {len(self.products):,} products>"

    @cached_property
    def bin_minutes(self) -> int:
        """The minutes of trading that each price gathers, or 0 for single trades.

        If the source does not state it, it is a length on whose multiples, or just after them, nine
        prices in ten are stamped.
        """
        if self._stated_minutes:
            return self._stated_minutes
        for minutes in (60, 30, 20, 15, 10, 5):
            length = minutes * MINUTE_US
            if np.mean(self._time % length <= length * BIN_SLACK) >= 0.9:
                return minutes
        return 0

    @property
    def may_be_stamped_early(self) -> bool:
        """Whether these are bins made elsewhere, whose times might mark each bin's start."""
        return bool(self.bin_minutes) and not self._stated_minutes

    @cached_property
    def late_minutes(self) -> float:
        """The most minutes by which a price's time stamp follows the end of its bin."""
        if self._stated_minutes:
            return 0.0
        length = self.bin_minutes * MINUTE_US
        delays = self._time % max(length, 1)
        return float(delays[delays <= length * BIN_SLACK].max() / MINUTE_US)

    def path(
        self,
        delivery_start: pd.Timestamp | str,
        delivery_end: pd.Timestamp | str,
        times: pd.DatetimeIndex,
        *,
        fill: bool = True,
    ) -> Float[np.ndarray, " times"]:
        """Return one product's price per MWh at the increasing `times`, using no later trade.

        It is the volume-weighted mean over the step that ends at that time, end included; a
        step without volume takes the plain mean. Steps before the first time are as long as the
        one after it. An empty step repeats the last price, or is NaN if `fill` is false. The
        price is NaN before the first trade and for an unknown product.
        """
        times = pd.DatetimeIndex(times)
        ends = times.as_unit("us").asi8
        if times.tz is None or (np.diff(ends) <= 0).any():
            raise InputError("the times of a price path must increase and have a time zone")
        return self._steps((_instant(delivery_start), _instant(delivery_end)), ends, fill)[0]

    def steps(
        self,
        starts: Float[np.ndarray, " products"],
        ends: Float[np.ndarray, " products"],
        times: Float[np.ndarray, "products times"],
        *,
        fill: bool = True,
    ) -> Float[np.ndarray, "2 products times"]:
        """Return the price `path` of many products, and the MWh traded in each step.

        The deliveries' `starts` and `ends`, and the `times`, are minutes since 1970. A step with a
        price from a file without volumes has an infinite volume.
        """
        starts, ends, times = (np.round(t * MINUTE_US).astype(int) for t in (starts, ends, times))
        products = zip(starts.tolist(), ends.tolist(), strict=True)
        steps = [self._steps(key, row, fill) for key, row in zip(products, times, strict=True)]
        return np.stack(steps, axis=1)

    def latest(
        self,
        starts: Float[np.ndarray, " products"],
        ends: Float[np.ndarray, " products"],
        times: Float[np.ndarray, "products times"],
    ) -> Float[np.ndarray, "products times"]:
        """Return each product's last single price up to its `times`, as a forecast is read.

        It is NaN before the first. All times are minutes since 1970.
        """
        starts, ends, times = (np.round(t * MINUTE_US).astype(int) for t in (starts, ends, times))
        prices = np.empty(times.shape)
        for row, product in enumerate(zip(starts.tolist(), ends.tolist(), strict=True)):
            own = self._rows.get(product, slice(0))
            issued = np.searchsorted(self._time[own], times[row], side="right")
            prices[row] = np.append(np.nan, self._price[own])[issued]
        return prices

    def last_times(
        self,
        starts: Float[np.ndarray, " products"],
        ends: Float[np.ndarray, " products"],
        until: Float[np.ndarray, " products"],
    ) -> Float[np.ndarray, " products"]:
        """Return the time of each product's last price up to `until`, or NaN if it has none.

        All times are minutes since 1970.
        """
        starts, ends, until = (np.round(t * MINUTE_US).astype(int) for t in (starts, ends, until))
        last = np.full(len(starts), np.nan)
        for row, product in enumerate(zip(starts.tolist(), ends.tolist(), strict=True)):
            times = self._time[self._rows.get(product, slice(0))]
            if count := np.searchsorted(times, until[row], side="right"):
                last[row] = times[count - 1] / MINUTE_US
        return last

    @property
    def has_volumes(self) -> bool:
        """Whether every price came with a traded volume."""
        return bool(self._is_sized.all())

    def _steps(
        self, product: tuple[int, int], ends: Int[np.ndarray, " times"], fill: bool
    ) -> Float[np.ndarray, "2 times"]:
        if (rows := self._rows.get(product)) is None or not len(ends):
            return np.stack([np.full(len(ends), np.nan), np.zeros(len(ends))])
        time, price, volume = self._time[rows], self._price[rows], self._volume[rows]

        # One more step in front: the last one with a trade, for the first time to carry on from.
        length = ends[1] - ends[0] if len(ends) > 1 else 1
        opening = ends[0] - length
        latest = time[max(np.searchsorted(time, opening, side="right") - 1, 0)]
        before = opening - (max(opening - latest, 0) // length + 1) * length
        step = np.searchsorted(np.append([before, opening], ends), time)

        def total(weights: np.ndarray | None) -> np.ndarray:
            return np.bincount(step, weights, minlength=len(ends) + 3)[1:-1]

        count, traded = total(None), total(volume)
        with np.errstate(invalid="ignore"):
            mean = np.where(traded > 0, total(price * volume) / traded, total(price) / count)
        if fill:
            mean = mean[np.maximum.accumulate(np.where(count > 0, np.arange(len(mean)), 0))]
        return np.stack([mean, np.where(total(~self._is_sized[rows]) > 0, np.inf, traded)])[:, 1:]

    def move_hours(
        self, delivery_start: pd.Timestamp, delivery_end: pd.Timestamp, times: pd.DatetimeIndex
    ) -> Float[np.ndarray, " times"]:
        """Return how many hours of price movement each step of `path` stands for.

        These are the hours in which a random walk moves as far as the path does from one time to
        the next. Between two single trades that is the time between them. A mean of many trades has
        averaged a part of its own step's moves away. It is NaN next to a step without a trade.
        """
        ends = times.as_unit("us").asi8
        rows = self._rows[_instant(delivery_start), _instant(delivery_end)]
        time, volume = self._time[rows], self._volume[rows]
        step = np.searchsorted(np.append(2 * ends[0] - ends[1], ends), time)

        def total(weights: np.ndarray) -> np.ndarray:
            return np.bincount(step, weights, minlength=len(ends) + 2)

        weights = np.where(total(volume)[step] > 0, volume, 1.0)
        sums = total(weights)
        so_far = (np.cumsum(weights) - (np.cumsum(sums) - sums)[step]) / sums[step]
        to_next = np.diff(time, append=time[-1]) / HOUR_US
        hours = total(to_next * so_far**2)[1:-1] + total(to_next * (1 - so_far) ** 2)[2:]
        sums[-1] = 0  # The last time has no next.
        return np.where((sums[1:-1] > 0) & (sums[2:] > 0), hours, np.nan)
