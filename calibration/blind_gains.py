"""The blind gains step: each pixel's gain from an MSRC capture of any scene, with no flat."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from calibration.report import Check, Map, Report
from calibration.step import Step
from recon import Layout, Measurements


@dataclass(frozen=True, eq=False, kw_only=True)
class BlindGains(Step):
    """`gain` has a mean of 1 in each band, and dividing the frames by it corrects them."""

    IMAGES: ClassVar[tuple[str, ...]] = ("gain",)

    gain: np.ndarray
    relative_error: float
    snapshots: int
    from_sums: bool

    def report(self, layout: Layout | None) -> Report:
        return Report(
            title="Blind gains",
            checks=(Check("Error of a gain", 100 * self.relative_error, "%"),),
            plots=(Map("Gain", self.gain),),
        )


def estimate_blind_gains(
    measurements: Measurements,
    *,
    sums: np.ndarray | None = None,
    progress: Callable[[int, int], None] | None = None,
) -> BlindGains:
    raise NotImplementedError
