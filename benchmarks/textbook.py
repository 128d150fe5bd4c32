"""The paper's ADMM as printed, in float64 NumPy, SciPy and PyWavelets.

It is the tests' oracle and the benchmarks' unit of time, and shares no code with `recon`.
Cubes are `[rows, cols, bands]`, between 0 and 1, with sides that are multiples of 8.
"""

import numpy as np
import pywt
from scipy import fft, signal

LEVELS = 3
RHO = 40.0
RELAXATION = 1.8
# The approximation, then each level's three details from the coarsest.
WEIGHTS = np.array([1 / 8] + [1 / 8] * 3 + [1 / 4] * 3 + [1 / 2] * 3)
WEIGHTS /= WEIGHTS.mean()


def analyse(cube, wavelet="db2"):
    spectra = fft.dct(cube, axis=2, norm="ortho")
    coarse, *levels = pywt.swt2(spectra, wavelet, LEVELS, axes=(0, 1), trim_approx=True, norm=True)
    return np.stack([fft.dctn(coarse, axes=(0, 1), norm="ortho"), *sum(levels, ())])


def synthesise(coefficients, wavelet="db2"):
    coarse = fft.idctn(coefficients[0], axes=(0, 1), norm="ortho")
    levels = [tuple(coefficients[first : first + 3]) for first in range(1, len(coefficients), 3)]
    spectra = pywt.iswt2([coarse, *levels], wavelet, norm=True, axes=(0, 1))
    return fft.idct(spectra, axis=2, norm="ortho")


def lanczos_matrix(cube_px, frame_px):
    """Dense Lanczos-3 upsampling, with mirrored ends."""
    mirrored = np.pad(np.eye(cube_px), ((3, 3), (0, 0)), mode="symmetric")
    centres = (np.arange(frame_px) + 0.5) * cube_px / frame_px - 0.5
    distance = centres[:, None] - np.arange(-3, cube_px + 3)
    weights = np.where(np.abs(distance) < 3, np.sinc(distance) * np.sinc(distance / 3), 0)
    return weights / weights.sum(axis=1, keepdims=True) @ mirrored


class Msvi:
    """Φ̄ upsamples every band; `observed` indexes the frame's pixels in the result."""

    def __init__(self, band_map, size):
        self.shape = self.extended_shape = (*size, band_map.max() + 1)
        self.observed = (*np.indices(band_map.shape), band_map)
        self.plain = band_map.shape == tuple(size)
        self.up = [lanczos_matrix(n, m) for n, m in zip(size, band_map.shape, strict=True)]
        (down, self.down), (across, self.across) = (np.linalg.eigh(up.T @ up) for up in self.up)
        self.spectrum = np.outer(down, across)[..., None]

    def forward(self, x):
        return x.copy() if self.plain else _separable(*self.up, x)

    def adjoint(self, z):
        return z if self.plain else _separable(self.up[0].T, self.up[1].T, z)

    def solve(self, right, shift):
        if self.plain:
            return right / (1 + shift)
        rotated = _separable(self.down.T, self.across.T, right)
        return _separable(self.down, self.across, rotated / (self.spectrum + shift))


class Msrc:
    """Φ̄ is the circular convolution at the aperture's size."""

    def __init__(self, band_map, patterns, psf=None):
        bands = band_map.max() + 1
        self.aperture = patterns.shape[1:]
        size = np.subtract(self.aperture, band_map.shape) + 1
        self.shape, self.extended_shape = (*size, bands), (*self.aperture, bands)
        snapshot, row, col = np.indices((len(patterns), *band_map.shape))
        self.observed = (snapshot, row + size[0] - 1, col + size[1] - 1, band_map[row, col])
        psf = np.ones((bands, 1, 1)) if psf is None else psf.astype(float)
        seen = [[signal.fftconvolve(s, h, "same") for h in psf] for s in patterns.astype(float)]
        self.transfer = fft.fft2(np.moveaxis(seen, 1, -1), axes=(1, 2))
        self.spectrum = np.sum(np.abs(self.transfer) ** 2, axis=0)

    def forward(self, x):
        return fft.ifft2(self.transfer * fft.fft2(x, axes=(0, 1)), axes=(1, 2)).real

    def adjoint(self, z):
        spectra = self.transfer.conj() * fft.fft2(z, axes=(1, 2))
        return fft.ifft2(spectra.sum(axis=0), axes=(0, 1)).real

    def solve(self, right, shift):
        return fft.ifft2(fft.fft2(right, axes=(0, 1)) / (self.spectrum + shift), axes=(0, 1)).real


def iterates(model, y, tau, start=None, wavelet="db2"):
    """Yield the cube after each iteration, for ever."""
    inside = tuple(slice(side) for side in model.shape)
    mu_data = 50 * RHO / model.spectrum.max()
    x = np.zeros(model.extended_shape)
    x[inside] = 0.5 if start is None else start
    # The splits: the data, the coefficients, the box, and the padding, which the prior leaves free.
    splits = [model.forward(x), analyse(x[inside], wavelet), x.copy(), x.copy()]
    duals = [np.zeros_like(split) for split in splits]
    while True:
        data, coefficients, boxed, free = (z - u for z, u in zip(splits, duals, strict=True))
        free[inside] = synthesise(coefficients, wavelet)
        x = model.solve(model.adjoint(data) + RHO / mu_data * (free + boxed), 2 * RHO / mu_data)
        images = [model.forward(x), analyse(x[inside], wavelet), x, x]
        for image, split, dual in zip(images, splits, duals, strict=True):
            dual += RELAXATION * image + (1 - RELAXATION) * split
        data, coefficients, boxed, free = (
            duals[0].copy(),
            duals[1],
            np.zeros_like(x),
            duals[3].copy(),
        )
        residual = data[model.observed] - y
        data[model.observed] = y + residual * min(1, tau / np.linalg.norm(residual))
        limits = WEIGHTS[:, None, None, None] / RHO
        boxed[inside] = np.clip(duals[2][inside], 0, 1)
        splits = [data, coefficients - np.clip(coefficients, -limits, limits), boxed, free]
        for split, dual in zip(splits, duals, strict=True):
            dual -= split
        yield boxed[inside]


def _separable(down, across, cube):
    return across @ np.tensordot(down, cube, 1)
