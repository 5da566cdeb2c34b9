"""The grid solver's settings and their presets."""

import dataclasses

from jaxsoc.errors import InputError
from jaxsoc.model import check, check_choice


@dataclasses.dataclass(frozen=True)
class Grid:
    """The grid solver's settings: its numbers of nodes, its scheme and its tolerances.

    `Grid.named` gives a preset, which `dataclasses.replace` can change.

    Attributes:
        production_nodes: nodes, not cells; likewise `price_nodes` and `position_nodes`.
        scheme: "fitted" gathers moving nodes round the forecasts, matches each step's mean and
            variance, and follows characteristics in the position. "paper" has the paper's fixed
            uniform domain, upwinding, constant jump cells, far-field slopes and order of steps.
        time_steps: steps to gate closure; one per decision if None.
        jump_substeps: explicit jump steps per time step; enough for λΔt ≤ 1 if None. They cannot
            follow a traced λ, whose jumps beyond one a step become diffusion of equal variance.
        max_sweeps: the cap on policy iterations per time step.
        damping: the share of each policy update that is taken.
        rate_tolerance: policy iteration stops once no rate changes by more MWh/h than this,
        price_tolerance: or once no rate can gain more than an error in the shadow price of
            this many EUR/MWh would lose.
        linear_tolerance: the residual of the production-price step, relative to its first.
        max_linear_iterations: the cap on that step's BiCGStab iterations.
    """

    production_nodes: int = 15
    price_nodes: int = 33
    position_nodes: int = 121
    scheme: str = "fitted"
    time_steps: int | None = None
    jump_substeps: int | None = None
    max_sweeps: int = 200
    damping: float = 1.0
    rate_tolerance: float = 1e-6
    price_tolerance: float = 0.3
    linear_tolerance: float = 1e-4
    max_linear_iterations: int = 100

    def __post_init__(self) -> None:
        least = {"production_nodes": 3, "price_nodes": 3, "position_nodes": 4}
        least |= {"time_steps": 1, "jump_substeps": 1, "max_sweeps": 1, "max_linear_iterations": 1}
        for name, low in least.items():
            count = getattr(self, name)
            check(f"grid.{name}", count, low, optional=name.endswith("steps"))
            if count is not None and not hasattr(count, "__index__"):
                raise InputError(f"grid.{name} must be a whole number, not {count!r}")
        check_choice("grid.scheme", self.scheme, ("fitted", "paper"))
        check("grid.damping", self.damping, 0, 1, above=0)
        check("grid.rate_tolerance", self.rate_tolerance, 0)
        check("grid.price_tolerance", self.price_tolerance, 0)
        check("grid.linear_tolerance", self.linear_tolerance, above=0)

    @property
    def shape(self) -> tuple[int, int, int]:
        """The numbers of production, price and position nodes."""
        return self.production_nodes, self.price_nodes, self.position_nodes

    @property
    def is_paper(self) -> bool:
        """Whether the grid uses the paper's numerical scheme."""
        return self.scheme == "paper"

    @staticmethod
    def named(grid: "str | Grid") -> "Grid":
        """Return the preset "default", "fast", "fine" or "paper". A `Grid` is returned as it is."""
        if isinstance(grid, Grid):
            return grid
        check_choice("grid", grid, tuple(PRESETS))
        return PRESETS[grid]


PRESETS = {
    "default": Grid(),
    "fast": Grid(7, 21, 61),
    "fine": Grid(25, 51, 241),
    # Fifteen sweeps that each halve the error cannot reach 10⁻⁶, so this preset always warns. Its
    # cells are too large to trade on. For a 12 GW zone the position axis spans 2.6 million MWh and
    # the price axis ±975 EUR/MWh. On cells of 40 EUR/MWh a mean jump of 15 acts as 3, while the
    # drift still compensates 15.
    "paper": Grid(
        51,
        51,
        201,
        "paper",
        time_steps=300,
        max_sweeps=15,
        damping=0.5,
        price_tolerance=0.0,
        linear_tolerance=1e-6,
    ),
}
