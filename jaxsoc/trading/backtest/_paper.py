"""The paper's model in a backtest: its choices, its tape, and a solve for each product."""

import dataclasses
import datetime
from collections.abc import Collection, Sequence
from dataclasses import replace
from functools import partial
from typing import Any, ClassVar, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
from jaxtyping import Array, Float, Int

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
    knot_count,
    list_products,
    paper_wind,
    shared_market,
)
from jaxsoc.model import Config, Observation, Paths, Problem, Start, as_config, simulate
from jaxsoc.solvers import Grid, choose_method, solve, solve_bytes
from jaxsoc.solvers.grid import prepare_grid
from jaxsoc.trading._foresight import foresight
from jaxsoc.trading._ledger import Ledger, follow, settle
from jaxsoc.trading._rivals import follow_forecast, hold, twap
from jaxsoc.trading.backtest._tape import (
    AT_IMBALANCE_PRICE,
    PARTS,
    VOLUMES,
    Number,
    Outcome,
    Solver,
    Tape,
    Trajectory,
    auction_limits,
    delivery_of,
    first_reasons,
    missing,
    opened,
    out_of_range,
    period_imbalances,
    shared_figures,
    table_faults,
)

_BATCH_BYTES = 1e9
_LARGEST_BATCH = 64
# On a CPU a wider batch falls out of the cache: each day then takes longer, as does compiling.
_CPU_BATCH_BYTES = 64e6
_LARGEST_CPU_BATCH = 2


def rules(plan: Plan, config: Config | Problem | None) -> Config:
    """Check a config of the paper's model, and give it one timeline for all the plan's products."""
    checked = Config() if config is None else as_config(config)
    if not isinstance(checked, Config):
        raise InputError('studies and product_day take the paper\'s model, not model = "desk"')
    return replace(checked, market=shared_market(plan, checked.market))


def _problem(
    config: Config, capacity: Any, wind: Any, price: Any, position: Any, time: Any = 0.0
) -> Problem:
    """Return the config with one product's forecasts, given at the knots, and its start."""
    return Problem(
        replace(config.production, capacity=capacity, forecast=wind, forecast_minutes=KNOT_MINUTES),
        replace(config.price, forecast=price, forecast_minutes=KNOT_MINUTES),
        replace(config.market, initial_position=position),
        Start(time),
    )


def _sample_problem(plan: Plan, config: Config) -> Problem:
    """Build a problem like the products' own, to make the checks that a trace would skip."""
    market = config.market
    level = np.full(knot_count(market.delivery_end), 0.5)
    bounds = market.position_bounds
    least, most = auction_limits(market, *bounds)
    if plan.position == "day-ahead" and least > most:
        raise InputError(
            f"the auction sells whole lots of {market.lot:g} MW, and no number of them lies "
            f"between min_position and max_position ({bounds[0]:g} to {bounds[1]:g} MWh)"
        )
    positions = {"flat": 0.0, "day-ahead": np.clip(0.0, least, most)}
    position = positions[plan.position] if plan.position else market.initial_position
    if not bounds[0] <= position <= bounds[1]:
        raise InputError(
            f"every product would start outside min_position and max_position ({bounds[0]:g} to "
            f"{bounds[1]:g}): its initial_position is {position:g}"
        )
    capacity = plan.capacity or config.production.capacity or 1.0
    return _problem(config, capacity, level, 100 * level, position)


def _batch_size(product_bytes: int) -> int:
    """Size a batch by memory alone, so that runs of any length compile alike."""
    on_cpu = jax.default_backend() == "cpu"
    fitting = int((_CPU_BATCH_BYTES if on_cpu else _BATCH_BYTES) // product_bytes)
    largest = _LARGEST_CPU_BATCH if on_cpu else _LARGEST_BATCH
    return min(max(fitting, 1), largest) * jax.device_count()


@dataclasses.dataclass(frozen=True)
class _SolveEach:
    """Stands among the strategies for the optimal policy, which each product solves anew."""

    method: str
    grid: Grid


def solver(plan: Plan, config: Config, method: str, grid: str | Grid) -> Solver:
    sample = _sample_problem(plan, config)
    method, nodes = choose_method(sample, method, grid), Grid.named(grid)
    if method == "grid":
        nodes = prepare_grid(sample, nodes)
    settings = {"method": method, "grid": dataclasses.asdict(nodes) if method == "grid" else None}
    batch = _batch_size(solve_bytes(sample, method, nodes))
    return Solver(sample, settings, batch, lambda: (_SolveEach(method, nodes), 0))


def rivals(plan: Plan, own: Collection[str]) -> dict[str, Any]:
    return {
        "twap": twap,
        "foresight": foresight,
        "day_ahead": hold,
        "follow_forecast": follow_forecast,
    }


def _production(problem: Problem, wind: Wind) -> jax.Array:
    forecast = problem.production.mean(problem.market.trading_times[:-1])
    return jnp.clip(wind.is_error * forecast + wind.reading, 0, 1)


def _from_state(problem: Problem, paths: Paths) -> Problem:
    step = problem.first_step
    return problem.replace(start_production=paths.production[step], start_price=paths.price[step])


def _under_forecast(
    problem: Problem, paths: Paths, wind: Wind, step: jax.Array
) -> tuple[Problem, Paths]:
    """Restart a product, but for its position, at the decision when a wind forecast arrives."""
    market = problem.market
    time = jnp.asarray(market.trading_times)[jnp.minimum(step, market.steps - 1)]
    problem = problem.replace(production_forecast=wind.forecast, start_time=time)
    paths = paths._replace(production=_production(problem, wind))
    return _from_state(problem, paths), paths


class _Leg(NamedTuple):
    """Trading under one wind forecast, decision by decision. All is zero before and after it.

    Attributes:
        rates: by the number of the strategy.
    """

    rates: dict[int, Float[Array, " steps"]]
    status: Int[Array, ""]
    uncovered: Int[Array, " steps"]
    production_mw: Float[Array, " steps"]
    forecast_mw: Float[Array, " steps"]


class PaperTape(Tape):
    """A tape of the paper's model.

    Attributes:
        wind: the forecast curve, and the meter at each decision.
        price_forecast: a curve of prices per MWh.
        price: at each decision; None if it is to be simulated.
        penalty: β; NaN if the config or the price forecast gives it, so one program serves all.
        update_step: the first decision that knows the intraday forecast, if that is used.
        updated_wind: what takes the place of `wind` from then on.
    """

    FIGURES: ClassVar[tuple[str, ...]] = (*PARTS, *VOLUMES, "penalty", AT_IMBALANCE_PRICE)

    config: Config
    wind: Wind
    price_forecast: Float[np.ndarray, "*products knots"]
    price: Float[np.ndarray, "*products steps"] | None
    penalty: Number
    update_step: Int[np.ndarray, "*products"] | None = None
    updated_wind: Wind | None = None

    def _product(self) -> tuple[Problem, Paths]:
        """Return one product's problem as it stands at the first decision, and what happened."""
        forecasts = self.wind.forecast, self.price_forecast
        capacity, energy = self.delivery.capacity, self.delivery.energy
        problem = _problem(self.config, capacity, *forecasts, self.position, self.start_time)
        penalty = jnp.where(jnp.isnan(self.penalty), problem.market.penalty, self.penalty)
        problem = problem.replace(penalty=penalty)
        price = simulate(problem, self._key(), 1).price[0] if self.price is None else self.price
        paths = Paths(_production(problem, self.wind), jnp.asarray(price), jnp.asarray(energy))
        return _from_state(problem, paths), paths

    def _leg(
        self,
        product: tuple[Problem, Paths],
        traders: dict[int, Any],
        held: dict[int, tuple[Array, Array]],
        stage: tuple[Wind, Array, Array],
    ) -> tuple[dict[int, tuple[Array, Array]], _Leg]:
        """Let each strategy plan from its own position, and trade until the next forecast.

        `held` has each one's position, and the MWh that it has asked for short of a lot.
        """
        wind, first, end = stage
        problem, paths = _under_forecast(*product, wind, first)
        times, production = problem.market.trading_times[:-1], problem.production
        steps = jnp.arange(len(times))

        def during(values: Array) -> Array:
            return jnp.where((steps >= first) & (steps < end), values, 0)

        rates, after, status, uncovered = {}, {}, jnp.zeros((), int), jnp.zeros_like(steps)
        for number, strategy in traders.items():
            (position, remainder), solution = held[number], None
            own = problem.replace(initial_position=position)
            if isinstance(strategy, _SolveEach):
                solution = solve(own, strategy.method, strategy.grid, throw=False)
                strategy = solution.policy
            elif strategy is twap:
                # It aims at the forecast as published, not at the curve that was drawn through it.
                published = jnp.broadcast_to(wind.published, wind.forecast.shape)
                aim = own.replace(
                    production_forecast=published, initial_position=position + remainder
                )
                strategy = partial(_twap_toward, aim)
            known = paths.production, paths.price
            trades = follow(own, strategy, *known, remainder, signals=self.signals)
            positions = settle(own, trades.rates, paths).positions
            rates[number], after[number] = (
                during(trades.rates),
                (positions[end], trades.remainders[end]),
            )
            if solution is not None:
                status = jnp.where(first < end, solution.status, 0)
                uncovered = during(~solution.policy.covers(times, *known, positions[:-1]))
        megawatts = (
            production.capacity * paths.production,
            production.capacity * production.mean(times),
        )
        return after, _Leg(rates, status, uncovered, *map(during, megawatts))

    def _legs(self, problem: Problem, paths: Paths, traders: dict[int, Any]) -> _Leg:
        """Trade all legs, and add them up. They are scanned, so the solver is compiled once."""
        winds, arrivals = [self.wind], [problem.first_step]
        if self.updated_wind is not None:
            winds.append(self.updated_wind)
            arrivals.append(jnp.asarray(self.update_step))
        bounds = jnp.array([*arrivals, problem.market.steps])
        stages = jax.tree.map(lambda *each: jnp.stack(each), *winds), bounds[:-1], bounds[1:]
        start = dict.fromkeys(traders, (jnp.asarray(self.position), jnp.zeros(())))
        legs = jax.lax.scan(partial(self._leg, (problem, paths), traders), start, stages)[1]
        whole = jax.tree.map(lambda values: values.sum(axis=0), legs)
        return whole._replace(status=legs.status.max())

    def _play(self, strategies: Sequence[Any]) -> tuple[Outcome, Trajectory]:
        problem, paths = self._product()
        traders = {n: s for n, s in enumerate(strategies) if s is not hold and s is not foresight}
        market, leg = problem.market, self._legs(problem, paths, traders)

        def booked(number: int, strategy: Any) -> Ledger:
            if strategy is hold:
                sold_ahead = problem.replace(initial_position=self.auction_position)
                return settle(sold_ahead, jnp.zeros(market.steps), paths)
            if strategy is foresight:
                return foresight(problem, paths)
            return settle(problem, leg.rates[number], paths)

        def figures(ledger: Ledger) -> list[Array]:
            imbalances = period_imbalances(self.delivery, ledger.positions[-1])
            found = shared_figures(self.delivery, ledger, imbalances)
            found["penalty"] = jnp.asarray(market.penalty)
            return [found[name] for name in self.FIGURES]

        ledgers = [booked(number, strategy) for number, strategy in enumerate(strategies)]
        outcome = Outcome(jnp.array([*map(figures, ledgers)]), leg.status, jnp.sum(leg.uncovered))
        trajectory = Trajectory(
            problem.first_step,
            jnp.stack([ledger.rates for ledger in ledgers]),
            jnp.stack([ledger.positions for ledger in ledgers]),
            paths.price,
            problem.price.mean(market.trading_times[:-1]),
            leg.production_mw,
            leg.forecast_mw,
        )
        return outcome, trajectory


def _twap_toward(aim: Problem, seen: Observation) -> Float[Array, ""]:
    return twap(seen._replace(problem=aim))


def _as_shares(wind: Wind) -> Wind:
    return wind._replace(forecast=wind.forecast.clip(0, 1))


def tape(
    history: History, plan: Plan, config: Config, products: Products
) -> tuple[PaperTape, np.ndarray]:
    """Return the tape of some products, and why each cannot be traded, or "" if it can."""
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
    recorded = PaperTape(
        config=config,
        delivery=delivery,
        start_time=(timeline.opening - timeline.zero)[:, 0] / HOUR,
        wind=_as_shares(wind),
        price_forecast=prices.forecast,
        price=prices.path,
        position=forecast_position if plan.position == "day-ahead" else position,
        auction_position=forecast_position,
        penalty=np.full(len(installed), np.nan) if penalty is None else penalty,
        **Tape._labels(history, plan, timeline),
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
        recorded = replace(recorded, update_step=step, updated_wind=_as_shares(updated))
    return recorded, first_reasons(faults)


def product_of(
    history: History, plan: Plan, config: Config, day: datetime.date
) -> tuple[Problem, Paths]:
    """Return the problem and the path of the day's first product, under the plan's `rules`.

    An `InputError` says why there is none.
    """
    recorded, reasons = tape(history, plan, config, list_products(plan, config.market, day, day))
    if reasons[0]:
        raise InputError(reasons[0])
    return recorded[0]._product()


def product_day(
    market: pd.DataFrame,
    day: Day,
    config: Config | Problem | None = None,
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
    shared, history = rules(plan, config), plan.history(market)
    try:
        return product_of(history, plan, shared, date)
    except InputError as error:
        raise InputError(f"{date} {delivery}: {error}") from None
