"""A portfolio's backtests: of each farm, of the pool, and of the pool without each farm."""

import dataclasses
import datetime
import functools
import warnings
from collections.abc import Callable, Collection, Mapping
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from jaxsoc._shadowing import check_calibration_is_ours
from jaxsoc._wording import count
from jaxsoc.data import local_day
from jaxsoc.errors import InputError, suggest, warn
from jaxsoc.history import DAY, History, from_wall_clock
from jaxsoc.model import AnyConfig, AnyProblem, DeskConfig, as_config, check, is_one_line
from jaxsoc.model.desk import alike
from jaxsoc.pooling._result import DailyCosts, PortfolioResult, portfolio_result
from jaxsoc.pooling._tables import Tables
from jaxsoc.progress import progress_bar
from jaxsoc.trading.backtest import (
    FEWEST_FIT_DAYS,
    PNL_COLUMNS,
    Alert,
    BacktestResult,
    Refit,
    alerts_among,
    backtest,
)

CONFIDENCE = 0.9
_POOL = "the pool"
_NOT_TAKEN = {
    "capacity": "--capacity does not apply: each farm has the capacity of its table",
    "forecasts": "--forecasts are vintages for one plant, and a portfolio has several",
    "own_trades": "--own-trades are those of one position: give them to a backtest",
    "refit": "a portfolio fits with calibration.refit: give walk_forward=True to refit as it goes",
    "resume": "a portfolio cannot resume",
}


class _Run(NamedTuple):
    """What is kept of one backtest.

    Attributes:
        products: the `day` and `energy_mwh` of each that was traded, by its start.
        costs: by settlement, with a row for each of those products and a column per strategy.
        fit: says what the parameters were fitted on, or why the config was kept.
        warned: the warnings of the fit and the backtest, which have not been given yet.
    """

    products: pd.DataFrame
    costs: dict[str, pd.DataFrame]
    skipped: pd.DataFrame
    caveats: list[str]
    settings: dict[str, Any]
    fit: str
    is_fitted: bool
    warned: list[str]


def _kept(result: BacktestResult, fit: str, is_fitted: bool, warned: list[str]) -> _Run:
    days = result._dated.set_index(["delivery_start", "strategy"])
    names = result.daily.columns.drop("foresight")
    costs = {
        settlement: (days["day_ahead_value"] - days[column]).unstack()[names]
        for settlement, column in PNL_COLUMNS.items()
        if column in days
    }
    products = days.xs("optimal", level="strategy")[["day", "delivered_mwh"]]
    products = products.rename(columns={"delivered_mwh": "energy_mwh"})
    told = result.skipped, result.caveats, result.settings
    return _Run(products, costs, *told, fit, is_fitted, warned)


@dataclasses.dataclass(frozen=True)
class _Backtests:
    """Backtests any group of the farms, on the same days and with the same choices.

    Attributes:
        pool_fits: the fits of the whole pool, by the last time that each saw. The pools without one
            farm take them too, so that a farm is not charged for the noise between two fits.
    """

    tables: Tables
    config: DeskConfig
    choices: dict[str, Any]
    refit: Callable[..., AnyConfig] | None
    walk_forward: bool
    pool_fits: dict[pd.Timestamp, AnyConfig] = dataclasses.field(default_factory=dict)

    def _inputs(self, names: Collection[str]) -> tuple[pd.DataFrame, DeskConfig]:
        """Return the market table and the config of some farms."""
        sizes = self.tables.capacities
        farms = [farm for farm in self.config.farms if farm.name in names]
        farms = [dataclasses.replace(farm, capacity=sizes[farm.name]) for farm in farms]  # type: ignore[arg-type]
        config = self.config.replace(capacity=self.tables.capacity_of(names), farms=farms)
        parts = [[farm.name for farm in group] for group in alike(config.farms, config.market)]
        return self.tables.of(parts or [sorted(names)]), config

    def _fit(self, is_pool: bool, past: pd.DataFrame, config: DeskConfig) -> AnyConfig:
        assert self.refit is not None
        fits, last = self.pool_fits if is_pool else {}, past.index[-1]
        if last not in fits:
            prices, views = self.choices.get("prices", "auto"), self.choices.get("price_forecast")
            fits[last] = self.refit(past, config, prices=prices, price_forecast=views)
        return fits[last].replace(capacity=config.production.capacity, farms=config.farms)

    def _fitted(self, table: pd.DataFrame, config: DeskConfig, fit: Refit) -> tuple[AnyConfig, str]:
        """Fit on the days that were past when the first product opened, if that can be done."""
        if self.refit is None:
            return config, "no fit was asked for"
        venue, history = config.venue, History(table, venue=config.venue)
        eve = np.datetime64(self.choices["start"], "m").astype(float) - DAY
        opening = from_wall_clock(np.array([eve + venue.minutes("trading_opens")]), venue.timezone)
        past = history.past(opening[0], self.choices.get("refit_window", 365))
        metered = past.dropna(subset=["forecast_mw", "actual_mw"])
        days = len(metered) * history.step / DAY
        if days < FEWEST_FIT_DAYS:
            return config, f"under {FEWEST_FIT_DAYS} days come before the start"
        try:
            fitted = fit(past.loc[metered.index[0] :], config)
        except InputError as error:
            return config, f"the fit failed: {error}"
        return fitted, f"fitted on {count(round(days), 'earlier day')}"

    def _backtest(self, names: Collection[str]) -> tuple[BacktestResult, str, bool]:
        """Also say what was fitted, and whether anything was."""
        table, given = self._inputs(names)
        fit = functools.partial(self._fit, len(names) > 1)
        if self.walk_forward:
            result = backtest(table, given, refit=fit, **self.choices)
            return result, "refitted on earlier days as it went", True
        config, note = self._fitted(table, given, fit)
        if config is given:
            note = f"kept the config, since {note}"
        return backtest(table, config, **self.choices), note, config is not given

    def __call__(self, label: str, names: Collection[str]) -> _Run:
        try:
            with warnings.catch_warnings(record=True, action="always") as caught:
                found = self._backtest(names)
        except InputError as error:
            raise InputError(f"{label}: {error}") from None
        return _kept(*found, list(dict.fromkeys(str(each.message) for each in caught)))


def _warn(runs: Mapping[str, _Run]) -> None:
    """Give the runs' warnings, each once. One that only some runs gave says which."""
    labels: dict[str, list[str]] = {}
    for label, run in runs.items():
        for message in run.warned:
            labels.setdefault(message, []).append(label)
    for message, own in labels.items():
        warn(message if len(own) == len(runs) else f"{', '.join(own)}: {message}", stacklevel=3)


def _own_refit() -> Callable[..., AnyConfig]:
    """Import jaxsoc's fit only once it is clear that no module of the user's hides it."""
    check_calibration_is_ours()
    from calibration import refit

    return refit


def _check_names(farms: Mapping[str, pd.DataFrame], config: DeskConfig) -> None:
    if not isinstance(farms, Mapping) or not farms:
        raise InputError("farms must map the name of each farm to its market table")
    described = [farm.name for farm in config.farms]
    for name in farms:
        if not is_one_line(name):
            raise InputError(f"a farm's name must be one line of text, not {name!r}")
        if described and name not in described:
            raise InputError(
                f"the config has no [[farm]] called '{name}', and with any it needs one for each "
                f"table: {suggest(name, described)}"
            )


def _shared_period(
    tables: Tables, config: DeskConfig, choices: Mapping[str, Any]
) -> dict[str, str]:
    """Return the `start` and `end` that were asked for, or else those that all farms cover."""
    zone = choices.get("timezone", config.venue.timezone)
    offset = config.venue.day_offset if zone == config.venue.timezone else 0
    periods = {name: history.period(zone, offset) for name, history in tables.histories.items()}
    latest = max(periods, key=lambda name: periods[name][0])
    earliest = min(periods, key=lambda name: periods[name][1])
    shared: dict[str, datetime.date] = {"start": periods[latest][0], "end": periods[earliest][1]}
    if shared["start"] > shared["end"]:
        raise InputError(
            f"the farms share no day: '{earliest}' ends on {shared['end']}, and '{latest}' begins "
            f"on {shared['start']}"
        )
    return {
        name: str(local_day(name, choices[name]).date() if name in choices else day)
        for name, day in shared.items()
    }


def _left_out(runs: Mapping[str, _Run], pool: _Run, shared: pd.Index) -> pd.DataFrame:
    """Give each product that is not shared the first reason that any backtest has for that."""
    parts = [
        run.skipped.assign(reason=f"{label}: " + run.skipped["reason"])
        for label, run in runs.items()
    ]
    unpriced = {"delivery_start": pool.products.index, "reason": "it has no imbalance price"}
    table = pd.concat([*parts, pd.DataFrame(unpriced)]).drop_duplicates("delivery_start")
    table = table[~table["delivery_start"].isin(shared)]
    return table.sort_values("delivery_start", ignore_index=True)


def _caveats(backtests: _Backtests, alone: Mapping[str, _Run], pool: _Run) -> list[str]:
    """Return the pool's caveats, and each farm's own alerts that the pool does not share."""
    tables, notes = backtests.tables, list(pool.caveats)
    alerts = list(tables.notes)
    for farm in backtests.config.farms:
        size = tables.capacities.get(farm.name)
        if size is None:
            alerts.append(f"The config's farm '{farm.name}' has no table, and is left out.")
        elif not np.isclose(size, farm.capacity, rtol=1e-3):
            alerts.append(f"{farm.name}: its table's {size:,g} MW count, and not the config's.")
    if backtests.choices.get("delivery", "all") != "all":
        alerts.append("Only some hours of each day were traded, and the fees hold for those alone.")
    for name, run in alone.items():
        alerts += [f"{name}: {note}" for note in alerts_among(run.caveats) if note not in notes]
    return notes + list(map(Alert, alerts))


def portfolio(
    farms: Mapping[str, pd.DataFrame],
    config: AnyConfig | AnyProblem,
    *,
    confidence: float = CONFIDENCE,
    fit: bool = True,
    walk_forward: bool = False,
    progress: bool = False,
    **choices: Any,
) -> PortfolioResult:
    """Find what balancing each farm costs alone, what it adds to the pool, and its fair share.

    It backtests each farm, the pool, and the pool without each farm, and compares them on the
    products that all could trade. The result is a `PortfolioResult`, which also quotes fees.

    Args:
        farms: The market table of each farm, by name. One table's prices serve for all.
        config: The desk's config. Its capacity is not used. If it has farms, each table takes the
            curtailment price and the support of the one with its name.
        confidence: The chance that a fee covers a year's cost.
        fit: Whether to fit each farm and pool on its days before `start`. One that has too few
            keeps the config.
        walk_forward: Whether to refit as the days pass, and not once.
        progress: Draw a bar on standard error.
        **choices: The keywords of `backtest`, such as `start`, `end`, `prices` and `position`.
    """
    config = as_config(config)
    if not isinstance(config, DeskConfig):
        raise InputError('a portfolio is for the desk\'s model: give a config with model = "desk"')
    check("--confidence", confidence, 0.5, 0.999)
    _check_names(farms, config)
    choices = {name: value for name, value in choices.items() if value is not None}
    for name in choices.keys() & _NOT_TAKEN.keys():
        raise InputError(_NOT_TAKEN[name])
    refit = _own_refit() if fit or walk_forward else None
    tables, names = Tables(farms, config.venue), list(farms)
    choices |= _shared_period(tables, config, choices)
    run = _Backtests(tables, config, choices, refit, walk_forward)

    # Each group of farms is backtested once: of two farms, the pool without one is the other.
    groups = {frozenset([name]): f"farm {name}" for name in names}
    groups.setdefault(everyone := frozenset(names), _POOL)
    named = list(groups.values())
    for name in names if len(names) > 1 else ():
        groups.setdefault(everyone - {name}, f"{_POOL} without {name}")
    runs: dict[str, _Run] = {}
    with progress_bar("Backtesting farms and pools", len(groups), show=progress) as advance:
        for group, label in groups.items():
            runs[label] = run(label, group)
            advance(1)
    _warn({label: runs[label] for label in named})
    pool, alone = runs[groups[everyone]], {n: runs[groups[frozenset([n])]] for n in names}
    without = {name: runs[groups[everyone - {name}]] for name in names if len(names) > 1}

    is_real = all("imbalance_price" in each.costs for each in runs.values())
    settlement, shared = "imbalance_price" if is_real else "premium", pool.products.index
    for each in runs.values():
        shared = shared.intersection(each.costs[settlement].dropna().index)
    if shared.empty:
        raise InputError("the farms share no product that all of them can trade")
    days = pool.products.loc[shared, "day"]

    def daily(each: _Run) -> DailyCosts:
        parts = each.costs[settlement], each.products["energy_mwh"]
        return DailyCosts(*(part.loc[shared].groupby(days).sum() for part in parts))

    return portfolio_result(
        {name: daily(each) for name, each in alone.items()},
        daily(pool),
        {name: daily(each) for name, each in without.items()},
        products=len(shared),
        skipped=_left_out(runs, pool, shared),
        fits={label: runs[label].fit for label in named},
        kept=[label for label in named if not runs[label].is_fitted],
        caveats=_caveats(run, alone, pool),
        settings=pool.settings | {"confidence": confidence},
        settlement=settlement,
        currency=config.venue.currency,
    )
