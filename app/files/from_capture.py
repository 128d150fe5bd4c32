"""Measurements from a capture."""

from __future__ import annotations

from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from app.capture import Capture, open_capture
from app.files.mosaics import Filters
from app.files.prepared import Prepared
from app.files.request import NO_MSRC_ROI, Request
from calibration.sensor_file import SensorFile
from calibration.spectral_correction import Signal
from drivers import Roi
from recon import InputError, Layout, Measurements


def from_capture(path: Path, request: Request) -> tuple[Prepared, SensorFile | None]:
    capture = open_capture(path)
    own = (request.layout, request.wavelengths_nm) if capture.layout else ()
    if any(option is not None for option in (*own, request.origin, request.patterns)):
        raise InputError(
            f"{path} is a capture, which holds its own layout and patterns. "
            "Leave out --layout, --wavelengths, --origin and --patterns."
        )
    if request.saturation != "auto":
        raise InputError(
            f"{path} is a capture, which holds its camera's clip level. Leave out --saturation."
        )
    if capture.layout:
        sensor, layout, roi = _own_sensor(capture, request.matrix), None, request.roi
    else:
        filters = request.filters_of(path)
        sensor = filters.sensor
        layout, roi = _placed(capture, filters, request)
    measured = capture.measurements(request.acquisition, layout=layout)
    measured = measured if request.psf is None else replace(measured, psf=request.psf)
    measured = measured if roi is None else _cropped(measured, roi)
    steps = _steps(capture)
    prepared = Prepared(measured, calibrated=steps, signal=_signal(capture, steps), balance=True)
    return prepared, sensor


def _steps(capture: Capture) -> tuple[str, ...]:
    calibration = capture.calibration
    if calibration is None:
        return ()
    flat = calibration.flat("direct" if capture.scheme == "msvi" else "coded")
    return tuple(name for name, step in (("dark", calibration.dark), ("flat", flat)) if step)


def _signal(capture: Capture, steps: tuple[str, ...]) -> Signal:
    if "flat" in steps:
        return Signal.WHITE_NORMALISED
    dark_cancels = capture.scheme == "msrc" and capture.manifest.signs == "pair"
    return Signal.DARK_SUBTRACTED if dark_cancels or "dark" in steps else Signal.RAW


def _own_sensor(capture: Capture, matrix: str | None) -> SensorFile | None:
    recorded = capture.sensor_file
    if matrix is None:
        return recorded
    if recorded is None:
        raise InputError(
            f"{capture.folder} was recorded with no sensor XML, so leave out --matrix. "
            "`mosaicam export --layout` can correct its cube."
        )
    sensor = recorded.choose(matrix)
    if sensor.layout() != recorded.layout():
        raise InputError(
            f"{capture.folder} was recorded behind the external filters of {recorded.chosen}, "
            f"and {matrix} is for others. Leave out --matrix."
        )
    return sensor


def _placed(capture: Capture, filters: Filters, request: Request) -> tuple[Layout, Roi | None]:
    """For a capture made with no layout: that of its frames, and the part to keep of them."""
    recorded = capture.manifest.settings.roi
    origin = (recorded.col, recorded.row)
    (_, down, across), placed = filters.place(recorded.shape, request.roi, origin)
    whole = placed.crop(-down.start, -across.start) if placed.is_mosaic else filters.layout
    layout = Layout(whole.tile, request.wavelengths_nm or whole.wavelengths_nm)
    kept = Roi(down.start, across.start, down.stop - down.start, across.stop - across.start)
    return layout, None if kept.shape == recorded.shape else kept


def _cropped(measured: Measurements, roi: Roi) -> Measurements:
    if measured.patterns is not None:
        raise InputError(NO_MSRC_ROI)
    window, layout = Filters(measured.layout).place(measured.values.shape[1:], roi)
    per_pixel: dict[str, Any] = {
        name: array[window]
        for name in ("values", "noise_std", "valid")
        if isinstance(array := getattr(measured, name), np.ndarray)
    }
    return replace(measured, layout=layout, **per_pixel)
