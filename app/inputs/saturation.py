"""Finding the level at which a camera's file is clipped, since the file does not say."""

from collections.abc import Iterable
from typing import Literal

import numpy as np

from app.formats.base import Stored
from calibration.frames.stack import Stack

Saturation = float | Literal["auto"] | None

_FULL_SCALES = {2**bits - 1 for bits in range(8, 17)}
_LEAST_PIXELS = 8  # fewer pixels may share the maximum by chance
_LEAST_PILE_UP = 2  # the maximum must be more than this many times as common as the levels below
_LEVELS_COMPARED = 3  # the levels just below the maximum
_NEAR_SHARE = 0.9  # those levels must reach this share of the maximum
# Frames that stay under 256 counts may still come from the usual 10 bits.
_LEAST_BITS = 10


def clip_level(values: np.ndarray) -> float | None:
    """The frame's maximum if pixels pile up there. An unclipped histogram thins out instead."""
    finite = values[np.isfinite(values)]
    if not finite.size or not max(float(finite.min()), 0) < (top := float(finite.max())):
        return None
    _, counts = np.unique(finite[finite >= _NEAR_SHARE * top], return_counts=True)
    pile, below = counts[-1], counts[:-1][-_LEVELS_COMPARED:]
    if pile < _LEAST_PIXELS or pile <= _LEAST_PILE_UP * below.max(initial=0):
        return None
    # With nothing leading up to it, the pile may be an evenly lit patch of a noiseless frame.
    return top if len(below) == _LEVELS_COMPARED or top in _FULL_SCALES else None


def reference_level(first: Stored, stacks: Iterable[Stack], known: int = 0) -> int:
    """Where darks and whites clip, reached or not. `known` is an earlier step's finding."""
    if first.saturation_counts:
        return int(first.saturation_counts)
    if first.values.dtype == np.uint8:
        return 255
    peak = max((stack.peak for stack in stacks), key=np.max)
    full_scale = 2 ** max(int(np.nan_to_num(peak.max())).bit_length(), _LEAST_BITS) - 1
    return int(clip_level(peak) or max(full_scale, known))
