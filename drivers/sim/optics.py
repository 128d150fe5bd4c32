"""The coded path: the image that a mask and a scene cast on the sensor.

It shares no code with `recon`, so that a mistake in either shows.
"""

import math
from collections.abc import Iterator, Sequence

import numpy as np
import scipy  # which loads each of its slow modules only when it is first used

from drivers.sim.filters import Filters
from drivers.sim.settings import BenchSettings
from drivers.sim.waves import REFERENCE_NM, WaveShadows

_PSF_SIDE = 63
_PSF_SAMPLES_PER_CELL = 64
# To a cell, which holds the diffraction orders up to the second.
_WAVE_SAMPLES = 4


def sinc_squared(centres_nm: Sequence[float], first_zero_cells: float) -> np.ndarray:
    """A square cell's diffraction pattern, summed over each cell: `[bands, k, k]`."""
    if first_zero_cells == 0:
        return np.ones((len(centres_nm), 1, 1), np.float32)
    samples = _PSF_SIDE * _PSF_SAMPLES_PER_CELL
    at_cells = (np.arange(samples) + 0.5) / _PSF_SAMPLES_PER_CELL - _PSF_SIDE / 2
    zeros = first_zero_cells * np.array(centres_nm)[:, None] / REFERENCE_NM
    profiles = (np.sinc(at_cells / zeros) ** 2).reshape(len(zeros), _PSF_SIDE, -1).sum(axis=2)
    profiles /= profiles.sum(axis=1, keepdims=True)
    return np.einsum("br,bc->brc", profiles, profiles).astype(np.float32)


class CodedPath:
    """Every point of the scene casts a shifted, diffracted shadow of the mask.

    Beyond the aperture the SLM is opaque. With a `psf` the shadow is the mask blurred by it, as in
    the paper. Without one it comes from wave optics.
    """

    def __init__(
        self,
        settings: BenchSettings,
        band_map: np.ndarray,
        filters: Filters,
        psf: np.ndarray | None,
    ) -> None:
        optics, self._flaws = settings.optics, settings.imperfections
        field, self._bin_px = np.array(optics.field_cells), optics.bin_px
        self.scene_shape = _pair(field * optics.samples_per_cell)
        self._spread = 1 if psf is not None else math.ceil(_WAVE_SAMPLES / optics.samples_per_cell)
        self._fine = fine = optics.samples_per_cell * self._spread

        # The shadow is laid on a periodic grid with enough margin that neither the PSF nor a
        # misaligned sensor reaches round to the other side.
        seen = _sites_seen(settings, band_map.shape)
        sites = np.array(band_map.shape) // optics.bin_px
        margin = math.ceil(max(-seen.min(), (seen - (sites - 1)[:, None, None]).max(), 0)) + 1
        self.waves = WaveShadows(settings, filters, fine, margin + 1) if psf is None else None
        first = margin + 1 if psf is None else 0
        spare = 2 * first if psf is None else np.array(psf.shape[1:]) // 2 + margin
        padded = np.add(settings.aperture_shape, spare) * fine
        self._grid = _pair([scipy.fft.next_fast_len(side, real=True) for side in padded])
        self._blurs: np.ndarray = self._spline_filter() if psf is None else self._spectra_of(psf)

        places = seen * fine + ((field + first) * fine - 1)[:, None, None]
        self._pixels = [np.nonzero(band_map == band) for band in range(filters.bands)]
        self._places = [places[:, rows, cols] for rows, cols in self._pixels]
        self._shape = band_map.shape

    def transfer(self, scene: np.ndarray) -> np.ndarray:
        """What `images` needs of a scene of `scene_shape`: each band's spectrum."""
        planes = np.moveaxis(scene, 2, 0).repeat(self._spread, 1).repeat(self._spread, 2)
        return scipy.fft.rfft2(planes / planes[0].size, self._grid) * self._blurs

    def images(self, mask: np.ndarray, transfer: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The light that a mask and its complement have in common, and half their difference.

        The first is what they have beyond `clear_image`.
        """
        flaws = self._flaws
        mirrored = np.flip(mask, tuple(np.flatnonzero([flaws.flip_rows, flaws.flip_cols])))
        signs = np.where(mirrored != flaws.inverted, np.float32(1), np.float32(-1))
        odd = (1 - flaws.slm_leak) / 2 * self._linear_image(signs, transfer)
        if self.waves is None or np.ptp(signs) == 0:
            return np.zeros_like(odd), odd
        down, across = (np.sinc(k * self._fine / self._bin_px) for k in self._frequencies())
        speckle = self._spectra(self.waves.speckle(signs))
        speckle *= np.outer(down, across)  # a pixel's square
        return (1 - flaws.slm_leak**0.5) ** 2 / 4 * self._image(speckle, transfer), odd

    def clear_image(self, shape: tuple[int, int], transfer: np.ndarray) -> np.ndarray:
        """The mean of the open aperture's light and the closed one's."""
        clear = self._linear_image(np.ones(shape, np.float32), transfer)
        return (1 + self._flaws.slm_leak) / 2 * clear

    def _linear_image(self, signs: np.ndarray, transfer: np.ndarray) -> np.ndarray:
        if self.waves:
            return self._image(self._spectra(self.waves.beats(signs)), transfer)
        shadow = signs.repeat(self._fine, 0).repeat(self._fine, 1)
        return self._image(scipy.fft.rfft2(shadow, self._grid), transfer)

    def _spectra(self, shadows: Iterator[np.ndarray]) -> np.ndarray:
        """Of one shadow for each wavelength. A whole sensor's would not fit in memory twice."""
        assert self.waves
        kind = np.dtype((np.complex64, (self._grid[0], self._grid[1] // 2 + 1)))
        spectra = (scipy.fft.rfft2(shadow, self._grid) for shadow in shadows)
        return np.fromiter(spectra, kind, self.waves.weights.shape[1])

    def _image(self, shadows: np.ndarray, transfer: np.ndarray) -> np.ndarray:
        """The light at each pixel, in its own band."""
        image = np.empty(self._shape, np.float32)
        for band, (pixels, places) in enumerate(zip(self._pixels, self._places, strict=True)):
            shadow = np.tensordot(self.waves.weights[band], shadows, 1) if self.waves else shadows
            plane = scipy.fft.irfft2(shadow * transfer[band], self._grid)
            # The convolution of two piecewise constant images is bilinear between its samples.
            image[pixels] = scipy.ndimage.map_coordinates(
                plane, places, order=3 if self.waves else 1, mode="grid-wrap", prefilter=False
            )
        return image

    def _spectra_of(self, psf: np.ndarray) -> np.ndarray:
        points = np.zeros((len(psf), *self._grid), np.float32)
        rows, cols = ((np.arange(k) - k // 2) * self._fine for k in psf.shape[1:])
        # A PSF wider than the grid folds over onto itself, so its entries are added.
        np.add.at(points, np.ix_(np.arange(len(psf)), rows, cols), psf)
        return scipy.fft.rfft2(points)

    def _spline_filter(self) -> np.ndarray:
        """From samples to the coefficients of the cubic spline through them."""
        down, across = (3 / (2 + np.cos(2 * np.pi * k)) for k in self._frequencies())
        return np.outer(down, across).astype(np.float32)

    def _frequencies(self) -> tuple[np.ndarray, np.ndarray]:
        return scipy.fft.fftfreq(self._grid[0]), scipy.fft.rfftfreq(self._grid[1])


def _sites_seen(settings: BenchSettings, shape: tuple[int, ...]) -> np.ndarray:
    """Where each pixel's centre lies in the image, in cells from the first site: `[2, r, c]`."""
    flaws = settings.imperfections
    centre = (np.array(shape)[:, None, None] - 1) / 2
    from_centre = np.indices(shape) - centre - np.array(flaws.shift_px)[:, None, None]
    cos, sin = math.cos(math.radians(flaws.roll_deg)), math.sin(math.radians(flaws.roll_deg))
    unrolled = np.tensordot([[cos, sin], [-sin, cos]], from_centre, 1) / (1 + flaws.scale_error)
    return (unrolled + centre + 0.5) / settings.optics.bin_px - 0.5


def _pair(values: Sequence[int] | np.ndarray) -> tuple[int, int]:
    return int(values[0]), int(values[1])
