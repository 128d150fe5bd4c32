"""Where in its cell the point lay, and so which part of a spot is not the PSF.

A spot is the PSF convolved with the point's footprint, one short filter along each axis. The point
is either spread over the cells that it touches, bilinearly in the simplest case, or it shifts the
PSF without blurring it. These cues tell which and how far; the first that speaks is taken.

symmetry: a footprint exists that leaves every band's main lobe symmetric. Its centre is the
    kernel's centre.
roll: under roll or scale the samples lie all over their cells, and trace the shadow's edges.
tile phases: with binning the bands see the point from different places in the cell, while the PSF
    changes smoothly from band to band.
common factor: a bilinear spread is a zero of the z-transform, shared by all lines of all bands.
    It shows only in a PSF with fine detail or a sharp rim.
places: one PSF must explain all the places.
assumed: the point lay on a pixel of the cube.

Without symmetry, the cell that holds the peak is the kernel's centre.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from itertools import product

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy import fft, linalg, optimize

from calibration.steps.psf.edges import Source, cubic
from calibration.steps.psf.spots import Spots

REACH = 10
TAPS = np.arange(-REACH, REACH + 1)
_LOBES = 8
_MAIN_LOBE_LEVEL = 0.15
# Relative to a profile: a misfit that is put down to the model, however small the noise.
_TOLERANCE = 0.0015
_BAND_DEGREE = 3


@dataclass(frozen=True, eq=False)
class Footprint:
    """`taps` is `[2, bands, len(TAPS)]`, down and across. `place` is from the spots' centre."""

    taps: np.ndarray
    place: np.ndarray
    cue: str


@dataclass(frozen=True, eq=False)
class _Fit:
    """One axis of a footprint."""

    taps: np.ndarray
    place: float
    cost: float = 0.0


def find_footprints(places: Sequence[Spots]) -> list[Footprint]:
    """One for each place, such that all leave the same PSF behind."""
    axes = [(_Axis(spots, 0), _Axis(spots, 1)) for spots in places]
    found = [_alone(pair) for pair in axes]
    if len(places) > 1 and any(cues != ["symmetry"] * 2 for _, cues in found):
        for axis in (0, 1):
            views = [pair[axis] for pair in axes]
            fits = [fits[axis] for fits, _ in found]
            if any(cues[axis] == "assumed" for _, cues in found):
                fits, told = _together(views, fits[0])
                for _, cues in found:
                    cues[axis] = "places" if told else "assumed"
            for (pair, _), view, fit in zip(found, views, fits, strict=True):
                cells = round(view.centroid(fit) - views[0].centroid(fits[0]))
                pair[axis] = _Fit(np.roll(fit.taps, cells, axis=1), fit.place + cells)
    return [
        Footprint(
            np.array([fit.taps for fit in fits]),
            np.array([fit.place for fit in fits]),
            cues[0] if cues[0] == cues[1] else f"{cues[0]} down, {cues[1]} across",
        )
        for fits, cues in found
    ]


def _alone(pair: tuple[_Axis, _Axis]) -> tuple[list[_Fit], list[str]]:
    spreads, shifts = zip(*(axis.symmetric() for axis in pair), strict=True)
    # Half way between two cells both are symmetric, and only negative light tells them apart.
    spread_cost = sum(
        fit.cost + axis.negative_light(fit.taps) for axis, fit in zip(pair, spreads, strict=True)
    )
    best = shifts if spread_cost > 1.1 * sum(fit.cost for fit in shifts) + 10 else spreads
    # One symmetric profile is no proof: that of a lopsided PSF may lie off its centre.
    if all(fit.cost < axis.most_asymmetry for axis, fit in zip(pair, best, strict=True)):
        return list(best), ["symmetry"] * 2
    fits, cues = zip(*(axis.lopsided() for axis in pair), strict=True)
    return list(fits), list(cues)


class _Axis:
    """The spots of one place, seen along one axis."""

    def __init__(self, spots: Spots, axis: int) -> None:
        images = spots.images if axis else spots.images.swapaxes(1, 2)
        middle = images.shape[1] // 2
        mean = np.tensordot(spots.noise**-2, images, 1)
        self._lobe, across = (_main_lobe(mean, along) for along in (1, 0))
        across = min(3 * across, middle)
        strip = images[:, middle - across : middle + across + 1]
        self._lines = strip / spots.noise[:, None, None]
        self._profiles = strip.sum(axis=1)
        bright = np.maximum(mean[middle - across : middle + across + 1, middle], 0)
        self._slices = bright / np.linalg.norm(bright) @ self._lines
        self._noise = spots.noise * np.sqrt(strip.shape[1])
        self.most_asymmetry = 3 * np.isfinite(spots.noise).sum() * self._lobe + 10
        offsets = spots.offsets[axis]
        self._binned = bool(np.ptp(offsets))
        self._shift = float(offsets.mean())

        # The spots were fitted through cubic interpolation, to samples with this scatter.
        scatter = spots.scatter[axis] if np.ptp(spots.scatter[axis]) > 1e-3 else np.zeros(1)
        at = (scatter[:, None] + TAPS).ravel()
        self._through = np.linalg.pinv(cubic(at[:, None] - TAPS)).T
        self._at = offsets[:, :, None] + at
        self._traced = spots.traced

    def spread(self, place: float, share: float = 0.5, width: float = 0.5) -> np.ndarray:
        """The footprint of a `Source`."""
        return Source(place, share, width).through_cell(self._at).mean(axis=1) @ self._through

    def between(self, place: float) -> np.ndarray:
        """A bilinear spread: over two cells or, with binning, two of the cube's pixels."""
        if not self._binned:
            return self.spread(place)
        first, share = divmod(place, 1)
        return (1 - share) * self.spread(first) + share * self.spread(first + 1)

    def shifted(self, place: float) -> np.ndarray:
        return _ideal(self._at - place).mean(axis=1) @ self._through

    def centroid(self, fit: _Fit | None = None) -> float:
        """Of the main lobe, from the spots' centre; or from the point, given its footprint."""
        profile = self._noise**-2 @ self._around(self._lobe + 1)
        weights = np.maximum(profile - _MAIN_LOBE_LEVEL * profile.max(), 0)
        cells = np.arange(len(profile)) - len(profile) // 2
        return float(cells @ weights / weights.sum()) + self._shift - (fit.place if fit else 0)

    def symmetric(self) -> tuple[_Fit, _Fit]:
        """The spread and the shift that leave the main lobes most nearly symmetric."""
        windows = sliding_window_view(self._around(self._lobe + REACH), len(TAPS), axis=1)
        scale = self._scale(_TOLERANCE / np.sqrt(2 * self._lobe))

        def asymmetry(taps: np.ndarray) -> np.ndarray:
            # A footprint convolved with its mirror image is symmetric.
            even = np.einsum("bct,bt->bc", windows, taps)
            odd = (even - even[:, ::-1])[:, : self._lobe]
            return (odd / (scale * np.sqrt(2 * np.sum(taps**2, axis=1)))[:, None]).ravel()

        start = self.centroid()
        starts: list[tuple[float, ...]] = [(start,)]
        if self._binned:
            starts = [(start, *shape) for shape in product((0.2, 0.5, 0.8), (0.2, 0.5, 1.0))]
        return _best(self.spread, asymmetry, starts), _best(self.shifted, asymmetry, [(start,)])

    def lopsided(self) -> tuple[_Fit, str]:
        """The footprint of a PSF with no symmetry, and its cue."""
        if self._traced:
            return _Fit(self.spread(0), 0), "roll"
        fit, cue = _Fit(self.spread(0), 0), "assumed"
        if self._binned:
            misfit = _disagreement(
                [self], np.vander(np.linspace(-1, 1, len(self._noise)), _BAND_DEGREE + 1)
            )
            starts = list(product(np.arange(-0.45, 0.5, 0.15), (0.3, 0.7), (0.45,)))
            fits = [
                _best(self.spread, misfit, starts, widest=0.5),
                _Fit(self.shifted(0), 0, _cost(misfit(self.shifted(0)))),
            ]
            best = min(fits, key=lambda fit: fit.cost)
            if best.cost < 0.5 * _cost(misfit(fit.taps)):
                fit, cue = best, "tile phases"
        if cue == "assumed" and (factor := self._common_factor()):
            share, first = factor
            place = first + share + (0 if self._binned else self._shift)
            return _Fit(self.between(place), place), "common factor"
        if cue == "assumed" and not self._binned:
            bare = self.spread(self._shift)
            if self.negative_light(fit.taps) > self.negative_light(bare) + len(self._noise):
                fit = _Fit(bare, self._shift)
        return fit, cue

    def spectra(self, size: int) -> tuple[np.ndarray, np.ndarray]:
        """Of the profiles' middle `size` cells, with unit sum; and each band's weight."""
        spectra = fft.rfft(self._around(size // 2))
        seen = np.isfinite(self._noise)
        spectra[seen] /= spectra[seen, :1]
        return spectra, 1 / self._scale(_TOLERANCE)

    def _common_factor(self) -> tuple[float, int] | None:
        """The second cell's share of a bilinear spread, and the first cell."""
        lines = self._lines.reshape(-1, self._lines.shape[2])
        _, sizes, patterns = np.linalg.svd(lines, full_matrices=False)
        clear = sizes > 3 * (np.sqrt(len(lines)) + np.sqrt(lines.shape[1]))
        lines = (sizes[:, None] * patterns)[clear][:6]
        lit = np.flatnonzero(np.sum(lines**2, axis=0) > len(lines) + 25)
        if len(lines) < 2 or len(lit) < 2:
            return None
        lines = lines[:, lit[0] : lit[-1] + 1]

        def transforms(share: np.ndarray) -> np.ndarray:
            """Of each line, at this spread's zero, in units of the noise."""
            cells = np.arange(lines.shape[1])
            logs = np.multiply.outer(np.log((1 - share) / share), cells)
            powers = np.exp(logs - logs.max(axis=-1, keepdims=True)) * (-1.0) ** cells
            return (powers / np.linalg.norm(powers, axis=-1, keepdims=True)) @ lines.T

        shares = np.arange(0.01, 0.9901, 0.0005)
        costs = np.sum(transforms(shares) ** 2, axis=1)
        share, floor = float(shares[np.argmin(costs)]), max(costs.min(), len(lines))
        beside = transforms(np.clip(share + np.array([-0.1, 0.1]), 0.001, 0.999)) ** 2
        dips = np.sort(beside, axis=1).min(axis=0) / floor
        energy = np.sum(lines**2, axis=0)
        rims = [(energy[0], energy[1]), (energy[-1], energy[-2])]
        abrupt = any(rim > max(100 * len(energy), 0.05 * inner) for rim, inner in rims)
        # A rim that fades away fits some share by chance, as does any one line alone.
        deep = dips[-1] > 3 if abrupt else dips[-1] > 200 and dips[-2] > 20
        if not deep or costs.min() > 4 * len(lines) + 1e-4 * beside.sum(axis=1).min():
            return None
        return share, round(self.centroid() - self._shift - share)

    def negative_light(self, taps: np.ndarray) -> float:
        """The misfit that remains because a PSF cannot be negative, beyond that of the noise."""
        middle = self._slices.shape[1] // 2
        reach = min(2 * self._lobe + 1, middle)
        total = 0.0
        for line, band_taps in zip(self._slices, taps, strict=True):
            line = line[middle - reach : middle + reach + 1]
            line = line / np.hypot(1, _TOLERANCE / 5 * np.linalg.norm(line))
            blur = linalg.convolution_matrix(band_taps, len(line) + 2 * REACH, "valid")
            left = optimize.nnls(blur[:, REACH - 3 : 3 - REACH], line, maxiter=50 * len(line))[1]
            total += left**2 - np.sum(line < 3) - 1
        return max(total, 0)

    def _around(self, reach: int) -> np.ndarray:
        profiles = np.pad(self._profiles, ((0, 0), (reach, reach)))
        middle = profiles.shape[1] // 2
        return profiles[:, middle - reach : middle + reach + 1]

    def _scale(self, tolerance: float) -> np.ndarray:
        return np.hypot(self._noise, tolerance * np.linalg.norm(self._profiles, axis=1))


def _together(views: list[_Axis], first: _Fit) -> tuple[list[_Fit], bool]:
    """The footprints under which the places agree best, and whether that fixed the first."""
    misfit = _disagreement(views, np.eye(len(first.taps)))
    apart = np.array([view.centroid() - views[0].centroid() for view in views])

    def spreads(places: np.ndarray) -> np.ndarray:
        return np.array([view.between(at) for view, at in zip(views, places, strict=True)])

    def shifts(others: np.ndarray) -> np.ndarray:
        moves = _ideal(TAPS[:, None] - TAPS - np.append(0, others)[:, None, None])
        return first.taps @ moves.swapaxes(1, 2)

    def best_from(starts: np.ndarray) -> optimize.OptimizeResult:
        fits = (
            optimize.least_squares(lambda at: misfit(spreads(at)), at, max_nfev=20) for at in starts
        )
        return min(fits, key=lambda fit: fit.cost)

    spread = best_from(apart + np.arange(-0.45, 0.5, 0.15)[:, None])
    # A fit may stall where one of the places crosses a cell's centre.
    spread = best_from(spread.x + np.array([[-0.08], [0], [0.08]]))
    shifted = optimize.least_squares(lambda at: misfit(shifts(at)), apart[1:], max_nfev=20)
    if spread.cost < 0.3 * shifted.cost:
        return [_Fit(*fit) for fit in zip(spreads(spread.x), spread.x, strict=True)], True
    places = first.place + np.append(0, shifted.x)
    return [_Fit(*fit) for fit in zip(shifts(shifted.x), places, strict=True)], False


def _disagreement(views: list[_Axis], basis: np.ndarray) -> Callable[[np.ndarray], np.ndarray]:
    """What footprints leave unexplained, if the bands' PSFs are mixtures of `basis`'s columns."""
    size = 4 * REACH + 1
    spectra, weights = map(np.array, zip(*(view.spectra(size) for view in views), strict=True))
    targets = (spectra * weights[:, :, None]).reshape(-1, spectra.shape[2]).T[:, :, None]
    waves = np.exp(-2j * np.pi * np.outer(TAPS, fft.rfftfreq(size)))
    ridge = 1e-8 * weights.max() ** 2 * np.eye(basis.shape[1])
    mixtures = np.tile(basis, (len(views), 1)) * weights.reshape(-1, 1)

    def misfit(taps: np.ndarray) -> np.ndarray:
        model = (taps.reshape(-1, len(TAPS)) @ waves).T[:, :, None] * mixtures
        adjoint = model.conj().swapaxes(1, 2)
        left = targets - model @ np.linalg.solve(adjoint @ model + ridge, adjoint @ targets)
        return left.ravel().view(float)

    return misfit


def _best(
    footprint: Callable[..., np.ndarray],
    misfit: Callable[[np.ndarray], np.ndarray],
    starts: Sequence[tuple[float, ...]],
    widest: float = 1.0,
) -> _Fit:
    """The best fit of a place, and of a share and a width if the starts have them."""
    reach = REACH - 2
    bounds = np.array([(-reach, 0, 0.02), (reach, 1, widest)])[:, : len(starts[0])]
    best = min(
        (
            optimize.least_squares(
                lambda at: misfit(footprint(*at)),
                np.clip(start, *bounds),
                bounds=bounds,
                max_nfev=15,
                ftol=1e-3,
            )
            for start in starts
        ),
        key=lambda result: result.cost,
    )
    return _Fit(footprint(*best.x), float(best.x[0]), 2 * best.cost)


def _cost(misfit: np.ndarray) -> float:
    return float(misfit @ misfit)


def _ideal(distance: np.ndarray) -> np.ndarray:
    return np.sinc(distance) * np.sinc(distance / _LOBES) * (np.abs(distance) < _LOBES)


def _main_lobe(image: np.ndarray, axis: int) -> int:
    """How many cells the bright part reaches from the middle."""
    peaks = image.max(axis=1 - axis)
    bright = np.flatnonzero(peaks > _MAIN_LOBE_LEVEL * peaks.max()) - len(peaks) // 2
    return int(np.clip(np.abs(bright).max() + 1, 2, len(peaks) // 2))
