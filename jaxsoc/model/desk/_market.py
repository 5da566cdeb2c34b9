"""The desk's market: a spread that changes with time, premiums, curtailment and risk."""

import equinox as eqx
import jax.numpy as jnp
from jax.typing import ArrayLike
from jaxtyping import Array, Bool, Float, Int

from jaxsoc.errors import InputError
from jaxsoc.model._base_market import BaseMarket
from jaxsoc.model._checks import check, check_profile, is_traced, number, number_unless
from jaxsoc.model._curves import profile_factor
from jaxsoc.model._terms import Terms


class DeskMarket(BaseMarket):
    """The timeline, trading costs and imbalance prices of a product in the desk's model.

    A product is the power for one delivery period. Its closing price is the price when trading
    ends. `Market` explains the four `..._minutes`, `impact`, `impact_profile`, `half_spread`,
    `fee`, `max_rate` and `lot`.

    Attributes:
        spread_profile: rows of (hours before delivery, factor on `half_spread`).
        premium_short: EUR/MWh over the closing price, paid for energy sold and not delivered.
        premium_long: EUR/MWh under the closing price, at which a surplus is paid.
        curtailment_price: K, EUR/MWh. A surplus that would earn less is curtailed (not produced),
            and earns K. A `Farm` may have its own.
        risk_aversion: 1/EUR. Half of it is charged on the variance of an open position's value.
        initial_position: MWh already sold. A `DeskProblem` sets a missing one to the delivery that
            is planned at its start, as if that had been sold day-ahead. Backtests ignore it.
        max_order: the largest order in either direction, MW. No lot may take an order beyond it.
        price_collar: EUR/MWh. The limit price of a live order is at most this far beyond the quote.
        imbalance_impact: EUR/MWh². An imbalance of ξ MWh costs this times ξ² more, because it moves
            the imbalance price.
        imbalance_aversion: EUR/MWh that the desk charges itself for an imbalance. The policy adds
            it to both premiums. It is no money, and never enters a P&L.
        max_open: the most MW that the last decision may leave between the position and the latest
            forecast. A surplus that will be curtailed does not count.
        max_view: the share of capacity by which a view of later prices may move the auction's bid.
    """

    trading_minutes: float = eqx.field(default=480, static=True)
    lead_minutes: float = eqx.field(default=5, static=True)
    delivery_minutes: float = eqx.field(default=15, static=True)
    decision_minutes: float = eqx.field(default=5, static=True)
    impact: Float[Array, ""] = number(0.02)
    impact_profile: Float[Array, "points 2"] | None = number()
    half_spread: Float[Array, ""] | None = number_unless(0, default=0.5)
    spread_profile: Float[Array, "points 2"] | None = number()
    fee: Float[Array, ""] | None = number_unless(0)
    premium_short: Float[Array, ""] = number(4.0)
    premium_long: Float[Array, ""] = number(4.0)
    curtailment_price: Float[Array, ""] | None = number_unless(-jnp.inf)
    risk_aversion: Float[Array, ""] | None = number_unless(0)
    initial_position: Float[Array, ""] = number()
    max_rate: Float[Array, ""] | None = number()
    lot: Float[Array, ""] | None = number_unless(0)
    max_order: Float[Array, ""] | None = number()
    price_collar: Float[Array, ""] | None = number()
    imbalance_impact: Float[Array, ""] | None = number_unless(0)
    # A zero stays a zero here, since a calibration must tell it from a key that is not set.
    imbalance_aversion: Float[Array, ""] | None = number(absent=0)
    max_open: Float[Array, ""] | None = number()
    max_view: Float[Array, ""] | None = number_unless(0)

    def __check_init__(self) -> None:
        check_profile("market.spread_profile", self.spread_profile)
        check("market.premium_short", self.premium_short)
        check("market.premium_long", self.premium_long)
        check("market.curtailment_price", self.curtailment_price, optional=True)
        check("market.risk_aversion", self.risk_aversion, 0, optional=True)
        check("market.initial_position", self.initial_position, optional=True)
        check("market.max_order", self.max_order, above=0, optional=True)
        for name in ("price_collar", "imbalance_impact", "imbalance_aversion", "max_open"):
            check(f"market.{name}", getattr(self, name), 0, optional=True)
        check("market.max_view", self.max_view, 0, 1, optional=True)
        short, long = self.premium_short, self.premium_long
        if not is_traced((short, long)) and short + long < 0:
            raise InputError(
                f"market.premium_short ({short:g}) and market.premium_long ({long:g}) must not "
                "add up to less than 0: a surplus would be paid more than a shortfall costs"
            )

    @property
    def spread_factors(self) -> Float[Array, " steps"]:
        """The factor on `half_spread` in each decision interval."""
        return profile_factor(self.spread_profile, self.horizons[:-1])

    @property
    def largest_order(self) -> Float[Array, ""] | None:
        """The most MWh that one order may trade, or None if there is no `max_order`."""
        return None if self.max_order is None else self.max_order * self.delivery_hours

    @property
    def most_open(self) -> Float[Array, ""]:
        """The MWh that `max_open` allows, which must be set."""
        assert self.max_open is not None
        return self.max_open * self.delivery_hours

    def costs_in(self, step: Int[ArrayLike, "*steps"]) -> Terms:
        """Return the costs, rate limit and lot of decision interval `step`.

        Position limits depend on the plant, so `DeskProblem.terms` adds them.
        """
        return self._terms(*self._interval(step), self.spread_factors[step])

    def curtails_at(self, price: ArrayLike) -> Bool[Array, "..."]:
        """Say whether energy that earns `price` EUR/MWh is better not produced."""
        floor = -jnp.inf if self.curtailment_price is None else self.curtailment_price
        return jnp.asarray(price) < floor

    @property
    def planned_premiums(self) -> tuple[Float[Array, ""], Float[Array, ""]]:
        """The premiums on a shortfall and on a surplus that decisions use, with the aversion."""
        aversion = 0.0 if self.imbalance_aversion is None else self.imbalance_aversion
        return self.premium_short + aversion, self.premium_long + aversion

    def curtails_surplus(self, closing_price: ArrayLike) -> Bool[Array, "..."]:
        """Say whether all unsold energy is better not produced, at this closing price."""
        return self.curtails_at(jnp.asarray(closing_price) - self.planned_premiums[1])

    def surplus_cap(
        self, closing_price: ArrayLike, floor: ArrayLike | None = None
    ) -> Float[Array, "..."]:
        """Return the most MWh that are worth delivering beyond the position; infinite if all are.

        That is the part of a surplus whose last MWh still earns the curtailment price, or a farm's
        own `floor`.
        """
        floor = self.curtailment_price if floor is None else floor
        if floor is None:
            return jnp.full(jnp.shape(closing_price), jnp.inf)
        margin = jnp.asarray(closing_price) - self.planned_premiums[1] - floor
        if self.imbalance_impact is None:
            return jnp.where(margin < 0, 0.0, jnp.inf)
        # In a stack of problems the impact may be zero, and the curtailment price -inf.
        is_capped = (self.imbalance_impact > 0) & jnp.isfinite(margin)
        steepness = 2 * jnp.where(is_capped, self.imbalance_impact, 1.0)
        cap = jnp.where(is_capped, jnp.where(is_capped, margin, 0.0) / steepness, jnp.inf)
        return jnp.where(margin < 0, 0.0, cap)

    def imbalance_prices(self, closing_price: ArrayLike) -> tuple[Array, Array]:
        """Return what the first MWh of a shortfall costs and that of a surplus earns, in EUR/MWh.

        A surplus that is curtailed earns the curtailment price.
        """
        price = jnp.asarray(closing_price)
        surplus = price - self.premium_long
        if self.curtailment_price is not None:
            surplus = jnp.where(self.curtails_surplus(price), self.curtailment_price, surplus)
        return price + self.premium_short, surplus
