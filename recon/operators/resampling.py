"""Maps from the cube's grid to the sensor's, as sparse matrices."""

from collections.abc import Callable

import numpy as np
from scipy import sparse

_LOBES = 3


def lanczos(
    cube_px: int,
    frame_px: int,
    extent_px: float | None = None,
    moved: Callable[[np.ndarray], np.ndarray] | None = None,
) -> sparse.csr_array:
    """Lanczos-3 resampling, `[frame_px, cube_px]`: centres aligned, each row summing to 1.

    The ends are mirrored. Where the cube is the finer grid, the kernel widens to the frame's pixel.
    The frame covers the first `extent_px` of the cube, by default all of it. `moved` gives
    how far the image has moved at each place of the cube.
    """
    ratio = (extent_px or cube_px) / frame_px
    if ratio == 1 and cube_px == frame_px and not moved:
        return sparse.eye_array(cube_px, format="csr")
    width = max(1.0, ratio)
    centres = (np.arange(frame_px) + 0.5) * ratio - 0.5
    if moved:
        centres -= moved(centres)
    reach = int(np.ceil(_LOBES * width))
    taps = np.floor(centres).astype(int)[:, None] + np.arange(1 - reach, reach + 1)
    distance = (taps - centres[:, None]) / width
    weights = np.sinc(distance) * np.sinc(distance / _LOBES) * (np.abs(distance) < _LOBES)
    weights[np.abs(weights) < 1e-12] = 0
    weights /= weights.sum(axis=1, keepdims=True)
    taps %= 2 * cube_px
    taps = np.minimum(taps, 2 * cube_px - 1 - taps)
    rows = np.repeat(np.arange(frame_px), taps.shape[1])
    matrix = sparse.csr_array((weights.ravel(), (rows, taps.ravel())), (frame_px, cube_px))
    matrix.eliminate_zeros()
    return matrix


def resized(cube: np.ndarray, extent_px: np.ndarray, size: tuple[int, int]) -> np.ndarray:
    """The first `extent_px` rows and columns of `[rows, cols, bands]`, resampled to `size`."""
    for axis in (0, 1):
        lines = np.moveaxis(cube, axis, 0)[: int(np.ceil(extent_px[axis] - 1e-9))]
        matrix = lanczos(len(lines), size[axis], extent_px[axis]).astype(np.float32)
        lines = (matrix @ lines.reshape(len(lines), -1)).reshape(-1, *lines.shape[1:])
        cube = np.moveaxis(lines, 0, axis)
    return cube


def spline(places: np.ndarray, shape: tuple[int, ...], degree: int) -> sparse.csr_array:
    """Reads a flattened image at `places`, `[2, n]`, as a linear or a quadratic B-spline."""
    corner = np.floor(places - (degree - 1) / 2).astype(np.int32)
    t = (places - (degree - 1) / 2 - corner).astype(np.float32)
    pieces = [1 - t, t] if degree == 1 else [(1 - t) ** 2 / 2, 0.5 + t * (1 - t), t**2 / 2]
    down, across = np.stack(pieces, axis=2)
    weights = down[:, :, None] * across[:, None, :]
    steps = np.arange(degree + 1, dtype=np.int32)
    taps = (corner[0] * shape[1] + corner[1])[:, None] + np.add.outer(
        steps * shape[1], steps
    ).ravel()
    return sparse.csr_array(
        (weights.ravel(), taps.ravel(), taps.shape[1] * np.arange(len(taps) + 1)),
        (len(taps), shape[0] * shape[1]),
    )


def spline_prefilter(shape: tuple[int, ...]) -> np.ndarray:
    """For an image's `rfft2`: the factors that put the quadratic spline through its samples."""
    frequencies = np.fft.fftfreq(shape[0]), np.fft.rfftfreq(shape[1])
    return np.outer(*(4 / (3 + np.cos(2 * np.pi * k)) for k in frequencies)).astype(np.float32)


def binning(frame_px: int, tile_px: int, bin_px: int) -> sparse.csr_array:
    """The mean of the pixels of each bin that share a place in the tile."""
    if bin_px == 1:
        return sparse.eye_array(frame_px, format="csr")
    bins = frame_px // bin_px
    pixels = np.arange(bins * bin_px)
    rows = pixels // bin_px * tile_px + pixels % tile_px
    weights = np.full(pixels.size, tile_px / bin_px)
    return sparse.csr_array((weights, (rows, pixels)), (bins * tile_px, frame_px))


def bin_response(phase: int, tile_px: int, bin_px: int) -> np.ndarray:
    """How much a bin's pixels at one place in the tile see of the cell before, at and after it.

    Between the centres of the aperture's cells the image is linear, because both the cells and the
    scene's pixels are squares.
    """
    offsets = (np.arange(phase, bin_px, tile_px) + 0.5) / bin_px - 0.5
    return np.maximum(0, 1 - np.abs(offsets[:, None] - np.arange(-1, 2))).mean(axis=0)
