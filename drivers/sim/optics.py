"""The coded path: the image that a mask and a scene cast on the sensor.

It shares no code with `recon`, so that a mistake in either shows.
"""

import math
from collections.abc import Sequence

import numpy as np
import scipy  # which loads each of its slow modules only when it is first used

from drivers.sim.settings import BenchSettings

_PSF_SIDE = 63
_PSF_SAMPLES_PER_CELL = 64
_REFERENCE_NM = 620.0


def sinc_squared(centres_nm: Sequence[float], first_zero_cells: float) -> np.ndarray:
    """A square cell's diffraction pattern, summed over each cell: `[bands, k, k]`."""
    if first_zero_cells == 0:
        return np.ones((len(centres_nm), 1, 1), np.float32)
    samples = _PSF_SIDE * _PSF_SAMPLES_PER_CELL
    at_cells = (np.arange(samples) + 0.5) / _PSF_SAMPLES_PER_CELL - _PSF_SIDE / 2
    zeros = first_zero_cells * np.array(centres_nm)[:, None] / _REFERENCE_NM
    profiles = (np.sinc(at_cells / zeros) ** 2).reshape(len(zeros), _PSF_SIDE, -1).sum(axis=2)
    profiles /= profiles.sum(axis=1, keepdims=True)
    return np.einsum("br,bc->brc", profiles, profiles).astype(np.float32)


class CodedPath:
    """Every point of the scene casts a shifted, diffracted shadow of the mask.

    An open aperture passes the scene's mean. Beyond the aperture the SLM is opaque.
    """

    def __init__(self, settings: BenchSettings, band_map: np.ndarray, psf: np.ndarray) -> None:
        optics = settings.optics
        self._fine = optics.samples_per_cell
        self._flaws = settings.imperfections
        field = np.array(optics.field_cells)
        sites = np.array(band_map.shape) // optics.bin_px
        self.scene_shape = _pair(field * self._fine)

        # The mask is laid on a periodic grid with enough opaque margin that neither the
        # PSF nor a misaligned sensor reaches round to the other side.
        seen = _sites_seen(settings, band_map.shape)
        overhang = max(-seen.min(), (seen - (sites - 1)[:, None, None]).max(), 0)
        margin = np.array(psf.shape[1:]) // 2 + math.ceil(overhang) + 1
        padded = (settings.aperture_shape + margin) * self._fine
        self._grid = _pair([scipy.fft.next_fast_len(side, real=True) for side in padded])
        points = np.zeros((len(psf), *self._grid), np.float32)
        rows, cols = ((np.arange(k) - k // 2) * self._fine for k in psf.shape[1:])
        # A PSF wider than the grid folds over onto itself, so its entries are added.
        np.add.at(points, np.ix_(np.arange(len(psf)), rows, cols), psf)
        self._psf_spectra = scipy.fft.rfft2(points)

        places = seen * self._fine + (field * self._fine - 1)[:, None, None]
        self._pixels = [np.nonzero(band_map == band) for band in range(len(psf))]
        self._places = [places[:, rows, cols] for rows, cols in self._pixels]
        self._shape = band_map.shape

    def transfer(self, scene: np.ndarray) -> np.ndarray:
        """What `image` needs of a scene of `scene_shape`: each band's spectrum, PSF included."""
        planes = np.moveaxis(scene, 2, 0) / math.prod(self.scene_shape)
        return scipy.fft.rfft2(planes, self._grid) * self._psf_spectra

    def image(self, mask: np.ndarray, transfer: np.ndarray) -> np.ndarray:
        """The light at each pixel, in its own band."""
        flaws = self._flaws
        mirrored = np.flip(mask, tuple(np.flatnonzero([flaws.flip_rows, flaws.flip_cols])))
        passed = np.where(mirrored != flaws.inverted, np.float32(1), np.float32(flaws.slm_leak))
        shadow = scipy.fft.rfft2(passed.repeat(self._fine, 0).repeat(self._fine, 1), self._grid)
        image = np.empty(self._shape, np.float32)
        for spectrum, pixels, places in zip(transfer, self._pixels, self._places, strict=True):
            plane = scipy.fft.irfft2(shadow * spectrum, self._grid)
            # The convolution of two piecewise constant images is bilinear between its samples.
            image[pixels] = scipy.ndimage.map_coordinates(plane, places, order=1, mode="grid-wrap")
        return np.maximum(image, 0)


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
