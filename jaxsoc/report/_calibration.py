"""The page of a calibration."""

import itertools
import os
from collections.abc import Mapping
from contextlib import suppress
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
from matplotlib.figure import Figure
from scipy.special import ndtr

from jaxsoc._files import StrPath, writing_all
from jaxsoc.model import Config
from jaxsoc.report._calibration_plots import (
    plot_check,
    plot_coverage,
    plot_losses,
    plot_pit,
    plot_profile,
    plot_reversion,
    plot_tails,
)
from jaxsoc.report._fitted_file import save_fit
from jaxsoc.report._page import write_page

if TYPE_CHECKING:  # A backtest's report need not wait for optax.
    from calibration import DeskFit, MarketFit

_TITLE = "Calibration"
_UNITS = {
    "alpha": "",
    "theta0": "1/h",
    "alpha_theta0": "1/h",
    "sigma": "EUR/MWh/√h",
    "kappa": "1/h",
    "rho": "",
    "jump_intensity": "1/h",
    "jump_up_probability": "",
    "jump_up_mean": "EUR/MWh",
    "jump_down_mean": "EUR/MWh",
}
_DESK_UNITS = {
    **_UNITS,
    **dict.fromkeys(("premium_short", "premium_long", "premium,"), "EUR/MWh"),
    "error_profile": "of capacity",
}
_PROFILES = (
    ("production", "error_profile", "Error at half load (share of capacity)"),
    ("price", "volatility_profile", "Factor on the price's noise"),
)


def _digits(value: float | None, digits: int = 4) -> str:
    return "∞" if value is None else f"{value:.{digits}g}".replace("-", "−")


def _interval(found: Mapping[str, Any]) -> str:
    if found["standard_error"] is None:
        return "open"
    return f"{_digits(found['low'], 3)} to {_digits(found['high'], 3)}"


def _parameter_rows(summary: Mapping[str, Any]) -> list[list[str]]:
    fits = filter(None, (summary.get(part) for part in ("production", "price", "correlation")))
    estimates = {name: found for fit in fits for name, found in fit["estimates"].items()}
    defaults = Config()
    values: dict[str, float] = {}
    paper: dict[str, float] = {}
    for table, written in summary["params"].items():
        values |= written
        paper |= {name: float(getattr(getattr(defaults, table), name)) for name in written}
    for numbers in (values, paper):
        numbers["alpha_theta0"] = numbers["alpha"] * numbers["theta0"]

    def row(name: str) -> list[str]:
        known = ["frozen" if name in summary["frozen"] else "not fitted", ""]
        if found := estimates.get(name):
            interval = f"{_digits(found['low'])} to {_digits(found['high'])}"
            known = [_digits(found["standard_error"], 2), interval]
        return [name, _digits(values[name]), *known, _digits(paper[name]), _UNITS[name]]

    return [row(name) for name in _UNITS if name in values]


def _figures(fit: Mapping[str, Any], scores: np.ndarray) -> dict[str, Any]:
    check = fit["check"]
    axes = {
        "pit": plot_pit(ndtr(scores)),
        "tails": plot_tails(scores),
        "coverage": plot_coverage(check["step_coverage"], check["day_coverage"]),
        "losses": plot_losses(fit["losses"]),
    }
    return {name: ax.figure for name, ax in axes.items()}


def _reversion(test: Mapping[str, Any] | None) -> Figure | None:
    return None if test is None else plot_reversion(test["rows"], test["kappa"]).figure  # type: ignore[return-value]


def _desk(summary: Mapping[str, Any]) -> dict[str, Any]:
    """The tables and the figures of the desk's page, by table of its file."""
    rows: dict[str, list[list[str]]] = {}
    for table in ("production", "price", "market"):
        rows[table] = [
            [name, _digits(found["value"]), _interval(found), _DESK_UNITS.get(name.split()[0], "")]
            for name, found in summary[table]["estimates"].items()
        ]
    figures = {}
    for table, key, label in _PROFILES:
        estimates = summary[table]["estimates"]
        if points := [found for name, found in estimates.items() if name.startswith(key)]:
            hours = [row[0] for row in summary["params"][table][key]]
            figures[key] = plot_profile(hours, points, label).figure
    if check := summary["check"]:
        figures["check"] = plot_check(check["rows"], check["held_out"]).figure
    kept = summary["kept"]
    reasons = {why: [name for name in kept if kept[name] == why] for why in kept.values()}
    return {"parameters": rows, "figures": figures, "kept": reasons}


def _is_free(path: Path) -> bool:
    with suppress(OSError):
        page = path.read_text(errors="replace", encoding="utf-8")
        return f"<title>{_TITLE}</title>" in page and "<footer>Written by jaxsoc" in page
    return not os.path.lexists(path)


def _page_beside(config: Path) -> Path:
    """NAME.html, or NAME.2.html and so on if that is anything but an earlier calibration's page."""
    suffixes = (".html" if n == 1 else f".{n}.html" for n in itertools.count(1))
    return next(filter(_is_free, map(config.with_suffix, suffixes)))


@writing_all()
def write_calibration(
    fit: "MarketFit | DeskFit",
    path: StrPath,
    *,
    config: StrPath | None = None,
    settings: Mapping[str, str] | None = None,
) -> Path:
    """Write a fit's values to a config file and an HTML report beside it; return the report's path.

    Args:
        fit: The result of `calibration.fit_market`.
        path: The `.toml` file to write. Of one that exists, only the fitted keys change.
        config: A config file whose other values and comments the result keeps.
        settings: What the page lists as the options of the run.
    """
    save_fit(fit.tables, path, config=config, note=str(fit))
    page, summary = _page_beside(Path(path)), fit.summary() | {"settings": settings or {}}
    shown: dict[str, Any] = {
        "title": _TITLE,
        "summary": summary,
        "reversion": _reversion(summary["reversion"]),
    }
    if (checks := getattr(fit, "diagnostics", None)) is None:
        write_page(page, "calibration_desk.html", **shown, **_desk(summary))
    else:
        figures = {name: _figures(summary[name], found.scores) for name, found in checks.items()}
        rows = _parameter_rows(summary)
        write_page(page, "calibration.html", **shown, parameters=rows, figures=figures)
    return page
