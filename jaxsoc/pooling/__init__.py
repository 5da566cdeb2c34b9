"""Farms behind one position: what each costs alone and in the pool, and what to charge it."""

from jaxsoc.pooling._result import PortfolioResult
from jaxsoc.pooling._run import CONFIDENCE as CONFIDENCE
from jaxsoc.pooling._run import portfolio

__all__ = ["PortfolioResult", "portfolio"]
