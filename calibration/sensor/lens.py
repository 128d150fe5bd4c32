"""True wavelengths: a Fabry-Pérot filter passes bluer light the more a ray leans.

A ray at θ to the filter's normal moves each peak by the factor √(1 − sin²θ / n²). A pixel sees
all the rays from the lens's exit pupil, so a fast lens moves every band, and a near pupil moves
them further towards the corners.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from pydantic import Field

from drivers import DriverSettings

_CMV2000_PITCH_UM = 5.5
_RINGS, _SPOKES = 16, 16  # of the rays that are averaged
_RADII = 33  # at which the shift is tabulated
_FWHM_PER_SIGMA = 2.355
# Of the usual spacing cubed. It keeps two bands that nearly coincide from amplifying their noise.
_SMOOTHING = 0.02
_ROWS_AT_ONCE = 16


class Lens(DriverSettings):
    """The lens in front of a mosaic sensor, as far as it moves the filters' wavelengths.

    f_number: None leaves the cone of rays out.
    exit_pupil_mm: the pupil's distance from the sensor. None means a telecentric lens.
    refractive_index: the effective index of the filters.
    pixel_pitch_um: None takes the sensor file's, or else the 5.5 µm of imec's sensors.
    """

    f_number: float | None = Field(default=None, ge=0.5, le=128)
    exit_pupil_mm: float | None = Field(default=None, ge=1, le=1e6)
    refractive_index: float = Field(default=1.7, ge=1, le=5)
    pixel_pitch_um: float | None = Field(default=None, gt=0, le=1000)

    def __bool__(self) -> bool:
        return self.f_number is not None or self.exit_pupil_mm is not None

    def __str__(self) -> str:
        pupil = f"exit pupil at {self.exit_pupil_mm:g} mm" if self.exit_pupil_mm else "telecentric"
        aperture = f"f/{self.f_number:g}" if self.f_number else "f-number unknown"
        return f"{aperture}, {pupil}, filter index {self.refractive_index:g}"

    def peak_factor(self, radius_px: float = 0.0) -> float:
        """The factor on a filter's wavelength, this far from the optical axis."""
        factors, weights = self._rays(radius_px)
        return float(np.average(factors, weights=weights))

    def centres_nm(self, nominal_nm: Sequence[float]) -> tuple[float, ...]:
        """The bands' wavelengths on the axis."""
        return tuple((np.array(nominal_nm) * self.peak_factor()).round(2).tolist())

    def widths_nm(
        self, centres_nm: Sequence[float], widths_nm: Sequence[float]
    ) -> tuple[float, ...]:
        """The bands' full widths at half maximum, roughly, once the cone has smeared them."""
        factors, weights = self._rays(0.0)
        spread = np.sqrt(np.average((factors - self.peak_factor()) ** 2, weights=weights))
        smear_nm = _FWHM_PER_SIGMA * spread * np.array(centres_nm)
        return tuple(np.hypot(widths_nm, smear_nm).round(2).tolist())

    def _rays(self, radius_px: float) -> tuple[np.ndarray, np.ndarray]:
        """The factor of each ray from an equal area of the pupil, and the light that it brings."""
        pitch_mm = (self.pixel_pitch_um or _CMV2000_PITCH_UM) / 1000
        chief = radius_px * pitch_mm / self.exit_pupil_mm if self.exit_pupil_mm else 0.0
        rings = np.sqrt((np.arange(_RINGS) + 0.5) / _RINGS) / (2 * (self.f_number or np.inf))
        pupil = np.outer(rings, np.exp(2j * np.pi * np.arange(_SPOKES) / _SPOKES))
        cos_squared = 1 / (1 + np.abs(pupil + chief) ** 2)
        return np.sqrt(1 - (1 - cos_squared) / self.refractive_index**2), cos_squared**2


@dataclass(frozen=True, eq=False)
class LensOnFrame:
    """A lens, and where its axis meets a frame of this shape: `axis_px` is (row, column).

    gains: the bands' unequal sensitivities, if the cube may still hold them.
    """

    lens: Lens
    frame_shape: tuple[int, ...]
    axis_px: tuple[float, float]
    gains: np.ndarray | None = None

    def cropped(self, window: tuple[slice, slice]) -> "LensOnFrame":
        down, across = window
        shape = (down.stop - down.start, across.stop - across.start)
        axis_px = (self.axis_px[0] - down.start, self.axis_px[1] - across.start)
        return replace(self, frame_shape=shape, axis_px=axis_px)

    def resampled(self, cube: np.ndarray, nominal_nm: Sequence[float]) -> np.ndarray:
        """The cube with every pixel's spectrum at the centres on the axis.

        The cube covers the frame, at any size.
        """
        if self.lens.exit_pupil_mm is None:
            return cube
        down, across = (
            (np.arange(side) + 0.5) * frame_side / side - 0.5 - axis
            for side, frame_side, axis in zip(
                cube.shape, self.frame_shape, self.axis_px, strict=False
            )
        )
        radii_px = np.linspace(0, np.hypot(np.abs(down).max(), np.abs(across).max()), _RADII)
        factors = np.array([self.lens.peak_factor(radius) for radius in radii_px])
        # A pixel's bands are bluer than the labels, so its spectrum is read further to the red.
        stretches = factors[0] / factors - 1
        if not (most := stretches.max()) > 0:
            return cube
        known = ~np.isnan(cube[::8, ::8]).all(axis=(0, 1))  # an unknown band must not spread
        if len(set(centres_nm := np.array(nominal_nm)[known])) < 3:
            return cube
        bands = slice(None) if known.all() else known
        slope, bend = _change_matrices(centres_nm, most, self._gains_in(cube)[known])
        moved = cube.astype(np.float32)
        for first in range(0, len(cube), _ROWS_AT_ONCE):
            rows = np.s_[first : first + _ROWS_AT_ONCE]
            radius_px = np.hypot(down[rows, None], across)
            share = np.interp(radius_px, radii_px, stretches / most).astype(np.float32)[..., None]
            spectra = cube[rows, :, bands]
            moved[rows, :, bands] += share * (spectra @ slope + share * (spectra @ bend))
        return moved

    def _gains_in(self, cube: np.ndarray) -> np.ndarray:
        """A camera's file may have been flat-fielded already. The smoother spectrum tells."""
        ones = np.ones(cube.shape[2])
        if self.gains is None:
            return ones
        levels = np.maximum(np.abs(np.nan_to_num(cube[::8, ::8])).mean(axis=(0, 1)), 1e-12)
        return min(
            ones, self.gains, key=lambda each: np.abs(np.diff(np.log(levels / each), 2)).sum()
        )


def _change_matrices(
    centres_nm: np.ndarray, most: float, gains: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """A and B, such that x + s·xA + s²·xB is the spectrum x at (1 + s·most) times its centres."""
    from scipy.interpolate import RBFInterpolator  # slow to load, and seldom needed

    places = centres_nm[:, None] * (len(centres_nm) - 1) / np.ptp(centres_nm)
    spline = RBFInterpolator(places, np.eye(len(places)), kernel="cubic", smoothing=_SMOOTHING)
    half, whole = (
        (spline(places * (1 + share * most)) - spline(places)).T * gains / gains[:, None]
        for share in (0.5, 1.0)
    )
    return (4 * half - whole).astype(np.float32), (2 * whole - 4 * half).astype(np.float32)
