"""What happened to a product, in each model."""

from typing import NamedTuple

from jaxtyping import Array, Float


class Paths(NamedTuple):
    """The production, prices and delivery of one product, on one path or on several.

    Attributes:
        production: the share of capacity known at each decision.
        price: EUR/MWh at each decision.
        delivered: the metered MWh.
    """

    production: Float[Array, "*paths steps"]
    price: Float[Array, "*paths steps"]
    delivered: Float[Array, "*paths"]

    @property
    def closing_price(self) -> Float[Array, "*paths"]:
        """The price at the last decision, which stands in for the one at gate closure."""
        return self.price[..., -1]


class DeskPaths(NamedTuple):
    """The forecasts, prices and delivery of a product in the desk's model, on one path or more.

    Attributes:
        production: the latest forecast at each decision, as a share of capacity.
        price: EUR/MWh at each decision.
        delivered: the MWh available, before any curtailment.
        closing_price: EUR/MWh at gate closure, from which the imbalance is settled.
    """

    production: Float[Array, "*paths steps"]
    price: Float[Array, "*paths steps"]
    delivered: Float[Array, "*paths"]
    closing_price: Float[Array, "*paths"]


AnyPaths = Paths | DeskPaths
