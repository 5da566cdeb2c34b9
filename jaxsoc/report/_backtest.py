"""A backtest's page."""

from typing import Any

import pandas as pd
import tomlkit

from jaxsoc._files import StrPath
from jaxsoc.model import FITTED
from jaxsoc.report import _backtest_plots as plots
from jaxsoc.report import _backtest_tables as tables
from jaxsoc.report import _balancing_tables as balancing
from jaxsoc.report._page import number, write_page
from jaxsoc.trading.backtest import AT_IMBALANCE_PRICE, BacktestResult

_MOST_SKIPPED = 200
_TRADES = ("The position of each strategy.", "The rate of each strategy. Below zero it buys.")
_CAPTIONS = {
    "paper": (
        *_TRADES,
        "The price that was traded, and the forecast that the policy had.",
        "Production as known at each decision, and its forecast.",
    ),
    "desk": (
        *_TRADES,
        "The last price at each decision, and the day-ahead price.",
        "The latest forecast at each decision, and the day-ahead forecast.",
    ),
}
_DESK_FITTED = {
    "price": ("sigma", "rho", "jump_intensity", "jump_up_mean", "jump_down_mean"),
    "market": ("premium_short", "premium_long"),
}


def _shown_products(result: BacktestResult, rival: str, column: str) -> pd.DataFrame:
    """The best, the median and the worst product by the optimal policy's gain over a rival."""
    pnl = result.days.pivot(index="delivery_start", columns="strategy", values=column).dropna()
    ranked = pnl.assign(gain=pnl["optimal"] - pnl[rival]).sort_values("gain", kind="stable")
    ranks = {len(ranked) // 2: "Median", 0: "Worst", len(ranked) - 1: "Best"}
    rows = sorted(ranks, reverse=True)
    return ranked.iloc[rows][["optimal", "gain"]].assign(rank=[ranks[row] for row in rows])


def _only_decision(trajectory: pd.DataFrame) -> str:
    """A product with one decision in words, since a plot over time would have nothing to join."""
    seen = trajectory[trajectory["strategy"] == "optimal"]
    first, sold = seen.iloc[0], seen["position"].iloc[-1] - seen["position"].iloc[0]
    trade = f"{'sold' if sold > 0 else 'bought back'} {number(abs(sold), 1)} MWh"
    return (
        f"There was one decision, at {first['time']:%H:%M}. The forecast had gone from "
        f"{number(first['forecast_mw'], 1)} MW day-ahead to {number(first['production_mw'], 1)} "
        f"MW, and the policy saw a price of {number(first['price'], 2)} EUR/MWh. It had sold "
        f"{number(first['position'], 1)} MWh, and {trade if round(sold, 1) else 'held that'}."
    )


def _examples(result: BacktestResult, rival: str, column: str = "pnl") -> list[dict[str, Any]]:
    shown = _shown_products(result, rival, column)
    trajectories = result.trajectories(shown.index)
    outcomes = result.days[result.days["strategy"] == "optimal"].set_index("delivery_start")
    drawings = (
        plots.plot_positions,
        plots.plot_rates,
        plots.plot_traded_price,
        plots.plot_seen_production,
    )
    examples = []
    for start, row in shown.iterrows():
        trajectory = trajectories[trajectories["delivery_start"] == start]
        if result.model == "desk":
            # Foresight trades many times as much, and would flatten the rest.
            trajectory = trajectory[trajectory["strategy"] != "foresight"]
        example = {**outcomes.loc[start], **row, "start": start, "figures": [], "decision": ""}
        # The last time is gate closure.
        if result.model == "paper" or trajectory["time"].nunique() > 2:
            pairs = zip(drawings, _CAPTIONS[result.model], strict=True)
            example["figures"] = [(plot(trajectory).figure, caption) for plot, caption in pairs]
        else:
            example["decision"] = _only_decision(trajectory)
        examples.append(example)
    return examples


def _refits(result: BacktestResult) -> tables.Table:
    fitted = _DESK_FITTED if result.model == "desk" else FITTED
    keys = [(table, key) for table, names in fitted.items() for key in names]
    rows = [
        [refit["before"], *(f"{refit['config'][table][key]:.3g}" for table, key in keys)]
        for refit in result.refits
        if "config" in refit
    ]
    return tables.Table(["Data before", *(key for _, key in keys)], rows)


def _paper_content(result: BacktestResult, market: str) -> dict[str, Any]:
    return {
        "template": "backtest.html",
        "title": f"Backtest on {market}, {result.settings['protocol']} protocol",
        "findings": list(filter(None, [tables.real_headline(result), tables.headline(result)])),
        "gains": tables.gains(result),
        "performance": tables.performance(result),
        "cumulative": plots.plot_cumulative_pnl(result).figure,
        "boxes": plots.plot_pnl_boxes(result).figure,
        "violins": plots.plot_pnl_violins(result).figure,
        "parts": plots.plot_pnl_parts(result).figure,
        "rival": "TWAP",
        "examples": _examples(result, "twap"),
    }


def _desk_content(result: BacktestResult, market: str) -> dict[str, Any]:
    is_real = AT_IMBALANCE_PRICE in result.days
    settlement = "imbalance_price" if is_real else "premium"
    title = balancing.SETTLEMENTS[settlement]
    return {
        "template": "balancing.html",
        "title": f"What balancing cost, on {market}",
        "findings": balancing.findings(result),
        "costs": balancing.costs(result),
        "breakdown": balancing.breakdown(result),
        "intervals": plots.plot_balancing_costs(result).figure,
        "terms": [balancing.COST_TERMS, balancing.STRATEGY_TERMS],
        "settlement": title,
        "savings": plots.plot_savings(result, settlement=settlement).figure,
        "rival": f"only selling day-ahead, {title.lower()}",
        "examples": _examples(result, "day_ahead", AT_IMBALANCE_PRICE if is_real else "pnl"),
    }


def write_backtest_report(result: BacktestResult, path: StrPath, *, command: str = "") -> None:
    """Write a backtest's report to `path`, as one HTML page that opens offline.

    `command` is shown as the way to repeat the run.
    """
    settings = result.settings
    content = _desk_content if result.model == "desk" else _paper_content
    write_page(
        path,
        **content(result, "a generated market" if settings["generated"] else "your data"),
        scope=tables.scope(result),
        caveats=result.caveats,
        unit="day" if result.days["delivery_start"].nunique() == len(result.daily) else "product",
        skipped=tables.skipped(result, _MOST_SKIPPED),
        refits=_refits(result),
        failed_refits=[refit for refit in result.refits if "error" in refit],
        command=command,
        choices=[pair for pair in settings.items() if pair[0] != "config" and pair[1] is not None],
        config=tomlkit.dumps(settings["config"]),
    )
