"""Points and regions of a picture."""

import numpy as np

from drivers import Roi


def place_text(place: Roi) -> str:
    size = "" if place.shape == (1, 1) else f" width={place.cols} height={place.rows}"
    return f"x={place.col} y={place.row}{size}"


def scaled_place(place: Roi, shape: tuple[int, ...], other_shape: tuple[int, ...]) -> Roi:
    """The same part of the scene in a picture of another size."""
    top, left = place.row * other_shape[0] // shape[0], place.col * other_shape[1] // shape[1]
    bottom = -(-(place.row + place.rows) * other_shape[0] // shape[0])
    right = -(-(place.col + place.cols) * other_shape[1] // shape[1])
    return Roi(top, left, bottom - top, right - left)


def widened(place: Roi, margin: int, shape: tuple[int, int], tile: tuple[int, int] = (1, 1)) -> Roi:
    """To whole tiles, and by a margin of this many tiles, within `shape`."""
    corner = np.maximum(np.floor_divide(place[:2], tile) - margin, 0) * tile
    end = np.minimum((margin - np.add(place[:2], place.shape) // np.negative(tile)) * tile, shape)
    return Roi(*corner.tolist(), *(end - corner).tolist())
