"""What a solve returns."""

import enum

import equinox as eqx
from jaxtyping import Array, Float, Int

from jaxsoc.solvers._policy import Policy


class Status(enum.IntEnum):
    """The code that says how a solve ended.

    `OK` is success and `SWEEP_LIMIT` a warning. From `LINEAR_SOLVER` up, the solve failed and its
    result must not be used.
    """

    OK = 0
    SWEEP_LIMIT = 1
    """Policy iteration stopped at its cap on some steps, as the paper's settings always do."""
    LINEAR_SOLVER = 2
    """The production-price step did not reach its tolerance."""
    NOT_FINITE = 3


class Solution(eqx.Module):
    """The optimal policy and its expected P&L, as `solve` returns them.

    Attributes:
        expected_pnl: EUR from the start state, without the initial position's revenue.
        policy: the trading rule that earns it.
        status: a `Status`, as an array.
        stats: the grid solver's counts; empty for the others, which do not iterate.
        method: the solver that was used: "reduced", "grid" or "desk".
        risk_charge: the expected charge for price risk, EUR; None where the model has none.
        aversion_charge: the expected charge of `imbalance_aversion`, likewise. Neither is money.
    """

    expected_pnl: Float[Array, ""]
    policy: Policy
    status: Int[Array, ""]
    stats: dict[str, Array]
    method: str = eqx.field(static=True)
    risk_charge: Float[Array, ""] | None = None
    aversion_charge: Float[Array, ""] | None = None

    @property
    def objective(self) -> Float[Array, ""]:
        """The expected P&L less both charges, in EUR. The policy maximises it."""
        charges = (self.risk_charge, self.aversion_charge)
        return self.expected_pnl - sum(charge for charge in charges if charge is not None)
