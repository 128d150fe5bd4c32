"""Measurements from a capture."""

from __future__ import annotations

from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from app.capture import Capture, open_capture
from app.capture.measure import applied_steps
from app.files.mosaics import Filters
from app.files.prepared import Prepared, signal_after
from app.files.request import NO_MSRC_ROI, Request
from calibration import Calibration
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
    measured = capture.measurements(
        request.acquisition, layout=layout, calibration=request.calibration
    )
    measured = measured if request.psf is None else replace(measured, psf=request.psf)
    measured = measured if roi is None else _cropped(measured, roi)
    calibration = request.calibration or capture.calibration
    prepared = Prepared(
        measured,
        calibrated=applied_steps(calibration, capture.scheme),
        signal=_signal(capture, calibration),
        balance=True,
        notes=tuple(
            calibration.doubts(capture.manifest.settings.exposure_ms) if calibration else ()
        ),
    )
    return prepared, sensor


def _signal(capture: Capture, calibration: Calibration | None) -> Signal:
    is_coded = capture.scheme == "msrc"
    signal = signal_after(calibration, "coded" if is_coded else "direct")
    dark_cancels = is_coded and capture.manifest.signs == "pair"
    return Signal.DARK_SUBTRACTED if signal is Signal.RAW and dark_cancels else signal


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
