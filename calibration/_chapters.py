"""How a part of a calibration presents itself: as plain data, as text and on the page."""

import math
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
from jaxtyping import Shaped

from calibration._fit import Estimate

UNITS = {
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


class Highlight(NamedTuple):
    """Words of the page's headline, round a figure that stands out."""

    before: str
    figure: str = ""
    after: str = ""


class PageCaveat(NamedTuple):
    """An entry in the page's box of caveats. `keys` holds remarks on keys of the config."""

    title: str
    text: str = ""
    notes: Sequence[str] = ()
    keys: Mapping[str, str] = {}


class PageTable(NamedTuple):
    """Rows of formatted cells. With a `fold`, the page shows only that until it is clicked."""

    header: Sequence[str]
    rows: Sequence[Sequence[str]]
    fold: str = ""


class PageFigure(NamedTuple):
    """A picture for the report to draw: `plot` "pit" stands for `plot_pit(*arguments)`."""

    plot: str
    arguments: tuple
    caption: str


class PageSection(NamedTuple):
    """A heading and a paragraph, then `exhibits` side by side, and then a `table` at full width."""

    title: str
    text: str = ""
    exhibits: Sequence[PageFigure | PageTable] = ()
    table: PageTable | None = None
    level: int = 2


class Chapter(NamedTuple):
    """What one part of a calibration adds to each of its outputs.

    Attributes:
        summary: its entries in `summary()`.
        text: its paragraph of the printed text.
        headline: its words at the top of the page.
        remark: its words in the small print below those.
        caveat: its entry in the page's box of caveats.
        section: its section of the page.
    """

    summary: Mapping[str, Any] = {}
    text: str = ""
    headline: Sequence[Highlight] = ()
    remark: str = ""
    caveat: PageCaveat | None = None
    section: PageSection | None = None


def cell(value: float, spec: str) -> str:
    """Format a number for the page, with a true minus sign. An open end is a dash."""
    return f"{value:z{spec}}".replace("-", "−") if math.isfinite(value) else "–"


def percent_cell(share: float, decimals: int = 0) -> str:
    return f"{100 * share:.{decimals}f}\N{NO-BREAK SPACE}%"


def text_rows(rows: Mapping[str, Sequence[str]], width: int) -> list[str]:
    """Lay out rows of short cells for a terminal, each after its name in `width` columns."""
    return [f"  {name:<{width}}" + "".join(f"{x:>7}" for x in row) for name, row in rows.items()]


def span_of(days: Shaped[np.ndarray, " days"]) -> dict[str, Any]:
    return {"first": str(days[0]), "last": str(days[-1]), "count": len(days)}


def days_text(span: Mapping[str, Any]) -> str:
    return f"{span['count']:,} days from {span['first']} to {span['last']}"


def estimates_summary(estimates: Mapping[str, Estimate]) -> dict[str, Any]:
    """Turn estimates into plain data. JSON has no infinity, so an open end is None."""
    return {
        name: {key: x if math.isfinite(x) else None for key, x in estimate._asdict().items()}
        for name, estimate in estimates.items()
    }
