"""From spots and their footprints to the PSF: a deconvolution that learns its own prior.

Each band's PSF h minimises, with h ≥ 0,

    Σ_places ‖f * h - spot‖² / noise²  +  Σ_x (h - m)² / v  +  Σ_ω |H - M|² / p

The mean m is what the nearby bands share, averaged over as many cells as its noise needs. That
keeps the light of tails too faint to see in one cell. The variances v and p are how far this band
was seen to differ from m, around each cell and each frequency.
"""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
from scipy import fft, ndimage

from calibration.psf_footprint import TAPS, Footprint
from calibration.psf_spots import Spots

_NEARBY_BANDS = 2.5
# Down and across. The long ones follow the arms of a square cell's diffraction.
_BOXES = ((1, 1), (1, 3), (3, 1), (1, 9), (9, 1), (3, 3), (3, 15), (15, 3), (9, 9), (21, 21))
_LEAST_VARIANCE = 0.02
_ITERATIONS = 40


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

    def differences(self, psfs: np.ndarray, bands: np.ndarray, window: np.ndarray) -> np.ndarray:
        """How far each place is from `psfs` in these bands, within `window` and beyond noise."""
        models = _inverse(self.blurs[:, bands] * _forward(psfs))[..., window]
        spots = _inverse(self.spots[:, bands])[..., window]
        weights = self.weights[:, bands]
        energy = np.sum(models**2, axis=2)
        scale = np.sum(models * spots, axis=2) / energy
        left = weights * np.sum((spots - scale[..., None] * models) ** 2, axis=2)
        noise = window.sum() * (1 - weights / weights.sum(axis=0)) * (weights > 0)
        excess = np.maximum(np.sum(left - noise, axis=1), 0)
        return np.sqrt(excess / np.maximum(np.sum(weights * energy, axis=1), 1))


def deconvolve(spectra: Spectra, bands: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The PSFs of these bands, at the spots' size and scale, and each cell's error variance."""
    weights = spectra.weights[:, bands, None, None]
    precision = weights.sum(axis=0)
    shares, blurs = weights / precision, spectra.blurs[:, bands]
    # From here on each band is in units of its own noise.
    unit = precision**-0.5
    gain = np.sum(shares * np.abs(blurs) ** 2, axis=0)
    matched = np.sum(shares * blurs.conj() * spectra.spots[:, bands], axis=0) / unit

    pilot = _inverse(matched / (gain + 1 / _spectral_variance(matched, gain)))
    mean = _shared(pilot * unit, precision.ravel(), bands) / unit
    matched = matched - gain * _forward(mean)
    stiffness = gain + 1 / _spectral_variance(matched, gain)
    own = _inverse(matched / stiffness)
    passed = np.mean(gain / stiffness**2, axis=(1, 2), keepdims=True)
    power = ndimage.uniform_filter(own**2, (1, 3, 3), mode="wrap")
    variance = np.maximum(4 * (power - 1.5 * passed), _LEAST_VARIANCE)

    # ADMM, between the terms that are diagonal in frequency and those that are so in space.
    psfs, dual = np.maximum(mean + own, 0) - mean, np.zeros_like(own)
    half = slice(own.shape[2] // 2 + 1)
    for _ in range(_ITERATIONS):
        spectrum = matched[..., half] + fft.rfft2(psfs - dual, norm="ortho")
        smooth = fft.irfft2(spectrum / (stiffness[..., half] + 1), own.shape[1:], norm="ortho")
        psfs = np.maximum((smooth + dual) / (1 + 1 / variance), -mean)
        dual += smooth - psfs
    uncertain = 1 / (1 / variance + 1 / np.mean(1 / stiffness, axis=(1, 2), keepdims=True))
    return np.maximum(psfs + mean, 0) * unit, uncertain * unit**2


def _spectral_variance(matched: np.ndarray, gain: np.ndarray) -> np.ndarray:
    """The signal's power around each frequency. `matched` is gain × signal + √gain × noise."""
    size = (1, *[max(5, gain.shape[1] // 12 | 1)] * 2)
    power, noise, through = (
        ndimage.uniform_filter(part.astype(float), size, mode="wrap")
        for part in (np.abs(matched) ** 2, gain, gain**2)
    )
    variance = (power - noise) / np.maximum(through, 1e-12)
    # Where the footprint passes little, a chance excess of noise would look like a great signal.
    variance = np.where(power > (1 + 4 / size[1]) * noise, variance, 0)
    return np.maximum(variance, _LEAST_VARIANCE).astype(np.float32)


def _shared(psfs: np.ndarray, precision: np.ndarray, bands: np.ndarray) -> np.ndarray:
    """For each band the mean of those near it, with each feature at the finest scale that shows."""
    weights = precision * np.exp(-0.5 * ((bands[:, None] - bands) / _NEARBY_BANDS) ** 2)
    weights /= weights.sum(axis=1, keepdims=True)
    noise = np.sqrt(weights**2 @ (1 / precision))[:, None, None]
    pooled = np.tensordot(weights.astype(np.float32), psfs, 1)
    left = pooled.copy()
    for box in _BOXES:
        seen = ndimage.uniform_filter(left, (1, *box), mode="wrap")
        least = 0 if box == _BOXES[-1] else 3.5 * noise / np.sqrt(box[0] * box[1])
        left -= seen * (np.abs(seen) > least)
    return np.maximum(pooled - left, 0)


def _forward(images: np.ndarray) -> np.ndarray:
    return fft.fft2(images, norm="ortho")


def _inverse(spectra: np.ndarray) -> np.ndarray:
    return fft.ifft2(spectra, norm="ortho").real
