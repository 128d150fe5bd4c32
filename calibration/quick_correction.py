"""A dark and a flat for pictures that must keep up with the frames."""

import math

import numpy as np

from calibration.correction import Correction
from calibration.record import Calibration


class QuickCorrection:
    """The values of the calibration's `Correction`, without their noise and with bad pixels filled.

    `step_px` is the distance, down and across, to the next pixel of the same band.
    """

    def __init__(
        self,
        calibration: Calibration | None,
        exposure_ms: float | None,
        shape: tuple[int, int],
        step_px: tuple[int, int],
    ) -> None:
        correction = Correction(calibration, "direct", None, math.inf)
        self.dark_counts = correction.dark_counts(exposure_ms)
        divisor = correction.divisor(exposure_ms)
        bad = correction.faulty(shape)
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
