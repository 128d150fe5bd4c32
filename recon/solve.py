"""The entry points: measurements in, cube or preview out."""

from __future__ import annotations

import math
import threading
import time
from collections.abc import Callable
from contextlib import closing
from dataclasses import dataclass, field
from typing import TYPE_CHECKING

import numpy as np

from recon.errors import InputError
from recon.methods import METHOD_TABLE, method_named
from recon.methods.base import Iterations, Settings
from recon.methods.memory import require_room
from recon.methods.warm import WarmStart
from recon.model.measurements import Measurements

if TYPE_CHECKING:
    from recon.methods.problem import Problem

METHODS = tuple(METHOD_TABLE)
"""The names of the reconstruction methods."""


@dataclass(frozen=True, kw_only=True)
class Progress:
    """What `reconstruct` passes to its `progress` callback after each iteration.

    The `paper` method ends soon after `change` falls under `tolerance`. The `best` method always
    runs to `max_iterations`, and its `tolerance` is 0. `cube()` returns a copy of the present
    estimate, and works only while the callback runs.
    """

    iteration: int
    max_iterations: int
    change: float
    tolerance: float
    cube: Callable[[], np.ndarray] = field(repr=False)


@dataclass(frozen=True, kw_only=True, eq=False)
class Result:
    """A reconstructed cube, and how the reconstruction went.

    cube: `[rows, cols, bands]`, float32, in the same units as the measured scene.
    noise_std: the RMS noise that was given or estimated, after any binning.
    registered_px: how far the lens had moved the last band against the first, as an RMS over the
        cube's pixels. It is 0 if the bands were left where they were.
    """

    cube: np.ndarray = field(repr=False)
    method: str
    iterations: int
    seconds: float
    converged: bool
    cancelled: bool
    noise_std: float
    registered_px: float = 0.0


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
    register: bool = True,
    start: np.ndarray | WarmStart | None = None,
    progress: Callable[[Progress], None] | None = None,
    cancel: threading.Event | None = None,
) -> Result:
    """Reconstruct a cube from measurements. `method` is one of the names in `METHODS`.

    size: the cube's rows and columns; by default `measurements.default_size`.
    bounds: the lowest and highest value that the cube may hold.
    balance: bring the bands to one level first, and restore them after. Real sensors need this,
        because their bands differ in gain. By default it is on for every method except `paper`.
    wavelet: the wavelet of the `paper` method, "db2" or "db4".
    tolerance: the `paper` method stops once an iteration changes the cube by less than this.
    max_iterations: the most iterations that `paper` runs, and the exact number that `best` runs.
    register: whether `best` undoes the shifts that a lens gives the bands of an MSVI mosaic,
        when the frame shows them clearly.
    start: a cube near the answer to start from, such as the cube of the previous frame. The
        viewer gives its own `WarmStart` instead, which is not for other programs.
    progress: a function that is called with a `Progress` after each iteration, on this thread.
    cancel: an event that stops the iterations when it is set. The cube so far is then returned.
    """
    # Imported here, because Numba and SciPy take a second to load and many callers never solve.
    from recon.methods.paper.wavelets import WAVELETS
    from recon.methods.problem import Problem, checked_size
    from recon.runtime.threads import serial_blas

    chosen, size = method_named(method), checked_size(measurements, size)
    if wavelet not in WAVELETS:
        raise InputError(f"There is no wavelet {wavelet!r}. Choose one of {', '.join(WAVELETS)}.")
    if not (tolerance or 0) >= 0 or (max_iterations or 0) < 0:
        raise InputError("The tolerance and the number of iterations must not be negative.")
    warm, start = (start, None) if isinstance(start, WarmStart) else (None, start)
    require_room(measurements, method, size, warm=start is not None)
    began = time.perf_counter()
    with serial_blas():
        problem = Problem.of(
            measurements, size, bounds, chosen.balances if balance is None else balance
        )
        if warm:
            problem = warm.with_operator(problem)
        solver = chosen.solve(
            problem, Settings(start, wavelet, tolerance, max_iterations, warm, register)
        )
        if isinstance(solver, Iterations):
            iterations, converged, cancelled = _iterate(problem, solver, progress, cancel)
            cube = problem.to_cube(solver.planes)
        else:
            cube, iterations, converged, cancelled = solver, 1, True, False
    return Result(
        cube=problem.for_user(cube),
        method=method,
        iterations=iterations,
        seconds=time.perf_counter() - began,
        converged=converged,
        cancelled=cancelled,
        noise_std=float(np.sqrt(np.mean(problem.band_variances * problem.levels**2))),
        registered_px=solver.registered_px if isinstance(solver, Iterations) else 0.0,
    )


OPTION_DEFAULTS = dict(reconstruct.__kwdefaults__ or {})


def preview(
    measurements: Measurements, mixing: np.ndarray, *, size: tuple[int, int] | None = None
) -> np.ndarray:
    """A quick picture whose channels are mixtures of the bands, such as red, green and blue.

    `mixing` holds the weights, `[channels, bands]`, and the result is `[rows, cols, channels]`. It
    uses a quicker form of the `live` method, which for an MSVI mosaic never forms the cube.
    """
    from recon.methods.live.estimate import live_estimate
    from recon.methods.problem import Problem
    from recon.runtime.threads import serial_blas

    mixing = np.asarray(mixing, float)
    bands = measurements.layout.bands
    if mixing.ndim != 2 or mixing.shape[1] != bands:
        raise InputError(f"The mixing matrix's shape is {mixing.shape}, not [channels, {bands}].")
    with serial_blas():
        problem = Problem.unbounded(measurements, size)
        return problem.for_user(live_estimate(problem, mixing))


def _iterate(
    problem: Problem,
    solver: Iterations,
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
                        cube=lambda: problem.for_user(problem.to_cube(solver.planes)),
                    )
                )
    return iteration, bool(converged), False
