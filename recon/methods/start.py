"""Where the iterative solvers start."""

from dataclasses import replace

import numpy as np
from scipy import ndimage
from scipy.sparse.linalg import LinearOperator, cg

from recon.errors import InputError
from recon.methods.live.estimate import live_estimate
from recon.methods.problem import Problem
from recon.model.samples import Frames
from recon.operators import Operator, adjoint, forward, gram
from recon.runtime.cancelling import checkpoint
from recon.runtime.threads import for_each

_TIKHONOV_STEPS = 4  # a rough solution will do, since it only starts or touches up a solver
_TIKHONOV_WEIGHT = 0.1


def first_estimate(problem: Problem) -> np.ndarray:
    """The paper's start: an interpolation, drawn to the data by Tikhonov's method.

    A coded frame is no picture, so for MSRC there is nothing to interpolate.
    """
    operator = problem.operator
    if problem.measurements.scheme == "msvi":
        planes = _interpolation(problem)
    else:
        planes = np.zeros(operator.shape, np.float32)

    draw_to_data(operator, problem.data - forward(operator, planes), planes)
    return planes


def updated(problem: Problem, cube: np.ndarray) -> np.ndarray:
    """An earlier cube plus the `live` estimate of what has changed, which may be everything."""
    n = problem.surplus
    cube, shape = (
        np.asarray(cube, np.float32),
        (*(side // n for side in problem.size), len(problem.levels)),
    )
    if cube.shape != shape:
        raise InputError(f"The starting cube's shape is {cube.shape}, not {shape}.")
    if not np.isfinite(cube).all():
        raise InputError("The starting cube holds NaN or infinite values.")
    planes, operator = problem.to_planes(cube), problem.operator
    misfit = problem.data - forward(operator, planes)
    residual = operator.samples.scatter(problem.sample_levels() * misfit)
    noise = problem.frames.pixel_noise()
    frames = Frames(residual, None, noise, problem.frames.layout)
    planes += problem.to_planes(
        live_estimate(replace(problem, frames=frames, bounds=(-np.inf, np.inf)))
    )
    return planes


def draw_to_data(operator: Operator, residual: np.ndarray, planes: np.ndarray) -> None:
    """Add argmin ‖Φδ - residual‖² + ε ‖δ‖² to `planes`, by a few conjugate-gradient steps."""

    def draw_band(band: int) -> None:
        wanted = residual[operator.samples.span(band)]
        if not wanted.any():
            return
        system = LinearOperator(
            (wanted.size, wanted.size),
            lambda values: gram(operator, band, values) + np.float32(_TIKHONOV_WEIGHT) * values,
            dtype=np.float32,
        )
        weights = cg(system, wanted, rtol=1e-3, maxiter=_TIKHONOV_STEPS)[0]
        operator.add_adjoint(band, weights, planes[band])

    for_each(draw_band, len(planes))


def _interpolation(problem: Problem) -> np.ndarray:
    """Each band's nearby samples, averaged; where it has none, the other bands'."""
    sums = adjoint(problem.operator, problem.data)
    weights = adjoint(problem.operator, np.ones_like(problem.data))
    density = problem.data.size / sums.size
    width = 2 * int(np.ceil(0.5 / np.sqrt(density))) + 1

    def smooth(plane: np.ndarray) -> np.ndarray:
        checkpoint()
        return ndimage.uniform_filter(ndimage.uniform_filter(plane, width), width)

    def blend(total: np.ndarray, weight: np.ndarray, fallback: np.ndarray | float) -> np.ndarray:
        little = np.float32(0.01 * density)
        return (smooth(total) + little * fallback) / (np.maximum(smooth(weight), 0) + little)

    grey = blend(sums.sum(axis=0), weights.sum(axis=0), float(problem.data.mean()))

    def interpolate(band: int) -> None:
        sums[band] = blend(sums[band], weights[band], grey)

    for_each(interpolate, len(sums))
    return sums
