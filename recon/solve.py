"""The entry points: measurements in, cube or preview out."""

from __future__ import annotations

import math
import threading
import time
from collections.abc import Callable, Generator
from contextlib import closing
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from recon.errors import InputError
from recon.measurements import Measurements
from recon.memory import require_room

if TYPE_CHECKING:
    from recon.problem import Problem

METHODS = ("live", "paper", "best")


@dataclass(frozen=True, kw_only=True)
class Progress:
    """One finished iteration. `paper` ends soon after `change` falls under `tolerance`.

    `best` runs to `max_iterations`, and its `tolerance` is 0.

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
    method: str = "best",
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
    tolerance: `paper` stops once an iteration's change is under this.
    max_iterations: where `paper` gives up, and the length of `best`'s schedule.
    start: a cube near the answer, such as the previous frame's.
    progress: called after each iteration, on this thread.
    cancel: once it is set, the cube so far is returned.
    """
    # Imported here, because Numba and SciPy take a second to load and many callers never solve.
    from recon.live import live_estimate
    from recon.parallel import serial_blas
    from recon.problem import Problem, checked_size
    from recon.wavelets import WAVELETS

    _check_choice("method", method, METHODS)
    _check_choice("wavelet", wavelet, WAVELETS)
    if not (tolerance or 0) >= 0 or (max_iterations or 0) < 0:
        raise InputError("The tolerance and the number of iterations must not be negative.")
    require_room(measurements, method, checked_size(measurements, size), warm=start is not None)
    began = time.perf_counter()
    with serial_blas():
        balance = method != "paper" if balance is None else balance
        problem = Problem.of(measurements, size, bounds, balance)
        if method == "live":
            cube, iterations, converged, cancelled = live_estimate(problem), 1, True, False
        else:
            solver = _solver(problem, method, start, wavelet, tolerance, max_iterations)
            iterations, converged, cancelled = _iterate(problem, solver, progress, cancel)
            cube = problem.to_cube(solver.planes)
    return Result(
        cube=cube,
        method=method,
        iterations=iterations,
        seconds=time.perf_counter() - began,
        converged=converged,
        cancelled=cancelled,
        noise_std=float(np.sqrt(np.mean(problem.band_variances * problem.levels**2))),
    )


def preview(
    measurements: Measurements, mixing: np.ndarray, *, size: tuple[int, int] | None = None
) -> np.ndarray:
    """Mixtures of the bands, such as red, green and blue, by a quicker form of `live`.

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


class _Solver(NamedTuple):
    """Each of `steps` improves `planes` in place, and gives its change and whether that is all."""

    planes: np.ndarray
    steps: Generator[tuple[float, bool], None, None]
    max_iterations: int
    tolerance: float


def _solver(
    problem: Problem,
    method: str,
    start: np.ndarray | None,
    wavelet: str,
    tolerance: float | None,
    max_iterations: int | None,
) -> _Solver:
    from recon import admm, best
    from recon.live import live_estimate
    from recon.start import first_estimate, updated

    warm = start is not None
    if start is not None:
        planes = updated(problem, _checked_start(start, (*problem.size, len(problem.levels))))
    elif method == "paper":
        planes = first_estimate(problem)
    else:
        planes = problem.to_planes(live_estimate(problem))
    if method == "best":
        count = best.default_iterations(problem, warm) if max_iterations is None else max_iterations
        return _Solver(planes, best.best(problem, planes, count, warm), count, 0.0)
    count = admm.MAX_ITERATIONS if max_iterations is None else max_iterations
    tolerance = admm.TOLERANCE[problem.measurements.scheme] if tolerance is None else tolerance
    return _Solver(planes, admm.admm(problem, planes, wavelet, tolerance, warm), count, tolerance)


def _iterate(
    problem: Problem,
    solver: _Solver,
    progress: Callable[[Progress], None] | None,
    cancel: threading.Event | None,
) -> tuple[int, bool, bool]:
    """The number of iterations, whether they converged, and whether they were cancelled."""
    iteration, converged = 0, False
    with closing(solver.steps):  # frees the solver's state before the cube is made
        while iteration < solver.max_iterations and not converged:
            if cancel is not None and cancel.is_set():
                return iteration, False, True
            change, converged = next(solver.steps)
            iteration += 1
            if progress is not None:
                progress(
                    Progress(
                        iteration=iteration,
                        max_iterations=solver.max_iterations,
                        change=float(change),
                        tolerance=solver.tolerance,
                        cube=lambda: problem.to_cube(solver.planes),
                    )
                )
    return iteration, bool(converged), False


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
