"""Strategies compared over past days."""

from jaxsoc.trading.backtest._demo import demo
from jaxsoc.trading.backtest._inputs import product_day
from jaxsoc.trading.backtest._inputs import product_of as product_of
from jaxsoc.trading.backtest._inputs import shared_config as shared_config
from jaxsoc.trading.backtest._outcome import AT_IMBALANCE_PRICE as AT_IMBALANCE_PRICE
from jaxsoc.trading.backtest._output import plain as plain
from jaxsoc.trading.backtest._output import write_summary as write_summary
from jaxsoc.trading.backtest._refits import Refit as Refit
from jaxsoc.trading.backtest._result import BacktestResult
from jaxsoc.trading.backtest._run import backtest
from jaxsoc.trading.backtest._statistics import by_day as by_day
from jaxsoc.trading.backtest._store import Store as Store

__all__ = ["BacktestResult", "backtest", "demo", "product_day"]
