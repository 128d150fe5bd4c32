"""What spectra are taken from: a live frame, or the cubes. Each is a snapshot, for any thread."""

from __future__ import annotations

from dataclasses import dataclass, replace

from app.cube import spectra
from app.cube.places import scaled_place
from app.cube.spectra import COUNTS, REFLECTANCE, Spectrum
from app.viewer.cubes import NamedCube
from app.viewer.cubes.painting import units_among
from app.viewer.rig_state import LiveFrame
from drivers import Roi
from recon import Layout

_OR_A_WHITE = "pin something white and choose Edit ▸ Use as the white reference"


@dataclass(frozen=True, eq=False)
class LiveSource:
    live: LiveFrame
    layout: Layout

    @classmethod
    def of(cls, live: LiveFrame) -> LiveSource | None:
        """None if the layout is unknown, or if a job took the frame with other settings."""
        own, usual = live.frame.settings, live.state.settings
        if live.state.layout is None or (own.roi, own.gain_db) != (usual.roi, usual.gain_db):
            return None
        return cls(live, live.state.layout)

    @property
    def area(self) -> Roi:
        return self.live.frame.settings.roi

    @property
    def own_units(self) -> str:
        return COUNTS

    def why_not(self, reflectance: bool, white: Roi | None) -> str | None:
        calibration = self.live.state.calibration
        if not reflectance:
            return None
        if self.live.path != "direct":
            return "The live picture is taken through the coded aperture, which mixes the scene"
        if white or (calibration and calibration.flat):
            return None
        return f"No flat fits the live picture. Take one under Calibrate, or {_OR_A_WHITE}"

    def measure(self, place: Roi, *, reflectance: bool) -> list[Spectrum]:
        frame, state, path, _ = self.live
        spectrum = spectra.frame_spectrum(
            frame,
            self.layout,
            place,
            saturation_counts=state.rig.camera.info.saturation_counts,
            calibration=state.calibration,
            path=path,
            reflectance=reflectance and self.why_not(True, None) is None,
        )
        origin = "simulated live picture" if state.rig.camera.info.simulated else "live picture"
        return [replace(spectrum, provenance={"from": origin, **spectrum.provenance})]


@dataclass(frozen=True, eq=False)
class CubeSource:
    cubes: tuple[NamedCube, ...]

    @property
    def area(self) -> Roi:
        return Roi(0, 0, *self.cubes[0].shape)

    @property
    def own_units(self) -> str:
        units = spectra.units_of(self.cubes[0].cube)
        return COUNTS if units == REFLECTANCE else units

    def why_not(self, reflectance: bool, white: Roi | None) -> str | None:
        units = spectra.units_of(self.cubes[0].cube)
        if units == REFLECTANCE:
            return None if reflectance else "The cube is in reflectance, and holds no counts"
        if reflectance and not white:
            return f"The cube is not in reflectance. To get that, {_OR_A_WHITE}"
        return None

    def measure(self, place: Roi, *, reflectance: bool) -> list[Spectrum]:
        """One spectrum for each cube, in that cube's units."""
        main, found = self.cubes[0].cube, []
        for named in self.cubes:
            cube = named.cube
            own_place = scaled_place(place, self.cubes[0].shape, cube.values.shape)
            spectrum = spectra.cube_spectrum(cube, own_place)
            history = {"from": named.name, **spectrum.provenance}
            spectrum = replace(spectrum, place=place) if named.stands_for else spectrum
            found.append(replace(spectrum, units=units_among(cube, main), provenance=history))
        return found


Source = LiveSource | CubeSource


@dataclass(frozen=True)
class SpectrumReader:
    """Reads spectra from a source: in the wanted units if it can, and else in the other units."""

    source: Source
    wants_reflectance: bool
    white: Roi | None

    @property
    def is_reflectance(self) -> bool:
        is_refused = self.source.why_not(self.wants_reflectance, self.white) is not None
        return self.wants_reflectance != is_refused

    def whites(self) -> list[Spectrum]:
        if self.white and self.is_reflectance:
            return self.source.measure(self.white, reflectance=True)
        return []

    def at(self, place: Roi, whites: list[Spectrum]) -> list[Spectrum]:
        found = self.source.measure(place, reflectance=self.is_reflectance)
        return list(map(spectra.against_white, found, whites)) if whites else found
