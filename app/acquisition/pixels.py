"""A sample of the sensor's pixels, from which the SNR is foretold and measured."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

from app.acquisition.plan import Plan
from app.design import budget
from app.rig import Rig
from calibration import Calibration
from calibration.steps.dark import Dark

_PIXELS_SAMPLED = 20_000  # a sample keeps the work quick on a large sensor


@dataclass(frozen=True, kw_only=True, eq=False)
class Pixels:
    """Some sound pixels, and what the flat says of them: `white` is in counts per ms."""

    at: tuple[np.ndarray, np.ndarray]
    dark: Dark | None
    white: np.ndarray | None
    leak: np.ndarray | float

    @classmethod
    def of(cls, rig: Rig, plan: Plan, calibration: Calibration | None) -> Pixels:
        dark = calibration.dark if calibration else None
        flat = calibration.flat_on(plan.path) if calibration else None
        shape = rig.camera.settings.roi.shape
        # At random, so that no tile beats against them.
        count = min(_PIXELS_SAMPLED, math.prod(shape))
        drawn = np.random.default_rng(0).choice(math.prod(shape), count, replace=False)
        if dark:
            drawn = drawn[~dark.hot.flat[drawn]]
        if flat:
            drawn = drawn[~flat.dead.flat[drawn]]
        at = np.divmod(drawn, shape[1])
        white, leak = (flat.counts_per_ms[at], flat.leak[at]) if flat else (None, 0.0)
        return cls(at=at, dark=dark, white=white, leak=leak)


def counts_per_electron(rig: Rig, calibration: Calibration | None) -> float:
    """The measured figure, or else the CMV2000's."""
    if calibration and calibration.counts_per_electron:
        return calibration.counts_per_electron
    gain = 10 ** (rig.camera.settings.gain_db / 20)
    return gain * rig.camera.info.saturation_counts / budget.FULL_SCALE_ELECTRONS


def pooled(rig: Rig, plan: Plan) -> float:
    """The pixels of one band that a bin averages."""
    bin_px, layout = rig.bin_px if plan.scheme == "msrc" else plan.bin_px, rig.camera.layout
    return max(bin_px**2 / layout.tile.size, 1) if layout else 1
