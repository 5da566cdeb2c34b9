"""Strategies, the P&L ledger, backtests and studies."""

from jaxsoc.model import PREMIUMS, at_default
from jaxsoc.trading._advice import advise, warn_if_outside_limits
from jaxsoc.trading._evaluate import balancing_costs, simulate_pnl, what_ifs
from jaxsoc.trading._foresight import foresight
from jaxsoc.trading._ledger import Ledger, trade
from jaxsoc.trading._notes import solve_caveats, warn_if_imbalance_is_free
from jaxsoc.trading._rivals import buy_back, follow_forecast, hold, last_hour, slices, twap

__all__ = [
    "PREMIUMS",
    "Ledger",
    "advise",
    "at_default",
    "balancing_costs",
    "buy_back",
    "follow_forecast",
    "foresight",
    "hold",
    "last_hour",
    "simulate_pnl",
    "slices",
    "solve_caveats",
    "trade",
    "twap",
    "warn_if_imbalance_is_free",
    "warn_if_outside_limits",
    "what_ifs",
]
