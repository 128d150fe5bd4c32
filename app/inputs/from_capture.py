"""Measurements from a capture."""

from dataclasses import replace
from functools import lru_cache
from pathlib import Path
from typing import Any, get_args

import numpy as np

from app.capture import Acquisition, Capture, open_capture
from app.capture.manifest import INDEX_FILE, MANIFEST_FILE, Attachment, Manifest
from app.capture.measure import applied_steps
from app.capture.reader import folder_of
from app.inputs.layout_check import order_doubt, require_period
from app.inputs.lenses import chosen_lens, middle_of, with_lens
from app.inputs.mosaics import PlacedLayout, planes_layout, roi_of
from app.inputs.prepared import FrameUse, Prepared, signal_after, with_faults
from app.inputs.references import SceneFrame, calibration_from, remembered_calibration
from app.inputs.request import NO_MSRC_REFERENCES, NO_MSRC_ROI, InputOptions
from calibration import Calibration
from calibration.sensor.file import SensorFile
from calibration.sensor.spectral_correction import Signal
from drivers import Roi
from recon import InputError, Layout, Measurements
from recon.errors import Message, warning


def from_acquisition(
    acquisition: Acquisition, options: InputOptions
) -> tuple[Prepared, SensorFile | None]:
    capture, path = acquisition.capture, acquisition.folder
    own = (options.layout, options.wavelengths_nm, options.flip) if capture.layout else ()
    if any(option is not None for option in (*own, options.origin, options.patterns)):
        raise InputError(
            f"{path} is a capture, which holds its own layout and patterns.",
            "Leave out {layout}, {wavelengths_nm}, {flip}, {origin} and {patterns}.",
        )
    if options.saturation != "auto":
        raise InputError(
            f"{path} is a capture, which holds its camera's clip level.", "Leave out {saturation}."
        )
    if capture.layout:
        sensor, layout, roi = _own_sensor(capture, options.matrix), None, options.roi
    else:
        placement = options.layout_for(path)
        sensor = placement.sensor
        layout, roi = _placed(capture, placement, options)
    notes: list[str] = []
    given = options.calibration
    if options.references:
        given, notes = _from_references(capture, layout or capture.layout, options)
    damage: list[str] = []
    if options.skip_damaged:
        acquisition, damage = acquisition.without_damage()
    measured = acquisition.measurements(
        layout=layout, calibration=given, keep_changed=options.keep_changed
    )
    measured = measured if options.psf is None else replace(measured, psf=options.psf)
    if options.check_layout and measured.patterns is None:
        notes += _layout_doubts(measured, roi if layout else None, path)
    measured = measured if roi is None else _cropped(measured, roi)
    calibration = given or capture.calibration
    notes += calibration.doubts(capture.manifest.settings.exposure_ms) if calibration else []
    provenance, notes = _provenance(capture.manifest), notes + damage
    if acquisition.change:
        notes.append(acquisition.change)
        provenance["changes"] = acquisition.change.cause
    if (taken := len(acquisition.records)) < (planned := capture.manifest.frames_each):
        provenance["incomplete"] = f"{taken} of {planned} frames"
        notes.append(f"{path} is incomplete: a cube has {taken:,} of its {planned:,} frames.")
    prepared = Prepared(
        measured,
        calibrated=applied_steps(calibration, capture.scheme),
        signal=signal_of(capture.manifest, calibration),
        balance=True,
        notes=tuple(notes),
        provenance=provenance,
    )
    recorded = capture.manifest.settings.roi
    region = roi or Roi(0, 0, *recorded.shape)
    on_sensor = Roi(recorded.row + region.row, recorded.col + region.col, *region.shape)
    calibration = calibration and calibration.cropped(on_sensor)
    level, exposure_ms = (
        capture.manifest.camera.saturation_counts,
        capture.manifest.settings.exposure_ms,
    )
    prepared = replace(prepared, frame_use=FrameUse(region, calibration, exposure_ms, level))
    prepared = with_faults(prepared, calibration, region)
    stated = capture.manifest.lens or (sensor.lens if sensor else None)
    down, across = middle_of(capture.manifest.camera.sensor_shape)
    axis_px = (down - recorded.row, across - recorded.col)
    lens = chosen_lens(options.lens, stated, measured)
    return with_lens(prepared, lens, sensor, region, axis_px), sensor


def _layout_doubts(measured: Measurements, part: Roi | None, folder: Path) -> list[str]:
    """Only warnings, since a capture's frames cannot be recorded again."""
    measured = measured if part is None else _cropped(measured, part)
    frame = measured.values[0]
    frame = frame if measured.valid is None else np.where(measured.valid[0], frame, np.nan)
    placement = PlacedLayout(measured.layout)
    try:
        require_period(measured.values[0], placement, folder)
        found: Message | None = order_doubt(frame, placement, None, None, folder)
    except InputError as error:
        found = error.message
    cure = (
        "Check the layout in the rig file. To read these frames with another layout, reconstruct "
        "the TIFF files in the capture's folder."
    )
    return [warning(found.cause, cure)] if found else []


def _provenance(manifest: Manifest) -> dict[str, str]:
    camera = manifest.camera
    facts = {
        "camera": f"{camera.name} {camera.serial}" + " (simulated)" * camera.simulated,
        "captured": manifest.created.isoformat(timespec="seconds"),
        "exposure_ms": f"{manifest.settings.exposure_ms:g}",
        "gain_db": f"{manifest.settings.gain_db:g}",
        "name": manifest.name,
        "notes": manifest.notes,
    }
    return {key: text for key, text in facts.items() if text}


def _from_references(
    capture: Capture, layout: Layout | None, options: InputOptions
) -> tuple[Calibration, list[str]]:
    if capture.scheme == "msrc" or layout is None:
        raise InputError(NO_MSRC_REFERENCES)
    settings = capture.manifest.settings
    scene_frame = SceneFrame(
        shape=settings.roi.shape,
        window=(..., slice(None), slice(None)),
        placed=layout,
        tile=planes_layout(layout, options.plane_order),
        roi=settings.roi,
        exposure_ms=settings.exposure_ms,
        dtype=np.dtype(np.uint16),
    )
    level = capture.manifest.camera.saturation_counts
    is_series = capture.acquisitions > 1
    return (remembered_calibration if is_series else calibration_from)(
        options.references, scene_frame, options.hints, level
    )


def opened(path: Path) -> Capture:
    """Reading acquisition after acquisition must not parse the whole index for each."""
    folder = folder_of(path)
    names = (MANIFEST_FILE, INDEX_FILE, *get_args(Attachment))
    try:
        files = [(folder / name).stat() for name in names if (folder / name).exists()]
    except OSError:
        return open_capture(path)  # which explains
    stamps = tuple((each.st_ino, each.st_size, each.st_mtime_ns) for each in files)
    return _last_opened(path.absolute(), stamps)


@lru_cache(maxsize=1)
def _last_opened(path: Path, _stamps: object) -> Capture:
    return open_capture(path)


def signal_of(manifest: Manifest, calibration: Calibration | None) -> Signal:
    is_coded = manifest.scheme == "msrc"
    signal = signal_after(calibration, "coded" if is_coded else "direct")
    dark_cancels = is_coded and manifest.signs == "pair"
    return Signal.DARK_SUBTRACTED if signal is Signal.RAW and dark_cancels else signal


def _own_sensor(capture: Capture, matrix: str | None) -> SensorFile | None:
    recorded = capture.sensor_file
    if matrix is None:
        return recorded
    if recorded is None:
        raise InputError(
            f"{capture.folder} was recorded with no sensor XML.",
            "Leave out {matrix}. `mosaicam export` can correct its cube with the sensor's XML.",
        )
    sensor = recorded.choose(matrix)
    if sensor.layout() != recorded.layout():
        raise InputError(
            f"{capture.folder} was recorded behind the external filters of {recorded.chosen}, "
            f"and {matrix} is for others.",
            "Leave out {matrix}.",
        )
    return sensor


def _placed(
    capture: Capture, placement: PlacedLayout, options: InputOptions
) -> tuple[Layout, Roi | None]:
    """For a capture made with no layout: that of its frames, and the part to keep of them."""
    recorded = capture.manifest.settings.roi
    origin = (recorded.col, recorded.row)
    window, placed = placement.place(recorded.shape, options.roi, origin)
    kept = roi_of(window)
    is_mosaic = placed.is_mosaic
    layout = placed.crop(-kept.row, -kept.col) if is_mosaic else placement.place(recorded.shape)[1]
    return layout, None if kept.shape == recorded.shape else kept


def _cropped(measured: Measurements, roi: Roi) -> Measurements:
    if measured.patterns is not None:
        raise InputError(NO_MSRC_ROI)
    window, layout = PlacedLayout(measured.layout).place(measured.values.shape[1:], roi)
    per_pixel: dict[str, Any] = {
        name: array[window]
        for name in ("values", "noise_std", "valid")
        if isinstance(array := getattr(measured, name), np.ndarray)
    }
    return replace(measured, layout=layout, **per_pixel)
