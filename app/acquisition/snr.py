"""Measuring MSRC's SNR from repeats: what two sweeps share is signal, and the rest is noise."""

import math
from collections.abc import Iterable, Sequence
from typing import NamedTuple

import numpy as np

from app.acquisition.pixels import Pixels, pooled
from app.acquisition.plan import Plan, PlannedFrame
from app.rig import Rig


class Powers(NamedTuple):
    """Of one sweep's differences, after binning."""

    signal: float
    noise: float


class SnrMeter:
    """The SNR is that of `app.design.budget`, at the camera's present exposure."""

    def __init__(self, rig: Rig, plan: Plan) -> None:
        self._pixels = pixels = Pixels.of(rig, plan, rig.current_calibration())
        exposure_ms, self._pooled = rig.camera.settings.exposure_ms, pooled(rig, plan)
        self._dark = pixels.dark.counts(exposure_ms)[pixels.at] if pixels.dark else 0.0

    def sample(self, counts: np.ndarray) -> np.ndarray:
        white = 1.0 if self._pixels.white is None else self._pixels.white
        return (counts[self._pixels.at].astype(np.float32) - self._dark) / white

    def powers(self, samples: Sequence[tuple[PlannedFrame, np.ndarray]]) -> Powers:
        """From the samples of two sweeps of the same masks."""
        half = len(samples) // 2
        one, other = (self._differences(dict(each)) for each in (samples[:half], samples[half:]))
        noise = np.mean(np.square(one - other), dtype=float) / 2 / self._pooled
        return Powers(float(np.mean(one * other, dtype=float)), float(noise))

    def _differences(self, sweep: dict[PlannedFrame, np.ndarray]) -> np.ndarray:
        all_open = sweep.get(PlannedFrame("open"))
        return np.array(
            [
                plus - sweep[PlannedFrame("minus", snapshot)]
                if all_open is None
                else 2 * plus - (1 + self._pixels.leak) * all_open
                for (role, snapshot), plus in sorted(sweep.items(), key=lambda each: each[0])
                if role == "plus"
            ]
        )


def snr_db(powers: Iterable[Powers], average: float) -> float | None:
    """After averaging so many sweeps. None if no signal can be told from the noise yet."""
    signal, noise = np.sum([(0.0, 0.0), *powers], axis=0)
    return 10 * math.log10(average * signal / noise) if signal > 0 and noise > 0 else None
