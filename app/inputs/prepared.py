"""Measurements with what was done to them, and whether their cube is to be spectrally corrected."""

from collections.abc import Mapping
from dataclasses import KW_ONLY, dataclass, field, replace
from pathlib import Path
from typing import NamedTuple

import numpy as np

from app.cube.raster import Corrections, Raster
from app.inputs.cross_talk import OWN_KIND, own_correction
from app.inputs.faults import Faults, at_size, with_faults_mended
from app.inputs.mosaics import LABEL_TOLERANCE_NM
from calibration import Calibration
from calibration.sensor.dropped_bands import with_dropped_bands_mended
from calibration.sensor.file import SensorFile
from calibration.sensor.lens import LensOnFrame
from calibration.sensor.spectral_correction import Signal, SpectralCorrection, signal_fitted_by
from drivers import LightPath, Roi
from recon import InputError, Layout, Measurements
from recon.errors import Message, warning
from recon.model.measurements import cropped

_UNITS = {
    Signal.RAW: "counts",
    Signal.DARK_SUBTRACTED: "counts",
    Signal.WHITE_NORMALISED: "reflectance",
    Signal.UNKNOWN: "as the input",
}
_LENS_FACTOR = "lens_factor"
_CURES = {
    Signal.DARK_SUBTRACTED: "Give {dark}, or a {calibration} with a dark and no flat",
    Signal.WHITE_NORMALISED: "Give {white}, or a {calibration} with a flat",
}


class FrameUse(NamedTuple):
    """How a frame became its measurements, so that a recording's others can be shown quickly.

    region: the part of the frame that is used, which `calibration` covers.
    plane_order: how the frame is laid together, if its file holds band planes.
    """

    region: Roi
    calibration: Calibration | None
    exposure_ms: float | None
    saturation: float | None
    plane_order: Layout | None = None


@dataclass(frozen=True, eq=False)
class Prepared:
    """Measurements that are ready for `solve`, with a record of what was done to them.

    calibrated: the steps that the measurements have been through.
    signal: what the values are: raw counts, counts above the dark, or relative to a white panel.
    correction: the spectral correction to apply to the cube, if any.
    balance: the default of `recon.reconstruct`'s option. A camera's bands have unequal gains.
    notes: what the user should know, such as why a correction is left out.
    provenance: what the input says of itself, for the cube to carry.
    lens: the lens whose shift of the wavelengths is to be allowed for.
    faults: where the cube is a guess, or is unknown.
    frame_use: what the viewer needs to play the other frames of a recording.
    widths_nm: the full widths at half maximum of the sensor's bands.
    """

    measurements: Measurements
    _: KW_ONLY
    calibrated: tuple[str, ...] = ()
    signal: Signal = Signal.UNKNOWN
    correction: SpectralCorrection | None = None
    balance: bool | None = None
    lens: LensOnFrame | None = None
    # These follow from the rest or do not decide the cube, so a batch's checksum leaves them out.
    faults: Faults | None = field(default=None, compare=False)
    frame_use: FrameUse | None = field(default=None, compare=False, repr=False)
    widths_nm: tuple[float, ...] | None = field(default=None, compare=False)
    notes: tuple[str, ...] = field(default=(), compare=False)
    provenance: Mapping[str, str] = field(default_factory=dict, compare=False)

    @property
    def steps(self) -> tuple[str, ...]:
        """The names of all calibration and correction steps behind the finished cube."""
        return Corrections(self.calibrated, self.correction.name if self.correction else None).steps

    def finished(self, cube: np.ndarray) -> Raster:
        """Label a reconstructed cube with its wavelengths and history, and correct its spectra."""
        corrections = Corrections(self.calibrated)
        history = {"calibration": corrections.text(), "units": _UNITS[self.signal]}
        wavelengths_nm = self.measurements.layout.wavelengths_nm
        provenance = {**self.provenance, **history}
        faults = self.faults or Faults()
        raster = Raster(
            faults.marked(cube),
            wavelengths_nm,
            provenance=provenance,
            corrections=corrections,
            widths_nm=self.widths_nm,
            guessed=None if faults.guessed is None else at_size(faults.guessed, cube.shape),
        )
        if self.correction:
            raster = _corrected(raster, self.correction, self.signal)
        if self.lens is None:
            return raster
        has_gains = not self.correction and self.signal is not Signal.WHITE_NORMALISED
        return _behind(self.lens if has_gains else replace(self.lens, gains=None), raster)


def part_of(prepared: Prepared, window: tuple[slice, slice]) -> Prepared | None:
    """A part of an unbinned MSVI frame, or None if there is nothing to reconstruct in it."""
    if (measured := cropped(prepared.measurements, window)) is None:
        return None
    lens, faults = prepared.lens, prepared.faults
    return replace(
        prepared,
        measurements=measured,
        lens=lens and lens.cropped(window),
        faults=faults and faults.cropped(window),
    )


def signal_after(calibration: Calibration | None, path: LightPath) -> Signal:
    """What this calibration makes of a camera's counts."""
    if calibration and calibration.flat_on(path):
        return Signal.WHITE_NORMALISED
    return Signal.DARK_SUBTRACTED if calibration and calibration.dark else Signal.RAW


def with_sensor_file(
    prepared: Prepared, sensor: SensorFile | None, *, wanted: bool | None, is_named: bool
) -> Prepared:
    """Decide on spectral correction, and mend the dropped bands.

    wanted: None corrects if the user has named the matrix, or if the data are what it fits.
    """
    if sensor is None:
        if wanted:
            raise InputError(
                "Spectral correction needs the sensor's XML.",
                "Give it as {layout}, or for a capture as camera.layout in the rig file.",
            )
        return prepared
    signal = prepared.signal
    fits = any(signal_fitted_by(matrix.kind) is signal for matrix in sensor.candidates)
    correction = sensor.correction() if (is_named or fits if wanted is None else wanted) else None
    if correction:
        cure = "For the sensor's own bands, give {spectral_correction:False}."
        notes = _warnings(correction, signal, cure)
    else:
        notes = (_why_not(sensor, signal),) if wanted is None else ()
    return replace(
        prepared,
        measurements=with_dropped_bands_mended(
            prepared.measurements, sensor.dropped_bands(), discarded=correction is not None
        ),
        correction=correction,
        widths_nm=sensor.widths_nm(),
        notes=(*prepared.notes, *notes),
    )


def with_faults(prepared: Prepared, calibration: Calibration | None, region: Roi) -> Prepared:
    """`calibration` covers just the measurements, which are this `region` of their frame."""
    measured, faults, notes = with_faults_mended(prepared.measurements, calibration, region[:2])
    return replace(prepared, measurements=measured, faults=faults, notes=(*prepared.notes, *notes))


def with_own_matrix(prepared: Prepared, path: Path) -> Prepared:
    correction, notes = own_correction(path, prepared.measurements.layout)
    return replace(prepared, correction=correction, notes=(*prepared.notes, *notes))


def correct_cube_by_own_matrix(cube: Raster, path: Path) -> tuple[Raster, tuple[str, ...]]:
    _require_uncorrected(cube, "Leave out {cross_talk}.")
    # A cube has no tile, so its bands stand in one row.
    layout = Layout(np.arange(cube.values.shape[2])[None], cube.wavelengths_nm)
    correction, notes = own_correction(path, layout)
    return _corrected(cube, correction, _signal_of(cube)), tuple(notes)


def _require_uncorrected(cube: Raster, cure: str) -> None:
    if cube.corrections.matrix:
        raise InputError("The cube is spectrally corrected already.", cure)


def correct_cube(cube: Raster, sensor: SensorFile) -> tuple[Raster, tuple[str, ...]]:
    """The virtual bands of a finished cube in the sensor's bands, and any warnings."""
    _require_uncorrected(cube, "Leave out {layout}.")
    correction = sensor.correction()
    ours, theirs = sensor.layout().wavelengths_nm or (), cube.wavelengths_nm or ()
    if factor := float(cube.provenance.get(_LENS_FACTOR, 0)):  # it moves the virtual bands too
        ours = _scaled(ours, factor)
        virtual_nm = _scaled(correction.wavelengths_nm or (), factor)
        correction = replace(correction, wavelengths_nm=virtual_nm)
    if len(ours) == len(theirs) and not np.allclose(ours, theirs, 0, LABEL_TOLERANCE_NM):
        raise InputError(
            f"The cube's bands, {theirs[0]:g} to {theirs[-1]:g} nm, are not those of this sensor "
            f"and matrix, {ours[0]:g} to {ours[-1]:g} nm.",
            "Check {layout} and {matrix}, or relabel the bands with {wavelengths_nm}.",
        )
    signal = _signal_of(cube)
    return _corrected(cube, correction, signal), _warnings(correction, signal)


def _signal_of(cube: Raster) -> Signal:
    units = cube.provenance.get("units")
    if units == _UNITS[Signal.RAW]:
        return Signal.DARK_SUBTRACTED if "dark" in cube.corrections.calibrated else Signal.RAW
    return Signal.WHITE_NORMALISED if units == _UNITS[Signal.WHITE_NORMALISED] else Signal.UNKNOWN


def _corrected(cube: Raster, correction: SpectralCorrection, signal: Signal) -> Raster:
    if correction.kind == OWN_KIND:
        units = _UNITS[signal]
    elif signal is not correction.fits:
        units = "arbitrary"
    else:
        units = "relative irradiance" if signal is Signal.DARK_SUBTRACTED else _UNITS[signal]
    corrections = cube.corrections._replace(matrix=correction.name)
    return Raster(
        correction.apply(cube.values),
        correction.wavelengths_nm,
        provenance={**cube.provenance, "calibration": corrections.text(), "units": units},
        corrections=corrections,
        widths_nm=correction.widths_nm,
        map_place=cube.map_place,
        guessed=cube.guessed,
    )


def _behind(lens: LensOnFrame, cube: Raster) -> Raster:
    if not (nominal_nm := cube.wavelengths_nm):
        return cube
    history = {"lens": str(lens.lens), _LENS_FACTOR: f"{lens.lens.peak_factor():.6f}"}
    return replace(
        cube,
        values=lens.resampled(cube.values, nominal_nm),
        wavelengths_nm=lens.lens.centres_nm(nominal_nm),
        widths_nm=cube.widths_nm and lens.lens.widths_nm(nominal_nm, cube.widths_nm),
        provenance={**cube.provenance, **history},
    )


def _scaled(wavelengths_nm: tuple[float, ...], factor: float) -> tuple[float, ...]:
    return tuple(round(factor * nm, 2) for nm in wavelengths_nm)


def _warnings(correction: SpectralCorrection, signal: Signal, cure: str = "") -> tuple[str, ...]:
    cause = f"{_made_for(correction.name, correction.kind)}, but these data are {signal}."
    note = warning(f"{cause} The corrected spectra may be wrong.", cure)
    return () if signal is correction.fits else (note,)


def _why_not(sensor: SensorFile, signal: Signal) -> str:
    if not sensor.candidates:
        return "No spectral correction: the sensor file has no matrix."
    made_for = "; ".join(_made_for(each.name, each.kind) for each in sensor.candidates)
    first = sensor.candidates[0]
    cure = _CURES.get(signal_fitted_by(first.kind) or Signal.UNKNOWN)
    start = f"{cure}, or" if cure and signal is not Signal.UNKNOWN else "Give"
    cause = f"No spectral correction: these data are {signal}, and {made_for}."
    return Message(cause, start + " {spectral_correction:True} to apply it anyway.")


def _made_for(name: str, kind: str) -> str:
    fitted = signal_fitted_by(kind)
    return f"the matrix {name} " + (f"fits {fitted}" if fitted else f"is of unknown type {kind!r}")
