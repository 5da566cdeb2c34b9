"""Strategies compared over past days."""

from jaxsoc.trading.backtest._inputs import product_day
from jaxsoc.trading.backtest._result import BacktestResult
from jaxsoc.trading.backtest._run import backtest

__all__ = ["BacktestResult", "backtest", "product_day"]
