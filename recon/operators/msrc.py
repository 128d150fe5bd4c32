"""MSRC's sensing operator: convolve each band with the diffracted patterns, and keep its pixels.

A mosaic samples a band at every t-th pixel. That sample of a convolution is the sum of t² small
convolutions, one for each phase of the cube, so the FFTs are t times shorter and each snapshot
needs only one small inverse.
"""

from collections.abc import Iterator

import numpy as np
from numpy import float32, uint64
from scipy import fft, ndimage

from recon.layout import Layout
from recon.model.samples import Samples
from recon.operators.resampling import bin_response
from recon.runtime.cancelling import checkpoint
from recon.runtime.threads import for_each, kernel


class MsrcOperator:
    """Scaled by `1 / gain`, so that a sample is about as large as a voxel."""

    def __init__(
        self,
        samples: Samples,
        layout: Layout,
        patterns: np.ndarray,
        psf: np.ndarray | None = None,
        bin_px: int = 1,
    ) -> None:
        self.samples = samples
        self._layout, self._psf, self._bin_px = layout, psf, bin_px
        regular = layout.is_mosaic and layout.tile.size == layout.bands
        # The frame has a sample of each band every `lattice` pixels, which is `stride` cells.
        lattice = np.array(layout.tile.shape if regular else (1, 1))
        stride = lattice if bin_px == 1 else np.array((1, 1))
        frame = np.array(samples.shape[1:])
        size = patterns.shape[1:] - frame * stride // lattice + 1
        self.shape = (samples.bands, int(size[0]), int(size[1]))
        self.gain = float(np.sqrt(size.prod()))
        self._stride, self._regular = stride, regular
        self._phase_size = tuple(-(-size // stride))
        self._sites = tuple(-(-frame // lattice))
        self._fft_size = tuple(
            fft.next_fast_len(int(side - 1), real=True)
            for side in np.add(self._phase_size, self._sites)
        )
        self._site_indices = []
        for band in range(samples.bands):
            snapshot, row, col = samples.places(band)
            place = (snapshot, row // lattice[0], col // lattice[1])
            self._site_indices.append(np.ravel_multi_index(place, (len(patterns), *self._sites)))
        if regular or psf is not None:
            self._transfers = for_each(lambda band: self._spectra(band, patterns), samples.bands)
        else:
            self._transfers = [self._spectra(0, patterns)] * samples.bands

    def forward(self, band: int, plane: np.ndarray) -> np.ndarray:
        rows, cols = self._fft_size
        phases = fft.fft(fft.rfft(self._split(plane), cols), rows, axis=1, overwrite_x=True)
        images = np.zeros((len(self._transfers[band]), *phases.shape[1:]), np.complex64)
        _sum_products(self._transfers[band], _flat(phases), _flat(images))
        return inverse_corner(images, self._sites, cols).ravel()[self._site_indices[band]]

    def add_adjoint(self, band: int, values: np.ndarray, plane: np.ndarray) -> None:
        rows, cols = self._fft_size
        sites = np.zeros((len(self._transfers[band]), *self._sites), float32)
        sites.ravel()[self._site_indices[band]] = values
        images = fft.fft(fft.rfft(sites, cols), rows, axis=1, overwrite_x=True)
        phases = np.zeros((self._stride.prod(), *images.shape[1:]), np.complex64)
        _sum_conjugate_products(self._transfers[band], _flat(images), _flat(phases))
        _add_phases(inverse_corner(phases, self._phase_size, cols), self._stride[1], plane)

    def _split(self, plane: np.ndarray) -> np.ndarray:
        phases = np.zeros((self._stride.prod(), *self._phase_size), float32)
        _take_phases(plane, self._stride[1], phases)
        return phases

    def _spectra(self, band: int, patterns: np.ndarray) -> np.ndarray:
        """`[snapshots, phases of the cube, frequencies]`."""
        place = tuple(np.argwhere(self._layout.tile == band)[0]) if self._regular else (0, 0)
        indices = []
        for axis in (0, 1):
            stride, length = self._stride[axis], self._fft_size[axis]
            lags = np.arange(length)
            lags[self._sites[axis] :] -= length
            first = self.shape[axis + 1] - 1 + (place[axis] if self._bin_px == 1 else 0)
            index = first + stride * lags - np.arange(stride)[:, None]
            # Lags beyond the pattern meet only padding, or sites beyond the frame.
            indices.append(np.clip(index, 0, patterns.shape[axis + 1] - 1))
        spectra = []
        for seen in blurred(patterns, self._band_psf(band, place) / float32(self.gain)):
            checkpoint()
            phases = seen[indices[0][:, None, :, None], indices[1][None, :, None, :]]
            spectra.append(fft.rfft2(phases).reshape(self._stride.prod(), -1))
        return np.stack(spectra)

    def _band_psf(self, band: int, place: tuple[int, ...]) -> np.ndarray:
        psf = np.ones((1, 1), float32) if self._psf is None else self._psf[band]
        if self._bin_px == 1:
            return psf
        down, across = (
            bin_response(phase, side, self._bin_px)[::-1]
            for phase, side in zip(place, self._layout.tile.shape, strict=True)
        )
        return ndimage.convolve(np.pad(psf, 1), np.outer(down, across), mode="constant")


def blurred(patterns: np.ndarray, psf: np.ndarray) -> Iterator[np.ndarray]:
    """Each pattern convolved with the PSF, at its own size."""
    if psf.size == 1:
        yield from (pattern * psf[0, 0] for pattern in patterns)
        return
    axes = [(side, taps // 2) for side, taps in zip(patterns.shape[1:], psf.shape, strict=True)]
    size = [fft.next_fast_len(max(side, reach + 1) + reach, real=True) for side, reach in axes]
    same = tuple(slice(reach, reach + side) for side, reach in axes)
    transfer = fft.rfft2(psf, size)
    for pattern in patterns:
        yield fft.irfft2(fft.rfft2(pattern.astype(float32), size) * transfer, size)[same]


def _flat(spectra: np.ndarray) -> np.ndarray:
    return spectra.reshape(len(spectra), -1)


def inverse_corner(spectra: np.ndarray, keep: tuple[int, ...], cols: int) -> np.ndarray:
    """The top left corner of `irfft2`, without transforming the rows below it."""
    rows = fft.ifft(spectra, axis=1, overwrite_x=True)[:, : keep[0]]
    return fft.irfft(rows, cols)[:, :, : keep[1]]


@kernel
def _sum_products(spectra: np.ndarray, phases: np.ndarray, images: np.ndarray) -> None:
    for snapshot in range(len(images)):
        for phase in range(len(phases)):
            a, b, total = spectra[snapshot, phase], phases[phase], images[snapshot]
            for j in range(uint64(total.size)):
                total[j] += a[j] * b[j]


@kernel
def _sum_conjugate_products(spectra: np.ndarray, images: np.ndarray, phases: np.ndarray) -> None:
    for snapshot in range(len(images)):
        for phase in range(len(phases)):
            a, b, total = spectra[snapshot, phase], images[snapshot], phases[phase]
            for j in range(uint64(total.size)):
                total[j] += a[j].conjugate() * b[j]


@kernel
def _take_phases(plane: np.ndarray, across: int, phases: np.ndarray) -> None:
    down = len(phases) // across
    for row in range(plane.shape[0]):
        for phase in range(across):
            line = phases[row % down * across + phase, row // down]
            source = plane[row, phase::across]
            for j in range(uint64(source.size)):
                line[j] = source[j]


@kernel
def _add_phases(phases: np.ndarray, across: int, plane: np.ndarray) -> None:
    down = len(phases) // across
    for row in range(plane.shape[0]):
        for phase in range(across):
            line = phases[row % down * across + phase, row // down]
            target = plane[row, phase::across]
            for j in range(uint64(target.size)):
                target[j] += line[j]
