"""How the SLM's shadow lies on the sensor."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace

import numpy as np

from recon.errors import InputError


@dataclass(frozen=True, kw_only=True)
class Alignment:
    """How the SLM's pattern lies on the sensor. The defaults describe a perfectly aligned rig.

    First the SLM may mirror and invert the pattern. Its image is then rotated and scaled about the
    centre of the frame, and then shifted.

    shift_px: the shift down and to the right, in sensor pixels.
    roll_deg: the rotation, anticlockwise with row 0 at the top.
    scale_error: the relative error of size. 0.01 means that the image is 1 % too large.
    flip_rows, flip_cols: the SLM shows the rows, or the columns, in reverse order.
    inverted: the SLM closes the cells that it is told to open.
    """

    shift_px: tuple[float, float] = (0.0, 0.0)
    roll_deg: float = 0.0
    scale_error: float = 0.0
    flip_rows: bool = False
    flip_cols: bool = False
    inverted: bool = False

    def __post_init__(self) -> None:
        if np.shape(self.shift_px) != (2,) or not np.isfinite(self.shift_px).all():
            raise InputError(f"A shift is two finite numbers, down and right, not {self.shift_px}.")
        if not abs(self.roll_deg) <= 45:
            raise InputError(f"The roll must lie between -45° and 45°, not {self.roll_deg:g}°.")
        if not abs(self.scale_error) < 0.5:
            raise InputError(
                f"The scale error must lie between -0.5 and 0.5, not {self.scale_error:g}. "
                "For an image 1 % too large, give 0.01."
            )
        object.__setattr__(self, "shift_px", tuple(float(part) for part in self.shift_px))

    @property
    def warps(self) -> bool:
        """Whether there is any shift, roll or scale error."""
        return any((*self.shift_px, self.roll_deg, self.scale_error))

    def shown(self, patterns: np.ndarray) -> np.ndarray:
        """The ±1 patterns, `[..., rows, cols]`, as the SLM shows them."""
        mirrored = patterns[..., :: -1 if self.flip_rows else 1, :: -1 if self.flip_cols else 1]
        return -mirrored if self.inverted else mirrored

    def sites_seen(
        self, pixels: np.ndarray, frame_shape: tuple[int, ...], bin_px: int = 1
    ) -> np.ndarray:
        """Where sensor pixels lie in the image that a perfectly aligned rig would give.

        `pixels` and the result are `[2, ...]`: rows, then columns. The result is in aperture cells,
        and (0, 0) is the first value of the "valid" convolution.
        """
        along_first = (2,) + (1,) * (np.ndim(pixels) - 1)
        centre = (np.reshape(frame_shape, along_first) - 1) / 2
        moved = pixels - centre - np.reshape(self.shift_px, along_first)
        ideal = np.einsum("ij,j...->i...", np.linalg.inv(self._turn), moved) + centre
        return (ideal + 0.5) / bin_px - 0.5

    def cropped(self, frame_shape: tuple[int, ...], window: tuple[slice, slice]) -> Alignment:
        """The alignment of the region `frame[window]`, which must start at the corner of a cell.

        The region's patterns are the cells that it would see on a perfectly aligned rig. Along a
        flipped axis they are counted from the SLM's far end.
        """
        spans = [part.indices(side) for part, side in zip(window, frame_shape, strict=True)]
        off_centre = (np.array([start + stop for start, stop, _ in spans]) - frame_shape) / 2
        down, right = self.shift_px + self._turn @ off_centre - off_centre
        return replace(self, shift_px=(down, right))

    @property
    def _turn(self) -> np.ndarray:
        cos, sin = math.cos(math.radians(self.roll_deg)), math.sin(math.radians(self.roll_deg))
        return (1 + self.scale_error) * np.array([[cos, -sin], [sin, cos]])
