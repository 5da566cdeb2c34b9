"""Fit jaxsoc's model to data, by gradients through its own simulator, and check the fit."""

from calibration._correlation import fit_correlation
from calibration._diagnostics import Diagnostics
from calibration._fit import Estimate, Fit
from calibration._predictions import diagnose_price, diagnose_production
from calibration._price import fit_price
from calibration._production import fit_production
from calibration._windows import fit_windows

__all__ = [
    "Diagnostics",
    "Estimate",
    "Fit",
    "diagnose_price",
    "diagnose_production",
    "fit_correlation",
    "fit_price",
    "fit_production",
    "fit_windows",
]
