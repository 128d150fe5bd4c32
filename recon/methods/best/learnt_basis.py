"""A spectral basis learnt from the cube being reconstructed."""

import numpy as np

from recon.layout import Layout
from recon.model.scenes import spectral_covariance

# Details are steps between blocks of about a tile's size, in which the mosaic's pattern cancels.
_BLOCK_PX = 4
_ROWS = 96  # a sample of the rows, which bounds the time on a large cube
# Spectra that the cube does not show yet must stay possible.
_MODEL_WEIGHT = 0.15


def learn_basis(planes: np.ndarray, layout: Layout) -> tuple[np.ndarray, np.ndarray, float]:
    """The details' principal directions (rows, strongest first), their shares, and mean square."""
    bands, rows, cols = planes.shape
    block = max(1, min(_BLOCK_PX, rows // 2, cols // 2))
    steps = []
    for row in np.unique(np.linspace(0, max(0, rows - 2 * block), _ROWS).astype(int)):
        strip = planes[:, row : row + 2 * block, : cols // block * block]
        lines = strip.reshape(bands, -1, block, strip.shape[2]).sum(axis=2)
        means = np.add.reduce([lines[..., k::block] for k in range(block)]) / block**2
        steps += [np.diff(means, axis=1).reshape(bands, -1), np.diff(means[:, 0], axis=1)]
    details = np.hstack(steps).astype(float)
    seen = details @ details.T / max(details.size, 1)
    contrast = max(float(np.trace(seen)), 1e-8)
    model = spectral_covariance(layout)
    values, vectors = np.linalg.eigh(seen / contrast + _MODEL_WEIGHT * model / np.trace(model))
    return vectors.T[::-1], values[::-1] / values.sum(), contrast
