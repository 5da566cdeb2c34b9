"""A study on a page and in a terminal: its headline, its tables and its plots."""

import math
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import NamedTuple

import pandas as pd
import tomli_w
from matplotlib.axes import Axes

from jaxsoc._files import StrPath
from jaxsoc._wording import TextTable, block_text, count, number, percent, wrapped
from jaxsoc.report import _study_plots as plots
from jaxsoc.report._page import write_page
from jaxsoc.report._study_plots import MOMENTS, REALISED, SIMULATED
from jaxsoc.trading.studies import Study

Drawings = dict[str, Callable[[Study], Axes]]
"""The functions that plot a study, by their captions."""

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
    "pnl": "P&L, {currency}",
    "expected_pnl": "Expected P&L, {currency}",
    "impact_cost": "Cost of impact, {currency}",
    "imbalance_cost": "Cost of imbalance, {currency}",
    "turnover_mwh": "Turnover, MWh",
    "largest_rate_mw": "Largest rate, MWh/h",
    "mean_gap_mwh": "Mean distance from delivery, MWh",
    "imbalance_mwh": "Final imbalance, MWh",
    "delivered_mwh": "Delivered, MWh",
}


class _Findings(NamedTuple):
    """What is shown of a study. The `tables` go by their headings."""

    title: str
    headline: str
    tables: dict[str, TextTable]
    drawings: Drawings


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
    spans = (f"{a:g} to {b:g}" for a, b in steps[["from", "to"]].to_numpy())
    return TextTable([study.currency, *spans], rows)


def _simulated(study: Study) -> _Findings:
    varied, levels, currency = SIMULATED[study.name], study.tables["levels"], study.currency
    names = [f"{level:g}" for level in levels["level"]]
    headline = (
        f"At {varied.symbol} = {' → '.join(names)} {varied.unit}, the mean P&L is "
        f"{_course(levels['mean'])} {currency}, and its interquartile range "
        f"{_course(levels['iqr'])} {currency}."
    )
    header = [currency, *(f"{varied.symbol} = {name}" for name in names)]
    tables = {"P&L over all days and paths": TextTable(header, _rows(levels, _COMPARED | _POOLED))}
    if len(levels) > 1:
        tables["Changes, ± one standard error from resampling the days"] = _changes(study)
    drawings: Drawings = {
        "All paths of all days. A diamond is the mean, and whiskers reach 1.5 interquartile "
        "ranges. Dots are the 1st and 99th percentiles, unless far out.": plots.plot_level_boxes,
        "A line for each day, and their mean.": plots.plot_level_days,
    }
    return _Findings(f"{varied.words} {varied.symbol}", headline, tables, drawings)


def _realised(study: Study) -> _Findings:
    varied, levels = REALISED[study.name], study.tables["levels"]
    names = [f"{level:.4g}" for level in levels["level"]]
    unit = varied.unit.format(currency=study.currency)
    labels = {column: label.format(currency=study.currency) for column, label in _TRADED.items()}
    headline = (
        f"At {varied.symbol} = {' → '.join(names)} {unit}, the policy trades "
        f"{_course(levels['turnover_mwh'])} MWh and ends with an imbalance of "
        f"{_course(levels['imbalance_mwh'])} MWh."
    )
    header = ["", *(f"{varied.symbol} = {name}" for name in names)]
    tables = {"The day's trades": TextTable(header, _rows(levels, labels))}
    captions = {
        "position": "The position at each level, and the energy that was then delivered.",
        "rate": "The rate at each level. Below zero the policy buys.",
        "price": "The price that was traded.",
        "production_mw": "Production while trading. Only that of the delivery window is sold.",
    }
    drawings: Drawings = {
        text: partial(plots.plot_level_trajectories, column=name) for name, text in captions.items()
    }
    return _Findings(f"{varied.words} {varied.symbol}", headline, tables, drawings)


def _value_function(study: Study) -> _Findings:
    shape, currency = study.tables["shape"], study.currency
    gate, start = shape["greatest_curvature"]
    headline = (
        f"The cost to go bends in the position by up to {gate:.2g} {currency}/MWh² at the last "
        f"decision, and by up to {start:.2g} at the start."
    )
    rows = [
        ["Time, h", *(number(hours, 2) for hours in shape["hours"])],
        *_rows(shape, {"least_slope": f"Least slope, {currency}/MWh"}),
        *_rows(shape, {"greatest_slope": f"Greatest slope, {currency}/MWh"}),
        [f"Greatest curvature, {currency}/MWh²", f"{gate:.3g}", f"{start:.3g}"],
    ]
    table = TextTable(["", *(MOMENTS[moment] for moment in shape["moment"])], rows)
    drawings: Drawings = {}
    for moment, when in MOMENTS.items():
        for fixed in plots.AXES:
            caption = f"{when}, with the {fixed} at its middle node. P&L is the cost's negative."
            drawings[caption] = partial(plots.plot_value_section, moment=moment, fixed=fixed)
        caption = f"{when}: what one more MWh sold costs, at the middle production and price."
        drawings[caption] = partial(plots.plot_value_slope, moment=moment)
    return _Findings("The value function", headline, {"Along the position": table}, drawings)


def _fans(study: Study) -> _Findings:
    production, price = map(percent, study.tables["coverage"]["inside"])
    headline = (
        f"Realised production lay between the simulated 5th and 95th percentiles at {production} "
        f"of the decisions, and the price at {price}."
    )
    captions = {
        "production": "Production: a Jacobi diffusion round its forecast.",
        "price": "The price: mean reversion round its forecast, with jumps.",
    }
    drawings: Drawings = {text: partial(plots.plot_fan, process=n) for n, text in captions.items()}
    return _Findings("Simulated production and price", headline, {}, drawings)


def _stencil(study: Study) -> _Findings:
    widths, settings = study.tables["widths"], study.settings
    whole, (fewest, most) = widths["rho_kept"] > 1 - 1e-4, settings["admissible_price_nodes"]
    headline = (
        f"With {settings['price_nodes']} price nodes the stencil carries all of ρ = "
        f"{settings['rho']:g} at {whole.sum()} of {len(widths)} inner production nodes, and at "
        f"least {percent(widths['rho_kept'].min())} of it at each. The paper's condition on the "
        f"mesh asks for {fewest:,} to {most:,} price nodes."
    )
    caption = (
        "Inside the band every weight is non-negative. Where no width in it is at hand, as next to "
        "the grid's edges, the solver keeps the signs and reduces the correlation."
    )
    drawings: Drawings = {caption: plots.plot_stencil_widths}
    return _Findings("Admissible stencil widths", headline, {}, drawings)


def _regularisation(study: Study) -> _Findings:
    levels, currency = study.tables["levels"], study.currency
    least, most = levels.iloc[0], levels.iloc[-1]
    headline = (
        f"ε = {most['level']:g} moves the value by up to {number(most['difference'], 2)} "
        f"{currency}, and ε = {least['level']:g} by up to "
        f"{number(least['difference'], 2)} {currency}."
    )
    rows = [
        [f"{level:g}", number(difference, 2), f"{relative:.1e}"]
        for level, difference, relative in levels.to_numpy()
    ]
    table = TextTable(["ε", f"Largest, {currency}", "Over the largest value"], rows)
    near = min(4 * study.settings["levels"][0], 1)
    drawings: Drawings = {
        "The largest change over all nodes, at the start.": plots.plot_convergence,
        "Within ε of 0 and 1 the volatility is made linear.": plots.plot_volatility,
        "The same next to zero, for the smallest ε.": partial(plots.plot_volatility, up_to=near),
    }
    tables = {"Change in the value at the start": table}
    return _Findings("Regularisation ε", headline, tables, drawings)


_FINDINGS: dict[str, Callable[[Study], _Findings]] = {
    **dict.fromkeys(SIMULATED, _simulated),
    **dict.fromkeys(REALISED, _realised),
    "value-function": _value_function,
    "fans": _fans,
    "stencil": _stencil,
    "regularisation": _regularisation,
}


def _scope(study: Study) -> str:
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


def _skipped(study: Study) -> list[list[str]]:
    """Give a row for each reason to skip: the reason, and its days."""
    by_reason = study.skipped.groupby("reason", sort=False)["day"]
    return [[reason, ", ".join(map(str, days))] for reason, days in by_reason]


def write_study_report(study: Study, path: StrPath, *, command: str = "") -> None:
    """Write a study's report to `path`, as one HTML page that opens offline.

    `command` is shown as the way to repeat the run.
    """
    findings, settings = _FINDINGS[study.name](study), study.settings
    market = "a generated market" if settings["generated"] else "your data"
    choices = [
        (name, ", ".join(map(str, value)) if isinstance(value, list) else value)
        for name, value in settings.items()
        if name != "config" and value is not None
    ]
    write_page(
        path,
        "study.html",
        title=f"{findings.title}, on {market}",
        findings=findings,
        scope=_scope(study),
        caveats=study.caveats,
        drawings={caption: draw(study) for caption, draw in findings.drawings.items()},
        skipped=_skipped(study),
        command=command,
        choices=choices,
        config=tomli_w.dumps(settings["config"]),
    )


def study_text(study: Study, page: Path) -> str:
    """Format a study's tables, findings and caveats for a terminal, ending with `page`."""
    findings = _FINDINGS[study.name](study)
    skipped = [f"Skipped, {reason}: {days}" for reason, days in _skipped(study)]
    blocks = [
        wrapped([f"{findings.title}: {_scope(study)}", *skipped]),
        *map(block_text, findings.tables.items()),
        block_text(findings.headline),
        wrapped(study.caveats, "- "),
        f"Report: {page}",
    ]
    return "\n\n".join(blocks)
