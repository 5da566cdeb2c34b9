"""The paper's fit of a market table: production, the price and ρ, checked on held-out days."""

import math
import warnings
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from calibration._fit import Fit, Params, values_of
from calibration._fitter import FitRequest, Fitter
from calibration._jumps import JUMP_NAMES, are_small
from calibration._result import (
    UNITS,
    Calibration,
    Chapter,
    Highlight,
    PageCaveat,
    PageFigure,
    PageSection,
    PageTable,
    cell,
    days_text,
    estimates_summary,
    percent_cell,
    span_of,
)
from calibration._reversion import Reversion, reversion
from calibration.paper._diagnostics import Diagnostics, diagnose_price, diagnose_production
from calibration.paper._price import PRICE_NAMES, fit_correlation, fit_price
from calibration.paper._production import PRODUCTION_NAMES, fit_production
from jaxsoc.data import IntradayPrices
from jaxsoc.errors import InputError, warn
from jaxsoc.history import Sample, Wanted, wind_sample, without_false_zeros
from jaxsoc.model import FITTED, Config, Price, Production

_RIVALS = {"fitted": "This fit", "paper": "The paper's", "no_jumps": "A fit without jumps"}
_CAPTIONS = {
    "pit": "Probability integral transform of each step. It is level if the model holds; a hump "
    "means bands too wide, a U too narrow.",
    "tails": "Tail Q-Q plot. Ends steeper than the band are moves larger than the model expects. "
    "Values are cut off near 8.",
    "coverage": "Outcomes inside the bands for the next step, and inside those simulated from the "
    "start of each day.",
    "losses": "The loss during the search.",
}

_AUCTION = (
    "The auction closes before the wind's error is known, so day-ahead prices say nothing about "
    "the intraday rho. --freeze rho keeps the config's value."
)
_STAMPED_EARLY = (
    "Prices move with the wind of the step that begins at their time, so rho takes their times as "
    "the starts of bins. A backtest takes a price as known at its time: stamp bins at their end."
)
_SMALL_JUMPS = (
    "The data ask for jumps that are smaller than a step's ordinary move. Bins with few trades "
    "and changing volatility do this, so those moves are fitted as part of sigma."
)
_FOR_THE_DESK = "is for the desk's model: give --model desk or a desk file"


class SplitSample(NamedTuple):
    """The days that are fitted, any later days that check the fit, and the seed of that check."""

    fitted_on: Sample
    held_out: Sample | None
    seed: int


def noted(fit: Fit[Params], *notes: str) -> Fit[Params]:
    return replace(fit, notes=(*fit.notes, *notes))


def _fit_summary(fit: Fit) -> dict[str, Any]:
    return {
        "estimates": estimates_summary(fit.estimates),
        "converged": fit.converged,
        "observations": fit.observations,
        "step_minutes": round(60 * fit.step),
        "losses": fit.losses.tolist(),
        "notes": list(fit.notes),
    }


class _CheckedFit(NamedTuple):
    """A fit with its diagnostics, and the samples behind each."""

    fit: Fit
    diagnostics: Diagnostics
    fitted_on: Sample
    held_out: Sample | None

    @classmethod
    def of(
        cls, diagnose: Callable[..., Diagnostics], fit: Fit, split: SplitSample
    ) -> "_CheckedFit":
        """Check a fit on the held-out days, or on the fitted ones if those cannot serve."""
        fitted_on, held_out, seed = split

        def on(sample: Sample) -> Diagnostics:
            return diagnose(fit, *sample.values, seed=seed, **sample.scales)

        if held_out is not None:
            try:
                return cls(fit, on(held_out), fitted_on, held_out)
            except InputError as error:
                fit = noted(fit, f"The held-out days allow no check: {error}.")
        return cls(fit, on(fitted_on), fitted_on, None)

    def chapter(self, name: str) -> Chapter:
        fit, found = self.fit, self.diagnostics
        title, source = name.capitalize(), self.fitted_on.source
        fitted = span_of(self.fitted_on.observed_days)
        checked = span_of((self.held_out or self.fitted_on).observed_days)
        check = {
            "held_out": self.held_out is not None,
            "days": checked,
            "observations": len(found.scores),
            "step_coverage": found.step_coverage,
            "day_coverage": found.day_coverage,
            "log_likelihood": found.log_likelihood,
            "autocorrelation": found.autocorrelation,
            "notes": list(found.notes),
        }
        if self.held_out:
            label, kind = "Held out", "held-out"
            checked_on = f"{days_text(checked)}, which the fit did not see"
        else:
            label, kind = "Checked on the fitted days, not held out", "fitted"
            checked_on = "the same days, which flatters the fit"
        headline = Highlight(
            f"{title}: the 90 % band for a day holds",
            percent_cell(found.day_coverage[0.9]),
            f"of the outcomes on {checked['count']:,} {kind} days.",
        )
        notes = fit.notes + found.notes or ["The checks below find nothing against the model."]
        status = "converged" if fit.converged else "did not converge"
        paragraph = (
            f"Fitted on {days_text(fitted)}: {fit.observations:,} steps of {round(60 * fit.step)} "
            f"minutes. The search {status}. Checked on {checked_on}. On those days, one step's "
            f"surprise has a correlation of {cell(found.autocorrelation, '.2f')} with the next; in "
            "the model it has none."
        )
        return Chapter(
            {name: _fit_summary(fit) | {"source": source, "days": fitted, "check": check}},
            f"{title}\n{source}\nFitted on {days_text(fitted)}: {fit}\n"
            f"{label}: {days_text(checked)}, {found}",
            headline=[headline],
            caveat=PageCaveat(f"{title}.", source, notes),
            section=PageSection(title, paragraph, self._exhibits()),
        )

    def _exhibits(self) -> list[PageTable | PageFigure]:
        found = self.diagnostics
        bands = [
            [percent_cell(band), percent_cell(share, 1), percent_cell(found.day_coverage[band], 1)]
            for band, share in found.step_coverage.items()
        ]
        rivals = [[_RIVALS[name], cell(x, ",.3f")] for name, x in found.log_likelihood.items()]
        plots = {
            "pit": (found.pit,),
            "tails": (found.scores,),
            "coverage": (found.step_coverage, found.day_coverage),
            "losses": (self.fit.losses,),
        }
        return [
            PageTable(["Band", "One step ahead", "Through the day"], bands),
            PageTable(["Parameters", "Log-likelihood per step"], rivals),
            *(PageFigure(plot, arguments, _CAPTIONS[plot]) for plot, arguments in plots.items()),
        ]


def _digits(value: float, digits: int = 4) -> str:
    return "∞" if value == math.inf else cell(value, f".{digits}g")


@dataclass(frozen=True, repr=False)
class MarketFit(Calibration[Config]):
    """The paper's model, fitted to a market table.

    `print(fit)` gives what `jaxsoc calibrate` prints.

    Attributes:
        production: the fit of production's noise α and speed of reversion θ₀.
        price: the fit of the price; None if prices were skipped.
        correlation: the fit of their correlation ρ; None if it was frozen or could not be fitted.
        frozen: the values that were held, by name.
        notes: remarks that belong to none of the three fits.
        reversion: the test of whether prices revert as the fitted κ says; None without own prices.
        currency: of the market table, and so of σ and the jumps, as an ISO code.
    """

    _base: Config
    production: Fit[Production]
    price: Fit[Price] | None = None
    correlation: Fit[Price] | None = None
    frozen: dict[str, float] = field(default_factory=dict)
    notes: tuple[str, ...] = ()
    _samples: dict[str, SplitSample] = field(default_factory=dict)
    reversion: Reversion | None = None
    currency: str = "EUR"
    _preface: str = ""  # The one of the notes that opens the text, if any.

    @cached_property
    def _checks(self) -> dict[str, _CheckedFit]:
        """The checks simulate and can take longer than the fit, so they wait to be read."""
        diagnose: dict[str, Callable] = {"production": diagnose_production, "price": diagnose_price}
        return {
            name: _CheckedFit.of(diagnose[name], fit, split)
            for name, split in self._samples.items()
            if (fit := getattr(self, name))
        }

    @property
    def tables(self) -> dict[str, dict[str, float]]:
        """The fitted and the frozen values, by table of a config file."""
        fits = {"production": self.production, "price": self.price}
        tables = {
            table: values_of(fit.params, FITTED[table])
            for table, fit in fits.items()
            if fit is not None
        }
        if self.price is not None:
            rho = (self.correlation.params if self.correlation else self._base.price).rho
            tables["price"]["rho"] = self.frozen.get("rho", float(rho))
        return tables

    @property
    def diagnostics(self) -> dict[str, Diagnostics]:
        """The checks of the "production" and "price" fits, on held-out days if there are any."""
        return {name: checked.diagnostics for name, checked in self._checks.items()}

    def _parameter_table(self) -> PageTable:
        """Set each value and its uncertainty beside the paper's own."""
        fits: list[Fit | None] = [self.production, self.price, self.correlation]
        estimates = {name: found for fit in fits if fit for name, found in fit.estimates.items()}
        values: dict[str, float] = {}
        paper: dict[str, float] = {}
        for table, written in self.tables.items():
            values |= written
            paper |= values_of(getattr(Config(), table), written)
        for numbers in (values, paper):
            numbers["alpha_theta0"] = numbers["alpha"] * numbers["theta0"]

        def row(name: str) -> list[str]:
            known = ["frozen" if name in self.frozen else "not fitted", ""]
            if found := estimates.get(name):
                interval = f"{_digits(found.low)} to {_digits(found.high)}"
                known = [_digits(found.standard_error, 2), interval]
            unit = UNITS[name].format(currency=self.currency)
            return [name, _digits(values[name]), *known, _digits(paper[name]), unit]

        header = ["Parameter", "Value", "Standard error", "95 % interval", "Paper", "Unit"]
        return PageTable(header, [row(name) for name in UNITS if name in values])

    def _correlation_chapter(self) -> Chapter:
        fit = self.correlation
        others = [note for note in self.notes if note != self._preface]
        notes = " ".join(fit.notes if fit else others)
        return Chapter(
            {"correlation": fit and _fit_summary(fit)},
            f"Correlation\n{fit or notes}" if fit or notes else "",
            caveat=PageCaveat("Correlation.", notes) if notes else None,
        )

    def chapters(self) -> list[Chapter]:
        """Return what each part of the fit shows, in the order of the text and of the page."""
        test = self.reversion
        return [
            Chapter(text=self._preface, remark=self._preface),
            Chapter(
                {"params": self.tables, "frozen": list(self.frozen)},
                section=PageSection("Parameters", table=self._parameter_table()),
            ),
            *(checked.chapter(name) for name, checked in self._checks.items()),
            self._correlation_chapter(),
            *self._shared_chapters(),
            # This model rests on reversion, so the verdict is among the caveats too.
            Chapter(caveat=PageCaveat("Reversion.", test.verdict) if test else None),
        ]


def _sound_prices(request: FitRequest) -> tuple[FitRequest, list[str]]:
    """Take the false zeros out of the day-ahead price, if the price is fitted, and name them."""
    plan = request.plan
    kinds = [] if plan.prices == "simulated" else ["day_ahead_price"]
    is_needed = plan.prices == "proxy" or (plan.is_causal and plan.price_forecast is None)
    needed = kinds if is_needed else []
    history, zeros = without_false_zeros(request.history, kinds, request.period, needed)
    return request._replace(history=history), zeros


def _price_sample(request: FitRequest, minutes: float | None, **changes: Any) -> Sample | None:
    """Return the prices to fit at a step of so many `minutes`. `changes` are fields of `Wanted`."""
    wanted = Wanted(request.config, request.period, request.most_products)._replace(**changes)
    return request.plan.source.sample(request.history, wanted, minutes)


def _split(request: FitRequest, sample: Sample) -> SplitSample:
    days = sample.observed_days
    if (held := request.held_out_days(len(days))) < 1:
        return SplitSample(sample, None, request.seed)
    earlier, later = (days[0], days[-held - 1]), (days[-held], days[-1])
    return SplitSample(sample.within(earlier), sample.within(later), request.seed)


def _price(request: FitRequest, sample: Sample) -> Fit[Price]:
    """Fit the price, and fit it again without jumps if they are too small to tell from σ."""
    step = sample.minutes / 60
    frozen = {name: x for name, x in request.frozen.items() if name in PRICE_NAMES}
    options = {"seed": request.seed, "progress": request.progress, **sample.scales}
    fit = fit_price(sample.values[0], step, frozen=frozen, **options)
    # An exponential's mean square is twice its squared mean, so this compares the mean jump.
    factor = math.sqrt(2) * np.mean(sample.scales.get("sigma_factors", 1))
    if are_small(fit.params, step, factor) and not frozen.keys() & set(JUMP_NAMES):
        fit = fit_price(sample.values[0], step, frozen=frozen | {"jump_intensity": 0}, **options)
        fit = noted(fit, _SMALL_JUMPS)
    return noted(fit, *sample.notes)


def _correlation(request: FitRequest, fits: MarketFit, wind: Sample, fitted: Sample) -> Fit[Price]:
    """Fit ρ to means of both series over the same intervals, as short as the coarser one allows."""
    seed = request.seed
    minutes = math.lcm(round(60 * wind.minutes), round(60 * fitted.minutes)) / 60

    def resampled(**changes: bool) -> Sample:
        with warnings.catch_warnings(action="ignore"):  # The first sample has given them.
            sample = _price_sample(request, minutes, **changes) or fitted
        return sample.within(tuple(fitted.observed_days[[0, -1]]))

    def on(prices: Sample) -> Fit[Price]:
        forecast, actual = wind.means(prices.times, minutes)
        known = {"production": fits.production.params, "price": price, **prices.scales}
        return fit_correlation(forecast, actual, prices.values[0], minutes / 60, seed=seed, **known)

    prices, price = fitted, fits.price and fits.price.params
    if minutes != fitted.minutes:
        # Averaging reshapes the price's steps, so longer ones need a fit of their own.
        prices = resampled()
        price = fit_price(prices.values[0], minutes / 60, seed=seed, **prices.scales).params
    fit = on(prices)
    if isinstance(trades := request.plan.prices, IntradayPrices) and trades.may_be_stamped_early:
        other = on(resampled(stamped_at_start=True))
        (rho, *_), (stronger, error, *_) = (each.estimates["rho"] for each in (fit, other))
        # A price belongs to the step that ends at its time. Chance must not overrule that, so the
        # other reading needs a ρ that is clearly stronger, and clearly not zero.
        if abs(stronger) > max(1.2 * abs(rho), abs(rho) + 2 * error, 4 * error):
            fit = noted(other, _STAMPED_EARLY)
    if not fit.converged or math.isinf(fit.standard_errors["rho"]):
        raise InputError("the data do not settle it")
    return fit


def _fit_samples(request: FitRequest) -> MarketFit:
    """Fit production, the price and ρ in turn, on the days that are not held out."""
    plan, frozen = request.plan, dict(request.frozen)
    whole = wind_sample(request.history, request.period, request.step_minutes)
    samples = {"production": _split(request, whole)}
    minutes = request.step_minutes if isinstance(plan.prices, IntradayPrices) else None
    if (prices := _price_sample(request, minutes)) is not None:
        samples["price"] = _split(request, prices)

    wind = samples["production"].fitted_on
    forecast, actual = wind.values
    held = {name: x for name, x in frozen.items() if name in PRODUCTION_NAMES}
    production = fit_production(
        forecast, actual, wind.minutes / 60, frozen=held, progress=request.progress
    )
    production = noted(production, *wind.notes)
    fits = MarketFit(
        request.config,
        production,
        frozen=frozen,
        _samples=samples,
        currency=request.history.currency,
    )
    if prices is None:
        return fits
    prices = samples["price"].fitted_on
    fits = replace(fits, price=_price(request, prices))
    if "rho" in frozen:
        return fits
    try:
        return replace(fits, correlation=_correlation(request, fits, wind, prices))
    except InputError as error:
        rho = float(request.config.price.rho)
        return replace(fits, notes=(f"rho is not fitted and stays at {rho:g}: {error}.",))


def _fit(request: FitRequest) -> MarketFit:
    request, zeros = _sound_prices(request)
    fits = _fit_samples(request)
    if fits.price:
        kappa = float(fits.price.params.kappa)
        test = reversion(request.history, request.plan, request.config, request.period, kappa)
        fits = replace(fits, price=noted(fits.price, *zeros), reversion=test)
    if fits.correlation and request.plan.prices == "proxy":
        fits = replace(fits, correlation=noted(fits.correlation, _AUCTION))
    return fits


def _refit(request: FitRequest) -> Config:
    request, zeros = _sound_prices(request)
    fits = _fit_samples(request)
    for name, fit in (("production", fits.production), ("the price", fits.price)):
        if fit is not None and not fit.converged:
            raise InputError(f"the fit of {name} did not converge")
    for note in (*fits._samples["production"].fitted_on.notes, *zeros, *fits.notes):
        warn(note, stacklevel=3)
    return fits.config


PAPER = Fitter(
    name="paper",
    config=Config,
    keys=FITTED,
    refuses={
        "price_forecast_alone": "needs --prices",
        "frozen_without_prices": "has no effect with --skip-price",
        "forecasts": _FOR_THE_DESK,
        "index": _FOR_THE_DESK,
    },
    usual_prices=lambda _: "proxy",
    fit=_fit,
    refit=_refit,
)
