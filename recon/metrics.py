"""Figures of a cube's quality."""

import numpy as np

from recon.errors import InputError

__all__ = ["grid_figure", "psnr_db", "spectral_angle_deg", "ssim"]

# The window, and the 0.01 and 0.03 below, are those of SSIM's standard definition.
_SSIM_SIGMA_PX = 1.5
_SSIM_REACH_PX = 5


def psnr_db(cube: np.ndarray, truth: np.ndarray, peak: float = 1.0) -> float:
    """The peak signal-to-noise ratio in dB, over the whole cube including its borders."""
    _check_shapes(cube, truth)
    error = float(np.mean(np.square(np.subtract(cube, truth, dtype=float))))
    return float(10 * np.log10(peak**2 / error)) if error else np.inf


def spectral_angle_deg(cube: np.ndarray, truth: np.ndarray) -> float:
    """The mean angle between each pixel's spectrum and the true one.

    A pixel that is black in the truth has no spectrum and is left out. One that is black only in
    the cube counts as 90°.
    """
    _check_shapes(cube, truth)
    shared, ours, true = (
        np.einsum("...b,...b->...", a, b, dtype=float)
        for a, b in ((cube, truth), (cube, cube), (truth, truth))
    )
    lit = true != 0
    if not lit.any():
        raise InputError("The true cube is all zero, so it has no spectra to compare with.")
    lengths = np.sqrt(ours[lit] * true[lit])
    cosines = shared[lit] / np.where(lengths == 0, 1, lengths)
    return float(np.degrees(np.arccos(np.clip(cosines, -1, 1))).mean())


def ssim(cube: np.ndarray, truth: np.ndarray, peak: float = 1.0) -> float:
    """The structural similarity of Wang, Bovik, Sheikh and Simoncelli, as a mean over the bands.

    The window is Gaussian, 11×11 with σ = 1.5 px, and counts only where it fits inside the image.
    """
    from scipy import ndimage  # SciPy is slow to import

    _check_shapes(cube, truth)
    reach = _SSIM_REACH_PX
    if cube.ndim != 3 or min(cube.shape[:2]) <= 2 * reach:
        raise InputError(
            f"SSIM needs [rows, cols, bands] with sides of at least {2 * reach + 1} px, "
            f"not {cube.shape}."
        )

    def local_mean(plane: np.ndarray) -> np.ndarray:
        blurred = ndimage.gaussian_filter(plane, _SSIM_SIGMA_PX, radius=reach)
        return blurred[reach:-reach, reach:-reach]

    def of_band(band: int) -> float:
        x, y = (np.divide(each[..., band], peak, dtype=float) for each in (cube, truth))
        mean_x, mean_y = local_mean(x), local_mean(y)
        product, squares = mean_x * mean_y, mean_x**2 + mean_y**2
        covariance, variances = local_mean(x * y) - product, local_mean(x * x + y * y) - squares
        luminance = (2 * product + 0.01**2) / (squares + 0.01**2)
        return float(np.mean(luminance * (2 * covariance + 0.03**2) / (variances + 0.03**2)))

    return float(np.mean([of_band(band) for band in range(cube.shape[2])]))


def grid_figure(cube: np.ndarray, tile_shape: tuple[int, ...]) -> float:
    """How strongly the mosaic's pattern shows in a cube, as a fraction. 0 is no pattern.

    Each band is averaged at each position in the tile. The figure is the standard deviation of
    those averages divided by their mean, as an RMS over the bands.
    """
    down, across = tile_shape
    rows, cols = cube.shape[0] // down, cube.shape[1] // across
    tiles = cube[: rows * down, : cols * across].reshape(rows, down, cols, across, -1)
    means = tiles.mean(axis=(0, 2), dtype=float)
    return float(np.sqrt(np.mean(np.square(means.std(axis=(0, 1)) / means.mean(axis=(0, 1))))))


def _check_shapes(cube: np.ndarray, truth: np.ndarray) -> None:
    if cube.shape != truth.shape:
        raise InputError(f"The cubes' shapes differ: {cube.shape} and {truth.shape}.")
