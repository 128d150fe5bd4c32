"""How far the iterative solvers may step on each sample's dual variable."""

from weakref import WeakKeyDictionary

import numpy as np
from numpy import float32
from scipy.linalg import eigvalsh_tridiagonal

from recon.operators import Operator, gram
from recon.operators.msvi import MsviOperator
from recon.runtime.threads import for_each

_LANCZOS_STEPS = 12
# Lanczos approaches the largest eigenvalue from below, and ADMM bears a step at most 5 % too long.
_STEP_MARGIN = 1.02
# For as long as an operator lives, which a warm start prolongs.
_known_steps: WeakKeyDictionary[Operator, np.ndarray] = WeakKeyDictionary()


def dual_steps(operator: Operator) -> np.ndarray:
    """A step s for each sample, as long as keeps the eigenvalues of s Φ Φᵀ within 1."""
    if operator not in _known_steps:
        steps = for_each(lambda band: _steps(operator, band), operator.shape[0])
        _known_steps[operator] = np.concatenate(steps)
    return _known_steps[operator]


def _steps(operator: Operator, band: int) -> np.ndarray:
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
