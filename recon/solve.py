"""The entry points: measurements in, cube or preview out."""

from __future__ import annotations

import math
import threading
import time
from collections.abc import Callable
from dataclasses import dataclass, field

import numpy as np

from recon.errors import InputError
from recon.measurements import Measurements

METHODS = ("live", "paper")


@dataclass(frozen=True, kw_only=True)
class Progress:
    """One finished iteration. The solve ends soon after `change` falls under `tolerance`.

    `cube()` copies the present estimate. It works only while the callback runs.
    """

    iteration: int
    max_iterations: int
    change: float
    tolerance: float
    cube: Callable[[], np.ndarray] = field(repr=False)


@dataclass(frozen=True, kw_only=True, eq=False)
class Result:
    """`cube` is `[rows, cols, bands]`, float32, in the units of the measurements' source.

    `noise_std` is the RMS noise that was given or estimated, after any binning.
    """

    cube: np.ndarray = field(repr=False)
    method: str
    iterations: int
    seconds: float
    converged: bool
    cancelled: bool
    noise_std: float


def reconstruct(
    measurements: Measurements,
    method: str = "paper",
    *,
    size: tuple[int, int] | None = None,
    bounds: tuple[float, float] = (0.0, math.inf),
    balance: bool | None = None,
    wavelet: str = "db2",
    tolerance: float | None = None,
    max_iterations: int | None = None,
    start: np.ndarray | None = None,
    progress: Callable[[Progress], None] | None = None,
    cancel: threading.Event | None = None,
) -> Result:
    """Reconstruct the cube.

    size: the cube's rows and columns; by default `measurements.default_size`.
    bounds: the lowest and highest value of a voxel.
    balance: bring the bands to one level first, and restore them after. Real sensors need it,
        because their bands differ in gain. By default, on for every method but `paper`.
    wavelet: `paper`'s wavelet, "db2" or "db4".
    start: a cube near the answer, such as the previous frame's.
    progress: called after each iteration, on this thread.
    cancel: once it is set, the cube so far is returned.
    """
    # Imported here, because Numba and SciPy take a second to load and many callers never solve.
    from recon import admm
    from recon.live import live_estimate
    from recon.parallel import serial_blas
    from recon.problem import Problem
    from recon.start import first_estimate
    from recon.wavelets import WAVELETS

    _check_choice("method", method, METHODS)
    _check_choice("wavelet", wavelet, WAVELETS)
    tolerance = admm.TOLERANCE if tolerance is None else tolerance
    max_iterations = admm.MAX_ITERATIONS if max_iterations is None else max_iterations
    if not tolerance >= 0 or max_iterations < 0:
        raise InputError("The tolerance and the number of iterations must not be negative.")
    began = time.perf_counter()
    iterations, converged, cancelled = 0, method == "live", False
    with serial_blas():
        problem = Problem.of(
            measurements, size, bounds, method != "paper" if balance is None else balance
        )
        if method == "live":
            cube, iterations = live_estimate(problem), 1
        else:
            shape = (*problem.size, measurements.layout.bands)
            planes = (
                first_estimate(problem)
                if start is None
                else problem.to_planes(_checked_start(start, shape))
            )
            steps = admm.admm(problem, planes, wavelet, tolerance, start is not None)
            while iterations < max_iterations and not converged:
                if cancelled := cancel is not None and cancel.is_set():
                    break
                change, converged = next(steps)
                iterations += 1
                if progress is not None:
                    progress(
                        Progress(
                            iteration=iterations,
                            max_iterations=max_iterations,
                            change=change,
                            tolerance=tolerance,
                            cube=lambda: problem.to_cube(planes),
                        )
                    )
            del steps
            cube = problem.to_cube(planes)
    return Result(
        cube=cube,
        method=method,
        iterations=iterations,
        seconds=time.perf_counter() - began,
        converged=bool(converged),
        cancelled=cancelled,
        noise_std=float(np.sqrt(np.mean(problem.band_variances * problem.levels**2))),
    )


def preview(
    measurements: Measurements, mixing: np.ndarray, *, size: tuple[int, int] | None = None
) -> np.ndarray:
    """Mixtures of the `live` estimate's bands, such as red, green and blue.

    `mixing` is `[channels, bands]` and the result `[rows, cols, channels]`. For an MSVI mosaic the
    cube is never formed.
    """
    from recon.live import live_estimate
    from recon.parallel import serial_blas
    from recon.problem import Problem

    mixing = np.asarray(mixing, float)
    bands = measurements.layout.bands
    if mixing.ndim != 2 or mixing.shape[1] != bands:
        raise InputError(f"The mixing matrix's shape is {mixing.shape}, not [channels, {bands}].")
    with serial_blas():
        return live_estimate(Problem.of(measurements, size, (-math.inf, math.inf), True), mixing)


def _check_choice(name: str, value: str, choices: tuple[str, ...]) -> None:
    if value not in choices:
        raise InputError(f"There is no {name} {value!r}. Choose one of {', '.join(choices)}.")


def _checked_start(start: np.ndarray, shape: tuple[int, ...]) -> np.ndarray:
    start = np.asarray(start, np.float32)
    if start.shape != shape:
        raise InputError(f"The starting cube's shape is {start.shape}, not {shape}.")
    if not np.isfinite(start).all():
        raise InputError("The starting cube holds NaN or infinite values.")
    return start
