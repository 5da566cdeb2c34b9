"""What the fit of a market table returns, for either model.

A result is made of chapters. In each, one part of the fit presents itself as plain data, as text
and on the page.
"""

import abc
import math
import textwrap
from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any, Generic, NamedTuple, TypeVar

import numpy as np
from jaxtyping import Shaped

from calibration._fit import Estimate
from jaxsoc.model import Config, DeskConfig

if TYPE_CHECKING:
    from calibration._reversion import Reversion

UNITS = {
    "alpha": "",
    "theta0": "1/h",
    "alpha_theta0": "1/h",
    "sigma": "{currency}/MWh/√h",
    "kappa": "1/h",
    "rho": "",
    "jump_intensity": "1/h",
    "jump_up_probability": "",
    "jump_up_mean": "{currency}/MWh",
    "jump_down_mean": "{currency}/MWh",
}
"""The unit of each parameter, to be formatted with the currency of the data."""

ModelConfig = TypeVar("ModelConfig", Config, DeskConfig)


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


def with_value(name: str, value: Any) -> str:
    """Name a key, with its value if that is one number."""
    return name if value is None or np.ndim(value) else f"{name} = {value:g}"


class Calibration(abc.ABC, Generic[ModelConfig]):
    """A model, fitted to a market table. Its text, summary and page come from its `chapters()`.

    Each model's result declares the fields itself, because released programs give them by position.
    """

    _base: ModelConfig
    frozen: dict[str, Any]
    reversion: "Reversion | None"

    @property
    @abc.abstractmethod
    def tables(self) -> dict[str, Any]:
        """The entries that the fit sets in a config file."""

    @property
    @abc.abstractmethod
    def notes(self) -> tuple[str, ...]:
        """Remarks on the fit as a whole, in plain words."""

    @abc.abstractmethod
    def chapters(self) -> list[Chapter]:
        """Return what each part of the fit shows, in the order of the text and of the page."""

    @property
    def config(self) -> ModelConfig:
        """The config that was given, with the fitted and frozen values, ready for a backtest."""
        changes: dict[str, Any] = {}
        for name, entry in self.tables.items():
            if name != "model":
                changes |= entry if isinstance(entry, Mapping) else {name: entry}
        return self._base.replace(**changes)

    def _shared_chapters(self) -> list[Chapter]:
        """Return the chapters that both models have: the test of reversion, and the frozen keys."""
        held = ", ".join(with_value(name, value) for name, value in self.frozen.items())
        return [
            self.reversion.chapter() if self.reversion else Chapter({"reversion": None}),
            Chapter(text=f"Frozen: {held}" if held else ""),
        ]

    def summary(self) -> dict[str, Any]:
        """Return the findings as plain data, which JSON can hold."""
        findings = {key: x for chapter in self.chapters() for key, x in chapter.summary.items()}
        return findings | {"notes": list(self.notes)}

    def __repr__(self) -> str:
        """Give the chapters in lines that fit a terminal, and a config file's comment."""
        text = "\n\n".join(chapter.text for chapter in self.chapters() if chapter.text)
        return "\n".join(
            textwrap.fill(line, 98, subsequent_indent="    " if line.startswith(" ") else "")
            for line in text.splitlines()
        )
