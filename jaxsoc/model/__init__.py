"""The two models of wind, price and market rules, and their simulators.

The classes named `Desk...` make up the desk's model, and the others the paper's. All are JAX
pytrees, and the functions are pure.
"""

from jaxsoc.errors import InputError
from jaxsoc.model._base_market import BaseMarket as BaseMarket
from jaxsoc.model._base_problem import DeliveryOutlook as DeliveryOutlook
from jaxsoc.model._base_problem import Start
from jaxsoc.model._checks import check as check
from jaxsoc.model._checks import check_choice as check_choice
from jaxsoc.model._checks import check_count as check_count
from jaxsoc.model._checks import is_one_line as is_one_line
from jaxsoc.model._checks import is_traced as is_traced
from jaxsoc.model._config import FITTED as FITTED
from jaxsoc.model._config import Config
from jaxsoc.model._curves import hermite as hermite
from jaxsoc.model._curves import mean_decay as mean_decay
from jaxsoc.model._curves import profile_factor as profile_factor
from jaxsoc.model._curves import safe_sqrt as safe_sqrt
from jaxsoc.model._defaults import JUMP_SHAPE as JUMP_SHAPE
from jaxsoc.model._defaults import PREMIUMS as PREMIUMS
from jaxsoc.model._defaults import at_default as at_default
from jaxsoc.model._defaults import warn_of_german_defaults as warn_of_german_defaults
from jaxsoc.model._defaults import warn_of_german_figures as warn_of_german_figures
from jaxsoc.model._defaults import warn_of_unset as warn_of_unset
from jaxsoc.model._either import AnyConfig as AnyConfig
from jaxsoc.model._either import AnyProblem as AnyProblem
from jaxsoc.model._either import as_config as as_config
from jaxsoc.model._either import as_problem as as_problem
from jaxsoc.model._either import stack as stack
from jaxsoc.model._market import Market
from jaxsoc.model._observation import Observation as Observation
from jaxsoc.model._paths import AnyPaths as AnyPaths
from jaxsoc.model._paths import DeskPaths, Paths
from jaxsoc.model._price import Price
from jaxsoc.model._problem import Problem
from jaxsoc.model._problem import discounted_sums as discounted_sums
from jaxsoc.model._production import FORECAST_MARGIN, Production
from jaxsoc.model._production import SHARE_RANGE as SHARE_RANGE
from jaxsoc.model._simulate import simulate, simulate_deviations, simulate_production
from jaxsoc.model._terms import Terms as Terms
from jaxsoc.model._terms import whole as whole
from jaxsoc.model._venue import GERMANY as GERMANY
from jaxsoc.model._venue import Venue
from jaxsoc.model._venue import check_timezone as check_timezone
from jaxsoc.model._venue import clock_minutes as clock_minutes
from jaxsoc.model._venue import clock_text as clock_text
from jaxsoc.model.desk import DeskConfig, DeskMarket, DeskPrice, DeskProblem, DeskProduction, Farm

__all__ = [
    "FORECAST_MARGIN",
    "Config",
    "DeskConfig",
    "DeskMarket",
    "DeskPaths",
    "DeskPrice",
    "DeskProblem",
    "DeskProduction",
    "Farm",
    "InputError",
    "Market",
    "Paths",
    "Price",
    "Problem",
    "Production",
    "Start",
    "Venue",
    "simulate",
    "simulate_deviations",
    "simulate_production",
]
