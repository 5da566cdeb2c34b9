"""The processes, the market's rules and the simulators: pure functions of pytrees."""

from jaxsoc.errors import InputError
from jaxsoc.model._config import Config
from jaxsoc.model._market import Market
from jaxsoc.model._price import Price
from jaxsoc.model._problem import Problem, Start
from jaxsoc.model._production import FORECAST_MARGIN, Production
from jaxsoc.model._simulate import Paths, simulate, simulate_deviations, simulate_production

__all__ = [
    "FORECAST_MARGIN",
    "Config",
    "InputError",
    "Market",
    "Paths",
    "Price",
    "Problem",
    "Production",
    "Start",
    "simulate",
    "simulate_deviations",
    "simulate_production",
]
