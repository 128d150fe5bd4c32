"""The Capture page."""

from app.viewer.capture.page import CapturePage

__all__ = ["CapturePage"]
