"""The rig calculator as a form, with the PSF drawn."""

from app.viewer.design.page import DesignPage

__all__ = ["DesignPage"]
