"""The options that say how to read an input."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace
from pathlib import Path

import numpy as np

from app.formats.base import Hints, PlaneOrder
from app.inputs.mosaics import (
    FLIPS,
    LAYOUT_CHOICES,
    Flip,
    PlacedLayout,
    layout_of_sensor,
    read_layout,
)
from app.inputs.references import References
from app.inputs.saturation import Saturation
from calibration import Calibration
from calibration.sensor.file import embedded_sensor_file
from drivers import Roi
from recon import InputError
from recon.errors import Message

NO_MSRC_ROI = Message("In MSRC every pixel sees the whole scene.", "Leave out {roi}.")
NO_MSRC_REFERENCES = Message(
    "Reference frames are for MSVI.",
    "For MSRC give a {calibration} in place of {dark} and {white}.",
)


class LayoutNeededError(InputError):
    """The file does not say which filter covers each pixel."""

    @classmethod
    def of(cls, path: Path) -> LayoutNeededError:
        cause = f"{path} does not say which filter covers each pixel."
        return cls(cause, "Give {layout}: {0}.", LAYOUT_CHOICES)


@dataclass(frozen=True, eq=False, kw_only=True)
class InputOptions:
    """The options of `prepare`, with their files read. `lens` holds those fields of `Lens`."""

    layout: str | Path | None = None
    matrix: str | None = None
    wavelengths_nm: tuple[float, ...] | None = None
    origin: tuple[int, int] | None = None
    flip: Flip = None
    plane_order: PlaneOrder = None
    check_layout: bool = True
    frame: int | None = None
    cross_talk: Path | None = None
    lens: Mapping[str, float] = field(default_factory=dict)
    roi: Roi | None = None
    patterns: np.ndarray | None = None
    psf: np.ndarray | None = None
    autofocus: bool = False
    progress: Callable[[int, int], None] | None = None
    calibration: Calibration | None = None
    exposure_ms: float | None = None
    spectral_correction: bool | None = None
    skip_damaged: bool = False
    keep_changed: bool = False
    saturation: Saturation = "auto"
    references: References = field(default_factory=References)
    hints: Hints = field(default_factory=Hints)

    def __post_init__(self) -> None:
        if self.flip not in FLIPS:
            cure = "Give {flip} as horizontal, vertical or both."
            raise InputError(f"There is no flip {self.flip!r}.", cure)
        if self.plane_order not in (None, "wavelength", "tile"):
            cure = "Give {plane_order} as wavelength or tile."
            raise InputError(f"There is no plane order {self.plane_order!r}.", cure)

    def layout_for(self, path: Path, embedded_xml: bytes | None = None) -> PlacedLayout:
        """With its flip and its wavelengths. `embedded_xml` is the file's own calibration."""
        if self.layout is not None:
            placement = read_layout(self.layout, matrix=self.matrix)
        elif embedded_xml:
            placement = layout_of_sensor(embedded_sensor_file(embedded_xml, path), self.matrix)
        else:
            raise LayoutNeededError.of(path)
        return replace(placement, flip=self.flip).labelled(self.wavelengths_nm)
