"""Parameters without forecasts."""

from typing import Any, ClassVar, Self

import equinox as eqx

from jaxsoc.model._market import Market
from jaxsoc.model._price import Price
from jaxsoc.model._production import Production
from jaxsoc.model._replace import replace_keys
from jaxsoc.model._venue import GERMANY, Venue

FITTED = {
    "production": ("alpha", "theta0"),
    "price": (
        *("sigma", "kappa", "rho", "jump_intensity"),
        *("jump_up_probability", "jump_up_mean", "jump_down_mean"),
    ),
}
"""The parameters that a calibration sets, by part of a config."""


class Config(eqx.Module):
    """The parameters of the paper's model, which a backtest or study applies to every day.

    It holds the `production`, `price` and `market` tables of a scenario, without its forecasts.
    """

    production: Production = eqx.field(default_factory=Production)
    price: Price = eqx.field(default_factory=Price)
    market: Market = eqx.field(default_factory=Market)
    venue: ClassVar[Venue] = GERMANY  # The paper knows no other.

    def replace(self, **changes: Any) -> Self:
        """Return a copy of the config with some values changed, and check it.

        The names are those of `Problem.replace`, such as `sigma` and `impact`.
        """
        return replace_keys(self, changes, "config")
