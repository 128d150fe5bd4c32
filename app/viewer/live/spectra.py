"""A live frame as a coarse cube, with the corrections that its capture's cube would get."""

import numpy as np

from app.cube.raster import Corrections, Raster
from app.cube.spectra import COUNTS, REFLECTANCE
from app.cube.tiles import Tiles
from app.rig import Rig
from calibration.sensor.spectral_correction import Signal, signal_fitted_by


class LiveCubes:
    """For the frames of one rig and one calibration. The lens moves only the labels."""

    def __init__(self, rig: Rig, tiles: Tiles, signal: Signal) -> None:
        self._tiles, self._wavelengths_nm = tiles, tiles.layout.wavelengths_nm
        self._weights, self._corrections = None, Corrections()
        self._units = REFLECTANCE if signal is Signal.WHITE_NORMALISED else COUNTS
        matrices = rig.sensor_file.candidates if rig.sensor_file else ()
        fitting = [each.name for each in matrices if signal_fitted_by(each.kind) is signal]
        if rig.sensor_file and len(fitting) == 1:
            correction = rig.sensor_file.correction(matrix=fitting[0])
            self._weights, self._wavelengths_nm = correction.weights, correction.wavelengths_nm
            self._corrections = Corrections(matrix=correction.name)
        if rig.lens and self._wavelengths_nm:
            self._wavelengths_nm = rig.lens.centres_nm(self._wavelengths_nm)

    def of(self, values: np.ndarray, saturated: np.ndarray | None) -> Raster:
        """Tiles that hold a saturated pixel are NaN."""
        cube = self._tiles.cube(values, self._weights)
        if saturated is not None:
            cube[self._tiles.any(saturated)] = np.nan
        history = {"from": "live picture", "units": self._units}
        return Raster(cube, self._wavelengths_nm, provenance=history, corrections=self._corrections)
