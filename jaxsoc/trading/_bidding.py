"""Bids at the day-ahead auction: the policy's curves, and the bid of a producer who never trades.

`jaxsoc bids` and the backtest both take them from here.
"""

import functools
import operator
from collections.abc import Callable
from typing import NamedTuple

import jax
import numpy as np
import scipy
from jaxtyping import Array, Bool, Float

from jaxsoc._scenario import as_written
from jaxsoc.errors import InputError
from jaxsoc.model import GERMANY, DeskProblem, check, check_count, profile_factor
from jaxsoc.model.desk import FARM_SHARES, NEGATIVE_HOURS
from jaxsoc.solvers.desk import LEVELS, AuctionSlopes, DeskPolicy, telling_prices

MAX_POINTS, TICK = 25, 0.1
_EUROPEAN_LIMITS = (-500.0, 4_000.0)  # The coupled auction's, which are tighter than intraday.
_NIL = 2e-3  # Per MWh. Positions whose costs differ by less are equally good.
_CLOSE_ENOUGH = 1e-4  # Of capacity. A point that is so near to its neighbours' line is left out.
_BISECTIONS = 40
_AT_ONCE = 256

ByMember = Float[np.ndarray, "*products members"]


class AtTheAuction(NamedTuple):
    """What is known of some products when the auction closes.

    A product's members are all those within the same product of the auction, itself included. They
    share one bid, and are padded with NaN.

    Attributes:
        shares: the forecast of each member, as a share of capacity.
        views: the gain that is expected on a MWh of each that is left unsold.
        hours: from the auction's close to the delivery of its product.
        farms: each farm's share of the forecast, if that is known.
    """

    shares: ByMember
    views: ByMember
    hours: Float[np.ndarray, "*products"]
    farms: Float[np.ndarray, "*products farms"] | None = None


class Format(NamedTuple):
    """What the exchange takes as a curve. A limit that is None is the venue's usual one."""

    max_points: int = MAX_POINTS
    tick: float = TICK
    min_price: float | None = None
    max_price: float | None = None

    def limits(self, problem: DeskProblem) -> tuple[float, float]:
        """Check the format, and return the lowest and the highest price on the tick."""
        check_count("--max-points", self.max_points, 2)
        check("--tick", self.tick, 1e-6)
        limit = float(problem.venue.price_limit)
        check("--min-price", self.min_price, -limit, limit, optional=True)
        check("--max-price", self.max_price, -limit, limit, optional=True)
        is_european = problem.venue.currency == GERMANY.currency
        low, high = np.clip(_EUROPEAN_LIMITS if is_european else (-limit, limit), -limit, limit)
        low = np.ceil((low if self.min_price is None else self.min_price) / self.tick - 1e-6)
        high = np.floor((high if self.max_price is None else self.max_price) / self.tick + 1e-6)
        if low >= high:
            raise InputError("--min-price must be at least one tick below --max-price")
        return low * self.tick, high * self.tick


class Curves(NamedTuple):
    """Bid curves on shared prices. Each is linear between its `points`, and level beyond.

    Attributes:
        miss: the most MW that any curve has lost or gained by having so few points.
    """

    prices: Float[np.ndarray, " prices"]
    megawatts: Float[np.ndarray, "products prices"]
    points: Bool[np.ndarray, "products prices"]
    miss: float


def in_lots(
    problem: DeskProblem, megawatts: np.ndarray, most: np.ndarray | float = np.inf
) -> np.ndarray:
    """Round to the nearest whole lots, if there is a lot, within the capacity and `most` MW."""
    most = np.fmin(most, as_written(problem.production.capacity))
    if not problem.market.lot:
        return np.minimum(megawatts, most)
    lot = as_written(problem.market.lot)
    return np.round(lot * np.minimum(np.round(megawatts / lot), np.floor(most / lot + 1e-6)), 9)


@jax.jit
@functools.partial(jax.vmap, in_axes=(None, 0, 0))
def _running_share(problem: DeskProblem, price: Array, signals: dict[str, Array]) -> Array:
    return problem.given(signals).planned_delivery(1.0, price)


def running_share(
    problem: DeskProblem, prices: np.ndarray, negative_hours: np.ndarray, farms: np.ndarray | None
) -> np.ndarray:
    """Return the share of the forecast that is worth producing at each price of the auction.

    `farms` has each farm's share of it, if those differ from their shares of the capacity.
    """
    signals = {NEGATIVE_HOURS: negative_hours} | ({} if farms is None else {FARM_SHARES: farms})
    return np.asarray(_running_share(problem, prices, signals), float)


def _within_view(problem: DeskProblem, plain: np.ndarray, viewed: np.ndarray) -> np.ndarray:
    """Let a view move a bid by no more than `max_view`. Both bids are shares of capacity."""
    most = float(problem.market.max_view or 0)
    return np.clip(viewed, plain - most, plain + most)


def _unknown(problem: DeskProblem, hours: np.ndarray) -> np.ndarray:
    """Return the size of all the changes that a forecast has before it, so long before delivery."""
    return 4 * np.asarray(profile_factor(problem.production.error_profile, hours), float) ** 2


def _shortest_run(problem: DeskProblem) -> float:
    """Return the negative hours that a bid is sure of at a negative price: its own product's."""
    return max(problem.market.delivery_minutes, problem.venue.auction_minutes or 0) / 60


def _crossing(
    slopes: Float[np.ndarray, "products positions prices"], level: Float[np.ndarray, "products 1 1"]
) -> Float[np.ndarray, "products prices"]:
    """Return the position at which rising slopes pass `level`, or the nearest of the limits."""
    cell = np.clip(np.sum(slopes < level, axis=1, keepdims=True) - 1, 0, len(LEVELS) - 2)
    low, high = (np.take_along_axis(slopes, cell + k, axis=1) for k in (0, 1))
    across = np.clip((level - low) / np.maximum(high - low, 1e-12), 0, 1)
    return ((cell + across) / (len(LEVELS) - 1))[:, 0]


def _simplified(prices: np.ndarray, megawatts: np.ndarray, most: int, tolerance: float) -> Curves:
    """Keep the ends of each curve, and then one by one the points that are missed by the most."""
    places, rows = np.arange(len(prices)), np.arange(len(megawatts))
    points = np.broadcast_to((places == 0) | (places == places[-1]), megawatts.shape).copy()

    def drawn() -> np.ndarray:
        left = np.maximum.accumulate(np.where(points, places, 0), axis=1)
        backward = np.where(points, places, places[-1])[:, ::-1]
        right = np.minimum.accumulate(backward, axis=1)[:, ::-1]
        across = (prices - prices[left]) / np.where(points, 1.0, prices[right] - prices[left])
        low, high = (np.take_along_axis(megawatts, side, axis=1) for side in (left, right))
        return low + across * (high - low)

    for _ in range(min(most, len(prices)) - 2):
        misses = np.abs(drawn() - megawatts)
        points[rows, misses.argmax(axis=1)] |= misses.max(axis=1) > tolerance
    kept = drawn()
    return Curves(prices, kept, points, float(np.abs(kept - megawatts).max(initial=0)))


class Bidder:
    """The bids that go with one policy."""

    def __init__(self, policy: DeskPolicy, form: Format | None = None) -> None:
        self._problem, self._form = policy.problem, form or Format()
        (low, high), tick = self._form.limits(policy.problem), self._form.tick
        # At the auction every farm's shadow price is the market's. So a portfolio's curve is the
        # sum of its farms', each of which is the plant's at a shifted price.
        plant = policy.of_plant()
        self._farms, paid = map(np.asarray, policy.shifts())
        lapsed = np.asarray(policy.during(_shortest_run(policy.problem)).shifts()[1])
        telling = telling_prices(plant)
        prices = np.append(telling[:, None] - np.append(paid, lapsed), [low, high])
        if (lapsed != paid).any():  # The curve steps at zero.
            prices = np.append(prices, [-tick, 0.0])
        self._prices = np.round(tick * np.unique(np.round(prices.clip(low, high) / tick)), 9) + 0.0
        shifted = self._prices + np.where(self._prices < 0, lapsed[:, None], paid[:, None])
        self._own_prices = np.unique(shifted) if len(paid) == 1 else telling
        self._slopes = AuctionSlopes(plant, self._own_prices)
        units = np.eye(len(self._own_prices))
        self._readings = np.array([np.interp(shifted, self._own_prices, unit) for unit in units])

    def _shares(self, known: AtTheAuction) -> Float[np.ndarray, "products prices"]:
        """Find the positions that cost least. Of equal ones, take that nearest the forecast."""
        unknown = _unknown(self._problem, np.append(known.hours, self._problem.market.horizons[0]))
        revisions = np.maximum(unknown[:-1] - unknown[-1], 0) / (1 - unknown[-1])
        is_member = ~np.isnan(known.shares)
        slopes = np.zeros((len(revisions), len(LEVELS), len(self._own_prices)))
        for shares, has in zip(known.shares.T, is_member.T, strict=True):
            slopes[has] += self._slopes.at(shares[has], revisions[has])
        slopes = np.maximum.accumulate(slopes / is_member.sum(axis=1)[:, None, None], axis=1)
        forecast = np.nanmean(known.shares, axis=1, keepdims=True)

        def best(view: np.ndarray) -> np.ndarray:
            least, most = (_crossing(slopes, nil - view[:, None, None]) for nil in (-_NIL, _NIL))
            return np.clip(forecast, least, most)

        view = np.mean(known.views, axis=1, where=is_member)
        plain = best(np.zeros_like(view))
        curves = _within_view(self._problem, plain, best(view)) if view.any() else plain
        farms = self._farms if known.farms is None else known.farms
        return np.sum(farms[..., None] * np.tensordot(curves, self._readings, 1), axis=1)

    def curves(self, known: AtTheAuction, most: np.ndarray | float = np.inf) -> Curves:
        """Return each product's curve, in whole lots and never falling as the price rises.

        No curve sells more than its `most` MW, unless that is NaN.
        """
        capacity = float(as_written(self._problem.production.capacity))
        firsts = range(0, len(known.hours), _AT_ONCE)
        batches = (
            jax.tree.map(operator.itemgetter(np.s_[n : n + _AT_ONCE]), known) for n in firsts
        )
        shares = np.vstack([np.zeros((0, len(self._prices))), *map(self._shares, batches)])
        megawatts = np.round(capacity * np.maximum.accumulate(shares, axis=1), 6)
        megawatts = in_lots(self._problem, megawatts, np.reshape(most, (-1, 1)))
        tolerance = max(_CLOSE_ENOUGH * capacity, float(self._problem.market.lot or 0) / 2)
        return _simplified(self._prices, megawatts, self._form.max_points, tolerance)

    def sold(
        self, known: AtTheAuction, prices: Float[np.ndarray, " products"]
    ) -> Float[np.ndarray, " products"]:
        """Clear each curve at the auction's price, and return the MWh sold."""
        curves = self.curves(known)
        cleared = [
            np.interp(p, curves.prices, row)
            for p, row in zip(prices, curves.megawatts, strict=True)
        ]
        return in_lots(self._problem, np.array(cleared)) * self._problem.market.delivery_hours


def _least_reaching(
    slope: Callable[[np.ndarray], np.ndarray], level: float, count: int
) -> np.ndarray:
    """Bisect for the least share of capacity at which each rising slope reaches `level`."""
    low, high = np.zeros(count), np.ones(count)
    for _ in range(_BISECTIONS):
        middle = (low + high) / 2
        is_below = slope(middle) < level
        low, high = np.where(is_below, middle, low), np.where(is_below, high, middle)
    return np.round(high, 10)


def bid_only(
    problem: DeskProblem, known: AtTheAuction, half_spreads: ByMember, prices: np.ndarray
) -> Float[np.ndarray, " products"]:
    """Return the MWh sold by a producer who bids and never trades, at these prices of the auction.

    It weighs the premiums and its own impact against the forecast's error at the auction. With
    `max_view`, the views and the learned `half_spreads` between the two imbalance prices take the
    place of the premiums. It sells nothing of a farm whose curtailment price is higher.
    """
    market, is_member = problem.market, ~np.isnan(known.shares)
    shares = np.where(is_member, known.shares, 0.5)
    size = 1 / np.maximum(_unknown(problem, known.hours)[:, None], 1e-12) - 1
    mean = shares.clip(1e-9, 1 - 1e-9)
    negative_hours = np.where(prices < 0, _shortest_run(problem), 0.0)
    running = running_share(problem, prices, negative_hours, known.farms)
    energy = running[:, None] * float(problem.full_delivery)
    steepness = 2 * float(market.imbalance_impact or 0) * energy

    def best(short: np.ndarray | float, long: np.ndarray | float) -> np.ndarray:
        def slope(sold: np.ndarray) -> np.ndarray:
            chance = scipy.special.betainc(size * mean, size * (1 - mean), sold[:, None])
            each = short * chance - long * (1 - chance) + steepness * (sold[:, None] - shares)
            return np.mean(each, axis=1, where=is_member)

        least, most = (_least_reaching(slope, nil, len(shares)) for nil in (-1e-9, 1e-9))
        return np.clip(np.mean(shares, axis=1, where=is_member), least, most)

    short, long = float(market.premium_short), float(market.premium_long)
    sold = best(short, long)
    if market.max_view is not None:
        is_learned = ~np.isnan(half_spreads)
        learned = half_spreads + known.views, half_spreads - known.views
        viewed = best(
            np.where(is_learned, learned[0], short), np.where(is_learned, learned[1], long)
        )
        sold = _within_view(problem, sold, viewed)
    megawatts = in_lots(problem, running * sold * float(problem.production.capacity))
    return megawatts * market.delivery_hours
