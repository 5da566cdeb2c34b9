"""What the problems of both models share, and what trading asks of either."""

import abc
from collections.abc import Mapping
from typing import Any, NamedTuple, Self

import equinox as eqx
import jax.numpy as jnp
from jax.typing import ArrayLike
from jaxtyping import Array, Float, Int

from jaxsoc.errors import InputError
from jaxsoc.model._base_market import BaseMarket
from jaxsoc.model._checks import check, is_traced, number
from jaxsoc.model._production import SHARE_RANGE
from jaxsoc.model._replace import replace_keys
from jaxsoc.model._terms import Terms


class Start(eqx.Module):
    """The time, production and price from which a problem is valued and traded.

    The position at that time is the market's `initial_position`.

    Attributes:
        time: hours. Trading begins with the decision interval that holds it.
        production: a share of capacity. By default the forecast, or 0.25 in the desk's model.
        price: EUR/MWh. By default the forecast, or 80 in the desk's model.
    """

    time: Float[Array, ""] = number(0.0)
    production: Float[Array, ""] | None = number()
    price: Float[Array, ""] | None = number()

    def __check_init__(self) -> None:
        check("start.time", self.time, 0)
        check("start.production", self.production, *SHARE_RANGE, optional=True)
        check("start.price", self.price, optional=True)


class DeliveryOutlook(NamedTuple):
    """The expected delivery, which is linear in production.

    Attributes:
        energy: MWh, if production is on its forecast.
        forecast: that forecast, at each decision, at gate closure and perhaps later.
        exposure: MWh more per unit of production above it.
    """

    energy: Float[Array, ""]
    forecast: Float[Array, " times"]
    exposure: Float[Array, " times"]

    def given(self, step: ArrayLike, production: ArrayLike) -> Float[Array, "..."]:
        """The MWh expected at `step`, up to gate closure."""
        return self.energy + self.exposure[step] * (production - self.forecast[step])


class BaseProblem(eqx.Module):
    """One product in either model: the tables `production`, `price`, `market` and `start`."""

    market: eqx.AbstractVar[BaseMarket]
    start: eqx.AbstractVar[Start]

    def __check_init__(self) -> None:
        gate, time = self.market.gate_closure, self.start.time
        if not is_traced(time) and time >= gate:
            raise InputError(f"start.time must be before gate closure ({gate:g} h), not {time:g}")

    def replace(self, **changes: Any) -> Self:
        """Return a copy of the problem with some values changed, and check it.

        A name is a scenario key (`sigma`, `impact`), or a table and a key (`price_forecast`,
        `start_time`). A default that followed from other keys keeps its value, unless it is given
        as None: `penalty=None` takes β from the new price forecast.
        """
        return replace_keys(self, changes, "problem")

    @property
    def first_step(self) -> Int[Array, ""]:
        """The index of the first decision, whose interval holds the start time."""
        return self.market.step_at(self.start.time)

    @property
    @abc.abstractmethod
    def start_state(self) -> tuple[Float[Array, ""], Float[Array, ""], Float[Array, ""]]:
        """Production, price and position at the first decision."""

    @abc.abstractmethod
    def terms(self, step: Int[ArrayLike, "*steps"]) -> Terms:
        """Return the costs and limits of trading in decision interval `step`."""

    def terms_in_state(self, step: ArrayLike, production: ArrayLike, price: ArrayLike) -> Terms:
        """Return the `terms` of a decision, with any limit that depends on what is then known."""
        return self.terms(step)

    @abc.abstractmethod
    def delivery_outlook(self) -> DeliveryOutlook:
        """Return the MWh that the model expects to be delivered, as a function of production."""

    def published_outlook(self) -> DeliveryOutlook:
        """Return the delivery that a trader expects who takes the forecast at its word."""
        return self.delivery_outlook()

    def given(self, signals: Mapping[str, ArrayLike]) -> Self:
        """Return the problem under the rules that hold for a product with these signals."""
        return self

    def planned_delivery(self, expected: ArrayLike, price: ArrayLike) -> Float[Array, "..."]:
        """Return how many of the `expected` MWh the plant means to deliver at `price`."""
        return jnp.asarray(expected)
