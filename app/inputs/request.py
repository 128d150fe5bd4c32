"""The options that say how to read an input."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np

from app.formats.base import Hints
from app.inputs.mosaics import LAYOUT_CHOICES, PlacedLayout, read_layout
from app.inputs.references import References
from app.inputs.saturation import Saturation
from calibration import Calibration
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
    """The options of `prepare`, with their files read."""

    layout: str | Path | None = None
    matrix: str | None = None
    wavelengths_nm: tuple[float, ...] | None = None
    origin: tuple[int, int] | None = None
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

    def layout_for(self, path: Path) -> PlacedLayout:
        if self.layout is None:
            raise LayoutNeededError.of(path)
        return read_layout(self.layout, matrix=self.matrix)
