"""Warnings about numbers that were read as written but are unlikely to be what was meant."""

from collections.abc import Iterator, Sequence

import pandas as pd

from jaxsoc.data._options import COLUMNS, OUTPUT, PRICES, Options
from jaxsoc.data._series import FileSeries
from jaxsoc.data.market._zeros import false_zeros, where
from jaxsoc.data.tables import HOUR_US
from jaxsoc.errors import warn

# Real output steps a little below zero and above capacity, and forecasts miss.
_ABOVE_CAPACITY = 1.2
_BELOW_ZERO = 0.05
_FACTOR_APART = 2.5
_LOWEST_PEAK = 0.15
_PRICE_RANGE = (-1_000, 10_000)
_NINES = (-99_999, -9_999, -999.99, -999.9, -999, 9_999, 99_999, 999_999)


def _is_dark(output: pd.Series) -> bool:
    night = output[output.index.hour.isin((22, 23, 0, 1))].dropna()
    dark = len(night) >= 4 and output.max() > 0 and night.max() <= 1e-3 * output.max()
    return dark and night.index.normalize().nunique() >= 2


def _output_doubts(output: pd.Series, capacity: pd.Series) -> Iterator[str]:
    share = (output / capacity.where(capacity > 0)).dropna()
    if (wrong := share > _ABOVE_CAPACITY).any():
        yield (
            f"is above the capacity, by a factor of up to {share.max():.3g}, {where(wrong)}; "
            "check the unit, the region and --installed"
        )
    if share.index.normalize().nunique() >= 28 and share.max() < _LOWEST_PEAK:
        yield (
            f"never passes {share.max():.1%} of the capacity; "
            "check the unit, the region and --installed"
        )
    scale = capacity.fillna(output.abs().quantile(0.9))
    if (wrong := output < -_BELOW_ZERO * scale.abs()).any():
        yield f"is far below zero, down to {output.min():g} MW, {where(wrong)}"


def _forecast_doubts(forecast: pd.Series, actual: pd.Series) -> Iterator[str]:
    pair = pd.DataFrame({"forecast": forecast, "actual": actual}).dropna()
    if pair.empty:
        yield "shares no interval with actual_mw"
        return
    if pair.actual.nunique() > 10 and pair.forecast.equals(pair.actual):
        yield "equals actual_mw throughout; was one file given as both?"
    # Month by month too, for one download among many in the wrong unit.
    months = pair.resample("MS")
    means = months.mean()[months.size() >= 7 * 24]
    spans = {"": pair.mean()} | {f" in {month:%Y-%m}": mean for month, mean in means.iterrows()}
    for span, mean in spans.items():
        if mean.min() > 0 and (factor := mean.max() / mean.min()) > _FACTOR_APART:
            yield (
                f"and actual_mw are a factor of {factor:.2g} apart{span} (means of "
                f"{mean.forecast:,.6g} and {mean.actual:,.6g} MW); check for MWh per "
                "quarter-hour taken as MW, and for files of different regions"
            )
            return


def _doubts(market: pd.DataFrame, kind: str, options: Options) -> Iterator[str]:
    values = market[COLUMNS[kind]]
    if kind in OUTPUT:
        yield from _output_doubts(values, market["capacity_mw"])
    if kind in OUTPUT and kind != "actual" and market["actual_mw"].notna().any():
        yield from _forecast_doubts(values, market["actual_mw"])
    if kind in OUTPUT and options.technology != "solar" and _is_dark(values):
        yield "is zero every night, like solar output or a nightly curtailment; check --technology"
        return
    for clause in false_zeros(market, kind).clauses(kind, market.index):
        yield f"{clause}; the table keeps these values, and fits leave them out"
    if kind in PRICES and (wrong := values.isin(_NINES)).any():
        yield (
            f"is {values[wrong].iloc[0]:g}, which looks like a placeholder, {where(wrong)}; "
            "it is used as written, so empty those cells if they are no prices"
        )
    low, high = _PRICE_RANGE
    if kind == "day_ahead_price" and (wrong := (values < low) | (values > high)).any():
        yield f"is outside {low:,} to {high:,} EUR/MWh {where(wrong)}; check the decimal mark"


def warn_of_implausible(
    market: pd.DataFrame, series: Sequence[FileSeries], options: Options
) -> None:
    for kind, name in COLUMNS.items():
        group = [s for s in series if s.kind == kind]
        if not group or market[name].isna().all():
            continue
        doubts = list(_doubts(market, kind, options))
        if kind != "capacity" and any((s.end - s.start).min() > HOUR_US for s in group):
            doubts.append("comes in steps longer than an hour, which hide its course in the day")
        sources = list(dict.fromkeys(s.source for s in group))
        origin = sources[0] + (f" and {len(sources) - 1} more" if sources[1:] else "")
        for doubt in doubts:
            warn(f"{origin}: {name} {doubt}", stacklevel=3)
