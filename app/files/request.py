"""What the user says of an input that its file does not."""

from __future__ import annotations

from dataclasses import dataclass, field
from pathlib import Path

import numpy as np

from app.files.mosaics import LAYOUT_CHOICES, Filters, read_filters
from app.files.readers.stored import Hints
from app.files.references import References
from app.files.saturation import Saturation
from calibration import Calibration
from drivers import Roi
from recon import InputError

NO_MSRC_ROI = "In MSRC every pixel sees the whole scene, so --roi cannot apply. Leave it out."
NO_MSRC_REFERENCES = "--dark and --white are for MSVI frames. For MSRC give a --calibration."


class LayoutNeededError(InputError):
    """The file does not say which filter covers each pixel."""


@dataclass(frozen=True, eq=False, kw_only=True)
class Request:
    """The options of `prepare`, with their files read."""

    layout: str | Path | None = None
    matrix: str | None = None
    wavelengths_nm: tuple[float, ...] | None = None
    origin: tuple[int, int] | None = None
    roi: Roi | None = None
    patterns: np.ndarray | None = None
    psf: np.ndarray | None = None
    calibration: Calibration | None = None
    exposure_ms: float | None = None
    acquisition: int = 0
    skip_damaged: bool = False
    saturation: Saturation = "auto"
    references: References = field(default_factory=References)
    hints: Hints = field(default_factory=Hints)

    def filters_of(self, path: Path) -> Filters:
        if self.layout is None:
            raise LayoutNeededError(
                f"{path} does not say which filter covers each pixel. "
                f"Give --layout: {LAYOUT_CHOICES}."
            )
        return read_filters(self.layout, matrix=self.matrix)
