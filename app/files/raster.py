"""A frame or a cube, with what its file says about it."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import KW_ONLY, dataclass, field

import numpy as np

from recon import InputError


@dataclass(frozen=True, eq=False)
class Raster:
    """A frame, `[rows, cols]`, or a cube, `[rows, cols, bands]` in rising wavelength.

    provenance: how mosaicam made it, such as `{"method": "paper"}`. Empty for other files.
    is_band_planes: the file is known to hold a mosaic frame split into one plane per filter.
    notes: what the user should know of how the file was read.
    """

    values: np.ndarray
    wavelengths_nm: tuple[float, ...] | None = None
    _: KW_ONLY
    provenance: Mapping[str, str] = field(default_factory=dict)
    is_band_planes: bool = False
    notes: tuple[str, ...] = ()

    def __post_init__(self) -> None:
        if self.wavelengths_nm is None:
            return
        bands = self.values.shape[2] if self.values.ndim == 3 else 1
        wavelengths = np.array(self.wavelengths_nm, float)
        if len(wavelengths) != bands:
            raise InputError(f"There are {bands} bands but {len(wavelengths)} wavelengths.")
        if not (0 < wavelengths[0] <= wavelengths[-1] < np.inf and all(np.diff(wavelengths) >= 0)):
            raise InputError("Wavelengths must be positive and in rising order.")
