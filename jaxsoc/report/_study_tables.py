"""A study's figures as a sentence and rows of text, for the page and for the terminal."""

import math
from collections.abc import Callable
from typing import NamedTuple

import pandas as pd

from jaxsoc._wording import TextTable, count, number, percent
from jaxsoc.report._study_plots import MOMENTS, REALISED, SIMULATED
from jaxsoc.trading.studies import Study

_COMPARED = {
    "mean": "Mean",
    "median": "Median",
    "mean_less_median": "Mean less median",
    "std": "Standard deviation",
    "day_std": "The same, within a day",
    "iqr": "Interquartile range",
}
_POOLED = {
    "q01": "1st percentile",
    "q99": "99th percentile",
    "mean_path_error": "Simulation error of the mean",
    "expected_pnl": "Mean by the solver",
    "energy_value": "Energy at the mean price forecast",
}
_TRADED = {
    "pnl": "P&L, EUR",
    "expected_pnl": "Expected P&L, EUR",
    "impact_cost": "Cost of impact, EUR",
    "imbalance_cost": "Cost of imbalance, EUR",
    "turnover_mwh": "Turnover, MWh",
    "largest_rate_mw": "Largest rate, MWh/h",
    "mean_gap_mwh": "Mean distance from delivery, MWh",
    "imbalance_mwh": "Final imbalance, MWh",
    "delivered_mwh": "Delivered, MWh",
}


class Findings(NamedTuple):
    """`tables` go by their headings."""

    title: str
    headline: str
    tables: dict[str, TextTable]


def _rows(table: pd.DataFrame, labels: dict[str, str]) -> list[list[str]]:
    return [[label, *map(number, table[column])] for column, label in labels.items()]


def _course(values: pd.Series) -> str:
    return " → ".join(map(number, values))


def _changes(study: Study) -> TextTable:
    changes = study.tables["changes"].set_index("figure")
    steps = changes.loc[["mean"]]

    def cells(figure: str) -> list[str]:
        pairs = changes.loc[[figure], ["change", "error"]].to_numpy()
        return [number(c) + ("" if math.isnan(e) else f" ± {number(e)}") for c, e in pairs]

    rows = [[label, *cells(figure)] for figure, label in _COMPARED.items()]
    rows += _rows(steps, {"path_error": _POOLED["mean_path_error"]})
    return TextTable(
        ["EUR", *(f"{a:g} to {b:g}" for a, b in steps[["from", "to"]].to_numpy())], rows
    )


def _simulated(study: Study) -> Findings:
    varied, levels = SIMULATED[study.name], study.tables["levels"]
    names = [f"{level:g}" for level in levels["level"]]
    headline = (
        f"At {varied.symbol} = {' → '.join(names)} {varied.unit}, the mean P&L is "
        f"{_course(levels['mean'])} EUR, and its interquartile range {_course(levels['iqr'])} EUR."
    )
    header = ["EUR", *(f"{varied.symbol} = {name}" for name in names)]
    tables = {"P&L over all days and paths": TextTable(header, _rows(levels, _COMPARED | _POOLED))}
    if len(levels) > 1:
        tables["Changes, ± one standard error from resampling the days"] = _changes(study)
    return Findings(f"{varied.words} {varied.symbol}", headline, tables)


def _realised(study: Study) -> Findings:
    varied, levels = REALISED[study.name], study.tables["levels"]
    names = [f"{level:.4g}" for level in levels["level"]]
    headline = (
        f"At {varied.symbol} = {' → '.join(names)} {varied.unit}, the policy trades "
        f"{_course(levels['turnover_mwh'])} MWh and ends with an imbalance of "
        f"{_course(levels['imbalance_mwh'])} MWh."
    )
    header = ["", *(f"{varied.symbol} = {name}" for name in names)]
    tables = {"The day's trades": TextTable(header, _rows(levels, _TRADED))}
    return Findings(f"{varied.words} {varied.symbol}", headline, tables)


def _value_function(study: Study) -> Findings:
    shape = study.tables["shape"]
    gate, start = shape["greatest_curvature"]
    headline = (
        f"The cost to go bends in the position by up to {gate:.2g} EUR/MWh² at the last decision, "
        f"and by up to {start:.2g} at the start."
    )
    rows = [
        ["Time, h", *(number(hours, 2) for hours in shape["hours"])],
        *_rows(shape, {"least_slope": "Least slope, EUR/MWh"}),
        *_rows(shape, {"greatest_slope": "Greatest slope, EUR/MWh"}),
        ["Greatest curvature, EUR/MWh²", f"{gate:.3g}", f"{start:.3g}"],
    ]
    table = TextTable(["", *(MOMENTS[moment] for moment in shape["moment"])], rows)
    return Findings("The value function", headline, {"Along the position": table})


def _fans(study: Study) -> Findings:
    production, price = map(percent, study.tables["coverage"]["inside"])
    headline = (
        f"Realised production lay between the simulated 5th and 95th percentiles at {production} "
        f"of the decisions, and the price at {price}."
    )
    return Findings("Simulated production and price", headline, {})


def _stencil(study: Study) -> Findings:
    widths, settings = study.tables["widths"], study.settings
    whole, (fewest, most) = widths["rho_kept"] > 1 - 1e-4, settings["admissible_price_nodes"]
    headline = (
        f"With {settings['price_nodes']} price nodes the stencil carries all of ρ = "
        f"{settings['rho']:g} at {whole.sum()} of {len(widths)} inner production nodes, and at "
        f"least {percent(widths['rho_kept'].min())} of it at each. The paper's condition on the "
        f"mesh asks for {fewest:,} to {most:,} price nodes."
    )
    return Findings("Admissible stencil widths", headline, {})


def _regularisation(study: Study) -> Findings:
    levels = study.tables["levels"]
    least, most = levels.iloc[0], levels.iloc[-1]
    headline = (
        f"ε = {most['level']:g} moves the value by up to {number(most['difference'], 2)} EUR, and "
        f"ε = {least['level']:g} by up to {number(least['difference'], 2)} EUR."
    )
    rows = [
        [f"{level:g}", number(difference, 2), f"{relative:.1e}"]
        for level, difference, relative in levels.to_numpy()
    ]
    table = TextTable(["ε", "Largest, EUR", "Over the largest value"], rows)
    return Findings("Regularisation ε", headline, {"Change in the value at the start": table})


_FINDINGS: dict[str, Callable[[Study], Findings]] = {
    **dict.fromkeys(SIMULATED, _simulated),
    **dict.fromkeys(REALISED, _realised),
    "value-function": _value_function,
    "fans": _fans,
    "stencil": _stencil,
    "regularisation": _regularisation,
}


def findings(study: Study) -> Findings:
    return _FINDINGS[study.name](study)


def scope(study: Study) -> str:
    settings, days = study.settings, study.settings["days"]
    span = days[0] if len(days) == 1 else f"{len(days):,} seeded days from {days[0]} to {days[-1]}"
    capacity = settings["capacity"] or settings["config"]["production"].get("capacity")
    parts = [
        span,
        f"delivery at {settings['delivery']}",
        f"{capacity:,g} MW" if capacity else "all the installed capacity",
    ]
    if "paths" in settings:
        parts.append(f"{count(settings['paths'], 'path')} a day")
    return ", ".join(parts) + "."


def skipped(study: Study) -> list[list[str]]:
    """A row for each reason: it, and its days."""
    by_reason = study.skipped.groupby("reason", sort=False)["day"]
    return [[reason, ", ".join(map(str, days))] for reason, days in by_reason]
