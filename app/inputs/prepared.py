"""Measurements with what was done to them, and whether their cube is to be spectrally corrected."""

from collections.abc import Mapping
from dataclasses import KW_ONLY, dataclass, field, replace
from pathlib import Path
from typing import NamedTuple

import numpy as np

from app.cube.raster import Corrections, Raster
from app.inputs.correcting import UNITS, behind_lens, corrected, misfit_warnings, why_not_corrected
from app.inputs.cross_talk import own_correction
from app.inputs.faults import Faults, at_size, with_faults_mended
from calibration import Calibration
from calibration.sensor.dropped_bands import with_dropped_bands_mended
from calibration.sensor.file import SensorFile
from calibration.sensor.lens import LensOnFrame
from calibration.sensor.spectral_correction import Signal, SpectralCorrection, signal_fitted_by
from drivers import LightPath, Roi
from recon import InputError, Layout, Measurements
from recon.model.measurements import cropped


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
        history = {"calibration": corrections.text(), "units": UNITS[self.signal]}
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
            raster = corrected(raster, self.correction, self.signal)
        if self.lens is None:
            return raster
        has_gains = not self.correction and self.signal is not Signal.WHITE_NORMALISED
        return behind_lens(self.lens if has_gains else replace(self.lens, gains=None), raster)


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
        notes = misfit_warnings(correction, signal, cure)
    else:
        notes = (why_not_corrected(sensor, signal),) if wanted is None else ()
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
