"""Captures on disk. `docs/captures.md` describes the format."""

from app.capture.errors import CaptureError
from app.capture.reader import Acquisition, Capture, is_capture, open_capture

__all__ = ["Acquisition", "Capture", "CaptureError", "is_capture", "open_capture"]
