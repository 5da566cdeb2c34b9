"""Products, and the instants at which each is traded."""

from typing import NamedTuple

import numpy as np
from jaxtyping import Float

from jaxsoc.history._clock import HOUR, Instants, gate_anchors
from jaxsoc.model import BaseMarket, Venue

KNOT_MINUTES = 15
"""The spacing of the forecasts that a product's problem gets."""


def knot_count(hours: float) -> int:
    """Count the points that a forecast curve needs to reach `hours` from time 0."""
    return max(int(np.ceil(hours * HOUR / KNOT_MINUTES - 1e-9)), 1) + 1


class Products(NamedTuple):
    """A list of products in the order of delivery, with the time at which each opens.

    Attributes:
        start: of delivery.
        opening: no decision comes before it.
        exists: false for a time of day that a clock change skips.
        anchor: from which the gate counts back: the start, or that of a block that closes together.
    """

    start: Instants
    opening: Instants
    exists: np.ndarray
    anchor: Instants

    @classmethod
    def starting(cls, starts: Instants, market: BaseMarket, venue: Venue) -> "Products":
        """List the products with these starts, each open for all of `trading_minutes`."""
        anchors = gate_anchors(starts, venue)
        opening = anchors - market.lead_minutes - market.trading_minutes
        return cls(starts, opening, np.ones(len(starts), bool), anchors)

    def take(self, rows: slice | np.ndarray) -> "Products":
        return Products(*(column[rows] for column in self))


class Timeline(NamedTuple):
    """The times of opening, decisions and delivery for a batch of products, a row each.

    Attributes:
        anchor: as in `Products`. The model's horizons count to it.
        zero: the problem's time 0, which may lie before the opening.
        opening: the first decision.
    """

    market: BaseMarket
    start: Float[np.ndarray, "products 1"]
    anchor: Float[np.ndarray, "products 1"]
    zero: Float[np.ndarray, "products 1"]
    opening: Float[np.ndarray, "products 1"]

    @classmethod
    def of(cls, products: Products, market: BaseMarket) -> "Timeline":
        start, anchor = products.start[:, None], products.anchor[:, None]
        zero = anchor - market.lead_minutes - market.trading_minutes
        return cls(market, start, anchor, zero, zero).opening_after(products.opening[:, None])

    def opening_after(self, time: Float[np.ndarray, "products 1"]) -> "Timeline":
        """The same products, first traded at the first decision not before `time`."""
        step = self.market.decision_minutes
        return self._replace(opening=self.zero + step * np.ceil((time - self.zero) / step - 1e-9))

    @property
    def end(self) -> Float[np.ndarray, "products 1"]:
        return self.start + self.market.delivery_minutes

    @property
    def gate_closure(self) -> Float[np.ndarray, "products 1"]:
        return self.anchor - self.market.lead_minutes

    @property
    def decisions(self) -> Float[np.ndarray, "products steps"]:
        return self.zero + self.market.decision_minutes * np.arange(self.market.steps)

    @property
    def instants(self) -> Float[np.ndarray, "products steps+1"]:
        """Each decision, then gate closure."""
        return np.hstack([self.decisions, self.gate_closure])

    def knots(self, hours: float) -> Float[np.ndarray, "products knots"]:
        return self.zero + KNOT_MINUTES * np.arange(knot_count(hours))

    def from_opening(self, times: Instants) -> Instants:
        """Times before the opening only pad the horizon, and must need no data of their own."""
        return np.maximum(times, self.opening)
