"""Spectra of points and regions, from cubes and from mosaic frames."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace

import numpy as np

from app.cube.maps import _strips, quotient
from app.cube.places import place_text, scaled_place
from app.cube.raster import Corrections, Raster
from calibration import Calibration
from calibration.correction import Correction
from calibration.frames.stack import Stack
from drivers import Frame, LightPath, Roi
from recon import InputError, Layout

COUNTS, REFLECTANCE, UNKNOWN_UNITS = "counts", "reflectance", "unknown units"

_BETWEEN_STEPS = " + "  # a comma would need escaping in a CSV heading
# Stands in for the tile where the layout is no mosaic: it holds most bands of a random one.
_PATCH_PX = (8, 8)


@dataclass(frozen=True, eq=False, kw_only=True)
class Spectrum:
    """The pixels of one place, band by band. A band with no usable pixel is NaN.

    spread: their standard deviation, which is 0 for a single pixel.
    pixels: how many were usable.
    place: in the pixels of the cube or the frame.
    """

    mean: np.ndarray
    spread: np.ndarray
    pixels: np.ndarray
    wavelengths_nm: tuple[float, ...] | None
    units: str
    place: Roi
    name: str = ""
    provenance: Mapping[str, str] = field(default_factory=dict)


def units_of(cube: Raster) -> str:
    return cube.provenance.get("units", UNKNOWN_UNITS)


def cube_spectrum(cube: Raster, place: Roi) -> Spectrum:
    """Values that are not finite are left out."""
    region = cube.values[_window(place, cube.values.shape)]
    pixels, total, squares = (np.zeros(region.shape[2]) for _ in range(3))
    for rows in _strips(region):
        strip = region[rows].astype(float, order="C").reshape(-1, region.shape[2])
        pixels += len(strip)
        if not (known := np.isfinite(strip)).all():
            pixels -= (~known).sum(axis=0)
            strip[~known] = 0
        total += np.einsum("ij->j", strip)
        squares += np.einsum("ij,ij->j", strip, strip)
    mean = quotient(total, pixels)
    provenance = {key: text for key, text in cube.provenance.items() if key != "units"}
    if cube.corrections.steps:
        provenance["calibration"] = cube.corrections.text(_BETWEEN_STEPS)
    return Spectrum(
        mean=mean,
        spread=np.sqrt(np.maximum(quotient(squares, pixels) - mean**2, 0)),
        pixels=pixels.astype(int),
        wavelengths_nm=cube.wavelengths_nm,
        units=units_of(cube),
        place=place,
        provenance=provenance,
    )


def frame_spectrum(
    frame: Frame,
    layout: Layout,
    place: Roi,
    *,
    saturation_counts: float,
    calibration: Calibration | None = None,
    path: LightPath = "direct",
    reflectance: bool = False,
) -> Spectrum:
    """The spectrum of the tiles that `place` touches, without saturated, hot or dead pixels.

    Counts are above the dark, if the calibration has one.
    """
    flat = calibration.flat_on(path) if calibration else None
    if reflectance and (flat is None or path != "direct"):
        raise InputError("Reflectance needs a frame of the direct path, and its flat. Take one.")
    shape, roi = frame.counts.shape, frame.settings.roi
    _window(place, shape)
    place = _whole_tiles(place, layout, shape)
    window = _window(place, shape)
    usable = np.ones(place.shape, bool)
    if calibration:
        on_sensor = Roi(roi.row + place.row, roi.col + place.col, *place.shape)
        calibration = calibration.cropped(on_sensor)
        if flat := calibration.flat_on(path):
            usable = ~flat.dead
        if not reflectance:
            calibration = calibration.without("flat", "coded_flat", "gains")
    stack = Stack(frame.settings.exposure_ms)
    stack.add(frame.counts[window])
    correction = Correction(calibration, path, layout, saturation_counts)
    image = correction.single(stack)
    usable &= image.valid
    # A place of whole tiles begins where the tile does.
    band_map = layout.band_map(place.shape) if layout.is_mosaic else layout.band_map(shape)[window]
    bands, values = band_map[usable], image.values[usable]
    pixels = np.bincount(bands, minlength=layout.bands)
    mean = quotient(np.bincount(bands, values, layout.bands), pixels)
    squares = np.bincount(bands, (values - mean[bands]) ** 2, layout.bands)
    return Spectrum(
        mean=mean,
        spread=np.sqrt(quotient(squares, pixels)),
        pixels=pixels,
        wavelengths_nm=layout.wavelengths_nm,
        units=REFLECTANCE if reflectance else COUNTS,
        place=place,
        provenance={
            "exposure_ms": f"{frame.settings.exposure_ms:g}",
            "gain_db": f"{frame.settings.gain_db:g}",
            "path": path,
            "calibration": Corrections(correction.steps).text(_BETWEEN_STEPS),
        },
    )


def against_white(spectrum: Spectrum, white: Spectrum) -> Spectrum:
    """Reflectance, where `white` reads 1. A band in which it has no light is NaN."""
    return replace(
        spectrum,
        mean=quotient(spectrum.mean, white.mean),
        spread=quotient(spectrum.spread, white.mean),
        units=REFLECTANCE,
        provenance={**spectrum.provenance, "white": place_text(white.place)},
    )


def cube_against_white(cube: Raster, white: Roi | None, shape: tuple[int, ...]) -> Raster:
    """In reflectance, if there is a `white`. That place counts in a picture of `shape`."""
    if white is None:
        return cube
    white = scaled_place(white, shape, cube.values.shape)
    factors = quotient(np.ones(1), cube_spectrum(cube, white).mean).astype(np.float32)
    history = {**cube.provenance, "units": REFLECTANCE, "white": place_text(white)}
    return replace(cube, values=cube.values * factors, provenance=history)


def _window(place: Roi, shape: tuple[int, ...]) -> tuple[slice, slice]:
    window = place.window_in(Roi(0, 0, shape[0], shape[1]))
    if window is None:
        raise InputError(
            f"The place {place_text(place)} is not within the picture, which is {shape[1]} pixels "
            f"wide and {shape[0]} high. Choose a place inside it."
        )
    return window


def _whole_tiles(place: Roi, layout: Layout, shape: tuple[int, ...]) -> Roi:
    tile = layout.tile.shape if layout.is_mosaic else _PATCH_PX
    spans = []
    for start, length, side, limit in zip(place[:2], place.shape, tile, shape, strict=True):
        # A tile that the frame's edge cuts takes its other bands from its neighbour.
        first = max(min(start // side, limit // side - 1), 0) * side
        spans.append((first, min(-(-(start + length) // side) * side, limit) - first))
    (row, rows), (col, cols) = spans
    return Roi(row, col, rows, cols)
