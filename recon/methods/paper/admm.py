"""The paper's problem, by over-relaxed ADMM.

    minimise ‖Ω A x‖₁   subject to   ‖(Φx - y) / σ‖ ≤ 1.01 √m,   low ≤ x ≤ high

A is a tight frame, so with the one split z = A x and the threshold t = 1/ρ an iteration is

    z, u ← shrink(A x, z, u; t Ω)        the prior
    x ← project(Aᵀ(z - u))               the constraints

The solution does not depend on t, but the speed does. A high threshold moves the coarse structure
quickly and a low one the detail, so t falls to a floor that follows the cube's own contrast.
"""

from collections.abc import Generator

import numpy as np

from recon.methods.base import Iterations, Settings
from recon.methods.paper.data_fit import DataFit
from recon.methods.paper.prior import WaveletPrior
from recon.methods.problem import Problem
from recon.methods.start import first_estimate, updated

_TOLERANCE = {"msvi": 0.008, "msrc": 0.003}
_MAX_ITERATIONS = 1000

# The schedule of t sets only the speed. Each value is for a cube whose typical voxel is 1.
_FIRST_THRESHOLD = {"msvi": 0.25, "msrc": 1.0}
_DECAY = {"msvi": 0.94, "msrc": 0.97}
_FLOOR_PER_CONTRAST = {"msvi": 0.12, "msrc": 0.03}
# A lower threshold fits the data sooner. Data that the box cannot fit must not lower it for ever.
_FITTED = 1.02
_LOWEST_SHARE = 0.05
# A warm start brings no duals, and a high threshold would wreck its cube while they are found. So
# the threshold rises from near zero to a share of its floor, and steps are judged as at the floor.
_FIRST_WARM_SHARE = 0.05
_WARM_GROWTH = 1.12
_WARM_SHARE = {"msvi": 0.3, "msrc": 0.4}


def iterations(problem: Problem, settings: Settings) -> Iterations:
    start, wavelet, tolerance, count = settings[:4]
    planes = first_estimate(problem) if start is None else updated(problem, start)
    tolerance = _TOLERANCE[problem.measurements.scheme] if tolerance is None else tolerance
    steps = _steps(problem, planes, wavelet, tolerance, start is not None)
    return Iterations(planes, steps, _MAX_ITERATIONS if count is None else count, tolerance)


def _steps(
    problem: Problem, planes: np.ndarray, wavelet: str, tolerance: float, warm: bool
) -> Generator[tuple[float, bool], None, None]:
    """Improve `planes` in place, yielding each iteration's change and whether it has converged.

    The change is the RMS step over the threshold, which measures how far from stationary the cube
    is, whatever its scale.
    """
    prior, fit = WaveletPrior(planes.shape, wavelet), DataFit(problem)
    target = np.empty_like(planes)
    schedule = _Schedule(problem, planes, warm)
    while True:
        prior.step(planes, schedule.threshold, target)
        step = fit.project(target, schedule.rescale, planes)
        change = schedule.share * step / schedule.threshold
        is_still = change < tolerance
        moved = schedule.advance(planes, is_still, fit)
        yield change, is_still and not moved


class _Schedule:
    """The threshold t. `rescale` is its last step's factor, which the scaled duals must follow."""

    def __init__(self, problem: Problem, planes: np.ndarray, warm: bool) -> None:
        scheme, rate = problem.measurements.scheme, problem.data.size / planes.size
        self._floor_per_contrast = _FLOOR_PER_CONTRAST[scheme] / np.clip(rate, 1 / 16, 1)
        self._decay, self._rising = _DECAY[scheme], warm
        self.threshold, self.rescale, self.share = _FIRST_THRESHOLD[scheme], 1.0, 1.0
        if warm:
            self.threshold = _FIRST_WARM_SHARE * self._floor_per_contrast * _contrast(planes)
            self.share = _WARM_SHARE[scheme]

    def advance(self, planes: np.ndarray, is_still: bool, fit: DataFit) -> bool:
        """Set the next iteration's threshold, and say whether it moved."""
        floor = self.share * self._floor_per_contrast * _contrast(planes)
        self._rising = self._rising and self.threshold * _WARM_GROWTH < floor
        falling = self.threshold > floor or (
            is_still and self.threshold > _LOWEST_SHARE * floor and fit.misfit(planes) > _FITTED
        )
        self.rescale = _WARM_GROWTH if self._rising else self._decay if falling else 1.0
        self.threshold *= self.rescale
        return self._rising or falling


def _contrast(planes: np.ndarray) -> float:
    """The mean step between neighbouring voxels, on a sample of rows. Never quite zero."""
    stride = max(1, planes.shape[1] // 16) | 1
    rows, below = planes[:, :-1:stride], planes[:, 1::stride]
    steps = np.abs(below - rows).sum() + np.abs(np.diff(rows, axis=2)).sum()
    return max(float(steps) / max(1, 2 * rows.size), 1e-3)
