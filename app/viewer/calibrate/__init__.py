"""The guided calibration, and the badge that says whether the calibration fits."""

from app.viewer.calibrate.badge import CalibrationBadge
from app.viewer.calibrate.page import CalibratePage

__all__ = ["CalibratePage", "CalibrationBadge"]
