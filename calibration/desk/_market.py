"""The desk's fit of a market table: once with checks, or again and again as a backtest goes."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
from jaxtyping import Float

from calibration._fit import Estimate
from calibration._fitter import FitRequest, Fitter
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
    with_value,
)
from calibration._reversion import Reversion, reversion
from calibration.desk._auction import fit_auction_sigma
from calibration.desk._blend import Contributions, contributions
from calibration.desk._deliveries import Deliveries
from calibration.desk._keys import DESK_FITTED, NOISE_KEYS, TABLE_OF, KeyFit, rounded
from calibration.desk._premiums import BOTH, LONG, SHORT, fit_premiums
from calibration.desk._price import fit_desk_price
from calibration.desk._view import fit_view_weight
from calibration.desk._wind import fit_wind, meter_notes
from calibration.desk._wind_check import WindCheck, check_wind
from jaxsoc.data import IMBALANCE_PRICES, IntradayPrices
from jaxsoc.errors import InputError, warn
from jaxsoc.history import (
    History,
    Period,
    Plan,
    TradedPrices,
    sound_vintages,
    with_day_ahead,
    without_false_zeros,
)
from jaxsoc.model import (
    DeskConfig,
    Price,
    Venue,
    at_default,
    warn_of_german_defaults,
    warn_of_german_figures,
)

_UNITS = UNITS | dict.fromkeys((SHORT, LONG, BOTH, "auction_sigma"), "{currency}/MWh")
_HEADER = ("Parameter", "Value", "95 % interval", "Unit")
_KEPT = "Not fitted, and kept as they were"
_WEIGHTS = (
    "The weights of the last metered error (w1) and of the one before (w2), by the hours from that "
    "reading to delivery"
)

_FOR_THE_PAPER = "is for the paper's model"
_DUTY_AVERSION = 4.0  # In euros, several times a liquid market's half spread and fee.


def _plain(value: float | str) -> str:
    return value if isinstance(value, str) else f"{value:,g}"


def _line(name: str, estimate: Estimate) -> str:
    value, error, low, high = estimate
    known = f"95 %: {low:.3g} to {high:.3g}" if np.isfinite(error) else "(no interval)"
    return f"  {name:<30}{value:>9.4g}   {known}"


def _points(part: KeyFit, key: str) -> dict[str, Estimate]:
    """Return the estimates of a key that has rows, such as "error_profile at 2 h"."""
    return {name: found for name, found in part.estimates.items() if name.startswith(key)}


def _rows(estimates: Mapping[str, Estimate], currency: str, unit: str = "") -> list[list[str]]:
    """Format estimates for the page. `unit` is that of a profile's points."""
    rows = []
    for name, (value, error, low, high) in estimates.items():
        interval = f"{cell(low, '.3g')} to {cell(high, '.3g')}" if np.isfinite(error) else "open"
        own_unit = _UNITS.get(name, unit).format(currency=currency)
        rows.append([name, cell(value, ".4g"), interval, own_unit])
    return rows


def _profile(part: KeyFit, key: str, label: str, caption: str) -> PageFigure:
    hours, points = [row[0] for row in part.values[key]], estimates_summary(_points(part, key))
    return PageFigure("profile", (hours, list(points.values()), label), caption)


def _chapter(table: str, title: str, part: KeyFit, currency: str) -> Chapter:
    """Present the fit of one table of a desk file, with all its estimates in one list."""
    estimates = estimates_summary(part.estimates)
    summary = {table: {"source": part.source, "estimates": estimates, "notes": list(part.notes)}}
    lines = [_line(name, found) for name, found in part.estimates.items()]
    lines += [f"  Note: {note}" for note in part.notes]
    exhibits: list[PageFigure | PageTable] = [PageTable(_HEADER, _rows(part.estimates, currency))]
    if "volatility_profile" in part.values:
        caption = "The factor on sigma and on the sizes of jumps."
        exhibits.insert(
            0, _profile(part, "volatility_profile", "Factor on the price's noise", caption)
        )
    return Chapter(
        summary,
        "\n".join([title, part.source, *lines]) if part.source else "",
        caveat=PageCaveat(title, notes=part.notes) if part.notes else None,
        section=PageSection(title, part.source, exhibits) if part.estimates else None,
    )


def _wind_chapter(part: KeyFit, currency: str) -> Chapter:
    """Present the wind with its error in the headline, and its many weights folded away."""
    headline, section = [], PageSection("Wind", part.source)
    if profile := part.values.get("error_profile"):
        (near, least), (far, most) = profile[0], profile[-1]
        headline = [
            Highlight("At half load the forecast is off by", percent_cell(most, 1)),
            Highlight(
                f"of capacity {far:.3g}\N{NO-BREAK SPACE}h before delivery, and by",
                percent_cell(least, 1),
                f"{60 * near:,.0f}\N{NO-BREAK SPACE}minutes before it.",
            ),
        ]
        label = "Error at half load (share of capacity)"
        caption = "The root-mean-square error of the latest forecast."
        table = PageTable(_HEADER, _rows(_points(part, "error_profile"), currency, "of capacity"))
        section = section._replace(
            exhibits=[_profile(part, "error_profile", label, caption), table]
        )
    if weights := _points(part, "error_weights"):
        rows = [row[:3] for row in _rows(weights, currency)]
        section = section._replace(table=PageTable(_HEADER[:3], rows, fold=_WEIGHTS))
    chapter = _chapter("production", "Wind", part, currency)
    return chapter._replace(headline=headline, section=section)


def _premium_chapter(part: KeyFit, currency: str) -> Chapter:
    chapter = _chapter("market", "Premiums", part, currency)
    if BOTH not in part.estimates:
        return chapter
    value, _, low, high = (cell(x, ",.1f") for x in part.estimates[BOTH])
    headline = Highlight(
        "Closing an imbalance saves",
        f"{value}\N{NO-BREAK SPACE}{currency}/MWh",
        f"before the cost of trading (95\N{NO-BREAK SPACE}%: {low} to {high}).",
    )
    return chapter._replace(headline=[headline])


@dataclass(frozen=True, repr=False)
class DeskFit(Calibration[DeskConfig]):
    """The desk's model, fitted to a market table.

    `print(fit)` gives what `jaxsoc calibrate` prints.

    Attributes:
        frozen: the values that were held, by key.
        days: the "first" and the "last" day that were fitted, and their "count".
        reversion: the test of whether the paper's model would suit; None without own prices.
        currency: of the market table, and so of the fitted prices and premiums, as an ISO code.
    """

    _base: DeskConfig
    _parts: dict[str, KeyFit]
    frozen: dict[str, Any]
    days: dict[str, Any]
    _last_day: str
    reversion: Reversion | None = None
    _taken: dict[str, dict[str, Any]] = field(default_factory=dict)
    _check: WindCheck | None = None
    currency: str = "EUR"
    _inputs: Contributions | None = None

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
    def _fitted_until(self) -> str:
        """The last day that any value has seen. A kept or frozen one may be from an earlier fit."""
        earlier = self._base.fitted_until if self.kept or self.frozen else None
        return max(self._last_day, earlier or "")

    @property
    def _owes_duty(self) -> bool:
        """Whether the venue has a duty to balance, and the config does not say how to meet it."""
        market = self._base.market
        return (
            self._base.venue.duty and market.imbalance_aversion is None and market.max_open is None
        )

    @property
    def _duty_notes(self) -> list[str]:
        if not self._owes_duty:
            return []
        notes = [
            f"imbalance_aversion is set to {_DUTY_AVERSION:g} {self._base.venue.currency}/MWh, "
            "because the venue has a duty to balance, and the premiums alone may give the policy "
            "no reason to. It is no money. Set it, even to 0, or max_open to choose for yourself."
        ]
        if SHORT in self.kept and at_default(self._base.market, [SHORT]):
            notes.append(
                "The default premiums come on top of it. Under one imbalance price a fit would "
                "most likely find them near 0, so consider setting them to that."
            )
        return notes

    @property
    def tables(self) -> dict[str, Any]:
        """The entries that the fit sets in a desk file: `model`, `fitted_until` and the tables."""
        tables = {table: dict(self._taken.get(table, {})) for table in ("venue", *self._parts)}
        for values in (self.frozen, *(part.values for part in self._parts.values())):
            for name, value in values.items():
                if value is not None:
                    tables[TABLE_OF[name]][name] = value
        if self._owes_duty:
            tables["market"]["imbalance_aversion"] = _DUTY_AVERSION
        top = {"model": "desk", "fitted_until": self._fitted_until}
        return top | {table: values for table, values in tables.items() if values}

    @property
    def notes(self) -> tuple[str, ...]:
        """Remarks on the fit as a whole, in plain words."""
        notes = [
            f"{table}.{name} is {_plain(value)}, from the data."
            for table, values in self._taken.items()
            for name, value in values.items()
        ]
        notes += [note for part in self._parts.values() if not part.source for note in part.notes]
        if "venue" in self._taken:
            notes.append("The venue's clock and rules are Germany's: set your own under [venue].")
        notes += self._duty_notes
        if self._fitted_until > self._last_day:
            notes.append(
                f"fitted_until stays {self._fitted_until}: the values that were not fitted may be "
                "from the config's own fit."
            )
        if np.isinf([e.standard_error for e in self._parts["production"].estimates.values()]).any():
            notes.append("The days are too few for intervals, which need ten.")
        return tuple(notes)

    def _kept_chapter(self) -> Chapter:
        """List the keys that were kept by their reason, in the text with their values."""
        kept, keys, lines = self.kept, {}, []
        if not kept:
            return Chapter()
        for why in dict.fromkeys(kept.values()):
            names = [name for name in kept if kept[name] == why]
            values = (getattr(getattr(self._base, TABLE_OF[name]), name) for name in names)
            keys[", ".join(names)] = why
            lines.append(f"  {', '.join(map(with_value, names, values))}: {why}.")
        return Chapter(text="\n".join([_KEPT, *lines]), caveat=PageCaveat(_KEPT, keys=keys))

    def chapters(self) -> list[Chapter]:
        """Return what each part of the fit shows, in the order of the text and of the page."""
        title, kept = f"The desk's model, fitted on {days_text(self.days)}.", self._kept_chapter()
        frozen = [f"Frozen: {', '.join(self.frozen)}."] if self.frozen else []
        summary = {"model": "desk", "params": self.tables, "days": self.days}
        return [
            Chapter(
                summary | {"frozen": list(self.frozen), "kept": self.kept},
                " ".join([title, *self.notes]),
                headline=[Highlight(title)],
                remark=" ".join([*self.notes, *frozen]),
                caveat=kept.caveat,
            ),
            _wind_chapter(self._parts["production"], self.currency),
            self._inputs.chapter() if self._inputs else Chapter({"inputs": None}),
            self._check.chapter() if self._check else Chapter(),
            _chapter("price", "Price", self._parts["price"], self.currency),
            _premium_chapter(self._parts["market"], self.currency),
            Chapter({"check": self._check and self._check.summary()}),
            *self._shared_chapters(),
            Chapter(text=kept.text),
        ]


def _price(request: FitRequest, config: DeskConfig) -> KeyFit:
    if not (free := [name for name in NOISE_KEYS if name not in request.frozen]):
        return KeyFit()
    if not isinstance(request.plan.prices, IntradayPrices):
        return KeyFit.unfitted(free, "they need intraday trades or quotes, from --prices")
    try:
        fit = fit_desk_price(request._replace(config=config))
    except InputError as error:
        return KeyFit.unfitted(free, error)
    if not fit.converged:
        return KeyFit.unfitted(free, "the search did not converge; try --freeze jump_intensity=0")
    values = {name: rounded(getattr(fit.params, name)) for name in free if name not in fit.kept}
    estimates = {n: e._replace(value=rounded(e.value)) for n, e in fit.estimates.items()}
    kept = {name: fit.kept[name] for name in free if name in fit.kept}
    return KeyFit(fit.source, values, estimates, kept, fit.notes)


def _traded(request: FitRequest) -> tuple[Float[np.ndarray, " products"], ...]:
    """Return the starts and ends of the products that have intraday prices."""
    source, minutes = request.plan.source, request.config.market.delivery_minutes
    assert isinstance(source, TradedPrices)
    return source.products(request.history, request.period, minutes, np.inf)


def _fit_keys(request: FitRequest, deliveries: Deliveries) -> DeskFit:
    """Fit the wind, the price and the premiums, which rest on its forecast, and last the view."""
    frozen = dict(request.frozen)
    config = request.config.replace(**frozen)
    wind = fit_wind(deliveries, config, frozen)
    wind = wind._replace(notes=(*meter_notes(deliveries, request.period), *wind.notes))
    fitted = config.replace(**wind.values)
    parts = {
        "production": wind,
        "price": _price(request, fitted).joined(fit_auction_sigma(request, deliveries)),
        "market": fit_premiums(deliveries, fitted, frozen),
    }
    days, last = span_of(np.unique(deliveries.days)), deliveries.days[-1]
    if parts["price"].values:
        last = max(last, request.history.days(_traded(request)[0])[-1])
    fit = DeskFit(config, parts, frozen, days, str(last), currency=request.history.currency)
    view = fit_view_weight(request, fit.config, np.unique(deliveries.days))
    return replace(fit, _parts=parts | {"price": parts["price"].joined(view)})


def _product_from_prices(request: FitRequest) -> dict[str, float]:
    """Return the length of product that the prices have, by its key, if the config's differs.

    That is only allowed without a config from the user.
    """
    if not isinstance(request.plan.prices, IntradayPrices):
        return {}
    (starts, ends), expected = _traded(request), request.config.market.delivery_minutes
    if (minutes := round(ends[0] - starts[0])) == expected:
        return {}
    if request.has_config:
        raise InputError(
            f"the intraday prices have no product of {expected:g} minutes on these days: set "
            f"market.delivery_minutes = {minutes} in the config"
        )
    return {"delivery_minutes": float(minutes)}


def _sound(request: FitRequest) -> tuple[FitRequest, dict[str, list[str]]]:
    """Give the history a day-ahead forecast, and take its false zeros out.

    The notes on what was taken out are returned by table of the config.
    """
    history, period = request.history, request.period
    history.check_currency()
    if request.plan.forecasts is None:
        history.require("forecast", otherwise=", or give vintages with --forecasts")
    plan, vintages = sound_vintages(history, request.plan, period)
    history = with_day_ahead(history, plan.vendors)
    kinds = {
        "production": ["forecast"],
        "price": ["day_ahead_price"] if isinstance(plan.prices, IntradayPrices) else [],
        "market": [*IMBALANCE_PRICES, "intraday_index"],
    }
    notes, needed = {}, ["forecast"] if plan.forecasts is None else []
    for table in kinds:
        history, notes[table] = without_false_zeros(history, kinds[table], period, needed)
    notes["production"] += vintages
    return request._replace(history=history, plan=plan), notes


def _in_venue(request: FitRequest, venue: Venue) -> FitRequest:
    return request._replace(
        history=History(request.history.table, venue=venue),
        plan=replace(request.plan, venue=venue),
        config=request.config.replace(venue=venue),
    )


def _fit(request: FitRequest) -> DeskFit:
    taken: dict[str, dict[str, Any]] = {}
    if not request.has_config and request.history.currency != request.config.venue.currency:
        taken["venue"] = {"currency": request.history.currency}
        request = _in_venue(request, request.config.venue.replace(**taken["venue"]))
    request, zeros = _sound(request)
    history, plan, config, period = request.history, request.plan, request.config, request.period
    taken["market"] = _product_from_prices(request)
    config = config.replace(**taken["market"])
    deliveries = Deliveries.of(history, plan, config.market, period)
    if config.production.capacity is None:
        taken["production"] = {"capacity": float(deliveries.installed[-1, 0])}
        config = config.replace(**taken["production"])
    request = request._replace(config=config)
    fit = _fit_keys(request, deliveries)
    parts = {
        name: part.joined(KeyFit(notes=tuple(zeros[name]))) for name, part in fit._parts.items()
    }
    warn_of_german_defaults(fit.config)
    if fit._owes_duty:
        warn_of_german_figures(["imbalance_aversion"], config.venue.currency)
    return replace(
        fit,
        _inputs=contributions(deliveries, fit.config.production),
        _parts=parts,
        _taken=taken,
        _check=check_wind(request, deliveries, fit.config),
        reversion=reversion(history, plan, config, period, float(Price().kappa)),
    )


def _refit(request: FitRequest) -> DeskConfig:
    """Fit without the checks. The capacity stays the backtest's."""
    request, zeros = _sound(request)
    deliveries = Deliveries.of(request.history, request.plan, request.config.market, request.period)
    fit = _fit_keys(request, deliveries)
    notes = meter_notes(deliveries, request.period) + fit._duty_notes[:1]
    notes += [note for part in zeros.values() for note in part]
    if isinstance(request.plan.prices, IntradayPrices) and "sigma" in fit.kept:
        notes.append(f"the price is not refitted: {fit.kept['sigma']}")
    for note in notes:
        warn(note, stacklevel=3)
    return fit.config


def fit_desk(
    history: History,
    plan: Plan,
    config: DeskConfig | None,
    period: Period,
    frozen: Mapping[str, Any],
    held_out: float,
    **options: Any,
) -> DeskFit:
    """Fit and check the desk's model. Released programs may call this; new ones, `fit_market`."""
    request = FitRequest(history, plan, config or DeskConfig(), period, frozen, held_out, **options)
    return _fit(request._replace(has_config=config is not None))


def refit_desk(history: History, plan: Plan, config: DeskConfig, **options: Any) -> DeskConfig:
    """Refit the desk's config. Released programs may call this; new ones, `refit`."""
    return _refit(FitRequest(history, plan, config, **options))


def _usual_prices(history: History) -> str:
    return "simulated" if np.isnan(history.intraday_index.values).all() else "index"


DESK = Fitter(
    name="desk",
    config=DeskConfig,
    keys=DESK_FITTED,
    refuses={
        "paper_protocol": f"{_FOR_THE_PAPER}: the desk's fit is always causal",
        "step_minutes": f"{_FOR_THE_PAPER}: the desk's fit follows the config's timeline",
        "proxy": f"{_FOR_THE_PAPER}: give intraday prices, an index or none",
    },
    usual_prices=_usual_prices,
    fit=_fit,
    refit=_refit,
)
