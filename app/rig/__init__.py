"""A rig: its devices and geometry, its file, and opening it."""

from app.errors import RigError
from app.rig.model import Rig
from app.rig.opening import open_rig, simulated_rig

__all__ = ["Rig", "RigError", "open_rig", "simulated_rig"]
