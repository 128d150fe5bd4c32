"""One level of the periodic undecimated wavelet transform, fused with shrinkage.

Filters are tuples, so their loops unroll. Indices are unsigned, because Numba's test for negative
indices stops a loop from vectorising. Tap k of a filter with n taps reads the sample
`(n/2 - k) * step` ahead, as PyWavelets' `swt2` does.
"""

import numpy as np
from numpy import float32, uint64

from recon.runtime.threads import kernel

Filter = tuple[np.float32, ...]
# The previous threshold, the present one, and the over-relaxation.
Shrinkage = tuple[np.float32, np.float32, np.float32]

# Daubechies' low-pass decomposition filters.
_LOW_PASS = {
    "db2": (-0.1294095225512604, 0.2241438680420134, 0.8365163037378079, 0.4829629131445342),
    "db4": (
        -0.0105974017850690,
        0.0328830116668852,
        0.0308413818355608,
        -0.1870348117190931,
        -0.0279837694168599,
        0.6308807679298589,
        0.7148465705529157,
        0.2303778133088965,
    ),
}
WAVELETS = tuple(_LOW_PASS)


def tight_filters(wavelet: str) -> tuple[Filter, Filter]:
    """The low-pass and high-pass filter, scaled so that the transform is a tight frame."""
    low = np.array(_LOW_PASS[wavelet]) / np.sqrt(2)
    high = low[::-1] * (-1.0) ** np.arange(1, len(low) + 1)
    return tuple(low.astype(float32)), tuple(high.astype(float32))


@kernel
def reflect(state: np.ndarray, coefficients: np.ndarray, shrinkage: Shrinkage) -> None:
    """ADMM's shrinkage and dual update, on one state s = z + u, of which z = soft(s), u = clip(s).

    Moves the state by `relaxation * (coefficients - z)`, and leaves z - u in `coefficients`.
    When the threshold changes, the scaled dual u changes with it.
    """
    before, limit, relaxation = shrinkage
    rescale = limit / before
    for j in range(uint64(state.size)):
        dual = min(max(state[j], -before), before)
        sparse = state[j] - dual
        s = sparse + rescale * dual + relaxation * (coefficients[j] - sparse)
        state[j] = s
        coefficients[j] = s - float32(2) * min(max(s, -limit), limit)


@kernel
def split_level(
    plane: np.ndarray,
    low: Filter,
    high: Filter,
    step: int,
    state: np.ndarray,
    shrinkage: Shrinkage,
    coarse: np.ndarray,
    back: np.ndarray,
) -> None:
    """Analyse `plane` row by row, so that no detail coefficient leaves the cache.

    The approximation goes to `coarse`. The three details meet `state`, `[rows, 3, cols]`, in
    `reflect`, and their synthesis goes to `back`.
    """
    rows, cols = plane.shape
    ahead = len(low) // 2 * step
    behind = ahead - step
    size = cols + ahead + behind
    lines = np.empty((2, size), float32)
    details = np.empty((3, size), float32)
    merged = np.empty((2, cols), float32)
    back[:] = 0
    for row in range(rows):
        _down_columns(plane, row + ahead, -step, low, lines[0, behind:])
        _down_columns(plane, row + ahead, -step, high, lines[1, behind:])
        _wrap(lines[0], behind, cols)
        _wrap(lines[1], behind, cols)
        _along_row(lines[0], low, high, step, cols, coarse[row], details[1, ahead:])
        _along_row(lines[1], low, high, step, cols, details[0, ahead:], details[2, ahead:])
        for band in range(3):
            reflect(state[row, band], details[band, ahead:], shrinkage)
            _wrap(details[band], ahead, cols)
        merged[:] = 0
        _add_back_along_row(details[1], high, step, merged[0])
        _add_back_along_row(details[0], low, step, merged[1])
        _add_back_along_row(details[2], high, step, merged[1])
        for k in range(len(low)):
            target, of_low, of_high = back[(row + ahead - k * step) % rows], low[k], high[k]
            for j in range(uint64(cols)):
                target[j] += of_low * merged[0, j] + of_high * merged[1, j]


@kernel
def merge_level(coarse: np.ndarray, low: Filter, step: int, back: np.ndarray) -> None:
    """Add the synthesis of the approximation `coarse` to `back`."""
    rows, cols = coarse.shape
    ahead = len(low) // 2 * step
    line = np.empty(cols + 2 * ahead - step, float32)
    for row in range(rows):
        _down_columns(coarse, row - ahead, step, low, line[ahead:])
        _wrap(line, ahead, cols)
        _add_back_along_row(line, low, step, back[row])


@kernel
def _down_columns(plane: np.ndarray, first: int, step: int, taps: Filter, out: np.ndarray) -> None:
    """`out = Σ_k taps[k] plane[first + k * step]`, four rows at a time."""
    rows = len(plane)
    for k in range(0, len(taps), 4):
        row = first + k * step
        a, b = plane[row % rows], plane[(row + step) % rows]
        c, d = plane[(row + 2 * step) % rows], plane[(row + 3 * step) % rows]
        p, q, r, s = taps[k], taps[k + 1], taps[k + 2], taps[k + 3]
        for j in range(uint64(a.size)):
            out[j] = (out[j] if k else float32(0)) + p * a[j] + q * b[j] + r * c[j] + s * d[j]


@kernel
def _along_row(
    line: np.ndarray,
    low: Filter,
    high: Filter,
    step: int,
    cols: int,
    smooth: np.ndarray,
    detail: np.ndarray,
) -> None:
    for j in range(uint64(cols)):
        of_low = of_high = float32(0)
        for k in range(len(low)):
            sample = line[j + uint64((len(low) - 1 - k) * step)]
            of_low += low[k] * sample
            of_high += high[k] * sample
        smooth[j] = of_low
        detail[j] = of_high


@kernel
def _add_back_along_row(line: np.ndarray, taps: Filter, step: int, out: np.ndarray) -> None:
    for j in range(uint64(out.size)):
        total = out[j]
        for k in range(len(taps)):
            total += taps[k] * line[j + uint64(k * step)]
        out[j] = total


@kernel
def _wrap(line: np.ndarray, first: int, cols: int) -> None:
    """Continue the `cols` samples from `first` periodically, to both ends of `line`."""
    for j in range(first - 1, -1, -1):
        line[j] = line[j + cols]
    for j in range(first + cols, line.size):
        line[j] = line[j - cols]
