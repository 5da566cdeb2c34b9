"""Pictures of a calibration. Each takes plain numbers, and draws on the given axes or new ones."""

from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator
from numpy.typing import ArrayLike
from scipy import special

from jaxsoc.report._style import GRID, MUTED, PALETTE, axes_or_new, finish

_ENDS = np.array([0.025, 0.975])
_BINS = 20
_DRAWN_PER_TAIL = 300

Records = Sequence[Mapping[str, Any]]


def plot_pit(pit: ArrayLike, ax: Axes | None = None) -> Axes:
    """Plot a histogram of where the outcomes fell within a fit's predicted distributions.

    `pit` is `Diagnostics.pit`. The histogram is flat if the model holds. A hump means that the
    predicted bands are too wide, and a U that they are too narrow.
    """
    ax, pit = axes_or_new(ax), np.asarray(pit)
    low, high = np.ceil(special.bdtrik(_ENDS, len(pit), 1 / _BINS)) * _BINS / len(pit)
    ax.hist(pit, _BINS, range=(0, 1), density=True, color=PALETTE[0], edgecolor="white")
    ax.hlines([low, high], 0, 1, color=PALETTE[1], linewidth=2, label="Model holds (95 %)")
    ax.set_xlim(0, 1)
    ax.margins(y=0.2)
    return finish(ax, "Predicted probability of a lower outcome", "Density", legend=True)


def plot_tails(scores: ArrayLike, ax: Axes | None = None) -> Axes:
    """Plot observed against predicted quantiles (a Q-Q plot), to check a fit's tails.

    `scores` is `Diagnostics.scores`, whose normal scale spreads out the tails.
    """
    ax, observed = axes_or_new(ax), np.sort(np.asarray(scores))
    count = len(observed)
    lower = np.geomspace(1, (count + 1) / 2, _DRAWN_PER_TAIL).round().astype(int)
    ranks = np.unique([lower, count + 1 - lower])
    expected = special.ndtri((ranks - 0.5) / count)
    low, high = special.ndtri(special.betaincinv(ranks, count + 1 - ranks, _ENDS[:, None]))
    ax.fill_between(
        expected, low, high, color=PALETTE[1], alpha=0.35, linewidth=0, label="Model holds (95 %)"
    )
    ax.plot(expected, observed[ranks - 1], ".", color=PALETTE[0], markersize=4, label="Data")
    return finish(
        ax, "Predicted (standard deviations)", "Observed (standard deviations)", legend=True
    )


def plot_coverage(
    step_coverage: Mapping[float, float],
    day_coverage: Mapping[float, float],
    ax: Axes | None = None,
) -> Axes:
    """Plot the share of outcomes inside each predicted band, against the share it should hold.

    The first two arguments are the fields of `Diagnostics` with those names.
    """
    ax, places = axes_or_new(ax), np.arange(len(step_coverage))
    sides = (("One step", step_coverage, -0.2, 0), ("Through the day", day_coverage, 0.2, 4))
    for label, coverage, shift, colour in sides:
        shares = 100 * np.array(list(coverage.values()))
        ax.bar(places + shift, shares, 0.38, color=PALETTE[colour], label=label)
    bands = 100 * np.array(list(step_coverage))
    ax.hlines(bands, places - 0.45, places + 0.45, color=PALETTE[1], linewidth=2, label="Target")
    ax.set_xticks(places, [f"{band:g} % band" for band in bands])
    ax.set_ylim(0, 122)
    ax.set_yticks(range(0, 101, 25))
    finish(ax, ylabel="Outcomes inside (%)")
    ax.legend(fontsize=9, edgecolor=GRID, ncols=3, loc="upper center", columnspacing=1)
    return ax


def plot_losses(losses: ArrayLike, ax: Axes | None = None) -> Axes:
    """Plot a fit's negative log-likelihood at each iteration of its search, from `Fit.losses`."""
    ax = axes_or_new(ax)
    ax.plot(np.asarray(losses), "o-", color=MUTED, markersize=3)
    ax.xaxis.set_major_locator(MaxNLocator(integer=True))
    ax.ticklabel_format(axis="y", useOffset=False)
    return finish(ax, "Iteration", "Negative log-likelihood per step")


def _columns(rows: Records, *names: str) -> np.ndarray:
    """An open end, which is None, becomes NaN and is not drawn."""
    return np.array([[row[name] for row in rows] for name in names], float)


def _toward_delivery(ax: Axes, label: str) -> Axes:
    ax.set_xlim(ax.get_xlim()[1], 0)
    return finish(ax, "Hours before delivery", label, legend=True)


def plot_profile(hours: ArrayLike, points: Records, label: str, ax: Axes | None = None) -> Axes:
    """A fitted profile, from the estimate of each of its points."""
    ax, (values, low, high) = axes_or_new(ax), _columns(points, "value", "low", "high")
    ax.plot(hours, values, "o-", color=PALETTE[0], markersize=4, label="Fitted")
    ax.fill_between(hours, low, high, color=PALETTE[0], alpha=0.2, lw=0, label="95 % interval")
    ax.set_ylim(bottom=0)
    return _toward_delivery(ax, label)


def plot_check(rows: Records, held_out: bool, ax: Axes | None = None) -> Axes:
    """An error profile, and the errors on the days that check it."""
    ax, (hours, expected, found) = axes_or_new(ax), _columns(rows, "hours", "expected", "found")
    labels = ("Trial fit", "Held-out days") if held_out else ("Profile", "Fitted days")
    ax.plot(hours, expected, color=PALETTE[0], label=labels[0])
    ax.plot(hours, found, "o", color=PALETTE[1], label=labels[1])
    ax.set_ylim(0, 1.1 * max(expected.max(), found.max(), 1e-6))
    return _toward_delivery(ax, "Error at half load (share of capacity)")


def plot_reversion(rows: Records, kappa: float, currency: str, ax: Axes | None = None) -> Axes:
    """The slopes of the test of reversion, and those that a κ would give."""
    ax = axes_or_new(ax)
    hours, slopes, high, expected = _columns(rows, "hours", "slope", "high", "expected")
    ax.axhline(0, color=MUTED, linewidth=1)
    ax.plot(hours, expected, "s-", color=PALETTE[1], markersize=4, label=f"If κ = {kappa:.3g}")
    ax.errorbar(hours, slopes, high - slopes, fmt="o", color=PALETTE[0], label="Data (95 %)")
    return _toward_delivery(ax, f"Later move per {currency} of gap")


PLOTS: dict[str, Callable[..., Axes]] = {
    "check": plot_check,
    "coverage": plot_coverage,
    "losses": plot_losses,
    "pit": plot_pit,
    "profile": plot_profile,
    "reversion": plot_reversion,
    "tails": plot_tails,
}
"""The pictures that a calibration's chapters can ask for, by name."""
