"""Backtests side by side, paired by day."""

import functools
import os
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from jaxsoc._files import StrPath, writing_all
from jaxsoc._wording import count
from jaxsoc.data import write_table
from jaxsoc.errors import InputError
from jaxsoc.intervals import mean_interval
from jaxsoc.model import PREMIUMS
from jaxsoc.trading.backtest._brief import basis_of
from jaxsoc.trading.backtest._caveats import alerts_among
from jaxsoc.trading.backtest._result import BacktestResult, load_backtest, plain, write_summary
from jaxsoc.trading.backtest._statistics import NIL, PNL_COLUMNS, by_day, dated, is_beyond_noise

_SAME_ENERGY = 1e-3
_SETTLEMENT_KEYS = (
    *PREMIUMS,
    "imbalance_impact",
    "penalty",
    "penalty_short",
    "penalty_long",
    "penalty_shape",
)
_DERIVED = ("is_scaled", "index_is_day_ahead")  # They follow from the files, and are no choices.
_OTHER_ASSUMPTIONS = "no verdict: the runs assume different imbalance prices"

ResultOrFolder = BacktestResult | StrPath


@dataclass(frozen=True, repr=False, eq=False)
class Comparison:
    """Backtests on the days that they share, each against the first. Money is in its `currency`.

    Attributes:
        table: a row per `strategy` and `run`. `mean` is the desk's balancing cost per MWh, or the
            P&L a day in the paper's model, and `total` is its sum. `difference` is the mean less
            the first run's, from `low` to `high` with 95 % confidence, and the `verdict` says if
            that is beyond noise. `imbalance_share` is a share of the energy.
        model: "desk" or "paper".
        settlement: "imbalance_price" if all runs have real ones, and else "premium".
        days: the number of days that were paired.
        period: the first and the last of them.
        settings: a row for each setting in which the runs differ, and a column for each run.
        caveats: what was left out, and what the figures rest on.
        currency: an ISO code.
    """

    table: pd.DataFrame
    model: str
    settlement: str
    days: int
    period: tuple[str, str]
    settings: pd.DataFrame
    caveats: list[str]
    currency: str

    def __repr__(self) -> str:
        return f"<Comparison: {self.table['run'].nunique():,} runs, {self.days:,} days>"

    def summary(self) -> dict[str, Any]:
        """Return all of the comparison as plain data, as in `comparison.json`."""
        tables = {
            "table": self.table.to_dict("records"),
            "settings": self.settings.to_dict("index"),
        }
        return plain(vars(self) | tables)

    @writing_all()
    def save(self, folder: StrPath) -> None:
        """Write the `table` as `comparison.csv`, and `comparison.json`."""
        write_table(self.table, Path(folder, "comparison.csv"))
        write_summary(Path(folder, "comparison.json"), self.summary())


def _named(
    runs: Mapping[str, ResultOrFolder] | Sequence[ResultOrFolder],
) -> dict[str, BacktestResult]:
    """Load the runs. One without a name is called by its folder, or else by its number."""
    if not isinstance(runs, Mapping | list | tuple) or len(runs) < 2:
        raise InputError("compare takes two or more backtests, or their folders")
    if not isinstance(runs, Mapping):
        paths = [os.path.normpath(r) if isinstance(r, str | os.PathLike) else "" for r in runs]
        names = [os.path.basename(os.path.abspath(path)) if path else "" for path in paths]
        names = [
            path if names.count(name) > 1 else name for name, path in zip(names, paths, strict=True)
        ]
        names = [name or f"run {n}" for n, name in enumerate(names, 1)]
        names = [f"{name} ({n + 1})" if name in names[:n] else name for n, name in enumerate(names)]
        runs = dict(zip(names, runs, strict=True))
    for name, run in runs.items():
        if not isinstance(run, BacktestResult | str | os.PathLike):
            raise InputError(f"{name} is a {type(run).__name__}, and not a backtest or its folder")
    return {
        str(n): r if isinstance(r, BacktestResult) else load_backtest(r) for n, r in runs.items()
    }


def _check_alike(runs: Mapping[str, BacktestResult]) -> None:
    (first, base), *others = runs.items()
    for name, run in others:
        if run.currency != base.currency:
            raise InputError(
                f"{first} is in {base.currency} and {name} in {run.currency}, and nothing is "
                "converted"
            )
        if run.model != base.model:
            raise InputError(
                f"{first} is of the {base.model}'s model and {name} of the {run.model}'s, which "
                "measure different things"
            )


def _minutes(run: BacktestResult) -> float:
    return run.settings["config"]["market"]["delivery_minutes"]


def _paired(runs: Mapping[str, BacktestResult], column: str) -> dict[str, pd.DataFrame]:
    """Return each run's rows for the products that all share, on the first run's calendar.

    Runs of different products, such as hours and quarter-hours, keep the days on which they cover
    the same times. The rows are empty if nothing is shared.
    """
    settings, rows = next(iter(runs.values())).settings, {}
    for name, run in runs.items():
        days = run.days.dropna(subset=column)
        starts = days["delivery_start"].dt.tz_convert(settings["timezone"])
        rows[name] = dated(
            days.assign(delivery_start=starts), settings.get("day_offset_minutes", 0)
        )
    products = (pd.Index(days["delivery_start"].unique()) for days in rows.values())
    shared = functools.reduce(pd.Index.intersection, products)
    if len(shared) and len(set(map(_minutes, runs.values()))) == 1:
        return {name: days[days["delivery_start"].isin(shared)] for name, days in rows.items()}
    covered = pd.concat(
        {name: _coverage(rows[name], _minutes(runs[name])) for name in rows}, axis=1
    )
    covered = covered.dropna()
    whole = covered.index[covered.nunique(axis=1) == 1]
    return {name: days[days["day"].isin(whole)] for name, days in rows.items()}


def _coverage(days: pd.DataFrame, minutes: float) -> pd.Series:
    """Return each day's runs of delivery, as the times at which they begin and end."""

    def edges(starts: pd.Series) -> frozenset:
        return frozenset(starts) ^ frozenset(starts + pd.Timedelta(minutes=minutes))

    starts = days["delivery_start"].dt.tz_convert("UTC")
    return pd.Series({day: edges(own) for day, own in starts.groupby(days["day"])}, dtype=object)


def _assumptions(run: BacktestResult) -> list[dict[str, Any]]:
    """Return the keys by which a run settles without real prices, for each of its configs.

    If no refit changed them they are given once, as for a run that never refitted.
    """
    assumed = [{key: market.get(key) for key in _SETTLEMENT_KEYS} for market in run._traded_markets]
    if all(each == assumed[0] for each in assumed):
        return assumed[:1]
    return assumed


def _verdict(difference: float, low: float, high: float) -> str:
    if np.isnan(difference):
        return "no energy"
    if np.isnan(low):
        return "too few days"
    if is_beyond_noise(low, high):
        return "higher" if difference > 0 else "lower"
    return "the same" if max(-low, high) <= NIL else "within noise"


def _table(rows: Mapping[str, pd.DataFrame], column: str, model: str) -> pd.DataFrame:
    """Set each run against the first. A ratio's noise is that of its days' surprises."""
    first, table = next(iter(rows)), []
    amounts, energy, imbalances = {}, {}, {}
    for name, days in rows.items():
        money = days["day_ahead_value"] - days[column] if model == "desk" else days[column]
        amounts[name], energy[name] = by_day(days, money), by_day(days, days["delivered_mwh"])
        imbalances[name] = by_day(days, days["imbalance_mwh"].abs()).sum()
    for strategy in amounts[first]:
        if strategy == "foresight" or any(strategy not in each for each in amounts.values()):
            continue
        means, surprises = {}, {}
        for name in rows:
            daily, mwh = amounts[name][strategy].to_numpy(), energy[name][strategy].to_numpy()
            volumes = mwh if model == "desk" else np.ones(len(daily))
            usual = volumes.mean() if volumes.sum() > 0 else np.nan
            means[name] = daily.mean() / usual
            surprises[name] = (daily - means[name] * volumes) / usual
            difference = means[name] - means[first]
            low, high = mean_interval(difference + surprises[name] - surprises[first])
            table.append(
                {
                    "strategy": strategy,
                    "run": name,
                    "mean": means[name],
                    "total": daily.sum(),
                    "difference": difference,
                    "low": low,
                    "high": high,
                    "verdict": "" if name == first else _verdict(difference, low, high),
                    "imbalance_share": imbalances[name][strategy] / (mwh.sum() or np.nan),
                }
            )
    return pd.DataFrame(table)


def _flat(settings: Mapping[str, Any], prefix: str = "") -> dict[str, str]:
    flat: dict[str, str] = {}
    for name, value in settings.items():
        if isinstance(value, Mapping):
            flat |= _flat(value, "" if name == "config" else f"{prefix}{name}.")
        elif value is not None:
            flat[f"{prefix}{name}"] = f"{value:g}" if isinstance(value, float) else str(value)
    return flat


def _settings(run: BacktestResult) -> dict[str, Any]:
    """Give the capacity once, whether it came from a flag, the config or the data."""
    config = run.settings["config"]
    capacity = run.settings["capacity"] or config["production"].get("capacity")
    config = config | {"production": config["production"] | {"capacity": None}}
    return run.settings | {"capacity": capacity and float(capacity), "config": config}


def _differing_settings(runs: Mapping[str, BacktestResult]) -> pd.DataFrame:
    table = pd.DataFrame({name: _flat(_settings(run)) for name, run in runs.items()}).fillna(
        "not set"
    )
    return table[table.nunique(axis=1) > 1].drop(list(_DERIVED), errors="ignore")


def _caveats(
    runs: Mapping[str, BacktestResult], rows: Mapping[str, pd.DataFrame], settlement: str
) -> list[str]:
    notes = []
    for name, run in runs.items():
        own, paired = run.days["delivery_start"].nunique(), rows[name]["delivery_start"].nunique()
        if paired < own:
            notes.append(f"{name}: {own - paired:,} of its {count(own, 'product')} are not paired.")
    energy = [
        days.loc[days["strategy"] == "optimal", "delivered_mwh"].sum() for days in rows.values()
    ]
    if np.ptp(energy) > _SAME_ENERGY * max(energy):
        notes.append("The runs deliver different energy, so their totals are not like for like.")
    if settlement != "imbalance_price":
        lacking = [n for n, run in runs.items() if PNL_COLUMNS["imbalance_price"] not in run.days]
        cause = f"{', '.join(lacking)} had no" if lacking else "The runs share no day with"
        notes.append(
            f"{cause} real imbalance prices, so each is settled as its own config assumes."
        )
    bases: dict[str, list[str]] = {}
    for name, run in runs.items():
        bases.setdefault(basis_of(run.settings, settlement), []).append(name)
    notes += [
        text if len(bases) == 1 else f"{', '.join(own)}: {text}" for text, own in bases.items()
    ]
    for name, run in runs.items():
        if alerts := len(alerts_among(run.caveats)):
            notes.append(f"{name}: its own report has {count(alerts, 'warning')}.")
    if len(runs) > 2:
        notes.append("Each interval stands alone. Among many runs, the best is partly lucky.")
    return notes


def _comparison(
    runs: Mapping[str, BacktestResult], rows: Mapping[str, pd.DataFrame], settlement: str
) -> Comparison:
    base, days = next(iter(runs.values())), next(iter(rows.values()))["day"]
    table = _table(rows, PNL_COLUMNS[settlement], base.model)
    if settlement != "imbalance_price":
        others = [name for name, run in runs.items() if _assumptions(run) != _assumptions(base)]
        table.loc[table["run"].isin(others), "verdict"] = _OTHER_ASSUMPTIONS
    return Comparison(
        table=table,
        model=base.model,
        settlement=settlement,
        days=days.nunique(),
        period=(str(days.min().date()), str(days.max().date())),
        settings=_differing_settings(runs),
        caveats=_caveats(runs, rows, settlement),
        currency=base.currency,
    )


def compare(runs: Mapping[str, ResultOrFolder] | Sequence[ResultOrFolder]) -> Comparison:
    """Set backtests side by side on the days that they share, each against the first.

    Days are paired, so that weather and prices cancel out of the differences. `runs` are results of
    `backtest` or their folders, in a list or by name. The result is a `Comparison`.
    """
    named = _named(runs)
    _check_alike(named)
    for settlement in ("imbalance_price", "premium"):
        if all(PNL_COLUMNS[settlement] in run.days for run in named.values()):
            rows = _paired(named, PNL_COLUMNS[settlement])
            if not any(days.empty for days in rows.values()):
                return _comparison(named, rows, settlement)
    spans = []
    for name, run in named.items():
        spans.append(f"{name} has {run.daily.index[0].date()} to {run.daily.index[-1].date()}")
    raise InputError(f"the backtests share no days with the same deliveries: {'; '.join(spans)}")
