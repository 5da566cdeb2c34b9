"""Backtests side by side, on a page and in a terminal."""

import math

import pandas as pd

from jaxsoc._files import StrPath
from jaxsoc._wording import (
    TextTable,
    block_text,
    count,
    group_label,
    number,
    per_mwh,
    percent,
    strategy_label,
    wrapped,
)
from jaxsoc.model import check_choice
from jaxsoc.report._page import write_page
from jaxsoc.trading.backtest import Card, Comparison, between, money

_LONGEST_SETTING = 32


def _rows(comparison: Comparison, strategy: str) -> pd.DataFrame:
    table = comparison.table
    check_choice("--strategy", strategy, tuple(table["strategy"].unique()))
    return table[table["strategy"] == strategy]


def _measure(comparison: Comparison) -> tuple[str, str]:
    """Name what is compared, and its unit."""
    if comparison.model == "desk":
        return "balancing cost", f"{comparison.currency} per MWh"
    return "P&L", f"{comparison.currency} a day"


def _scope(comparison: Comparison, strategy: str) -> str:
    prices = "real" if comparison.settlement == "imbalance_price" else "assumed"
    subject = "jaxsoc's trading policy" if strategy == "optimal" else strategy_label(strategy)
    return (
        f"{' to '.join(comparison.period)}: the {_measure(comparison)[0]} of {subject} in each "
        f"run, at {prices} imbalance prices, over {count(comparison.days, 'day')} in common."
    )


def _cards(comparison: Comparison, strategy: str) -> list[Card]:
    (first, *others), (measure, unit) = (
        _rows(comparison, strategy).itertuples(),
        _measure(comparison),
    )
    cards = []
    for row in others:
        answers = {name: f"A {name} {measure}, beyond noise" for name in ("higher", "lower")}
        answers["within noise"] = "Within noise, so the difference could be luck"
        figures = (
            f"{per_mwh(row.mean)} against {per_mwh(first.mean)} {unit}, a difference of "
            f"{per_mwh(row.difference)}{between(row.low, row.high)}. In all that is "
            f"{money(abs(row.total - first.total), comparison.currency)} "
            f"{'more' if row.total > first.total else 'less'}."
        )
        answer = answers.get(row.verdict, row.verdict.capitalize())
        cards.append(Card(f"The run '{row.run}' against '{first.run}'", answer, figures))
    return cards


def _table(comparison: Comparison, strategy: str) -> TextTable:
    header = ["", _measure(comparison)[1], f"In all, {comparison.currency}", "Imbalance"]
    header += ["Difference", "95 % interval"]
    rows = []
    for row in _rows(comparison, strategy).itertuples():
        interval = "–" if math.isnan(row.low) else f"{per_mwh(row.low)} to {per_mwh(row.high)}"
        against = [per_mwh(row.difference), interval] if row.verdict else ["", ""]
        totals = number(row.total), percent(row.imbalance_share, 1)
        rows.append([row.run, per_mwh(row.mean), *totals, *against])
    return TextTable(header, rows)


def _settings(comparison: Comparison) -> TextTable:
    def shortened(text: str) -> str:
        return text if len(text) <= _LONGEST_SETTING else f"{text[: _LONGEST_SETTING - 3]}..."

    rows = [[name, *map(shortened, row)] for name, row in comparison.settings.iterrows()]
    return TextTable(["Settings that differ", *comparison.settings.columns], rows)


def write_comparison_report(
    comparison: Comparison, path: StrPath, *, strategy: str = "optimal"
) -> None:
    """Write a comparison to `path`, as one HTML page that opens with this `strategy`."""
    others: dict[str, tuple[list[str], TextTable]] = {}
    for name in comparison.table["strategy"].unique():
        if name != strategy:  # Those that coincide are shown once.
            table = _table(comparison, name)
            others.setdefault(str(table), ([], table))[0].append(name)
    write_page(
        path,
        "comparison.html",
        title="Backtests side by side",
        scope=_scope(comparison, strategy),
        answers=_cards(comparison, strategy),
        rows=_table(comparison, strategy),
        settings=_settings(comparison),
        others={group_label(names): table for names, table in others.values()},
        notes=comparison.caveats,
    )


def comparison_text(comparison: Comparison, strategy: str = "optimal") -> str:
    """Format one strategy's comparison for a terminal."""
    cards, settings = _cards(comparison, strategy), _settings(comparison)
    blocks = [
        wrapped([_scope(comparison, strategy), *(card.text for card in cards)]),
        block_text(_table(comparison, strategy)),
        block_text(settings) if settings.rows else "The runs differ in no setting, only in files.",
        wrapped(comparison.caveats, "- "),
    ]
    return "\n\n".join(blocks)
