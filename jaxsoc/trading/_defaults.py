"""Notes on the desk's parameters that still have their default values, which no data gave."""

import math
from collections.abc import Iterable

from jaxsoc.model import DeskMarket, DeskPrice, DeskProblem
from jaxsoc.trading._penalties import of_negative_premiums

PREMIUMS = ("premium_short", "premium_long")
_JUMP_SHAPE = ("jump_up_probability", "jump_up_mean", "jump_down_mean")


def at_default(part: DeskMarket | DeskPrice, keys: Iterable[str]) -> list[str]:
    """Return those of `keys` that have their default value, up to the rounding of float32."""
    usual = type(part)()
    return [k for k in keys if math.isclose(getattr(part, k), getattr(usual, k), rel_tol=1e-6)]


def of_defaults(price: DeskPrice, market: DeskMarket) -> list[str]:
    """Return a note that names the premiums and price parameters that are defaults, if any are."""
    premiums = at_default(market, PREMIUMS)
    shape = _JUMP_SHAPE if price.jump_intensity > 0 else ()
    moves = at_default(price, ("sigma", "rho", "jump_intensity", *shape))
    named, needs = [], []
    if premiums:
        named.append(f"{' and '.join(premiums)} ({getattr(market, premiums[0]):g} EUR/MWh)")
        needs.append("imbalance prices for the premiums")
    if moves:
        named.append(f"how the price moves ({', '.join(moves)})")
        needs.append("intraday trades (--prices) for the price")
    note = (
        f"Defaults, not fitted to any data: {', and '.join(named)}. To fit them, calibrate needs "
        f"{', and '.join(needs)}."
    )
    return [note] * bool(named)


def _of_start(problem: DeskProblem) -> list[str]:
    usual = DeskProblem(problem.production)
    share, price, _ = map(float, usual.start_state)
    texts = {
        "production": f"forecast ({100 * share:g} % of capacity)",
        "price": f"price ({price:g} EUR/MWh)",
    }
    keys = [key for key in texts if getattr(problem.start, key) == getattr(usual.start, key)]
    are, them = ("are defaults", "them") if len(keys) > 1 else ("is a default", "it")
    note = (
        f"The start's {' and '.join(texts[key] for key in keys)} {are}. Set {them} under [start] "
        f"or with {' and '.join(f'--{key}' for key in keys)}: that changes these figures, but not "
        "the policy."
    )
    return [note] * bool(keys)


def solve_caveats(problem: DeskProblem) -> list[str]:
    """Return what the figures of a desk's solve rest on, and why a backtest's differ."""
    decisions = problem.market.steps - int(problem.first_step)
    scope = (
        f"These figures are for one product on the model's own prices, with {decisions:,} "
        f"decision{'s' * (decisions != 1)}. They are no forecast of a backtest, which takes real "
        "days, and on an index has one decision for each product."
    )
    if problem.market.curtailment_price is not None:
        scope += " They count buying back when the price falls below curtailment_price."
    defaults = of_defaults(problem.price, problem.market) + _of_start(problem)
    return [scope, *of_negative_premiums(problem.market), *defaults]
