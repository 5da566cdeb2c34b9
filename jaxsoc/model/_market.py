"""The paper's market: metering, the limits on the position and the imbalance penalty."""

import math

import equinox as eqx
import jax.numpy as jnp
import numpy as np
from jax.typing import ArrayLike
from jaxtyping import Array, Float, Int

from jaxsoc.errors import InputError
from jaxsoc.model._base_market import BaseMarket
from jaxsoc.model._checks import check, check_choice, is_traced, number, number_unless
from jaxsoc.model._terms import Terms

_METER_STEPS = 12
_LEAD_STEP_MINUTES = 5


class Market(BaseMarket):
    """The timeline, costs, limits and imbalance penalty of one product in the paper's model.

    A product is the power for one delivery period, and it trades until gate closure. A rate or
    position above zero is a sale. The imbalance is the final position less the energy delivered.

    Attributes:
        trading_minutes: how long the policy trades, from its time 0 to gate closure (T_gc).
        lead_minutes: the time h from gate closure to delivery.
        delivery_minutes: the length L of the delivery period.
        decision_minutes: how long a rate is held. The last interval takes what is left.
        impact: the market impact γ. Trading ψ MWh an hour costs γψ²/2 EUR an hour.
        impact_profile: rows of (hours before delivery, factor on γ).
        penalty: the imbalance penalty β. A `Problem` sets a missing one to the largest absolute
            price forecast.
        penalty_short: β where more was sold than delivered, if it differs.
        penalty_long: β where less was sold than delivered, if it differs.
        penalty_shape: "linear" is β|ξ| and "quadratic" is βξ²/2, for an imbalance ξ in MWh.
        settlement: "energy" meters the delivery window. "pointwise", the paper's standard
            formulation, counts production at gate closure as held for the whole window.
        initial_position: MWh already sold. Outside the limits, it is traded back to them.
        max_rate: the largest rate in either direction, MWh an hour.
        min_position: the lowest position allowed, MWh.
        max_position: the highest position allowed, MWh.
        half_spread: half the gap between bid and ask, paid in EUR per MWh traded.
        fee: EUR per MWh traded.
        lot: the step of an order's size, MW. Execution trades whole lots; solvers ignore it.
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
    half_spread: Float[Array, ""] | None = number_unless(0)
    fee: Float[Array, ""] | None = number_unless(0)
    lot: Float[Array, ""] | None = number_unless(0)

    def __check_init__(self) -> None:
        check("market.initial_position", self.initial_position)
        for name in ("penalty", "penalty_short", "penalty_long"):
            check(f"market.{name}", getattr(self, name), 0, optional=True)
        for name in ("min_position", "max_position"):
            check(f"market.{name}", getattr(self, name), optional=True)
        check_choice("market.penalty_shape", self.penalty_shape, ("linear", "quadratic"))
        check_choice("market.settlement", self.settlement, ("energy", "pointwise"))
        if self.is_quadratic and (self.penalty_short is not None or self.penalty_long is not None):
            raise InputError("market.penalty_short and penalty_long need a linear penalty_shape")
        low, high = self.position_bounds
        if not is_traced((low, high)) and low >= high:
            raise InputError(f"market.min_position ({low:g}) must be below max_position ({high:g})")

    # Metering.

    @property
    def times(self) -> Float[np.ndarray, " times"]:
        """The hours from time 0 at which production is modelled.

        They are `trading_times` and, with "energy" settlement, points up to the end of delivery.
        """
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

    # Trading.

    def _limited(self, duration: ArrayLike = 1.0, impact: ArrayLike = 1.0) -> Terms:
        terms = self._terms(duration, impact, 1.0)  # type: ignore[arg-type]
        return terms._replace(min_position=self.min_position, max_position=self.max_position)

    def terms(self, step: Int[ArrayLike, "*steps"]) -> Terms:
        """Return the costs and limits of trading in decision interval `step`."""
        return self._limited(*self._interval(step))

    @property
    def friction(self) -> Array | float:
        """The half spread and the fee together, in EUR per MWh traded."""
        return sum((paid for paid in (self.half_spread, self.fee) if paid is not None), 0.0)

    @property
    def frictions_and_limits(self) -> tuple[str, ...]:
        """The names of the limits, spread and fee that are set.

        Any of them makes the price a state of the problem, which rules out the reduced solver.
        """
        names = ("max_rate", "min_position", "max_position", "half_spread", "fee")
        return tuple(name for name in names if getattr(self, name) is not None)

    @property
    def position_bounds(self) -> tuple[Array | float, Array | float]:
        """The lowest and the highest position allowed, in MWh; infinite without a limit."""
        return self._limited().position_bounds

    @property
    def rate_limit(self) -> Array | float:
        """The largest rate in either direction, in MWh an hour; infinite without a limit."""
        return self._limited().rate_limit

    def rate_bounds(self, position: ArrayLike, duration: ArrayLike) -> tuple[Array, Array]:
        """Return the lowest and the highest rate that keep every limit for `duration` hours.

        From a `position` (MWh) outside its limits, these rates trade back toward them.
        """
        return self._limited(duration).rate_bounds(position)

    def whole_lots(self, energy: Array, position: ArrayLike, duration: ArrayLike) -> Array:
        """Round an order of `energy` MWh to the nearest whole lots that keep the limits.

        The order starts from `position` MWh and takes `duration` hours. Without a lot it is
        unchanged.
        """
        return self._limited(duration).whole_lots(energy, position)

    def trading_costs(self, rate: Array, impact: ArrayLike) -> tuple[Array, Array]:
        """Return the cost of impact, and that of spread and fee, at `rate`, in EUR per hour."""
        return self._limited(impact=impact).costs(rate)

    def running_cost(self, rate: Array, price: ArrayLike, impact: ArrayLike) -> Array:
        """Return the costs less the revenue of selling at `rate` and `price`, in EUR per hour."""
        impact_cost, friction_cost = self.trading_costs(rate, impact)
        return impact_cost + friction_cost - rate * price

    def best_rate(self, edge: Array, impact: ArrayLike) -> Array:
        """Return the most profitable rate of selling, in MWh an hour, ignoring the limits.

        `edge` is the market price less the shadow price (what one more MWh sold would cost later).
        """
        return self._limited(impact=impact).best_rate(edge)

    # Settlement. The imbalance is the position less the delivered energy.

    @property
    def is_quadratic(self) -> bool:
        """Whether the penalty grows with the square of the imbalance."""
        return self.penalty_shape == "quadratic"

    @property
    def penalty_rates(self) -> tuple[Float[Array, ""], Float[Array, ""]]:
        """The penalty β for a shortfall, and that for a surplus."""
        short, long = self.penalty_short, self.penalty_long
        return self.penalty if short is None else short, self.penalty if long is None else long

    def marginal_penalty(self, imbalance: ArrayLike) -> Float[Array, "..."]:
        """Return the penalty's slope g'(ξ) at an `imbalance` of ξ MWh, in EUR/MWh."""
        imbalance = jnp.asarray(imbalance)
        short, long = self.penalty_rates
        return short * imbalance if self.is_quadratic else jnp.where(imbalance > 0, short, -long)

    def imbalance_penalty(self, imbalance: ArrayLike) -> Float[Array, "..."]:
        """Return the penalty g(ξ) for selling ξ MWh more than is delivered, in EUR."""
        return self.marginal_penalty(imbalance) * imbalance / (2 if self.is_quadratic else 1)
