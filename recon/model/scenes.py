"""A stationary Gaussian model of scenes, which the linear estimates and the patterns share.

A cube is a sum of spectral components, each with a power law in space. The first component is
grey: it holds most of the fine detail. The others are colour, which is smoother in space.
"""

from functools import lru_cache

import numpy as np

from recon.layout import Layout

# Spatial frequencies are in cycles per pixel of the cube.
_KNEE = 0.025  # below this the power stops rising, so that it stays finite
_GREY_SLOPE = 2.0
_COLOUR_SLOPE = 1.9
# Colour's power beside grey's, at this frequency.
_COLOUR_SHARE = 0.13
_PIVOT = 0.05
_SPECTRAL_LENGTH_NM = 75.0  # bands much further apart than this vary independently
_OWN_SHARE = 0.001  # each band's independent variance, which keeps the covariance invertible
_DEFAULT_SPAN_NM = 150.0  # for a layout without wavelengths, as from 470 to 620 nm
_COVARIANCE_GRID = 128  # frequencies along each axis of the numerical integral


@lru_cache(maxsize=8)
def spectral_components(layout: Layout) -> tuple[np.ndarray, np.ndarray]:
    """An orthonormal basis, `[components, bands]`, grey first, and the colours' variances."""
    bands = layout.bands
    wavelengths = np.array(layout.wavelengths_nm or np.linspace(0, _DEFAULT_SPAN_NM, bands))
    apart = np.sqrt(3) * np.abs(wavelengths[:, None] - wavelengths) / _SPECTRAL_LENGTH_NM
    similarity = (1 + apart) * np.exp(-apart) + _OWN_SHARE * np.eye(bands)
    centring = np.eye(bands) - 1 / bands
    variances, vectors = np.linalg.eigh(centring @ similarity @ centring)
    basis = np.vstack([np.full(bands, bands**-0.5), vectors.T[:0:-1]])
    return basis, variances[:0:-1] / bands


def spectral_covariance(layout: Layout) -> np.ndarray:
    """Between the bands, for details of middling size."""
    basis, variances = spectral_components(layout)
    return basis.T * np.r_[1 / layout.bands, _COLOUR_SHARE * variances] @ basis


def spatial_power(down: np.ndarray, across: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Grey's power, and colour's for unit variance, at each pair of frequencies."""
    # The discrete Laplacian's frequency response, which flattens at Nyquist as aliasing does.
    square = (np.sin(np.pi * down)[:, None] ** 2 + np.sin(np.pi * across) ** 2) / np.pi**2
    falloff = (_KNEE**2 + _PIVOT**2) / (_KNEE**2 + square)
    return falloff**_GREY_SLOPE, _COLOUR_SHARE * falloff**_COLOUR_SLOPE


def component_power(layout: Layout, down: np.ndarray, across: np.ndarray) -> np.ndarray:
    """`[components, down, across]`, in the basis of `spectral_components`."""
    grey, colour = spatial_power(down, across)
    variances = spectral_components(layout)[1]
    return np.concatenate([grey[None], variances[:, None, None] * colour], dtype=np.float32)


def spatial_covariance(down: np.ndarray, across: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Grey's and colour's covariance at each pair of offsets, which need not be whole."""
    frequencies = (np.arange(_COVARIANCE_GRID) + 0.5) / (2 * _COVARIANCE_GRID)
    left, right = (
        np.cos(2 * np.pi * np.outer(offsets, frequencies)) / _COVARIANCE_GRID
        for offsets in (down, across)
    )
    grey, colour = spatial_power(frequencies, frequencies)
    return left @ grey @ right.T, left @ colour @ right.T
