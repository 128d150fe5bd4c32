"""The sensing operator Φ, for either scheme."""

from dataclasses import replace
from typing import Protocol

import numpy as np

from recon.model.alignment import Alignment
from recon.model.measurements import Measurements
from recon.model.samples import Samples
from recon.operators.msrc import MsrcOperator
from recon.operators.msrc_warped import WarpedMsrcOperator
from recon.operators.msvi import MsviOperator
from recon.operators.resampling import binning, lanczos
from recon.runtime.cancelling import checkpoint
from recon.runtime.threads import for_each


class Operator(Protocol):
    """Φ / `gain`. No band's samples depend on another band, so it acts on one plane at a time."""

    samples: Samples
    shape: tuple[int, int, int]
    gain: float

    def forward(self, band: int, plane: np.ndarray) -> np.ndarray: ...

    def add_adjoint(self, band: int, values: np.ndarray, plane: np.ndarray) -> None: ...


def sensing_operator(
    measurements: Measurements, samples: Samples, size: tuple[int, int]
) -> Operator:
    layout, bin_px = measurements.layout, measurements.bin_px
    if measurements.patterns is not None:
        alignment = measurements.alignment or Alignment()
        # The quicker operator bins a band at one place in the tile only.
        if alignment.warps or (bin_px > 1 and layout.tile.size != layout.bands):
            return WarpedMsrcOperator(measurements, samples)
        patterns = alignment.shown(measurements.patterns)
        return MsrcOperator(samples, layout, patterns, measurements.psf, bin_px)
    # The cube covers the frame's whole bins.
    covered = [side // bin_px * bin_px for side in measurements.values.shape[1:]]
    down, across = (
        binning(frame_px, tile_px, bin_px) @ lanczos(cube_px, frame_px)
        for frame_px, tile_px, cube_px in zip(covered, layout.tile.shape, size, strict=True)
    )
    return MsviOperator(samples, down, across)


def pixel_operator(measurements: Measurements, size: tuple[int, int]) -> Operator:
    """Φ before any binning: its samples are all the sensor's pixels, valid or not."""
    samples = Samples.of(measurements.layout, measurements.values.shape)
    if measurements.bin_px == 1:
        return sensing_operator(measurements, samples, size)
    if measurements.patterns is None:
        return sensing_operator(replace(measurements, bin_px=1), samples, size)
    return WarpedMsrcOperator(measurements, samples, per_pixel=True)


def forward(operator: Operator, planes: np.ndarray) -> np.ndarray:
    return np.concatenate(for_each(lambda band: operator.forward(band, planes[band]), len(planes)))


def adjoint(operator: Operator, vector: np.ndarray) -> np.ndarray:
    planes = np.zeros(operator.shape, np.float32)
    span = operator.samples.span
    for_each(lambda band: operator.add_adjoint(band, vector[span(band)], planes[band]), len(planes))
    return planes


def gram(operator: Operator, band: int, values: np.ndarray) -> np.ndarray:
    """Φ Φᵀ `values`, within one band."""
    checkpoint()
    plane = np.zeros(operator.shape[1:], np.float32)
    operator.add_adjoint(band, values, plane)
    return operator.forward(band, plane)
