"""The PSF step: each band's diffraction pattern, from the frames of a point source."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np
from scipy import optimize

from calibration.report import Check, Graph, Line, Map, Report
from calibration.step import Step
from recon import Layout, diffraction_psf

_MOST_ERROR_PERCENT = 2.0
_MOST_RESIDUAL = 1.5
_MOST_LIGHT_OUTSIDE_PERCENT = 5.0
_MOST_VARIATION_PERCENT = 10.0
_SHOWN_SIDE = 31


@dataclass(frozen=True, eq=False, kw_only=True)
class MeasuredPsf(Step):
    """Errors and differences are relative, in the ℓ2 norm.

    kernels: `[bands, k, k]`, float32, in aperture cells: not negative, each summing to 1.
    first_zero_cells: for each band, of the sinc² pattern that fits best. It shapes no kernel.
    errors: each band's, estimated from the noise.
    borrowed: True for a band with too little light, whose kernel comes from its neighbours.
    places_cells: `[places, 2]`, the point's row and column in the cube.
    centring: for each place, the cue that told where in its cell the point lay.
    variation: how far each place's PSF is from the kernels, beyond its noise. None with one place.
    residual: what the fit leaves, over the noise, at the worst place. None if that is unknown.
    light_outside: the share of the light seen beyond the kernels' rim.
    """

    kernels: np.ndarray
    first_zero_cells: np.ndarray
    errors: np.ndarray
    borrowed: np.ndarray
    places_cells: np.ndarray
    centring: tuple[str, ...]
    variation: np.ndarray | None
    residual: float | None
    light_outside: float

    def report(self, layout: Layout | None) -> Report:
        facts = {
            "kernel_cells": self.kernels.shape[1],
            "first_zero_cells": self.first_zero_cells.round(3).tolist(),
            "places_cells": self.places_cells.round(2).tolist(),
            "centring": list(self.centring),
            "borrowed_bands": np.flatnonzero(self.borrowed).tolist(),
        }
        plots = [self._montage(), self._profiles(), self._widths(layout)]
        if self.variation is not None:
            percent = 100 * self.variation
            facts["variation_percent"] = percent.round(2).tolist()
            places = zip(self.places_cells, percent, strict=True)
            lines = tuple(
                Line(f"row {row:.0f}, column {col:.0f}", np.array([n]), np.array([value]), True)
                for n, ((row, col), value) in enumerate(places, 1)
            )
            plots.append(Graph("Variation over the field", "Place", "Difference (%)", lines))
        return Report(title="PSF", checks=self._checks(), facts=facts, plots=tuple(plots))

    def _checks(self) -> tuple[Check, ...]:
        weak = ", ".join(map(str, np.flatnonzero(self.borrowed)))
        checks = [
            Check(
                "Estimated error",
                100 * float(np.sqrt(np.mean(self.errors[~self.borrowed] ** 2))),
                "%",
                most=_MOST_ERROR_PERCENT,
                advice="The PSF is noisy. Average more frames, or take more snapshots.",
            ),
            Check(
                "Bands with too little light",
                int(self.borrowed.sum()),
                most=0,
                advice=f"The point gives too little light in band(s) {weak}, so they took their "
                "neighbours' PSF. Use a whiter source, or average more frames.",
            ),
            Check(
                "Light beyond the kernel's rim",
                100 * self.light_outside,
                "%",
                most=_MOST_LIGHT_OUTSIDE_PERCENT,
                advice="The PSF is wider than the kernel. Choose a larger kernel, or leave its "
                "size to the calibration.",
            ),
        ]
        if self.residual is not None:
            advice = (
                "One still point does not explain the frames. Shut out stray light, hold the "
                "point and the lamp steady, and repeat the flat and the alignment."
            )
            checks.append(
                Check("Residual over noise", self.residual, most=_MOST_RESIDUAL, advice=advice)
            )
        if self.variation is not None:
            checks.append(
                Check(
                    "Variation over the field",
                    100 * float(self.variation.max()),
                    "%",
                    most=_MOST_VARIATION_PERCENT,
                    advice="The PSF changes over the field, but the reconstruction takes one for "
                    "all of it. Check the focus and the SLM's tilt, or narrow the field.",
                )
            )
        return tuple(checks)

    def _shown(self) -> np.ndarray:
        """The middle of each kernel: out to the third zero."""
        reach = min(math.ceil(3 * self.first_zero_cells.max()), _SHOWN_SIDE // 2)
        return middle(self.kernels, min(2 * reach + 1, self.kernels.shape[1]))

    def _montage(self) -> Map:
        shown = self._shown()
        across = math.ceil(math.sqrt(len(shown)))
        tiles = np.pad(
            np.sqrt(shown / shown.max(axis=(1, 2), keepdims=True)),
            ((0, -len(shown) % across), (0, 1), (0, 1)),
            constant_values=np.nan,
        )
        image = np.vstack([np.hstack(row) for row in tiles.reshape(-1, across, *tiles.shape[1:])])
        return Map("Each band's PSF, row by row", image[:-1, :-1], "√(share of the peak)")

    def _profiles(self) -> Graph:
        shown = self._shown()
        side = shown.shape[1]
        cells = np.arange(side) - side // 2
        lines = []
        for band in sorted({0, len(shown) - 1}):
            fitted = _sinc_squared(self.first_zero_cells[band], side)
            fitted = fitted * np.vdot(fitted, shown[band]) / np.vdot(fitted, fitted)
            lines += [
                Line(f"band {band}, across", cells, shown[band, side // 2], dots=True),
                Line(f"band {band}, down", cells, shown[band, :, side // 2], dots=True),
                Line(f"band {band}, fitted sinc²", cells, fitted[side // 2]),
            ]
        return Graph("Profiles through the centre", "Cells", "Share of the light", tuple(lines))

    def _widths(self, layout: Layout | None) -> Graph:
        zeros, lit = self.first_zero_cells, ~self.borrowed
        known = layout is not None and layout.wavelengths_nm is not None
        x = np.array(layout.wavelengths_nm if layout and known else range(len(zeros)), float)
        lines = [Line("fitted", x[lit], zeros[lit], dots=True)]
        if known:
            lines.append(Line("in proportion to wavelength", x, x * np.mean(zeros[lit] / x[lit])))
        x_label = "Wavelength (nm)" if known else "Band"
        return Graph("Diffraction width", x_label, "First zero (cells)", tuple(lines))


def middle(images: np.ndarray, side: int) -> np.ndarray:
    """The middle `side` rows and columns of square images with an odd side."""
    start = (images.shape[-1] - side) // 2
    return images[..., start : start + side, start : start + side]


def fitted_first_zero(kernel: np.ndarray) -> float:
    """In cells, of the sinc² pattern nearest to `kernel` in shape."""

    def misfit(first_zero: float) -> float:
        model = _sinc_squared(first_zero, len(kernel)).astype(float)
        return -float(np.sum(model * kernel) / np.sqrt(np.sum(model**2)))

    tried = np.geomspace(0.02, 2 * len(kernel), 25)
    best = int(np.argmin([misfit(first_zero) for first_zero in tried[1:-1]]))
    return float(optimize.minimize_scalar(misfit, bounds=(tried[best], tried[best + 2])).x)


def _sinc_squared(first_zero_cells: float, side: int) -> np.ndarray:
    return diffraction_psf([1.0], first_zero_cells, side, at_nm=1.0)[0]
