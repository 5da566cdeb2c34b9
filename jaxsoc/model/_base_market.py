"""What the markets of both models share: the timeline, and the terms of trading."""

import math

import equinox as eqx
import jax.numpy as jnp
import numpy as np
from jax.typing import ArrayLike
from jaxtyping import Array, Float, Int

from jaxsoc.errors import InputError
from jaxsoc.model._checks import check, check_profile
from jaxsoc.model._curves import profile_factor
from jaxsoc.model._terms import Number, Terms

_MOST_DECISIONS = 100_000


class BaseMarket(eqx.Module):
    """The timeline and trading costs that the markets of both models share.

    Each model's market declares these keys with its own defaults. `Market` explains them.
    """

    trading_minutes: eqx.AbstractVar[float]
    lead_minutes: eqx.AbstractVar[float]
    delivery_minutes: eqx.AbstractVar[float]
    decision_minutes: eqx.AbstractVar[float]
    impact: eqx.AbstractVar[Float[Array, ""]]
    impact_profile: eqx.AbstractVar[Float[Array, "points 2"] | None]
    max_rate: eqx.AbstractVar[Float[Array, ""] | None]
    half_spread: eqx.AbstractVar[Float[Array, ""] | None]
    fee: eqx.AbstractVar[Float[Array, ""] | None]
    lot: eqx.AbstractVar[Float[Array, ""] | None]

    def __check_init__(self) -> None:
        for name in ("trading_minutes", "delivery_minutes", "decision_minutes", "impact"):
            check(f"market.{name}", getattr(self, name), above=0)
        check("market.lead_minutes", self.lead_minutes, 0)
        check("market.max_rate", self.max_rate, above=0, optional=True)
        for name in ("half_spread", "fee", "lot"):
            check(f"market.{name}", getattr(self, name), 0, optional=True)
        check_profile("market.impact_profile", self.impact_profile)
        if self.steps > _MOST_DECISIONS:
            raise InputError(
                f"market.decision_minutes = {self.decision_minutes:g} makes {self.steps:,} "
                f"decisions in trading_minutes; the most is {_MOST_DECISIONS:,}"
            )

    # The timeline, in hours from time 0.

    @property
    def gate_closure(self) -> float:
        """The time at which trading ends, in hours from time 0."""
        return self.trading_minutes / 60

    @property
    def delivery_start(self) -> float:
        """The time at which delivery starts, in hours from time 0."""
        return (self.trading_minutes + self.lead_minutes) / 60

    @property
    def delivery_hours(self) -> float:
        """The length of the delivery period, in hours."""
        return self.delivery_minutes / 60

    @property
    def delivery_end(self) -> float:
        """The time at which delivery ends, in hours from time 0."""
        return self.delivery_start + self.delivery_hours

    @property
    def steps(self) -> int:
        """The number of decisions from time 0 to gate closure."""
        return max(math.ceil(self.trading_minutes / self.decision_minutes - 1e-9), 1)

    @property
    def trading_times(self) -> Float[np.ndarray, " steps+1"]:
        """The time of each decision, then of gate closure, in hours from time 0."""
        return np.append(np.arange(self.steps) * self.decision_minutes, self.trading_minutes) / 60

    @property
    def durations(self) -> Float[np.ndarray, " steps"]:
        """The length of each decision interval, in hours."""
        return np.diff(self.trading_times)

    @property
    def horizons(self) -> Float[np.ndarray, " steps+1"]:
        """The hours from each of `trading_times` to the start of delivery."""
        return self.delivery_start - self.trading_times

    def step_at(self, time: ArrayLike) -> Array:
        """Find the index of the decision interval that holds `time`, in hours.

        A time just short of an interval's start, as rounding leaves it, belongs to that interval.
        """
        place = jnp.asarray(time) * 60 / self.decision_minutes + 0.01
        return jnp.clip(jnp.floor(place).astype(int), 0, self.steps - 1)

    # Trading.

    @property
    def impacts(self) -> Float[Array, " steps"]:
        """The market impact γ in each decision interval, with `impact_profile` applied."""
        return self.impact * profile_factor(self.impact_profile, self.horizons[:-1])

    @property
    def largest_order(self) -> Float[Array, ""] | None:
        """The most MWh that one order may trade, or None if only the rate is limited."""
        return None

    def _terms(self, duration: Number, impact: Number, spread_factor: Number) -> Terms:
        """Return the terms of trading, without position limits.

        An interval has one order, so a limit on its size is a limit on the rate.
        """
        max_rate = self.max_rate
        if self.largest_order is not None:
            fastest = jnp.asarray(self.largest_order / duration)
            max_rate = fastest if max_rate is None else jnp.minimum(max_rate, fastest)
        spread = None if self.half_spread is None else self.half_spread * spread_factor
        costs = [cost for cost in (spread, self.fee) if cost is not None]
        friction = sum(costs) if costs else None
        lot = None if self.lot is None else self.lot * self.delivery_hours
        return Terms(duration, impact, friction, max_rate, None, None, lot)

    def _interval(self, step: Int[ArrayLike, "*steps"]) -> tuple[Array, Array]:
        """The duration and γ of a decision interval."""
        return jnp.asarray(self.durations)[step], self.impacts[step]
