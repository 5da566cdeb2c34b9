"""The layouts in which exchanges deliver their trades."""

from jaxsoc.data.trades.exchanges._areas import price_zone
from jaxsoc.data.trades.exchanges._cells import Column, plain_rows
from jaxsoc.data.trades.exchanges._layout import DOUBTS, LEFT_OUT
from jaxsoc.data.trades.exchanges._read import layout_of, read_trades

__all__ = ["DOUBTS", "LEFT_OUT", "Column", "layout_of", "plain_rows", "price_zone", "read_trades"]
