"""Pictures of a calibration. Each takes plain numbers, and draws on the given axes or new ones."""

from collections.abc import Mapping

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator
from numpy.typing import ArrayLike
from scipy import special, stats

from jaxsoc.report._style import GRID, MUTED, PALETTE, axes_or_new, finish

_BINS = 20
_DRAWN_PER_TAIL = 300


def plot_pit(pit: ArrayLike, ax: Axes | None = None) -> Axes:
    """The histogram of `Diagnostics.pit`. A hump means bands too wide, and a U too narrow."""
    ax, pit = axes_or_new(ax), np.asarray(pit)
    low, high = np.array(stats.binom.interval(0.95, len(pit), 1 / _BINS)) * _BINS / len(pit)
    ax.hist(pit, _BINS, range=(0, 1), density=True, color=PALETTE[0], edgecolor="white")
    ax.hlines([low, high], 0, 1, color=PALETTE[1], linewidth=2, label="Model holds (95 %)")
    ax.set_xlim(0, 1)
    ax.margins(y=0.2)
    return finish(ax, "Predicted probability of a lower outcome", "Density", legend=True)


def plot_tails(scores: ArrayLike, ax: Axes | None = None) -> Axes:
    """The Q-Q plot of `Diagnostics.scores`, on a normal scale that spreads out the tails."""
    ax, observed = axes_or_new(ax), np.sort(np.asarray(scores))
    count = len(observed)
    lower = np.geomspace(1, (count + 1) / 2, _DRAWN_PER_TAIL).round().astype(int)
    ranks = np.unique([lower, count + 1 - lower])
    expected = special.ndtri((ranks - 0.5) / count)
    low, high = special.ndtri(stats.beta.interval(0.95, ranks, count + 1 - ranks))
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
    """The share of outcomes inside each band, against the share that it should hold."""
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
    """`Fit.losses`: the search, iteration by iteration."""
    ax = axes_or_new(ax)
    ax.plot(np.asarray(losses), "o-", color=MUTED, markersize=3)
    ax.xaxis.set_major_locator(MaxNLocator(integer=True))
    ax.ticklabel_format(axis="y", useOffset=False)
    return finish(ax, "Iteration", "Negative log-likelihood per step")
