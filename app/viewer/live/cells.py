"""A frame at the resolution of its cells, each of which holds every band. NumPy alone."""

from __future__ import annotations

import math

import numpy as np

from recon import Layout

_GAP_SHARE = 0.02
_ROWS_IN_CACHE = 16


class Cells:
    """A mosaic's cells are its tiles. Any other layout is cut into blocks."""

    def __init__(self, layout: Layout, frame_shape: tuple[int, int]) -> None:
        self.layout = layout
        block_px = 2 * math.ceil(layout.bands**0.5)
        self.down, self.across = layout.tile.shape if layout.is_mosaic else (block_px, block_px)
        self.shape = frame_shape[0] // self.down, frame_shape[1] // self.across
        self.covered = self.shape[0] * self.down, self.shape[1] * self.across
        if not layout.is_mosaic:
            rows, cols = np.ogrid[: self.covered[0], : self.covered[1]]
            plane = rows // self.down * layout.bands + self._whole(layout.tile)
            self._slots = (plane * self.shape[1] + cols // self.across).ravel()
            self._members = self._totals(None)

    def planes(self, image: np.ndarray) -> np.ndarray:
        """`[cell rows, bands, cell cols]`: each band's mean within each cell."""
        if not self.layout.is_mosaic:
            totals, members = self._totals(self._whole(image).ravel()), self._members
            of_all = totals.sum(1, keepdims=True) / (self.down * self.across)
            return np.where(members, totals / np.maximum(members, 1), of_all).astype(np.float32)
        return self._shares().astype(np.float32) @ self._places(image)

    def mixed(self, image: np.ndarray, mixing: np.ndarray) -> np.ndarray:
        """`[cell rows, cell cols, channels]`, for `mixing` of `[channels, bands]`.

        Each band is first interpolated to the middle of the tile, or edges would get fringes.
        """
        if not self.layout.is_mosaic:
            return (mixing @ self.planes(image)).transpose(0, 2, 1)
        (rows, cols), by_place = self.shape, mixing @ self._shares()
        taps = np.einsum("ai,bj->abij", _to_middle(self.down), _to_middle(self.across))
        weights = (taps.reshape(9, 1, -1) * by_place).reshape(-1, by_place.shape[1])
        weights = weights.astype(np.float32)
        parts = np.empty((3, rows, len(mixing), cols), np.float32)
        for first in range(0, rows, _ROWS_IN_CACHE):
            strip = image[first * self.down : (first + _ROWS_IN_CACHE) * self.down]
            # One small product for each row, which BLAS does not spread over spinning threads.
            products = (weights @ self._places(strip)).reshape(-1, 3, 3, len(mixing), cols)
            by_row = _gathered(products.transpose(2, 1, 0, 3, 4), axis=3)
            parts[:, first : first + _ROWS_IN_CACHE] = by_row
        return _gathered(parts, axis=0).transpose(0, 2, 1)

    def any(self, mask: np.ndarray) -> np.ndarray:
        """Which cells hold a marked pixel."""
        rows = np.logical_or.reduce(self._whole(mask).reshape(self.shape[0], self.down, -1), 1)
        return np.any([rows[:, col :: self.across] for col in range(self.across)], axis=0)

    def _whole(self, image: np.ndarray) -> np.ndarray:
        return image[: self.covered[0], : self.covered[1]]

    def _places(self, image: np.ndarray) -> np.ndarray:
        rows, cols = len(image) // self.down, self.shape[1]
        tiles = self._whole(image[: rows * self.down]).reshape(rows, self.down, cols, self.across)
        places = np.ascontiguousarray(tiles.transpose(0, 1, 3, 2), np.float32)
        return places.reshape(rows, -1, cols)

    def _shares(self) -> np.ndarray:
        """`[bands, places]`: a tile may hold a band more than once."""
        holds = np.arange(self.layout.bands)[:, None] == self.layout.tile.ravel()
        return holds / holds.sum(axis=1, keepdims=True)

    def _totals(self, values: np.ndarray | None) -> np.ndarray:
        shape = (self.shape[0], self.layout.bands, self.shape[1])
        return np.bincount(self._slots, values, math.prod(shape)).reshape(shape)


def grid_corners(bands: int, plane_shape: tuple[int, ...]) -> list[tuple[int, int]]:
    """The top left corner of each band in the grid of all."""
    gap = math.ceil(_GAP_SHARE * min(plane_shape))
    places = (divmod(band, math.ceil(bands**0.5)) for band in range(bands))
    return [(row * (plane_shape[0] + gap), col * (plane_shape[1] + gap)) for row, col in places]


def grid_shape(bands: int, plane_shape: tuple[int, ...]) -> tuple[int, int]:
    rows, cols = np.max(grid_corners(bands, plane_shape), axis=0) + plane_shape
    return int(rows), int(cols)


def grid(planes: np.ndarray) -> np.ndarray:
    """The planes side by side, with zero between them."""
    rows, bands, cols = planes.shape
    whole = np.zeros(grid_shape(bands, (rows, cols)), planes.dtype)
    for band, (top, left) in enumerate(grid_corners(bands, (rows, cols))):
        whole[top : top + rows, left : left + cols] = planes[:, band]
    return whole


def _to_middle(side: int) -> np.ndarray:
    """`[3, side]`: for each place in a tile, the weights of the tile before, its own, the next."""
    ahead = ((side - 1) / 2 - np.arange(side)) / side
    return np.stack([np.maximum(-ahead, 0), 1 - np.abs(ahead), np.maximum(ahead, 0)])


def _gathered(parts: np.ndarray, axis: int) -> np.ndarray:
    """Each cell's own part, and those of its two neighbours. An edge cell is its own neighbour."""
    before, own, after = parts
    total = own.copy()
    out, before, after = (np.moveaxis(each, axis, 0) for each in (total, before, after))
    out[1:] += before[:-1]
    out[0] += before[0]
    out[:-1] += after[1:]
    out[-1] += after[-1]
    return total
