"""imec's spectral correction: a matrix that turns the sensor's bands into virtual ones."""

from dataclasses import dataclass, field
from enum import StrEnum

import numpy as np

from recon import InputError


class Signal(StrEnum):
    """What a frame's or a cube's values are."""

    RAW = "raw counts"
    DARK_SUBTRACTED = "dark-subtracted counts"
    WHITE_NORMALISED = "white-normalised values"
    UNKNOWN = "values of unknown calibration"


_FITS = {
    "hyperspectral": Signal.WHITE_NORMALISED,
    "reflectance": Signal.WHITE_NORMALISED,
    "irradiance": Signal.DARK_SUBTRACTED,
}


def signal_fitted_by(kind: str) -> Signal | None:
    """What a matrix of this kind is made for, if the kind is a known one."""
    return _FITS.get(kind)


@dataclass(frozen=True, eq=False, kw_only=True)
class SpectralCorrection:
    """`weights` is `[virtual bands, bands]`, both in rising wavelength."""

    name: str
    kind: str
    wavelengths_nm: tuple[float, ...] | None
    weights: np.ndarray
    widths_nm: tuple[float, ...] | None = field(default=None, compare=False)

    @property
    def fits(self) -> Signal | None:
        return signal_fitted_by(self.kind)

    def apply(self, cube: np.ndarray) -> np.ndarray:
        """The virtual bands of `[..., bands]`, which must be interpolated already.

        Dropped bands are never read, since zero times NaN is NaN. Nothing is clipped.
        """
        bands = self.weights.shape[1]
        if cube.shape[-1] != bands:
            raise InputError(
                f"The cube has {cube.shape[-1]} bands, but the matrix {self.name} takes the "
                f"sensor's {bands}. Give the sensor file of the camera that took the cube."
            )
        used = self.weights.any(axis=0)
        weights = self.weights[:, used].T.astype(np.float32)
        lines = np.atleast_2d(cube)
        corrected = np.empty((*lines.shape[:-1], len(self.weights)), np.float32)
        for line, out in zip(lines, corrected, strict=True):  # so that the cube is not copied
            out[...] = line[..., used] @ weights
        return corrected.reshape(*cube.shape[:-1], -1)
