"""A backtest's figures as rows of text, for the page and for the terminal."""

import math
from typing import NamedTuple

import pandas as pd

from jaxsoc.report._page import number, percent
from jaxsoc.report._style import strategy_label
from jaxsoc.trading.backtest import BacktestResult

PART_LABELS = {
    "day_ahead_revenue": "Day-ahead revenue",
    "intraday_revenue": "Intraday revenue",
    "impact": "Impact",
    "spread": "Spread",
    "imbalance": "Imbalance",
}
INDENT = "\N{NO-BREAK SPACE}" * 2
_SPREAD = ("mean", "median", "max", "min")


class Table(NamedTuple):
    header: list[str]
    rows: list[list[str]]


def count(amount: int, noun: str) -> str:
    return f"{amount:,} {noun}{'' if amount == 1 else 's'}"


def headline(result: BacktestResult) -> str:
    gain, days = result.gains.loc["optimal", "twap"], len(result.daily)
    interval = ""
    if not math.isnan(gain["mean_low"]):
        interval = f" (95 % interval {number(gain['mean_low'])} to {number(gain['mean_high'])})"
    return (
        f"The optimal policy made {number(result.daily['optimal'].mean())} EUR a day. Its mean "
        f"gain over TWAP is {number(gain['mean'])} EUR{interval}, and it was ahead on "
        f"{number(gain['wins'])} of {count(days, 'day')}."
    )


def real_headline(result: BacktestResult) -> str | None:
    """What the paper's policy made on a user's own prices, at real imbalance prices."""
    if result.settings["prices"] != "file" or (gains := result.gains_at_imbalance_price) is None:
        return None
    gain, text = gains.loc["optimal", "day_ahead"], ""
    if not math.isnan(gain["mean_low"]):
        low, high = gain["mean_low"], gain["mean_high"]
        text = f" (95 % interval of the gain: {number(low)} to {number(high)})"
        text += ", which is within noise" * bool(low <= 0 <= high)
    return (
        f"At real imbalance prices, the optimal policy {'lost' if gain['mean'] < 0 else 'gained'} "
        f"{number(abs(gain['mean']))} EUR a day against only selling day-ahead{text}. The other "
        "figures settle at the paper's penalty, which no producer is charged."
    )


def scope(result: BacktestResult) -> str:
    settings, products = result.settings, result.days["delivery_start"].nunique()
    minutes = settings["config"]["market"]["delivery_minutes"]
    capacity = settings["capacity"] or settings["config"]["production"].get("capacity")
    portfolio = f"wind scaled to {capacity:,g} MW" if capacity else "all the installed capacity"
    return (
        f"{settings['start']} to {settings['end']}, {portfolio}: {count(products, 'product')} of "
        f"{minutes:g} minutes traded, {len(result.skipped):,} skipped."
    )


def gains(result: BacktestResult) -> Table:
    """The paper's table, a column for each comparison."""
    table, days = result.gains, len(result.daily)
    rows = [[f"{name.title()} gain, EUR", *map(number, table[name])] for name in _SPREAD]
    if table["mean_low"].notna().any():
        rows[1:1] = [
            [f"{INDENT}95 % from", *map(number, table["mean_low"])],
            [f"{INDENT}95 % to", *map(number, table["mean_high"])],
        ]
    rows += [
        [f"{name.title()}, relative", *map(percent, table[f"relative_{name}"])] for name in _SPREAD
    ]
    rows.append(["Days won", *(f"{wins:,}/{days:,}" for wins in table["wins"])])
    rows.append(["Win rate", *(percent(share, 1) for share in table["win_rate"])])
    pairs = [
        f"{strategy_label(first)}\nover {strategy_label(other)}" for first, other in table.index
    ]
    return Table(["Per day", *pairs], rows)


def performance(result: BacktestResult) -> Table:
    """A column for each strategy."""
    table = result.performance
    lines = [
        ("Mean P&L, EUR", "mean_pnl", 0),
        *((INDENT + label, part, 0) for part, label in PART_LABELS.items()),
        ("Median P&L, EUR", "median_pnl", 0),
        ("Expected shortfall, EUR", "expected_shortfall", 0),
        ("At imbalance prices, EUR", "pnl_at_imbalance_price", 0),
        ("EUR per MWh produced", "pnl_per_mwh", 2),
        ("Turnover, MWh", "turnover_mwh", 1),
        ("Imbalance, MWh", "absolute_imbalance_mwh", 1),
    ]
    rows = [
        [label, *(number(value, decimals) for value in table[column])]
        for label, column, decimals in lines
        if column in table
    ]
    return Table(["Per day", *(strategy_label(n).replace(" ", "\n", 1) for n in table.index)], rows)


def skipped(result: BacktestResult, most: int) -> list[list[str]]:
    """A row for each reason: it, the count, and the first `most` products."""
    rows = []
    for reason, starts in result.skipped.groupby("reason", sort=False)["delivery_start"]:
        named = ", ".join(pd.DatetimeIndex(starts[:most]).strftime("%Y-%m-%d %H:%M"))
        more = f" and {len(starts) - most:,} more, listed in summary.json" * (len(starts) > most)
        rows.append([reason, f"{len(starts):,}", named + more])
    return rows
