"""The desk's parameters, as a backtest and a calibration take them."""

import dataclasses
import datetime

import equinox as eqx

from jaxsoc.errors import InputError
from jaxsoc.model._checks import check_kind
from jaxsoc.model.desk._market import DeskMarket
from jaxsoc.model.desk._price import DeskPrice
from jaxsoc.model.desk._problem import DeskProblem
from jaxsoc.model.desk._production import DeskProduction


def _as_day(day: object) -> str | None:
    try:
        return None if day is None else datetime.date.fromisoformat(str(day)).isoformat()
    except ValueError:
        raise InputError(f"fitted_until must be a day like 2024-01-31, not {day!r:.40}") from None


class DeskConfig(eqx.Module):
    """The parameters of the desk's model, which a backtest or a calibration takes.

    It holds the `production`, `price` and `market` tables of a desk file, without its `[start]`.
    The capacity may be left out, and is then taken from the data.

    Attributes:
        fitted_until: the last day that a calibration used. A backtest says whether it trades any
            day up to that one, which is hindsight.
    """

    production: DeskProduction = eqx.field(default_factory=DeskProduction)
    price: DeskPrice = eqx.field(default_factory=DeskPrice)
    market: DeskMarket = eqx.field(default_factory=DeskMarket)
    fitted_until: str | None = eqx.field(default=None, static=True, converter=_as_day)

    def __check_init__(self) -> None:
        check_kind("production", self.production, DeskProduction)
        check_kind("price", self.price, DeskPrice)
        check_kind("market", self.market, DeskMarket)

    def problem(self, capacity: float | None = None) -> DeskProblem:
        """Build the problem to solve, whose policy serves every product.

        `capacity` is in MW, and by default the config's.
        """
        capacity = self.production.capacity if capacity is None else capacity  # type: ignore[assignment]
        production = dataclasses.replace(self.production, capacity=capacity)  # type: ignore[arg-type]
        market = dataclasses.replace(self.market, initial_position=None)  # type: ignore[arg-type]
        return DeskProblem(production, self.price, market)
