"""Optimal intraday power trading for wind producers.

Units are hours, MW and MWh. Money is written as EUR here, and is in the currency of the venue or
the market table. A position or rate above zero is a sale.
"""

import importlib
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from jaxsoc import data, report
    from jaxsoc._examples import copy_examples
    from jaxsoc._policy_file import load_policy, save_policy
    from jaxsoc._runtime import configure
    from jaxsoc._scenario import load_config, load_problem, save_scenario
    from jaxsoc.errors import InputError, SolverError
    from jaxsoc.model import (
        Config,
        DeskConfig,
        DeskMarket,
        DeskPaths,
        DeskPrice,
        DeskProblem,
        DeskProduction,
        Farm,
        Market,
        Observation,
        Paths,
        Price,
        Problem,
        Production,
        Start,
        Venue,
        simulate,
        stack,
    )
    from jaxsoc.pooling import PortfolioResult, portfolio
    from jaxsoc.solvers import Grid, Policy, Solution, Status, sensitivities, solve, value_function
    from jaxsoc.trading import (
        Ledger,
        advise,
        balancing_costs,
        buy_back,
        follow_forecast,
        foresight,
        hold,
        last_hour,
        simulate_pnl,
        slices,
        studies,
        trade,
        twap,
        what_ifs,
    )
    from jaxsoc.trading.backtest import (
        BacktestResult,
        Comparison,
        Replay,
        Tape,
        backtest,
        compare,
        demo,
        load_backtest,
        product_day,
        replay,
        tape,
    )
    from jaxsoc.trading.orders import bids, forecast, orders, stream_orders

# Everything is imported on first use. JAX, pandas and matplotlib each take about a second, which
# `jaxsoc --help` and a command that needs only some of them should not wait for.
_LAZY_MODULES = {name: name for name in ("data", "errors", "model", "report", "solvers", "trading")}
_LAZY_MODULES["studies"] = "trading.studies"
_HOMES = {
    "_examples": "copy_examples",
    "_policy_file": "load_policy save_policy",
    "_runtime": "configure",
    "_scenario": "load_config load_problem save_scenario",
    "errors": "InputError SolverError",
    "model": "Config DeskConfig DeskMarket DeskPaths DeskPrice DeskProblem DeskProduction Farm "
    "Market Observation Paths Price Problem Production Start Venue simulate stack",
    "solvers": "Grid Policy Solution Status sensitivities solve value_function",
    "trading": "Ledger advise balancing_costs buy_back follow_forecast foresight hold last_hour "
    "simulate_pnl slices trade twap what_ifs",
    "trading.backtest": "BacktestResult Comparison Replay Tape backtest compare demo "
    "load_backtest product_day replay tape",
    "trading.orders": "bids forecast orders stream_orders",
    "pooling": "PortfolioResult portfolio",
}
_LAZY_NAMES = {name: home for home, names in _HOMES.items() for name in names.split()}

__all__ = [
    "BacktestResult",
    "Comparison",
    "Config",
    "DeskConfig",
    "DeskMarket",
    "DeskPaths",
    "DeskPrice",
    "DeskProblem",
    "DeskProduction",
    "Farm",
    "Grid",
    "InputError",
    "Ledger",
    "Market",
    "Observation",
    "Paths",
    "Policy",
    "PortfolioResult",
    "Price",
    "Problem",
    "Production",
    "Replay",
    "Solution",
    "SolverError",
    "Start",
    "Status",
    "Tape",
    "Venue",
    "advise",
    "backtest",
    "balancing_costs",
    "bids",
    "buy_back",
    "compare",
    "configure",
    "copy_examples",
    "data",
    "demo",
    "follow_forecast",
    "forecast",
    "foresight",
    "hold",
    "last_hour",
    "load_backtest",
    "load_config",
    "load_policy",
    "load_problem",
    "orders",
    "portfolio",
    "product_day",
    "replay",
    "report",
    "save_policy",
    "save_scenario",
    "sensitivities",
    "simulate",
    "simulate_pnl",
    "slices",
    "solve",
    "stack",
    "stream_orders",
    "studies",
    "tape",
    "trade",
    "twap",
    "value_function",
    "what_ifs",
]


def __getattr__(name: str) -> Any:
    if name in _LAZY_MODULES:
        return importlib.import_module(f"jaxsoc.{_LAZY_MODULES[name]}")
    if name in _LAZY_NAMES:
        return getattr(importlib.import_module(f"jaxsoc.{_LAZY_NAMES[name]}"), name)
    raise AttributeError(f"module 'jaxsoc' has no attribute {name!r}")


def __dir__() -> list[str]:
    """List the public names, without importing those that are imported on first use."""
    return sorted({*__all__, *(name for name in globals() if name.startswith("__"))})
