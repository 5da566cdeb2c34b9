"""The desk's model: forecasts and prices that are martingales, and settlement at a premium."""

from jaxsoc.model.desk._farms import (
    FARM_SHARES,
    NEGATIVE_HOURS,
    Farm,
    Farms,
    MeritOrder,
    alike,
    as_signalled,
    joined,
)
from jaxsoc.model.desk._market import DeskMarket
from jaxsoc.model.desk._price import DeskPrice
from jaxsoc.model.desk._problem import DeskConfig, DeskProblem
from jaxsoc.model.desk._production import DeskProduction, beta_concentration, price_coupling
from jaxsoc.model.desk._simulate import price_moves, simulate_desk

__all__ = [
    "FARM_SHARES",
    "NEGATIVE_HOURS",
    "DeskConfig",
    "DeskMarket",
    "DeskPrice",
    "DeskProblem",
    "DeskProduction",
    "Farm",
    "Farms",
    "MeritOrder",
    "alike",
    "as_signalled",
    "beta_concentration",
    "joined",
    "price_coupling",
    "price_moves",
    "simulate_desk",
]
