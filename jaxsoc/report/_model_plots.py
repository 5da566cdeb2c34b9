"""The model's pictures. Each draws on `ax`, or on a new figure, and returns the axes."""

from matplotlib.axes import Axes

from jaxsoc.model import check, check_choice
from jaxsoc.report._study_plots import AXES, HOURS, table_of
from jaxsoc.report._style import INK, MUTED, PALETTE, axes_or_new, finish, with_legend
from jaxsoc.trading.studies import Study


def plot_fan(study: Study, process: str = "production", ax: Axes | None = None) -> Axes:
    """Plot bands of simulated paths, with the forecast and what happened.

    `study` comes from `studies.fans`, and `process` is "production" or "price".
    """
    check_choice("process", process, ("production", "price"))
    fan = table_of(study, process, "fans")
    ax, hours, blue = axes_or_new(ax), fan["hours"], PALETTE[0]
    for low, high, alpha, label in (("q05", "q95", 0.15, "5–95 %"), ("q25", "q75", 0.3, "25–75 %")):
        ax.fill_between(hours, fan[low], fan[high], color=blue, alpha=alpha, lw=0, label=label)
    drawn = ax.plot(hours, fan.filter(like="path_").to_numpy(), color=blue, linewidth=0.5)
    drawn[0].set_label("Simulated")
    ax.plot(hours, fan["forecast"], "--", color=INK, linewidth=1.3, label="Forecast")
    ax.plot(hours, fan["realised"], color=PALETTE[5], linewidth=1.6, label="Realised")
    return with_legend(ax, HOURS, AXES[process])


def plot_stencil_widths(study: Study, ax: Axes | None = None) -> Axes:
    """Plot the stencil widths that the grid solver takes, and their bounds.

    `study` comes from `studies.stencil`, which explains them.
    """
    widths = table_of(study, "widths", "stencil")
    ax, share, whole = axes_or_new(ax), widths["share"], widths["rho_kept"] > 1 - 1e-4
    ax.fill_between(share, widths["least"], widths["most"], color=PALETTE[0], alpha=0.12, lw=0)
    ax.plot(share, widths["least"], color=MUTED, linewidth=1, label="|ρ|R")
    ax.plot(share, widths["most"], "--", color=MUTED, linewidth=1, label="R/|ρ|")
    chosen = widths["width"] / widths["price_width"]
    ax.plot(share[whole], chosen[whole], ".", color=PALETTE[0], label="Chosen")
    if not whole.all():
        ax.plot(share[~whole], chosen[~whole], "x", color=PALETTE[5], label="Chosen, ρ reduced")
    ax.set_ylim(bottom=0)
    return with_legend(ax, AXES["production"], "Width (nodes per price node)")


def plot_volatility(study: Study, up_to: float = 1.0, ax: Axes | None = None) -> Axes:
    """Plot production's volatility σ_X against output, with and without each regularisation ε.

    `study` comes from `studies.regularisation`. `up_to` is the largest share of capacity shown.
    """
    table = table_of(study, "volatility", "regularisation")
    check("up_to", up_to, high=1, above=0)
    ax, shown = axes_or_new(ax), table[(table["share"] <= up_to) & (table["level"] <= up_to)]
    for n, (level, rows) in enumerate(shown.groupby("level")):
        style: dict = {"color": PALETTE[(n - 1) % len(PALETTE)], "label": f"ε = {level:g}"}
        if level == 0:
            style = {"color": INK, "linestyle": "--", "label": "Original", "zorder": 3}
        ax.plot(rows["share"], rows["volatility"], linewidth=1.3, **style)
    ax.locator_params("x", nbins=5)
    return with_legend(ax, AXES["production"], "Volatility of production (1/√h)")


def plot_convergence(study: Study, ax: Axes | None = None) -> Axes:
    """Plot the largest change in value that each regularisation ε makes, in EUR.

    `study` comes from `studies.regularisation`.
    """
    levels = table_of(study, "levels", "regularisation")
    ax = axes_or_new(ax)
    ax.plot(levels["level"], levels["difference"], "o-", color=PALETTE[0], clip_on=False)
    ax.set_xscale("log")
    # Linear below one euro, so that a difference of zero has a place.
    ax.set_yscale("symlog", linthresh=1, linscale=0.5)
    ax.set_ylim(0, 3 * max(levels["difference"].max(), 1))
    return finish(ax, "ε (share of capacity)", "Largest change in value (EUR)")
