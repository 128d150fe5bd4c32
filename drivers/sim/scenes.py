"""What the bench can look at. A scene fills the field of view on either light path."""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from functools import lru_cache

import numpy as np
from numpy.typing import ArrayLike
from scipy import sparse

from drivers.sim.filters import Filters, Spectrum


class Scene(ABC):
    """What the simulated bench looks at. It must not change, except over time if `moves` is set."""

    moves = False

    @abstractmethod
    def render(self, shape: tuple[int, int], filters: Filters, time_s: float) -> np.ndarray:
        """The scene as a float32 cube, `[rows, cols, bands]`, in which the white panel is 1."""


@dataclass(frozen=True)
class FlatField(Scene):
    """A uniform grey scene. A `level` of 1 is the white panel, and 0 is darkness."""

    level: float = 1.0

    def render(self, shape: tuple[int, int], filters: Filters, time_s: float) -> np.ndarray:
        return np.full((*shape, filters.bands), self.level, np.float32)


@dataclass(frozen=True)
class PointSource(Scene):
    """A point of light. `down` and `across` give its position as fractions of the field.

    It gives as much light as a flat field of `level` times `spectrum`.
    """

    down: float = 0.5
    across: float = 0.5
    level: float = 0.3
    spectrum: Spectrum = np.ones_like

    def __post_init__(self) -> None:
        if not (0 <= self.down <= 1 and 0 <= self.across <= 1):
            raise ValueError("A point source's place is a share of the field, from 0 to 1.")

    def render(self, shape: tuple[int, int], filters: Filters, time_s: float) -> np.ndarray:
        profiles = []
        for place, side in zip((self.down, self.across), shape, strict=True):
            shares = np.maximum(1 - np.abs(np.arange(side) + 0.5 - place * side), 0)
            profiles.append(shares * side / shares.sum())
        image = self.level * np.outer(*profiles).astype(np.float32)
        return image[..., None] * filters.see(self.spectrum)


class CubeScene(Scene):
    """A scene made from your own cube, `[rows, cols, planes]`, in which the white panel is 1.

    With `wavelengths_nm` its spectra are interpolated and pass through the filters. Without,
    its planes are the bands as the filters see them.
    """

    def __init__(self, cube: ArrayLike, wavelengths_nm: ArrayLike | None = None) -> None:
        self._cube = np.array(cube, np.float32)
        if self._cube.ndim != 3 or self._cube.size == 0:
            raise ValueError(f"A scene's cube is [rows, cols, planes], not {self._cube.shape}.")
        if not np.isfinite(self._cube).all() or self._cube.min() < 0:
            raise ValueError("A scene's cube must be finite and not negative.")
        self._axis = None if wavelengths_nm is None else np.array(wavelengths_nm, float)
        if self._axis is not None and (
            self._axis.shape != self._cube.shape[2:] or not (np.diff(self._axis) > 0).all()
        ):
            raise ValueError("A scene's cube needs one wavelength for each plane, in rising order.")

    def render(self, shape: tuple[int, int], filters: Filters, time_s: float) -> np.ndarray:
        axis, planes = self._axis, self._cube.shape[2]
        if axis is None:
            if planes != filters.bands:
                raise ValueError(
                    f"The scene has {planes} planes but the sensor has {filters.bands} bands. "
                    "Give the planes' wavelengths."
                )
            return area_resize(self._cube, shape)
        to_bands = filters.see(
            lambda at_nm: np.array([np.interp(at_nm, axis, plane) for plane in np.eye(planes)])
        )
        return area_resize(self._cube @ to_bands, shape)


def area_resize(cube: np.ndarray, shape: tuple[int, int]) -> np.ndarray:
    """Each new pixel is the mean over the area that it covers."""
    for side in shape:
        resized = _overlaps(len(cube), side) @ cube.reshape(len(cube), -1)
        cube = resized.reshape(side, *cube.shape[1:]).swapaxes(0, 1)
    return np.ascontiguousarray(cube)


@lru_cache(8)
def _overlaps(old: int, new: int) -> sparse.csr_array:
    edges = np.arange(new + 1)[:, None] * old / new
    starts = np.arange(old)
    shared = np.minimum(edges[1:], starts + 1) - np.maximum(edges[:-1], starts)
    return sparse.csr_array((np.maximum(shared, 0) * new / old).astype(np.float32))
