"""Optimal intraday power trading for wind producers.

Units are hours, MW, MWh and EUR/MWh. A position or rate above zero is a sale.
"""

from jaxsoc._scenario import load_config, load_problem, save_scenario
from jaxsoc.errors import InputError, SolverError
from jaxsoc.model import Config, Market, Paths, Price, Problem, Production, Start, simulate
from jaxsoc.solvers import Grid, Policy, Solution, Status, solve, value_function
from jaxsoc.trading._foresight import foresight
from jaxsoc.trading._ledger import Ledger, Observation, trade
from jaxsoc.trading._rivals import follow_forecast, hold, twap
from jaxsoc.trading._evaluate import simulate_pnl
