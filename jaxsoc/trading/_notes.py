"""Notes on what deserves doubt: made-up data, defaults, and imbalances that are free or pay."""

import warnings

import numpy as np
from jaxtyping import Float

from jaxsoc._wording import DEFAULT_CURRENCY, count
from jaxsoc.model import (
    JUMP_SHAPE,
    PREMIUMS,
    AnyProblem,
    DeskConfig,
    DeskMarket,
    DeskPrice,
    DeskProblem,
    Market,
    at_default,
)
from jaxsoc.model.desk import joined

GENERATED = "The market is generated, not real. No figure here is about a real market."
_LEAST_PENALTY = 1.0  # Per MWh.
_RISK = (
    "The policy may then sell energy that it never delivers, and no market would pay those gains: "
    "set a higher market.penalty."
)


def _free(market: Market, rates: Float[np.ndarray, " products"], currency: str) -> tuple[int, str]:
    """How many of the rates are nothing or nearly so, and their size in words."""
    free = rates == 0 if market.is_quadratic else rates < _LEAST_PENALTY
    size = f"under {_LEAST_PENALTY:g} {currency}/MWh" if rates[free].any() else "zero"
    return int(free.sum()), size


def of_penalties(
    market: Market, penalties: Float[np.ndarray, " products"], currency: str = DEFAULT_CURRENCY
) -> list[str]:
    """A note if an imbalance is free, or nearly so. `penalties` has each product's β."""
    sides = (market.penalty_short, market.penalty_long)
    # One free side is a choice, but nobody chose a β that came from the prices.
    rates = np.array([penalties if s is None else np.full(len(penalties), s) for s in sides])
    is_derived = market.penalty is None and any(side is None for side in sides)
    rates = penalties if is_derived else rates.max(axis=0)
    free, size = _free(market, rates, currency)
    cause = "as it is taken from prices near 0" if is_derived else "as the config sets it"
    note = f"On {free:,} of {len(rates):,} products the imbalance penalty is {size}, {cause}."
    return [f"{note} {_RISK}"] if free else []


def of_premiums(market: DeskMarket) -> list[str]:
    has_other_reason = market.imbalance_impact is not None or market.max_open is not None
    if sum(market.planned_premiums) > 0 or has_other_reason:
        return []
    return [
        "premium_short and premium_long add up to zero, so the model puts no penalty on an "
        "imbalance, and the policy has no reason to hedge."
    ]


def of_preferences(settings: DeskConfig | DeskProblem) -> list[str]:
    """Return notes on what makes the desk trade, apart from money."""
    market, notes = settings.market, []
    if market.imbalance_aversion:
        notes.append(
            f"The policy charges itself {market.imbalance_aversion:g} {settings.venue.currency} "
            "for each MWh of imbalance (imbalance_aversion), so it may pay more than the cheapest "
            "strategy to be better balanced. That charge is in no P&L or cost."
        )
    if market.max_open is not None:
        notes.append(
            f"Every rule that trades must end within {market.max_open:g} MW of the latest forecast "
            "(max_open), as far as its other limits and its fills allow. Only selling day-ahead "
            "is not held to that."
        )
    return notes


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
        free, size = _free(market, np.array([rate]), DEFAULT_CURRENCY)
        note = f"The imbalance penalty is {size}; by default it is the largest price forecast."
        notes = [f"{note} {_RISK}"] if free else []
    for note in notes:
        warnings.warn(note, stacklevel=2)


def of_defaults(
    price: DeskPrice, market: DeskMarket, currency: str = DEFAULT_CURRENCY
) -> list[str]:
    """Return a note that names the premiums and price parameters that are defaults, if any are."""
    premiums = at_default(market, PREMIUMS)
    shape = JUMP_SHAPE if price.jump_intensity > 0 else ()
    moves = at_default(price, ("sigma", "rho", "jump_intensity", *shape))
    named, needs = [], []
    if premiums:
        size = f"{getattr(market, premiums[0]):g} {currency}/MWh"
        named.append(f"{' and '.join(premiums)} ({size})")
        needs.append("imbalance prices for the penalty on an imbalance")
    if moves:
        named.append(f"how the price moves ({', '.join(moves)})")
        needs.append("intraday trades (--prices) for the price")
    note = (
        f"Defaults, not fitted to any data: {', and '.join(named)}. To fit them, calibrate needs "
        f"{', and '.join(needs)}."
    )
    return [note] if named else []


def _of_start(problem: DeskProblem) -> list[str]:
    usual = DeskProblem(problem.production)
    share, price, _ = map(float, usual.start_state)
    texts = {
        "production": f"forecast ({100 * share:g} % of capacity)",
        "price": f"price ({price:g} {problem.venue.currency}/MWh)",
    }
    keys = [key for key in texts if getattr(problem.start, key) == getattr(usual.start, key)]
    are, them = ("are defaults", "them") if len(keys) > 1 else ("is a default", "it")
    note = (
        f"The start's {' and '.join(texts[key] for key in keys)} {are}. Set {them} under [start] "
        f"or with {' and '.join(f'--{key}' for key in keys)}: that changes these figures, but not "
        "the policy."
    )
    return [note] if keys else []


def solve_caveats(problem: DeskProblem) -> list[str]:
    """Return what the figures of a desk's solve rest on, and why a backtest's differ."""
    decisions = problem.market.steps - int(problem.first_step)
    scope = (
        f"These figures are for one product on the model's own prices, with "
        f"{count(decisions, 'decision')}. They are no forecast of a backtest, which takes real "
        "days, and on an index has one decision for each product."
    )
    if problem.merit_order is not None:
        scope += " They count buying back when the price falls below curtailment_price."
    if len(joined(problem.farms, problem.market)) > 1:
        scope += " What the farms gain by pooling is simulated, so their level is a little noisy."
    defaults = of_defaults(problem.price, problem.market, problem.venue.currency)
    defaults += _of_start(problem)
    return [scope, *of_preferences(problem), *of_negative_premiums(problem.market), *defaults]
