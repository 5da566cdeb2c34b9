"""The look of every plot. Nothing here touches pyplot, a backend or matplotlib's settings."""

from collections.abc import Iterable

from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import FuncFormatter

INK = "#1c2430"
MUTED = "#5b6675"
GRID = "#e2e6eb"

# Okabe and Ito's colours, which stay apart under every common colour blindness.
PALETTE = ("#0072b2", "#e69f00", "#009e73", "#cc79a7", "#56b4e9", "#d55e00")

_STRATEGIES = {
    "optimal": PALETTE[0],
    "twap": PALETTE[1],
    "foresight": PALETTE[2],
    "day_ahead": PALETTE[3],
    "follow_forecast": PALETTE[4],
    # The desk has no TWAP, and the paper's model no slices.
    "slices": PALETTE[1],
    "last_hour": "#7f7f7f",
    "buy_back": "#000000",
    "bid_only": "#aa4499",
    "actual": "#8c510a",
}
# Vermilion, then Paul Tol's muted indigo, olive and wine.
_OWN_STRATEGIES = (PALETTE[5], "#332288", "#999933", "#882255")
_LAID_OUT = 1.1  # The layout widens a plot by about this factor, once its labels are known.


def strategy_colour(name: str, among: Iterable[str] = ()) -> str:
    """A strategy's colour in every plot. A user's own take theirs in their order `among` all."""
    if name in _STRATEGIES:
        return _STRATEGIES[name]
    own = [other for other in (*among, name) if other not in _STRATEGIES]
    return _OWN_STRATEGIES[own.index(name) % len(_OWN_STRATEGIES)]


def literal(text: str) -> str:
    """A user's text, which matplotlib must not read as mathematics."""
    return text.replace("$", r"\$")


def new_figure(width: float = 5.0, height: float = 3.3) -> Figure:
    """A figure of this many inches. At the default width its text is legible on a phone."""
    return Figure(figsize=(width, height), layout="constrained", facecolor="white")


def axes_or_new(ax: Axes | None) -> Axes:
    """The axes that a plot function draws on."""
    return new_figure().add_subplot() if ax is None else ax


def finish(
    ax: Axes, xlabel: str = "", ylabel: str = "", *, title: str = "", legend: bool = False
) -> Axes:
    """Label the axes and give them the house style."""
    ax.set_xlabel(xlabel, color=INK)
    ax.set_ylabel(ylabel, color=INK)
    if title:
        ax.set_title(title, color=INK, loc="left", fontsize=11)
    ax.spines[["top", "right"]].set_visible(False)
    ax.spines[["left", "bottom"]].set_color(MUTED)
    ax.tick_params(colors=MUTED, labelcolor=INK, labelsize=9)
    ax.grid(color=GRID, linewidth=0.7)
    ax.set_axisbelow(True)
    if legend:
        ax.legend(fontsize=9, edgecolor="none", framealpha=0.8)
    return ax


def short_numbers() -> FuncFormatter:
    """Tick labels such as 250k and −1.5M, in place of an exponent in the plot's corner."""

    def label(value: float, _: int) -> str:
        steps = ((1e9, "bn"), (1e6, "M"), (1e3, "k"))
        size, suffix = next((step for step in steps if abs(value) >= step[0]), (1.0, ""))
        return f"{round(value / size, 9) + 0:g}{suffix}".replace("-", "−")

    return FuncFormatter(label)


def with_legend(ax: Axes, xlabel: str, ylabel: str = "", columns: int = 3) -> Axes:
    """`finish`, with a legend above the axes, where it hides no line.

    It has at most so many `columns`, and fewer if its labels are long.
    """
    spacing = {"borderaxespad": 0, "columnspacing": 1, "handlelength": 1.3, "handletextpad": 0.5}
    for count in range(columns, 0, -1):
        legend = ax.legend(
            loc="lower left",
            bbox_to_anchor=(0, 1),
            ncols=count,
            frameon=False,
            fontsize=9,
            **spacing,
        )
        if legend.get_window_extent().width <= _LAID_OUT * ax.bbox.width:
            break
    return finish(ax, xlabel, ylabel)
