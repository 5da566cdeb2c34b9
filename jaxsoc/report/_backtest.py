"""A backtest on a page and in a terminal.

Each model's template chooses the plots, and the result gives the words.
"""

import functools
from pathlib import Path
from typing import Any

import pandas as pd
import tomlkit

from jaxsoc._files import StrPath
from jaxsoc._wording import TextTable, block_text, number, wrapped
from jaxsoc.report import _backtest_plots as plots
from jaxsoc.report._page import write_page
from jaxsoc.trading.backtest import PNL_COLUMNS, BacktestResult, alerts_among, fits_among

_SKIPPED_ON_PAGE, _SKIPPED_IN_TERMINAL = 200, 12  # The most that are named for each reason.


def skipped_rows(skipped: pd.DataFrame, most: int = _SKIPPED_ON_PAGE) -> list[list[str]]:
    """Give a row for each reason to skip: the reason, the count, and the first `most` products."""
    rows = []
    for reason, starts in skipped.groupby("reason", sort=False)["delivery_start"]:
        named = ", ".join(pd.DatetimeIndex(starts[:most]).strftime("%Y-%m-%d %H:%M"))
        if len(starts) > most:
            named += f" and {len(starts) - most:,} more, listed in summary.json"
        rows.append([reason, f"{len(starts):,}", named])
    return rows


def skipped_lines(skipped: pd.DataFrame) -> list[str]:
    rows = skipped_rows(skipped, _SKIPPED_IN_TERMINAL)
    return [f"Skipped, {reason}: {products}" for reason, _, products in rows]


def _shown_products(result: BacktestResult, rival: str, column: str) -> pd.DataFrame:
    """Pick the best, the median and the worst product by the policy's gain over a rival."""
    pnl = result.days.pivot(index="delivery_start", columns="strategy", values=column).dropna()
    ranked = pnl.assign(gain=pnl["optimal"] - pnl[rival]).sort_values("gain", kind="stable")
    ranks = {len(ranked) // 2: "Median", 0: "Worst", len(ranked) - 1: "Best"}
    rows = sorted(ranks, reverse=True)
    return ranked.iloc[rows][["optimal", "gain"]].assign(rank=[ranks[row] for row in rows])


def _only_decision(trajectory: pd.DataFrame, currency: str) -> str:
    """Describe a product with one decision, whose plot would have nothing to join, if it is one."""
    if trajectory["time"].nunique() > 2:  # The last time is gate closure.
        return ""
    seen = trajectory[trajectory["strategy"] == "optimal"]
    first, sold = seen.iloc[0], seen["position"].iloc[-1] - seen["position"].iloc[0]
    trade = f"{'sold' if sold > 0 else 'bought back'} {number(abs(sold), 1)} MWh"
    return (
        f"There was one decision, at {first['time']:%H:%M}. The forecast had gone from "
        f"{number(first['forecast_mw'], 1)} MW day-ahead to {number(first['production_mw'], 1)} "
        f"MW, and the policy saw a price of {number(first['price'], 2)} {currency}/MWh. It had "
        f"sold {number(first['position'], 1)} MWh, and {trade if round(sold, 1) else 'held that'}."
    )


def _examples(result: BacktestResult, rival: str) -> list[dict[str, Any]]:
    """Give the figures of each product that is shown, and its trajectory if the result has any."""
    shown = _shown_products(result, rival, PNL_COLUMNS[result._findings.settlement])
    if not shown["gain"].any():  # The policy did the same as its rival throughout.
        return []
    outcomes = result.days[result.days["strategy"] == "optimal"].set_index("delivery_start")
    examples = [{**outcomes.loc[start], **row, "start": start} for start, row in shown.iterrows()]
    if result._replay is not None:
        trajectories = result.trajectories(shown.index)
        for example in examples:
            trajectory = trajectories[trajectories["delivery_start"] == example["start"]]
            decision = _only_decision(trajectory, result.currency)
            example |= {"trajectory": trajectory, "decision": decision}
    return examples


def _refits(result: BacktestResult) -> TextTable:
    keys = [(table, key) for table, names in result._findings.fitted.items() for key in names]
    rows = [
        [refit["before"], *(f"{refit['config'][table][key]:.3g}" for table, key in keys)]
        for refit in fits_among(result.refits)
    ]
    return TextTable(["Data before", *(key for _, key in keys)], rows)


def write_backtest_report(result: BacktestResult, path: StrPath, *, command: str = "") -> None:
    """Write a backtest's report to `path`, as one HTML page that opens offline.

    `command` is shown as the way to repeat the run.
    """
    settings = result.settings
    write_page(
        path,
        f"backtest_{result.model}.html",
        title=result._findings.title,
        result=result,
        findings=result._findings,
        plots=plots,
        alerts=alerts_among(result.caveats),
        examples=functools.partial(_examples, result),
        unit="day" if result.days["delivery_start"].nunique() == len(result.daily) else "product",
        skipped=skipped_rows(result.skipped),
        refits=_refits(result),
        failed_refits=[refit for refit in result.refits if "error" in refit],
        command=command,
        choices=[pair for pair in settings.items() if pair[0] != "config" and pair[1] is not None],
        config=tomlkit.dumps(settings["config"]),
    )


def backtest_warnings(result: BacktestResult) -> list[str]:
    """Return the faults and the skipped products, if the text for a terminal leaves them out."""
    if not result._findings.is_brief:
        return []
    return [*alerts_among(result.caveats), *skipped_lines(result.skipped)]


def backtest_text(result: BacktestResult, page: Path, *, details: bool = False) -> str:
    """Format a backtest's findings for a terminal, ending with `page`.

    The desk's are a dozen lines. `details` adds all its tables and caveats.
    """
    findings = result._findings
    if findings.is_brief and not details:
        return f"{wrapped([findings.scope, *filter(None, findings.headline)])}\nReport: {page}"
    blocks = [
        *(block_text(text) for text in findings.headline if text and text not in findings.details),
        wrapped([findings.scope, *skipped_lines(result.skipped)]),
        *map(block_text, [*findings.details, *findings.trade_off()]),
        wrapped(result.caveats, "- "),
        f"Report: {page}",
    ]
    return "\n\n".join(blocks)
