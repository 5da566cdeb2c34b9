"""The prices of past products up to gate closure, on a grid that counts back from delivery."""

import math
from typing import NamedTuple

import numpy as np
from jaxtyping import Float, Int, Shaped

from jaxsoc.data import BIN_SLACK, IntradayPrices
from jaxsoc.errors import InputError
from jaxsoc.history import HOUR, History, Period, Plan, TradedPrices, gate_anchors
from jaxsoc.model import BaseMarket

_BINS = (60, 30, 20, 15, 10, 5)
_SHORTEST_STEP = 15  # Over less, the bid-ask bounce hides the price's own move.
_PROBED_PRODUCTS, _PROBED_MINUTES = 200, 8 * HOUR


class Prints(NamedTuple):
    """Products of one length, in the order of delivery, and the prices printed for them.

    Attributes:
        starts: of delivery, as instants.
        anchors: from which each gate and the grid count back. See `Products`.
        dates: the venue's day of each delivery.
        lead: the minutes from gate closure to delivery.
        cell: the minutes of the file's bins, or 1 for trades that come at any time.
    """

    prices: IntradayPrices
    starts: Float[np.ndarray, " products"]
    ends: Float[np.ndarray, " products"]
    anchors: Float[np.ndarray, " products"]
    dates: Shaped[np.ndarray, " products"]
    lead: float
    cell: int

    @classmethod
    def of(
        cls,
        history: History,
        plan: Plan,
        market: BaseMarket,
        period: Period,
        most: float = math.inf,
        seed: int = 0,
    ) -> "Prints":
        """At most `most` of those that are delivered within the table and the period."""
        if not isinstance(source := plan.source, TradedPrices):
            raise InputError("there are no intraday prices: give trades or quotes with --prices")
        starts, ends = source.products(history, period, market.delivery_minutes, most, seed)
        anchors, dates = gate_anchors(starts, history.venue), history.days(starts)
        prints = cls(source.prices, starts, ends, anchors, dates, market.lead_minutes, 1)
        return prints._replace(cell=prints._bin_minutes())

    def _bin_minutes(self) -> int:
        """Judged from these products alone, since a file's later rows must not change a fit."""
        some = self.take(np.s_[:: max(len(self.starts) // _PROBED_PRODUCTS, 1)])
        before = self.grid(self.lead + _PROBED_MINUTES, 1)
        stamps = (some.anchors[:, None] - before)[np.isfinite(some.means(before))]
        on_grid = (n for n in _BINS if np.mean(stamps % n <= math.ceil(BIN_SLACK * n)) >= 0.9)
        return next(on_grid, 1) if len(stamps) else 1

    @property
    def step(self) -> int:
        """The minutes of a quarter-hour or more that hold a whole number of cells."""
        return self.cell * math.ceil(_SHORTEST_STEP / self.cell)

    @property
    def days(self) -> Int[np.ndarray, " products"]:
        """The day of each delivery, counted from 0 over those that have one."""
        return np.unique(self.dates, return_inverse=True)[1]

    def take(self, rows: slice) -> "Prints":
        names = "starts", "ends", "anchors", "dates"
        return self._replace(**{name: getattr(self, name)[rows] for name in names})

    def grid(self, earliest: float, minutes: int) -> Float[np.ndarray, " times"]:
        """The minutes before delivery at which spans of so many `minutes` end, up to the gate.

        They fill whole steps, and the first step ends no later than `earliest`.
        """
        last = math.ceil(self.lead / self.cell) * self.cell
        steps = max(math.ceil((earliest - last) / self.step), 1) + 1
        return last + np.arange(0.0, steps * self.step, minutes)[::-1]

    def means(self, before: Float[np.ndarray, " times"]) -> Float[np.ndarray, "products times"]:
        """The volume-weighted price in each span of a `grid`. NaN where nothing was traded."""
        slack = BIN_SLACK * self.cell if self.cell > 1 else 0.0
        times = self.anchors[:, None] - np.maximum(before - slack, self.lead)
        return self.prices.steps(self.starts, self.ends, times, fill=False)[0]
