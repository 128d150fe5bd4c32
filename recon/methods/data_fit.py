"""The constraints: the noise ball ‖(Φx - y) / σ‖ ≤ 1.01 √m, and the box."""

from weakref import WeakKeyDictionary

import numpy as np
from numpy import float32, uint64
from scipy.linalg import eigvalsh_tridiagonal

from recon.methods.problem import Problem
from recon.operators import Operator, forward, gram
from recon.operators.msvi import MsviOperator
from recon.runtime.threads import for_each, for_spans, kernel

_BALL_MARGIN = 1.01  # the noise's norm varies a little about √m
_LANCZOS_STEPS = 12
# Lanczos approaches the largest eigenvalue from below, and ADMM bears a step at most 5 % too long.
_STEP_MARGIN = 1.02
_SAMPLES_PER_TASK = 1 << 18
# For as long as an operator lives, which a warm start prolongs.
_known_steps: WeakKeyDictionary[Operator, np.ndarray] = WeakKeyDictionary()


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
        if (operator := self._operator) not in _known_steps:
            steps = for_each(lambda band: _steps(operator, band), len(self._box))
            _known_steps[operator] = np.concatenate(steps)
        self._steps = _known_steps[operator]
        self._dual = np.zeros_like(self._data)
        self._pull = np.zeros(self._operator.shape, float32)
        self._multiplier = 0.0

    def misfit(self, cube: np.ndarray) -> float:
        """How far `cube` lies from the data, as a multiple of the ball's radius."""
        residual = (forward(self._operator, cube) - self._data) / self._noise
        return float(np.linalg.norm(residual) / self._radius)

    def project(
        self, target: np.ndarray, rescale: float, cube: np.ndarray, weight: float | None = None
    ) -> float:
        """Move `cube` to the projection of `target`, and return the RMS of the move.

        The dual is scaled like ADMM's, so `rescale` is the ratio of this threshold to the last.
        With a `weight`, the penalty `weight` ‖(Φx - y) / σ‖² takes the place of the ball.
        """
        for_each(lambda band: self._ascend(band, target[band], float32(rescale)), len(cube))
        if weight is None:
            self._solve_multiplier()
        else:
            self._multiplier = weight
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


def _steps(operator: Operator, band: int) -> np.ndarray:
    """A step for each sample, as long as keeps the eigenvalues of s Φ Φᵀ within 1."""
    span = operator.samples.span(band)
    steps = np.ones(span.stop - span.start, float32)
    if not steps.size:
        return steps
    if isinstance(operator, MsviOperator):
        # Samples that crowd together, or lie at the frame's edge, share their step.
        crowding = gram(operator, band, steps)
        steps /= np.maximum(crowding, 0.8 * crowding.mean())
    root = np.sqrt(steps)
    vector = np.random.default_rng(band).standard_normal(steps.size, float32)
    vector /= np.linalg.norm(vector)
    previous = np.zeros_like(vector)
    diagonal, beside = [], [0.0]
    for _ in range(_LANCZOS_STEPS):
        product = root * gram(operator, band, root * vector) - beside[-1] * previous
        diagonal.append(float(product @ vector))
        product -= diagonal[-1] * vector
        beside.append(float(np.linalg.norm(product)))
        if beside[-1] <= 1e-4 * diagonal[0]:
            return steps / float32(eigvalsh_tridiagonal(diagonal, beside[1:-1])[-1])
        previous, vector = vector, product / beside[-1]
    return steps / float32(_STEP_MARGIN * eigvalsh_tridiagonal(diagonal, beside[1:-1])[-1])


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
