"""From what the operator asks to an answer. No widget is touched, so any thread may ask."""

from typing import NamedTuple

import numpy as np

from app.analysis.answer import Answer, class_answer, index_answer
from app.analysis.classes import Library, library_of
from app.analysis.indices import Index
from app.cube.places import scaled_place
from app.cube.raster import Raster
from app.cube.spectra import units_of
from app.viewer.fields import error_text
from drivers import Roi
from recon import InputError


class Example(NamedTuple):
    """A pin or a region, as an example of the class of its name."""

    name: str
    colour: str
    place: Roi


class Ask(NamedTuple):
    """An index, or else classes: those of the library if there is one, or of the examples."""

    expression: str | None
    examples: tuple[Example, ...]
    library: Library | None
    most_angle_deg: float


class Answered(NamedTuple):
    """`refusal` says why there is no answer. `library` holds the classes that were used."""

    answer: Answer | None
    library: Library | None = None
    refusal: str = ""


class Answerer:
    """It keeps each example's spectrum from when it was placed, so the sample may then move on."""

    def __init__(self) -> None:
        self._kept: dict[tuple[Roi, ...], np.ndarray] = {}
        self._kept_for: object = None

    def twin(self) -> "Answerer":
        """One that knows the same spectra, and whose learning leaves this one as it is."""
        other = Answerer()
        other._kept, other._kept_for = dict(self._kept), self._kept_for
        return other

    def answer(self, cube: Raster, shape: tuple[int, ...], ask: Ask) -> Answered:
        """The examples' places count in a picture of `shape`, which the cube stands for."""
        try:
            if ask.expression is not None:
                return Answered(index_answer(cube, Index(ask.expression)))
            if ask.library:
                return Answered(class_answer(cube, ask.library, ask.most_angle_deg), ask.library)
            if not ask.examples:
                raise InputError(
                    "Click each material in the picture, and name its pin in the list."
                )
            library = self._taught(cube, shape, ask.examples)
            colours = {each.name: each.colour for each in reversed(ask.examples)}
            own = tuple(colours[name] for name in library.names)
            return Answered(class_answer(cube, library, ask.most_angle_deg, own), library)
        except InputError as error:
            return Answered(None, refusal=error_text(error))

    def _taught(
        self, cube: Raster, shape: tuple[int, ...], examples: tuple[Example, ...]
    ) -> Library:
        bands = cube.wavelengths_nm, cube.values.shape[2], units_of(cube), cube.corrections
        kept = self._kept if bands == self._kept_for else {}
        places = {
            each.name: tuple(other.place for other in examples if other.name == each.name)
            for each in examples
        }
        spectra = {}
        for name, own in places.items():
            if own not in kept or not np.isfinite(kept[own]).any():
                scaled = [(name, scaled_place(place, shape, cube.values.shape)) for place in own]
                kept[own] = library_of(cube, scaled).spectra[0]
            spectra[own] = kept[own]
        self._kept, self._kept_for = spectra, bands
        rows = np.array([spectra[own] for own in places.values()])
        return Library(tuple(places), rows, cube.wavelengths_nm, units_of(cube))
