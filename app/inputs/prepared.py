"""Measurements with what was done to them, and whether their cube is to be spectrally corrected."""

from collections.abc import Mapping
from dataclasses import KW_ONLY, dataclass, field, replace

import numpy as np

from app.cube.raster import Corrections, Raster
from calibration import Calibration
from calibration.sensor.dropped_bands import with_dropped_bands_mended
from calibration.sensor.file import SensorFile
from calibration.sensor.spectral_correction import Signal, SpectralCorrection, signal_fitted_by
from drivers import LightPath
from recon import InputError, Measurements
from recon.errors import Message, warning

_UNITS = {
    Signal.RAW: "counts",
    Signal.DARK_SUBTRACTED: "counts",
    Signal.WHITE_NORMALISED: "reflectance",
    Signal.UNKNOWN: "as the input",
}
_CURES = {
    Signal.DARK_SUBTRACTED: "Give {dark}, or a {calibration} with a dark and no flat",
    Signal.WHITE_NORMALISED: "Give {white}, or a {calibration} with a flat",
}
# Another program may label a band by a fitted peak, where we take the highest sample.
_LABEL_TOLERANCE_NM = 5.0


@dataclass(frozen=True, eq=False)
class Prepared:
    """Measurements that are ready for `solve`, with a record of what was done to them.

    calibrated: the steps that the measurements have been through.
    signal: what the values are: raw counts, counts above the dark, or relative to a white panel.
    correction: the spectral correction to apply to the cube, if any.
    balance: the default of `recon.reconstruct`'s option. A camera's bands have unequal gains.
    notes: what the user should know, such as why a correction is left out.
    provenance: what the input says of itself, for the cube to carry.
    """

    measurements: Measurements
    _: KW_ONLY
    calibrated: tuple[str, ...] = ()
    signal: Signal = Signal.UNKNOWN
    correction: SpectralCorrection | None = None
    balance: bool | None = None
    # These two do not decide the cube, so a batch's checksum leaves them out.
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
        raster = Raster(cube, wavelengths_nm, provenance=provenance, corrections=corrections)
        return _corrected(raster, self.correction, self.signal) if self.correction else raster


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
        notes=(*prepared.notes, *notes),
    )


def correct_cube(cube: Raster, sensor: SensorFile) -> tuple[Raster, tuple[str, ...]]:
    """The virtual bands of a finished cube in the sensor's bands, and any warnings."""
    if cube.corrections.matrix:
        raise InputError("The cube is spectrally corrected already.", "Leave out {layout}.")
    correction = sensor.correction()
    ours, theirs = sensor.layout().wavelengths_nm or (), cube.wavelengths_nm or ()
    if len(ours) == len(theirs) and not np.allclose(ours, theirs, 0, _LABEL_TOLERANCE_NM):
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
    if signal is not correction.fits:
        units = "arbitrary"
    else:
        units = "relative irradiance" if signal is Signal.DARK_SUBTRACTED else _UNITS[signal]
    corrections = cube.corrections._replace(matrix=correction.name)
    return Raster(
        correction.apply(cube.values),
        correction.wavelengths_nm,
        provenance={**cube.provenance, "calibration": corrections.text(), "units": units},
        corrections=corrections,
    )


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
