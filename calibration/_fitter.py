"""What a model supplies to the fit of a market table, and what it is given."""

from collections.abc import Callable, Mapping
from typing import Any, NamedTuple

from calibration._result import Calibration
from jaxsoc.history import EVERY_DAY, History, Period, Plan
from jaxsoc.model import AnyConfig

MOST_PRODUCTS = 1000


class FitRequest(NamedTuple):
    """The data and the checked options of a fit. `fit_market` explains each.

    Attributes:
        config: the user's config, or the model's default if not `has_config`.
    """

    history: History
    plan: Plan
    config: Any
    period: Period = EVERY_DAY
    frozen: Mapping[str, Any] = {}
    held_out: float = 0.0
    step_minutes: int | None = None
    most_products: int = MOST_PRODUCTS
    seed: int = 0
    progress: bool = False
    has_config: bool = True

    def held_out_days(self, days: int) -> int:
        """Return how many of so many days check the fit. One at least is left to fit."""
        return min(round(self.held_out * days), days - 1)


class Fitter(NamedTuple):
    """All that differs between the models in the fit of a market table.

    Attributes:
        name: as `--model` takes it.
        config: the class of its config.
        keys: those that a fit sets, by table of the config.
        refuses: the options that it cannot take, by code, each with the end of its error message.
        usual_prices: chooses the source of prices that "auto" stands for.
        fit: fits and checks, for `fit_market`.
        refit: returns the fitted config, and warns of what it left out, for `refit`.
    """

    name: str
    config: type[AnyConfig]
    keys: Mapping[str, tuple[str, ...]]
    refuses: Mapping[str, str]
    usual_prices: Callable[[History], str]
    fit: Callable[[FitRequest], Calibration]
    refit: Callable[[FitRequest], AnyConfig]

    def table_of(self, key: str) -> str | None:
        return next((table for table, keys in self.keys.items() if key in keys), None)
