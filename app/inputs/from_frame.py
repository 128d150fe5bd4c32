"""Measurements from a camera's file or from plain arrays."""

import math
from dataclasses import replace
from pathlib import Path

import numpy as np

from app.formats.base import Stored
from app.formats.reading import read_stored
from app.formats.series import open_series
from app.inputs.lenses import chosen_lens, with_lens
from app.inputs.mosaics import PlacedLayout, Window, roi_of
from app.inputs.placing import PlacedFrame, placed_frame
from app.inputs.prepared import FrameUse, Prepared, signal_after, with_faults
from app.inputs.references import SceneFrame, calibration_from, remembered_calibration
from app.inputs.request import NO_MSRC_ROI, InputOptions
from app.inputs.saturation import Saturation, clip_level
from calibration import Calibration
from calibration.correction import Correction, direct_measurements, optical_steps, with_coded_steps
from calibration.frames.stack import Stack
from calibration.sensor.file import SensorFile
from calibration.sensor.spectral_correction import Signal
from drivers import Roi
from recon import InputError, Measurements
from recon.errors import Message, warning

_MOST_MEAN_REFLECTANCE = 1.5  # a scene is rarely brighter than the white panel


def from_frame(path: Path, options: InputOptions) -> tuple[Prepared, SensorFile | None]:
    if options.frame is None:
        stored = read_stored(path, **options.hints)
    else:
        stored = open_series(path, options.hints).read(options.frame)
    if options.patterns is not None and stored.stacking == "bands" and not stored.wavelengths_nm:
        stored = _as_snapshots(stored, len(options.patterns))
    if stored.values.ndim not in (2, 3):
        raise InputError(
            f"{path} has the shape {stored.values.shape}, not [rows, cols] or "
            "[snapshots, rows, cols]."
        )
    if options.roi is not None and options.patterns is not None:
        raise InputError(NO_MSRC_ROI)
    level = _clip_level(stored, options.saturation)
    frame = placed_frame(path, stored, options, level)
    values, sensor, frame_shape = frame.values, frame.on_sensor.sensor, frame.values.shape[-2:]
    window, placed = frame.placement.place(frame_shape, options.roi, frame.origin)
    region, valid = values[window], _valid(stored, values[window], level)
    if values.ndim == 3 and options.patterns is None:
        region, valid = region.mean(axis=0, dtype=float), np.asarray(valid.all(axis=0))
    if sensor and (dropped := sensor.dropped_bands()):
        valid &= np.isfinite(region) | ~np.isin(placed.band_map(region.shape[-2:]), dropped)
    prepared = Prepared(
        Measurements(region, placed, patterns=options.patterns, psf=options.psf, valid=valid)
    )
    if not stored.is_plain:
        signal = Signal.DARK_SUBTRACTED if stored.is_dark_corrected else Signal.RAW
        prepared = replace(prepared, signal=signal, balance=True)
    calibration, notes = options.calibration, [*stored.notes, *frame.notes]
    exposure_ms = options.exposure_ms or stored.exposure_ms
    if options.references:
        whole, more = _from_references(frame, stored, options, exposure_ms)
        calibration, notes = whole.cropped(roi_of(window)), notes + more
    elif calibration is not None and options.patterns is None:
        calibration = _covering(calibration, frame_shape, window, frame.placement, frame.origin)
    if calibration is not None and options.patterns is not None:
        prepared = _with_coded_steps(prepared, calibration)
    elif calibration is not None:
        if calibration.dark and stored.is_dark_corrected:
            notes.append(warning(f"{path} says that it is dark-corrected already."))
        prepared = _with_dark_and_flat(prepared, calibration, exposure_ms)
    order = frame.order if stored.values.ndim == 3 and stored.stacking == "bands" else None
    use = FrameUse(roi_of(window), calibration, exposure_ms, level, order)
    prepared = replace(prepared, notes=(*notes, *prepared.notes), frame_use=use)
    prepared = with_faults(prepared, calibration, roi_of(window))
    lens = chosen_lens(options.lens, sensor.lens if sensor else None, prepared.measurements)
    return with_lens(prepared, lens, sensor, roi_of(window), frame.axis_px), sensor


def _from_references(
    frame: PlacedFrame, stored: Stored, options: InputOptions, exposure_ms: float | None
) -> tuple[Calibration, list[str]]:
    """On all that has filters, so that every region gets the same references."""
    shape = frame.values.shape[-2:]
    covered, layout = frame.placement.place(shape, None, frame.origin)
    scene = SceneFrame(
        shape=shape,
        window=covered,
        placed=layout,
        tile=frame.order,
        roi=roi_of(covered),
        exposure_ms=exposure_ms,
        dtype=frame.values.dtype,
        gain=stored.gain,
        placement=frame.on_sensor,
        origin=frame.corner,
    )
    estimate = calibration_from if options.frame is None else remembered_calibration
    return estimate(options.references, scene, options.hints, options.saturation)


def _as_snapshots(stored: Stored, snapshots: int) -> Stored:
    """ENVI and OME-TIFF call whatever they stack bands."""
    if stored.values.shape[2:] != (snapshots,) or stored.is_band_planes or stored.provenance:
        return stored
    return replace(stored, values=np.moveaxis(stored.values, -1, 0), stacking="frames")


def _clip_level(stored: Stored, given: Saturation) -> float | None:
    """From the whole file, so that every region of it gets the same level."""
    if given != "auto":
        return given
    return stored.saturation_counts or (None if stored.is_plain else clip_level(stored.values))


def _valid(stored: Stored, region: np.ndarray, level: float | None) -> np.ndarray:
    valid = np.ones(region.shape, bool) if level is None else _unsaturated(region, level)
    if stored.no_data is not None:
        valid &= ~np.isnan(region) if math.isnan(stored.no_data) else region != stored.no_data
    return valid


def _with_coded_steps(prepared: Prepared, calibration: Calibration) -> Prepared:
    steps = (*(["blind gains"] if calibration.gains else []), *optical_steps(calibration))
    if not steps:
        raise InputError(
            "Differenced frames take a calibration's alignment, PSF and blind gains, and this one "
            "has none of them.",
            "Run those steps, or leave out {calibration}.",
        )
    measured = with_coded_steps(prepared.measurements, calibration)
    return replace(prepared, measurements=measured, calibrated=steps)


def _covering(
    calibration: Calibration,
    frame_shape: tuple[int, int],
    window: Window,
    placement: PlacedLayout,
    origin: tuple[int, int] | None,
) -> Calibration:
    """The calibration of this window of the frame. Their shapes say where each lies."""
    own, sensor = calibration.roi, placement.sensor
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
    part = roi_of(window)
    return calibration.cropped(Roi(y + part.row, x + part.col, *part.shape))


def _with_dark_and_flat(
    prepared: Prepared, calibration: Calibration, exposure_ms: float | None
) -> Prepared:
    raw, flat = prepared.measurements, calibration.flat
    # Saturation is in `raw.valid` already, by the level that the user may have set.
    correction = Correction(calibration, "direct", raw.layout, math.inf)
    if not correction.steps:
        raise InputError(
            "A frame takes a calibration's dark and flat, and this one has neither.",
            "Run those steps, or leave out {calibration}.",
        )
    notes = calibration.doubts(exposure_ms)
    if exposure_ms is None:
        exposure_ms = (flat and flat.exposure_ms) or calibration.exposure_ms
        taken = f"the references', {exposure_ms:.4g} ms" if exposure_ms else "the references'"
        notes.append(
            Message(f"The frame's exposure is taken to be {taken}.", "If not, give {exposure_ms}.")
        )
    elif flat and flat.exposure_ms is None:
        notes.append("The flat's exposure is unknown, so it is taken to be the frame's.")
    stack = Stack(exposure_ms)
    stack.add(raw.values[0])
    image = correction.single(stack)
    if raw.valid is not None:
        image = replace(image, valid=image.valid & raw.valid[0])
    seen = image.values[image.valid]
    if seen.size and seen.max() < 0:
        raise InputError("The dark is brighter than the frame. Check that it is the right file.")
    if flat and seen.size and (mean := float(seen.mean())) > _MOST_MEAN_REFLECTANCE:
        cure = "Check that the frame and the white share their exposure, gain and bit depth."
        notes.append(warning(f"the mean reflectance is {mean:.3g}.", cure))
    return Prepared(
        direct_measurements(image, raw.layout),
        calibrated=correction.steps,
        signal=signal_after(calibration, "direct"),
        balance=True,
        notes=tuple(notes),
    )


def _unsaturated(values: np.ndarray, level: float) -> np.ndarray:
    saturated = values >= level
    if saturated.all():
        raise InputError(
            f"Every pixel is saturated, at {level:g} counts or more.",
            "Choose another region or exposure, raise {saturation}, or give {saturation:None}.",
        )
    return ~saturated
