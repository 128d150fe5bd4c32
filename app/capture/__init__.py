"""Captures on disk. `docs/captures.md` describes the format."""

from app.capture.errors import CaptureError
from app.capture.reader import Capture, is_capture, open_capture

__all__ = ["Capture", "CaptureError", "is_capture", "open_capture"]
