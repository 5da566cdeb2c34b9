"""What the desk's fit of a market table returns."""

import dataclasses
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from calibration._fit import Estimate
from calibration._held_out import days_text, estimates_summary, wrapped
from calibration._reversion import Reversion
from calibration.desk._part import TABLE_OF, Part, with_values
from calibration.desk._wind_check import WindCheck
from jaxsoc.model import DeskConfig

_TITLES = {"production": "Wind", "price": "Price", "market": "Premiums"}


def _line(name: str, estimate: Estimate) -> str:
    value, error, low, high = estimate
    known = f"95 %: {low:.3g} to {high:.3g}" if np.isfinite(error) else "(no interval)"
    return f"  {name:<30}{value:>9.4g}   {known}"


@dataclass(frozen=True, repr=False)
class DeskFit:
    """The desk's model, fitted to a market table.

    `print(fit)` gives what `jaxsoc calibrate` prints.

    Attributes:
        frozen: the values that were held, by key.
        days: the "first" and the "last" day that were fitted, and their "count".
        reversion: the test of whether the paper's model would suit; None without own prices.
    """

    _base: DeskConfig
    _parts: dict[str, Part]
    frozen: dict[str, Any]
    days: dict[str, Any]
    _last_day: str
    reversion: Reversion | None = None
    _taken: dict[str, dict[str, float]] = field(default_factory=dict)
    _check: WindCheck | None = None

    @property
    def estimates(self) -> dict[str, Estimate]:
        """Each fitted value with its 95 % interval, by key.

        A profile has an entry for each of its points, such as "error_profile at 2 h".
        """
        return {n: found for part in self._parts.values() for n, found in part.estimates.items()}

    @property
    def kept(self) -> dict[str, str]:
        """The keys that could not be fitted and keep the config's value, and why."""
        return {name: why for part in self._parts.values() for name, why in part.kept.items()}

    @property
    def _values(self) -> dict[str, Any]:
        fitted = {name: x for part in self._parts.values() for name, x in part.values.items()}
        return {name: x for name, x in (self.frozen | fitted).items() if x is not None}

    @property
    def _fitted_until(self) -> str:
        """A value that an earlier fit left behind has seen that fit's days."""
        earlier = self._base.fitted_until if self.kept or self.frozen else None
        return max(self._last_day, earlier or "")

    @property
    def tables(self) -> dict[str, Any]:
        """The entries that the fit sets in a desk file: `model`, `fitted_until` and the tables."""
        tables = {table: dict(self._taken.get(table, {})) for table in self._parts}
        for name, value in self._values.items():
            tables[TABLE_OF[name]][name] = value
        top = {"model": "desk", "fitted_until": self._fitted_until}
        return top | {table: values for table, values in tables.items() if values}

    @property
    def config(self) -> DeskConfig:
        """The config that was given, with the fitted and frozen values, ready for a backtest."""
        config = with_values(self._base, self._values)
        return dataclasses.replace(config, fitted_until=self._fitted_until)

    @property
    def notes(self) -> tuple[str, ...]:
        """Remarks on the fit as a whole, in plain words."""
        notes = [
            f"{table}.{name} is {value:,g}, from the data."
            for table, values in self._taken.items()
            for name, value in values.items()
        ]
        notes += [note for part in self._parts.values() if not part.source for note in part.notes]
        if self._fitted_until > self._last_day:
            notes.append(
                f"fitted_until stays {self._fitted_until}: the values that were not fitted may be "
                "from the config's own fit."
            )
        if np.isinf([e.standard_error for e in self._parts["production"].estimates.values()]).any():
            notes.append("The days are too few for intervals, which need ten.")
        return tuple(notes)

    def _shown(self, name: str) -> str:
        """A key that was not fitted, with its value if that is one number."""
        value = getattr(getattr(self._base, TABLE_OF[name]), name)
        return name if value is None or np.ndim(value) else f"{name} = {value:g}"

    def _kept_lines(self) -> list[str]:
        return [
            ", ".join(self._shown(name) for name in self.kept if self.kept[name] == why)
            + f": {why}."
            for why in dict.fromkeys(self.kept.values())
        ]

    def summary(self) -> dict[str, Any]:
        """Return the findings as plain data, which JSON can hold."""
        parts = {
            table: {
                "source": part.source,
                "estimates": estimates_summary(part.estimates),
                "notes": list(part.notes),
            }
            for table, part in self._parts.items()
        }
        return {
            "model": "desk",
            "params": self.tables,
            "days": self.days,
            "frozen": list(self.frozen),
            "kept": self.kept,
            **parts,
            "check": self._check and self._check.summary(),
            "reversion": self.reversion and self.reversion.summary(),
            "notes": list(self.notes),
        }

    def __repr__(self) -> str:
        sections = [" ".join([f"The desk's model, fitted on {days_text(self.days)}.", *self.notes])]
        for table, part in self._parts.items():
            if part.source:
                lines = [_line(name, found) for name, found in part.estimates.items()]
                notes = [f"  Note: {note}" for note in part.notes]
                sections.append("\n".join([_TITLES[table], part.source, *lines, *notes]))
            if table == "production" and self._check:
                sections.append(f"Check\n{self._check}")
        if self.reversion:
            sections.append(f"Reversion\n{self.reversion}")
        if self.frozen:
            sections.append("Frozen: " + ", ".join(map(self._shown, self.frozen)))
        if self.kept:
            lines = [f"  {line}" for line in self._kept_lines()]
            sections.append("\n".join(["Not fitted, and kept as they were", *lines]))
        return wrapped(sections)
