"""Notes on market rules under which an imbalance costs nothing, or pays."""

import warnings

import numpy as np
from jaxtyping import Float

from jaxsoc.model import AnyProblem, DeskMarket, Market

_LEAST_PENALTY = 1.0  # EUR/MWh.
_RISK = (
    "The policy may then sell energy that it never delivers, and no market would pay those gains: "
    "set a higher market.penalty."
)


def _free(market: Market, rates: Float[np.ndarray, " products"]) -> tuple[int, str]:
    """How many of the rates are nothing or nearly so, and their size in words."""
    free = rates == 0 if market.is_quadratic else rates < _LEAST_PENALTY
    return int(free.sum()), f"under {_LEAST_PENALTY:g} EUR/MWh" if rates[free].any() else "zero"


def of_penalties(market: Market, penalties: Float[np.ndarray, " products"]) -> list[str]:
    """A note if an imbalance is free, or nearly so. `penalties` has each product's β."""
    sides = (market.penalty_short, market.penalty_long)
    # One free side is a choice, but nobody chose a β that came from the prices.
    rates = np.array([penalties if s is None else np.full(len(penalties), s) for s in sides])
    is_derived = market.penalty is None and any(side is None for side in sides)
    rates = penalties if is_derived else rates.max(axis=0)
    count, size = _free(market, rates)
    cause = "as it is taken from prices near 0" if is_derived else "as the config sets it"
    note = f"On {count:,} of {len(rates):,} products the imbalance penalty is {size}, {cause}."
    return [f"{note} {_RISK}"] * bool(count)


def of_premiums(market: DeskMarket) -> list[str]:
    if market.premium_short + market.premium_long > 0:
        return []
    return [
        "premium_short and premium_long add up to zero, so at the premium an imbalance carries no "
        "penalty, and the policy has no reason to hedge."
    ]


def of_negative_premiums(market: DeskMarket) -> list[str]:
    """Return a note for a premium below zero, at which an imbalance pays."""
    sides = {"premium_short": "shortfall", "premium_long": "surplus"}
    return [
        f"{name} is {getattr(market, name):.3g}, which is below 0, so the policy will seek a "
        f"{side}. That is a bet on the imbalance price: unless you mean it, use 0 or more."
        for name, side in sides.items()
        if getattr(market, name) < 0
    ]


def warn_if_imbalance_is_free(problem: AnyProblem) -> None:
    """Warn if the problem's penalty or premiums let an imbalance cost nothing, or nearly so."""
    if isinstance(market := problem.market, DeskMarket):
        notes = of_premiums(market)
    else:
        # A problem no longer knows whether its β was chosen, so a side that has it counts.
        takes_beta = market.penalty_short is None or market.penalty_long is None
        rate = market.penalty if takes_beta else max(market.penalty_rates)
        count, size = _free(market, np.array([rate]))
        note = f"The imbalance penalty is {size}; by default it is the largest price forecast."
        notes = [f"{note} {_RISK}"] * count
    for note in notes:
        warnings.warn(note, stacklevel=2)
