"""The linear estimate for a mosaic: one matrix takes the pixels around a tile to its voxels."""

from __future__ import annotations

from functools import lru_cache

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from recon.gaussian import spatial_covariance, spectral_components
from recon.layout import Layout
from recon.parallel import for_spans

_MARGIN_PX = 4
# Each band's level is free: its variance dwarfs the model's, so a flat field shows no grid.
_LEVEL_VARIANCE = 1e4
_TILES_PER_TASK = 2048


def _margin_tiles(layout: Layout) -> tuple[int, int]:
    down, across = (-(-_MARGIN_PX // side) for side in layout.tile.shape)
    return down, across


def window_shape(layout: Layout) -> tuple[int, int]:
    """The pixels that a tile's estimate draws on."""
    down, across = (2 * np.array(_margin_tiles(layout)) + 1) * layout.tile.shape
    return down, across


@lru_cache(maxsize=16)
def design_filter(
    layout: Layout, voxels: tuple[int, int], bin_px: int, noise_ratios: tuple[float, ...]
) -> np.ndarray:
    """The LMMSE weights, `[window pixels, *voxels, bands]`, for `voxels` of the cube in a tile.

    `noise_ratios` is each band's noise variance over the strength of the scene's model.
    """
    pixels, outputs = [], []
    for side, margin, count in zip(layout.tile.shape, _margin_tiles(layout), voxels, strict=True):
        # Binning draws a tile's samples towards its centre.
        spread = count / max(side, bin_px)
        within = (np.arange(side) - (side - 1) / 2) * spread
        pixels.append((count * np.arange(-margin, margin + 1)[:, None] + within).ravel())
        outputs.append(np.arange(count) - (count - 1) / 2)
    bands = layout.band_map(window_shape(layout)).ravel()
    basis, variances = spectral_components(layout)
    colours = basis[1:].T * variances @ basis[1:]
    same = np.eye(layout.bands)

    grey, colour = _covariances(pixels, pixels)
    pairs = np.ix_(bands, bands)
    among_pixels = grey / layout.bands + colour * colours[pairs] + _LEVEL_VARIANCE * same[pairs]
    among_pixels += np.diag(np.array(noise_ratios)[bands])
    grey, colour = (part[:, :, None] for part in _covariances(pixels, outputs))
    with_voxels = (
        grey / layout.bands + colour * colours[bands, None] + _LEVEL_VARIANCE * same[bands, None]
    )
    weights = np.linalg.solve(among_pixels, with_voxels.reshape(len(bands), -1))
    return weights.reshape(len(bands), *voxels, layout.bands)


def _covariances(first: list[np.ndarray], second: list[np.ndarray]) -> list[np.ndarray]:
    """Grey's and colour's covariance between two grids of points, each flattened."""
    offsets = [np.subtract.outer(a, b) for a, b in zip(first, second, strict=True)]
    shape = (*offsets[0].shape, *offsets[1].shape)
    return [
        part.reshape(shape).swapaxes(1, 2).reshape(shape[0] * shape[2], -1)
        for part in spatial_covariance(offsets[0].ravel(), offsets[1].ravel())
    ]


def apply_filter(
    frame: np.ndarray, layout: Layout, weights: np.ndarray, bounds: tuple[float, float]
) -> np.ndarray:
    """Filter every tile, whole or not: `[tiles down * voxels, tiles across * voxels, channels]`."""
    tile, margins = layout.tile.shape, _margin_tiles(layout)
    taps, down, across, channels = weights.shape
    matrices = np.ascontiguousarray(weights.reshape(taps, down, -1).swapaxes(0, 1), np.float32)
    rows, cols = (
        _continued(length, side, margin)
        for length, side, margin in zip(frame.shape, tile, margins, strict=True)
    )
    window = window_shape(layout)
    tiles = (len(rows) // tile[0] - 2 * margins[0], len(cols) // tile[1] - 2 * margins[1])
    cube = np.empty((tiles[0], down, tiles[1], across * channels), np.float32)

    def filter_strip(span: slice) -> None:
        strip = frame[rows[span.start * tile[0] : (span.stop + 2 * margins[0]) * tile[0]]][:, cols]
        windows = sliding_window_view(strip, window)[:: tile[0], :: tile[1]]
        np.matmul(windows.reshape(-1, 1, tiles[1], taps), matrices, out=cube[span])
        np.clip(cube[span], *bounds, out=cube[span])

    for_spans(filter_strip, tiles[0], max(1, _TILES_PER_TASK // tiles[1]))
    return cube.reshape(tiles[0] * down, tiles[1] * across, channels)


def _continued(length: int, side: int, margin: int) -> np.ndarray:
    """Indices that continue an axis past both ends with the nearest pixel of the same band."""
    index = np.arange(-margin * side, (-(-length // side) + margin) * side)
    phase = index % side
    return np.clip(index, phase, phase + (length - 1 - phase) // side * side)
