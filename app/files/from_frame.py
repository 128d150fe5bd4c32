"""Measurements from a camera's file or from plain arrays."""

from __future__ import annotations

from dataclasses import replace
from pathlib import Path

import numpy as np

from app.files.mosaics import LAYOUT_CHOICES, PAPER_TILE, Filters, lay_planes_on_mosaic
from app.files.prepared import Prepared
from app.files.raster import Raster
from app.files.reading import read_raster
from app.files.request import NO_MSRC_ROI, Request
from app.files.saturation import clip_level
from calibration.sensor_file import SensorFile
from calibration.spectral_correction import Signal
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
    if is_plain:
        return Prepared(measured), sensor
    return Prepared(measured, signal=Signal.RAW, balance=True), sensor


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
