"""What fits leave out of the forecasts and the prices, and what backtests say of it."""

import dataclasses
from collections.abc import Container, Iterable

import numpy as np

from jaxsoc.data import COLUMNS, IMBALANCE_PRICES
from jaxsoc.errors import InputError
from jaxsoc.history._doubts import IMPOSSIBLE, SPIKE, without_placeholders
from jaxsoc.history._history import History
from jaxsoc.history._plan import Plan
from jaxsoc.history._sample import LEFT_OUT, Period, is_within
from jaxsoc.history._series import Flags
from jaxsoc.history._vendors import vendor_prefix

_AS_WRITTEN = "They are used as written: empty those cells if they are no real values."
_FATES = {
    "capacity": "A product that opens then is skipped.",
    "intraday_index": "A product that is delivered then is skipped.",
}


def _vintages(history: History, plan: Plan, rows: Flags, fate: str) -> tuple[Plan, list[str]]:
    if not plan.vendors or not rows.any():
        return plan, []
    (first, last), rest, notes = history.times[rows][[0, -1]], {}, []
    for name, vintages in plan.vendors.items():
        rest[name], clause = without_placeholders(vintages, first, last + history.step)
        if clause:
            notes.append(f"{vendor_prefix(name, plan.vendors)}{clause}. {fate}")
    return dataclasses.replace(plan, forecasts=rest), notes


def sound_vintages(history: History, plan: Plan, period: Period) -> tuple[Plan, list[str]]:
    """Drop the zeros that stand for a missing forecast from the plan's forecast vintages.

    The result is the new plan, and notes on those zeros that fall in `period`.
    """
    sound, notes = _vintages(
        history, plan, is_within(history.days(history.times), period), LEFT_OUT
    )
    for name, vintages in plan.vendors.items():
        if notes and not vintages.rows()["forecast_mw"].any():
            cause = "the forecast vintages hold only zeros, so there is nothing to fit"
            raise InputError(vendor_prefix(name, plan.vendors) + cause)
    return sound, notes


def without_false_zeros(
    history: History, kinds: Iterable[str], period: Period, needed: Container[str] = ()
) -> tuple[History, list[str]]:
    """Turn zeros that are not measurements into gaps, in the series named by `kinds`.

    The result is the new history, and notes on those zeros that fall in `period`.

    A series that is `needed` must hold something else too. An imbalance price is what was paid, so
    its zeros are only named.
    """
    rows, columns, notes = is_within(history.days(history.times), period), {}, []
    for kind in kinds:
        if kind in IMBALANCE_PRICES:
            notes += history.named_zeros(kind, rows, _AS_WRITTEN)
            continue
        if kind == "forecast":
            screen = history.screen(kind)
            false = ~np.isin(screen.kinds, [0, IMPOSSIBLE, SPIKE])
            notes += screen.named(rows & false, LEFT_OUT)
        else:
            false = history.false_zeros(kind).rows
            notes += history.named_zeros(kind, rows, LEFT_OUT)
        if false.any():
            columns[COLUMNS[kind]] = values = np.where(false, np.nan, history.series[kind].values)
            if np.isnan(values).all() and kind in needed:
                raise InputError(f"{COLUMNS[kind]} holds only zeros, so there is nothing to fit")
    return history.with_table(history.table.assign(**columns)) if columns else history, notes


def zero_caveats(history: History, plan: Plan, rows: Flags) -> list[str]:
    """Write a backtest's caveats on zeros among `rows` that are not measurements.

    They cover every series that the backtest reads, apart from the meter.
    """
    kinds = ["forecast", "capacity", "day_ahead_price", *IMBALANCE_PRICES]
    if plan.intraday_forecast is not None:
        kinds.append("intraday_forecast")
    if plan.prices == "index":
        kinds.append("intraday_index")
    notes = [n for k in kinds for n in history.named_zeros(k, rows, _FATES.get(k, _AS_WRITTEN))]
    return notes + _vintages(history, plan, rows, _AS_WRITTEN)[1]
