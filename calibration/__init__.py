"""Frames in, a calibration out. `docs/calibrating.md` describes the steps."""

from calibration.errors import CalibrationError
from calibration.exposure import auto_expose
from calibration.record import Calibration
from calibration.report import Check, Report

__all__ = ["Calibration", "CalibrationError", "Check", "Report", "auto_expose"]
