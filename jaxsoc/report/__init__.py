"""Plots, and the HTML pages made of them."""

from jaxsoc.report._backtest import write_backtest_report
from jaxsoc.report._backtest_plots import (
    plot_cumulative_pnl,
    plot_pnl_boxes,
    plot_pnl_parts,
    plot_pnl_violins,
    plot_positions,
    plot_rates,
    plot_seen_production,
    plot_traded_price,
)

__all__ = [
    "plot_cumulative_pnl",
    "plot_pnl_boxes",
    "plot_pnl_parts",
    "plot_pnl_violins",
    "plot_positions",
    "plot_rates",
    "plot_seen_production",
    "plot_traded_price",
    "write_backtest_report",
]
