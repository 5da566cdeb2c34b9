"""Optimal intraday power trading for wind producers."""
