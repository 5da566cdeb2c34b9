"""Caveats for products on which a model's rules are not a market's."""

import numpy as np
import pandas as pd
from jaxtyping import Float

from jaxsoc.history import History, instants
from jaxsoc.model import DeskMarket, Market

_LEAST_PENALTY = 1.0  # EUR/MWh.


def of_penalties(market: Market, penalties: Float[np.ndarray, " products"]) -> list[str]:
    """A note if an imbalance is free, or nearly so. `penalties` has each product's β."""
    sides = (market.penalty_short, market.penalty_long)
    # One free side is a choice, but nobody chose a β that came from the prices.
    rates = np.array([penalties if s is None else np.full(len(penalties), s) for s in sides])
    is_derived = market.penalty is None and any(side is None for side in sides)
    rates = penalties if is_derived else rates.max(axis=0)
    free = rates == 0 if market.is_quadratic else rates < _LEAST_PENALTY
    if not free.any():
        return []
    size = f"under {_LEAST_PENALTY:g} EUR/MWh" if rates[free].any() else "zero"
    cause = "as it is taken from prices near 0" if is_derived else "as the config sets it"
    return [
        f"On {free.sum():,} of {len(free):,} products the imbalance penalty is {size}, {cause}. "
        "The policy may then sell energy that it never delivers, and no market would pay those "
        "gains: set a higher market.penalty."
    ]


def of_premiums(market: DeskMarket) -> list[str]:
    if market.premium_short + market.premium_long > 0:
        return []
    return [
        "premium_short and premium_long add up to zero, so at the premium an imbalance carries no "
        "penalty, and the policy has no reason to hedge."
    ]


def of_curtailment(history: History, days: pd.DataFrame, market: Market | DeskMarket) -> list[str]:
    """A note if the plant produces at negative prices, and cannot stop."""
    is_desk = isinstance(market, DeskMarket)
    if getattr(market, "curtailment_price", None) is not None:
        return []
    optimal = days[days["strategy"] == "optimal"]
    starts = instants(pd.DatetimeIndex(optimal["delivery_start"]))
    prices = history.price.mean(starts, starts + market.delivery_minutes)
    if not (count := np.count_nonzero((prices < 0) & (optimal["delivered_mwh"] > 0))):
        return []
    limit = (
        "The config has no curtailment_price"
        if is_desk
        else "Curtailment is not modelled (only the desk's model has it)"
    )
    return [
        f"On {count:,} of {len(optimal):,} products the day-ahead price is negative. {limit}, so "
        "every strategy delivers in full where a real plant might stop."
    ]
