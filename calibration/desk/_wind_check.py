"""Checking the fit of the desk's wind on days that it has not seen."""

import itertools
from typing import Any, NamedTuple

import numpy as np
from jaxtyping import Bool

from calibration._fitter import FitRequest
from calibration._result import (
    Chapter,
    PageFigure,
    PageSection,
    PageTable,
    cell,
    days_text,
    percent_cell,
    span_of,
    text_rows,
)
from calibration._series import FEWEST_STEPS
from calibration.desk._deliveries import ByHorizon, Deliveries
from calibration.desk._error_profile import DailyErrors, chance_below
from calibration.desk._wind import fit_wind
from jaxsoc.errors import InputError
from jaxsoc.model import DeskConfig, profile_factor

_BAND = 0.9
_ASTRAY = 0.25  # Of the profile. Held-out errors that are further from it call for refits.
_LOADS = (0.0, 0.1, 0.3, 0.5, 0.7, 0.9, 1.0)
_FEWEST_AT_A_LOAD = 10


class CheckRow(NamedTuple):
    """One horizon of a check.

    Attributes:
        expected: e in the profile.
        found: e on the checked days.
        coverage: the share of their outcomes inside the model's 90 % band.
    """

    hours: float
    expected: float
    found: float
    coverage: float
    products: int


class LoadRow(NamedTuple):
    """The products whose forecast at the gate lies from `low` to `high`, as shares of capacity.

    Attributes:
        bias: the mean by which it was too high.
        coverage: as in a `CheckRow`.
    """

    low: float
    high: float
    bias: float
    coverage: float
    products: int


class WindCheck(NamedTuple):
    """A profile against the errors of some days. `fitted_on` is None if it has seen those."""

    days: dict[str, Any]
    fitted_on: dict[str, Any] | None
    rows: list[CheckRow]
    loads: list[LoadRow]

    @property
    def verdict(self) -> str:
        _, expected, found, coverage, _ = np.mean(self.rows, axis=0)
        seen = f"Checked on the fitted days, not held out ({days_text(self.days)})"
        if self.fitted_on:
            seen = (
                f"A trial fit of the wind on the first {self.fitted_on['count']:,} days is checked "
                f"on the other {days_text(self.days)}"
            )
        ratio = found / max(expected, 1e-12)
        verdict = (
            f"{seen}: the errors are {ratio:.2f} times the profile, and its 90 % band holds "
            f"{100 * coverage:.0f} % of the outcomes."
        )
        if self.fitted_on and abs(ratio - 1) > _ASTRAY:
            verdict += " Errors change with the season, or the forecast did: refit often."
        return verdict

    def summary(self) -> dict[str, Any]:
        return {
            "held_out": self.fitted_on is not None,
            "days": self.days,
            "fitted_on": self.fitted_on,
            "rows": [row._asdict() for row in self.rows],
            "loads": [row._asdict() for row in self.loads],
            "verdict": self.verdict,
        }

    def chapter(self) -> Chapter:
        """Return the check's text and section. Its summary has a later place of its own."""
        table = {
            "hours to delivery": [f"{row.hours:.3g}" for row in self.rows],
            "profile, %": [f"{100 * row.expected:.2f}" for row in self.rows],
            "error found, %": [f"{100 * row.found:.2f}" for row in self.rows],
            "in the band, %": [f"{100 * row.coverage:.0f}" for row in self.rows],
        }
        loads = {
            "forecast, %": [f"{100 * row.low:.0f}-{100 * row.high:.0f}" for row in self.loads],
            "too high by, %": [f"{100 * row.bias:z.2f}" for row in self.loads],
            "in the band, %": [f"{100 * row.coverage:.0f}" for row in self.loads],
            "products": [f"{row.products:,}" for row in self.loads],
        }
        lines = [*text_rows(table, 18), "At the gate, by level of load:", *text_rows(loads, 18)]
        text = "\n".join(["Check", self.verdict, *lines])
        caption = "Points above the line are errors larger than the profile expects."
        figure = PageFigure("check", (self.summary()["rows"], self.fitted_on is not None), caption)
        header = ["Hours before delivery", "Profile", "Error found", "Inside the 90 % band"]
        rows = [
            [f"{hours:.3g}", f"{expected:.4f}", f"{found:.4f}", percent_cell(coverage)]
            for hours, expected, found, coverage, _ in self.rows
        ]
        by_load = PageTable(
            ["Forecast at the gate", "Too high by, of capacity", header[-1], "Products"],
            [
                [
                    f"{100 * low:.0f} to {percent_cell(high)}",
                    f"{cell(100 * bias, '.2f')}\N{NO-BREAK SPACE}%",
                    percent_cell(coverage),
                    f"{products:,}",
                ]
                for low, high, bias, coverage, products in self.loads
            ],
        )
        exhibits = figure, PageTable(header, rows)
        section = PageSection("Check", self.verdict, exhibits, by_load, level=3)
        return Chapter(text=text, section=section)


def _by_load(
    forecasts: ByHorizon, outcomes: ByHorizon, inside: Bool[np.ndarray, " products"]
) -> list[LoadRow]:
    """Check one horizon's forecasts, in groups by their level."""
    rows = []
    for low, high in itertools.pairwise(_LOADS):
        alike = (forecasts >= low) & ((forecasts < high) | (high == 1))
        if (count := int(alike.sum())) >= _FEWEST_AT_A_LOAD:
            bias = float(np.mean((forecasts - outcomes)[alike]))
            rows.append(LoadRow(low, high, bias, float(inside[alike].mean()), count))
    return rows


def _rows(deliveries: Deliveries, config: DeskConfig) -> tuple[list[CheckRow], list[LoadRow]]:
    hours, outcome = deliveries.horizons, deliveries.outcome
    forecasts = deliveries.forecasts(config.production, hours)
    expected = np.asarray(profile_factor(config.production.error_profile, hours), float)
    inside = np.abs(chance_below(config.production, hours, forecasts, outcome) - 0.5) <= _BAND / 2
    counts = np.isfinite(forecasts).sum(axis=0)
    found = DailyErrors.of(deliveries, forecasts).errors
    columns = hours, expected, found, inside.sum(axis=0) / np.maximum(counts, 1), counts
    rows = map(CheckRow, *(column.tolist() for column in columns))
    loads = _by_load(forecasts[:, 0], outcome[:, 0], inside[:, 0])
    return [row for row in rows if row.products >= FEWEST_STEPS], loads


def check_wind(request: FitRequest, deliveries: Deliveries, fitted: DeskConfig) -> WindCheck | None:
    """Check a trial fit of the earlier days on the last ones, or else `fitted` on all the days."""
    config, frozen = request.config.replace(**request.frozen), request.frozen
    days = np.unique(deliveries.days)
    if (held := request.held_out_days(len(days))) >= 1:
        is_later = deliveries.days >= days[-held]
        try:
            trial = config.replace(**fit_wind(deliveries.take(~is_later), config, frozen).values)
            rows, loads = _rows(deliveries.take(is_later), trial)
        except InputError:
            rows = []
        if rows:
            return WindCheck(span_of(days[-held:]), span_of(days[:-held]), rows, loads)
    rows, loads = _rows(deliveries, fitted)
    return WindCheck(span_of(days), None, rows, loads) if rows else None
