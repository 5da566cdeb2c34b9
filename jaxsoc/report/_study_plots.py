"""The plots of the paper's section 5. Each draws on `ax`, or on a new figure, and returns it."""

from typing import NamedTuple

import numpy as np
import pandas as pd
from matplotlib.axes import Axes

from jaxsoc.errors import InputError
from jaxsoc.model import check, check_choice
from jaxsoc.report._style import (
    INK,
    MUTED,
    PALETTE,
    axes_or_new,
    finish,
    short_numbers,
    with_legend,
)
from jaxsoc.trading.studies import Study


class Varied(NamedTuple):
    """The parameter that a study varies. Its `unit` may have a place for the {currency}."""

    words: str
    symbol: str
    unit: str

    @property
    def label(self) -> str:
        return f"{self.words} {self.symbol} ({self.unit})"


SIMULATED = {
    "jump-intensity": Varied("Jump intensity", "λ", "per hour"),
    "delivery-window": Varied("Delivery window", "L", "minutes"),
    "trading-horizon": Varied("Trading horizon", "T", "hours"),
}
REALISED = {
    "impact": Varied("Impact", "γ", "{currency}·h/MWh²"),
    "penalty": Varied("Penalty", "β", "{currency}/MWh"),
}
MOMENTS = {"gate": "At the last decision", "start": "At the start"}
_HOURS = "Time since trading opened (h)"
AXES = ("production", "price", "position")
_TRAJECTORIES = ("position", "rate", "price", "production_mw")
_LABELS = {
    "production": "Production (share of capacity)",
    "production_mw": "Production (MW)",
    "price": "Price ({currency}/MWh)",
    "position": "Position sold (MWh)",
    "rate": "Rate of selling (MWh an hour)",
}


def _label(study: Study, quantity: str) -> str:
    return _LABELS[quantity].format(currency=study.currency)


def _table_of(study: Study, table: str, *names: str) -> pd.DataFrame:
    """A table of a study, which must be one of `names`."""
    if study.name not in names:
        raise InputError(f"this plot takes the study {' or '.join(names)}, not {study.name}")
    return study.tables[table]


def _by_level(ax: Axes, study: Study, ylabel: str) -> Axes:
    levels = study.settings["levels"]
    ax.set_xticks(range(len(levels)), [f"{level:g}" for level in levels])
    ax.set_xlim(-0.5, len(levels) - 0.5)
    ax.yaxis.set_major_formatter(short_numbers())
    return finish(ax, SIMULATED[study.name].label, ylabel)


def plot_level_boxes(study: Study, ax: Axes | None = None) -> Axes:
    """Plot the simulated P&L at each level of a study as a box.

    `study` comes from `jump_intensity`, `delivery_window` or `trading_horizon`. A box shows the
    quartiles, Tukey's whiskers, the mean and the 1 % tails.
    """
    levels = _table_of(study, "levels", *SIMULATED)
    ax, places = axes_or_new(ax), range(len(levels))
    names = {"median": "med", "q25": "q1", "q75": "q3"}
    names |= {"whisker_low": "whislo", "whisker_high": "whishi"}
    ax.bxp(
        levels.rename(columns=names).to_dict("records"),
        places,
        widths=0.5,
        showfliers=False,
        patch_artist=True,
        boxprops={"facecolor": PALETTE[4], "edgecolor": INK},
        medianprops={"color": INK},
    )
    ax.plot(places, levels["mean"], "D", color=INK, markerfacecolor="white", zorder=3)
    # One day of extreme prices can put a tail so far out that it would flatten the boxes.
    low, high = levels["whisker_low"].min(), levels["whisker_high"].max()
    tails = levels[["q01", "q99"]]
    near = tails.where((tails >= 2 * low - high) & (tails <= 2 * high - low))
    ax.plot(places, near, ".", color=PALETTE[5], zorder=3)
    return _by_level(ax, study, f"P&L of one product ({study.currency})")


def plot_level_days(study: Study, ax: Axes | None = None) -> Axes:
    """Plot each day's mean P&L across the levels of a study.

    `study` comes from `jump_intensity`, `delivery_window` or `trading_horizon`. The scale is
    logarithmic if days differ widely.
    """
    means = _table_of(study, "days", *SIMULATED).pivot(index="level", columns="day", values="mean")
    ax = axes_or_new(ax)
    ax.plot(means.to_numpy(), ".-", color=PALETTE[0], linewidth=0.8, alpha=0.5)
    ax.plot(means.mean(axis=1).to_numpy(), "D-", color=INK, markerfacecolor="white")
    if 0 < 30 * means.min(axis=None) < means.max(axis=None):
        ax.set_yscale("log")
    return _by_level(ax, study, f"Mean P&L of the day ({study.currency})")


def plot_level_trajectories(study: Study, column: str = "position", ax: Axes | None = None) -> Axes:
    """Plot one day's trading over time, at each level of the study `impact` or `penalty`.

    `column` is the "position" or "rate" at each level, or the day's "price" or "production_mw".
    """
    table = _table_of(study, "trajectories", *REALISED)
    check_choice("column", column, _TRAJECTORIES)
    ax = axes_or_new(ax)
    ax.yaxis.set_major_formatter(short_numbers())
    if column not in ("position", "rate"):
        seen = table.drop_duplicates("hours")
        ax.plot(seen["hours"], seen[column], color=INK, linewidth=1.3)
        return finish(ax, _HOURS, _label(study, column))
    for n, (level, rows) in enumerate(table.groupby("level")):
        ax.plot(
            rows["hours"],
            rows[column],
            color=PALETTE[n % len(PALETTE)],
            linewidth=1.3,
            drawstyle="steps-post" if column == "rate" else "default",
            label=f"{REALISED[study.name].symbol} = {level:.4g}",
        )
    if column == "position":
        delivered = study.tables["levels"]["delivered_mwh"].iloc[0]
        ax.axhline(delivered, color=MUTED, linestyle="--", linewidth=1, label="Delivered")
    return with_legend(ax, _HOURS, _label(study, column))


def _section(study: Study, moment: str, fixed: str) -> pd.DataFrame:
    table = _table_of(study, "sections", "value-function")
    check_choice("moment", moment, tuple(MOMENTS))
    check_choice("fixed", fixed, AXES)
    return table[(table["moment"] == moment) & (table["fixed"] == fixed)]


def plot_value_section(
    study: Study, moment: str = "gate", fixed: str = "production", ax: Axes | None = None
) -> Axes:
    """Plot contours of the expected cost still to come, over two of the three state variables.

    `study` comes from `studies.value_function`. `moment` is "gate" (the last decision) or "start".
    `fixed` is the variable held at its middle node: "production", "price" or "position".
    """
    rows = _section(study, moment, fixed)
    ax, (up, across) = axes_or_new(ax), (name for name in AXES if name != fixed)
    cost = rows.pivot(index=up, columns=across, values="cost")
    filled = ax.contourf(cost.columns, cost.index, cost.to_numpy(), levels=14, cmap="cividis")
    label = f"Cost to go ({study.currency})"
    bar = ax.figure.colorbar(filled, ax=ax, label=label, format=short_numbers())
    bar.ax.tick_params(labelsize=9)
    ax.xaxis.set_major_formatter(short_numbers())
    ax.locator_params("x", nbins=5)
    held = rows[fixed].iloc[0]
    states = {
        "production": f"{held:.2f} of capacity",
        "price": f"{held:z,.0f} {study.currency}/MWh",
        "position": f"{held:z,.0f} MWh",
    }
    finish(
        ax, _label(study, across), _label(study, up), title=f"{MOMENTS[moment]}, {states[fixed]}"
    )
    ax.grid(False)
    return ax


def plot_value_slope(study: Study, moment: str = "gate", ax: Axes | None = None) -> Axes:
    """Plot the cost of having sold one more MWh, against the position.

    `study` comes from `studies.value_function`. `moment` is "gate" (the last decision) or "start".
    Production and price are held at their middle nodes.
    """
    cost = _section(study, moment, "production").pivot(
        index="position", columns="price", values="cost"
    )
    ax, positions = axes_or_new(ax), cost.index.to_numpy()
    slopes = np.diff(cost.iloc[:, cost.shape[1] // 2]) / np.diff(positions)
    ax.plot((positions[1:] + positions[:-1]) / 2, slopes, color=PALETTE[0])
    ax.xaxis.set_major_formatter(short_numbers())
    ax.locator_params("x", nbins=6)
    ylabel = f"Slope of the cost ({study.currency}/MWh)"
    return finish(ax, _label(study, "position"), ylabel, title=MOMENTS[moment])


def plot_fan(study: Study, process: str = "production", ax: Axes | None = None) -> Axes:
    """Plot bands of simulated paths, with the forecast and what happened.

    `study` comes from `studies.fans`, and `process` is "production" or "price".
    """
    check_choice("process", process, ("production", "price"))
    fan = _table_of(study, process, "fans")
    ax, hours, blue = axes_or_new(ax), fan["hours"], PALETTE[0]
    for low, high, alpha, label in (("q05", "q95", 0.15, "5–95 %"), ("q25", "q75", 0.3, "25–75 %")):
        ax.fill_between(hours, fan[low], fan[high], color=blue, alpha=alpha, lw=0, label=label)
    drawn = ax.plot(hours, fan.filter(like="path_").to_numpy(), color=blue, linewidth=0.5)
    drawn[0].set_label("Simulated")
    ax.plot(hours, fan["forecast"], "--", color=INK, linewidth=1.3, label="Forecast")
    ax.plot(hours, fan["realised"], color=PALETTE[5], linewidth=1.6, label="Realised")
    return with_legend(ax, _HOURS, _label(study, process))


def plot_stencil_widths(study: Study, ax: Axes | None = None) -> Axes:
    """Plot the stencil widths that the grid solver takes, and their bounds.

    `study` comes from `studies.stencil`, which explains them.
    """
    widths = _table_of(study, "widths", "stencil")
    ax, share, whole = axes_or_new(ax), widths["share"], widths["rho_kept"] > 1 - 1e-4
    ax.fill_between(share, widths["least"], widths["most"], color=PALETTE[0], alpha=0.12, lw=0)
    ax.plot(share, widths["least"], color=MUTED, linewidth=1, label="|ρ|R")
    ax.plot(share, widths["most"], "--", color=MUTED, linewidth=1, label="R/|ρ|")
    chosen = widths["width"] / widths["price_width"]
    ax.plot(share[whole], chosen[whole], ".", color=PALETTE[0], label="Chosen")
    if not whole.all():
        ax.plot(share[~whole], chosen[~whole], "x", color=PALETTE[5], label="Chosen, ρ reduced")
    ax.set_ylim(bottom=0)
    return with_legend(ax, _label(study, "production"), "Width (nodes per price node)")


def plot_volatility(study: Study, up_to: float = 1.0, ax: Axes | None = None) -> Axes:
    """Plot production's volatility σ_X against output, with and without each regularisation ε.

    `study` comes from `studies.regularisation`. `up_to` is the largest share of capacity shown.
    """
    table = _table_of(study, "volatility", "regularisation")
    check("up_to", up_to, high=1, above=0)
    ax, shown = axes_or_new(ax), table[(table["share"] <= up_to) & (table["level"] <= up_to)]
    for n, (level, rows) in enumerate(shown.groupby("level")):
        style: dict = {"color": PALETTE[(n - 1) % len(PALETTE)], "label": f"ε = {level:g}"}
        if level == 0:
            style = {"color": INK, "linestyle": "--", "label": "Original", "zorder": 3}
        ax.plot(rows["share"], rows["volatility"], linewidth=1.3, **style)
    ax.locator_params("x", nbins=5)
    return with_legend(ax, _label(study, "production"), "Volatility of production (1/√h)")


def plot_convergence(study: Study, ax: Axes | None = None) -> Axes:
    """Plot the largest change in value that each regularisation ε makes.

    `study` comes from `studies.regularisation`.
    """
    levels = _table_of(study, "levels", "regularisation")
    ax = axes_or_new(ax)
    ax.plot(levels["level"], levels["difference"], "o-", color=PALETTE[0], clip_on=False)
    ax.set_xscale("log")
    # Linear below 1, so that a difference of zero has a place.
    ax.set_yscale("symlog", linthresh=1, linscale=0.5)
    ax.set_ylim(0, 3 * max(levels["difference"].max(), 1))
    return finish(ax, "ε (share of capacity)", f"Largest change in value ({study.currency})")
