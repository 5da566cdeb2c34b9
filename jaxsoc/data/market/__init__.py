"""The market table: joined from series, checked, written, or made up."""

from jaxsoc.data.market._generated import generate_market
from jaxsoc.data.market._read import assemble, read_market
from jaxsoc.data.market._written import lacking, signal_columns, write_market, written_market
from jaxsoc.data.market._zeros import (
    LEAST_DROP,
    NO_OUTPUT,
    PLANT_RANGE,
    FalseZeros,
    false_zeros,
    typical_move,
)

__all__ = [
    "LEAST_DROP",
    "NO_OUTPUT",
    "PLANT_RANGE",
    "FalseZeros",
    "assemble",
    "false_zeros",
    "generate_market",
    "lacking",
    "read_market",
    "signal_columns",
    "typical_move",
    "write_market",
    "written_market",
]
