"""From what is on disk to measurements: plain arrays, camera files and captures."""

import math
from collections.abc import Callable, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any, Unpack

import recon
from app.capture import Acquisition, is_capture, open_capture
from app.capture.manifest import frame_file
from app.cube.raster import Raster
from app.formats.base import Hints, PlaneOrder, hints_among
from app.formats.folders import images_in
from app.formats.reading import as_cube, existing, read_stack, read_stored
from app.formats.series import open_series
from app.inputs.from_capture import from_acquisition, opened
from app.inputs.from_frame import from_frame
from app.inputs.mosaics import Flip
from app.inputs.panel import PanelReflectance
from app.inputs.prepared import Prepared, with_own_matrix, with_sensor_file
from app.inputs.references import References
from app.inputs.request import NO_MSRC_REFERENCES, InputOptions
from app.inputs.saturation import Saturation
from calibration import Calibration
from drivers import Roi
from recon import InputError, Measurements
from recon.focus import FOCUS_RANGE


def prepare(
    path: str | Path,
    *,
    layout: str | Path | None = None,
    matrix: str | None = None,
    spectral_correction: bool | None = None,
    wavelengths_nm: Sequence[float] | None = None,
    origin: tuple[int, int] | None = None,
    flip: Flip = None,
    plane_order: PlaneOrder = None,
    check_layout: bool = True,
    cross_talk: str | Path | None = None,
    f_number: float | None = None,
    exit_pupil_mm: float | None = None,
    refractive_index: float | None = None,
    pixel_pitch_um: float | None = None,
    roi: Roi | None = None,
    patterns: str | Path | None = None,
    psf: str | Path | None = None,
    autofocus: bool = False,
    calibration: str | Path | None = None,
    exposure_ms: float | None = None,
    acquisition: int = 0,
    frame: int | None = None,
    skip_damaged: bool = False,
    keep_changed: bool = False,
    saturation: Saturation = "auto",
    dark: str | Path | None = None,
    white: str | Path | None = None,
    white_dark: str | Path | None = None,
    white_exposure_ms: float | None = None,
    panel_reflectance: PanelReflectance | None = None,
    progress: Callable[[int, int], None] | None = None,
    **hints: Unpack[Hints],
) -> Prepared:
    """Read a capture, a camera's frame or plain arrays, with `mosaicam reconstruct`'s options.

    spectral_correction: None applies it if `matrix` is given, or if the matrix fits the data.
    wavelengths_nm: rising, or row by row through the tile.
    flip: "horizontal", "vertical" or "both", if the frame is mirrored against the sensor.
    plane_order: "wavelength" or "tile". By default the shifts between band planes decide.
    check_layout: False takes the layout as it is given, whatever the frame looks like.
    cross_talk: a CSV or `.npy` file with a matrix of your own, in place of the sensor file's.
    f_number, exit_pupil_mm, refractive_index, pixel_pitch_um: the fields of `Lens`. They replace
        those of a context folder or a capture. An f-number of 0 leaves the lens out.
    roi: the region to reconstruct, measured from the frame's corner.
    autofocus: for MSRC, refocus the PSF on the scene first, as the function `autofocus` does.
    calibration: a calibration file, which replaces the one in a capture. Its dark and flat apply to
        a frame. Its alignment, PSF and blind gains apply to arrays with `patterns`.
    exposure_ms: the frame's exposure. By default it is read from its file, or from the references.
    frame: the one frame to read of a recording, counted from 0: of a stack, a folder or a stream.
    skip_damaged: leave out a capture's damaged frames, and those that they are paired with.
    keep_changed: use all of an MSRC capture's frames, even if the scene or the light changed.
    saturation: pixels of this many counts or more are not valid. None keeps them all. "auto" looks
        for the level in a camera's file, and keeps all of a plain array.
    dark, white: reference frames, in place of a calibration.
    white_dark: dark frames recorded at the exposure of the white frames.
    panel_reflectance: one number, one for each band, or the CSV file of the panel's certificate.
    progress: called with the trials of `autofocus` done, and the most that there will be.
    hints: `variable`, `band_axis`, `shape` and `dtype`, as for `read_raster`.
    """
    path = Path(path)
    if exposure_ms is not None and not 0 < exposure_ms < math.inf:
        raise InputError(f"The exposure is {exposure_ms:g} ms.", "Give a positive {exposure_ms}.")
    if frame is not None and patterns is not None:
        raise InputError("MSRC makes one cube of all its snapshots.", "Leave out {each_frame}.")
    references = References(dark, white, white_dark, white_exposure_ms, panel_reflectance)
    if references and calibration is not None:
        raise InputError(
            "Reference frames cannot be used together with a calibration.",
            "Give {dark} and {white}, or {calibration}.",
        )
    if references and patterns is not None:
        raise InputError(NO_MSRC_REFERENCES)
    is_calibrated = references or calibration is not None
    if exposure_ms is not None and (not is_calibrated or patterns or names_capture(path)):
        raise InputError(
            "Only a single frame with a calibration or references needs its exposure.",
            "Leave out {exposure_ms}.",
        )
    lens = {
        "f_number": f_number,
        "exit_pupil_mm": exit_pupil_mm,
        "refractive_index": refractive_index,
        "pixel_pitch_um": pixel_pitch_um,
    }
    options = InputOptions(
        layout=layout,
        matrix=matrix,
        wavelengths_nm=None if wavelengths_nm is None else tuple(wavelengths_nm),
        origin=origin and (origin[0], origin[1]),
        flip=flip,
        frame=frame,
        plane_order=plane_order,
        check_layout=check_layout,
        cross_talk=None if cross_talk is None else Path(cross_talk),
        lens={name: value for name, value in lens.items() if value is not None},
        roi=roi,
        patterns=None if patterns is None else read_stack(patterns),
        psf=None if psf is None else read_stack(psf),
        autofocus=autofocus,
        progress=progress,
        calibration=None if calibration is None else Calibration.load(existing(calibration)),
        exposure_ms=exposure_ms,
        spectral_correction=spectral_correction,
        skip_damaged=skip_damaged,
        keep_changed=keep_changed,
        saturation=saturation,
        references=references,
        hints=hints,
    )
    return prepare_from(
        opened(path).acquisition(frame or acquisition) if names_capture(path) else path, options
    )


def prepare_from(source: Acquisition | Path, options: InputOptions) -> Prepared:
    """The one path from frames to measurements. An acquisition may be of a run that goes on."""
    if isinstance(source, Acquisition):
        prepared, sensor = from_acquisition(source, options)
    else:
        prepared, sensor = from_frame(source, options)
    if options.psf is not None and "psf" not in prepared.calibrated:
        prepared = replace(prepared, calibrated=(*prepared.calibrated, "psf"))
    if options.autofocus:
        prepared = _focused(prepared, options)
    wanted, is_named = options.spectral_correction, options.matrix is not None
    if options.cross_talk is None or wanted is False:
        return with_sensor_file(prepared, sensor, wanted=wanted, is_named=is_named)
    prepared = with_sensor_file(prepared, sensor, wanted=False, is_named=is_named)
    return with_own_matrix(prepared, options.cross_talk)


def _focused(prepared: Prepared, options: InputOptions) -> Prepared:
    measurements, factor = recon.autofocus(prepared.measurements, progress=options.progress)
    note = f"Autofocus changed the PSF's first zero by {100 * (factor - 1):+.1f} %."
    if factor == 1:
        note = f"Autofocus found no better focus within {FOCUS_RANGE - 1:.0%}, and changed nothing."
    provenance = {**prepared.provenance, "autofocus": f"{factor:.4f}"}
    notes = (*prepared.notes, note)
    return replace(prepared, measurements=measurements, notes=notes, provenance=provenance)


def read_measurements(path: str | Path, **options: Any) -> Measurements:
    """Read as `prepare` does, but return only the measurements, with no spectral correction."""
    return prepare(path, spectral_correction=False, **options).measurements


def read_cube_or_prepare(
    path: Path, *, layout: str | Path | None = None, **options: Any
) -> Raster | Prepared:
    """For a file that may be either. Three axes make a cube, unless they are band planes."""
    if layout is None and options.get("frame") is None and not names_capture(path):
        stored = read_stored(path, **hints_among(options))
        if stored.values.ndim == 3 and not stored.is_band_planes and stored.stacking != "frames":
            return as_cube(stored, path)
    return prepare(path, layout=layout, **options)


def count_cubes(path: Path, hints: Hints, *, each_frame: bool) -> int:
    """How many cubes an input gives. An empty capture counts as one, whose reading explains."""
    if names_capture(existing(path)):
        return max(open_capture(path).acquisitions, 1)
    return open_series(path, hints).frames if each_frame else 1


def names_capture(path: Path) -> bool:
    """A folder with no images is taken for a capture, so that the error says what it lacks."""
    if is_capture(path):
        return True
    return path.is_dir() and (frame_file(path, 0).exists() or not images_in(path))
