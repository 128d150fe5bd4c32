"""Opening what is on disk: captures, camera files and cubes."""

from app.viewer.browse.page import BrowsePage

__all__ = ["BrowsePage"]
