"""Measurements from a camera's file or from plain arrays."""

from __future__ import annotations

import math
from dataclasses import replace
from pathlib import Path

import numpy as np

from app.files.mosaics import LAYOUT_CHOICES, PAPER_TILE, Filters, Window, lay_planes_on_mosaic
from app.files.prepared import Prepared, signal_after
from app.files.raster import Raster
from app.files.reading import read_raster
from app.files.request import NO_MSRC_ROI, Request
from app.files.saturation import clip_level
from calibration import Calibration
from calibration.correction import Correction, direct_measurements, optical_steps, with_coded_steps
from calibration.sensor_file import SensorFile
from calibration.spectral_correction import Signal
from calibration.stack import Stack
from drivers import Roi
from recon import InputError, Layout, Measurements


def from_frame(path: Path, request: Request) -> tuple[Prepared, SensorFile | None]:
    raster = read_raster(path)
    values, is_plain = raster.values, path.suffix.lower() == ".npy"
    are_planes = values.ndim == 3 and not is_plain
    if are_planes:
        request = replace(
            request,
            layout=_layout_of_planes(path, raster, request.layout),
            wavelengths_nm=request.wavelengths_nm or raster.wavelengths_nm,
        )
    filters = request.filters_of(path)
    sensor = filters.sensor
    if are_planes:
        filters = Filters(filters.layout)  # planes are whole tiles, wherever they lay
        values = lay_planes_on_mosaic(values, filters.layout)
    if values.ndim not in (2, 3):
        raise InputError(
            f"{path} has the shape {values.shape}, not [rows, cols] or [snapshots, rows, cols]."
        )
    if request.roi is not None and request.patterns is not None:
        raise InputError(NO_MSRC_ROI)
    window, placed = filters.place(values.shape[-2:], request.roi, request.origin)
    level = request.saturation
    if level == "auto":
        # From the whole frame, so that every region of it gets the same level.
        level = None if is_plain else clip_level(values)
    region = values[window]
    valid = np.ones(region.shape, bool) if level is None else _unsaturated(region, level)
    if sensor and (dropped := sensor.dropped_bands()):
        valid &= np.isfinite(region) | ~np.isin(placed.band_map(region.shape[-2:]), dropped)
    measured = Measurements(
        region,
        Layout(placed.tile, request.wavelengths_nm or placed.wavelengths_nm),
        patterns=request.patterns,
        psf=request.psf,
        valid=valid,
    )
    prepared = Prepared(measured)
    if not is_plain:
        prepared = replace(prepared, signal=Signal.RAW, balance=True)
    calibration = request.calibration
    if calibration is not None and request.patterns is not None:
        prepared = _with_coded_steps(prepared, calibration)
    elif calibration is not None:
        calibration = _covering(calibration, values.shape[-2:], window, filters, request.origin)
        prepared = _with_dark_and_flat(prepared, calibration, request.exposure_ms)
    return prepared, sensor


def _with_coded_steps(prepared: Prepared, calibration: Calibration) -> Prepared:
    steps = (*(["blind gains"] if calibration.gains else []), *optical_steps(calibration))
    if not steps:
        raise InputError(
            "Differenced frames take a calibration's alignment, PSF and blind gains, and this one "
            "has none of them. Run those steps, or leave out --calibration."
        )
    measured = with_coded_steps(prepared.measurements, calibration)
    return replace(prepared, measurements=measured, calibrated=steps)


def _covering(
    calibration: Calibration,
    frame_shape: tuple[int, int],
    window: Window,
    filters: Filters,
    origin: tuple[int, int] | None,
) -> Calibration:
    """The calibration of this window of the frame. Only shapes tell how the two lie."""
    (_, down, across), own, sensor = window, calibration.roi, filters.sensor
    x, y = own.col, own.row
    if own.shape != frame_shape:
        theirs = sensor and sensor.frame_origin(own.shape)
        ours = sensor and (origin or sensor.frame_origin(frame_shape))
        if not theirs or not ours:
            raise InputError(
                f"The calibration's frames are {own.rows}×{own.cols}, but this one is "
                f"{frame_shape[0]}×{frame_shape[1]}. Calibrate on frames like this one."
            )
        x, y = x + ours[0] - theirs[0], y + ours[1] - theirs[1]
    return calibration.cropped(
        Roi(y + down.start, x + across.start, down.stop - down.start, across.stop - across.start)
    )


def _with_dark_and_flat(
    prepared: Prepared, calibration: Calibration, exposure_ms: float | None
) -> Prepared:
    raw, flat = prepared.measurements, calibration.flat
    # Saturation is in `raw.valid` already, by the level that the user may have set.
    correction = Correction(calibration, "direct", raw.layout, math.inf)
    if not correction.steps:
        raise InputError(
            "A frame takes a calibration's dark and flat, and this one has neither. "
            "Run those steps, or leave out --calibration."
        )
    notes = calibration.doubts(exposure_ms)
    if exposure_ms is None:
        exposure_ms = (flat and flat.exposure_ms) or calibration.exposure_ms
        taken = f"the references', {exposure_ms:.4g} ms" if exposure_ms else "the references'"
        notes.append(f"The frame's exposure is taken to be {taken}. If not, give --exposure-ms.")
    elif flat and flat.exposure_ms is None:
        notes.append("The flat's exposure is unknown, so it is taken to be the frame's.")
    stack = Stack(exposure_ms)
    stack.add(raw.values[0])
    image = correction.single(stack)
    if raw.valid is not None:
        image = replace(image, valid=image.valid & raw.valid[0])
    return Prepared(
        direct_measurements(image, raw.layout),
        calibrated=correction.steps,
        signal=signal_after(calibration, "direct"),
        balance=True,
        notes=tuple(notes),
    )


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
