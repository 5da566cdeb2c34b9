"""Strategies compared over past days."""

from jaxsoc.trading.backtest._inputs import product_day

__all__ = ["product_day"]
