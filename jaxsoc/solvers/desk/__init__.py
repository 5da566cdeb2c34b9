"""The solver of the desk's model: one policy for every forecast, price and position."""

from jaxsoc.solvers.desk._auction import LEVELS, AuctionSlopes, telling_prices
from jaxsoc.solvers.desk._bend import has_bend
from jaxsoc.solvers.desk._nodes import Counts, Nodes, node_counts
from jaxsoc.solvers.desk._policy import PRICE_FORECAST, SLOPE_BITS, DeskPolicy, Format2Policy
from jaxsoc.solvers.desk._solver import desk_bytes, policy_alone, solve_desk

__all__ = [
    "LEVELS",
    "PRICE_FORECAST",
    "SLOPE_BITS",
    "AuctionSlopes",
    "Counts",
    "DeskPolicy",
    "Format2Policy",
    "Nodes",
    "desk_bytes",
    "has_bend",
    "node_counts",
    "policy_alone",
    "solve_desk",
    "telling_prices",
]
