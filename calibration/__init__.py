"""Frames in, a calibration out."""

from calibration.dark import Dark, measure_dark
from calibration.errors import CalibrationError
from calibration.exposure import auto_expose
from calibration.flat import Flat, measure_coded_flat, measure_direct_flat
from calibration.record import Calibration

__all__ = [
    "Calibration",
    "CalibrationError",
    "Dark",
    "Flat",
    "auto_expose",
    "measure_coded_flat",
    "measure_dark",
    "measure_direct_flat",
]
