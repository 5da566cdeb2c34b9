"""A study's page."""

from collections.abc import Callable

import tomli_w
from matplotlib.axes import Axes

from jaxsoc._files import StrPath
from jaxsoc.report import _study_plots as plots
from jaxsoc.report import _study_tables as tables
from jaxsoc.report._page import write_page
from jaxsoc.trading.studies import Study

Drawings = dict[str, Axes]
"""Plots by their captions."""


def _simulated(study: Study) -> Drawings:
    boxes = plots.plot_level_boxes(study)
    return {
        "All paths of all days. A diamond is the mean, and whiskers reach 1.5 interquartile "
        "ranges. Dots are the 1st and 99th percentiles, unless far out.": boxes,
        "A line for each day, and their mean.": plots.plot_level_days(study),
    }


def _realised(study: Study) -> Drawings:
    captions = {
        "position": "The position at each level, and the energy that was then delivered.",
        "rate": "The rate at each level. Below zero the policy buys.",
        "price": "The price that was traded.",
        "production_mw": "Production while trading. Only that of the delivery window is sold.",
    }
    return {text: plots.plot_level_trajectories(study, column) for column, text in captions.items()}


def _value_function(study: Study) -> Drawings:
    drawings = {}
    for moment, when in plots.MOMENTS.items():
        for fixed in plots.AXES:
            caption = f"{when}, with the {fixed} at its middle node. P&L is the cost's negative."
            drawings[caption] = plots.plot_value_section(study, moment, fixed)
        caption = f"{when}: what one more MWh sold costs, at the middle production and price."
        drawings[caption] = plots.plot_value_slope(study, moment)
    return drawings


def _fans(study: Study) -> Drawings:
    return {
        "Production: a Jacobi diffusion round its forecast.": plots.plot_fan(study, "production"),
        "The price: mean reversion round its forecast, with jumps.": plots.plot_fan(study, "price"),
    }


def _stencil(study: Study) -> Drawings:
    caption = (
        "Inside the band every weight is non-negative. Where no width in it is at hand, as next to "
        "the grid's edges, the solver keeps the signs and reduces the correlation."
    )
    return {caption: plots.plot_stencil_widths(study)}


def _regularisation(study: Study) -> Drawings:
    near = min(4 * study.settings["levels"][0], 1)
    return {
        "The largest change over all nodes, at the start.": plots.plot_convergence(study),
        "Within ε of 0 and 1 the volatility is made linear.": plots.plot_volatility(study),
        "The same next to zero, for the smallest ε.": plots.plot_volatility(study, near),
    }


_DRAWINGS: dict[str, Callable[[Study], Drawings]] = {
    **dict.fromkeys(plots.SIMULATED, _simulated),
    **dict.fromkeys(plots.REALISED, _realised),
    "value-function": _value_function,
    "fans": _fans,
    "stencil": _stencil,
    "regularisation": _regularisation,
}


def write_study_report(study: Study, path: StrPath, *, command: str = "") -> None:
    """Write a study's report to `path`, as one HTML page that opens offline.

    `command` is shown as the way to repeat the run.
    """
    findings, settings = tables.findings(study), study.settings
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
        scope=tables.scope(study),
        caveats=study.caveats,
        drawings=_DRAWINGS[study.name](study),
        skipped=tables.skipped(study),
        command=command,
        choices=choices,
        config=tomli_w.dumps(settings["config"]),
    )
