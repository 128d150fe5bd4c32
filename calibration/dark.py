"""The dark step: what the sensor reads with no light."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from calibration.errors import CalibrationError
from calibration.exposure import exposure_restored
from calibration.stack import OnFrame, Stack, grab_stack
from drivers import Camera

_HOT_SIGMAS = 8.0
_MAD_TO_SIGMA = 1.4826
_LIT_SHARE_OF_RANGE = 0.1


@dataclass(frozen=True, eq=False, kw_only=True)
class Dark:
    """Each pixel's dark level as a line in the exposure, and the pixels that are hot.

    `read_noise_counts` is the noise of one frame, and `error_counts` what is left in the offset.
    """

    offset_counts: np.ndarray
    counts_per_ms: np.ndarray
    hot: np.ndarray
    read_noise_counts: float
    error_counts: float

    def counts(self, exposure_ms: float) -> np.ndarray:
        return self.offset_counts + self.counts_per_ms * np.float32(exposure_ms)


def measure_dark(
    camera: Camera, *, frames: int = 16, long_ms: float = 200.0, on_frame: OnFrame | None = None
) -> Dark:
    """With the lens capped, take `frames` frames at the shortest exposure and at `long_ms`."""
    shortest_ms, longest_ms = camera.info.exposure_range_ms
    stacks = []
    with exposure_restored(camera):
        for exposure_ms in (shortest_ms, min(long_ms, longest_ms)):
            camera.configure(exposure_ms=exposure_ms)
            stacks.append(grab_stack(camera, frames, on_frame))
    return estimate_dark(stacks[0], stacks[1], camera.info.saturation_counts)


def estimate_dark(short: Stack, long: Stack, saturation_counts: int) -> Dark:
    """Fit the line through dark frames of two exposures."""
    if short.frames < 2 or long.exposure_ms <= short.exposure_ms:
        raise CalibrationError("A dark needs two exposures, and at least two frames of each.")
    rise = long.mean - short.mean
    typical_rise = float(np.median(rise))
    if max(typical_rise, np.median(short.mean) / 4) > _LIT_SHARE_OF_RANGE * saturation_counts:
        raise CalibrationError("The dark frames are lit. Cap the lens and take them again.")
    # Whole counts can make the measured spread zero.
    spread = max(_MAD_TO_SIGMA * float(np.median(np.abs(rise - typical_rise))), 0.5)
    hot = (rise > typical_rise + _HOT_SIGMAS * spread) | (long.peak >= saturation_counts)
    counts_per_ms = rise / np.float32(long.exposure_ms - short.exposure_ms)
    read_noise_counts = float(np.sqrt(short.variance[~hot].mean()))
    return Dark(
        offset_counts=short.mean - counts_per_ms * np.float32(short.exposure_ms),
        counts_per_ms=counts_per_ms,
        hot=hot,
        read_noise_counts=read_noise_counts,
        error_counts=read_noise_counts / short.frames**0.5,
    )
