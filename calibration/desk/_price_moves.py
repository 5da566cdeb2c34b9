"""The moves that the desk's price likelihood sums: of printed prices, and of the wind forecast."""

import dataclasses
from typing import NamedTuple

import numpy as np
from jaxtyping import Float, Int

from calibration._prints import Prints
from calibration._series import FEWEST_STEPS, normal_scores
from jaxsoc.errors import InputError
from jaxsoc.history import HOUR, History, Plan, Products, Timeline, latest_forecast
from jaxsoc.model import DeskConfig, DeskMarket

FOLLOWERS = 3
"""Each price starts a move to each of so many later ones."""

LENGTHS = 6
"""The steps that the longest move spans."""

_SHORTEST = 0.2  # Of a step. Between closer trades the bid-ask bounce rules.
_CHUNK = 1000
_FEWEST_DAYS, _MOST_BATCHES = 10, 60

_LOOK_MINUTES = 5
_LOOK_BACK = 6 * HOUR  # For the revision before the first one in the hours of trading.
_EDGE = 0.005  # Closer to no load or full load, a forecast can hardly move.
_FEWEST_ALIKE = 20


class PriceMoves(NamedTuple):
    """Changes of a product's price from one cell to a later one, in the order of delivery.

    Attributes:
        change: EUR/MWh.
        first: the cell of the earlier price.
        length: the steps between the two, rounded, less one.
        wind: the forecast's own Brownian motion over the move, in √hours: between the ends of the
            cells, and between their means. Zero where it is unknown.
    """

    change: Float[np.ndarray, " moves"]
    product: Int[np.ndarray, " moves"]
    first: Int[np.ndarray, " moves"]
    last: Int[np.ndarray, " moves"]
    length: Int[np.ndarray, " moves"]
    wind: Float[np.ndarray, "moves 2"]

    def mean_by_length(self, values: Float[np.ndarray, " moves"]) -> Float[np.ndarray, " lengths"]:
        """Average `values` over the moves of each length. An unused length gets the mean of all."""
        counts = np.bincount(self.length, minlength=LENGTHS)
        sums = np.bincount(self.length, values, LENGTHS)
        return np.where(counts > 0, sums / np.maximum(counts, 1), values.mean())

    @property
    def successive(self) -> Int[np.ndarray, " prices"]:
        """The moves from each price to the very next, which do not overlap."""
        return np.flatnonzero(np.diff(self.product, prepend=-1) | np.diff(self.first, prepend=-1))

    @property
    def stale(self) -> float:
        """The share of the prices that the next one repeats."""
        return float(np.mean(self.change[self.successive] == 0))

    @property
    def size(self) -> float:
        """The usual size of a move over one step, which a few spikes do not change."""
        sizes = np.abs(self.change) / np.sqrt(self.length + 1)
        return float(np.minimum(sizes, np.quantile(sizes, 0.9)).mean())


def cell_ends(prints: Prints, market: DeskMarket) -> Float[np.ndarray, " cells"]:
    """Return the minutes before delivery at which each cell ends, over the hours of trading."""
    return prints.grid(HOUR * market.delivery_start, prints.cell)


def _last_prints(prints: Prints, before: np.ndarray) -> Float[np.ndarray, "3 prices"]:
    """Return the product's row, the cell and the price of the last print in each step."""
    found, cells = [], prints.step // prints.cell
    for offset in range(0, len(prints.starts), _CHUNK):
        prices = prints.take(np.s_[offset : offset + _CHUNK]).means(before)
        printed = np.isfinite(prices).reshape(len(prices), -1, cells)
        row, step = np.nonzero(printed.any(axis=2))
        cell = cells * (step + 1) - 1 - printed[row, step, ::-1].argmax(axis=1)
        found.append([offset + row, cell, prices[row, cell]])
    return np.hstack(found)


def price_moves(prints: Prints, market: DeskMarket) -> PriceMoves:
    """Take the moves from each price to the next few.

    Short moves show the jumps, and longer ones tell the price's own noise from the bounce.
    """
    *places, prices = _last_prints(prints, cell_ends(prints, market))
    product, cell = np.array(places, int)
    early = np.repeat(np.arange(len(prices)), FOLLOWERS)
    late = early + np.tile(1 + np.arange(FOLLOWERS), len(prices))
    early, late = early[late < len(prices)], late[late < len(prices)]
    steps = (cell[late] - cell[early]) * prints.cell / prints.step
    kept = (product[early] == product[late]) & (steps >= _SHORTEST) & (steps < LENGTHS + 0.5)
    early, late, length = early[kept], late[kept], np.maximum(np.round(steps[kept]) - 1, 0)
    if (count := len(np.unique(early))) < FEWEST_STEPS:
        raise InputError(
            f"too few intraday prices: in the {market.gate_closure:g} hours before gate closure, "
            f"{count} are followed by another within {LENGTHS * prints.step} minutes, and at least "
            f"{FEWEST_STEPS} are needed"
        )
    change, wind = prices[late] - prices[early], np.zeros((len(early), 2))
    moves = PriceMoves(change, product[early], cell[early], cell[late], length.astype(int), wind)
    if moves.size <= 1e-9 * np.abs(prices).max():
        raise InputError("the intraday prices are constant: there is no movement to fit")
    return moves


def batches(moves: PriceMoves, prints: Prints) -> Int[np.ndarray, " batches"]:
    """The first move of each run of whole days, since a day's products share their news.

    With very few days the runs are of products, and with very few of those, of moves.
    """
    for labels in (prints.days[moves.product], moves.product, np.arange(len(moves.product)) // 9):
        firsts = np.unique(labels, return_index=True)[1]
        if len(firsts) >= _FEWEST_DAYS:
            break
    return np.array([run[0] for run in np.array_split(firsts, min(len(firsts), _MOST_BATCHES))])


def _forecasts(
    history: History, plan: Plan, config: DeskConfig, prints: Prints, before: np.ndarray
) -> Float[np.ndarray, "products times"]:
    starts, length = prints.starts, float(prints.ends[0] - prints.starts[0])
    market = dataclasses.replace(config.market, delivery_minutes=length)
    timeline = Timeline.of(Products(starts, starts - before[0], np.ones(len(starts), bool)), market)
    installed = history.capacity.at(timeline.gate_closure)
    times = timeline.start - before
    return latest_forecast(history, timeline, times, installed, config.production, plan.forecasts)


def _rates(
    shares: Float[np.ndarray, "products times"], before: Float[np.ndarray, " times"]
) -> Float[np.ndarray, "products times-1"]:
    """The Brownian motion's mean speed from each time to the next, given the revisions.

    A revision tells the news of all the time since the one before, and is spread evenly over it.
    It enters by its rank among those of its horizon, so no outlier and no error profile sways ρ.
    """
    row, column = np.nonzero(np.abs(np.diff(shares)) > 1e-12)
    follows = np.flatnonzero(np.diff(row) == 0)
    row, begin, end = row[follows], column[follows] + 1, column[follows + 1] + 1
    old, hours = shares[row, end - 1], (before[begin] - before[end]) / HOUR
    free = (old > _EDGE) & (old < 1 - _EDGE)
    sizes = (shares[row, end] - old) / np.sqrt(np.where(free, old * (1 - old), 1.0) * hours)
    draws, horizon = np.zeros(len(row)), before[end] // 15
    for alike in (free & (horizon == each) for each in np.unique(horizon)):
        if alike.sum() >= _FEWEST_ALIKE and np.ptp(sizes[alike]) > 0:
            scores = normal_scores(sizes[alike])
            draws[alike] = (scores - scores.mean()) / scores.std()
    changes = np.zeros(shares.shape)
    changes[row, begin] += draws / np.sqrt(hours)
    changes[row, end] -= draws / np.sqrt(hours)
    return np.cumsum(changes, axis=1)[:, :-1]


def with_wind(
    moves: PriceMoves, history: History, plan: Plan, config: DeskConfig, prints: Prints
) -> tuple[PriceMoves, int]:
    """Give the moves their `wind`, and count the forecast's revisions that it rests on.

    The revisions stand for the Brownian motion to which ρ ties the price.
    """
    ends, lead = cell_ends(prints, config.market), prints.lead
    before = np.arange(lead, ends[0] + _LOOK_BACK, _LOOK_MINUTES)[::-1]
    rates = _rates(_forecasts(history, plan, config, prints, before), before)

    def weights(times: np.ndarray) -> Float[np.ndarray, "... spans"]:
        """The hours of each span of `before` that have passed at these minutes before delivery."""
        return np.clip(before[:-1] - times[..., None], 0, _LOOK_MINUTES) / HOUR

    middles = ends[:, None] + np.arange(prints.cell) + 0.5
    paths = np.stack([rates @ weights(ends).T, rates @ weights(middles).mean(axis=1).T], axis=2)
    wind = paths[moves.product, moves.last] - paths[moves.product, moves.first]
    traded = rates[np.unique(moves.product)][:, before[:-1] <= ends[0]]
    count = np.count_nonzero((np.abs(np.diff(traded, prepend=0)) > 1e-9) & (np.abs(traded) > 1e-9))
    if count < FEWEST_STEPS:
        raise InputError(
            f"the wind forecast has only {count} usable revisions in the hours of trading, and at "
            f"least {FEWEST_STEPS} are needed"
        )
    return moves._replace(wind=wind), int(count)
