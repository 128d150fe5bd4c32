"""The constraints: the noise ball ‖(Φx - y) / σ‖ ≤ 1.01 √m, and the box."""

import numpy as np
from numpy import float32, uint64

from recon.methods.dual_steps import dual_steps
from recon.methods.problem import Problem
from recon.operators import forward
from recon.runtime.threads import for_each, for_spans, kernel

_BALL_MARGIN = 1.01  # the noise's norm varies a little about √m
_SAMPLES_PER_TASK = 1 << 18


class DataFit:
    """Projects onto the constraints, by one warm-started step on the ball's dual v for each call.

        x = clip(r - Φᵀv),    v ← prox(v + s (Φx - y))

    Where Φ only picks voxels, one step is the exact projection onto the ball. Elsewhere the steps
    converge together with the iteration that calls them.
    """

    def __init__(self, problem: Problem) -> None:
        self._operator, self._box = problem.operator, problem.box
        self._data, self._noise = problem.data, problem.noise
        self._radius = _BALL_MARGIN * np.sqrt(self._data.size)
        self._steps = dual_steps(self._operator)
        self._dual = np.zeros_like(self._data)
        self._pull = np.zeros(self._operator.shape, float32)
        self._multiplier = 0.0

    def misfit(self, cube: np.ndarray) -> float:
        """How far `cube` lies from the data, as a multiple of the ball's radius."""
        residual = (forward(self._operator, cube) - self._data) / self._noise
        return float(np.linalg.norm(residual) / self._radius)

    def project(self, target: np.ndarray, rescale: float, cube: np.ndarray) -> float:
        """Move `cube` to the projection of `target`, and return the RMS of the move.

        The dual is scaled like ADMM's, so `rescale` is the ratio of this threshold to the last.
        """
        for_each(lambda band: self._ascend(band, target[band], float32(rescale)), len(cube))
        self._solve_multiplier()
        moves = for_each(lambda band: self._descend(band, target[band], cube[band]), len(cube))
        return float(np.sqrt(sum(moves) / cube.size))

    def _ascend(self, band: int, target: np.ndarray, rescale: np.float32) -> None:
        span = self._operator.samples.span(band)
        trial = self._pull[band]  # rebuilt by _descend
        _pull_into_box(target.reshape(-1), trial.reshape(-1), rescale, *self._box[band])
        residual = self._operator.forward(band, trial) - self._data[span]
        self._dual[span] = rescale * self._dual[span] + self._steps[span] * residual

    def _solve_multiplier(self) -> None:
        """Find the λ ≥ 0 at which ‖σ v / (λ + s σ²)‖ is the radius: Newton on its reciprocal."""
        for _ in range(50):
            sums = for_spans(
                lambda i: _ball_sums(
                    self._dual[i], self._noise[i], self._steps[i], self._multiplier
                ),
                self._dual.size,
                _SAMPLES_PER_TASK,
            )
            square, slope = np.sum(sums, axis=0)
            excess = np.sqrt(square) / self._radius - 1
            before = self._multiplier
            self._multiplier = (
                max(0.0, self._multiplier + excess * square / slope) if slope else 0.0
            )
            if abs(excess) < 1e-3 or before == self._multiplier:
                return

    def _descend(self, band: int, target: np.ndarray, plane: np.ndarray) -> float:
        span = self._operator.samples.span(band)
        dual, pull = self._dual[span], self._pull[band]
        _shrink(dual, self._noise[span], self._steps[span], self._multiplier)
        pull[:] = 0
        self._operator.add_adjoint(band, dual, pull)
        return _settle(target.reshape(-1), pull.reshape(-1), *self._box[band], plane.reshape(-1))


@kernel
def _pull_into_box(
    target: np.ndarray, pull: np.ndarray, rescale: float, low: float, high: float
) -> None:
    for j in range(uint64(pull.size)):
        pull[j] = min(max(target[j] - rescale * pull[j], low), high)


@kernel
def _settle(
    target: np.ndarray, pull: np.ndarray, low: float, high: float, plane: np.ndarray
) -> float:
    moved = float32(0)
    for j in range(uint64(plane.size)):
        value = min(max(target[j] - pull[j], low), high)
        moved += (value - plane[j]) * (value - plane[j])
        plane[j] = value
    return float(moved)


@kernel
def _ball_sums(
    dual: np.ndarray, noise: np.ndarray, steps: np.ndarray, multiplier: float
) -> tuple[float, float]:
    square = slope = 0.0
    for j in range(uint64(dual.size)):
        inverse = 1 / (multiplier + steps[j] * noise[j] * noise[j])
        term = (noise[j] * dual[j] * inverse) ** 2
        square += term
        slope += term * inverse
    return square, slope


@kernel
def _shrink(dual: np.ndarray, noise: np.ndarray, steps: np.ndarray, multiplier: float) -> None:
    for j in range(uint64(dual.size)):
        dual[j] *= multiplier / (multiplier + steps[j] * noise[j] * noise[j])
