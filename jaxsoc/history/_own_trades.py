"""The trades that a desk really made, on the clock of the past."""

import numpy as np
import pandas as pd

from jaxsoc.history._clock import DAY, HOUR, Instants, instants, market_days
from jaxsoc.history._series import Rows, Values
from jaxsoc.model import Venue


class OwnTrades:
    """A table from `read_own_trades`, with what every batch of a backtest asks of it.

    Attributes:
        table: a row for each trade.
        starts: the instant at which each trade's delivery starts.
        ends: the instant at which it ends.
        times: the instant at which the trade was made.
    """

    def __init__(self, table: pd.DataFrame) -> None:
        self.table = table
        self.starts = instants(pd.DatetimeIndex(table["delivery_start"]))
        self.ends = instants(pd.DatetimeIndex(table["delivery_end"]))
        self.times = instants(pd.DatetimeIndex(table["time"]))
        self._days: dict[Venue, np.ndarray] = {}

    def days(self, venue: Venue) -> np.ndarray:
        """Return the venue's days for which the desk traded. The tail of a block makes none."""
        if venue not in self._days:
            first = market_days(self.starts, venue)
            last = market_days(np.maximum(self.starts, self.ends - DAY / 2), venue)
            spans = np.unique(np.stack([first, last], axis=1).astype(int), axis=0)
            days = np.concatenate([np.arange(a, b + 1) for a, b in spans])
            self._days[venue] = np.unique(days).astype(first.dtype)
        return self._days[venue]

    def in_products(self, starts: Instants, ends: Instants) -> tuple[Rows, Rows, Values]:
        """Pair each trade with each product that it overlaps. The products must be in order.

        For each pair, return the trade's row, the product's row, and the MWh that are sold of it.
        """
        first, last = self.starts, self.ends
        low, high = np.searchsorted(ends, first, side="right"), np.searchsorted(starts, last)
        counts = np.maximum(high - low, 0)
        trade = np.repeat(np.arange(len(first)), counts)
        product = np.arange(len(trade)) + np.repeat(low + counts - np.cumsum(counts), counts)
        minutes = np.minimum(last[trade], ends[product]) - np.maximum(first[trade], starts[product])
        return trade, product, self.table["quantity_mw"].to_numpy()[trade] * minutes / HOUR
