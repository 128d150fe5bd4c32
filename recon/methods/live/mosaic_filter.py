"""The linear estimate for a mosaic: matrices that take the pixels around a tile to its voxels."""

from dataclasses import dataclass
from functools import lru_cache

import numpy as np
from numpy import float32, uint64
from scipy.linalg import cho_factor, cho_solve

from recon.layout import Layout
from recon.model.scenes import spatial_covariance, spectral_components
from recon.runtime.threads import for_spans, kernel

# Each band's level is free: its variance dwarfs the model's, so a flat field shows no grid.
_LEVEL_VARIANCE = 1e4
_RANK_PER_PIXEL = 2.5  # the filter is cut to this rank for each of a tile's pixels, for speed
_TILES_PER_PRODUCT = 256
_TILES_PER_TASK = 8192
_FILL_SWEEPS = 3  # neighbouring bad pixels are predicted from one another


@dataclass(frozen=True)
class MosaicFilter:
    """For balanced bands, on a window that reaches `margin_px` beyond the tile.

    bands: the band of each of the window's pixels.
    reduce, expand: the filter, as factors of low rank: `[pixels, rank]` and
        `[rank, voxels down, voxels across, bands]`.
    predictors: `[tile rows, tile cols, pixels]`, each of the tile's pixels from all the others.
    """

    margin_px: int
    bands: np.ndarray
    reduce: np.ndarray
    expand: np.ndarray
    predictors: np.ndarray


@lru_cache(maxsize=16)
def design_filter(
    layout: Layout,
    voxels: tuple[int, int],
    bin_px: int,
    margin_px: int,
    noise_ratios: tuple[float, ...],
) -> MosaicFilter:
    """The LMMSE filter that gives `voxels` of the cube for each tile.

    `noise_ratios` is each band's noise variance over the strength of the scene's model.
    """
    pixels, outputs = [], []
    for side, count in zip(layout.tile.shape, voxels, strict=True):
        tile, phase = np.divmod(np.arange(-margin_px, side + margin_px), side)
        # Binning draws a tile's samples towards its centre.
        pixels.append(count * (tile + (phase - (side - 1) / 2) / max(side, bin_px)))
        outputs.append(np.arange(count) - (count - 1) / 2)
    window = (len(pixels[0]), len(pixels[1]))
    bands = layout.crop(-margin_px, -margin_px).band_map(window).ravel()
    basis, variances = spectral_components(layout)
    colours = (basis[1:].T * variances @ basis[1:])[bands]
    levels = _LEVEL_VARIANCE * np.eye(layout.bands)[bands]

    grey, colour = _covariances(pixels, pixels)
    among_pixels = grey / layout.bands + colour * colours[:, bands] + levels[:, bands]
    # Too ill-conditioned to multiply by an explicit inverse.
    factor = cho_factor(among_pixels + np.diag(np.array(noise_ratios)[bands]))
    grey, colour = (part[:, :, None] for part in _covariances(pixels, outputs))
    with_voxels = grey / layout.bands + colour * colours[:, None] + levels[:, None]
    with_voxels = with_voxels.reshape(len(bands), -1)
    weights = cho_solve(factor, with_voxels)

    # White detail is added to the model here, or the faint fine detail would be the first to go.
    rank = int(_RANK_PER_PIXEL * layout.tile.size)
    principal = np.linalg.eigh((with_voxels + weights).T @ weights)[1][:, -rank:]
    precision = cho_solve(factor, np.eye(len(bands)))
    predictors = np.eye(len(bands)) - precision / np.diag(precision)[:, None]
    return MosaicFilter(
        margin_px,
        bands,
        weights @ principal,
        principal.T.reshape(-1, *voxels, layout.bands),
        predictors.reshape(*window, -1)[margin_px:-margin_px, margin_px:-margin_px],
    )


def _covariances(first: list[np.ndarray], second: list[np.ndarray]) -> list[np.ndarray]:
    """Grey's and colour's covariance between two grids of points, each flattened."""
    offsets = [np.subtract.outer(a, b) for a, b in zip(first, second, strict=True)]
    shape = (*offsets[0].shape, *offsets[1].shape)
    return [
        part.reshape(shape).swapaxes(1, 2).reshape(shape[0] * shape[2], -1)
        for part in spatial_covariance(offsets[0].ravel(), offsets[1].ravel())
    ]


def apply_filter(
    frame: np.ndarray,
    layout: Layout,
    design: MosaicFilter,
    levels: np.ndarray,
    mixing: np.ndarray | None,
    bounds: tuple[float, float],
) -> np.ndarray:
    """Filter every tile, whole or not: `[tiles down * voxels, tiles across * voxels, channels]`."""
    # Balancing and restoring the bands cost nothing when the matrices do both.
    reduce = design.reduce / levels[design.bands, None]
    expand = design.expand * levels if mixing is None else design.expand * levels @ mixing.T
    _, down, across, channels = expand.shape
    factors = [reduce, expand.reshape(len(expand), -1)]
    if len(reduce) * factors[1].shape[1] < reduce.size + factors[1].size:
        factors = [factors[0] @ factors[1]]
    tile_rows, tile_cols = layout.tile.shape
    rows, cols = continued(frame.shape, layout, design.margin_px)
    tiles = (-(-frame.shape[0] // tile_rows), -(-frame.shape[1] // tile_cols))
    cube = np.empty((tiles[0], down, tiles[1], across * channels), float32)
    matrices = tuple(np.ascontiguousarray(factor, float32) for factor in factors)
    limits = tuple(np.clip(bounds, -3e38, 3e38).astype(float32))
    # The lengths of tuples are known to the compiler, which can then unroll the short copies.
    window_row, cube_row = (0,) * (tile_cols + 2 * design.margin_px), (0,) * cube.shape[3]

    def filter_rows(span: slice) -> None:
        strip = np.empty((tile_rows + 2 * design.margin_px, len(cols)), float32)
        for row in range(span.start, span.stop):
            _take_rows(frame, rows[row * tile_rows :], cols, design.margin_px, strip)
            _filter_strip(strip, tile_cols, matrices, limits, window_row, cube_row, cube[row])

    for_spans(filter_rows, tiles[0], max(1, _TILES_PER_TASK // tiles[1]))
    return cube.reshape(tiles[0] * down, tiles[1] * across, channels)


def predict_pixels(
    frame: np.ndarray, places: np.ndarray, layout: Layout, design: MosaicFilter, levels: np.ndarray
) -> None:
    """Replace the rough values at `places`, `[2, n]`, by what the pixels around them predict."""
    predictors = design.predictors * levels[layout.tile, None] / levels[design.bands]
    rows, cols = continued(frame.shape, layout, design.margin_px)
    for _ in range(_FILL_SWEEPS):
        _predict(frame, places, rows, cols, predictors.astype(float32), design.margin_px)


def continued(shape: tuple[int, ...], layout: Layout, margin_px: int) -> list[np.ndarray]:
    """Indices that continue each axis past both ends with the nearest pixel of the same band."""
    indices = []
    for length, side in zip(shape, layout.tile.shape, strict=True):
        index = np.arange(-margin_px, -(-length // side) * side + margin_px)
        phase = index % side
        indices.append(np.clip(index, phase, phase + (length - 1 - phase) // side * side))
    return indices


@kernel
def _take_rows(
    frame: np.ndarray, rows: np.ndarray, cols: np.ndarray, margin_px: int, strip: np.ndarray
) -> None:
    for i in range(len(strip)):
        source, line = frame[rows[i]], strip[i]
        for j in range(margin_px):
            line[j] = source[cols[j]]
        for j in range(uint64(source.size)):
            line[j + uint64(margin_px)] = source[j]
        for j in range(margin_px + source.size, line.size):
            line[j] = source[cols[j]]


@kernel
def _filter_strip(
    strip: np.ndarray,
    stride: int,
    factors: tuple,
    limits: tuple,
    window_row: tuple,
    cube_row: tuple,
    out: np.ndarray,
) -> None:
    """One row of tiles, in batches whose windows and products stay in the cache."""
    taken, given = uint64(len(window_row)), uint64(len(cube_row))
    for first in range(0, out.shape[1], _TILES_PER_PRODUCT):
        values = np.empty((min(_TILES_PER_PRODUCT, out.shape[1] - first), len(factors[0])), float32)
        for tile in range(uint64(len(values))):
            left = (uint64(first) + tile) * uint64(stride)
            for i in range(uint64(len(strip))):
                for j in range(taken):
                    values[tile, i * taken + j] = strip[i, left + j]
        for factor in factors:
            values = values @ factor
        for i in range(uint64(len(out))):
            for tile in range(uint64(len(values))):
                for j in range(given):
                    value = values[tile, i * given + j]
                    out[i, uint64(first) + tile, j] = min(max(value, limits[0]), limits[1])


@kernel
def _predict(
    frame: np.ndarray,
    places: np.ndarray,
    rows: np.ndarray,
    cols: np.ndarray,
    predictors: np.ndarray,
    margin_px: int,
) -> None:
    down, across, _ = predictors.shape
    height, width = down + 2 * margin_px, across + 2 * margin_px
    for n in range(places.shape[1]):
        row, col = places[0, n], places[1, n]
        weights = predictors[row % down, col % across]
        top, left = row - row % down, col - col % across
        total = float32(0)
        for i in range(height):
            line = frame[rows[top + i]]
            for j in range(width):
                total += weights[i * width + j] * line[cols[left + j]]
        frame[row, col] = total
