"""`best`'s prior, as a denoiser: the local Wiener filter at two scales, block by block."""

import threading

import numpy as np
from numpy import float32, uint64

from recon.methods.best.local_wiener import LEADING, MARGIN, RADIUS, dct_bank, low_pass, noise_part
from recon.runtime.threads import CORES, for_each, kernel

_FINE, _COARSE = dct_bank(4), dct_bank(3)
_COARSE_STEP = 4
# The low-pass keeps little of white noise.
_COARSE_NOISE = 0.03
# All that a voxel's result depends on, so blocks meet without a seam.
_HALO = len(_FINE) - 1 + (len(_COARSE) - 1) * _COARSE_STEP + RADIUS
_LARGEST_BLOCK = 256  # bounds each thread's scratch memory
_SMALLEST_BLOCK = 32  # a smaller block would be mostly halo


class Denoiser:
    """For `[components, rows, cols]`, the strongest component first. Edges are mirrored."""

    def __init__(self, shape: tuple[int, int, int], coarse_noise: float = 1.0) -> None:
        """`coarse_noise` is the noise's power at low frequencies, over that of white noise."""
        self._coarse_share = coarse_noise * _COARSE_NOISE
        components, rows, cols = shape
        across = -(-cols // _LARGEST_BLOCK)
        down = max(-(-rows // _LARGEST_BLOCK), min(-(-CORES // across), rows // _SMALLEST_BLOCK))
        self._block = (-(-rows // down), -(-cols // across))
        self._corners = [
            (row, col)
            for row in range(0, rows, self._block[0])
            for col in range(0, cols, self._block[1])
        ]
        # Whole vectors in each row, so that no loop ends in scalar steps.
        width = -(-(self._block[1] + 2 * _HALO) // 32) * 32 + MARGIN
        self._padded = (max(components, LEADING), self._block[0] + 2 * _HALO, width)
        self._mirrors = [
            np.pad(np.arange(side, dtype=uint64), (_HALO, padded), "symmetric")
            for side, padded in zip((rows, cols), self._padded[1:], strict=True)
        ]
        self._scratch = threading.local()

    def __call__(
        self, noisy: np.ndarray, noise: float, shares: np.ndarray, out: np.ndarray
    ) -> None:
        """`noise` is a variance, and `shares` each component's least part of a detail."""
        shares = np.pad(shares, (0, self._padded[0] - len(shares))).astype(float32)

        def denoise_block(index: int) -> None:
            row, col = self._corners[index]
            if not hasattr(self._scratch, "planes"):
                self._scratch.planes = np.zeros((5, *self._padded), float32)
            block, smooth, coarse, fine, nothing = self._scratch.planes
            _gather(noisy, self._mirrors[0][row:], self._mirrors[1][col:], block)
            low_pass(block, _FINE, 1, smooth)
            noise_part(
                smooth, _COARSE, _COARSE_STEP, noise * self._coarse_share, shares, nothing, coarse
            )
            noise_part(block, _FINE, 1, noise, shares, coarse, fine)
            window = np.s_[:, row : row + self._block[0], col : col + self._block[1]]
            components, rows, cols = noisy[window].shape
            inside = fine[:components, _HALO : _HALO + rows, _HALO : _HALO + cols]
            np.subtract(noisy[window], inside, out=out[window])

        for_each(denoise_block, len(self._corners))


@kernel
def _gather(planes: np.ndarray, rows: np.ndarray, cols: np.ndarray, block: np.ndarray) -> None:
    for k in range(len(planes)):
        for i in range(block.shape[1]):
            source, target = planes[k, rows[i]], block[k, i]
            for j in range(uint64(target.size)):
                target[j] = source[cols[j]]
