"""Two well-known ways to demosaic a frame, to measure our methods against.

Each takes an MSVI mosaic whose tile holds every band once, and gives a float32 cube of the frame's
size. Neither knows of noise.
"""

from __future__ import annotations

from collections.abc import Callable
from itertools import product

import numpy as np
from scipy import ndimage

import recon

# One weight for each pixel, for each direction (down, across) in which a neighbour may lie.
_Weights = dict[tuple[int, int], np.ndarray]
_DIRECTIONS = [(down, across) for down, across in product((-1, 0, 1), repeat=2) if down or across]
_PPID_PEAK = 255.0
_PPID_FILL_ROUNDS = 2


def weighted_bilinear(measurements: recon.Measurements, *, separable: bool = True) -> np.ndarray:
    """Each band's pixels, with zeros between them, convolved with a triangle: 7×7 for a 4×4 tile.

    That is `scipy.ndimage.convolve1d` along each axis or, more slowly, one `ndimage.convolve`.
    Near the border the weights are scaled to sum to 1. A pixel that is not valid is first
    interpolated from its band's neighbours.
    """
    frame, tile = _filled(measurements), measurements.layout.tile
    down, across = (_triangle(side) for side in tile.shape)
    planes = np.empty((tile.size, *frame.shape), np.float32)
    for (row, col), band in np.ndenumerate(tile):
        own = np.s_[row :: len(tile), col :: tile.shape[1]]
        sparse, plane = np.zeros_like(frame), planes[band]
        sparse[own] = frame[own]
        if separable:
            ndimage.convolve1d(sparse, down, 0, sparse, mode="constant")
            ndimage.convolve1d(sparse, across, 1, plane, mode="constant")
        else:
            ndimage.convolve(sparse, np.outer(down, across), plane, mode="constant")
        # Only beyond the band's outermost pixels do the weights fall short of 1.
        for lines, first, side in ((plane, row, len(tile)), (plane.T, col, tile.shape[1])):
            last = first + (len(lines) - 1 - first) // side * side
            lines[:first], lines[last + 1 :] = lines[first], lines[last]
    return planes.transpose(1, 2, 0)


def ppid(measurements: recon.Measurements) -> np.ndarray:
    """Demosaicing by difference from the pseudo-panchromatic image (PPI), the mean of all bands.

    After S. Mihoubi, O. Losson, B. Mathon and L. Macaire, "Multispectral demosaicing using
    pseudo-panchromatic image", IEEE Transactions on Computational Imaging 3(4), 2017.

    1. Scale each band so that all have the same maximum.
    2. Average the frame with the smallest centred window that weighs all bands alike.
    3. Sharpen that: the PPI is the pixel plus the weighted mean of (average - pixel) at its eight
       nearest neighbours of the same band. Unlike surroundings lower a weight.
    4. Interpolate each band's difference from the PPI with the bilinear weights times those
       weights, add the PPI, and undo the scaling.

    It was written without the article's equations at hand, and is not checked against the authors'
    code or figures, so the stencil in `_similarities` may differ from theirs. Known departures:

    - Any tile is accepted, by widening the windows. The article's is 4×4.
    - The weights depend on the unit of the values, so the frame is scaled to 8 bits' range.
    - Past the border, each band continues with its nearest pixel.
    - A pixel that is not valid is predicted first, by solving step 3 for the pixel.
    """
    frame, tile = _filled(measurements), measurements.layout.tile
    band_map = measurements.layout.band_map(frame.shape)
    peaks = np.array([frame[band_map == band].max() for band in range(tile.size)])
    scales = (_PPID_PEAK / np.where(peaks > 0, peaks, _PPID_PEAK)).astype(np.float32)
    frame = frame * scales[band_map]
    if measurements.valid is not None:
        for _ in range(_PPID_FILL_ROUNDS):
            average, weights = _average(frame, tile), _similarities(frame, tile)
            predicted = average - _neighbours_mean(average - frame, weights, tile)
            frame = np.where(measurements.valid[0], frame, predicted)
    weights = _similarities(frame, tile)
    ppi = frame + _neighbours_mean(_average(frame, tile) - frame, weights, tile)
    return (ppi[..., None] + _interpolated(frame - ppi, weights, tile)) / scales


BASELINES: dict[str, Callable[[recon.Measurements], np.ndarray]] = {
    "bilinear": weighted_bilinear,
    "ppid": ppid,
}


def _filled(measurements: recon.Measurements) -> np.ndarray:
    layout = measurements.layout
    if measurements.scheme != "msvi" or not layout.is_mosaic or layout.tile.size != layout.bands:
        raise recon.InputError("The baselines need an MSVI mosaic with each band once in a tile.")
    if measurements.valid is None:
        return measurements.values[0]
    valid = measurements.valid[0]
    frame = np.where(valid, measurements.values[0], np.float32(0))
    cross = np.array([[0, 1, 0], [1, 0, 1], [0, 1, 0]], np.float32)
    for row, col in np.ndindex(layout.tile.shape):
        own = np.s_[row :: len(layout.tile), col :: layout.tile.shape[1]]
        plane, known = frame[own], valid[own]
        sums = ndimage.convolve(plane, cross, mode="constant")
        counts = ndimage.convolve(known.astype(np.float32), cross, mode="constant")
        nearest = ndimage.distance_transform_edt(
            ~known, return_distances=False, return_indices=True
        )
        guess = np.where(counts > 0, sums / np.maximum(counts, 1), plane[tuple(nearest)])
        plane[~known] = guess[~known]
    return frame


def _triangle(side: int) -> np.ndarray:
    return (1 - np.abs(np.arange(1 - side, side)) / side).astype(np.float32)


def _shifter(image: np.ndarray, tile: np.ndarray) -> Callable[[int, int], np.ndarray]:
    """A function that gives the image as seen up to two tiles further down and across."""
    indices = []
    for length, side in zip(image.shape, tile.shape, strict=True):
        index = np.arange(-2 * side, length + 2 * side)
        phase = index % side
        indices.append(np.clip(index, phase, phase + (length - 1 - phase) // side * side))
    padded, (top, left) = image[np.ix_(*indices)], 2 * np.array(tile.shape)
    return lambda down, across: padded[top + down :, left + across :][
        : len(image), : image.shape[1]
    ]


def _average(frame: np.ndarray, tile: np.ndarray) -> np.ndarray:
    shifted = _shifter(frame, tile)
    # An even tile has no centre, so the window meets its outer band twice, at half weight.
    down, across = (
        {k: (0.5 if 2 * abs(k) == side else 1) / side for k in range(-(side // 2), side // 2 + 1)}
        for side in tile.shape
    )
    return np.asarray(sum(down[i] * across[j] * shifted(i, j) for i, j in product(down, across)))


def _similarities(frame: np.ndarray, tile: np.ndarray) -> _Weights:
    """1 / (1 + a weighted sum of differences between six pixels here and at the neighbour)."""
    shifted, weights = _shifter(frame, tile), {}
    for down, across in _DIRECTIONS:
        to_row, to_col = down * len(tile), across * tile.shape[1]
        total = np.ones_like(frame)
        for ahead, aside in product((0, 1), (-1, 0, 1)):
            if down and across:
                row, col = (ahead + (aside > 0)) * down, (ahead + (aside < 0)) * across
            else:
                row, col = ahead * down + aside * across, ahead * across + aside * down
            difference = np.abs(shifted(row, col) - shifted(to_row + row, to_col + col))
            total += (2 - ahead) * (2 - abs(aside)) * difference
        weights[down, across] = 1 / total
    return weights


def _neighbours_mean(image: np.ndarray, weights: _Weights, tile: np.ndarray) -> np.ndarray:
    shifted, (rows, cols) = _shifter(image, tile), tile.shape
    total = sum(weights[i, j] * shifted(i * rows, j * cols) for i, j in _DIRECTIONS)
    return np.asarray(total / sum(weights.values()))


def _interpolated(mosaic: np.ndarray, weights: _Weights, tile: np.ndarray) -> np.ndarray:
    """Every band at every pixel, from the band's one, two or four nearest pixels."""
    shifted, (rows, cols) = _shifter(mosaic, tile), tile.shape
    cube = np.empty((*mosaic.shape, tile.size), np.float32)
    for down, across in np.ndindex(tile.shape):
        # Each pixel's estimate of the band that lies this far from it.
        total, weight_sum = np.zeros((2, *mosaic.shape), np.float32)
        for i, j in product({down, -(-down % rows)}, {across, -(-across % cols)}):
            similarity = weights[np.sign(i), np.sign(j)] if i or j else 1
            weight = (rows - abs(i)) * (cols - abs(j)) * similarity
            total += weight * shifted(i, j)
            weight_sum += weight
        bands = recon.Layout(tile).crop(down, across).band_map(mosaic.shape)
        np.put_along_axis(cube, bands[..., None], (total / weight_sum)[..., None], axis=2)
    return cube
