"""The keys that the desk's fit sets, what the fit of some of them returns, and its estimates."""

import math
from collections.abc import Iterable, Mapping
from typing import Any, NamedTuple

import numpy as np
from jaxtyping import Float, Int
from numpy.typing import ArrayLike

from calibration._fit import Estimate
from jaxsoc.intervals import mean_interval
from jaxsoc.model import FITTED

NOISE_KEYS = (*(name for name in FITTED["price"] if name != "kappa"), "volatility_profile")
DESK_FITTED = {
    "production": ("error_weights", "forecast_weights", "error_profile"),
    "price": (*NOISE_KEYS, "auction_sigma", "view_weight"),
    "market": ("premium_short", "premium_long"),
}
"""The keys that a calibration sets, by table."""

TABLE_OF = {name: table for table, names in DESK_FITTED.items() for name in names}
TABLE_OF["vendors"] = "production"  # It only names columns of forecast_weights.


class KeyFit(NamedTuple):
    """The fit of the wind, of the price or of the premiums.

    Attributes:
        source: what it was fitted on.
        values: by key of a desk file.
        estimates: by key, or by point of a profile, as in "error_profile at 2 h".
        kept: the keys that could not be fitted, and why.
    """

    source: str = ""
    values: Mapping[str, Any] = {}
    estimates: Mapping[str, Estimate] = {}
    kept: Mapping[str, str] = {}
    notes: tuple[str, ...] = ()

    @classmethod
    def unfitted(cls, names: Iterable[str], reason: object) -> "KeyFit":
        return cls(kept=dict.fromkeys(names, str(reason)))

    def joined(self, other: "KeyFit") -> "KeyFit":
        return KeyFit(
            " ".join(filter(None, (self.source, other.source))),
            {**self.values, **other.values},
            {**self.estimates, **other.estimates},
            {**self.kept, **other.kept},
            (*self.notes, *other.notes),
        )


def rounded(values: ArrayLike) -> Any:
    """Round to five digits, which is more than any estimate has, as plain numbers or lists."""
    return np.vectorize(lambda x: float(f"{x:.5g}") + 0.0)(np.asarray(values, float)).tolist()


def point_names(key: str, hours: Iterable[float]) -> list[str]:
    """Name the points of a profile, as in "error_profile at 2 h".

    Three digits do unless two points would then share a name, as 12 and 12.017 hours would.
    """
    hours = list(hours)
    digits = 3 if len({f"{point:.3g}" for point in hours}) == len(hours) else 5
    return [f"{key} at {point:.{digits}g} h" for point in hours]


def bounded(value: float, low: float, high: float) -> Estimate:
    """Build an estimate from a 95 % interval, stretched to hold `value`. NaN leaves it open."""
    if math.isnan(low + high):
        return Estimate(value, math.inf, -math.inf, math.inf)
    return Estimate(value, (high - low) / 3.92, min(low, value), max(high, value))


def regress(
    inputs: Float[np.ndarray, "cases inputs"],
    outcomes: Float[np.ndarray, " cases"],
    days: Int[np.ndarray, " cases"],
    instruments: Float[np.ndarray, "cases inputs"] | None = None,
) -> list[Estimate]:
    """Find the inputs' weights, with intervals from what each day adds to their error.

    The errors are made uncorrelated with the `instruments`. By default those are the inputs, which
    is least squares.
    """
    instruments = inputs if instruments is None else instruments
    inverse = np.linalg.pinv(instruments.T @ inputs, rcond=1e-9)
    weights = inverse @ instruments.T @ outcomes
    influences = inverse @ (instruments.T * (outcomes - inputs @ weights))
    days = np.unique(days, return_inverse=True)[1]
    daily = ((days.max() + 1) * np.bincount(days, row) for row in influences)
    return [
        bounded(weight, *(weight + end for end in mean_interval(sums)))
        for weight, sums in zip(rounded(weights), daily, strict=True)
    ]
