"""The fits of the paper's model."""

from calibration.paper._diagnostics import Diagnostics, diagnose_price, diagnose_production
from calibration.paper._market import PAPER, MarketFit
from calibration.paper._price import fit_correlation, fit_price
from calibration.paper._production import fit_production

__all__ = [
    "PAPER",
    "Diagnostics",
    "MarketFit",
    "diagnose_price",
    "diagnose_production",
    "fit_correlation",
    "fit_price",
    "fit_production",
]
