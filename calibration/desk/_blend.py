"""Fitting `forecast_weights`: the regression that makes the latest forecast a martingale.

A decision may lack a vendor, the meter or the day-ahead forecast. So the regression is fitted once
for each of several sets of inputs, and each gives one run of rows.
"""

import itertools
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np
from jaxtyping import Float

from calibration._result import Chapter, PageSection, PageTable, text_rows
from calibration._series import FEWEST_STEPS
from calibration.desk._deliveries import ByHorizon, Deliveries
from calibration.desk._keys import KeyFit, rounded
from jaxsoc.history import (
    CONSTANT,
    CORRECTION,
    DAY_AHEAD,
    HOUR,
    LAST_ERROR,
    meter_columns,
    vendor_columns,
    vintage_columns,
)
from jaxsoc.model import DeskProduction

KEY = "forecast_weights"
# Each weight is drawn toward that of the forecast as issued, as by a prior with this deviation. It
# steadies a fit on few days, and decides between inputs that say the same.
_PRIOR_DEVIATION = 0.3
_SPELL = 6 * HOUR  # Errors last about this long, so products within it count as one observation.
_SHOWN = 5  # Horizons, in the table of what each input adds.


class _Cases(NamedTuple):
    """What was known of each product at each horizon, and what it delivered."""

    hours: Float[np.ndarray, " horizons"]
    inputs: Float[np.ndarray, "inputs products horizons"]
    outcome: Float[np.ndarray, " products"]
    per_spell: float

    @classmethod
    def of(cls, deliveries: Deliveries, production: DeskProduction) -> "_Cases":
        hours, vendors = deliveries.horizons, deliveries.plan.vendors
        inputs = deliveries.known(production, hours, list(vendors.values())).inputs
        is_doubted = deliveries.readings(hours)[2]
        for column in meter_columns(len(inputs)):
            inputs[column][is_doubted] = np.nan
        per_spell = max(_SPELL / deliveries.market.delivery_minutes, 1.0)
        return cls(hours, inputs, deliveries.outcome[:, 0], per_spell)

    @property
    def vintages(self) -> list[int]:
        """The input that holds each vendor's vintage."""
        return vintage_columns(len(self.inputs))

    def complete(self, columns: list[int], horizon: int) -> np.ndarray:
        """Say which products have all these inputs."""
        return ~np.isnan(self.inputs[columns, :, horizon]).any(axis=0)

    def weights(
        self, columns: list[int], horizon: int, rows: np.ndarray
    ) -> Float[np.ndarray, " inputs"]:
        """Regress the outcomes of some products on some inputs. The others get no weight."""
        weights = np.zeros(len(self.inputs))
        if vintages := [column for column in self.vintages if column in columns]:
            weights[vintages] = 1 / len(vintages)
        else:
            weights[[column for column in (DAY_AHEAD, CORRECTION) if column in columns]] = 1.0
        inputs = self.inputs[columns, :, horizon].T[rows]
        errors = self.outcome[rows] - inputs @ weights[columns]
        noise = np.std(errors - inputs @ np.linalg.lstsq(inputs, errors)[0])
        prior = noise * np.sqrt(self.per_spell) / _PRIOR_DEVIATION * np.eye(len(columns))
        padded = np.vstack([inputs, prior]), np.pad(errors, (0, len(columns)))
        weights[columns] += np.linalg.lstsq(*padded, rcond=1e-9)[0]
        return weights


def _columns(vendors: tuple[int, ...], has_day_ahead: bool, has_meter: bool) -> list[int]:
    """List the inputs of one regression."""
    columns = [CONSTANT]
    if has_day_ahead:
        columns += [DAY_AHEAD, CORRECTION] if has_meter else [DAY_AHEAD]
    if has_day_ahead and has_meter and vendors:
        # `error_weights` weighs the two errors as is best without a vendor, and this frees them.
        columns.append(LAST_ERROR)
    for vintage, *errors in map(vendor_columns, vendors):
        columns += [vintage, *errors] if has_meter else [vintage]
    return columns


def _input_sets(cases: _Cases) -> Iterator[list[int]]:
    """Yield the inputs of each run, the richest first: all vendors, all but one, each, and none."""
    count = len(cases.vintages)
    for size in sorted({count, max(count - 1, 0), min(count, 1), 0}, reverse=True):
        choices = itertools.combinations(range(count), size), (True, False), (True, False)
        for vendors, has_day_ahead, has_meter in itertools.product(*choices):
            if vendors or has_day_ahead:
                yield _columns(vendors, has_day_ahead, has_meter)


def fit_blend(deliveries: Deliveries, production: DeskProduction) -> KeyFit:
    """Fit `forecast_weights`, given the `error_weights` of `production`."""
    cases = _Cases.of(deliveries, production)
    rows: list[list[float]] = []
    for columns in _input_sets(cases):
        run = []
        for horizon, hours in enumerate(cases.hours):
            if (complete := cases.complete(columns, horizon)).sum() >= FEWEST_STEPS:
                run.append([hours, *cases.weights(columns, horizon, complete)])
        if run and rows and run[0][0] > rows[-1][0]:
            run.insert(0, [rows[-1][0], *run[0][1:]])  # A run begins where the hours do not rise.
        rows += run
    if not rows:
        return KeyFit.unfitted([KEY], "too few products have both a forecast and actual_mw")
    values: dict[str, Any] = {KEY: rounded(np.round(rows, 6))}
    if deliveries.plan.vendors or production.vendors is not None:
        values["vendors"] = list(deliveries.plan.vendors)
    return KeyFit(values=values)


class Contributions(NamedTuple):
    """What each input adds: the error of the forecast as issued, blended, and without that input.

    Attributes:
        errors: root-mean-square, as shares of capacity, by what the forecast rests on.
        biases: the mean by which each forecast was too high as issued, at the shortest horizon.
    """

    hours: list[float]
    errors: dict[str, list[float]]
    biases: dict[str, float]

    def chapter(self) -> Chapter:
        words = [
            "The root-mean-square error in % of capacity, on the fitted days. An input adds what "
            "the blend loses without it.",
            *(
                f"As issued, {name} is on average {abs(100 * bias):.1f} % of capacity too "
                f"{'high' if bias > 0 else 'low'}."
                for name, bias in self.biases.items()
            ),
        ]
        title, text = "What each input adds", " ".join(words)
        header = {"hours to delivery": [f"{hours:.3g}" for hours in self.hours]}
        cells = {name: [f"{100 * x:.2f}" for x in row] for name, row in self.errors.items()}
        lines = text_rows(header | cells, max(map(len, header | cells)))
        rows = [[name, *row] for name, row in cells.items()]
        table = PageTable(["Hours before delivery", *header["hours to delivery"]], rows)
        section = PageSection(title, text, table=table, level=3)
        return Chapter(
            {"inputs": self._asdict()}, "\n".join([title, text, *lines]), section=section
        )


def _error(forecasts: ByHorizon, outcomes: ByHorizon) -> float:
    return float(np.sqrt(np.mean((forecasts.clip(0, 1) - outcomes) ** 2)))


def contributions(deliveries: Deliveries, production: DeskProduction) -> Contributions | None:
    """Measure what each input adds, on the products that have them all. None if too few do."""
    cases, names = _Cases.of(deliveries, production), list(deliveries.plan.vendors)
    vendors, has_day_ahead = tuple(range(len(names))), not np.isnan(cases.inputs[DAY_AHEAD]).all()
    issued = dict(zip(names, cases.vintages, strict=True))
    blends = {"the blend": _columns(vendors, has_day_ahead, True)}
    blends["without the meter"] = _columns(vendors, has_day_ahead, False)
    is_theirs = deliveries.history.forecast_is_from_vendors
    ahead = "the forecast at the auction" if is_theirs else "the day-ahead forecast"
    if has_day_ahead:
        issued = {ahead: DAY_AHEAD} | issued
    if has_day_ahead and vendors:
        blends[f"without {ahead}"] = _columns(vendors, False, True)
    for number, name in enumerate(names):
        others = vendors[:number] + vendors[number + 1 :]
        # Several vendors' mean at the auction would bring this one back in.
        keeps_ahead = has_day_ahead and not (is_theirs and others)
        blends[f"without {name}"] = _columns(others, keeps_ahead, True)

    found = Contributions([], {}, {})
    for horizon in np.unique(np.linspace(0, len(cases.hours) - 1, _SHOWN).round().astype(int)):
        if (rows := cases.complete(blends["the blend"], horizon)).sum() < FEWEST_STEPS:
            continue
        inputs, outcomes = np.nan_to_num(cases.inputs[:, rows, horizon]), cases.outcome[rows]
        forecasts = {f"{name}, as issued": inputs[column] for name, column in issued.items()}
        for name, columns in blends.items():
            forecasts[name] = cases.weights(columns, horizon, rows) @ inputs
        for name, forecast in forecasts.items():
            found.errors.setdefault(name, []).append(_error(forecast, outcomes))
        for name, column in issued.items():
            found.biases.setdefault(name, float(np.mean(inputs[column] - outcomes)))
        found.hours.append(float(cases.hours[horizon]))
    return found if found.hours else None
