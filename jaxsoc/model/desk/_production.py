"""The wind forecast of the desk's model: a martingale between 0 and 1."""

import equinox as eqx
import jax.numpy as jnp
import numpy as np
from jax.typing import ArrayLike
from jaxtyping import Array, Float

from jaxsoc.errors import InputError
from jaxsoc.model._checks import check, check_profile, is_traced, number
from jaxsoc.model._curves import profile_factor, safe_sqrt

_FADING = np.array([[0, 1, 0], [2, 0.75, 0], [6, 0.45, 0], [24, 0, 0]])


def _as_names(names: object) -> tuple[str, ...] | None:
    if names is None:
        return None
    is_list = isinstance(names, list | tuple) and all(isinstance(name, str) for name in names)
    if not is_list or len(set(names)) < len(names):  # type: ignore[arg-type,call-overload]
        raise InputError(f"production.vendors must be a list of different names, not {names!r:.60}")
    return tuple(names)  # type: ignore[arg-type]


class DeskProduction(eqx.Module):
    """The wind plant of the desk's model: its capacity, and how good its forecast is.

    The state X is the latest forecast of the product's mean output, as a share of capacity. Each
    revision, and at last the outcome, is drawn from a Beta law whose mean is the forecast before.

    Attributes:
        capacity: the output at full load, MW. A solve needs it.
        error_profile: rows of (hours before delivery, e). e is the forecast's root-mean-square
            error at half load, as a share of capacity. The default suits a fleet, not one farm.
        error_weights: rows of (hours from the last meter reading to delivery, w₁, w₂). Without a
            file of updated forecasts, the latest forecast is the day-ahead one plus w₁ times its
            error at that reading and w₂ times its error at the one before. If None, the last error
            fades.
        forecast_weights: the regression that gives the latest forecast from all that is known.
            A row holds the hours before delivery, a constant, and weights: on the day-ahead
            forecast, its `correction` and its last error; then for each vendor on its last
            vintage and on its errors at the last two meter readings. The rows form runs of rising
            hours. A decision takes the first run that gives no weight to anything that it lacks.
        vendors: the names of those whose vintages `forecast_weights` weighs, in its order.
    """

    capacity: Float[Array, ""] = number()
    error_profile: Float[Array, "points 2"] = number(((0, 0.012), (1, 0.025), (3, 0.04), (8, 0.05)))
    error_weights: Float[Array, "rows 3"] | None = number()
    forecast_weights: Float[Array, "rows columns"] | None = number()
    vendors: tuple[str, ...] | None = eqx.field(default=None, static=True, converter=_as_names)

    def __check_init__(self) -> None:
        name = "production.error_profile"
        check("production.capacity", self.capacity, above=0, optional=True)
        self._check_weights()
        self._check_blend()
        check(name, self.error_profile, 0, ndim=2)
        check_profile(name, self.error_profile, "error")
        if is_traced(self.error_profile):
            return
        hours, errors = np.asarray(self.error_profile)[np.argsort(self.error_profile[:, 0])].T
        if errors.max() >= 0.5:
            raise InputError(
                f"{name} must stay below 0.5, the error of a forecast that knows nothing, not "
                f"{errors.max():g}: give each error as a share of capacity"
            )
        if (falls := np.diff(errors) < 0).any():
            n = falls.argmax()
            raise InputError(
                f"{name} must not fall with the horizon, but is {errors[n]:g} at {hours[n]:g} h "
                f"before delivery and {errors[n + 1]:g} at {hours[n + 1]:g} h"
            )

    def _check_weights(self) -> None:
        name, weights = "production.error_weights", self.error_weights
        if weights is None:
            return
        if np.shape(weights if hasattr(weights, "shape") else ())[1:] != (3,) or not len(weights):
            raise InputError(f"{name} must be a list of [hours, weight, weight] rows")
        check(name, weights, ndim=2)
        if not is_traced(weights) and (np.diff(weights[:, 0]) <= 0).any():
            raise InputError(f"{name} must be in the order of its hours, with no hour twice")

    def _check_blend(self) -> None:
        name, weights = "production.forecast_weights", self.forecast_weights
        if weights is None:
            return
        shape = np.shape(weights if hasattr(weights, "shape") else ())
        if len(shape) != 2 or not shape[0] or shape[1] < 5 or (shape[1] - 5) % 3:
            raise InputError(f"{name} must be rows of 5 numbers, and 3 more for each vendor")
        check(name, weights, ndim=2)
        if self.vendors is not None and len(self.vendors) != self.vendor_count:
            raise InputError(
                f"production.vendors names {len(self.vendors)}, and {name} has weights for "
                f"{self.vendor_count}"
            )

    @property
    def vendor_count(self) -> int:
        """The number of vendors whose vintages `forecast_weights` weighs."""
        return 0 if self.forecast_weights is None else (self.forecast_weights.shape[1] - 5) // 3

    def correction(
        self, hours: Float[np.ndarray, "..."], errors: Float[np.ndarray, "2 ..."]
    ) -> Float[np.ndarray, "..."]:
        """Return what to add to the day-ahead forecast, given its last two metered errors.

        `errors` holds the last error, then the one before, and the result has their unit. `hours`
        run from the last meter reading to delivery.
        """
        lags, *weights = np.asarray(_FADING if self.error_weights is None else self.error_weights).T
        last, before = (np.interp(hours, lags, column) for column in weights)
        return last * errors[0] + before * errors[1]

    def revisions(self, horizons: Float[ArrayLike, " times"]) -> Float[Array, " times"]:
        """Return the size c of each change of the forecast X, whose variance is c · X(1 - X).

        The forecast changes from each of the falling `horizons`, in hours before delivery, to the
        next. The last change is from the last horizon to the outcome.
        """
        unknown = jnp.append(4 * profile_factor(self.error_profile, horizons) ** 2, 0.0)
        return jnp.maximum(-jnp.diff(unknown), 0.0) / (1 - unknown[1:])


def beta_concentration(revision: ArrayLike) -> Float[Array, "..."]:
    """Return a + b of the Beta law for a forecast's change of size c.

    It stays finite where nothing changes.
    """
    return 1 / jnp.maximum(revision, 1e-14) - 1


def price_coupling(share: Array, revision: Array) -> tuple[Array, Array]:
    """Return the factor from a forecast's change to the price's noise, and the result's variance.

    The factor makes the change a draw of variance one. Within about c/4 of 0 or 1 the change is
    nearly always nil and rarely huge, which a price must not inherit, so there it counts for less.
    """
    variance = revision * share * (1 - share)
    inverse = 1 / safe_sqrt(jnp.maximum(jnp.maximum(variance, revision**2 / 4), 1e-12))
    return inverse, variance * inverse**2
