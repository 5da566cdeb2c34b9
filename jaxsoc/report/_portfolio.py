"""A portfolio's costs and fees, on a page and in a terminal."""

import math
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd
from matplotlib.axes import Axes

from jaxsoc._files import StrPath
from jaxsoc._wording import TextTable, block_text, count, number, percent, strategy_label, wrapped
from jaxsoc.model import check_choice
from jaxsoc.report._backtest import skipped_lines, skipped_rows
from jaxsoc.report._page import write_page
from jaxsoc.report._style import INK, MUTED, PALETTE, literal, new_figure, with_legend
from jaxsoc.trading.backtest import (
    Card,
    alerts_among,
    basis_of,
    is_beyond_noise,
    money,
    saving,
    with_interval,
)

if TYPE_CHECKING:
    from jaxsoc.pooling import PortfolioResult

_TRADING = {"optimal": "trading intraday with jaxsoc", "day_ahead": "only selling day-ahead"}
_MOST_NAMED = 4


def _trading(strategy: str) -> str:
    return _TRADING.get(strategy, f"under {strategy_label(strategy)}")


def _rows(result: "PortfolioResult", strategy: str) -> pd.DataFrame:
    """Return each farm's sums of money and its fee, under one strategy."""
    check_choice("strategy", strategy, tuple(result.pool["strategy"]))
    table = result.farms.merge(result.fees, on=["farm", "strategy"])
    table = table[table["strategy"] == strategy].set_index("farm")
    energy = table["energy_mwh"].where(table["energy_mwh"] > 0)
    return table.assign(
        alone=table["cost_alone"] / energy, marginal=table["cost_marginal"] / energy
    )


def plot_fees(
    result: "PortfolioResult", ax: Axes | None = None, *, strategy: str = "optimal"
) -> Axes:
    """Plot each farm's cost per MWh alone, its fair share with an interval, and its fee."""
    table = _rows(result, strategy)
    ax = ax or new_figure(height=1.5 + 0.3 * len(table)).add_subplot()
    places = np.arange(len(table))
    ax.hlines(places, table["low"], table["high"], PALETTE[0])
    ax.plot(table["cost"], places, "o", color=PALETTE[0], label="Fair share")
    ax.plot(table["fee"], places, "|", color=INK, markersize=14, markeredgewidth=2, label="Fee")
    ax.plot(table["alone"], places, "s", color=MUTED, fillstyle="none", label="Alone")
    ax.set_yticks(places, [literal(name[:24]) for name in table.index])
    ax.set_ylim(len(table) - 0.5, -0.5)
    return with_legend(ax, f"{result.currency} per MWh")


def _scope(result: "PortfolioResult") -> str:
    farms, settings = result.farms["farm"].nunique(), result.settings
    text = (
        f"{settings['start']} to {settings['end']}: {count(farms, 'farm')}, compared on the "
        f"{count(result.products, 'product')} (delivery periods) that they share."
    )
    if len(result.skipped):
        text += f" Left out: {count(len(result.skipped), 'product')}."
    return text


def _cards(result: "PortfolioResult") -> list[Card]:
    pool, currency = result.pool.set_index("strategy").loc["optimal"], result.currency
    low, high = pool["cost_low"], pool["cost_high"]
    cost = with_interval(pool["cost"], low, high, pool["energy_mwh"], currency)
    alone = pool["cost"] + pool["saved"]
    pooling = saving("Against each farm alone, pooling", pool, currency)
    share = f" ({percent(pool['saved'] / alone)})" if 0 < pool["saved"] < alone else ""
    sureness = ""
    if not math.isnan(pool["saved_low"]) and round(pool["saved"]):
        is_sure = is_beyond_noise(pool["saved_low"], pool["saved_high"])
        sureness = " That is more than luck." if is_sure else " That could be luck."
    question = f"The pool's balancing cost, {_trading('optimal')}"
    return [
        Card(question, money(pool["cost"], currency), cost),
        Card(pooling.question, pooling.answer + share, pooling.figures + sureness),
    ]


def _fees(result: "PortfolioResult", strategy: str) -> tuple[str, TextTable]:
    rows = []
    for name, row in _rows(result, strategy).iterrows():
        cells = {column: number(row[column], 2) for column in row.index.drop("strategy")}
        interval = "–" if math.isnan(row["low"]) else f"{cells['low']} to {cells['high']}"
        parts = cells["fee"], cells["cost"], cells["margin"], cells["alone"], cells["marginal"]
        rows.append([name, *parts, interval])
    header = ["", "Fee", "Fair\nshare", "Risk\nmargin", "Cost\nalone", "Adds to\nthe pool"]
    header.append("Fair share,\n95 % interval")
    return f"{result.currency} per MWh, {_trading(strategy)}", TextTable(header, rows)


def _money(result: "PortfolioResult", strategy: str) -> tuple[str, TextTable]:
    table = _rows(result, strategy)[["cost_alone", "cost_marginal", "cost_share", "energy_mwh"]]
    rows = [[name, *map(number, row)] for name, row in (*table.iterrows(), ("All", table.sum()))]
    header = ["", "Cost alone", "Adds to the pool", "Fair share", "Energy, MWh"]
    return f"{result.currency}, {_trading(strategy)}", TextTable(header, rows)


def _fee_terms(result: "PortfolioResult") -> str:
    if result.settlement == "premium":
        return "Without real imbalance prices, these fees only repeat what the config assumes."
    confidence = f"{100 * result.settings['confidence']:g}"
    text = (
        "The fee is a farm's fair share of the pool's cost, plus a risk margin for a bad year. It "
        f"is set to cover a year's cost with {confidence} % confidence, and holds no profit."
    )
    table = _rows(result, "optimal")
    if len(table) > 1 and len(dearer := table.index[table["fee"] > table["alone"]]):
        text += f" For {_some(list(dearer))} it is above the expected cost alone."
    return text


def _some(names: list[str]) -> str:
    more = len(names) - _MOST_NAMED
    return ", ".join(names[:_MOST_NAMED]) + (f" and {more:,} more" if more > 0 else "")


def _basis(result: "PortfolioResult") -> str:
    sentences = [basis_of(result.settings, result.settlement)]
    by_cause: dict[str, list[str]] = {}
    for label in result.kept:
        by_cause.setdefault(result.fits[label], []).append(label)
    if not result.kept:
        sentences.append("The policy was fitted to each farm and to the pool on earlier days.")
    for cause, labels in by_cause.items():
        names = "All" if len(labels) == len(result.fits) else _some(labels)
        sentences.append(f"{names[0].upper()}{names[1:]} {cause}.")
    return " ".join(sentences)


def write_portfolio_report(result: "PortfolioResult", path: StrPath, *, command: str = "") -> None:
    """Write a portfolio's costs and fees to `path`, as one HTML page that opens offline.

    `command` is shown as the way to repeat the run.
    """
    write_page(
        path,
        "portfolio.html",
        title="What each farm costs, and what to charge it",
        result=result,
        scope=_scope(result),
        answers=_cards(result),
        fees=[_fees(result, strategy) for strategy in _TRADING],
        totals=[_money(result, strategy) for strategy in _TRADING],
        fee_terms=_fee_terms(result),
        basis=_basis(result),
        alerts=alerts_among(result.caveats),
        drawing=plot_fees(result).figure,
        skipped=skipped_rows(result.skipped),
        command=command,
    )


def portfolio_warnings(result: "PortfolioResult") -> list[str]:
    """Return the faults that were found, and the products that were left out."""
    return [*alerts_among(result.caveats), *skipped_lines(result.skipped)]


def portfolio_text(result: "PortfolioResult", page: Path) -> str:
    """Format a portfolio's costs and fees for a terminal, ending with `page`."""
    blocks = [
        wrapped([_scope(result), *(card.text for card in _cards(result))]),
        *(block_text(_fees(result, strategy)) for strategy in _TRADING),
        f"{wrapped([_fee_terms(result), result.caveats[0], _basis(result)])}\nReport: {page}",
    ]
    return "\n\n".join(blocks)
