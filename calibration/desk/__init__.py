"""The fits of the desk's model."""

from calibration.desk._market import DESK
from calibration.desk._result import DeskFit

__all__ = ["DESK", "DeskFit"]
