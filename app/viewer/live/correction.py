"""The dark and the flat as maps that are made once, and then applied to frame after frame."""

import math
from contextlib import suppress

import numpy as np

from app.viewer.rig_state import RigState
from calibration import Calibration, CalibrationError
from calibration.correction import Correction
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


class QuickCorrection:
    """The values of the calibration's `Correction`, without their noise and with bad pixels filled.

    `step_px` is the distance, down and across, to the next pixel of the same band.
    """

    def __init__(
        self, calibration: Calibration | None, settings: CameraSettings, step_px: tuple[int, int]
    ) -> None:
        correction = Correction(calibration, "direct", None, math.inf)
        self.dark_counts = correction.dark_counts(settings.exposure_ms)
        divisor = correction.divisor(settings.exposure_ms)
        bad = correction.faulty(settings.roi.shape)
        self.per_count = None if divisor is None else np.float32(1) / divisor
        self.hot = np.flatnonzero(calibration.dark.hot if calibration and calibration.dark else 0)
        self._bad = np.flatnonzero(bad)
        self._donors, self._shares = _donors(bad, step_px)

    def apply(self, counts: np.ndarray) -> np.ndarray:
        values = counts.astype(np.float32, order="C")
        if self.dark_counts is not None:
            values -= self.dark_counts
        if self.per_count is not None:
            values *= self.per_count
        values.put(self._bad, (values.take(self._donors) * self._shares).sum(axis=0))
        return values


def _donors(bad: np.ndarray, step_px: tuple[int, int]) -> tuple[np.ndarray, np.ndarray]:
    """For each bad pixel, four neighbours of its band and their shares: none for a bad one."""
    (down, across), (rows, cols) = step_px, np.divmod(np.flatnonzero(bad), bad.shape[1])
    near_rows = rows + np.array([[-down], [down], [0], [0]])
    near_cols = cols + np.array([[0], [0], [-across], [across]])
    donors = np.ravel_multi_index((near_rows, near_cols), bad.shape, mode="clip")
    inside = (near_rows >= 0) & (near_rows < len(bad)) & (near_cols >= 0)
    good = inside & (near_cols < bad.shape[1]) & ~bad.take(donors)
    return donors, (good / np.maximum(good.sum(axis=0), 1)).astype(np.float32)
