"""MSVI's sensing operator: resample each band to the sensor's grid, and keep its own pixels."""

from collections.abc import Sequence

import numpy as np
from numpy import float32, uint64
from scipy import sparse

from recon.model.samples import Samples
from recon.runtime.threads import for_each, kernel

# A banded matrix: each row's first column, and its weights from there.
_Stencil = tuple[np.ndarray, np.ndarray]


class MsviOperator:
    """Each of `maps` takes the cube's rows and its columns to the frame's.

    There is one pair for all bands, or a pair for each.
    """

    def __init__(self, samples: Samples, maps: Sequence[Sequence[sparse.csr_array]]) -> None:
        self.samples = samples
        self.shape = (samples.bands, maps[0][0].shape[1], maps[0][1].shape[1])
        self._stencils = [tuple(map(_stencil, pair)) for pair in maps] * (
            samples.bands // len(maps)
        )
        self.gain = 1.0
        self._places = for_each(
            lambda band: tuple(index.astype(np.uint32) for index in samples.places(band)[1:]),
            samples.bands,
        )

    def forward(self, band: int, plane: np.ndarray) -> np.ndarray:
        rows, cols = self._places[band]
        values = np.empty(rows.size, float32)
        _sample(plane, rows, cols, *self._stencils[band], values)
        return values

    def add_adjoint(self, band: int, values: np.ndarray, plane: np.ndarray) -> None:
        _spread(values, *self._places[band], *self._stencils[band], plane)


def _stencil(matrix: sparse.csr_array) -> _Stencil:
    entries = matrix.tocoo()
    first = np.full(matrix.shape[0], matrix.shape[1])
    np.minimum.at(first, entries.row, entries.col)
    width = int((entries.col - first[entries.row]).max()) + 1
    first = np.minimum(first, matrix.shape[1] - width)
    weights = np.zeros((matrix.shape[0], width), float32)
    np.add.at(weights, (entries.row, entries.col - first[entries.row]), entries.data)
    return first.astype(uint64), weights


@kernel
def _sample(
    plane: np.ndarray,
    rows: np.ndarray,
    cols: np.ndarray,
    down: _Stencil,
    across: _Stencil,
    values: np.ndarray,
) -> None:
    (top, of_rows), (left, of_cols) = down, across
    line = np.empty(plane.shape[1], float32)
    for i in range(values.size):
        row, col = rows[i], cols[i]
        if i == 0 or row != rows[i - 1]:
            line[:] = 0
            for k in range(uint64(of_rows.shape[1])):
                weight, source = of_rows[row, k], top[row] + k
                for j in range(uint64(line.size)):
                    line[j] += weight * plane[source, j]
        total = float32(0)
        for k in range(uint64(of_cols.shape[1])):
            total += of_cols[col, k] * line[left[col] + k]
        values[i] = total


@kernel
def _spread(
    values: np.ndarray,
    rows: np.ndarray,
    cols: np.ndarray,
    down: _Stencil,
    across: _Stencil,
    plane: np.ndarray,
) -> None:
    (top, of_rows), (left, of_cols) = down, across
    line = np.zeros(plane.shape[1], float32)
    for i in range(values.size):
        row, col, value = rows[i], cols[i], values[i]
        for k in range(uint64(of_cols.shape[1])):
            line[left[col] + k] += of_cols[col, k] * value
        if i + 1 == values.size or row != rows[i + 1]:
            for k in range(uint64(of_rows.shape[1])):
                weight, target = of_rows[row, k], top[row] + k
                for j in range(uint64(line.size)):
                    plane[target, j] += weight * line[j]
            line[:] = 0
