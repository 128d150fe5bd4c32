"""MSRC's sensing operator where the sensor is shifted, rolled or scaled against the SLM.

Each band's whole image is formed on the aperture's grid of cells, and a sparse matrix then reads
it at that band's pixels. So the model holds at any misalignment, and the cube stays in the SLM's
frame. It also serves for bins of a tile that holds some band more than once.
"""

import numpy as np
from numpy import float32
from scipy import fft, sparse

from recon.model.alignment import Alignment
from recon.model.measurements import Measurements
from recon.model.samples import Samples
from recon.operators.msrc import blurred, inverse_corner
from recon.operators.resampling import bilinear
from recon.runtime.cancelling import checkpoint
from recon.runtime.threads import for_each


class WarpedMsrcOperator:
    """Scaled like `MsrcOperator`. The samples are of bins or, `per_pixel`, of the sensor's own."""

    def __init__(
        self, measurements: Measurements, samples: Samples, *, per_pixel: bool = False
    ) -> None:
        assert measurements.patterns is not None
        self.samples = samples
        self._measurements = measurements
        self._alignment = measurements.alignment or Alignment()
        self._averaged = measurements.bin_px > 1 and not per_pixel
        size = measurements.default_size
        self.shape = (samples.bands, *size)
        self.gain = float(np.sqrt(np.prod(size)))

        rows, cols = measurements.values.shape[1:]
        corners = self._sites_seen(np.array([[0, 0, rows - 1, rows - 1], [0, cols - 1] * 2]))
        self._first = np.floor(corners.min(axis=1) - 1e-6).astype(int)
        self._sites = tuple(np.floor(corners.max(axis=1) + 1e-6).astype(int) + 2 - self._first)
        self._fft_size = tuple(
            fft.next_fast_len(int(side - 1), real=True) for side in np.add(size, self._sites)
        )

        band_map = measurements.layout.band_map((rows, cols))
        self._readers = for_each(lambda band: self._reader(band, band_map == band), samples.bands)
        patterns, psf = self._alignment.shown(measurements.patterns), measurements.psf
        if psf is None:
            self._transfers = [self._spectra(patterns, np.ones((1, 1), float32))] * samples.bands
        else:
            self._transfers = for_each(lambda band: self._spectra(patterns, psf[band]), len(psf))

    def forward(self, band: int, plane: np.ndarray) -> np.ndarray:
        rows, cols = self._fft_size
        spectrum = fft.fft(fft.rfft(plane, cols), rows, axis=0, overwrite_x=True)
        images = inverse_corner(self._transfers[band] * spectrum, self._sites, cols)
        matrix, indices = self._readers[band]
        return np.concatenate([matrix @ image.ravel() for image in images])[indices]

    def add_adjoint(self, band: int, values: np.ndarray, plane: np.ndarray) -> None:
        rows, cols = self._fft_size
        matrix, indices = self._readers[band]
        read = np.zeros((self.samples.shape[0], matrix.shape[0]), float32)
        read.ravel()[indices] = values
        images = (read @ matrix).reshape(-1, *self._sites)
        spectra = fft.fft(fft.rfft(images, cols), rows, axis=1, overwrite_x=True)
        # Σ conj(T) s is conj(Σ T conj(s)), which needs no copy of T.
        np.conjugate(spectra, out=spectra)
        spectra *= self._transfers[band]
        plane += inverse_corner(spectra.sum(axis=0, keepdims=True).conj(), plane.shape, cols)[0]

    def _sites_seen(self, pixels: np.ndarray) -> np.ndarray:
        measurements = self._measurements
        return self._alignment.sites_seen(
            pixels, measurements.values.shape[1:], measurements.bin_px
        )

    def _reader(self, band: int, in_band: np.ndarray) -> tuple[sparse.csr_array, np.ndarray]:
        """The matrix from an image to a band's places, and which of all snapshots' are samples."""
        pixels = places = np.array(np.nonzero(in_band))
        if self._averaged:
            bin_px = self._measurements.bin_px
            tile = np.array(self._measurements.layout.tile.shape)[:, None]
            pixels = pixels[
                :, (pixels // bin_px < np.array(in_band.shape)[:, None] // bin_px).all(0)
            ]
            places = pixels // bin_px * tile + pixels % tile
        frame = self.samples.shape[1:]
        distinct, owner, counts = np.unique(
            np.ravel_multi_index(tuple(places), frame), return_inverse=True, return_counts=True
        )
        mean = sparse.csr_array(
            (1 / counts[owner], (owner, np.arange(owner.size))), (distinct.size, owner.size)
        )
        checkpoint()
        matrix = mean @ bilinear(self._sites_seen(pixels) - self._first[:, None], self._sites)
        snapshot, place = np.divmod(
            self.samples.pixels[self.samples.span(band)], frame[0] * frame[1]
        )
        return matrix.astype(float32), snapshot * distinct.size + np.searchsorted(distinct, place)

    def _spectra(self, patterns: np.ndarray, psf: np.ndarray) -> np.ndarray:
        """Of the blurred cells that the sites see, `[snapshots, frequencies down, across]`."""
        before = np.maximum(-self._first, 0)
        after = np.maximum(self._first + self._sites + self.shape[1:] - 1 - patterns.shape[1:], 0)
        # Beyond the aperture the two halves of a pair are alike, so their difference is zero.
        padded = np.pad(patterns, ((0, 0), *zip(before, after, strict=True)))
        indices = []
        for axis, length in enumerate(self._fft_size):
            lags = np.arange(length)
            lags[self._sites[axis] :] -= length
            first = before[axis] + self._first[axis] + self.shape[axis + 1] - 1
            indices.append(np.maximum(first + lags, 0))  # lower lags meet only padding
        return np.stack(
            [
                fft.rfft2(seen[np.ix_(*indices)])
                for seen in blurred(padded, psf / float32(self.gain))
            ]
        )
