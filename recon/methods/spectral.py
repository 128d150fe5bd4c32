"""Linear maps across the bands of a `[bands, rows, cols]` stack of planes."""

import numpy as np
from numpy import float32, uint64
from scipy import fft

from recon.runtime.threads import for_spans, kernel

_PIXELS_PER_TASK = 16384
_PIXELS_IN_CACHE = 256


def dct_matrix(bands: int) -> np.ndarray:
    """The orthonormal DCT-II, `[frequencies, bands]`."""
    return np.ascontiguousarray(fft.dct(np.eye(bands), axis=0, norm="ortho"), float32)


def mix(matrix: np.ndarray, planes: np.ndarray, out: np.ndarray | None = None) -> np.ndarray:
    """`out[i] = Σ_j matrix[i, j] planes[j]`. `out` may be `planes` itself."""
    if out is None:
        out = np.empty((len(matrix), *planes.shape[1:]), float32)
    weights = np.ascontiguousarray(matrix, float32)
    source, target = planes.reshape(len(planes), -1), out.reshape(len(out), -1)
    for_spans(
        lambda span: _mix(weights, source, target, span.start, span.stop),
        source.shape[1],
        _PIXELS_PER_TASK,
    )
    return out


@kernel
def _mix(matrix: np.ndarray, source: np.ndarray, target: np.ndarray, start: int, stop: int) -> None:
    # Staged in a small block: the planes lie a power of two apart, so they collide in the cache.
    block = np.empty((len(source), _PIXELS_IN_CACHE), float32)
    total = np.empty(_PIXELS_IN_CACHE, float32)
    fours = len(source) // 4 * 4
    for first in range(start, stop, _PIXELS_IN_CACHE):
        count = uint64(min(_PIXELS_IN_CACHE, stop - first))
        for band in range(len(source)):
            line = source[band, first:]
            for j in range(count):
                block[band, j] = line[j]
        for i in range(len(target)):
            total[:] = 0
            for band in range(0, fours, 4):
                a, b, c, d = matrix[i, band : band + 4]
                four = block[band : band + 4]
                for j in range(count):
                    total[j] += a * four[0, j] + b * four[1, j] + c * four[2, j] + d * four[3, j]
            for band in range(fours, len(source)):
                a = matrix[i, band]
                for j in range(count):
                    total[j] += a * block[band, j]
            line = target[i, first:]
            for j in range(count):
                line[j] = total[j]
