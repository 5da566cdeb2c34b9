"""A backtest in which the policy makes its own bid, and `bid_only` is one more rival."""

import dataclasses
from collections.abc import Callable, Sequence
from typing import Any, ClassVar

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from jaxsoc.history import (
    History,
    Plan,
    Timeline,
    Views,
    at_the_auction,
    auction_hours,
    shared_bids,
    sound_shares,
)
from jaxsoc.model import DeskConfig, Observation
from jaxsoc.solvers.desk import DeskPolicy
from jaxsoc.trading._bidding import AtTheAuction, Bidder, bid_only
from jaxsoc.trading.backtest._desk_tape import DeskTape
from jaxsoc.trading.backtest._tape import AT_IMBALANCE_PRICE, PARTS, Number, Outcome, Trajectory

BID_GAINS = {"premium": "gain_of_bid", "imbalance_price": "gain_of_bid_at_imbalance_price"}
"""The figures that say what the policy gained by starting from its bid, and not the forecast."""
_EUROPEAN_MINUTES = 60  # The longest product that the European auction has had.


def only_bids(seen: Observation) -> Float[Array, ""]:
    """Stand for `bid_only` among a tape's strategies. It never trades."""
    return jnp.zeros_like(seen.position)


class BidTape(DeskTape):
    """A desk's tape with the bids. A `Policy` that leads the strategies starts from its own.

    Attributes:
        auction: what the policy's bid rests on.
        bid_position: the MWh that this bid sold.
        bid_only_position: the MWh that `bid_only` sold.
    """

    FIGURES: ClassVar[tuple[str, ...]] = (*DeskTape.FIGURES, *BID_GAINS.values())

    auction: AtTheAuction
    bid_position: Number
    bid_only_position: Number

    def _play(self, strategies: Sequence[Any]) -> tuple[Outcome, Trajectory]:
        entries = [
            (None, self.bid_only_position) if strategy is only_bids else self._entry(strategy)
            for strategy in strategies
        ]
        # The leader is played from both positions, and the second is kept only for the gain.
        leader = entries[0]
        if isinstance(strategies[0], DeskPolicy):
            entries[0] = strategies[0], self.bid_position
        outcome, path = self._play_entries([*entries, leader])
        more = dict(zip(DeskTape.FIGURES, outcome.figures[0] - outcome.figures[-1], strict=True))
        gains = jnp.stack([sum(more[part] for part in PARTS), more[AT_IMBALANCE_PRICE]])
        gains = jnp.zeros((len(entries), 2)).at[0].set(jnp.nan_to_num(gains))
        path = path._replace(rates=path.rates[:-1], positions=path.positions[:-1])
        return outcome._replace(figures=jnp.hstack([outcome.figures[:-1], gains])), path


def _members(history: History, timeline: Timeline) -> Float[np.ndarray, "products members"]:
    """Return the starts of all products that share each one's bid, padded with NaN."""
    length, venue = timeline.market.delivery_minutes, history.venue
    first, minutes = shared_bids(timeline.start, length, venue)
    offsets = np.arange(0, max(venue.auction_minutes or _EUROPEAN_MINUTES, length), length)
    return np.where(offsets + length <= minutes, first + offsets, np.nan)


def with_bids(
    tape: DeskTape, history: History, plan: Plan, config: DeskConfig, timeline: Timeline
) -> BidTape:
    """Add what the bids rest on, and that of `bid_only`. The policy's needs `bidding`."""
    members = _members(history, timeline)
    starts = np.where(np.isnan(members), timeline.start, members)
    window = starts, starts + config.market.delivery_minutes
    issued = sound_shares(history.forecast.mean(*window) / tape.delivery.installed[:, None])
    shares = np.where(np.isnan(members), np.nan, at_the_auction(config.production, issued))
    shares[np.isnan(shares).all(axis=1), 0] = 0.0  # Such a product is skipped.
    views = np.full((len(Views._fields), *shares.shape), np.nan)
    if plan.views is not None:
        views = np.array([series.mean(*window) for series in plan.views])
    farms = None if tape.farm_shares is None else tape.farm_shares.forecast
    hours = auction_hours(starts[:, 0], history.venue)
    known = AtTheAuction(shares, np.nan_to_num(views[0]), hours, farms)
    idle = known._replace(views=np.nan_to_num(views[1]))
    return BidTape(
        **{field.name: getattr(tape, field.name) for field in dataclasses.fields(tape)},
        auction=known,
        bid_position=tape.position,
        bid_only_position=bid_only(config.problem(), idle, views[2], tape.delivery.day_ahead_price),
    )


def bidding(policy: DeskPolicy) -> Callable[[BidTape], BidTape]:
    """Return the function that clears a policy's curves at the prices that a tape has recorded."""
    bidder = Bidder(policy)

    def cleared(tape: BidTape) -> BidTape:
        sold = bidder.sold(tape.auction, tape.delivery.day_ahead_price)
        return dataclasses.replace(tape, bid_position=sold)

    return cleared
