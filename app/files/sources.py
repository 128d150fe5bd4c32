"""From what is on disk to measurements: plain arrays, camera files and captures."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from app.capture import Capture, is_capture, open_capture
from app.files.mosaics import (
    LAYOUT_CHOICES,
    PAPER_TILE,
    Filters,
    lay_planes_on_mosaic,
    read_filters,
)
from app.files.raster import Raster
from app.files.reading import as_cube, existing, read_raster
from app.files.saturation import Saturation, clip_level
from drivers import Roi
from recon import InputError, Layout, Measurements

_NO_MSRC_ROI = "In MSRC every pixel sees the whole scene, so --roi cannot apply. Leave it out."


class LayoutNeededError(InputError):
    """The file does not say which filter covers each pixel."""


def read_measurements(
    path: str | Path,
    *,
    layout: str | Path | None = None,
    matrix: str | None = None,
    wavelengths_nm: Sequence[float] | None = None,
    origin: tuple[int, int] | None = None,
    roi: Roi | None = None,
    patterns: str | Path | None = None,
    psf: str | Path | None = None,
    acquisition: int = 0,
    saturation: Saturation = "auto",
) -> Measurements:
    """Read a capture, a camera's frame or plain arrays, with `mosaicam reconstruct`'s options.

    roi: counts from the frame's corner.
    saturation: pixels of this many counts or more are not valid. None keeps them all. "auto" looks
        for the level in a camera's file, and keeps all of a plain array.
    """
    path = Path(path)
    psf_array = None if psf is None else read_raster(psf).values
    if names_capture(path):
        capture = open_capture(path)
        own = (layout, matrix, wavelengths_nm) if capture.layout else ()
        if any(option is not None for option in (*own, origin, patterns)):
            raise InputError(
                f"{path} is a capture, which holds its own layout and patterns. "
                "Leave out --layout, --matrix, --wavelengths, --origin and --patterns."
            )
        if saturation != "auto":
            raise InputError(
                f"{path} is a capture, which holds its camera's clip level. Leave out --saturation."
            )
        if capture.layout:
            measured = capture.measurements(acquisition)
        else:
            filters = _filters_of(path, layout, matrix)
            measured, roi = _with_filters(capture, acquisition, filters, wavelengths_nm, roi)
        measured = measured if psf_array is None else replace(measured, psf=psf_array)
        return measured if roi is None else _cropped(measured, roi)

    raster = read_raster(path)
    values = raster.values
    are_planes = values.ndim == 3 and not is_plain_array(path)
    if are_planes:
        layout = _layout_of_planes(path, raster, layout)
        wavelengths_nm = raster.wavelengths_nm if wavelengths_nm is None else wavelengths_nm
    filters = _filters_of(path, layout, matrix)
    if are_planes:
        filters = Filters(filters.layout)  # planes are whole tiles, wherever they lay
        values = lay_planes_on_mosaic(values, filters.layout)
    if values.ndim not in (2, 3):
        raise InputError(
            f"{path} has the shape {values.shape}, not [rows, cols] or [snapshots, rows, cols]."
        )
    if roi is not None and patterns is not None:
        raise InputError(_NO_MSRC_ROI)
    window, placed = filters.place(values.shape[-2:], roi, origin)
    if saturation == "auto":
        # From the whole frame, so that every region of it gets the same level.
        saturation = None if is_plain_array(path) else clip_level(values)
    return Measurements(
        values[window],
        placed if wavelengths_nm is None else Layout(placed.tile, wavelengths_nm),
        patterns=None if patterns is None else read_raster(patterns).values,
        psf=psf_array,
        valid=None if saturation is None else _unsaturated(values[window], saturation),
    )


def read_cube_or_measurements(
    path: Path, *, layout: str | Path | None = None, matrix: str | None = None
) -> Raster | Measurements:
    """For a file that may be either. Three axes make a cube, unless they are band planes."""
    if layout is None and not names_capture(path):
        raster = read_raster(path)
        if raster.values.ndim == 3 and not raster.is_band_planes:
            return as_cube(raster, path)
    return read_measurements(path, layout=layout, matrix=matrix)


def count_acquisitions(path: Path) -> int:
    """How many cubes an input gives. An empty capture counts as one, whose reading explains."""
    return max(open_capture(path).acquisitions, 1) if names_capture(existing(path)) else 1


def names_capture(path: Path) -> bool:
    """Any folder is taken for a capture, so that the error says what it lacks."""
    return path.is_dir() or is_capture(path)


def is_plain_array(path: Path) -> bool:
    """Whether this is a user's own array, as opposed to a camera's file or a capture."""
    return path.suffix.lower() == ".npy"


def _layout_of_planes(path: Path, raster: Raster, layout: str | Path | None) -> str | Path | None:
    if "method" in raster.provenance:
        raise InputError(
            f"{path} is a finished cube, so there is nothing to reconstruct. "
            "Convert it with `mosaicam export`, or measure it with `mosaicam simulate`."
        )
    if layout is not None:
        return layout
    if not raster.is_band_planes:
        raise InputError(
            f"{path} may be a finished cube, or a mosaic frame split into band planes. "
            f"For band planes give --layout: {LAYOUT_CHOICES}. For a cube use `mosaicam export`."
        )
    return PAPER_TILE if raster.values.shape[2] == Layout.imec4x4().bands else None


def _unsaturated(values: np.ndarray, level: float) -> np.ndarray:
    saturated = values >= level
    if saturated.all():
        raise InputError(
            f"Every pixel is saturated, at {level:g} counts or more. "
            "Choose another region or exposure, or set --saturation higher or to none."
        )
    return ~saturated


def _filters_of(path: Path, layout: str | Path | None, matrix: str | None) -> Filters:
    if layout is None:
        raise LayoutNeededError(
            f"{path} does not say which filter covers each pixel. Give --layout: {LAYOUT_CHOICES}."
        )
    return read_filters(layout, matrix=matrix)


def _with_filters(
    capture: Capture,
    acquisition: int,
    filters: Filters,
    wavelengths_nm: Sequence[float] | None,
    roi: Roi | None,
) -> tuple[Measurements, Roi | None]:
    """For a capture made with no sensor file: its measurements, and the part to keep of them."""
    recorded = capture.manifest.settings.roi
    (_, down, across), placed = filters.place(recorded.shape, roi, (recorded.col, recorded.row))
    whole = placed.crop(-down.start, -across.start) if placed.is_mosaic else filters.layout
    layout = Layout(whole.tile, wavelengths_nm or whole.wavelengths_nm)
    kept = Roi(down.start, across.start, down.stop - down.start, across.stop - across.start)
    measured = capture.measurements(acquisition, layout=layout)
    return measured, None if kept.shape == recorded.shape else kept


def _cropped(measured: Measurements, roi: Roi) -> Measurements:
    if measured.patterns is not None:
        raise InputError(_NO_MSRC_ROI)
    window, layout = Filters(measured.layout).place(measured.values.shape[1:], roi)
    per_pixel: dict[str, Any] = {
        name: array[window]
        for name in ("values", "noise_std", "valid")
        if isinstance(array := getattr(measured, name), np.ndarray)
    }
    return replace(measured, layout=layout, **per_pixel)
