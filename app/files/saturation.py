"""Finding the level at which a camera's file is clipped, since the file does not say."""

from __future__ import annotations

from typing import Literal

import numpy as np

Saturation = float | Literal["auto"] | None

_FULL_SCALES = {2**bits - 1 for bits in range(8, 17)}
_LEAST_PIXELS = 8
_LEAST_PILE_UP = 2
_LEVELS_COMPARED = 3
_NEAR_SHARE = 0.9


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
