"""A portfolio's costs and fees, on a page and in a terminal."""

import math
from collections import Counter
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd
from matplotlib.axes import Axes

from jaxsoc._files import StrPath
from jaxsoc._wording import TextTable, block_text, count, number, percent, strategy_label, wrapped
from jaxsoc.model import check_choice
from jaxsoc.report._backtest import alerts_among, skipped_lines, skipped_rows
from jaxsoc.report._page import write_page
from jaxsoc.report._style import INK, MUTED, PALETTE, literal, new_figure, with_legend
from jaxsoc.trading.backtest import Card, basis_of, money, with_interval

if TYPE_CHECKING:
    from jaxsoc.pooling import PortfolioResult

_TRADING = {"optimal": "with jaxsoc's trading policy", "day_ahead": "if you only sell day-ahead"}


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
    return (
        f"{settings['start']} to {settings['end']}: {count(farms, 'farm')}, compared on the "
        f"{count(result.products, 'product')} that they share; {len(result.skipped):,} left out."
    )


def _cards(result: "PortfolioResult") -> list[Card]:
    pool, currency = result.pool.set_index("strategy").loc["optimal"], result.currency

    def figures(name: str) -> str:
        ends = pool[f"{name}_low"], pool[f"{name}_high"]
        return with_interval(pool[name], *ends, pool["energy_mwh"], currency)

    alone, saved = pool["cost"] + pool["saved"], money(pool["saved"], currency)
    if alone > 0 and 0 < pool["saved"] < alone:
        saved += f" ({percent(pool['saved'] / alone)})"
    return [
        Card(
            f"The pool's balancing cost, {_trading('optimal')}",
            money(pool["cost"], currency),
            figures("cost"),
        ),
        Card("Pooling saved, against each farm alone", saved, figures("saved")),
    ]


def _fees(result: "PortfolioResult", strategy: str) -> tuple[str, TextTable]:
    rows = []
    for name, row in _rows(result, strategy).iterrows():
        interval = (
            "–"
            if math.isnan(row["low"])
            else f"{number(row['low'], 2)} to {number(row['high'], 2)}"
        )
        fee, share, margin, alone, adds = (
            number(row[n], 2) for n in ("fee", "cost", "margin", "alone", "marginal")
        )
        rows.append([name, fee, share, interval, margin, alone, adds])
    header = ["", "Fee", "Fair share", "95 % interval", "Margin", "Alone", "Adds to pool"]
    return f"{result.currency} per MWh, {_trading(strategy)}", TextTable(header, rows)


def _money(result: "PortfolioResult", strategy: str) -> tuple[str, TextTable]:
    table = _rows(result, strategy)[["cost_alone", "cost_marginal", "cost_share", "energy_mwh"]]
    rows = [[name, *map(number, row)] for name, row in (*table.iterrows(), ("All", table.sum()))]
    header = ["", "Alone", "Adds to pool", "Fair share", "Energy, MWh"]
    return f"{result.currency}, {_trading(strategy)}", TextTable(header, rows)


def _fee_terms(result: "PortfolioResult") -> str:
    confidence = f"{100 * result.settings['confidence']:g}"
    return (
        "The fee is a farm's fair share of the pool's cost, plus a margin for a bad year. It "
        f"covers a year's cost with {confidence} % confidence, and holds no profit."
    )


def _basis(result: "PortfolioResult") -> str:
    kept = Counter(result.fits[label] for label in result.kept)
    text = basis_of(result.settings, result.settlement)
    if not kept:
        return f"{text} Each farm and pool was fitted on earlier days."
    groups = (
        f"{times} of the {len(result.fits)} farms and pools {note}." for note, times in kept.items()
    )
    return " ".join([text, *groups])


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
