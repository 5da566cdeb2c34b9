"""The solvers: pure functions from a problem to its policy and value."""

from jaxsoc.solvers._axis import SPACINGS as SPACINGS
from jaxsoc.solvers._axis import Axis as Axis
from jaxsoc.solvers._policy import Policy
from jaxsoc.solvers._solution import Solution, Status
from jaxsoc.solvers._solve import METHODS as METHODS
from jaxsoc.solvers._solve import choose_method as choose_method
from jaxsoc.solvers._solve import quick_sensitivities as quick_sensitivities
from jaxsoc.solvers._solve import sensitivities, solve, solve_bytes, value_function
from jaxsoc.solvers._solve import solve_for_policy as solve_for_policy
from jaxsoc.solvers.grid import Grid

__all__ = [
    "Grid",
    "Policy",
    "Solution",
    "Status",
    "sensitivities",
    "solve",
    "solve_bytes",
    "value_function",
]
