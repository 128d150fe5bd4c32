"""The paper's analysis prior, ‖Ω A x‖₁.

A is a tight frame: the DCT along the bands, three levels of the undecimated wavelet transform in
space, and a 2-D DCT of the approximation.
"""

import numpy as np
from scipy import fft

from recon.methods.paper.wavelets import Shrinkage, merge_level, reflect, split_level, tight_filters
from recon.methods.spectral import dct_matrix, mix
from recon.runtime.cancelling import checkpoint
from recon.runtime.threads import for_each

LEVELS = 3
_RELAXATION = 1.8  # ADMM converges for any value under 2, and sooner above 1
# Ω: 2^-j for the details of level j, and the last of those for the approximation. Its mean is 1.
_LEVEL_WEIGHTS = 0.5 ** np.arange(1, LEVELS + 1)
_LEVEL_WEIGHTS /= (3 * _LEVEL_WEIGHTS.sum() + _LEVEL_WEIGHTS[-1]) / (3 * LEVELS + 1)


class WaveletPrior:
    """ADMM's split z = A x for cubes of shape `[bands, rows, cols]`, with its state z + u."""

    def __init__(self, shape: tuple[int, int, int], wavelet: str = "db2") -> None:
        bands, rows, cols = shape
        self.details = np.zeros((bands, LEVELS, rows, 3, cols), np.float32)
        self.approximation = np.zeros(shape, np.float32)
        self._filters = tight_filters(wavelet)
        self._threshold = 0.0
        self._dct = dct_matrix(bands)

    def step(self, cube: np.ndarray, threshold: float, out: np.ndarray) -> None:
        """Update z and u from A `cube`, and write Aᵀ(z - u) to `out`."""
        # The first step sets the state to A x, so there is nothing yet to relax from.
        before, relaxation = (self._threshold, _RELAXATION) if self._threshold else (threshold, 1.0)
        self._threshold = threshold
        shrinkages = [
            (np.float32(before * weight), np.float32(threshold * weight), np.float32(relaxation))
            for weight in _LEVEL_WEIGHTS
        ]
        mix(self._dct, cube, out)
        for_each(lambda k: self._step_plane(k, out[k], shrinkages), len(out))
        mix(self._dct.T, out, out)

    def _step_plane(self, k: int, plane: np.ndarray, shrinkages: list[Shrinkage]) -> None:
        low, high = self._filters
        # Each level's synthesis overwrites a plane that the analysis has finished with.
        spare, *approximations = np.empty((LEVELS + 1, *plane.shape), np.float32)
        inputs, backs = [plane, *approximations], [spare, plane, approximations[0]]
        for level in range(LEVELS):
            checkpoint()
            split_level(
                inputs[level],
                low,
                high,
                2**level,
                self.details[k, level],
                shrinkages[level],
                inputs[level + 1],
                backs[level],
            )
        checkpoint()
        spectrum = fft.dctn(inputs[-1], norm="ortho", overwrite_x=True)
        reflect(self.approximation[k].reshape(-1), spectrum.reshape(-1), shrinkages[-1])
        backs.append(fft.idctn(spectrum, norm="ortho", overwrite_x=True))
        for level in reversed(range(LEVELS)):
            merge_level(backs[level + 1], low, 2**level, backs[level])
        plane[:] = backs[0]
