"""Our methods and the baselines behind one call."""

from __future__ import annotations

import math
import time
from functools import cache
from typing import Any, NamedTuple

import numpy as np

import recon
from benchmarks.baselines import BASELINES
from benchmarks.cave import WAVELENGTHS_NM, Cell

ALL_METHODS = (*BASELINES, *recon.METHODS)
ITERATIVE_METHODS = tuple(method for method in recon.METHODS if method != "live")
_WARM_UP_PX = 32


class Solved(NamedTuple):
    cube: np.ndarray
    iterations: int
    seconds: float
    converged: bool


def solve(
    method: str,
    measurements: recon.Measurements,
    bounds: tuple[float, float] = (0.0, math.inf),
    **options: Any,
) -> Solved:
    """`options` are those of `recon.reconstruct`, and mean nothing to a baseline."""
    began = time.perf_counter()
    if method in BASELINES:
        cube = np.clip(BASELINES[method](measurements), *bounds)
        return Solved(cube, 1, time.perf_counter() - began, True)
    result = recon.reconstruct(measurements, method, bounds=bounds, **options)
    return Solved(result.cube, result.iterations, time.perf_counter() - began, result.converged)


def solve_scene(method: str, measurements: recon.Measurements, side: int, **options: Any) -> Solved:
    """As the paper does: a square cube between 0 and 1."""
    return solve(method, measurements, (0.0, 1.0), size=(side, side), **options)


@cache
def warm_up(method: str, cell: Cell) -> None:
    """Compile or load every kernel that this solve needs, so that no timing holds that."""
    ramp = np.linspace(0.2, 0.8, _WARM_UP_PX)
    scene = np.outer(ramp, ramp)[..., None] * np.linspace(1, 0.5, len(WAVELENGTHS_NM))
    solve_scene(method, cell.measure(scene), _WARM_UP_PX)
