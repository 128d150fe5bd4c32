"""Captures on disk. `docs/stored-formats.md` describes the format."""

from app.capture.reader import Acquisition, Capture, is_capture, open_capture
from app.errors import CaptureError

__all__ = ["Acquisition", "Capture", "CaptureError", "is_capture", "open_capture"]
