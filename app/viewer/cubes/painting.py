"""From cubes to pictures that share one scale. No widget is touched, so any thread may paint."""

from collections.abc import Sequence
from enum import Enum
from functools import cache
from typing import NamedTuple

import numpy as np
import pyqtgraph as pg

from app.cube import colour, spectra
from app.files import Raster
from drivers import Roi

_MAP_PERCENTILES = (1, 99)  # so that a few outliers do not set the scale
_MAP_SAMPLES = 50_000  # the percentiles come from a sample, which is quicker
_NO_VALUE_RGB = (96, 96, 96)


class NamedCube(NamedTuple):
    name: str
    cube: Raster
    score: str = ""

    @property
    def title(self) -> str:
        return f"{self.name}: {self.score}" if self.score else self.name


class Mode(Enum):
    COLOUR = "Colour"
    BAND = "One band"
    RATIO = "Band ratio"
    ANGLE = "Spectral angle"
    DIFFERENCE = "Difference"


class ViewChoice(NamedTuple):
    """How to show the cubes. The bands and the reference's place refer to the first cube."""

    mode: Mode
    band: int
    over: int
    under: int
    reference: Roi | None


class Scale(NamedTuple):
    low: float
    high: float
    label: str


class Painted(NamedTuple):
    """maps: the values behind the first pictures, if they are maps."""

    pictures: list[np.ndarray]
    maps: Sequence[np.ndarray] = ()
    scale: Scale | None = None


def paint(cubes: Sequence[Raster], choice: ViewChoice) -> Painted:
    main = cubes[0]
    if choice.mode is Mode.COLOUR:
        return Painted(_in_colour(cubes))
    if choice.mode is Mode.BAND:
        planes = [cube.values[..., _nearest_band(choice.band, main, cube)] for cube in cubes]
        # One white for all bands too, so that a dim band looks dim.
        return Painted(_encoded(cubes, planes, [cube.values for cube in cubes]))
    if choice.mode is Mode.RATIO:
        maps = [
            spectra.band_ratio(
                cube.values,
                _nearest_band(choice.over, main, cube),
                _nearest_band(choice.under, main, cube),
            )
            for cube in cubes
        ]
        return _as_maps(maps, "Ratio (no unit)", from_zero=False)
    if choice.mode is Mode.ANGLE and choice.reference:
        maps = []
        for cube in cubes:
            place = spectra.scaled_place(choice.reference, main.values.shape, cube.values.shape)
            reference = spectra.cube_spectrum(cube, place).mean
            maps.append(spectra.spectral_angle_deg(cube.values, reference))
        return _as_maps(maps, "Angle (°)")
    maps = [spectra.rms_difference(cube.values, cubes[-1].values) for cube in cubes[:-1]]
    painted = _as_maps(maps, f"RMS ({spectra.units_of(main)})")
    return painted._replace(pictures=painted.pictures + _in_colour(cubes[-1:]))


def units_among(cube: Raster, main: Raster) -> str:
    """A cube that names no units is taken to have those of the one that it is compared with."""
    return cube.provenance.get("units", spectra.units_of(main))


@cache
def map_colours() -> np.ndarray:
    """`[255, 3]`, from low to high."""
    return pg.colormap.get("viridis").getLookupTable(nPts=255, alpha=False)


def _nearest_band(band: int, main: Raster, cube: Raster) -> int:
    """The band of `cube` that is nearest to this one of `main`."""
    ours, theirs = main.wavelengths_nm, cube.wavelengths_nm
    if ours and theirs and ours != theirs:
        return int(np.abs(np.array(theirs) - ours[band]).argmin())
    return min(band, cube.values.shape[2] - 1)


def _in_colour(cubes: Sequence[Raster]) -> list[np.ndarray]:
    images = []
    for cube in cubes:
        mixing = colour.rgb_mixing(cube.values.shape[2], cube.wavelengths_nm).T
        with np.errstate(invalid="ignore"):
            linear = cube.values @ mixing
        # A band without a value must not blacken the others.
        for row in np.flatnonzero(~np.isfinite(linear).all(axis=(1, 2))):
            linear[row] = np.where(np.isfinite(cube.values[row]), cube.values[row], 0) @ mixing
        images.append(linear)
    return _encoded(cubes, images, images)


def _encoded(
    cubes: Sequence[Raster], images: Sequence[np.ndarray], white_from: Sequence[np.ndarray]
) -> list[np.ndarray]:
    """Cubes in the same units share the highest of their whites."""
    units = [units_among(cube, cubes[0]) for cube in cubes]
    whites = dict.fromkeys(units, 0.0)
    for unit, values in zip(units, white_from, strict=True):
        white = colour.display_white(values)
        # For a black cube that is only a stand-in, which must not darken the others.
        if white != 1 or np.any(values > 0):
            whites[unit] = max(whites[unit], white)
    return [
        colour.to_srgb(image, white=whites[unit] or 1.0)
        for image, unit in zip(images, units, strict=True)
    ]


def _as_maps(maps: Sequence[np.ndarray], label: str, *, from_zero: bool = True) -> Painted:
    sample = np.concatenate([each.ravel()[:: each.size // _MAP_SAMPLES | 1] for each in maps])
    sample = sample[np.isfinite(sample)]
    low, high = np.percentile(sample, _MAP_PERCENTILES).tolist() if sample.size else (0.0, 1.0)
    low = 0.0 if from_zero else low
    if high <= low:
        high = low + 1
    table = np.vstack([map_colours(), _NO_VALUE_RGB]).astype(np.uint8)
    top = len(table) - 2
    pictures = []
    for values in maps:
        steps = ((values - low) * (top / (high - low))).clip(0, top).round()
        pictures.append(table.take(np.nan_to_num(steps, nan=top + 1).astype(np.uint8), axis=0))
    return Painted(pictures, maps, Scale(low, high, label))
