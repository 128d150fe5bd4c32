"""The panel that shows cubes: in colour, band by band, or as maps."""

from app.viewer.cubes.painting import NamedCube
from app.viewer.cubes.panel import CubePanel

__all__ = ["CubePanel", "NamedCube"]
