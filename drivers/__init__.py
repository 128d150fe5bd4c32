"""Photons in, frames out: the camera and SLM interfaces. `drivers.sim` is the simulated bench."""

import runpy

# By its path, because a user's script may be called mosaicam.py too.
runpy.run_path(f"{__path__[0]}/../mosaicam/clashes.py")["refuse_clashes"]("recon")

from drivers.camera import Camera, CameraInfo, CameraSettings, Frame, Roi
from drivers.clock import Clock, SystemClock, VirtualClock
from drivers.errors import DeviceError, DeviceLostError, DeviceTimeoutError, SettingError
from drivers.settings import DriverSettings, Mosaic
from drivers.slm import Slm, SlmInfo
from drivers.staging import LightPath, Target

__all__ = [
    "Camera",
    "CameraInfo",
    "CameraSettings",
    "Clock",
    "DeviceError",
    "DeviceLostError",
    "DeviceTimeoutError",
    "DriverSettings",
    "Frame",
    "LightPath",
    "Mosaic",
    "Roi",
    "SettingError",
    "Slm",
    "SlmInfo",
    "SystemClock",
    "Target",
    "VirtualClock",
]
