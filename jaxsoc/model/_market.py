"""The market's rules: the timeline, the cost of trading, the limits and the imbalance penalty."""

import math

import equinox as eqx
import jax.numpy as jnp
import numpy as np
from jax.typing import ArrayLike
from jaxtyping import Array, Float

from jaxsoc.errors import InputError
from jaxsoc.model._checks import (
    check,
    check_choice,
    check_profile,
    is_traced,
    number,
    number_unless_zero,
)
from jaxsoc.model._curves import profile_factor

_METER_STEPS = 12
_LEAD_STEP_MINUTES = 5
_MOST_DECISIONS = 100_000


class Market(eqx.Module):
    """One delivery product and the terms of trading it. A rate or position above zero is a sale.

    Attributes:
        trading_minutes: T_gc, from time 0 to gate closure.
        lead_minutes: h, from gate closure to delivery.
        delivery_minutes: L.
        decision_minutes: how long a rate is held. The last interval takes what is left.
        impact: γ. Trading at ψ MW costs γψ²/2 EUR an hour.
        impact_profile: rows of (hours before delivery, factor on γ).
        penalty: β. A `Problem` sets a missing one to the largest absolute price forecast.
        penalty_short: β where more was sold than delivered, if it differs.
        penalty_long: β where less was sold than delivered, if it differs.
        penalty_shape: "linear" is β|ξ| and "quadratic" is βξ²/2, for an imbalance ξ in MWh.
        settlement: "energy" meters the delivery window. "pointwise", the paper's standard
            formulation, counts production at gate closure as held for the whole window.
        initial_position: MWh already sold.
        max_rate: the largest rate in either direction, MW.
        min_position: MWh.
        max_position: MWh.
        half_spread: EUR per MWh traded.
        fee: EUR per MWh traded.
        lot: MW. Execution trades whole lots and carries the remainder; solvers ignore it.
    """

    trading_minutes: float = eqx.field(default=1375, static=True)
    lead_minutes: float = eqx.field(default=5, static=True)
    delivery_minutes: float = eqx.field(default=60, static=True)
    decision_minutes: float = eqx.field(default=5, static=True)
    impact: Float[Array, ""] = number(0.02)
    impact_profile: Float[Array, "points 2"] | None = number()
    penalty: Float[Array, ""] = number()
    penalty_short: Float[Array, ""] | None = number()
    penalty_long: Float[Array, ""] | None = number()
    penalty_shape: str = eqx.field(default="linear", static=True)
    settlement: str = eqx.field(default="energy", static=True)
    initial_position: Float[Array, ""] = number(0.0)
    max_rate: Float[Array, ""] | None = number()
    min_position: Float[Array, ""] | None = number()
    max_position: Float[Array, ""] | None = number()
    half_spread: Float[Array, ""] | None = number_unless_zero()
    fee: Float[Array, ""] | None = number_unless_zero()
    lot: Float[Array, ""] | None = number_unless_zero()

    def __check_init__(self) -> None:
        for name in ("trading_minutes", "delivery_minutes", "decision_minutes", "impact"):
            check(f"market.{name}", getattr(self, name), above=0)
        check("market.lead_minutes", self.lead_minutes, 0)
        check("market.initial_position", self.initial_position)
        check("market.max_rate", self.max_rate, above=0, optional=True)
        for name in ("penalty", "penalty_short", "penalty_long", "half_spread", "fee", "lot"):
            check(f"market.{name}", getattr(self, name), 0, optional=True)
        for name in ("min_position", "max_position"):
            check(f"market.{name}", getattr(self, name), optional=True)
        check_profile("market.impact_profile", self.impact_profile)
        check_choice("market.penalty_shape", self.penalty_shape, ("linear", "quadratic"))
        check_choice("market.settlement", self.settlement, ("energy", "pointwise"))
        if self.is_quadratic and (self.penalty_short is not None or self.penalty_long is not None):
            raise InputError("market.penalty_short and penalty_long need a linear penalty_shape")
        if self.steps > _MOST_DECISIONS:
            raise InputError(
                f"market.decision_minutes = {self.decision_minutes:g} makes {self.steps:,} "
                f"decisions in trading_minutes; the most is {_MOST_DECISIONS:,}"
            )
        low, high = self.position_bounds
        if not is_traced((low, high)) and low >= high:
            raise InputError(f"market.min_position ({low:g}) must be below max_position ({high:g})")

    # The timeline, in hours from time 0.

    @property
    def gate_closure(self) -> float:
        return self.trading_minutes / 60

    @property
    def delivery_start(self) -> float:
        return (self.trading_minutes + self.lead_minutes) / 60

    @property
    def delivery_end(self) -> float:
        return self.delivery_start + self.delivery_minutes / 60

    @property
    def steps(self) -> int:
        """The number of decisions."""
        return max(math.ceil(self.trading_minutes / self.decision_minutes - 1e-9), 1)

    @property
    def trading_times(self) -> Float[np.ndarray, " steps+1"]:
        """The time of each decision, then gate closure."""
        return np.append(np.arange(self.steps) * self.decision_minutes, self.trading_minutes) / 60

    @property
    def durations(self) -> Float[np.ndarray, " steps"]:
        """How long each decision holds."""
        return np.diff(self.trading_times)

    @property
    def times(self) -> Float[np.ndarray, " times"]:
        """`trading_times`, then the points at which the lead time and delivery are resolved."""
        if self.settlement == "pointwise":
            return self.trading_times
        lead_steps = math.ceil(self.lead_minutes / _LEAD_STEP_MINUTES)
        lead = np.linspace(self.gate_closure, self.delivery_start, lead_steps + 1)
        delivery = np.linspace(self.delivery_start, self.delivery_end, _METER_STEPS + 1)
        return np.concatenate([self.trading_times, lead[1:], delivery[1:]])

    @property
    def meter(self) -> Float[np.ndarray, " times"]:
        """The hours for which production at each of `times` counts as delivered."""
        weights = np.zeros(len(self.times))
        if self.settlement == "pointwise":
            weights[-1] = 1
        else:
            weights[-_METER_STEPS - 1 :] = np.r_[0.5, np.ones(_METER_STEPS - 1), 0.5] / _METER_STEPS
        return weights * self.delivery_minutes / 60

    def step_at(self, time: ArrayLike) -> Array:
        """The decision interval that holds `time`. A time rounded slightly down still counts."""
        place = jnp.asarray(time) * 60 / self.decision_minutes + 0.01
        return jnp.clip(jnp.floor(place).astype(int), 0, self.steps - 1)

    # Trading.

    @property
    def impacts(self) -> Float[Array, " steps"]:
        """γ in each decision interval."""
        hours = self.delivery_start - self.trading_times[:-1]
        return self.impact * profile_factor(self.impact_profile, hours)

    @property
    def friction(self) -> Array | float:
        """Half spread and fee together, EUR/MWh."""
        return sum((cost for cost in (self.half_spread, self.fee) if cost is not None), 0.0)

    @property
    def frictions_and_limits(self) -> tuple[str, ...]:
        """The keys that are set and make the price a state of the problem."""
        names = ("max_rate", "min_position", "max_position", "half_spread", "fee")
        return tuple(name for name in names if getattr(self, name) is not None)

    @property
    def position_bounds(self) -> tuple[Array | float, Array | float]:
        low, high = self.min_position, self.max_position
        return -math.inf if low is None else low, math.inf if high is None else high

    @property
    def rate_limit(self) -> Array | float:
        return math.inf if self.max_rate is None else self.max_rate

    def rate_bounds(self, position: ArrayLike, duration: ArrayLike) -> tuple[Array, Array]:
        """The rates that keep every limit for `duration` hours, or that mend a broken one."""
        bounds = [
            jnp.asarray(default) if limit is None else (limit - position) / duration
            for limit, default in ((self.min_position, -math.inf), (self.max_position, math.inf))
        ]
        low, high = (jnp.clip(bound, -self.rate_limit, self.rate_limit) for bound in bounds)
        return low, high

    def whole_lots(self, energy: Array, position: ArrayLike, duration: ArrayLike) -> Array:
        """The MWh nearest to `energy` that are whole lots, if any, and keep the limits."""
        if self.lot is None:
            return energy
        lot = self.lot * self.delivery_minutes / 60
        low, high = (bound * duration / lot for bound in self.rate_bounds(position, duration))
        slack = 1e-6  # A bound that is a whole number of lots must not round to one lot less.
        return lot * jnp.clip(
            jnp.round(energy / lot), jnp.ceil(low - slack), jnp.floor(high + slack)
        )

    def trading_costs(self, rate: Array, impact: ArrayLike) -> tuple[Array, Array]:
        """What impact, and what spread and fee, cost per hour."""
        return rate**2 * impact / 2, jnp.abs(rate) * self.friction

    def running_cost(self, rate: Array, price: ArrayLike, impact: ArrayLike) -> Array:
        """Costs less revenue, EUR per hour."""
        impact_cost, friction_cost = self.trading_costs(rate, impact)
        return impact_cost + friction_cost - rate * price

    def best_rate(self, edge: Array, impact: ArrayLike) -> Array:
        """The most profitable rate, limits aside, at a price `edge` above the shadow price."""
        if self.half_spread is not None or self.fee is not None:
            edge = edge - jnp.clip(edge, -self.friction, self.friction)
        return edge * jnp.reciprocal(jnp.asarray(impact, float))  # One division, not one a node.

    # Settlement. The imbalance is the position less the delivered energy.

    @property
    def is_quadratic(self) -> bool:
        return self.penalty_shape == "quadratic"

    @property
    def penalty_rates(self) -> tuple[Float[Array, ""], Float[Array, ""]]:
        """β for a short and for a long producer."""
        short, long = self.penalty_short, self.penalty_long
        return self.penalty if short is None else short, self.penalty if long is None else long

    def marginal_penalty(self, imbalance: ArrayLike) -> Float[Array, "..."]:
        """g'(ξ), EUR/MWh."""
        imbalance = jnp.asarray(imbalance)
        short, long = self.penalty_rates
        return short * imbalance if self.is_quadratic else jnp.where(imbalance > 0, short, -long)

    def imbalance_penalty(self, imbalance: ArrayLike) -> Float[Array, "..."]:
        """g(ξ), EUR."""
        return self.marginal_penalty(imbalance) * imbalance / (2 if self.is_quadratic else 1)
