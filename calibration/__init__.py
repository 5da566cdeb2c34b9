"""Fit jaxsoc's models to data, by gradients through their own laws, and check the fit."""

from calibration._fit import Estimate, Fit, fit_windows
from calibration._fitter import MOST_PRODUCTS as MOST_PRODUCTS
from calibration._market import FITTERS as FITTERS
from calibration._market import MODELS as MODELS
from calibration._market import STEP_MINUTES as STEP_MINUTES
from calibration._market import OptionError as OptionError
from calibration._market import fit_market, refit
from calibration.desk import DESK_FITTED as DESK_FITTED
from calibration.desk import DeskFit
from calibration.paper import (
    Diagnostics,
    MarketFit,
    diagnose_price,
    diagnose_production,
    fit_correlation,
    fit_price,
    fit_production,
)

__all__ = [
    "DeskFit",
    "Diagnostics",
    "Estimate",
    "Fit",
    "MarketFit",
    "diagnose_price",
    "diagnose_production",
    "fit_correlation",
    "fit_market",
    "fit_price",
    "fit_production",
    "fit_windows",
    "refit",
]
