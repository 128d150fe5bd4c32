"""Taking coded snapshots for the steps that need them: alignment, PSF and blind gains."""

from collections.abc import Sequence

import numpy as np

from calibration.correction import coded_correction, coded_measurements
from calibration.errors import CalibrationError
from calibration.frames.stack import OnFrame, Stack
from calibration.geometry import CodedGeometry
from calibration.steps.base import Snapshots
from calibration.steps.dark import Dark
from drivers import Camera, Slm
from recon import InputError, Layout, Measurements

_LIT_SHARE_OF_RANGE = 0.005  # a lower mean above dark counts as no light


def grab_snapshots(
    camera: Camera,
    slm: Slm,
    geometry: CodedGeometry,
    patterns: np.ndarray,
    *,
    average: int,
    on_frame: OnFrame | None = None,
) -> Snapshots:
    """`average` frames of each pattern and of its complement, at the exposure in force."""
    layout, saturation_counts = require_layout(camera), camera.info.saturation_counts
    correction = coded_correction(geometry, layout, saturation_counts)
    dark = geometry.calibration.dark if geometry.calibration else None
    images, sums = [], []
    for pattern in patterns:
        halves = {sign: Stack(camera.settings.exposure_ms) for sign in (1, -1)}
        for frame in range(2 * average):
            sign = (1, -1, -1, 1)[frame % 4]  # so that a drifting lamp scales both alike
            show(slm, geometry, sign * pattern)
            halves[sign].add(camera.grab().counts)
            if on_frame:
                on_frame()
        images.append(correction.pair(halves[1], halves[-1]))
        if dark:
            sums.append(light_in(list(halves.values()), dark))
    try:
        measurements = coded_measurements(images, layout, patterns, geometry)
    except InputError as error:
        raise CalibrationError(f"The SLM's patterns do not show in the frames. {error}") from error
    return with_sums(measurements, sums, saturation_counts)


def require_layout(camera: Camera) -> Layout:
    layout = camera.layout
    if layout is None:
        raise CalibrationError(
            "Alignment, PSF and blind gains need the camera's filter layout. Give its sensor file."
        )
    return layout


def show(slm: Slm, geometry: CodedGeometry, pattern: np.ndarray | None) -> None:
    """Show a pattern, or the open aperture, and wait as long as this SLM was found to need."""
    mask = geometry.mask(pattern)
    if slm.shown is not None and np.array_equal(mask, slm.shown):
        return
    found = geometry.calibration.slm if geometry.calibration else None
    is_slower = found is not None and (found.settle_ms or 0) > slm.info.settle_ms
    slm.show(mask, settle_ms=found.advised_settle_ms if found and is_slower else None)


def light_in(stacks: Sequence[Stack], dark: Dark) -> np.ndarray:
    return np.sum([stack.mean - dark.counts(stack.exposure_ms) for stack in stacks], axis=0)


def with_sums(
    measurements: Measurements, sums: Sequence[np.ndarray], saturation_counts: int
) -> Snapshots:
    if not sums:
        return Snapshots(measurements)
    mean = np.mean(sums, axis=0)
    return Snapshots(
        measurements, mean, bool(mean.mean() > _LIT_SHARE_OF_RANGE * saturation_counts)
    )
