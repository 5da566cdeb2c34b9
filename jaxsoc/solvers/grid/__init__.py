"""The paper's Stage III solver, on production, price and position. A file per sub-step."""

from jaxsoc.solvers.grid._admission import grid_bytes, prepare_grid
from jaxsoc.solvers.grid._policy import GridPolicy
from jaxsoc.solvers.grid._settings import Grid
from jaxsoc.solvers.grid._solver import ValueFunction, solve_grid, value_at

__all__ = [
    "Grid",
    "GridPolicy",
    "ValueFunction",
    "grid_bytes",
    "prepare_grid",
    "solve_grid",
    "value_at",
]
