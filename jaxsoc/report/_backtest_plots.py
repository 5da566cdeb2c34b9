"""A backtest's plots, in its currency. Each draws on `ax`, or on a new figure, and returns it."""

from collections.abc import Iterable

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.dates import AutoDateLocator, ConciseDateFormatter, DateFormatter, DayLocator

from jaxsoc._wording import DEFAULT_CURRENCY, group_label, strategy_label
from jaxsoc.errors import InputError
from jaxsoc.model import check_choice
from jaxsoc.report._style import (
    INK,
    MUTED,
    axes_or_new,
    finish,
    literal,
    short_numbers,
    strategy_colour,
    with_legend,
)
from jaxsoc.trading.backtest import (
    PART_LABELS,
    PNL_COLUMNS,
    BacktestResult,
    coinciding,
    daily_pnl,
    labels_of,
)


def _style(name: str, among: Iterable[str]) -> dict:
    """The optimal policy is drawn on top."""
    colour, label = strategy_colour(name, among), literal(strategy_label(name))
    return {"color": colour, "label": label, "zorder": 3 if name == "optimal" else 2}


def _by_strategy(ax: Axes, names: pd.Index, xlabel: str) -> Axes:
    ax.set_yticks(range(len(names)), [literal(strategy_label(name)) for name in names])
    ax.set_ylim(max(len(names), 1) - 0.5, -0.5)
    ax.xaxis.set_major_formatter(short_numbers())
    ax.locator_params("x", nbins=5)
    return finish(ax, xlabel)


def plot_cumulative_pnl(result: BacktestResult, ax: Axes | None = None) -> Axes:
    """Plot each strategy's P&L in a backtest, summed day by day."""
    return _summed(result.daily, f"Cumulative P&L ({result.currency})", ax)


def plot_savings(
    result: BacktestResult, ax: Axes | None = None, *, settlement: str = "premium"
) -> Axes:
    """Plot what each strategy saved over only selling day-ahead, summed day by day.

    `settlement` is "premium", which for the paper's model is its penalty, or "imbalance_price" for
    the real ones. Strategies that coincide share a line. Perfect foresight is left out, and so are
    rivals that did no more than sell day-ahead.
    """
    titles = result._findings.titles
    check_choice("settlement", settlement, tuple(titles))
    if PNL_COLUMNS[settlement] not in result.days:
        raise InputError("no product of this backtest has an imbalance price")
    daily = daily_pnl(result._dated, PNL_COLUMNS[settlement]).drop(columns="foresight")
    idle = next(names for names in coinciding(daily) if "day_ahead" in names)
    savings = daily.drop(columns=[n for n in idle if n != "optimal"]).sub(
        daily["day_ahead"], axis=0
    )
    ylabel = f"{titles[settlement]}:\nsaved over day-ahead only ({result.currency})"
    return _summed(savings, ylabel, ax, coinciding(savings))


def plot_months(result: BacktestResult, ax: Axes | None = None) -> Axes:
    """Plot a desk's balancing cost per MWh in each month, without the policy and with it."""
    ax, table, against = axes_or_new(ax), result.monthly, result.savings["against"]
    energy, places = table["energy_mwh"].where(table["energy_mwh"] > 0), np.arange(len(table))
    ax.bar(places - 0.2, table["cost"] / energy, 0.4, **_style(against, ()))
    style: dict = _style("optimal", ()) | {"label": "With the policy"}
    ax.bar(places + 0.2, (table["cost"] - table["saved"]) / energy, 0.4, **style)
    shown = np.s_[:: -(-len(table) // 6)]
    ax.set_xticks(places[shown], table.index.strftime("%b\n%Y")[shown])
    ax.set_xlim(-1, len(table))
    ax.axhline(0, color=MUTED, linewidth=0.8)
    return with_legend(ax, "", f"Balancing cost ({result.currency} per MWh)")


def plot_balancing_costs(result: BacktestResult, ax: Axes | None = None) -> Axes:
    """Plot how much more each strategy's balancing cost than the optimal policy's.

    `result` is a backtest of the desk's model. Costs are per MWh, with 95 % intervals. They
    are at real imbalance prices if the backtest has any, and else at the model's own. Strategies
    that coincide share a row.
    """
    ax, findings = axes_or_new(ax), result._findings
    title = findings.titles[findings.settlement]
    labels = {name: label.replace(" = ", "\n= ") for name, label in labels_of(result).items()}
    rivals = (
        result.balancing.loc[findings.settlement].loc[list(labels)].drop("optimal").rename(labels)
    )
    rows = np.arange(len(rivals))
    ax.hlines(rows, rivals["low"], rivals["high"], INK)
    ax.plot(rivals["over_optimal"], rows, "o", color=INK, label=title)
    ax.axvline(0, color=strategy_colour("optimal"), linewidth=1)
    xlabel = f"Cost over Optimal ({result.currency} per MWh)"
    return with_legend(_by_strategy(ax, rivals.index, ""), xlabel)


def plot_trade_off(result: BacktestResult, ax: Axes | None = None) -> Axes:
    """Plot what each strategy paid to trade and to curtail, against the imbalance that it left.

    `result` is a backtest of the desk's model. The line is the policy's frontier: where it ends up
    with other values of `imbalance_aversion`. A strategy above it pays more for the same balance.
    """
    ax, table = axes_or_new(ax), result.trade_off
    paid = table["cost_of_trading"] + table["cost_of_curtailing"]
    table = table.assign(left=100 * table["imbalance_share"], paid=paid)
    frontier = table.dropna(subset="aversion").sort_values("aversion")
    colour, label = strategy_colour("optimal"), "The policy, by aversion"
    ax.plot(frontier["left"], frontier["paid"], ".-", color=colour, label=label)
    for point in frontier.drop_duplicates(["left", "paid"]).dropna(subset="paid").itertuples():
        text, place = f"{point.aversion:g}", (point.left, point.paid)
        ax.annotate(text, place, (5, 5), textcoords="offset points", color=colour, size=8)
    traded = table[table["was_traded"]].set_index("strategy")[["left", "paid"]]
    for name, left in traded.loc[traded["paid"].isna(), "left"].dropna().items():
        ax.axvline(left, linestyle="--", **_style(name, traded.index))  # What it paid is not known.
    for names in coinciding(1e3 * traded.dropna().T):
        style = _style(names[0], traded.index)
        style["label"] = literal(group_label(names))
        ax.plot(*traded.loc[names[0]], "o", markersize=8, **style)
    ylabel = f"Paid for balance ({result.currency} per MWh)"
    return with_legend(ax, "Imbalance left (% of the energy)", ylabel, 2)


def _summed(
    daily: pd.DataFrame, ylabel: str, ax: Axes | None, groups: list[list[str]] | None = None
) -> Axes:
    """A line for each of the `groups` of strategies; by default for each strategy."""
    ax, total = axes_or_new(ax), daily.cumsum()
    few = (total.index[-1] - total.index[0]).days < 7
    groups = groups or [[name] for name in total]
    for names in groups:
        style = _style(names[0], total)
        style["label"] = literal(group_label(names))
        ax.plot(total.index, total[names[0]], marker="o" if few else "", **style)
    locator = AutoDateLocator(minticks=3, maxticks=7)
    ax.xaxis.set(major_locator=locator, major_formatter=ConciseDateFormatter(locator))
    if few:
        margin = pd.Timedelta(hours=12)
        ax.set_xlim(total.index[0] - margin, total.index[-1] + margin)
        ax.xaxis.set(major_locator=DayLocator(), major_formatter=DateFormatter("%d %b"))
    ax.yaxis.set_major_formatter(short_numbers())
    return with_legend(ax, "Day of delivery", ylabel, 3 if len(groups) == total.shape[1] else 2)


def plot_pnl_boxes(result: BacktestResult, ax: Axes | None = None) -> Axes:
    """Plot the quartiles of each strategy's daily P&L as a box.

    The whiskers run from the 5th to the 95th percentile.
    """
    ax, daily = axes_or_new(ax), result.daily
    drawn = ax.boxplot(
        daily.to_numpy(),
        positions=range(daily.shape[1]),
        orientation="horizontal",
        whis=(5, 95),
        widths=0.6,
        showfliers=False,
        patch_artist=True,
        medianprops={"color": INK},
    )
    for box, name in zip(drawn["boxes"], daily, strict=True):
        box.set(facecolor=strategy_colour(name, daily), edgecolor=INK)
    return _by_strategy(ax, daily.columns, f"P&L per day ({result.currency})")


def plot_pnl_violins(result: BacktestResult, ax: Axes | None = None) -> Axes:
    """Plot the density of each strategy's daily P&L.

    The 2 % of days at each end are left out, since they would flatten it.
    """
    ax, daily = axes_or_new(ax), result.daily
    cut = len(daily) // 50
    central = np.sort(daily.to_numpy(), axis=0)[cut : len(daily) - cut]
    rows = range(daily.shape[1])
    drawn = ax.violinplot(central, rows, orientation="horizontal", widths=0.85, showextrema=False)
    for body, name in zip(drawn["bodies"], daily, strict=True):  # type: ignore[call-overload]
        body.set(facecolor=strategy_colour(name, daily), alpha=1)
    ax.plot(daily.median(), rows, "|", color=INK, markersize=12)
    return _by_strategy(ax, daily.columns, f"P&L per day ({result.currency})")


def plot_pnl_parts(result: BacktestResult, ax: Axes | None = None) -> Axes:
    """Plot the parts of each strategy's P&L, as means per day. Costs are negative."""
    ax, means = axes_or_new(ax), result.performance
    labels = {part: label for part, label in PART_LABELS.items() if means[part].any()}
    height = 0.8 / len(means)
    for number, name in enumerate(means.index):
        rows = np.arange(len(labels)) - 0.4 + (number + 0.5) * height
        ax.barh(rows, means.loc[name, list(labels)], height, **_style(name, means.index))
    ax.axvline(0, color=MUTED, linewidth=0.8)
    names = pd.Index([label.replace(" ", "\n") for label in labels.values()])
    return with_legend(_by_strategy(ax, names, ""), f"Mean per day ({result.currency})")


def _one_product(trajectory: pd.DataFrame) -> pd.DataFrame:
    if (count := trajectory["delivery_start"].nunique()) != 1:
        raise InputError(f"this plot takes the trajectory of one product, not of {count}")
    return trajectory


def _over_trading(ax: Axes, trajectory: pd.DataFrame, ylabel: str) -> Axes:
    zone = trajectory["time"].dt.tz
    ax.xaxis.set_major_locator(AutoDateLocator(tz=zone, minticks=2, maxticks=7))
    ax.xaxis.set_major_formatter(DateFormatter("%H:%M", tz=zone))
    ax.yaxis.set_major_formatter(short_numbers())
    return with_legend(ax, f"Time ({zone})", ylabel)


def _per_strategy(
    trajectory: pd.DataFrame, column: str, ylabel: str, drawstyle: str, ax: Axes | None
) -> Axes:
    ax, names = axes_or_new(ax), trajectory["strategy"].unique()
    for name, rows in _one_product(trajectory).groupby("strategy", sort=False):
        values = rows[column]
        if drawstyle != "default":  # The last rate holds until gate closure.
            values = values.where(rows["price"].notna()).ffill()
        ax.plot(rows["time"], values, linewidth=1.3, drawstyle=drawstyle, **_style(name, names))
    return _over_trading(ax, trajectory, ylabel)


def _against_forecast(
    trajectory: pd.DataFrame, columns: tuple[str, str], ylabel: str, ax: Axes | None
) -> Axes:
    ax, seen = axes_or_new(ax), _one_product(trajectory).drop_duplicates("time")
    ax.plot(seen["time"], seen[columns[0]], color=INK, linewidth=1.3, label="As seen")
    ax.plot(seen["time"], seen[columns[1]], "--", color=MUTED, linewidth=1.3, label="Forecast")
    return _over_trading(ax, trajectory, ylabel)


def plot_positions(trajectory: pd.DataFrame, ax: Axes | None = None) -> Axes:
    """Plot the MWh that each strategy had sold over time, in one product.

    `trajectory` is what `BacktestResult.trajectories` gives for that product.
    """
    return _per_strategy(trajectory, "position", "Position sold (MWh)", "default", ax)


def plot_rates(trajectory: pd.DataFrame, ax: Axes | None = None) -> Axes:
    """Plot each strategy's rate of selling over time in one product, in MWh an hour.

    `trajectory` is what `BacktestResult.trajectories` gives for that product.
    """
    return _per_strategy(trajectory, "rate", "Rate of selling (MWh an hour)", "steps-post", ax)


def plot_traded_price(trajectory: pd.DataFrame, ax: Axes | None = None) -> Axes:
    """Plot one product's price and its forecast over time.

    `trajectory` is what `BacktestResult.trajectories` gives for that product.
    """
    ylabel = f"Price ({trajectory.attrs.get('currency', DEFAULT_CURRENCY)}/MWh)"
    return _against_forecast(trajectory, ("price", "price_forecast"), ylabel, ax)


def plot_seen_production(trajectory: pd.DataFrame, ax: Axes | None = None) -> Axes:
    """Plot production as the strategies knew it at each decision, and its forecast, in MW.

    `trajectory` is what `BacktestResult.trajectories` gives for one product.
    """
    return _against_forecast(trajectory, ("production_mw", "forecast_mw"), "Production (MW)", ax)
