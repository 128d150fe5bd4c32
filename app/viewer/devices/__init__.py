"""Choosing and connecting a rig, and setting its devices."""

from app.viewer.devices.page import DevicesPage

__all__ = ["DevicesPage"]
