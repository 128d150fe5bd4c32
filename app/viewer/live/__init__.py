"""The live picture: the newest frame as a mosaic, as bands or in colour, and what it measures."""

from app.viewer.live.panel import LivePanel

__all__ = ["LivePanel"]
