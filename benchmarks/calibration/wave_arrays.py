"""Plain arrays by wave optics, from SciPy's FFT and with no code of the bench or the model."""

from collections.abc import Iterator

import numpy as np
from scipy import fft, ndimage, signal

import recon

WAVELENGTHS_NM = np.linspace(470, 620, 16)
_FINE = 3
_BAND_NM = np.linspace(-7.5, 7.5, 5)


def pair_shadows(
    patterns: np.ndarray, z_cells: float, surround: float = 0.5
) -> Iterator[np.ndarray]:
    """For each band, |u₊|² − |u₋|² of each pattern, as a source of one cell gives it to a pixel.

    surround: the amplitude that passes around the pattern. With 0.5, u₊ + u₋ is 1 everywhere.
    """
    margin = int(2 * z_cells) + 8
    fine = np.kron(patterns, np.ones((_FINE, _FINE), np.float32))
    size = [fft.next_fast_len(side + 2 * margin * _FINE) for side in fine.shape[1:]]
    padding = [(0, 0), *((0, n - side) for n, side in zip(size, fine.shape[1:], strict=True))]
    masks = [np.pad((1 + sign * fine) / 2, padding, constant_values=surround) for sign in (1, -1)]
    spectra = fft.fft2(np.array(masks, np.float32))
    squares = np.add.outer(*(fft.fftfreq(n, 1 / _FINE) ** 2 for n in size))
    for centre_nm in WAVELENGTHS_NM:
        difference = np.zeros(spectra.shape[1:], np.float32)
        for nm in centre_nm + _BAND_NM:
            turn = np.exp(-1j * np.pi * z_cells * nm / 620 * squares).astype(np.complex64)
            plus, minus = np.abs(fft.ifft2(spectra * turn, workers=-1)) ** 2
            difference += (plus - minus) / _BAND_NM.size
        for _ in ("the source's cell", "the pixel"):
            difference = ndimage.uniform_filter(difference, (1, _FINE, _FINE), mode="wrap")
        yield difference[:, 1 : fine.shape[1] : _FINE, 1 : fine.shape[2] : _FINE]


def true_kernels(z_cells: float) -> np.ndarray:
    side = 2 * min(int(2 * z_cells) + 8, 127) + 1
    cell = np.zeros((1, side, side))
    cell[0, side // 2, side // 2] = 1
    kernels = np.concatenate(list(pair_shadows(cell, z_cells)))
    return kernels / kernels.sum(axis=(1, 2), keepdims=True)


def measured(
    shadows: list[np.ndarray], patterns: np.ndarray, cube: np.ndarray, seed: int, snr_db: float = 40
) -> recon.Measurements:
    """Behind the paper's tile, with no word of the wavelengths or the noise."""
    layout = recon.Layout.imec4x4()
    images = [
        signal.fftconvolve(each, cube[None, ..., band], "valid", (1, 2))
        for band, each in enumerate(shadows)
    ]
    values = np.choose(layout.band_map(images[0].shape[1:]), images)
    noise = np.random.default_rng([seed, 8]).normal(size=values.shape)
    values = values + noise * np.sqrt(np.mean(values**2)) * 10 ** (-snr_db / 20)
    return recon.Measurements(values, layout, patterns=patterns)
