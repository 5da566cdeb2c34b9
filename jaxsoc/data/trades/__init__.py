"""Intraday trades and quotes."""

from jaxsoc.data.trades._prices import BIN_SLACK as BIN_SLACK
from jaxsoc.data.trades._prices import IntradayPrices
from jaxsoc.data.trades._read import read_intraday_prices

__all__ = ["IntradayPrices", "read_intraday_prices"]
