"""Measurements from one frame that is not recorded."""

from __future__ import annotations

from app.rig import Rig, RigError
from calibration.correction import Correction, direct_measurements
from calibration.stack import Stack
from drivers import Frame
from recon import Measurements


def live_measurements(rig: Rig, frame: Frame) -> Measurements:
    """A frame just grabbed on the direct path, corrected by the rig's calibration, for MSVI."""
    layout = rig.camera.layout
    if layout is None:
        raise RigError("The camera's filter layout is unknown. Give its sensor file.")
    stack = Stack(frame.settings.exposure_ms)
    stack.add(frame.counts)
    saturation_counts = rig.camera.info.saturation_counts
    correction = Correction(rig.current_calibration(), "direct", layout, saturation_counts)
    return direct_measurements(correction.single(stack), layout)
