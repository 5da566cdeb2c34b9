"""Problems that many tests share. Sharing their shapes shares their compilation."""

import functools
from pathlib import Path

import jax
import jax.numpy as jnp
import numpy as np
import pytest

import jaxsoc

EXAMPLES = Path(__file__).parents[1] / "examples"
SMALL_GRID = jaxsoc.Grid(9, 21, 61)

# Optimal expected P&L in EUR, computed independently of this package: the zones by the reduction
# with the volatility of production frozen along its forecast, the farm by brute force on a lattice.
OPTIMA = {"zone": 657_831, "zone_no_jumps": 490_444, "zone_illiquid": 90_123, "farm": 5_666.4}
# The desk's objectives, from an independent prototype's dynamic programming on a fine lattice.
DESK_OPTIMA = {"desk": -46.72, "averse": -59.39, "curtail": 538.74}
DUTY_OPTIMUM, PORTFOLIO_OPTIMUM = -8.19, 736.7
TABLE_1_NOISE = {"jump_intensity": 0.4167, "rho": -0.3}
# Time, production, price and position, and the shadow prices there from the same computation.
STATES = np.array(
    [
        [0, 0.35, 98.7, 0],
        [9.166667, 0.521, 82.8, 4000],
        [19.916667, 0.181, 164.4, -1000],
        [22.416667, 0.2, 127.9, 2300],
    ]
).T
SHADOW_PRICES = {
    "zone": [101.85, 105.76, 125.15, 111.21],
    "zone_no_jumps": [102.61, 106.79, 126.76, 111.34],
    "zone_illiquid": [-1.47, 138.7, -145.0, -36.12],
}


def slow(*cases):
    """Mark these cases of a test with one parameter, so that the default run leaves them out."""
    return [pytest.param(case, marks=pytest.mark.slow) for case in cases]


def reference(name):
    if name == "farm":
        return jaxsoc.load_problem(EXAMPLES / "farm.toml")
    changes = {"zone": {}, "zone_no_jumps": {"jump_intensity": 0}, "zone_illiquid": {"impact": 1}}
    return jaxsoc.load_problem(EXAMPLES / "zone.toml").replace(**changes[name])


def short(**changes):
    """Three hours of trading, with decisions every five minutes."""
    hours = np.arange(21) / 4
    return jaxsoc.Problem(
        jaxsoc.Production(capacity=1000, forecast=0.4 + 0.1 * np.sin(hours), alpha=0.05),
        jaxsoc.Price(forecast=80 + 15 * np.cos(hours)),
        jaxsoc.Market(trading_minutes=180, impact=0.1, penalty=150),
    ).replace(**changes)


def limited(**changes):
    rules = {"max_rate": 250, "min_position": 0, "max_position": 450, "half_spread": 1.0}
    return short(**{**rules, "initial_position": 200, **changes})


def desk(name="desk", **changes):
    """The scenarios of `DESK_OPTIMA`."""
    problem = jaxsoc.DeskProblem(
        jaxsoc.DeskProduction(capacity=1000),
        jaxsoc.DeskPrice(
            sigma=8, rho=0, jump_intensity=0, volatility_profile=[[0, 4], [1, 2], [3, 1], [8, 0.6]]
        ),
        jaxsoc.DeskMarket(
            impact=0.01,
            impact_profile=[[0, 2], [0.5, 1], [1, 1], [3, 3], [8, 10]],
            half_spread=1,
            spread_profile=[[0, 2], [0.5, 1], [1, 1], [3, 2], [8, 5]],
            fee=0.1,
            premium_short=15,
            premium_long=10,
        ),
        jaxsoc.Start(production=0.4, price=80),
    )
    variants = {"desk": {}, "averse": {"risk_aversion": 0.001}}
    variants["duty"] = {"premium_short": 0, "premium_long": 0, "imbalance_impact": 0.02}
    variants["duty"] |= {"max_open": 20}
    variants["curtail"] = {
        "capacity": 200,
        "error_profile": [[0, 0.02], [1, 0.035], [3, 0.05], [8, 0.06]],
        "trading_minutes": 240,
        "delivery_minutes": 60,
        "decision_minutes": 10,
        "impact": 0.02,
        "initial_position": 120,
        "curtailment_price": 0,
        "start_production": 0.6,
        "start_price": 10,
    }
    return problem.replace(**variants[name] | changes)


def small_desk(**changes):
    """Four decisions with every cost and limit, small enough to solve by brute force."""
    return jaxsoc.DeskProblem(
        jaxsoc.DeskProduction(capacity=100, error_profile=[[0, 0.05], [1.25, 0.12]]),
        jaxsoc.DeskPrice(sigma=20, rho=0, jump_intensity=0, volatility_profile=[[0, 1.5], [1, 1]]),
        jaxsoc.DeskMarket(
            trading_minutes=60,
            lead_minutes=15,
            delivery_minutes=60,
            decision_minutes=15,
            impact=0.1,
            half_spread=1,
            fee=0.2,
            premium_short=15,
            premium_long=10,
            curtailment_price=0,
            risk_aversion=2e-4,
            max_rate=120,
        ),
        jaxsoc.Start(production=0.5, price=9),
    ).replace(**changes)


def farms(*parts, **keys):
    """Farms from pairs of a capacity and a curtailment price, named a, b, c and so on."""
    return [jaxsoc.Farm("abcdefgh"[n], *part, **keys) for n, part in enumerate(parts)]


def remembered(function):
    """Keep a function's latest results, by the values of the pytrees that it was given."""

    @functools.lru_cache(maxsize=32)
    def call(structure, leaves):
        values = [
            np.frombuffer(leaf[1]).reshape(leaf[0]) if type(leaf) is tuple else leaf
            for leaf in leaves
        ]
        args, keywords = jax.tree.unflatten(structure, values)
        return function(*args, **keywords)

    def recall(*args, **keywords):
        assert jax.config.jax_enable_x64
        leaves, structure = jax.tree.flatten((args, keywords))
        keys = (
            (leaf.shape, leaf.tobytes()) if type(leaf) is np.ndarray else leaf for leaf in leaves
        )
        return call(structure, tuple(keys))

    recall.cache_clear = call.cache_clear
    return recall


def in_numpy(function):
    """Return NumPy's arrays, since each operation on JAX's compiles a program for each shape."""
    return lambda *args, **keywords: jax.device_get(function(*args, **keywords))


solve = remembered(jaxsoc.solve)
foresight = in_numpy(jaxsoc.foresight)
_trade_function = jax.jit(jaxsoc.trade, static_argnums=1)


@remembered
@in_numpy
def simulate(problem, seed, paths):
    return jaxsoc.simulate(problem, jax.random.key(seed), paths)


def draw_desk(problem, count):
    """Paths that problems share if they differ only in risk, trading rules or start price."""
    same = {"risk_aversion": 0, "curtailment_price": None, "max_rate": None, "initial_position": 0}
    same |= dict.fromkeys(("imbalance_impact", "imbalance_aversion", "max_open"))
    paths = simulate(problem.replace(**same, start_price=0), 1, count)
    price = problem.start.price
    return paths._replace(price=paths.price + price, closing_price=paths.closing_price + price)


def first(count, paths):
    return jax.tree.map(lambda values: values[:count], paths)


@in_numpy
def trade(problem, strategy, paths):
    run = jaxsoc.trade if isinstance(strategy, jaxsoc.Policy) else _trade_function
    return run(problem, strategy, paths)


def pnl(problem, strategy, paths):
    return trade(problem, strategy, paths).pnl


@in_numpy
@jax.jit
def hedged_objective(problem, strategy, paths):
    """A desk's P&L less its charges on each path, with the noise of its open position taken out."""
    ledger = jaxsoc.trade(problem, strategy, paths)
    forecasts = problem.full_delivery * paths.production
    planned = problem.planned_delivery(forecasts, paths.price)
    moves = jnp.diff(paths.price, append=paths.closing_price[:, None])
    surprises = jnp.diff(forecasts, append=paths.delivered[:, None])
    floor = problem.market.curtailment_price
    worth = paths.price if floor is None else jnp.maximum(paths.price, floor)
    # Each term is a surprise times what was known before it, so its mean is zero.
    noise = (planned - ledger.positions[:, 1:]) * moves + worth * surprises
    charges = problem.risk_charge(ledger.positions, paths)
    charges += problem.aversion_charge(ledger.imbalance, paths)
    return ledger.pnl - charges - noise.sum(axis=1)


def standard_error(samples):
    return np.std(samples) / np.sqrt(len(samples))


def stack(trees):
    return jax.tree.map(lambda *leaves: np.stack(leaves), *trees)


@in_numpy
@jax.jit
def _known_at_the_start(problem):
    price, start, durations = problem.price, problem.first_step, problem.market.durations[:-1]
    diffusion = problem.sigma_factors[:-1] * price.diffusion_scale(durations)
    return (
        start,
        price.mean(problem.market.trading_times[:-1]),
        price.decay(durations),
        diffusion**2 + price.jump_variance(durations),
        problem.delivery_outlook().given(start, problem.start_state[0]),
    )


def value_and_error(problem, policy, paths=20_000):
    """A policy's simulated mean P&L, and its standard error.

    Each step's surprise in price and production, times what is known before it, has mean zero.
    Regressing such terms out removes most of the noise and adds no bias worth the name.
    """
    drawn = simulate(problem, 7, paths)
    ledger = trade(problem, policy, drawn)
    start, forecast, decay, variance, expected = _known_at_the_start(problem)
    deviation = drawn.price - forecast
    shocks = (deviation[:, 1:] - deviation[:, :-1] * decay)[:, start:]
    known = (np.ones_like(shocks), deviation[:, start:-1], ledger.rates[:, start:-1])
    terms = [shocks * factor for factor in known] + [shocks**2 - variance[start:]]
    clock = np.vander(np.linspace(0, 1, shocks.shape[1]), 6)
    controls = np.column_stack([term @ clock for term in terms] + [drawn.delivered - expected])
    earned = ledger.pnl
    weights = np.linalg.lstsq(controls - controls.mean(axis=0), earned - earned.mean())[0]
    calmed = earned - controls @ weights
    return calmed.mean(), standard_error(calmed)
