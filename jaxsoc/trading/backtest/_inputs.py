"""From the market table to each product's problem in the paper's model, and what happened."""

import datetime
from dataclasses import replace
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import jax.random as jr
import numpy as np
import pandas as pd
from jaxtyping import Float, Int

from jaxsoc.data import Day, IntradayPrices
from jaxsoc.errors import InputError
from jaxsoc.history import (
    HOUR,
    KNOT_MINUTES,
    History,
    Plan,
    Products,
    Wind,
    causal_wind,
    list_products,
    paper_wind,
    shared_market,
)
from jaxsoc.model import Config, DeskConfig, Paths, Problem, Start, simulate
from jaxsoc.trading.backtest._delivery import (
    Delivery,
    Number,
    auction_limits,
    delivery_of,
    first_reasons,
    missing,
    opened,
    out_of_range,
    seeds,
    table_faults,
)


class Inputs(NamedTuple):
    """All that differs between products, for one of them or for a batch.

    Attributes:
        start_time: of the first decision, in hours from time 0.
        price: at each decision; None if it is to be simulated.
        seed: the user's, and the product's own part of the random key.
        position: MWh sold day-ahead.
        forecast_position: MWh, the forecast as far as the limits allow selling it in whole lots.
        penalty: β; NaN if the config or the price forecast gives it, so one program serves all.
        update_step: the first decision that knows the intraday forecast, if that is used.
    """

    delivery: Delivery
    start_time: Number
    wind: Wind
    price_forecast: Float[np.ndarray, "*products knots"]
    price: Float[np.ndarray, "*products steps"] | None
    seed: Int[np.ndarray, "*products 2"]
    position: Number
    forecast_position: Number
    penalty: Number
    update_step: Int[np.ndarray, "*products"] | None = None
    updated_wind: Wind | None = None


def _as_shares(wind: Wind) -> Wind:
    return wind._replace(forecast=wind.forecast.clip(0, 1))


def gather(
    history: History, plan: Plan, config: Config, products: Products
) -> tuple[Inputs, np.ndarray]:
    """The inputs of some products, and why each cannot be traded: "" if it can."""
    market = config.market
    source = plan.source
    prices = source.known(history, opened(history, plan, products, market))
    timeline = prices.timeline
    delivery = delivery_of(history, timeline, plan.capacity or config.production.capacity)
    installed, wind_of = delivery.installed[:, None], causal_wind if plan.is_causal else paper_wind
    wind = wind_of(history, timeline, history.forecast, installed)
    forecast_position = np.clip(delivery.forecast, *auction_limits(market, *market.position_bounds))
    position = np.full(len(installed), market.initial_position if plan.position is None else 0.0)
    penalty = prices.penalty if market.penalty is None else None

    faults = table_faults(history, products, timeline, delivery, wind.forecast, wind.reading)
    faults |= {source.no_path: missing(prices.path), prices.lack: missing(prices.forecast)}
    inputs = Inputs(
        delivery=delivery,
        start_time=(timeline.opening - timeline.zero)[:, 0] / HOUR,
        wind=_as_shares(wind),
        price_forecast=prices.forecast,
        price=prices.path,
        seed=seeds(plan, products),
        position=forecast_position if plan.position == "day-ahead" else position,
        forecast_position=forecast_position,
        penalty=np.full(len(installed), np.nan) if penalty is None else penalty,
    )
    if plan.intraday_forecast is not None:
        arrival = np.fmin(
            history.intraday_forecast.known_until(timeline.end), timeline.gate_closure
        )
        later = timeline.opening_after(np.maximum(arrival, timeline.opening))
        step = np.sum(timeline.decisions < later.opening, axis=1)
        updated = wind_of(history, later, history.intraday_forecast, installed)
        in_time = (step < market.steps)[:, None]
        updated = jax.tree.map(lambda new, old: np.where(in_time, new, old), updated, wind)
        faults |= out_of_range("intraday_forecast_mw", updated.forecast)
        faults["intraday_forecast_mw is missing"] = missing(*updated)
        inputs = inputs._replace(update_step=step, updated_wind=_as_shares(updated))
    return inputs, first_reasons(faults)


def _production(problem: Problem, wind: Wind) -> jax.Array:
    forecast = problem.production.mean(problem.market.trading_times[:-1])
    return jnp.clip(wind.is_error * forecast + wind.reading, 0, 1)


def _from_state(problem: Problem, paths: Paths) -> Problem:
    step = problem.first_step
    return problem.replace(start_production=paths.production[step], start_price=paths.price[step])


def problem_of(
    config: Config, capacity: Any, wind: Any, price: Any, position: Any, time: Any = 0.0
) -> Problem:
    """The config with one product's forecasts, given at the knots, and its start."""
    return Problem(
        replace(config.production, capacity=capacity, forecast=wind, forecast_minutes=KNOT_MINUTES),
        replace(config.price, forecast=price, forecast_minutes=KNOT_MINUTES),
        replace(config.market, initial_position=position),
        Start(time),
    )


def realise(config: Config, inputs: Inputs) -> tuple[Problem, Paths]:
    """One product's problem as it stands at the first decision, and what then happened."""
    forecasts = inputs.wind.forecast, inputs.price_forecast
    capacity, energy = inputs.delivery.capacity, inputs.delivery.energy
    problem = problem_of(config, capacity, *forecasts, inputs.position, inputs.start_time)
    penalty = jnp.where(jnp.isnan(inputs.penalty), problem.market.penalty, inputs.penalty)
    problem = problem.replace(penalty=penalty)
    if inputs.price is None:
        key = jr.fold_in(jr.key(inputs.seed[0]), inputs.seed[1])
        price = simulate(problem, key, 1).price[0]
    else:
        price = jnp.asarray(inputs.price)
    paths = Paths(_production(problem, inputs.wind), price, jnp.asarray(energy))
    return _from_state(problem, paths), paths


def under_forecast(
    problem: Problem, paths: Paths, wind: Wind, step: jax.Array
) -> tuple[Problem, Paths]:
    """The same product from the decision at which a wind forecast arrives, but for the position."""
    market = problem.market
    time = jnp.asarray(market.trading_times)[jnp.minimum(step, market.steps - 1)]
    problem = problem.replace(production_forecast=wind.forecast, start_time=time)
    paths = paths._replace(production=_production(problem, wind))
    return _from_state(problem, paths), paths


def shared_config(plan: Plan, config: Config | None) -> Config:
    """Check a config of the paper's model, and give it one timeline for all the plan's products."""
    config = Config() if config is None else config
    if isinstance(config, DeskConfig):
        raise InputError('studies and product_day take the paper\'s model, not model = "desk"')
    if not isinstance(config, Config):
        raise InputError(f"config must be a Config, not {type(config).__name__}: use load_config")
    return replace(config, market=shared_market(plan, config.market))


def product_of(
    history: History, plan: Plan, config: Config, day: datetime.date
) -> tuple[Problem, Paths]:
    """Return the problem and the path of the day's first product, under a `shared_config`.

    An `InputError` says why there is none.
    """
    inputs, reasons = gather(history, plan, config, list_products(plan, config.market, day, day))
    if reasons[0]:
        raise InputError(reasons[0])
    return realise(config, jax.tree.map(lambda leaf: leaf[0], inputs))


def product_day(
    market: pd.DataFrame,
    day: Day,
    config: Config | None = None,
    *,
    protocol: str = "causal",
    delivery: str = "23:00",
    timezone: str = "Europe/Berlin",
    capacity: float | None = None,
    opens: str | None = None,
    position: str | None = None,
    prices: IntradayPrices | str = "proxy",
    seed: int = 0,
) -> tuple[Problem, Paths]:
    """Return the `Problem` that `backtest` solves for one product, and the `Paths` it trades.

    The product is the one delivered on `day` at the local time `delivery`, in the paper's model. If
    a clock change repeats that hour, it is the first of the two. The other arguments are those of
    `backtest`. Missing data raise an `InputError` with the reason.
    """
    plan = Plan(
        protocol, day, day, delivery, timezone, capacity, opens, position, prices, seed=seed
    )
    date = plan.period[0]
    if date is None or plan.clocks is None or len(plan.clocks) > 1:
        raise InputError("product_day takes one day and one time of delivery")
    config, history = shared_config(plan, config), plan.history(market)
    try:
        return product_of(history, plan, config, date)
    except InputError as error:
        raise InputError(f"{date} {delivery}: {error}") from None
