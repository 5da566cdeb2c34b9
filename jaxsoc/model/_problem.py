"""One product's trading problem in the paper's model."""

import dataclasses
from typing import ClassVar

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax.typing import ArrayLike
from jaxtyping import Array, Float, Int

from jaxsoc.errors import InputError
from jaxsoc.model._base_problem import BaseProblem, DeliveryOutlook, Start
from jaxsoc.model._checks import check, check_kind, is_default
from jaxsoc.model._config import Config
from jaxsoc.model._curves import pchip, profile_factor
from jaxsoc.model._market import Market
from jaxsoc.model._paths import AnyPaths
from jaxsoc.model._price import Price
from jaxsoc.model._production import Production
from jaxsoc.model._terms import Terms
from jaxsoc.model._venue import Venue


class Problem(BaseProblem):
    """The problem of trading one product in the paper's model, which `solve` takes.

    It is a pytree, so it works under `jit`, `vmap` and `grad`.

    Attributes:
        production: the plant's capacity, and its forecast up to the end of delivery.
        price: the price's process, and its forecast up to gate closure.
        market: the timeline, costs, limits and imbalance penalty.
        start: the state from which the product is valued and traded.
    """

    production: Production
    price: Price
    market: Market
    start: Start
    venue: ClassVar[Venue] = Config.venue

    def __init__(
        self,
        production: Production,
        price: Price,
        market: Market | None = None,
        start: Start | None = None,
    ):
        market = Market() if market is None else market
        check_kind("production", production, Production)
        check_kind("price", price, Price)
        check_kind("market", market, Market)
        _check_cover("production", production, market.delivery_end, "the end of delivery")
        _check_cover("price", price, market.gate_closure, "gate closure")
        if market.penalty is None:
            penalty = _largest_forecast(price, market.trading_minutes)
            market = dataclasses.replace(market, penalty=penalty)
        self.production, self.price, self.market = production, price, market
        self.start = Start() if start is None else start

    def __check_init__(self) -> None:
        check("production.capacity", self.production.capacity)

    def config(self) -> Config:
        """Return the parameters without the forecasts and the start, as a backtest takes them.

        A penalty that equals its default, the largest absolute price forecast, is left out too.
        Each day then takes its own from its forecast.
        """
        market = self.market
        if is_default(market.penalty, _largest_forecast(self.price, market.trading_minutes)):
            market = dataclasses.replace(market, penalty=None)  # type: ignore[arg-type]
        config = Config(self.production, self.price, market)
        return config.replace(production_forecast=None, price_forecast=None)

    @property
    def start_state(self) -> tuple[Float[Array, ""], Float[Array, ""], Float[Array, ""]]:
        """The production (a share), price (EUR/MWh) and position (MWh) at the first decision."""
        time = jnp.asarray(self.market.trading_times)[self.first_step]
        production, price = self.start.production, self.start.price
        return (
            self.production.mean(time) if production is None else jnp.clip(production, 0.0, 1.0),
            self.price.mean(time) if price is None else jnp.asarray(price),
            jnp.asarray(self.market.initial_position),
        )

    @property
    def sigma_factors(self) -> Float[Array, " steps"]:
        """The factor on the price's volatility σ in each decision interval."""
        middles = self.market.trading_times[:-1] + self.market.durations / 2
        return profile_factor(self.price.sigma_profile, self.market.delivery_start - middles)

    def delivery_outlook(self) -> DeliveryOutlook:
        """Return the MWh that the model expects to be delivered, as a function of production."""
        times = self.market.times
        metered = self.production.capacity * jnp.asarray(self.market.meter)
        decay = jnp.exp(-self.production.transitions(times).reversion)
        forecast = self.production.mean(times)
        exposure = discounted_sums(metered, jnp.append(decay, 0.0))
        return DeliveryOutlook(jnp.sum(metered * forecast), forecast, exposure)

    def published_outlook(self) -> DeliveryOutlook:
        """Return the delivery that a trader expects who takes the forecast at its word.

        Unlike `delivery_outlook`, it keeps no margin between the forecast and 0 or 1.
        """
        production, market = self.production, self.market
        knots = jnp.clip(production.forecast, 0.0, 1.0)
        forecast = pchip(knots, production.forecast_minutes / 60, market.times)[0]
        energy = jnp.sum(production.capacity * jnp.asarray(market.meter) * forecast)
        return self.delivery_outlook()._replace(energy=energy, forecast=forecast)

    def terms(self, step: Int[ArrayLike, "*steps"]) -> Terms:
        """Return the costs and limits of trading in decision interval `step`."""
        return self.market.terms(step)

    def imbalance_cost(self, imbalance: Array, paths: AnyPaths) -> Float[Array, "*paths"]:
        """Return the penalty in EUR for a final position `imbalance` MWh above the delivery."""
        return self.market.imbalance_penalty(imbalance)


def discounted_sums(
    terms: ArrayLike, decay: ArrayLike, *, forward: bool = False
) -> Float[Array, " steps"]:
    """Sum the terms from each step on, with each later one discounted by `decay`.

    That is s[n] = terms[n] + decay[n] s[n + 1]. Going `forward`, s[n - 1] takes s[n + 1]'s place.
    """

    def add(total: Array, pair: tuple[Array, Array]) -> tuple[Array, Array]:
        total = pair[0] + pair[1] * total
        return total, total

    pairs = (jnp.asarray(terms), jnp.asarray(decay))
    return jax.lax.scan(add, jnp.zeros((), pairs[0].dtype), pairs, reverse=not forward)[1]


def _check_cover(table: str, process: Production | Price, hours: float, moment: str) -> None:
    check(f"{table}.forecast", process.forecast, ndim=1)
    needed = int(np.ceil(hours * 60 / process.forecast_minutes - 1e-9)) + 1
    if len(process.forecast) < needed:
        raise InputError(
            f"{table}.forecast is too short: {len(process.forecast)} values every "
            f"{process.forecast_minutes:g} minutes do not reach {moment} at {hours:.4g} h, "
            f"which takes {needed}"
        )


@eqx.filter_jit
def _largest_forecast(price: Price, trading_minutes: float) -> Float[Array, ""]:
    """The paper's β. A shape-preserving curve peaks at a knot or at its end."""
    minutes = np.append(np.arange(0, trading_minutes, price.forecast_minutes), trading_minutes)
    return jnp.max(jnp.abs(price.mean(minutes / 60)))
