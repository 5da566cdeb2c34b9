"""Backtests on a generated market, for a first look."""

from jaxsoc._scenario import config_from_tables
from jaxsoc.data import generate_market
from jaxsoc.model import Config, check_choice
from jaxsoc.trading.backtest._result import BacktestResult
from jaxsoc.trading.backtest._run import backtest

_DAYS = 30
_ZONE_MW = 12_000.0
_HISTORY_DAYS = 8  # For the paper's causal price forecast.
# The wind's figures are near those that calibration finds in other generated days.
_FARM = {
    "model": "desk",
    "production": {
        "capacity": 100.0,
        "error_profile": [[0, 0.01], [1, 0.02], [4, 0.035]],
        "error_weights": [[0, 1, 0], [4, 0.75, 0], [24, 0, 0]],
    },
    "price": {"volatility_profile": [[0, 0.8], [1, 0.5], [4, 0.3]]},
    "market": {
        "trading_minutes": 240,
        "decision_minutes": 10,
        "impact": 0.1,
        "impact_profile": [[1, 1], [4, 4]],
        "half_spread": 1.0,
        "spread_profile": [[1, 1], [4, 2]],
        "premium_short": 12.0,
        "premium_long": 10.0,
        "curtailment_price": 0.0,
    },
}


def demo(model: str = "desk", *, progress: bool = False) -> BacktestResult:
    """Run a backtest on thirty generated days, which needs no data.

    The `model` "desk" trades a 100 MW farm, and "paper" a fleet of 12 GW. `progress` draws a bar on
    standard error.
    """
    check_choice("model", model, ("desk", "paper"))
    if model == "desk":
        market = generate_market(_DAYS + 1, capacity=100.0).drop(columns="imbalance_price")
        config = config_from_tables(_FARM)
        return backtest(market, config, start="2024-01-02", prices="simulated", progress=progress)
    market = generate_market(_HISTORY_DAYS + _DAYS, capacity=_ZONE_MW)
    start = f"2024-01-{1 + _HISTORY_DAYS:02}"
    return backtest(market, Config(), start=start, capacity=_ZONE_MW, progress=progress)
