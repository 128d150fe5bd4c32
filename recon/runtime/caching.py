"""Arrays as arguments of a cached function."""

import numpy as np


class ByContent:
    """Equal to another whose array, or None, has the same shape and bytes."""

    def __init__(self, array: np.ndarray | None) -> None:
        self.array = array
        self._content = None if array is None else (array.shape, array.tobytes())

    def __hash__(self) -> int:
        return hash(self._content)

    def __eq__(self, other: object) -> bool:
        return isinstance(other, ByContent) and self._content == other._content
