"""Which of a desk's values are still the defaults. Those that are money were chosen for Germany."""

import math
import warnings
from collections.abc import Iterable, Mapping, Sequence
from typing import Any

from jaxsoc.model._venue import GERMANY, Venue
from jaxsoc.model.desk import DeskConfig, DeskMarket, DeskPrice, DeskProblem

PREMIUMS = ("premium_short", "premium_long")
JUMP_SHAPE = ("jump_up_probability", "jump_up_mean", "jump_down_mean")


def at_default(part: DeskMarket | DeskPrice, keys: Iterable[str]) -> list[str]:
    """Return those of `keys` that have their default value, up to the rounding of float32."""
    usual = type(part)()
    return [k for k in keys if math.isclose(getattr(part, k), getattr(usual, k), rel_tol=1e-6)]


def warn_of_german_defaults(settings: DeskConfig | DeskProblem) -> None:
    """Warn of sums of money that a fit could set, and that are defaults meant for euros."""
    market, price, currency = settings.market, settings.price, settings.venue.currency
    jumps = JUMP_SHAPE[1:] if price.jump_intensity > 0 else ()
    keys = at_default(market, PREMIUMS) + at_default(price, ("sigma", *jumps))
    warn_of_german_figures(keys, currency)


def warn_of_german_figures(keys: Sequence[str], currency: str) -> None:
    """Warn that these keys have values that were chosen for euros, if the currency is another."""
    if keys and currency != GERMANY.currency:
        warnings.warn(
            f"these defaults are German figures, and are taken as {currency} without conversion: "
            f"{', '.join(keys)}. Set your own in the config",
            stacklevel=1,  # The same words are then shown once, however often a file is read.
        )


def warn_of_unset(tables: Mapping[str, Any], venue: Venue) -> None:
    """Warn of sums of money that the file leaves out, and that no fit would set."""
    keys = [key for key in ("impact", "half_spread") if key not in tables.get("market", {})]
    if venue.price_limit == GERMANY.price_limit and "price_limit" not in tables.get("venue", {}):
        keys.append("price_limit")
    warn_of_german_figures(keys, venue.currency)
