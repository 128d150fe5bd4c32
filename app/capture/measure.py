"""From one acquisition's frames to the measurements that `recon` takes."""

from __future__ import annotations

import math

import numpy as np

from app.capture.errors import CaptureError
from app.capture.manifest import Manifest, Role
from calibration import Calibration
from calibration.correction import Corrected, Correction
from calibration.stack import Stack
from recon import Layout, Measurements

Stacks = dict[tuple[Role, int], Stack]
"""The frames of each role and snapshot."""


def measure(
    stacks: Stacks,
    manifest: Manifest,
    layout: Layout,
    calibration: Calibration | None,
    patterns: np.ndarray | None,
    psf: np.ndarray | None,
) -> Measurements:
    saturation_counts, bin_px = manifest.camera.saturation_counts, manifest.bin_px
    if manifest.scheme == "msvi":
        correction = Correction(calibration, "direct", layout, saturation_counts)
        return to_measurements([correction.single(stacks["direct", 0])], layout, bin_px=bin_px)
    if patterns is None:
        raise CaptureError("This MSRC capture's manifest lists no patterns. Restore it.")

    correction = Correction(calibration, "coded", layout, saturation_counts)
    images = {}
    for snapshot in range(len(patterns)):
        plus = stacks.get(("plus", snapshot))
        if plus and (minus := stacks.get(("minus", snapshot))):
            images[snapshot] = correction.pair(plus, minus)
        elif plus and (all_open := stacks.get(("open", 0))):
            images[snapshot] = correction.against_open(plus, all_open)

    # The open aperture reads the mean over the field, but recon's convolution is a sum.
    sides = zip(patterns.shape[1:], manifest.settings.roi.shape, strict=True)
    field_cells = math.prod(cells - pixels // bin_px + 1 for cells, pixels in sides)
    return to_measurements(
        list(images.values()),
        layout,
        scale=field_cells,
        patterns=patterns[list(images)],
        psf=psf,
        bin_px=bin_px,
    )


def to_measurements(
    images: list[Corrected],
    layout: Layout,
    *,
    scale: float = 1.0,
    patterns: np.ndarray | None = None,
    psf: np.ndarray | None = None,
    bin_px: int = 1,
) -> Measurements:
    """One corrected image for each snapshot, times `scale`."""
    variances = [image.variance for image in images if image.variance is not None]
    return Measurements(
        np.stack([image.values for image in images]) * scale,
        layout,
        patterns=patterns,
        psf=psf,
        noise_std=np.sqrt(variances) * scale if len(variances) == len(images) else None,
        valid=np.stack([image.valid for image in images]),
        bin_px=bin_px,
    )
