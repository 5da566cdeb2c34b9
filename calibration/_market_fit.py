"""What the fit of a market table returns."""

import dataclasses
from collections.abc import Callable
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

from calibration._diagnostics import Diagnostics
from calibration._fit import Fit
from calibration._held_out import Checked, fit_summary, wrapped
from calibration._reversion import Reversion
from jaxsoc.model import FITTED, Config, Price, Production


@dataclass(frozen=True, repr=False)
class MarketFit:
    """The paper's model, fitted to a market table.

    `print(fit)` gives what `jaxsoc calibrate` prints.

    Attributes:
        production: the fit of production's noise α and speed of reversion θ₀.
        price: the fit of the price; None if prices were skipped.
        correlation: the fit of their correlation ρ; None if it was frozen or could not be fitted.
        frozen: the values that were held, by name.
        notes: remarks that belong to none of the three fits.
        reversion: the test of whether prices revert as the fitted κ says; None without own prices.
    """

    _base: Config
    production: Fit[Production]
    price: Fit[Price] | None = None
    correlation: Fit[Price] | None = None
    frozen: dict[str, float] = field(default_factory=dict)
    notes: tuple[str, ...] = ()
    _checkers: dict[str, Callable[[], Checked]] = field(default_factory=dict)
    reversion: Reversion | None = None

    @cached_property
    def _checks(self) -> dict[str, Checked]:
        """They simulate, and can take longer than the fit, so they wait until they are read."""
        return {name: checker() for name, checker in self._checkers.items()}

    @property
    def tables(self) -> dict[str, dict[str, float]]:
        """The fitted and the frozen values, by table of a config file."""
        fits = {"production": self.production, "price": self.price}
        tables = {
            table: {name: float(getattr(fit.params, name)) for name in FITTED[table]}
            for table, fit in fits.items()
            if fit is not None
        }
        if self.price is not None:
            rho = (self.correlation.params if self.correlation else self._base.price).rho
            tables["price"]["rho"] = self.frozen.get("rho", float(rho))
        return tables

    @property
    def config(self) -> Config:
        """The config that was given, with the fitted and frozen values, ready for a backtest."""
        parts = {
            table: dataclasses.replace(getattr(self._base, table), **values)
            for table, values in self.tables.items()
        }
        return dataclasses.replace(self._base, **parts)

    @property
    def diagnostics(self) -> dict[str, Diagnostics]:
        """The checks of the "production" and "price" fits, on held-out days if there are any."""
        return {name: checked.diagnostics for name, checked in self._checks.items()}

    def summary(self) -> dict[str, Any]:
        """Return the findings as plain data, which JSON can hold."""
        return {
            "params": self.tables,
            "frozen": list(self.frozen),
            **{name: checked.summary() for name, checked in self._checks.items()},
            "correlation": self.correlation and fit_summary(self.correlation),
            "reversion": self.reversion and self.reversion.summary(),
            "notes": list(self.notes),
        }

    def __repr__(self) -> str:
        sections = [f"{name.capitalize()}\n{checked}" for name, checked in self._checks.items()]
        if self.correlation or self.notes:
            sections.append(f"Correlation\n{self.correlation or ' '.join(self.notes)}")
        if self.reversion:
            sections.append(f"Reversion\n{self.reversion}")
        if self.frozen:
            sections.append("Frozen: " + ", ".join(f"{n} = {x:g}" for n, x in self.frozen.items()))
        return wrapped(sections)
