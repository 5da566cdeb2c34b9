"""Fitting the desk's wind, and checking that fit on days that it has not seen.

`error_weights` comes first. `error_profile` is then the error of the forecast that they give.
"""

import dataclasses
from collections.abc import Collection
from typing import Any, NamedTuple

import numpy as np
from jaxtyping import Float, Int
from scipy.special import betainc

from calibration._fit import Estimate
from calibration._fitter import FitRequest
from calibration._result import (
    Chapter,
    PageFigure,
    PageSection,
    PageTable,
    days_text,
    percent_cell,
    span_of,
    text_rows,
)
from calibration._series import FEWEST_STEPS
from calibration.desk._deliveries import Deliveries, spread_out
from calibration.desk._error_profile import DailyErrors, fit_error_profile
from calibration.desk._keys import KeyFit, bounded, point_names, rounded
from jaxsoc.errors import InputError
from jaxsoc.history import LEFT_OUT, Period, is_within, market_days, sound_shares
from jaxsoc.intervals import mean_interval
from jaxsoc.model import FORECAST_MARGIN, DeskConfig, DeskProduction, profile_factor
from jaxsoc.model.desk import beta_concentration

_WEIGHTS = "error_weights"
_COMMON = 0.2  # Of the commonest lag's cases. Rarer lags follow gaps, and are too few to fit.
_FADED, _FADING = 24.0, 12.0  # Hours: when the weights are zero, and the least time to get there.
_BEATEN = 0.8  # Of the vintages' error. If the meter alone does better, a note says so.
_BAND = 0.9
_ASTRAY = 0.25  # Of the profile. Held-out errors that are further from it call for refits.


def _regress(
    errors: Float[np.ndarray, "cases 2"],
    later: Float[np.ndarray, " cases"],
    days: Int[np.ndarray, " cases"],
) -> list[Estimate]:
    """Find the weights by least squares, with intervals from what each day adds to their error."""
    inverse = np.linalg.pinv(errors.T @ errors, rcond=1e-9, hermitian=True)
    weights = inverse @ errors.T @ later
    influences = inverse @ (errors.T * (later - errors @ weights))
    days = np.unique(days, return_inverse=True)[1]
    daily = ((days.max() + 1) * np.bincount(days, row) for row in influences)
    return [
        bounded(weight, *(weight + end for end in mean_interval(sums)))
        for weight, sums in zip(rounded(weights), daily, strict=True)
    ]


def _fit_weights(deliveries: Deliveries) -> KeyFit:
    """Regress each product's day-ahead error on the readings that its decisions would have seen."""
    timeline = deliveries.timeline
    ahead = deliveries.history.forecast.mean(timeline.start, timeline.end) / deliveries.installed
    is_sound = ~np.isnan(sound_shares(ahead))
    lags, errors, doubted = deliveries.readings(deliveries.horizons)
    # Several horizons may see the same reading, which is then one case.
    is_new = np.hstack([np.ones_like(is_sound), lags[:, 1:] != lags[:, :-1]])
    usable = is_sound & np.isfinite(lags) & is_new & ~doubted
    lags = lags.round(6)
    hours, counts = np.unique(lags[usable], return_counts=True)
    common = hours[counts >= max(FEWEST_STEPS, _COMMON * counts.max(initial=0))]
    if not len(common):
        reason = "too few products have both a day-ahead forecast and an earlier metered error"
        return KeyFit.unfitted([_WEIGHTS], reason)

    later, days = (deliveries.outcome - ahead)[:, 0], deliveries.day_numbers
    fitted_lags = spread_out(common)
    w1, w2 = (point_names(f"{_WEIGHTS} {weight}", fitted_lags) for weight in ("w1", "w2"))
    rows, estimates = [], {}
    for row, lag in enumerate(fitted_lags):
        product, column = np.nonzero(usable & (lags == lag))
        last, before = _regress(errors[:, product, column].T, later[product], days[product])
        rows.append([lag, last.value, before.value])
        estimates[w1[row]], estimates[w2[row]] = last, before
    rows.append([max(_FADED, common[-1] + _FADING), 0.0, 0.0])
    return KeyFit(values={_WEIGHTS: rounded(rows)}, estimates=estimates)


def _source(deliveries: Deliveries) -> str:
    own = "the day-ahead forecast plus the weighted errors of the last two meter readings"
    if deliveries.plan.forecasts is not None:
        issued = deliveries.has_vintage(deliveries.horizons)
        if not issued.any():
            raise InputError(
                "no forecast vintage is for a fitted product and issued before its gate closes: "
                "check the days, the time zone and the unit of --forecasts"
            )
        if issued.mean() < 0.995:
            own = f"the last vintage issued in {issued.mean():.0%} of the cases, and else {own}"
        else:
            own = "the last vintage issued"
    length = deliveries.market.delivery_minutes
    return f"{len(deliveries.days):,} products of {length:g} minutes. The latest forecast is {own}."


def meter_notes(deliveries: Deliveries, period: Period) -> list[str]:
    """Name the readings that are in doubt."""
    history = deliveries.history
    rows = is_within(market_days(history.times), period)
    return history.meter.named(rows, LEFT_OUT) + history.named_zeros("capacity", rows, LEFT_OUT)


def _vintage_notes(deliveries: Deliveries, production: DeskProduction) -> tuple[str, ...]:
    """Give a note if the last decision would do clearly better without the vintages."""
    if deliveries.plan.forecasts is None:
        return ()
    without = deliveries._replace(plan=dataclasses.replace(deliveries.plan, forecasts=None))
    last = deliveries.market.horizons[-2:-1]
    forecasts = np.hstack([each.forecasts(production, last) for each in (deliveries, without)])
    forecasts[np.isnan(forecasts).any(axis=1)] = np.nan
    issued, metered = DailyErrors.of(deliveries, forecasts).errors
    if metered >= _BEATEN * issued:
        return ()
    return (
        f"At the last decision the vintages' error is {issued:.3g}, and that of the day-ahead "
        f"forecast with error_weights only {metered:.3g}: the vintages seem to ignore the meter.",
    )


def fit_wind(deliveries: Deliveries, config: DeskConfig, frozen: Collection[str]) -> KeyFit:
    """Fit `error_weights` and `error_profile`, unless they are `frozen`."""
    part = KeyFit(_source(deliveries))
    usual = np.median(np.diff(deliveries.history.actual.intervals, axis=0))
    if usual > deliveries.market.delivery_minutes:
        note = f"The meter gives means over {usual:g} minutes, so errors within them are not seen."
        part = part._replace(notes=(note,))
    if "error_weights" not in frozen:
        part = part.joined(_fit_weights(deliveries))
    production = config.replace(**part.values).production
    if "error_profile" not in frozen:
        part = part.joined(fit_error_profile(deliveries, production))
    return part.joined(KeyFit(notes=_vintage_notes(deliveries, production)))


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


class WindCheck(NamedTuple):
    """A profile against the errors of some days. `fitted_on` is None if it has seen those."""

    days: dict[str, Any]
    fitted_on: dict[str, Any] | None
    rows: list[CheckRow]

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
        text = "\n".join(["Check", self.verdict, *text_rows(table, 18)])
        caption = "Points above the line are errors larger than the profile expects."
        figure = PageFigure("check", (self.summary()["rows"], self.fitted_on is not None), caption)
        header = ["Hours before delivery", "Profile", "Error found", "Inside the 90 % band"]
        rows = [
            [f"{hours:.3g}", f"{expected:.4f}", f"{found:.4f}", percent_cell(coverage)]
            for hours, expected, found, coverage, _ in self.rows
        ]
        section = PageSection("Check", self.verdict, [figure, PageTable(header, rows)], level=3)
        return Chapter(text=text, section=section)


def _rows(deliveries: Deliveries, config: DeskConfig) -> list[CheckRow]:
    hours = deliveries.horizons
    forecasts = deliveries.forecasts(config.production, hours)
    expected = np.asarray(profile_factor(config.production.error_profile, hours), float)
    size = np.asarray(beta_concentration(4 * expected**2), float)
    # The Beta law has no mass at exactly no load or full load, where meters often are.
    mean, outcome = (
        shares.clip(FORECAST_MARGIN / 10, 1 - FORECAST_MARGIN / 10)
        for shares in (forecasts, deliveries.outcome)
    )
    inside = np.abs(betainc(size * mean, size * (1 - mean), outcome) - 0.5) <= _BAND / 2
    counts = np.isfinite(forecasts).sum(axis=0)
    found = DailyErrors.of(deliveries, forecasts).errors
    columns = hours, expected, found, inside.sum(axis=0) / np.maximum(counts, 1), counts
    rows = map(CheckRow, *(column.tolist() for column in columns))
    return [row for row in rows if row.products >= FEWEST_STEPS]


def check_wind(request: FitRequest, deliveries: Deliveries, fitted: DeskConfig) -> WindCheck | None:
    """Check a trial fit of the earlier days on the last ones, or else `fitted` on all the days."""
    config, frozen = request.config.replace(**request.frozen), request.frozen
    days = np.unique(deliveries.days)
    if (held := request.held_out_days(len(days))) >= 1:
        is_later = deliveries.days >= days[-held]
        try:
            trial = config.replace(**fit_wind(deliveries.take(~is_later), config, frozen).values)
            rows = _rows(deliveries.take(is_later), trial)
        except InputError:
            rows = []
        if rows:
            return WindCheck(span_of(days[-held:]), span_of(days[:-held]), rows)
    rows = _rows(deliveries, fitted)
    return WindCheck(span_of(days), None, rows) if rows else None
