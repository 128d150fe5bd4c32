"""The jobs that `speed` runs, each in a process of its own.

They get measurements that are ready made, and read their peak memory before they judge the cube.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

import recon
from benchmarks.baselines import weighted_bilinear
from benchmarks.cave import WAVELENGTHS_NM, Cell
from benchmarks.methods import solve, warm_up
from benchmarks.timing import peak_memory_gb, timed
from recon.metrics import psnr_db

FULL_SCALE = 1023
_SOLVE_RUNS = 3
_LIVE_RUNS = 21
# The solver's own border is no seam.
_BORDER_PX = 32


class Run(NamedTuple):
    seconds: float
    memory_gb: float
    psnr_db: float | None = None
    iterations: int | None = None
    seam: float | None = None


def mirrored(scene: np.ndarray, shape: tuple[int, ...]) -> np.ndarray:
    """The scene, continued by its mirror images to `shape`."""
    padding = [(0, max(0, new - old)) for new, old in zip(shape, scene.shape[:2], strict=True)]
    return np.pad(scene, (*padding, (0, 0)), mode="symmetric")[: shape[0], : shape[1]]


def seam_figure(cube: np.ndarray, truth: np.ndarray, period_px: int) -> float:
    """The worst RMS error of a row or column, over that of the best one that shows the same."""
    squares = np.square(cube - truth).mean(axis=2)[_BORDER_PX:-_BORDER_PX, _BORDER_PX:-_BORDER_PX]
    ratios = [
        alike.max() / alike.min()
        for profile in (squares.mean(axis=0), squares.mean(axis=1))
        for alike in (profile[first::period_px] for first in range(min(period_px, len(profile))))
    ]
    return float(np.sqrt(max(ratios)))


def solve_job(
    method: str, cell: Cell, measured: recon.Measurements, scene: np.ndarray, size: tuple[int, int]
) -> Run:
    """A whole solve. A `size` larger than the scene's means that it was mirrored."""
    warm_up(method, cell)
    seconds, solved = timed(lambda: solve(method, measured, (0.0, 1.0), size=size), _SOLVE_RUNS)
    memory_gb, truth = peak_memory_gb(), mirrored(scene, size)
    seam = None if size == scene.shape[:2] else seam_figure(solved.cube, truth, 2 * len(scene))
    return Run(seconds, memory_gb, psnr_db(solved.cube, truth), solved.iterations, seam)


def frame_job(name: str, counts: np.ndarray, scene: np.ndarray, colours: np.ndarray) -> Run:
    """From a uint16 frame to its cube or picture, by the calls that a user makes."""
    layout = recon.Layout.imec4x4(WAVELENGTHS_NM)
    call = {
        "live": lambda measured: recon.reconstruct(measured, "live").cube,
        "preview": lambda measured: recon.preview(measured, colours),
        "convolve1d": weighted_bilinear,
        "convolve": lambda measured: weighted_bilinear(measured, separable=False),
    }[name]

    def job() -> np.ndarray:
        return call(recon.Measurements(counts, layout))

    job()
    seconds, image = timed(job, _LIVE_RUNS, budget_s=3.0)
    memory_gb = peak_memory_gb()
    if image.shape[:2] != counts.shape:
        raise RuntimeError(f"{name} gave {image.shape}, which is not the frame's full resolution.")
    if name == "preview":
        return Run(seconds, memory_gb)
    return Run(seconds, memory_gb, psnr_db(image / FULL_SCALE, mirrored(scene, counts.shape)))
