"""MSRC's general sensing operator: for wave optics, a misaligned sensor, or a finer cube.

Each band's whole image is formed on a grid of one or more samples to a cell, and a sparse matrix
then reads it at that band's pixels. So the model holds at any misalignment, and the cube stays in
the SLM's frame. It also serves for bins of a tile that holds some band more than once.
"""

import math
from collections.abc import Iterator
from typing import Any

import numpy as np
from numpy import float32
from numpy.lib.stride_tricks import sliding_window_view
from scipy import fft, sparse

from recon.model.alignment import Alignment
from recon.model.measurements import Measurements
from recon.model.propagation import Grid, boxes
from recon.model.samples import Samples
from recon.model.waves import Waves, waves_of
from recon.operators.msrc import blurred, inverse_corner
from recon.operators.resampling import spline, spline_prefilter
from recon.runtime.cancelling import checkpoint
from recon.runtime.threads import for_each

# Samples around those that are read, within which the spline's prefilter forgets the grid's edge.
_SPLINE_MARGIN = 3
_SHIFT_TAPS = 8
_SAMPLES_IN_CACHE = 1 << 18


class WarpedMsrcOperator:
    """Scaled like `MsrcOperator`.

    fine: the cube's pixels to a cell.
    bin_px: the side of the squares within which the samples average a band's pixels.
    """

    def __init__(
        self, measurements: Measurements, samples: Samples, fine: int, bin_px: int
    ) -> None:
        assert measurements.patterns is not None
        self.samples, self._measurements, self._bin_px = samples, measurements, bin_px
        self._alignment = measurements.alignment or Alignment()
        field, waves = np.array(measurements.default_size), waves_of(measurements.psf)
        self.shape = (samples.bands, int(fine * field[0]), int(fine * field[1]))
        self.gain = float(np.sqrt(field.prod())) / fine

        # A blurred pattern's image is linear between the cube's pixels, and a wave's is smooth.
        self._degree, margin = (2, _SPLINE_MARGIN) if waves else (1, 0)
        self._per_cell = max(fine, 2) if waves else fine
        self._stride = self._per_cell // fine
        rows, cols = measurements.values.shape[1:]
        corners = self._places(np.array([[0, 0, rows - 1, rows - 1], [0, cols - 1] * 2]))
        self._first = np.floor(corners.min(axis=1) - 1e-6).astype(int) - margin
        self._sites = tuple(
            np.floor(corners.max(axis=1) + 1e-6).astype(int) + 2 + margin - self._first
        )
        self._span = tuple((fine * field - 1) * self._stride + 1)
        counts = np.add(self._span, self._sites) - 1
        self._fft_size = tuple(fft.next_fast_len(int(count), real=True) for count in counts)

        batch = max(_SAMPLES_IN_CACHE // math.prod(self._fft_size), 1)
        self._batches = [slice(n, n + batch) for n in range(0, samples.shape[0], batch)]

        band_map = measurements.layout.band_map((rows, cols))
        # A wave has detail beyond the grid's. It is read truly where the pixels lie on the grid,
        # so each band's grid is moved under that band's middle pixel.
        self._offsets = np.zeros((samples.bands, 2))
        if waves:
            pixels = (np.argwhere(band_map == band) for band in range(samples.bands))
            middles = [each[np.abs(each - (rows / 2, cols / 2)).sum(1).argmin()] for each in pixels]
            self._offsets = (self._places(np.transpose(middles)).T + 0.5) % 1 - 0.5
        self._readers = for_each(lambda band: self._reader(band, band_map == band), samples.bands)
        patterns = self._alignment.shown(measurements.patterns)
        # The cube's last pixel sees the pattern's place `firsts` at the first site.
        firsts = self._first / self._per_cell + (1 / fine - 1) / 2
        if waves:
            window, step = boxes(1 / fine, 1 / measurements.bin_px), 2 * self._per_cell
            grids = [
                Grid(first - _SHIFT_TAPS / 2 / step, 2 * count + _SHIFT_TAPS, step, window)
                for first, count in zip(firsts, counts, strict=True)
            ]
            self._transfers = self._wave_spectra(waves, patterns, grids)
        else:
            cells = [np.arange(n) + first for n, first in zip(counts, self._first, strict=True)]
            psf = np.ones((1, 1, 1), float32) if measurements.psf is None else measurements.psf
            spectra = for_each(
                lambda band: np.stack(list(self._blurred_spectra(patterns, psf[band], cells))),
                len(psf),
            )
            self._transfers = spectra * (samples.bands // len(psf))

    def forward(self, band: int, plane: np.ndarray) -> np.ndarray:
        rows, cols = self._fft_size
        spread = np.zeros(self._span, float32)
        spread[:: self._stride, :: self._stride] = plane
        spectrum = fft.fft(fft.rfft(spread, cols), rows, axis=0, overwrite_x=True)
        matrix, _, indices = self._readers[band]
        read = []
        for part in self._batches:
            images = inverse_corner(self._transfers[band][part] * spectrum, self._sites, cols)
            read.append((matrix @ images.reshape(len(images), -1).T).T)
        return np.concatenate(read).ravel()[indices]

    def add_adjoint(self, band: int, values: np.ndarray, plane: np.ndarray) -> None:
        rows, cols = self._fft_size
        _, transposed, indices = self._readers[band]
        read = np.zeros((self.samples.shape[0], transposed.shape[1]), float32)
        read.ravel()[indices] = values
        total = np.zeros((1, rows, cols // 2 + 1), np.complex64)
        for part in self._batches:
            images = (transposed @ read[part].T).T.reshape(-1, *self._sites)
            spectra = fft.fft(fft.rfft(images, cols), rows, axis=1, overwrite_x=True)
            # Σ conj(T) s is conj(Σ T conj(s)), which needs no copy of T.
            np.conjugate(spectra, out=spectra)
            spectra *= self._transfers[band][part]
            total += spectra.sum(axis=0)
        plane += inverse_corner(total.conj(), self._span, cols)[0, :: self._stride, :: self._stride]

    def _places(self, pixels: np.ndarray) -> np.ndarray:
        """Where these pixels lie on the image's grid."""
        shape, cell_px = self._measurements.values.shape[1:], self._measurements.bin_px
        return self._per_cell * self._alignment.sites_seen(pixels, shape, cell_px)

    def _reader(self, band: int, in_band: np.ndarray) -> tuple[Any, Any, np.ndarray]:
        """The matrix from an image to a band's places, its transpose, and which are samples."""
        pixels = places = np.array(np.nonzero(in_band))
        if (bin_px := self._bin_px) > 1:
            tile = np.array(self._measurements.layout.tile.shape)[:, None]
            is_in_whole_bin = pixels // bin_px < np.array(in_band.shape)[:, None] // bin_px
            pixels = pixels[:, is_in_whole_bin.all(axis=0)]
            places = pixels // bin_px * tile + pixels % tile
        frame = self.samples.shape[1:]
        distinct, owner, counts = np.unique(
            np.ravel_multi_index(tuple(places), frame), return_inverse=True, return_counts=True
        )
        mean = sparse.csr_array(
            (1 / counts[owner], (owner, np.arange(owner.size))), (distinct.size, owner.size)
        )
        checkpoint()
        matrix = mean @ spline(
            self._places(pixels) - (self._first + self._offsets[band])[:, None],
            self._sites,
            self._degree,
        )
        snapshot, place = np.divmod(
            self.samples.pixels[self.samples.span(band)], frame[0] * frame[1]
        )
        matrix = matrix.astype(float32)
        return matrix, matrix.T, snapshot * distinct.size + np.searchsorted(distinct, place)

    def _wave_spectra(
        self, waves: Waves, patterns: np.ndarray, grids: list[Grid]
    ) -> list[np.ndarray]:
        rows, cols = self._fft_size
        spectra = np.empty((self.shape[0], len(patterns), rows, cols // 2 + 1), np.complex64)
        prefilter = spline_prefilter(self._fft_size)
        for snapshot, shadows in enumerate(waves.shadows(patterns, *grids)):
            for band, offset in enumerate(self._offsets):
                spectra[band, snapshot] = self._spectrum(_halved(shadows[band], offset)) * prefilter
        return list(spectra)

    def _blurred_spectra(
        self, patterns: np.ndarray, psf: np.ndarray, samples: list[np.ndarray]
    ) -> Iterator[np.ndarray]:
        cells = [each // self._per_cell for each in samples]
        # Beyond the aperture the two halves of a pair are alike, so their difference is zero.
        sides = zip(cells, patterns.shape[1:], strict=True)
        pads = [(max(-each[0], 0), max(each[-1] + 1 - side, 0)) for each, side in sides]
        for seen in blurred(np.pad(patterns, ((0, 0), *pads)), psf):
            yield self._spectrum(seen[np.ix_(cells[0] + pads[0][0], cells[1] + pads[1][0])])

    def _spectrum(self, shadow: np.ndarray) -> np.ndarray:
        """Rolled so that the convolution begins at the first site, and scaled for each voxel."""
        checkpoint()
        padding = [
            (0, size - side) for size, side in zip(self._fft_size, shadow.shape, strict=True)
        ]
        rolled = np.roll(np.pad(shadow, padding), 1 - np.array(self._span), (0, 1))
        return fft.rfft2(rolled * float32(self._stride**2 / self._per_cell**2 / self.gain))


def _halved(shadow: np.ndarray, offset: np.ndarray) -> np.ndarray:
    """Every other sample, moved by `offset` of those, and without the margin for the taps."""
    for move in offset:
        distances = np.arange(_SHIFT_TAPS + 1) - _SHIFT_TAPS / 2 - 2 * move
        taps = np.sinc(distances) * np.sinc(distances / 3) * (np.abs(distances) < 3)
        lines = sliding_window_view(shadow, taps.size, axis=0)[::2]
        shadow = np.einsum("rct,t->cr", lines, (taps / taps.sum()).astype(float32))
    return shadow
