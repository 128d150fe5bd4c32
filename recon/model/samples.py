"""The measurements as one flat list: valid pixels only, binned, and sorted by band."""

from __future__ import annotations

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from recon.layout import Layout
from recon.model.measurements import Measurements
from recon.model.waves import waves_of


def msrc_sizes(measurements: Measurements) -> list[tuple[int, int]]:
    """From one pixel of the cube to a cell, up to as many as the sensor has."""
    rows, cols = measurements.default_size
    return [(fine * rows, fine * cols) for fine in range(1, measurements.bin_px + 1)]


def solved_size(measurements: Measurements, size: tuple[int, int]) -> tuple[int, int]:
    """Detail within a cell reaches the sensor, and would spoil a cube with no room for it."""
    if not measurements.has_fine_detail or size != measurements.default_size:
        return size
    # With a quarter of a sample for each voxel or fewer, the finer cube only adds unknowns.
    is_sparse = measurements.values.size < math.prod(size) * measurements.layout.bands / 4
    return size if is_sparse else (2 * size[0], 2 * size[1])


def sample_bin_px(measurements: Measurements, size: tuple[int, int]) -> int:
    """The side of the bins that are averaged. An MSRC cube finer than the cells shrinks it."""
    if measurements.patterns is None or size == measurements.default_size:
        return measurements.bin_px
    tile_px = math.lcm(*measurements.layout.tile.shape)
    voxel_px = measurements.bin_px * measurements.default_size[0] // size[0]
    return voxel_px // tile_px * tile_px or 1


def needs_general_operator(measurements: Measurements, size: tuple[int, int]) -> bool:
    """Whether this is beyond MSRC's quicker operator, which takes a PSF on an aligned sensor."""
    layout, alignment, waves = (
        measurements.layout,
        measurements.alignment,
        waves_of(measurements.psf),
    )
    is_binned = measurements.bin_px > 1
    return bool(
        (alignment and alignment.warps)
        or size != measurements.default_size
        or (is_binned and layout.tile.size != layout.bands)
        or (waves and (is_binned or waves.is_framed or waves.speckle))
    )


def binned(measurements: Measurements, per_pixel: np.ndarray, side: int) -> np.ndarray:
    """Sum `[snapshots, rows, cols]` over the same-band pixels of each bin: a smaller mosaic."""
    if side == 1:
        return per_pixel
    tile_rows, tile_cols = measurements.layout.tile.shape
    snapshots, rows, cols = per_pixel.shape
    down, across = rows // side, cols // side
    bins = per_pixel[:, : down * side, : across * side].reshape(
        snapshots, down, side // tile_rows, tile_rows, across, side // tile_cols, tile_cols
    )
    return bins.sum(axis=(2, 5), dtype=np.float32).reshape(snapshots, down * tile_rows, -1)


def _is_one_tile(measurements: Measurements, bin_px: int) -> bool:
    """Whether binning would change nothing."""
    is_whole = not any(side % bin_px for side in measurements.values.shape[1:])
    return is_whole and measurements.layout.tile.shape == (bin_px, bin_px)


@dataclass(frozen=True)
class Frames:
    """The mosaic frames after binning, `[snapshots, rows, cols]`, zero where not valid."""

    values: np.ndarray
    valid: np.ndarray | None
    noise_std: np.ndarray | float | None
    layout: Layout
    # Shot noise, which adds to the square of `noise_std`.
    variance_per_signal: float = 0.0

    @classmethod
    def of(cls, measurements: Measurements, bin_px: int | None = None) -> Frames:
        bin_px = bin_px or measurements.bin_px
        values, valid, noise = measurements.values, measurements.valid, measurements.noise_std
        if valid is not None:
            values = np.where(valid, values, np.float32(0))
            if isinstance(noise, np.ndarray):
                noise = np.where(valid, noise, np.float32(0))
        if bin_px == 1 or _is_one_tile(measurements, bin_px):
            return cls(values, valid, noise, measurements.layout)
        used = np.ones(values.shape, bool) if valid is None else valid
        counts = binned(measurements, used, bin_px)
        divisor = np.maximum(counts, 1)
        if noise is not None:
            noise = (
                np.sqrt(binned(measurements, used * np.square(noise, dtype=float), bin_px))
                / divisor
            )
        valid = None if counts.all() else counts > 0
        return cls(
            binned(measurements, values, bin_px) / divisor, valid, noise, measurements.layout
        )

    @property
    def band_map(self) -> np.ndarray:
        return self.layout.band_map(self.values.shape[1:])

    @cached_property
    def band_levels(self) -> np.ndarray:
        """The mean magnitude of each band's valid samples."""
        # Most frames need no copy, which would take a fifth of the preview's time.
        return self._band_means(self.values if self.values.min() >= 0 else np.abs(self.values))

    def band_variances(self) -> np.ndarray:
        """The mean variance of each band's noise."""
        if isinstance(self.noise_std, np.ndarray):
            return self._band_means(np.square(self.noise_std))
        return (self.noise_std or 0.0) ** 2 + self.variance_per_signal * self.band_levels

    def pixel_noise(self) -> np.ndarray | float:
        """Each pixel's standard deviation."""
        noise = 0.0 if self.noise_std is None else self.noise_std
        if not self.variance_per_signal:
            return noise
        return np.sqrt(noise**2 + self.variance_per_signal * np.maximum(self.values, 0))

    def _band_means(self, per_pixel: np.ndarray) -> np.ndarray:
        """The mean over each band's valid pixels."""
        if self.valid is not None:
            per_pixel = np.where(self.valid, per_pixel, 0)
        counts = (
            _band_counts(self.layout, self.values.shape)
            if self.valid is None
            else self._band_sums(self.valid)
        )
        return self._band_sums(per_pixel) / np.maximum(counts, 1)

    def _band_sums(self, per_pixel: np.ndarray) -> np.ndarray:
        tile = self.layout.tile
        if not self.layout.is_mosaic:
            sums = per_pixel.sum(axis=0, dtype=float)
        else:
            down, across = tile.shape
            lines = np.array([per_pixel[:, i::down].sum((0, 1), np.float32) for i in range(down)])
            sums = np.array([lines[:, j::across].sum(1, float) for j in range(across)]).T
        return np.bincount(tile.ravel(), sums.ravel(), self.layout.bands)


def _band_counts(layout: Layout, shape: tuple[int, ...]) -> np.ndarray:
    down, across = (
        -(-(side - np.arange(period)) // period)
        for side, period in zip(shape[1:], layout.tile.shape, strict=True)
    )
    return np.bincount(layout.tile.ravel(), shape[0] * np.outer(down, across).ravel())


@dataclass(frozen=True)
class Samples:
    """Where each entry of a measurement vector lies. Band l is `starts[l]:starts[l + 1]`."""

    shape: tuple[int, ...]
    pixels: np.ndarray
    starts: np.ndarray

    @classmethod
    def of(cls, layout: Layout, shape: tuple[int, ...], valid: np.ndarray | None = None) -> Samples:
        # A stable sort of 16-bit keys is a radix sort, and keeps each band in reading order.
        bands = np.broadcast_to(layout.band_map(shape[1:]).astype(np.uint16), shape)
        keys = (bands if valid is None else np.where(valid, bands, np.uint16(layout.bands))).ravel()
        counts = np.bincount(keys, minlength=layout.bands)[: layout.bands]
        starts = np.concatenate([[0], np.cumsum(counts)])
        return cls(shape, np.argsort(keys, kind="stable")[: starts[-1]], starts)

    @property
    def bands(self) -> int:
        return len(self.starts) - 1

    def span(self, band: int) -> slice:
        return slice(self.starts[band], self.starts[band + 1])

    def places(self, band: int) -> tuple[np.ndarray, ...]:
        """The snapshot, row and column of each sample of a band."""
        return np.unravel_index(self.pixels[self.span(band)], self.shape)

    def gather(self, per_pixel: np.ndarray | float) -> np.ndarray:
        return np.broadcast_to(per_pixel, self.shape).ravel()[self.pixels].astype(np.float32)

    def scatter(self, vector: np.ndarray) -> np.ndarray:
        frames = np.zeros(self.shape, np.float32)
        frames.ravel()[self.pixels] = vector
        return frames
