"""From what is on disk to measurements: plain arrays, camera files and captures."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

from app.capture import is_capture, open_capture
from app.files.from_capture import from_capture
from app.files.from_frame import from_frame
from app.files.prepared import Prepared, with_sensor_file
from app.files.raster import Raster
from app.files.reading import as_cube, existing, read_raster
from app.files.request import Request
from app.files.saturation import Saturation
from calibration import Calibration
from drivers import Roi
from recon import InputError, Measurements


def prepare(
    path: str | Path,
    *,
    layout: str | Path | None = None,
    matrix: str | None = None,
    spectral_correction: bool | None = None,
    wavelengths_nm: Sequence[float] | None = None,
    origin: tuple[int, int] | None = None,
    roi: Roi | None = None,
    patterns: str | Path | None = None,
    psf: str | Path | None = None,
    calibration: str | Path | None = None,
    exposure_ms: float | None = None,
    acquisition: int = 0,
    saturation: Saturation = "auto",
) -> Prepared:
    """Read a capture, a camera's frame or plain arrays, with `mosaicam reconstruct`'s options.

    spectral_correction: None corrects if `matrix` is given, or if the matrix fits the data.
    roi: counts from the frame's corner.
    calibration: replaces a capture's own. A frame gets its dark and flat, and arrays with
        `patterns` its alignment, PSF and blind gains.
    exposure_ms: a frame's, for its calibration. By default that of the references.
    saturation: pixels of this many counts or more are not valid. None keeps them all. "auto" looks
        for the level in a camera's file, and keeps all of a plain array.
    """
    path = Path(path)
    if exposure_ms is not None and not 0 < exposure_ms < math.inf:
        raise InputError(f"The exposure is {exposure_ms:g} ms. Give a positive --exposure-ms.")
    if exposure_ms is not None and (calibration is None or patterns or names_capture(path)):
        raise InputError(
            "--exposure-ms is only for a single frame with --calibration. Leave it out."
        )
    request = Request(
        layout=layout,
        matrix=matrix,
        wavelengths_nm=None if wavelengths_nm is None else tuple(wavelengths_nm),
        origin=origin,
        roi=roi,
        patterns=None if patterns is None else read_raster(patterns).values,
        psf=None if psf is None else read_raster(psf).values,
        calibration=None if calibration is None else Calibration.load(existing(calibration)),
        exposure_ms=exposure_ms,
        acquisition=acquisition,
        saturation=saturation,
    )
    prepared, sensor = (from_capture if names_capture(path) else from_frame)(path, request)
    if psf is not None and "psf" not in prepared.calibrated:
        prepared = replace(prepared, calibrated=(*prepared.calibrated, "psf"))
    is_named = matrix is not None
    return with_sensor_file(prepared, sensor, wanted=spectral_correction, is_named=is_named)


def read_measurements(path: str | Path, **options: Any) -> Measurements:
    """The measurements alone, for a cube in the sensor's bands. `options` are `prepare`'s."""
    return prepare(path, spectral_correction=False, **options).measurements


def read_cube_or_prepare(
    path: Path, *, layout: str | Path | None = None, **options: Any
) -> Raster | Prepared:
    """For a file that may be either. Three axes make a cube, unless they are band planes."""
    if layout is None and not names_capture(path):
        raster = read_raster(path)
        if raster.values.ndim == 3 and not raster.is_band_planes:
            return as_cube(raster, path)
    return prepare(path, layout=layout, **options)


def count_acquisitions(path: Path) -> int:
    """How many cubes an input gives. An empty capture counts as one, whose reading explains."""
    return max(open_capture(path).acquisitions, 1) if names_capture(existing(path)) else 1


def names_capture(path: Path) -> bool:
    """Any folder is taken for a capture, so that the error says what it lacks."""
    return path.is_dir() or is_capture(path)
