"""Test patterns for the SLM: True is open."""

from collections.abc import Callable

import numpy as np

from recon import random_patterns

Shape = tuple[int, int]


def _squares(shape: Shape, down: int, across: int) -> np.ndarray:
    rows, cols = np.indices(shape) // max(min(shape) // 16, 1)
    return (down * rows + across * cols) % 2 == 0


def _cross(shape: Shape) -> np.ndarray:
    rows, cols = np.indices(shape)
    return np.minimum(abs(2 * rows + 1 - shape[0]), abs(2 * cols + 1 - shape[1])) <= 2


def _letter_f(shape: Shape) -> np.ndarray:
    """An F looks different after any flip or turn, so it shows the SLM's orientation."""
    glyph = np.zeros((15, 15), bool)
    glyph[5:10, 6] = glyph[5, 6:9] = glyph[7, 6:8] = True
    rows, cols = (np.arange(side) * 15 // side for side in shape)
    return glyph[np.ix_(rows, cols)]


TEST_PATTERNS: dict[str, Callable[[Shape], np.ndarray]] = {
    "All open": lambda shape: np.ones(shape, bool),
    "All closed": lambda shape: np.zeros(shape, bool),
    "Checkerboard": lambda shape: _squares(shape, 1, 1),
    "Stripes": lambda shape: _squares(shape, 0, 1),
    "Cross": _cross,
    "Letter F": _letter_f,
    "Random": lambda shape: random_patterns(1, shape)[0] > 0,
}
