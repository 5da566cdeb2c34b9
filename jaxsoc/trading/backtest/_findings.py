"""What a backtest found, as sentences and tables: their form, and those of the paper's model."""

from __future__ import annotations

import math
from collections.abc import Callable, Mapping
from typing import TYPE_CHECKING, Any, NamedTuple

from jaxsoc._wording import INDENT, Block, TextTable, count, number, percent, strategy_label
from jaxsoc.model import FITTED
from jaxsoc.trading.backtest._statistics import is_beyond_noise

if TYPE_CHECKING:
    from jaxsoc.trading.backtest._result import BacktestResult

PART_LABELS = {
    "day_ahead_revenue": "Day-ahead revenue",
    "intraday_revenue": "Intraday revenue",
    "impact": "Impact",
    "spread": "Spread",
    "imbalance": "Imbalance",
}
_SPREAD = ("mean", "median", "max", "min")
_PAPER_TITLES = {"imbalance_price": "At real imbalance prices", "premium": "At the penalty"}


class Findings(NamedTuple):
    """A backtest's results in words and in tables of text.

    Attributes:
        title: of the page.
        headline: the paragraphs that answer the question, the weightiest first.
        scope: what was traded, and when.
        details: the paragraphs and tables that the terminal prints after the scope. A headline
            that stands among them is printed there.
        tables: the same tables by name, for the page.
        settlement: the one on which the strategies are judged.
        titles: what each settlement is called.
        fitted: the keys that are shown of each refit, by table.
        summary: gives the tables that lead `summary.json`.
        trade_off: gives the words and the table on paying for balance, which take time to work out.
        is_brief: whether the terminal prints only the scope and the headline, unless asked for all.
    """

    title: str
    headline: list[str]
    scope: str
    details: list[Block]
    tables: dict[str, Any]
    settlement: str
    titles: Mapping[str, str]
    fitted: Mapping[str, tuple[str, ...]]
    summary: Callable[[], dict[str, Any]] = dict
    trade_off: Callable[[], list[Block]] = list
    is_brief: bool = False


def market_of(result: BacktestResult) -> str:
    return "a generated market" if result.settings["generated"] else "your data"


def _headline(result: BacktestResult) -> str:
    gain, days = result.gains.loc["optimal", "twap"], len(result.daily)
    interval = ""
    if not math.isnan(gain["mean_low"]):
        interval = f" (95 % interval {number(gain['mean_low'])} to {number(gain['mean_high'])})"
    made, currency = result.daily["optimal"].mean(), result.currency
    return (
        f"The optimal policy made {number(made)} {currency} a day. Its mean gain over TWAP is "
        f"{number(gain['mean'])} {currency}{interval}, and it was ahead on "
        f"{number(gain['wins'])} of {count(days, 'day')}."
    )


def _real_headline(result: BacktestResult) -> str | None:
    """Say what the paper's policy made on a user's own prices, at real imbalance prices."""
    if result.settings["prices"] != "file" or (gains := result.gains_at_imbalance_price) is None:
        return None
    gain, text = gains.loc["optimal", "day_ahead"], ""
    if not math.isnan(gain["mean_low"]):
        low, high = gain["mean_low"], gain["mean_high"]
        text = f" (95 % interval of the gain: {number(low)} to {number(high)})"
        if not is_beyond_noise(low, high):
            text += ", which is within noise"
    return (
        f"At real imbalance prices, the optimal policy {'lost' if gain['mean'] < 0 else 'gained'} "
        f"{number(abs(gain['mean']))} {result.currency} a day against only selling day-ahead"
        f"{text}. The other figures settle at the paper's penalty, which no producer is charged."
    )


def _scope(result: BacktestResult) -> str:
    settings, products = result.settings, result.days["delivery_start"].nunique()
    minutes = settings["config"]["market"]["delivery_minutes"]
    capacity = settings["capacity"] or settings["config"]["production"].get("capacity")
    portfolio = f"wind scaled to {capacity:,g} MW" if capacity else "all the installed capacity"
    return (
        f"{settings['start']} to {settings['end']}, {portfolio}: {count(products, 'product')} of "
        f"{minutes:g} minutes traded, {len(result.skipped):,} skipped."
    )


def _gains(result: BacktestResult) -> TextTable:
    """Lay out the paper's table of gains, with a column for each comparison."""
    table, days = result.gains, len(result.daily)
    rows = [[f"{n.title()} gain, {result.currency}", *map(number, table[n])] for n in _SPREAD]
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
    return TextTable(["Per day", *pairs], rows)


def _performance(result: BacktestResult) -> TextTable:
    """Lay out the P&L and its parts, with a column for each strategy."""
    table, currency = result.performance, result.currency
    lines = [
        (f"Mean P&L, {currency}", "mean_pnl", 0),
        *((INDENT + label, part, 0) for part, label in PART_LABELS.items()),
        (f"Median P&L, {currency}", "median_pnl", 0),
        (f"Expected shortfall, {currency}", "expected_shortfall", 0),
        (f"At imbalance prices, {currency}", "pnl_at_imbalance_price", 0),
        (f"{currency} per MWh produced", "pnl_per_mwh", 2),
        ("Turnover, MWh", "turnover_mwh", 1),
        ("Imbalance, MWh", "absolute_imbalance_mwh", 1),
    ]
    rows = [
        [label, *(number(value, decimals) for value in table[column])]
        for label, column, decimals in lines
        if column in table
    ]
    return TextTable(
        ["Per day", *(strategy_label(n).replace(" ", "\n", 1) for n in table.index)], rows
    )


def paper_findings(result: BacktestResult) -> Findings:
    """The paper compares daily P&L at its own penalty."""
    headline, gains, performance = _headline(result), _gains(result), _performance(result)
    if result.gains_at_imbalance_price is not None:
        headline += " That is at the policy's own penalty, and no verdict on real prices."
    return Findings(
        title=f"Backtest on {market_of(result)}, {result.settings['protocol']} protocol",
        headline=[*filter(None, [_real_headline(result)]), headline],
        scope=_scope(result),
        details=[gains, performance, headline],
        tables={"gains": gains, "performance": performance},
        settlement="premium",
        titles=_PAPER_TITLES,
        fitted=FITTED,
    )
