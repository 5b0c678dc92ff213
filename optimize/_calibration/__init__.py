"""Tuning a model's parameters to observed data."""

from optimize._calibration.calibrate import calibrate
from optimize._calibration.calibration import Calibration

__all__ = ["Calibration", "calibrate"]
