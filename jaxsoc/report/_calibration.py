"""The page of a calibration."""

import itertools
import os
from collections.abc import Mapping
from contextlib import suppress
from pathlib import Path
from typing import TYPE_CHECKING

from jaxsoc._files import StrPath, writing_all
from jaxsoc.report._calibration_plots import PLOTS
from jaxsoc.report._fitted_file import save_fit
from jaxsoc.report._page import write_page

if TYPE_CHECKING:  # A backtest's report need not wait for optax.
    from calibration import DeskFit, MarketFit

_TITLE = "Calibration"


def _is_free(path: Path) -> bool:
    with suppress(OSError):
        page = path.read_text(errors="replace", encoding="utf-8")
        return f"<title>{_TITLE}</title>" in page and "<footer>Written by jaxsoc" in page
    return not os.path.lexists(path)


def _page_beside(config: Path) -> Path:
    """Choose NAME.html, or NAME.2.html and so on if that is not an earlier calibration's page."""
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
    page, chapters = _page_beside(Path(path)), fit.chapters()
    shown = {"chapters": chapters, "plots": PLOTS, "settings": settings or {}}
    write_page(page, "calibration.html", title=_TITLE, **shown)
    return page
