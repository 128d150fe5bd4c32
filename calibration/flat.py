"""The flat step: what each pixel reads of the white panel, on one light path."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from calibration.dark import Dark
from calibration.errors import CalibrationError
from calibration.exposure import auto_expose
from calibration.stack import OnFrame, Stack, grab_stack
from drivers import Camera, Slm
from recon import Layout

_LEVEL = 0.8
_DEAD_BELOW = 0.2
_MOST_SATURATED = 0.01
_LEAST_SHARE_OF_RANGE = 0.02
_MOST_LEAK = 0.5


@dataclass(frozen=True, eq=False, kw_only=True)
class Flat:
    """The response to the white panel: pixel gain, band gain, vignetting and lamp together.

    counts_per_ms: above dark. On the coded path it is what opening the aperture adds, so the
        SLM's finite contrast is in it.
    dead: pixels that do not respond, or that clipped.
    leak: on the coded path, closed over open for each pixel's band. Zero on the direct path.
    counts_per_electron: the variance that one count of light adds.
    relative_error: the noise left in `counts_per_ms`, RMS over pixels.
    """

    counts_per_ms: np.ndarray
    dead: np.ndarray
    leak: np.ndarray
    counts_per_electron: float
    relative_error: float


def measure_direct_flat(
    camera: Camera, dark: Dark, *, frames: int = 32, on_frame: OnFrame | None = None
) -> Flat:
    """With the white panel on the direct path, set the exposure and take `frames` frames."""
    auto_expose(camera, level=_LEVEL)
    white = grab_stack(camera, frames, on_frame)
    return estimate_flat(white, dark, camera.layout, camera.info.saturation_counts)


def measure_coded_flat(
    camera: Camera,
    slm: Slm,
    dark: Dark,
    *,
    bin_px: int,
    psf: np.ndarray | None = None,
    frames: int = 16,
    on_frame: OnFrame | None = None,
) -> Flat:
    """With the white panel on the coded path, take `frames` frames open and as many closed.

    `bin_px` and `psf` are the rig's: the pixels to a cell, and `[bands, k, k]` in cells.
    """
    slm.show(np.ones(slm.info.shape, bool))
    auto_expose(camera, level=_LEVEL)
    white = grab_stack(camera, frames, on_frame)
    slm.show(np.zeros(slm.info.shape, bool))
    closed = grab_stack(camera, frames, on_frame)
    return estimate_flat(
        white,
        dark,
        camera.layout,
        camera.info.saturation_counts,
        closed=closed,
        coverage=_coverage(camera, slm.info.shape, bin_px, psf),
    )


def estimate_flat(
    white: Stack,
    dark: Dark,
    layout: Layout | None,
    saturation_counts: int,
    *,
    closed: Stack | None = None,
    coverage: np.ndarray | float = 1.0,
) -> Flat:
    """A flat from frames of the white panel.

    On the coded path `closed` shows it through the closed aperture, and `coverage` is the
    shading that the reconstruction models itself, which the flat must not remove again.
    """
    if white.frames < 2:
        raise CalibrationError("A flat needs at least two frames.")
    signal = white.mean - dark.counts(white.exposure_ms)
    clipped = white.peak >= saturation_counts
    if clipped.mean() > _MOST_SATURATED:
        raise CalibrationError(
            f"The flat is saturated in {clipped.mean():.0%} of its pixels. Dim the light."
        )
    if np.median(signal) < _LEAST_SHARE_OF_RANGE * saturation_counts:
        raise CalibrationError("The flat is dark. Uncap the lens and light the white panel.")
    bands = np.zeros(signal.shape, int) if layout is None else layout.band_map(signal.shape)
    typical = _band_medians(signal, bands)
    dead = clipped | (signal <= _DEAD_BELOW * np.maximum(typical, 1))
    good = ~dead & ~dark.hot

    leak = np.zeros_like(signal)
    if closed is not None:
        through_closed = closed.mean - dark.counts(closed.exposure_ms)
        totals = [np.bincount(bands.ravel(), (x * good).ravel()) for x in (through_closed, signal)]
        leak = (totals[0] / np.maximum(totals[1], 1))[bands].astype(np.float32)
        if np.median(leak) > _MOST_LEAK:
            raise CalibrationError(
                f"The closed aperture passes {np.median(leak):.0%} of the open one's light. "
                "Check that the SLM is in the light path, and its polarisers."
            )

    variance, level = float(white.variance[good].mean()), float(signal[good].mean())
    squared_error = white.variance[good] / white.frames + dark.error_counts**2
    return Flat(
        counts_per_ms=(signal * (1 - leak) / coverage / white.exposure_ms).astype(np.float32),
        dead=dead,
        leak=leak,
        counts_per_electron=max(variance - dark.read_noise_counts**2, 0) / level,
        relative_error=float(np.mean(squared_error / signal[good] ** 2)) ** 0.5,
    )


def _band_medians(image: np.ndarray, bands: np.ndarray) -> np.ndarray:
    present = np.unique(bands)
    medians = np.zeros(present[-1] + 1, np.float32)
    medians[present] = [np.median(image[bands == band]) for band in present]
    return medians[bands]


def _coverage(
    camera: Camera, aperture: tuple[int, int], bin_px: int, psf: np.ndarray | None
) -> np.ndarray | float:
    """The share of a uniform field that reaches each pixel: the PSF spills over the rim."""
    from scipy.signal import fftconvolve  # SciPy is slow to import

    layout, roi = camera.layout, camera.settings.roi
    if psf is None or layout is None:
        return 1.0
    sites = np.array(camera.info.sensor_shape) // bin_px
    field = np.ones(np.array(aperture) - sites + 1)
    field /= field.size
    per_site = np.stack(
        [
            fftconvolve(fftconvolve(np.ones(aperture), kernel, "same"), field, "valid")
            for kernel in psf
        ]
    )
    rows = np.minimum((roi.row + np.arange(roi.rows)) // bin_px, sites[0] - 1)
    cols = np.minimum((roi.col + np.arange(roi.cols)) // bin_px, sites[1] - 1)
    return per_site[layout.band_map(roi.shape), rows[:, None], cols]
