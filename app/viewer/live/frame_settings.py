"""The layout and the calibration that hold for a live frame's own settings."""

from contextlib import suppress

from app.viewer.rig_state import RigState
from calibration import Calibration, CalibrationError
from drivers import CameraSettings
from recon import InputError, Layout


def layout_at(state: RigState, settings: CameraSettings) -> Layout | None:
    """The layout of a frame with these settings, which a job may have changed from the state's."""
    roi, whole = settings.roi, state.rig.camera.sensor_layout
    if roi == state.settings.roi or whole is None:
        return state.layout
    with suppress(InputError):
        return whole.crop(roi.row, roi.col, roi.shape)
    return None


def calibration_at(state: RigState, settings: CameraSettings) -> Calibration | None:
    """The calibration, cropped to a frame with these settings. None if it does not hold there."""
    with suppress(CalibrationError):
        serial = state.rig.camera.info.serial
        return state.calibration and state.calibration.fitted_to(serial, settings)
    return None
