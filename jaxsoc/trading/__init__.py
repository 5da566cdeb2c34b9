"""Strategies, the P&L ledger, backtests and studies."""
