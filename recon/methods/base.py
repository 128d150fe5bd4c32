"""What a reconstruction method supplies, and what it is given."""

from __future__ import annotations

from collections.abc import Callable, Generator
from dataclasses import dataclass
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from recon.methods.warm import WarmStart

if TYPE_CHECKING:
    from recon.methods.problem import Problem


class Settings(NamedTuple):
    """The arguments of `reconstruct` that steer a method."""

    start: np.ndarray | None
    wavelet: str
    tolerance: float | None
    max_iterations: int | None
    warm: WarmStart | None = None
    register: bool = True


class Iterations(NamedTuple):
    """Each of `steps` improves `planes` in place, and yields its change and whether it is done."""

    planes: np.ndarray
    steps: Generator[tuple[float, bool], None, None]
    max_iterations: int
    tolerance: float = 0.0
    # The RMS distance between the first and the last band, if the steps undo it.
    registered_px: float = 0.0


@dataclass(frozen=True, kw_only=True)
class Method:
    """One entry of the table of methods.

    solve: returns the finished cube, or the iterations that will make it. It imports its kernels
        when it is called, because Numba takes a second to load.
    options: the `Settings` that it heeds, which a cube's provenance records.
    balances: whether it evens out the bands' levels unless it is told otherwise.
    footprint_bytes: its memory for each voxel, each pixel of the cube and each sample, if that is
        more than `live` takes.
    starts_from_live: whether it always computes the `live` cube first.
    """

    summary: str
    solve: Callable[[Problem, Settings], np.ndarray | Iterations]
    options: tuple[str, ...] = ()
    balances: bool = True
    footprint_bytes: tuple[int, int, int] | None = None
    starts_from_live: bool = False
