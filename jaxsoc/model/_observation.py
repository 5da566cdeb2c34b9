"""The state of a product as a strategy sees it."""

from typing import NamedTuple

from jaxtyping import Array, Float, Int

from jaxsoc.model._problem import Problem
from jaxsoc.model.desk import DeskProblem


class Observation(NamedTuple):
    """The state of a product at one decision, as a strategy sees it.

    A strategy is a JAX function from an `Observation` to a rate of selling, in MWh an hour.

    Attributes:
        step: the number of the decision.
        time: hours from time 0.
        time_left: hours to gate closure, when trading ends.
        production: the latest known share of capacity; in the desk's model, the latest forecast.
        price: EUR/MWh.
        position: the MWh that have really been sold.
        expected_delivery: MWh, given the latest forecast and production.
        problem: the product's model, forecasts and rules.
    """

    step: Int[Array, ""]
    time: Float[Array, ""]
    time_left: Float[Array, ""]
    production: Float[Array, ""]
    price: Float[Array, ""]
    position: Float[Array, ""]
    expected_delivery: Float[Array, ""]
    problem: Problem | DeskProblem
