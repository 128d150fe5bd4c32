"""Small made-up scenes, from which the preview learns what edges look like through a mosaic.

Each is a few painted strokes on a plain ground, with a little texture. Half are of one hue, as
print and shading are.
"""

import numpy as np
from numpy import float32
from numpy.lib.stride_tricks import sliding_window_view
from scipy import ndimage

from recon.layout import Layout
from recon.model.scenes import spectral_components

NOISE = 0.004  # where the brightest paint is about 1
_STROKES = 3
_COLOURFULNESS, _BAND_SPREAD, _TEXTURE = 0.5, 0.02, 0.45
_WIDEST_PX, _SHARPEST_PX, _SOFTEST_PX = 20.0, 1.2, 3.5


def sketches(
    layout: Layout, margin_px: int, spectra: np.ndarray, count: int, seed: int
) -> tuple[np.ndarray, np.ndarray]:
    """Mosaic windows around a tile, `[count, pixels]`, and the truth within that tile.

    The truth is `[count, tile pixels, len(spectra)]`: each pixel's product with each of `spectra`.
    """
    rng, window = np.random.default_rng(seed), np.add(layout.tile.shape, 2 * margin_px)
    down, across = (np.indices(tuple(window)).reshape(2, -1) - (window[:, None] - 1) / 2).astype(
        float32
    )
    bands = layout.crop(-margin_px, -margin_px).band_map(tuple(window)).ravel()
    inside = np.flatnonzero(np.pad(np.ones(layout.tile.shape), margin_px))
    basis, variances = spectral_components(layout)
    colours = basis[1:].T * variances @ basis[1:]
    colours *= 0.5 / max(np.diag(colours).min(), 1e-3)
    root = np.linalg.cholesky(colours + _BAND_SPREAD**2 * np.eye(layout.bands)).astype(float32)

    def draw() -> np.ndarray:
        return rng.random((count, 1), float32)

    def tint() -> np.ndarray:
        return _COLOURFULNESS * rng.standard_normal((count, layout.bands), float32) @ root.T

    cast = 0.5 * draw() ** 2 * tint()
    variety = np.where(draw() < 0.5, 0.03, 0.2 + 1.2 * draw())

    def paint() -> np.ndarray:
        spectrum = np.exp(cast + variety * tint())
        return spectrum * np.exp(-2.5 * draw()) / spectrum.mean(axis=1, keepdims=True) ** 0.7

    def direction() -> np.ndarray:
        upright = np.round(draw()) * (np.pi / 2) + np.round(draw()) * 0.06 * (draw() - 0.5)
        return np.where(draw() < 0.5, upright, np.pi * draw())

    spectra, ground, ink, angle = spectra.T.astype(float32), paint(), paint(), direction()
    seen, truth = ground[:, bands], np.repeat((ground @ spectra)[:, None], len(inside), axis=1)
    softness = _SHARPEST_PX * (_SOFTEST_PX / _SHARPEST_PX) ** draw()
    for stroke in range(_STROKES):
        angle = np.where(draw() < 0.6, angle, direction())
        ink = np.where(draw() < 0.5, ink, paint())
        along = np.cos(angle) * across - np.sin(angle) * down
        half_width, bend = 0.5 * (2 * _WIDEST_PX) ** draw(), (draw() < 0.3) * 0.2 * (draw() - 0.5)
        aside = np.cos(angle) * down + np.sin(angle) * across + bend * along**2
        aside += (2 * draw() - 1) * (half_width + 5)
        before_end = along * np.sign(draw() - 0.5) + (40 * draw() - 5)
        cover = np.clip(0.5 + np.minimum(half_width - np.abs(aside), before_end) / softness, 0, 1)
        cover *= cover * (3 - 2 * cover) * (draw() < (0.6 if stroke else 1))
        seen += cover * (ink[:, bands] - seen)
        truth += cover[:, inside, None] * ((ink @ spectra)[:, None] - truth)
    shading = np.exp(_grain(rng, tuple(window), count) * (_TEXTURE * draw() ** 3))
    noise = NOISE * rng.standard_normal(seen.shape, float32)
    return seen * shading + noise, truth * shading[:, inside, None]


def _grain(rng: np.random.Generator, window: tuple[int, ...], count: int) -> np.ndarray:
    white = rng.standard_normal(np.add(window, int(np.sqrt(count))), float32)
    field = 2 * ndimage.gaussian_filter(white, 0.6) + 5 * ndimage.gaussian_filter(white, 2)
    return sliding_window_view(field, window).reshape(-1, np.prod(window))[:count]
