"""GenICam cameras, through the vendor's GenTL producer. See `docs/camera.md`."""

from drivers.genicam.camera import GenicamCamera
from drivers.genicam.discovery import FoundCamera, find_producers, list_cameras

__all__ = ["FoundCamera", "GenicamCamera", "find_producers", "list_cameras"]
