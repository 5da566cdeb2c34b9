"""Plots and HTML reports of backtests, portfolios, calibrations, policies and studies.

Each `plot_...` function draws on the Matplotlib axes `ax`, or on a new figure, and returns the
axes. Each `write_...` function writes a page that opens offline.
"""

from jaxsoc.report._backtest import backtest_text as backtest_text
from jaxsoc.report._backtest import backtest_warnings as backtest_warnings
from jaxsoc.report._backtest import write_backtest_report
from jaxsoc.report._backtest_plots import (
    plot_balancing_costs,
    plot_cumulative_pnl,
    plot_months,
    plot_pnl_boxes,
    plot_pnl_parts,
    plot_pnl_violins,
    plot_positions,
    plot_rates,
    plot_savings,
    plot_seen_production,
    plot_trade_off,
    plot_traded_price,
)
from jaxsoc.report._calibration import write_calibration
from jaxsoc.report._calibration_plots import plot_coverage, plot_losses, plot_pit, plot_tails
from jaxsoc.report._comparison import comparison_text as comparison_text
from jaxsoc.report._comparison import write_comparison_report
from jaxsoc.report._fitted_file import starting_config as starting_config
from jaxsoc.report._policy_plots import plot_bid_curve, plot_no_trade_band
from jaxsoc.report._portfolio import plot_fees, write_portfolio_report
from jaxsoc.report._portfolio import portfolio_text as portfolio_text
from jaxsoc.report._portfolio import portfolio_warnings as portfolio_warnings
from jaxsoc.report._study import study_text as study_text
from jaxsoc.report._study import write_study_report
from jaxsoc.report._study_plots import (
    plot_convergence,
    plot_fan,
    plot_level_boxes,
    plot_level_days,
    plot_level_trajectories,
    plot_stencil_widths,
    plot_value_section,
    plot_value_slope,
    plot_volatility,
)

__all__ = [
    "plot_balancing_costs",
    "plot_bid_curve",
    "plot_convergence",
    "plot_coverage",
    "plot_cumulative_pnl",
    "plot_fan",
    "plot_fees",
    "plot_level_boxes",
    "plot_level_days",
    "plot_level_trajectories",
    "plot_losses",
    "plot_months",
    "plot_no_trade_band",
    "plot_pit",
    "plot_pnl_boxes",
    "plot_pnl_parts",
    "plot_pnl_violins",
    "plot_positions",
    "plot_rates",
    "plot_savings",
    "plot_seen_production",
    "plot_stencil_widths",
    "plot_tails",
    "plot_trade_off",
    "plot_traded_price",
    "plot_value_section",
    "plot_value_slope",
    "plot_volatility",
    "write_backtest_report",
    "write_calibration",
    "write_comparison_report",
    "write_portfolio_report",
    "write_study_report",
]
