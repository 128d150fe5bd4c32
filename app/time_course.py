"""The spectra of a recording's pins and regions, frame after frame."""

import csv
import io
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

import numpy as np

from app.cube.places import place_text, scaled_place
from app.cube.raster import Raster
from app.cube.spectra import cube_against_white, cube_spectrum
from app.formats.spectra_csv import encoded, number_text, one_line
from app.playback import Clip
from drivers import Roi
from recon.runtime.cancelling import checkpoint


@dataclass(frozen=True, eq=False)
class Course:
    """The mean spectra of named places in every frame, `[frames, places, bands]`."""

    places: tuple[tuple[str, Roi], ...]
    spectra: Raster
    times_s: tuple[float, ...] | None

    def table(self, label: str, values: np.ndarray) -> bytes:
        """As CSV: `values` of `[frames, places]` under this label, and then every band."""
        wavelengths_nm, cube = self.spectra.wavelengths_nm, self.spectra.values
        bands = [f"{nm:g} nm" for nm in wavelengths_nm or ()]
        bands = bands or [f"band {band}" for band in range(cube.shape[2])]
        # No heading starts with a user's text, so a spreadsheet takes none for a formula.
        headings = ["frame", *["time_s"] * bool(self.times_s)]
        headings += [f"value: {name} [{label} | {place_text(at)}]" for name, at in self.places]
        headings += [f"{band}: {name}" for name, _ in self.places for band in bands]
        times = [self.times_s] if self.times_s else []
        rows = np.column_stack([range(len(cube)), *times, values, cube.reshape(len(cube), -1)])
        text = io.StringIO()
        csv.writer(text).writerows(
            [map(one_line, headings), *(map(number_text, row) for row in rows)]
        )
        return encoded(text.getvalue())


def follow(
    clip: Clip,
    places: Sequence[tuple[str, Roi]],
    white: Roi | None,
    progress: Callable[[int, int], None],
) -> Course:
    """Read every frame once. With a `white`, that place reads 1 in each frame."""
    spectra = []
    for number in range(clip.frames):
        checkpoint()
        progress(number, clip.frames)
        cube = cube_against_white(clip.cube(number), white, clip.shape)
        own = (scaled_place(place, clip.shape, cube.values.shape) for _, place in places)
        spectra.append([cube_spectrum(cube, place).mean for place in own])
    return Course(tuple(places), replace(cube, values=np.array(spectra, np.float32)), clip.times_s)
