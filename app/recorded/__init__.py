"""Calibrating from frames that are on disk already."""

from app.recorded.frames import Recording
from app.recorded.steps import calibrate_recorded

__all__ = ["Recording", "calibrate_recorded"]
