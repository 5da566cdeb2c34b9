"""The test of whether intraday prices return to the day-ahead price, as the paper assumes.

The later move starts in the bin after the one that shows the gap. If it started in the gap's own
bin, the bid-ask bounce would pass for reversion.
"""

import math
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from jaxtyping import Float, Int
from scipy import stats

from calibration._prints import Prints
from calibration._result import Chapter, PageFigure, PageSection, PageTable, cell, text_rows
from jaxsoc.errors import InputError
from jaxsoc.history import HOUR, History, Period, Plan
from jaxsoc.model import Config, DeskConfig, Price, check

_HOURS = (8, 4, 3, 2, 1)
_FEWEST_PRODUCTS, _FEWEST_DAYS = 30, 10
_SLOWEST = 0.05  # Per hour. It only weighs the horizons where kappa is about 0.
_ALIKE = 0.25  # A slope within this share of the model's is no reason to reject the model.
_CAPTION = (
    "The price's later move, per {currency} of its gap to the day-ahead price. At 0 the gap says "
    "nothing, and at −1 it closes."
)


class Slope(NamedTuple):
    """How much of a gap to the day-ahead price the later move adds: -1 closes it, 0 ignores it.

    Attributes:
        hours: before delivery, when the gap is read.
        standard_error: with the products of a day taken as one observation.
        low: of the 95 % interval.
        expected: the slope under the model's κ.
    """

    hours: float
    slope: float
    standard_error: float
    low: float
    high: float
    expected: float
    products: int


@dataclass(frozen=True)
class Reversion:
    """The result of the test. `print` gives its table and its verdict.

    Attributes:
        kappa: the speed of reversion that the prices are held against, per hour.
        rows: a slope for each horizon that has enough data, the farthest first.
        overall: their weighted mean, on which the verdict rests.
        currency: of the prices, as an ISO code.
    """

    kappa: float
    rows: tuple[Slope, ...]
    overall: Slope
    days: int
    currency: str = "EUR"

    @property
    def reverts(self) -> bool:
        """Whether the prices close their gaps, beyond chance."""
        return self.overall.high < 0

    @property
    def suits_paper(self) -> bool | None:
        """Whether they do so about as `kappa` says. None if the data cannot tell."""
        _, slope, _, low, high, expected, _ = self.overall
        if not low <= expected <= high and abs(slope - expected) > _ALIKE * abs(expected):
            return False
        return True if self.reverts or self.kappa == 0 else None

    @property
    def verdict(self) -> str:
        _, slope, _, low, high, expected, _ = self.overall
        if self.suits_paper is None:
            finding = "The data cannot tell whether prices revert to the day-ahead price"
            advice = "Give more days before you rely on the paper's model."
        elif not self.reverts:
            finding = "Prices do not revert to the day-ahead price"
            advice = (
                "The paper's model agrees with that only because its kappa is 0."
                if self.suits_paper
                else "The paper's model does not suit this market: it would trade on a pull that "
                "is not there. Use the desk's model."
            )
        elif self.suits_paper:
            finding = "Prices revert to the day-ahead price"
            advice = "In this the paper's model suits this market."
        else:
            pace = "more" if slope < expected else "less"
            finding = f"Prices revert to the day-ahead price, but {pace} than assumed"
            advice = "The paper's model may suit this market with another kappa."
        return (
            f"{finding}: the slope is {slope:+.2f} (95 %: {low:+.2f} to {high:+.2f}), where "
            f"kappa = {self.kappa:.3g} gives {expected:+.2f}. {advice}"
        )

    def summary(self) -> dict[str, Any]:
        return {
            "kappa": self.kappa,
            "days": self.days,
            "rows": [row._asdict() for row in self.rows],
            "overall": self.overall._asdict(),
            "reverts": self.reverts,
            "suits_paper": self.suits_paper,
            "verdict": self.verdict,
        }

    def __str__(self) -> str:
        table = {
            "hours before delivery": [f"{row.hours:.3g}" for row in self.rows],
            "slope": [f"{row.slope:+.2f}" for row in self.rows],
            "standard error": [f"{row.standard_error:.2f}" for row in self.rows],
            f"under kappa = {self.kappa:.3g}": [f"{row.expected:+.2f}" for row in self.rows],
        }
        title = (
            f"The later move per {self.currency} of the gap to the day-ahead price, over "
            f"{self.days:,} days"
        )
        return "\n".join([title, *text_rows(table, 24), f"  {self.verdict}"])

    def chapter(self) -> Chapter:
        summary = self.summary()
        caption = _CAPTION.format(currency=self.currency)
        figure = PageFigure("reversion", (summary["rows"], self.kappa, self.currency), caption)
        header = ["Hours before delivery", "Slope", "95 % interval", f"If κ = {self.kappa:.3g}"]
        rows = []
        for row in self.rows:
            interval = f"{cell(row.low, ',.2f')} to {cell(row.high, ',.2f')}"
            slope, expected = cell(row.slope, ",.2f"), cell(row.expected, ",.2f")
            rows.append([f"{row.hours:.3g}", slope, interval, expected])
        section = PageSection("Do prices revert?", self.verdict, [figure, PageTable(header, rows)])
        return Chapter({"reversion": summary}, f"Reversion\n{self}", section=section)


class _Regression(NamedTuple):
    """A slope, what each day adds to its error, and the slope under each of two κ."""

    hours: float
    slope: float
    errors: Float[np.ndarray, " days"]
    expected: Float[np.ndarray, " 2"]
    products: int

    def row(self) -> Slope:
        days = np.count_nonzero(self.errors)
        error = math.sqrt(self.errors @ self.errors * days / (days - 1))
        reach = error * stats.t.ppf(0.975, days - 1)
        ends = (self.slope - reach, self.slope + reach)
        numbers = map(float, (self.hours, self.slope, error, *ends, self.expected[0]))
        return Slope(*numbers, int(self.products))  # type: ignore[arg-type, call-arg]


def _regress(
    gaps: Float[np.ndarray, "products times"],
    hours: Float[np.ndarray, " times"],
    days: Int[np.ndarray, " products"],
    kappa: float,
) -> _Regression | None:
    """Regress the move from the second price to the last on the first, which shares no bounce."""
    later = np.isfinite(gaps[:, 1:])
    usable = np.isfinite(gaps[:, 0]) & (later.sum(axis=1) >= 2)
    if usable.sum() < _FEWEST_PRODUCTS:
        return None
    first = 1 + later[usable].argmax(axis=1)
    last = later.shape[1] - later[usable, ::-1].argmax(axis=1)
    gap, move = gaps[usable, 0], gaps[usable, last] - gaps[usable, first]
    gap, move = gap - gap.mean(), move - move.mean()
    if (size := gap @ gap) < 1e-12:
        return None
    slope = gap @ move / size
    errors = np.bincount(days[usable], gap * (move - slope * gap) / size, days.max() + 1)
    if np.count_nonzero(errors) < _FEWEST_DAYS:
        return None
    left = [np.asarray(Price(kappa=k).decay(hours[0] - hours)) for k in (kappa, _SLOWEST)]  # type: ignore[arg-type]
    expected = np.array([gap**2 @ (share[last] - share[first]) / size for share in left])
    return _Regression(hours[0], slope, errors, expected, len(gap))


def reversion(
    history: History, plan: Plan, config: Config | DeskConfig, period: Period, kappa: float
) -> Reversion | None:
    """Regress each product's later move, up to gate closure, on its gap to the day-ahead price.

    The result is None without intraday prices, or with too few of them.
    """
    check("kappa", kappa, 0)
    try:
        prints = Prints.of(history, plan, config.market, period)
    except InputError:
        return None
    before = prints.grid(HOUR * max(_HOURS), prints.step)
    gaps = prints.means(before) - history.price.mean(prints.starts, prints.ends)[:, None]
    columns = sorted({int(np.abs(before - HOUR * hours).argmin()) for hours in _HOURS})
    days = prints.days
    tried = (_regress(gaps[:, at:], before[at:] / HOUR, days, kappa) for at in columns)
    if not (found := [each for each in tried if each is not None]):
        return None
    # A horizon counts by the slope that reversion would give it, over its variance.
    weights = np.array([-each.expected[int(kappa < _SLOWEST)] for each in found]).clip(1e-12)
    weights = weights / [each.errors @ each.errors for each in found]
    *parts, products = zip(*found, strict=True)
    hours, slope, errors, expected = (np.average(part, 0, weights) for part in parts)
    overall = _Regression(float(hours), float(slope), errors, expected, max(products))
    rows = tuple(each.row() for each in found)
    return Reversion(
        float(kappa), rows, overall.row(), int(np.count_nonzero(errors)), history.currency
    )
