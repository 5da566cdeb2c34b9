"""One product's trading problem."""

import dataclasses
from typing import Any, NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax.typing import ArrayLike
from jaxtyping import Array, Float, Int

from jaxsoc.errors import InputError, suggest
from jaxsoc.model._checks import check, is_traced, number
from jaxsoc.model._curves import profile_factor
from jaxsoc.model._market import Market
from jaxsoc.model._price import Price
from jaxsoc.model._production import SHARE_RANGE, Production


class Start(eqx.Module):
    """The state from which a problem is valued and traded. The position is the market's.

    Attributes:
        time: hours. Trading begins with the decision interval that holds it.
        production: a share of capacity; the forecast if missing.
        price: EUR/MWh; the forecast if missing.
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
        forecast: that forecast, at each of the market's `times`.
        exposure: MWh more per unit of production above it.
    """

    energy: Float[Array, ""]
    forecast: Float[Array, " times"]
    exposure: Float[Array, " times"]

    def given(self, step: ArrayLike, production: ArrayLike) -> Float[Array, "..."]:
        """The MWh expected at `step`, up to gate closure."""
        return self.energy + self.exposure[step] * (production - self.forecast[step])


class Problem(eqx.Module):
    """Production, price and market rules for one product: a pytree for jit, vmap and grad."""

    production: Production
    price: Price
    market: Market
    start: Start

    def __init__(
        self,
        production: Production,
        price: Price,
        market: Market | None = None,
        start: Start | None = None,
    ):
        market = Market() if market is None else market
        _check_cover("production", production, market.delivery_end, "the end of delivery")
        _check_cover("price", price, market.gate_closure, "gate closure")
        if market.penalty is None:
            penalty = _largest_forecast(price, market.trading_minutes)
            market = dataclasses.replace(market, penalty=penalty)
        self.production, self.price, self.market = production, price, market
        self.start = Start() if start is None else start

    def __check_init__(self) -> None:
        check("production.capacity", self.production.capacity)
        market, time = self.market, self.start.time
        if not is_traced(time) and time >= market.gate_closure:
            raise InputError(
                f"start.time must be before gate closure ({market.gate_closure:g} h), not {time:g}"
            )
        position, (low, high) = market.initial_position, market.position_bounds
        if not is_traced((position, low, high)) and not low <= position <= high:
            raise InputError(
                f"market.initial_position ({position:g}) is outside min_position and "
                f"max_position ({low:g} to {high:g})"
            )

    def replace(self, **changes: Any) -> "Problem":
        """A checked copy with some values changed.

        A name is a scenario key (`sigma`, `impact`), or a table and a key (`price_forecast`,
        `start_time`). β keeps its value; `penalty=None` takes it from the new price forecast.
        """
        tables = {field.name: getattr(self, field.name) for field in dataclasses.fields(self)}
        places: dict[str, tuple[str, str]] = {}
        for table, part in tables.items():
            for field in dataclasses.fields(part):
                shared = table == "start" or field.name.startswith("forecast")
                places[f"{table}_{field.name}" if shared else field.name] = (table, field.name)
        updates: dict[str, dict[str, Any]] = {table: {} for table in tables}
        for name, value in changes.items():
            if name not in places:
                raise InputError(f"a problem has no '{name}': {suggest(name, places)}")
            table, key = places[name]
            updates[table][key] = value
        return Problem(**{t: dataclasses.replace(tables[t], **updates[t]) for t in tables})

    @property
    def first_step(self) -> Int[Array, ""]:
        """The first decision that is taken."""
        return self.market.step_at(self.start.time)

    @property
    def start_state(self) -> tuple[Float[Array, ""], Float[Array, ""], Float[Array, ""]]:
        """Production, price and position at the first decision."""
        time = jnp.asarray(self.market.trading_times)[self.first_step]
        production, price = self.start.production, self.start.price
        return (
            self.production.mean(time) if production is None else jnp.clip(production, 0.0, 1.0),
            self.price.mean(time) if price is None else jnp.asarray(price),
            jnp.asarray(self.market.initial_position),
        )

    @property
    def sigma_factors(self) -> Float[Array, " steps"]:
        """The factor on σ in each decision interval."""
        middles = self.market.trading_times[:-1] + self.market.durations / 2
        return profile_factor(self.price.sigma_profile, self.market.delivery_start - middles)

    def delivery_outlook(self) -> DeliveryOutlook:
        times = self.market.times
        metered = self.production.capacity * jnp.asarray(self.market.meter)
        decay = jnp.exp(-self.production.transitions(times).reversion)
        forecast = self.production.mean(times)
        exposure = discounted_sums(metered, jnp.append(decay, 0.0))
        return DeliveryOutlook(jnp.sum(metered * forecast), forecast, exposure)


def discounted_sums(
    terms: ArrayLike, decay: ArrayLike, *, forward: bool = False
) -> Float[Array, " steps"]:
    """s[n] = terms[n] + decay[n] s[n + 1]; going `forward`, s[n - 1] takes s[n + 1]'s place."""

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
