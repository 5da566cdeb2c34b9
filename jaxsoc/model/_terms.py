"""What trading costs in one decision interval, and what is allowed in it."""

import math
from typing import NamedTuple

import jax.numpy as jnp
from jax.typing import ArrayLike
from jaxtyping import Array, Float

Number = Float[Array, "*steps"] | float


def whole(lots: ArrayLike) -> Float[Array, "..."]:
    """Round `lots` down, unless only a rounding error keeps it from the next whole number."""
    lots = jnp.asarray(lots, float)
    return jnp.floor(lots + max(1e-6, 2e3 * float(jnp.finfo(lots.dtype).eps)))


class Terms(NamedTuple):
    """The costs and limits of trading in one decision interval, or in each of several.

    A rate is in MWh an hour. A cost or limit that does not apply is None.

    Attributes:
        duration: hours.
        impact: γ.
        friction: half spread and fee together, EUR/MWh.
        min_position: MWh.
        max_position: MWh.
        lot: MWh.
    """

    duration: Number
    impact: Number
    friction: Number | None
    max_rate: Number | None
    min_position: Number | None
    max_position: Number | None
    lot: Number | None

    @property
    def rate_limit(self) -> Number:
        return math.inf if self.max_rate is None else self.max_rate

    @property
    def position_bounds(self) -> tuple[Number, Number]:
        low, high = self.min_position, self.max_position
        return -math.inf if low is None else low, math.inf if high is None else high

    def costs(self, rate: Array) -> tuple[Array, Array]:
        """What impact, and what spread and fee, cost per hour."""
        friction = 0.0 if self.friction is None else self.friction
        return rate**2 * self.impact / 2, jnp.abs(rate) * friction

    def best_rate(self, edge: Array) -> Array:
        """The most profitable rate, limits aside, at a price `edge` above the shadow price."""
        if self.friction is not None:
            edge = edge - jnp.clip(edge, -self.friction, self.friction)
        return edge * jnp.reciprocal(jnp.asarray(self.impact, float))  # Not a division a node.

    def room(self, position: ArrayLike, unit: Number = 1.0) -> tuple[Array, Array]:
        """The sales that would end on each position limit, in multiples of `unit`."""
        low, high = (
            jnp.asarray(default if limit is None else (limit - jnp.asarray(position)) / unit)
            for limit, default in ((self.min_position, -math.inf), (self.max_position, math.inf))
        )
        return low, high

    def rate_bounds(self, position: ArrayLike) -> tuple[Array, Array]:
        """The rates that keep every limit over the interval, or that mend a broken one."""
        low, high = self.room(position, self.duration)
        limit = self.rate_limit
        return jnp.clip(low, -limit, limit), jnp.clip(high, -limit, limit)

    @property
    def safe_lot(self) -> Array:
        """The lot, to divide by. Where there is none it is 1, and `if_lot` drops the result."""
        return self.if_lot(1.0 if self.lot is None else self.lot, 1.0)

    def if_lot(self, in_lots: ArrayLike, otherwise: ArrayLike) -> Array:
        """Choose by whether there is a lot. Under a JAX transformation, no lot can be a zero."""
        return jnp.where(self.lot is not None and self.lot > 0, in_lots, otherwise)

    def nearest_lots(self, energy: Array) -> Array:
        """The MWh nearest to `energy` that are whole lots, if there is a lot."""
        if self.lot is None:
            return energy
        return self.if_lot(self.lot * jnp.round(energy / self.safe_lot), energy)

    def whole_lots(self, energy: Array, position: ArrayLike) -> Array:
        """`nearest_lots` within the limits. The rate limit comes before a broken position limit."""
        if self.lot is None:
            return energy
        low, high = self.room(position, self.safe_lot)
        low, high = -whole(-low), whole(high)
        # Where no whole lot ends between the limits, mending one must not break the other.
        low, high = jnp.minimum(low, jnp.maximum(high, 0)), jnp.maximum(high, jnp.minimum(low, 0))
        lots = jnp.clip(jnp.round(energy / self.safe_lot), low, high)
        if self.max_rate is not None:
            most = whole(self.max_rate * self.duration / self.safe_lot)
            lots = jnp.clip(lots, -most, most)
        return self.if_lot(self.lot * lots, energy)
