"""Waves behind a row of square cells: one axis of the SLM at one wavelength, in cells."""

from __future__ import annotations

import math
from collections.abc import Iterator
from functools import lru_cache
from typing import NamedTuple

import numpy as np
import scipy  # which loads each of its slow modules only when it is first used
from numpy.lib.stride_tricks import sliding_window_view

# A wave has this many samples to a cell, which hold 16 orders of diffraction each way.
DENSE = 32
# |u_S|² is formed from this many samples to a cell, which is within 1 to 4 % of the whole wave's.
_COARSE = 4


class Grid(NamedTuple):
    """Along one axis: `size` places, `per_cell` to a cell, from the place `first`.

    The pattern's cell c lies at the place c. A shadow is averaged over `window` about each place.
    It has an odd number of weights, `DENSE` to a cell.
    """

    first: float
    size: int
    per_cell: int
    window: np.ndarray

    def widened(self, cells: int) -> Grid:
        return self._replace(first=self.first - cells, size=self.size + 2 * cells * self.per_cell)


def boxes(*widths_cells: float) -> np.ndarray:
    """The window that averages over each of these widths in turn."""
    window = np.ones(1)
    for width in widths_cells:
        reach = math.ceil(DENSE * width / 2)
        covered = np.clip(DENSE * width / 2 + 0.5 - np.abs(np.arange(-reach, reach + 1)), 0, 1)
        window = np.convolve(window, covered / covered.sum())
    return window


class Axis(NamedTuple):
    """One axis at one wavelength. No place lies more than `reach` cells from a cell."""

    z: float
    width: float
    cells: int
    is_framed: bool
    reach: int


def reach_of(grid: Grid, cells: int) -> int:
    """Rounded up, so that like grids share their waves."""
    last = grid.first + grid.size / grid.per_cell
    farthest = max(cells - grid.first, last) + 1
    return 16 * math.ceil((farthest + len(grid.window) / DENSE + 2) / 16)


def _wave(axis: Axis, per_cell: int) -> np.ndarray:
    """Behind one cell at the place 0: `[cells, per_cell]`, periodic, and 1 for a clear aperture."""
    # An order of diffraction lands z cells further out, and fades before it can come round again.
    last_order = (axis.reach + 4 * math.sqrt(axis.z)) / max(axis.z, 1e-9)
    spill = min(axis.z * per_cell / 2, 1.25 * axis.z * last_order) + 4 * math.sqrt(axis.z)
    period = scipy.fft.next_fast_len(math.ceil(axis.reach + max(axis.reach, spill)))
    k = scipy.fft.fftfreq(period * per_cell, 1 / per_cell)
    kept = np.flatnonzero(np.abs(k) < 1.25 * last_order)
    fading = np.clip(5 - 4 * np.abs(k[kept]) / last_order, 0, 1)
    phase = (np.pi * (axis.z * k[kept] ** 2 % 2)).astype(np.float32)
    spectrum = np.zeros(k.size, np.complex64)
    spectrum[kept] = fading * np.sinc(axis.width * k[kept]) * (np.cos(phase) - 1j * np.sin(phase))
    return scipy.fft.ifft(spectrum).reshape(period, per_cell) * np.float32(
        per_cell * axis.width**0.5
    )


@lru_cache(128)
def _dense_waves(axis: Axis) -> tuple[np.ndarray, np.ndarray]:
    """One cell's wave and the conjugate of the clear aperture's, from `reach` before cell 0."""
    wave = _wave(axis, DENSE)
    lags = np.arange(-axis.reach, axis.reach)
    if axis.is_framed:
        clear = _sums_over_cells(wave[lags], axis.cells)
    else:
        clear = np.tile(wave.sum(axis=0), (len(lags), 1))
    # The orders beyond the samples are left out, and the flat field makes up for their light.
    return wave[lags].ravel(), (clear.conj() / _held_by_clear(axis)).astype(np.complex64).ravel()


def _windows(grid: Grid, reach: int) -> Iterator[tuple[slice, int, np.ndarray]]:
    """For each set of places a cell apart: its slice, its first dense sample, and its weights."""
    for phase in range(grid.per_cell):
        start = (grid.first + phase / grid.per_cell + reach) * DENSE - len(grid.window) // 2
        weights = np.convolve(grid.window, [1 - start % 1, start % 1]).astype(np.float32)
        yield slice(phase, None, grid.per_cell), math.floor(start), weights


def beat_matrix(axis: Axis, grid: Grid) -> np.ndarray:
    """`[places, cells]`: each cell's wave times the clear aperture's conjugate, in the window."""
    wave, clear = _dense_waves(axis)
    matrix = np.empty((grid.size, axis.cells), np.complex64)
    for places, start, weights in _windows(grid, axis.reach):
        count = len(matrix[places])
        lags = sliding_window_view(wave, weights.size)[start - (axis.cells - 1) * DENSE :: DENSE]
        seen = sliding_window_view(clear, weights.size)[start::DENSE][
            : count if axis.is_framed else 1
        ]
        products = (seen * weights) @ np.ascontiguousarray(lags[: count + axis.cells - 1]).T
        by_cell = sliding_window_view(products, axis.cells, axis=1)[..., ::-1]
        matrix[places] = by_cell[np.arange(count) * axis.is_framed, np.arange(count)]
    return matrix


class Speckle(NamedTuple):
    """What |u_S|² takes along one axis. The waves are on coarse samples, which `averaging` reads.

    means: on the grid, the mean light of random signs and that of the clear aperture. Then both
        again, with only the waves that the coarse samples hold.
    """

    waves: np.ndarray
    averaging: scipy.sparse.csr_array
    means: np.ndarray

    @classmethod
    def of(cls, axis: Axis, grid: Grid) -> Speckle:
        wave, clear = _dense_waves(axis._replace(is_framed=True))
        held = 1 - 2 / (np.pi**2 * axis.width * DENSE)  # the share of a cell's light in its wave
        random = _sums_over_cells(np.abs(wave.reshape(-1, DENSE)) ** 2 / held, axis.cells).ravel()
        exact = np.column_stack([random, np.abs(clear) ** 2 * _held_by_clear(axis)])
        averaging, first = _averaging(grid, DENSE)
        exact = averaging @ exact[first + axis.reach * DENSE :][: averaging.shape[1]]
        averaging, first = _averaging(grid, _COARSE)
        lags = np.arange(first - (axis.cells - 1) * _COARSE, first + averaging.shape[1])
        reach = (axis.cells - 1) * _COARSE + 1
        waves = sliding_window_view(_wave(axis, _COARSE).ravel()[lags], reach)[:, ::-_COARSE]
        coarse = np.column_stack([np.sum(np.abs(waves) ** 2, 1), np.abs(waves.sum(1)) ** 2])
        return cls(waves, averaging, np.hstack([exact, averaging @ coarse]).astype(np.float32))


def _averaging(grid: Grid, per_cell: int) -> tuple[scipy.sparse.csr_array, int]:
    """The matrix from samples to the grid's windows, and the number of its first sample."""
    lobes = np.linspace(-3, 3, 6 * DENSE // per_cell + 1)  # Lanczos interpolation between samples
    window = np.convolve(grid.window, np.sinc(lobes) * np.sinc(lobes / 3))
    reach = math.ceil(len(window) / 2 * per_cell / DENSE)
    places = (grid.first + np.arange(grid.size)[:, None] / grid.per_cell) * per_cell
    taps = np.rint(places).astype(int) + np.arange(-reach, reach + 1)
    at = (taps - places) * DENSE / per_cell + len(window) // 2
    weights = np.interp(at, np.arange(len(window)), window, 0, 0)
    weights = (weights / weights.sum(axis=1, keepdims=True)).astype(np.float32)
    starts = np.arange(grid.size + 1) * taps.shape[1]
    return scipy.sparse.csr_array(
        (weights.ravel(), (taps - taps.min()).ravel(), starts)
    ), taps.min()


def _sums_over_cells(profile: np.ndarray, cells: int) -> np.ndarray:
    """From one cell's profile, `[lags, samples]`, to that of a row of them."""
    sums = np.cumsum(profile, axis=0, dtype=np.result_type(profile, float))
    return sums - np.pad(sums, ((cells, 0), (0, 0)))[: len(sums)]


def _held_by_clear(axis: Axis) -> float:
    """The share of the clear aperture's light in the orders that the dense samples hold."""
    return axis.width * np.sum(np.sinc(axis.width * np.arange(1 - DENSE // 2, DENSE // 2)) ** 2)
