"""Applying a calibration: stacks of raw frames in, values with their noise out."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from calibration.record import Calibration
from calibration.stack import Stack
from drivers import LightPath
from recon import Layout


@dataclass(frozen=True, eq=False)
class Corrected:
    """An image, its variance where that is known, and the pixels to trust."""

    values: np.ndarray
    variance: np.ndarray | None
    valid: np.ndarray


class Correction:
    """Dark and flat correction on one light path, with whichever steps the calibration has.

    With a flat the white panel reads 1. Without one the values stay in counts.
    """

    def __init__(
        self,
        calibration: Calibration | None,
        path: LightPath,
        layout: Layout,
        saturation_counts: int,
    ) -> None:
        self._dark = calibration.dark if calibration else None
        self._flat = calibration.flat(path) if calibration else None
        self._layout = layout
        self._saturation_counts = saturation_counts

    def single(self, stack: Stack) -> Corrected:
        """The mean of the frames."""
        return self._weighted_sum((1.0, stack))

    def pair(self, plus: Stack, minus: Stack) -> Corrected:
        """y₊ − y₋. What leaks through closed cells is in both, and cancels."""
        return self._weighted_sum((1.0, plus), (-1.0, minus))

    def against_open(self, plus: Stack, all_open: Stack) -> Corrected:
        """2y₊ − y_on. As y₊ + y₋ = y_on + y_off, the leak y_off must be taken away as well."""
        leak = self._flat.leak if self._flat else 0.0
        return self._weighted_sum((2.0, plus), (-1.0 - leak, all_open))

    def _weighted_sum(self, *terms: tuple[np.ndarray | float, Stack]) -> Corrected:
        first = terms[0][1]
        values = np.zeros(first.peak.shape, np.float32)
        variance: np.ndarray | None = np.zeros_like(values)
        valid = ~self._dark.hot if self._dark else np.ones(values.shape, bool)
        for weight, stack in terms:
            mean = stack.mean
            values += weight * (mean - self._dark.counts(stack.exposure_ms) if self._dark else mean)
            valid &= stack.peak < self._saturation_counts
            of_one = self._frame_variance(stack, mean)
            if variance is None or of_one is None:
                variance = None
            else:
                variance += weight**2 / stack.frames * of_one
        if self._dark and variance is not None:
            variance += (sum(weight for weight, _ in terms) * self._dark.error_counts) ** 2
        if self._flat:
            valid &= ~self._flat.dead
            white = np.where(self._flat.dead, 1, self._flat.counts_per_ms * first.exposure_ms)
            values /= white
            if variance is not None:
                variance = variance / white**2 + (self._flat.relative_error * values) ** 2
        return Corrected(values, variance, valid)

    def _frame_variance(self, stack: Stack, mean: np.ndarray) -> np.ndarray | None:
        """In counts²: from the sensor's noise model, or else from the repeats, band by band."""
        if self._dark and self._flat:
            charge = np.maximum(mean - self._dark.offset_counts, 0)
            return self._dark.read_noise_counts**2 + self._flat.counts_per_electron * charge
        if stack.frames < 2:
            return None
        bands = self._layout.band_map(mean.shape)
        totals = np.bincount(bands.ravel(), stack.variance.ravel())
        return (totals / np.maximum(np.bincount(bands.ravel()), 1))[bands]
