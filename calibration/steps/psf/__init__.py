"""The PSF step: each band's diffraction pattern, from the frames of a point source."""

import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from typing import Self

import numpy as np

from calibration.errors import CalibrationError
from calibration.frames.statistics import beyond_noise
from calibration.report import Check, Graph, Line, Map, Report
from calibration.steps.base import (
    PLACES,
    POINT_SNAPSHOTS,
    CalibrationStep,
    Change,
    LiveRig,
    Snapshots,
    Source,
    StepOptions,
    StepResult,
)
from recon import Layout, Measurements, diffraction_psf
from recon.runtime.limits import MOST_BANDS

_MOST_ERROR_PERCENT = 2.0  # the benchmarks' target
_MOST_RESIDUAL = 1.5  # a fit that leaves only noise gives 1
_MOST_LIGHT_OUTSIDE_PERCENT = 10.0  # which costs a reconstruction about 1 dB
_MOST_VARIATION_PERCENT = 10.0  # five times the error that passes, so not noise
_SHOWN_SIDE = 31  # the most cells that a plot shows
_AVERAGE = 8
# The spots are decoded wider than the kernel, or their tails would act as noise.
_LEAST_WINDOW, _AUTOMATIC_WINDOW, _MARGIN = 75, 135, 4
_LIGHT_LEFT_OUT = 0.002  # by a kernel of automatic size
# A band's own estimate is given up where its noise is this share of the PSF's core.
_WEAK_ERROR = 0.1
_CORE_LEVEL = 0.01  # of the peak
_OWN_LIGHT_CELLS = 10  # light further from the peak may be a second source


@dataclass(frozen=True, eq=False, kw_only=True)
class MeasuredPsf(StepResult):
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

    def __post_init__(self) -> None:
        bands, rows, cols = self.kernels.shape
        lists = (self.first_zero_cells, self.errors, self.borrowed)
        if rows != cols or bands > MOST_BANDS or any(each.shape != (bands,) for each in lists):
            raise ValueError(
                "its PSF must have one square kernel and one set of figures for each band, and at "
                f"most {MOST_BANDS:,} bands"
            )

    def changes(self, fresh: Self, layout: Layout | None) -> list[Change]:
        change = np.linalg.norm(fresh.kernels - self.kernels) / np.linalg.norm(self.kernels)
        noise = np.sqrt(np.mean(self.errors**2 + fresh.errors**2))
        return [("change", 100 * beyond_noise(change, noise), "%", 5)]

    def report(self, layout: Layout | None) -> Report:
        facts = {
            "kernel_cells": self.kernels.shape[1],
            "first_zero_cells": self.first_zero_cells.round(3).tolist(),
            "places_cells": self.places_cells.round(2).tolist(),
            "centring": list(self.centring),
            "borrowed_bands": np.flatnonzero(self.borrowed).tolist(),
        }
        plots: list[Map | Graph] = [self._montage(), self._profiles(), self._widths(layout)]
        if self.variation is not None:
            percent = 100 * self.variation
            facts["variation_percent"] = percent.round(2).tolist()
            places = zip(self.places_cells, percent, strict=True)
            lines = tuple(
                Line(f"row {row:.0f}, column {col:.0f}", np.array([n]), np.array([value]), True)
                for n, ((row, col), value) in enumerate(places, 1)
            )
            plots.append(Graph("Variation over the field", "Place", "Difference (%)", lines))
        return Report(title="PSF", checks=tuple(self._checks()), facts=facts, plots=tuple(plots))

    def _checks(self) -> Iterator[Check]:
        error = 100 * float(np.sqrt(np.mean(self.errors[~self.borrowed] ** 2)))
        advice = "The PSF is noisy. Average more frames, or take more snapshots."
        yield Check("Estimated error", error, "%", most=_MOST_ERROR_PERCENT, advice=advice)
        weak = ", ".join(map(str, np.flatnonzero(self.borrowed)))
        advice = (
            f"The point source gives too little light in band(s) {weak}, so the PSF of the "
            "neighbouring bands is used there. Use a whiter source, or average more frames."
        )
        yield Check("Bands with too little light", int(self.borrowed.sum()), most=0, advice=advice)
        assumed = sum("assumed" in cues for cues in self.centring)
        advice = (
            "One point position cannot separate a lopsided PSF from an off-centre point. "
            "Measure three positions."
        )
        yield Check("Places where the point is assumed on a pixel", assumed, most=0, advice=advice)
        outside, most = 100 * self.light_outside, _MOST_LIGHT_OUTSIDE_PERCENT
        advice = "The PSF is wider than the kernel. Choose a larger kernel, or give no kernel size."
        yield Check("Light beyond the kernel's rim", outside, "%", most=most, advice=advice)
        if self.residual is not None:
            advice = (
                "The frames do not match a single, still point source. Shut out stray light, hold "
                "the source and the lamp steady, and repeat the flat and alignment steps."
            )
            yield Check("Residual over noise", self.residual, most=_MOST_RESIDUAL, advice=advice)
        if self.variation is not None:
            variation, most = 100 * float(self.variation.max()), _MOST_VARIATION_PERCENT
            advice = (
                "The PSF changes over the field, but the reconstruction uses one PSF for the whole "
                "field. Check the focus and the SLM's tilt, or narrow the field."
            )
            yield Check("Variation over the field", variation, "%", most=most, advice=advice)

    def _shown(self) -> np.ndarray:
        """The middle of each kernel: out to the third zero."""
        reach = min(math.ceil(3 * self.first_zero_cells.max()), _SHOWN_SIDE // 2)
        return _middle(self.kernels, min(2 * reach + 1, self.kernels.shape[1]))

    def _montage(self) -> Map:
        shown = self._shown()
        across = math.ceil(math.sqrt(len(shown)))
        panels = np.pad(
            np.sqrt(shown / shown.max(axis=(1, 2), keepdims=True)),
            ((0, -len(shown) % across), (0, 1), (0, 1)),
            constant_values=np.nan,
        )
        image = np.vstack([np.hstack(row) for row in panels.reshape(-1, across, *panels.shape[1:])])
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


def estimate_psf(
    places: Sequence[Measurements],
    *,
    kernel: int | None = None,
    lit: bool | None = None,
    progress: Callable[[int, int], None] | None = None,
) -> MeasuredPsf:
    """The PSF from the measurements of one point source, at one or more places in the field.

    `footprint.py` says how the point's place between pixels is told from the PSF,
    and where the kernels' centre is.

    kernel: the side, which is odd. By default the least that holds the light seen.
    lit: whether the raw frames held light, if that is known. It helps to name a fault.
    progress: called with the steps done and their total. It may raise to cancel.
    """
    # These are slow to import, and a stored result needs none of them.
    from calibration.steps.point_source import find_point
    from calibration.steps.psf.deconvolution import Spectra, deconvolve
    from calibration.steps.psf.footprint import find_footprints
    from calibration.steps.psf.spots import decode_spots
    from recon.runtime.threads import serial_blas

    _check(places, kernel)
    window = max(kernel + 2 * _MARGIN, _LEAST_WINDOW) if kernel else _AUTOMATIC_WINDOW
    reach = min((kernel or 0) / math.sqrt(2), _OWN_LIGHT_CELLS)
    tell = progress or (lambda done, total: None)
    total = len(places) + 2
    with serial_blas():
        spots = []
        for done, measurements in enumerate(places):
            tell(done, total)
            point = find_point(measurements, lit=lit, reach_cells=reach)
            spots.append(decode_spots(measurements, np.rint(point.place_cells).astype(int), window))
        tell(total - 2, total)
        footprints = find_footprints(spots)
        tell(total - 1, total)
        spectra = Spectra(spots, footprints)
        bands, core = _usable_bands(spots[0].images, spectra.weights)
        psfs, variances = deconvolve(spectra, bands)
        variation = spectra.differences(psfs, bands, core) if len(places) > 1 else None

    mean = np.average(psfs, axis=0, weights=spectra.weights[:, bands].sum(axis=0))
    move = np.zeros(2, int)
    if footprints[0].cue != "symmetry":
        move = window // 2 - np.array(np.unravel_index(np.argmax(mean), mean.shape))
        psfs, variances, mean = (np.roll(a, move, (-2, -1)) for a in (psfs, variances, mean))
    side = kernel or _side_that_holds(mean)
    kernels = _middle(psfs, side)
    errors = np.sqrt(_middle(variances, side).sum((1, 2)) / np.sum(kernels**2, (1, 2)))
    kernels = kernels / kernels.sum((1, 2), keepdims=True, dtype=float)

    every = np.arange(places[0].layout.bands)
    between = np.array([np.interp(every, bands, own) for own in np.eye(len(bands))]).T
    kernels = np.tensordot(between, kernels, 1).astype(np.float32)
    residuals = [seen.residual for seen in spots if seen.residual is not None]
    result = MeasuredPsf(
        kernels=kernels,
        first_zero_cells=np.array([_fitted_first_zero(kernel) for kernel in kernels]),
        errors=between @ errors,
        borrowed=~np.isin(every, bands),
        places_cells=np.array(
            [
                seen.centre + point.place - move
                for seen, point in zip(spots, footprints, strict=True)
            ]
        ),
        centring=tuple(footprint.cue for footprint in footprints),
        variation=variation,
        residual=max(residuals, default=None),
        light_outside=max(float(1 - _middle(mean, side).sum() / mean.sum()), 0.0),
    )
    tell(total, total)
    return result


def _check(places: Sequence[Measurements], kernel: int | None) -> None:
    if not places:
        raise CalibrationError(
            "The PSF step needs frames of a point source at one position or more."
        )
    StepOptions(kernel=kernel)  # refuses an unusable side
    if len({(place.layout.bands, place.bin_px) for place in places}) > 1:
        raise CalibrationError(
            "The frames of the point positions differ in their bands or their binning. Take them "
            "all on one rig."
        )


def _usable_bands(images: np.ndarray, weights: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The bands with light enough for a PSF of their own, or else the best; and the core."""
    mean = np.average(images, axis=0, weights=weights[0])
    core = mean >= np.clip(5 / np.sqrt(weights[0].sum()), _CORE_LEVEL * mean.max(), mean.max() / 2)
    quality = np.sqrt(weights.sum(axis=0) * np.mean(mean[core] ** 2))
    return np.flatnonzero(quality >= min(1 / _WEAK_ERROR, quality.max() / 3)), core


def _side_that_holds(psf: np.ndarray) -> int:
    rings = np.abs(np.indices(psf.shape) - len(psf) // 2).max(axis=0)
    within = np.cumsum(np.bincount(rings.ravel(), psf.ravel())[:-_MARGIN])
    return 2 * max(int(np.argmax(within >= (1 - _LIGHT_LEFT_OUT) * within[-1])), 1) + 1


def _middle(images: np.ndarray, side: int) -> np.ndarray:
    start = (images.shape[-1] - side) // 2
    return images[..., start : start + side, start : start + side]


def _fitted_first_zero(kernel: np.ndarray) -> float:
    """In cells, of the sinc² pattern nearest to `kernel` in shape."""
    from scipy import optimize  # slow to import

    kernel = _middle(kernel, min(len(kernel), 2 * _SHOWN_SIDE + 1))

    def misfit(first_zero: float) -> float:
        model = _sinc_squared(first_zero, len(kernel)).astype(float)
        return -float(np.sum(model * kernel) / np.sqrt(np.sum(model**2)))

    tried = np.geomspace(0.02, 2 * len(kernel), 25)
    best = int(np.argmin([misfit(first_zero) for first_zero in tried[1:-1]]))
    return float(optimize.minimize_scalar(misfit, bounds=(tried[best], tried[best + 2])).x)


def _sinc_squared(first_zero_cells: float, side: int) -> np.ndarray:
    return diffraction_psf([1.0], first_zero_cells, side, at_nm=1.0)[0]


def _from(taken: Sequence[Snapshots], source: Source) -> MeasuredPsf:
    lit = None if taken[0].lit is None else all(each.lit for each in taken)
    places = [each.measurements for each in taken]
    return estimate_psf(places, kernel=source.options.kernel, lit=lit, progress=source.progress)


def _on_rig(rig: LiveRig) -> MeasuredPsf:
    taken = []
    for place in PLACES[: rig.options.places]:
        rig.arrange(place)
        taken.append(rig.snapshots(POINT_SNAPSHOTS, rig.options.frames or _AVERAGE))
    return rig.computed(lambda: _from(taken, rig))


STEP = CalibrationStep(
    title="PSF",
    purpose="Finds how diffraction blurs the pattern in each band, for MSRC to undo.",
    result=MeasuredPsf,
    path="coded",
    target="point",
    frames=lambda options: 2 * POINT_SNAPSHOTS * options.places * (options.frames or _AVERAGE),
    on_rig=_on_rig,
    on_recorded=lambda sets: _from([sets.snapshots(n) for n in range(sets.count)], sets),
    needs_dark=False,
    needs_layout=True,
    array="kernels",
)
