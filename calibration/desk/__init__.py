"""The fits of the desk's model."""

from calibration.desk._keys import DESK_FITTED
from calibration.desk._market import DESK, DeskFit, fit_desk, refit_desk

__all__ = ["DESK", "DESK_FITTED", "DeskFit", "fit_desk", "refit_desk"]
