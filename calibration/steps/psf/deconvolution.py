"""From spots and their footprints to the PSF: a deconvolution that learns its own prior.

Each band's PSF h minimises, with h ≥ 0,

    Σ_places ‖f * h - spot‖² / noise²  +  Σ_x (h - m)² / v  +  Σ_ω |H - M|² / p

The mean m is what the spots of nearby bands share, averaged over as many cells as its noise needs.
That keeps the light of tails too faint to see in one cell. The variance v is m², and more where
this band was seen to differ from m. The variance p is that difference's power around each
frequency; it fills in where the footprint passes nothing.
"""

from collections.abc import Sequence

import numpy as np
from scipy import fft, ndimage

from calibration.steps.psf.footprint import TAPS, Footprint
from calibration.steps.psf.spots import Spots, rings

_NEARBY_BANDS = 2.5
# Down and across. The long ones follow the arms of a square cell's diffraction.
_BOXES = ((1, 1), (1, 3), (3, 1), (1, 9), (9, 1), (3, 3), (3, 15), (15, 3), (9, 9))
_LEAST_VARIANCE = 0.002
_LEAST_SPECTRAL_VARIANCE = 3.0
_CORE_LEVEL = 0.01
_ITERATIONS = 40
_PENALTY = 0.2
_RELAXATION = 1.7
_TINY = 1e-12


class Spectra:
    """Each place's spots and footprints in the Fourier domain, `[places, bands, side, side]`."""

    def __init__(self, places: Sequence[Spots], footprints: Sequence[Footprint]) -> None:
        side = places[0].images.shape[1]
        waves = np.exp(-2j * np.pi * np.outer(TAPS, fft.fftfreq(side)))
        filters = np.array([footprint.taps for footprint in footprints]) @ waves
        filters = (filters / filters[..., :1]).astype(np.complex64)
        self.blurs = filters[:, 0, :, :, None] * filters[:, 1, :, None, :]
        self.spots = _forward(np.array([spots.images for spots in places], np.float32))
        self.weights = np.array([spots.noise**-2 for spots in places], np.float32)
        # A dim place counts for less, but a bright one does not speak for the whole field.
        usual = np.median(self.weights, axis=0)
        votes = np.minimum(self.weights, np.where(usual > 0, usual, np.inf))
        self.shares = votes / np.maximum(votes.sum(axis=0), _TINY)
        self.variances = np.sum(self.shares**2 / np.maximum(self.weights, _TINY), axis=0)

    def differences(self, psfs: np.ndarray, bands: np.ndarray, window: np.ndarray) -> np.ndarray:
        """How far each place is from `psfs` in these bands, within `window` and beyond noise."""
        models = _inverse(self.blurs[:, bands] * _forward(psfs))[..., window]
        spots = _inverse(self.spots[:, bands])[..., window]
        weights = self.weights[:, bands]
        energy = np.sum(models**2, axis=2)
        scale = np.sum(models * spots, axis=2) / energy
        left = weights * np.sum((spots - scale[..., None] * models) ** 2, axis=2)
        noise = window.sum() * (
            (weights > 0) - 2 * self.shares[:, bands] + weights * self.variances[bands]
        )
        excess = np.maximum(np.sum(left - noise, axis=1), 0)
        return np.sqrt(excess / np.maximum(np.sum(weights * energy, axis=1), 1))


def deconvolve(spectra: Spectra, bands: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The PSFs of these bands, at the spots' size and scale, and each cell's error variance."""
    precision = 1 / spectra.variances[bands, None, None]
    shares, blurs = spectra.shares[:, bands, None, None], spectra.blurs[:, bands]
    # From here on each band is in units of its own noise.
    unit = precision**-0.5
    gain = np.sum(shares * np.abs(blurs) ** 2, axis=0)
    matched = np.sum(shares * blurs.conj() * spectra.spots[:, bands], axis=0) / unit

    # The footprint blurs this image, but leaves its tails right and its noise no larger than 1.
    blurred = _inverse(matched)
    mean = _shared(blurred * unit, precision.ravel(), bands) / unit
    excess = ndimage.uniform_filter((blurred - mean) ** 2, (1, 3, 3), mode="wrap") - 3
    variance = 4 * np.maximum(excess, 0) + mean**2 + _LEAST_VARIANCE
    matched = matched - gain * _forward(mean)
    stiffness = gain + 1 / _spectral_variance(matched, gain, mean)

    # ADMM, between the terms that are diagonal in frequency and those that are so in space.
    change, dual = np.zeros_like(mean), np.zeros_like(mean)
    half = slice(mean.shape[2] // 2 + 1)
    in_frequency, in_space = 1 / (stiffness[..., half] + _PENALTY), 1 / (1 / variance + _PENALTY)
    for _ in range(_ITERATIONS):
        spectrum = matched[..., half] + _PENALTY * fft.rfft2(change - dual, norm="ortho")
        smooth = fft.irfft2(spectrum * in_frequency, mean.shape[1:], norm="ortho")
        dual += change + _RELAXATION * (smooth - change)
        change = np.maximum(_PENALTY * dual * in_space, -mean)
        dual -= change
    noise = np.mean(1 / (stiffness + 1 / len(mean[0])), axis=(1, 2), keepdims=True)
    return np.maximum(mean + change, 0) * unit, unit**2 / (1 / variance + 1 / noise)


def _spectral_variance(matched: np.ndarray, gain: np.ndarray, mean: np.ndarray) -> np.ndarray:
    """The power around each frequency of the core, were it to fill the image.

    `matched` is gain × signal + √gain × noise.
    """
    core = mean > _CORE_LEVEL * mean.max(axis=(1, 2), keepdims=True)
    taper = ndimage.uniform_filter(ndimage.maximum_filter(core, (1, 3, 3)) * 1.0, (1, 3, 3))
    share = np.mean(taper**2, axis=(1, 2), keepdims=True)
    size = (1, *[gain.shape[1] // 6 | 1] * 2)
    power, noise, through = (
        ndimage.uniform_filter(part.astype(float), size, mode="wrap")
        for part in (np.abs(_forward(_inverse(matched) * taper)) ** 2 / share, gain, gain**2)
    )
    # Where the footprint passes little, a chance excess of noise would look like a great signal.
    variance = (power - 3 * noise) / np.maximum(through, 1e-12)
    return np.maximum(variance, _LEAST_SPECTRAL_VARIANCE).astype(np.float32)


def _shared(psfs: np.ndarray, precision: np.ndarray, bands: np.ndarray) -> np.ndarray:
    """For each band the mean of those near it, with each feature at the finest scale that shows."""
    weights = precision * np.exp(-0.5 * ((bands[:, None] - bands) / _NEARBY_BANDS) ** 2)
    weights /= weights.sum(axis=1, keepdims=True)
    noise = np.sqrt(weights**2 @ (1 / precision))[:, None, None]
    pooled = np.tensordot(weights.astype(np.float32), psfs, 1)
    left = pooled.copy()
    for box in _BOXES:
        seen = ndimage.uniform_filter(left, (1, *box), mode="wrap")
        least = 4 * noise / np.sqrt(box[0] * box[1])
        left -= seen * (np.abs(seen) > least)
    # What is left is too faint to place, but much of it together: spread it over square rings.
    for cells in rings(pooled.shape[1]):
        seen = left[:, cells].mean(axis=1, keepdims=True)
        left[:, cells] -= seen * (seen > 2 * noise[:, 0] / np.sqrt(cells.sum()))
    return np.maximum(pooled - left, 0)


def _forward(images: np.ndarray) -> np.ndarray:
    return fft.fft2(images, norm="ortho")


def _inverse(spectra: np.ndarray) -> np.ndarray:
    return fft.ifft2(spectra, norm="ortho").real
