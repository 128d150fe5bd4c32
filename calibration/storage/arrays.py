"""What a stored array claims, without reading its values."""

from typing import IO

import numpy as np

# Deflate cannot pack tighter than this.
DEFLATE_RATIO = 1032


def npy_header(stream: IO[bytes]) -> tuple[tuple[int, ...], bool, np.dtype]:
    """The shape, whether the order is Fortran's, and the type. The stream stops at the values."""
    if np.lib.format.read_magic(stream) == (1, 0):
        return np.lib.format.read_array_header_1_0(stream)
    return np.lib.format.read_array_header_2_0(stream)
