"""One product's trading problem in the desk's model, and the config that it is built from."""

import dataclasses
import datetime
from collections.abc import Mapping, Sequence
from typing import Any, Self

import equinox as eqx
import jax.numpy as jnp
import numpy as np
from jax.typing import ArrayLike
from jaxtyping import Array, Float, Int

from jaxsoc.errors import InputError
from jaxsoc.model._base_problem import BaseProblem, DeliveryOutlook, Start
from jaxsoc.model._checks import check, check_kind, is_default, is_traced
from jaxsoc.model._paths import AnyPaths
from jaxsoc.model._replace import replace_keys
from jaxsoc.model._terms import Terms
from jaxsoc.model._venue import GERMANY, Venue, as_venue
from jaxsoc.model.desk._farms import (
    NEGATIVE_HOURS,
    Farm,
    Farms,
    MeritOrder,
    as_farms,
    as_signalled,
    resized,
    with_capacity,
)
from jaxsoc.model.desk._market import DeskMarket
from jaxsoc.model.desk._price import DeskPrice
from jaxsoc.model.desk._production import DeskProduction

_USUAL_START = {"production": 0.25, "price": 80.0}


class DeskProblem(BaseProblem):
    """The problem of trading a product in the desk's model, which `solve` takes.

    It holds no day's forecasts, so its policy serves every product of the same length. It is a
    pytree, so it works under `jit`, `vmap` and `grad`.

    Attributes:
        production: the plant's capacity, and how good its forecast is.
        price: how the intraday price moves.
        market: the timeline, trading costs and imbalance prices.
        start: only where the expected P&L is reported, and where simulated paths begin.
        venue: the market's clock, currency and rules, which `orders` follows.
        farms: those that make up the plant, if they differ in when they are curtailed.
    """

    production: DeskProduction
    price: DeskPrice
    market: DeskMarket
    start: Start
    venue: Venue = eqx.field(default=GERMANY, static=True)
    farms: Farms = ()

    def __init__(
        self,
        production: DeskProduction,
        price: DeskPrice | None = None,
        market: DeskMarket | None = None,
        start: Start | None = None,
        venue: Venue | str | None = None,
        farms: Sequence[Farm] | None = None,
    ):
        self.venue, self.farms = as_venue(venue), as_farms(farms)
        price = DeskPrice() if price is None else price
        market = DeskMarket() if market is None else market
        check_kind("production", production, DeskProduction)
        check_kind("price", price, DeskPrice)
        check_kind("market", market, DeskMarket)
        production = with_capacity(production, market, self.farms)
        check("production.capacity", production.capacity)
        start = Start() if start is None else start
        missing = {key: value for key, value in _USUAL_START.items() if getattr(start, key) is None}
        start = dataclasses.replace(start, **missing)  # type: ignore[arg-type]
        if market.initial_position is None:
            sold = _sold(production, market, start, self.farms)
            market = dataclasses.replace(market, initial_position=sold)
        self.production, self.price, self.market, self.start = production, price, market, start

    def config(self) -> "DeskConfig":
        """Return the parameters without the start, as a backtest or a calibration takes them.

        An initial position that equals its default, the delivery planned at the start, is left
        out too.
        """
        position = self.market.initial_position
        planned = _sold(self.production, self.market, self.start, self.farms)
        config = DeskConfig(self.production, self.price, self.market, None, self.venue, self.farms)
        return config.replace(initial_position=None if is_default(position, planned) else position)

    @property
    def merit_order(self) -> MeritOrder | None:
        """The plant's parts with their curtailment prices, or None if it is never curtailed."""
        return MeritOrder.of(self.farms, self.market)

    def as_plant(self) -> Self:
        """Return the problem of one plant like the dearest farm. Its table serves all the farms."""
        if not self.farms:
            return self
        order = self.merit_order
        return self.replace(
            farms=(), curtailment_price=None if order is None else order.prices.max()
        )

    def during(self, negative_hours: ArrayLike) -> Self:
        """Return the problem of a product in a run of so many hours of negative day-ahead prices.

        Farms whose support lapses in such a run are without it. Otherwise all support is paid.
        """
        return self.given({NEGATIVE_HOURS: negative_hours})

    def given(self, signals: Mapping[str, ArrayLike]) -> Self:
        """Return the problem with its farms as they are in a product with these signals."""
        return self.replace(farms=as_signalled(self.farms, signals)) if self.farms else self

    @property
    def full_delivery(self) -> Float[Array, ""]:
        """The MWh that the plant delivers at full load, and the most that may be sold."""
        return jnp.asarray(self.production.capacity * self.market.delivery_hours)

    @property
    def start_state(self) -> tuple[Float[Array, ""], Float[Array, ""], Float[Array, ""]]:
        """The forecast (a share), price (EUR/MWh) and position (MWh) at the first decision."""
        share, price = jnp.asarray(self.start.production), jnp.asarray(self.start.price)
        return jnp.clip(share, 0.0, 1.0), price, jnp.asarray(self.market.initial_position)

    @property
    def revisions(self) -> Float[Array, " steps+1"]:
        """The size of the forecast's change over each decision interval, then to the outcome.

        A change of size c to a forecast X has the variance c · X(1 - X).
        """
        return self.production.revisions(self.market.horizons)

    @property
    def volatility_factors(self) -> Float[Array, " steps"]:
        """The factor on the price's noise in each decision interval."""
        return self.price.factors(self.market.horizons[:-1])

    @property
    def price_variances(self) -> Float[Array, " steps"]:
        """The variance of the price's change over each decision interval."""
        rate = self.price.sigma**2 + self.price.noise().jump_variance_rate
        return self.volatility_factors**2 * rate * self.market.durations

    def terms(self, step: Int[ArrayLike, "*steps"]) -> Terms:
        """Return the costs and limits of trading in decision interval `step`.

        The position must stay between zero and `full_delivery`.
        """
        costs = self.market.costs_in(step)
        return costs._replace(min_position=0.0, max_position=self.full_delivery)

    def terms_in_state(self, step: ArrayLike, production: ArrayLike, price: ArrayLike) -> Terms:
        """Return the `terms` of a decision. At the last one, `max_open` narrows the limits."""
        terms, market = self.terms(step), self.market
        if market.max_open is None:
            return terms
        forecast, most = self.full_delivery * jnp.clip(production, 0.0, 1.0), market.most_open
        is_last = jnp.asarray(step) == market.steps - 1
        counted = forecast
        if (order := self.merit_order) is not None:
            counted = forecast * order.share_of(order.caps(market, price) > most)
        return terms._replace(
            min_position=jnp.where(is_last, jnp.maximum(counted - most, 0.0), 0.0),
            max_position=jnp.minimum(
                jnp.where(is_last, forecast + most, jnp.inf), self.full_delivery
            ),
        )

    def delivery_outlook(self) -> DeliveryOutlook:
        """Return the MWh that are expected to be available, as a function of the forecast."""
        share, always = self.start_state[0], jnp.ones(self.market.steps + 1)
        energy = self.full_delivery
        return DeliveryOutlook(energy * share, always * share, always * energy)

    def planned_delivery(self, expected: ArrayLike, price: ArrayLike) -> Float[Array, "..."]:
        """Return the `expected` MWh, less those of the farms that are curtailed at `price`."""
        if (order := self.merit_order) is None:
            return jnp.broadcast_arrays(expected, price)[0]
        return jnp.asarray(expected) * order.share_of(
            ~(jnp.asarray(price)[..., None] < order.prices)
        )

    def imbalance_cost(self, imbalance: Array, paths: AnyPaths) -> Float[Array, "*paths"]:
        """Return what it costs to settle the imbalance on each path, in EUR.

        `imbalance` is the final position less the energy available, in MWh. A surplus is sold, so
        its cost is negative where it earns money.
        """
        market, (curtailed, saved) = self.market, self._curtailment(imbalance, paths)
        left = imbalance + curtailed
        premium = jnp.where(left > 0, market.premium_short, -market.premium_long)
        cost = left * (paths.closing_price + premium) - saved
        return cost if market.imbalance_impact is None else cost + market.imbalance_impact * left**2

    def _curtailment(self, imbalance: Array, paths: AnyPaths) -> tuple[Array, Array]:
        """Return the MWh that are not produced, and what they earn at their curtailment prices."""
        if (order := self.merit_order) is None:
            return jnp.zeros_like(imbalance), jnp.zeros_like(imbalance)
        caps = order.caps(self.market, paths.closing_price)
        curtailed = order.curtailed(-imbalance, paths.delivered, caps)
        return curtailed.sum(axis=-1), order.saved(curtailed)

    def curtailed(self, imbalance: Array, paths: AnyPaths) -> Float[Array, "*paths"]:
        """Return the MWh of surplus not produced on each path, for a ledger's `imbalance`."""
        return self._curtailment(imbalance, paths)[0]

    def aversion_charge(self, imbalance: Array, paths: AnyPaths) -> Float[Array, "*paths"]:
        """Return what the desk charges itself on each path for a ledger's `imbalance`, in EUR.

        It is no money. The policy maximises the expected P&L less this and the `risk_charge`.
        """
        aversion = self.market.imbalance_aversion
        left = jnp.abs(imbalance + self.curtailed(imbalance, paths))
        return (0.0 if aversion is None else aversion) * left

    def risk_rates(self) -> Float[Array, " steps"]:
        """Return the weight of the risk charge in each decision interval, in EUR per MWh².

        An interval charges half of it, times the squared gap between position and planned delivery.
        """
        aversion = self.market.risk_aversion
        return (0.0 if aversion is None else aversion) * self.price_variances

    def risk_charge(
        self, positions: Float[Array, "*paths steps+1"], paths: AnyPaths
    ) -> Float[Array, "*paths"]:
        """Return the charge for price risk on each path, in EUR, for a ledger's `positions`.

        The policy maximises the expected P&L less this and the `aversion_charge`.
        """
        planned = self.planned_delivery(self.full_delivery * paths.production, paths.price)
        rates = jnp.where(jnp.arange(self.market.steps) >= self.first_step, self.risk_rates(), 0.0)
        return jnp.sum(rates / 2 * (positions[..., 1:] - planned) ** 2, axis=-1)


def _sold(
    production: DeskProduction, market: DeskMarket, start: Start, farms: Farms
) -> Float[Array, ""]:
    """The delivery that is planned at the start, in float64 unless it is traced."""
    numbers = jnp if is_traced((production, market, start, farms)) else np
    share = numbers.clip(numbers.asarray(start.production), 0.0, 1.0)
    if (order := MeritOrder.of(farms, market)) is not None:
        share = share * order.share_of(numbers.asarray(start.price) >= order.prices)
    return production.capacity * market.delivery_hours * share


def _as_day(day: object) -> str | None:
    try:
        return None if day is None else datetime.date.fromisoformat(str(day)).isoformat()
    except ValueError:
        raise InputError(f"fitted_until must be a day like 2024-01-31, not {day!r:.40}") from None


class DeskConfig(eqx.Module):
    """The parameters of the desk's model, which a backtest or a calibration takes.

    It holds the tables of a desk file, without its `[start]`. The capacity may be left out, and is
    then that of the farms or, without any, taken from the data.

    Attributes:
        fitted_until: the last day that a calibration used. A backtest says whether it trades any
            day up to that one, which is hindsight.
        venue: a `Venue`, or the name of a preset.
        farms: a `Farm` for each table `[[farm]]`.
    """

    production: DeskProduction = eqx.field(default_factory=DeskProduction)
    price: DeskPrice = eqx.field(default_factory=DeskPrice)
    market: DeskMarket = eqx.field(default_factory=DeskMarket)
    fitted_until: str | None = eqx.field(default=None, static=True, converter=_as_day)
    venue: Venue = eqx.field(default=GERMANY, static=True, converter=as_venue)
    farms: Farms = ()

    def __post_init__(self) -> None:
        check_kind("production", self.production, DeskProduction)
        check_kind("price", self.price, DeskPrice)
        check_kind("market", self.market, DeskMarket)
        self.farms = as_farms(self.farms)
        self.production = with_capacity(self.production, self.market, self.farms)

    @property
    def curtails(self) -> bool:
        """Whether any part of the plant has a curtailment price."""
        return MeritOrder.of(self.farms, self.market) is not None

    def replace(self, **changes: Any) -> Self:
        """Return a copy of the config with some values changed, and check it.

        The names are those of `DeskProblem.replace`, such as `sigma` and `fee`, and `fitted_until`.
        """
        return replace_keys(self, changes, "config")

    def problem(self, capacity: float | None = None) -> DeskProblem:
        """Build the problem to solve, whose policy serves every product.

        `capacity` is in MW, and by default the config's. Any farms keep their shares of it.
        """
        farms = self.farms if capacity is None else resized(self.farms, capacity)
        capacity = self.production.capacity if capacity is None else capacity  # type: ignore[assignment]
        production = dataclasses.replace(self.production, capacity=capacity)  # type: ignore[arg-type]
        market = dataclasses.replace(self.market, initial_position=None)  # type: ignore[arg-type]
        return DeskProblem(production, self.price, market, venue=self.venue, farms=farms)
