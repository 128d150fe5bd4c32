"""The `best` method: ADMM with a locally adaptive denoiser in place of the ℓ1 shrinkage.

    x ← argmin ‖x - (z - u)‖² / η + ‖(Φx - y) / σ‖² / κ    within the box
    z ← denoise(x + u; η)                                  in a spectral basis learnt from z

The level η falls from step to step, so that the broad structure settles before the detail. The
problem is not convex, so the schedule has a set length and no tolerance.
"""

from collections.abc import Generator
from typing import NamedTuple

import numpy as np
from numpy import float32, uint64
from scipy import ndimage

from recon.methods.base import Iterations, Settings
from recon.methods.best.denoiser import Denoiser
from recon.methods.best.even_regions import level_even_regions
from recon.methods.best.learnt_basis import learn_basis
from recon.methods.data_fit import DataFit
from recon.methods.live.estimate import live_estimate
from recon.methods.live.periodic import is_periodic, periodic_estimate
from recon.methods.problem import Problem
from recon.methods.spectral import mix
from recon.methods.start import draw_to_data, updated
from recon.methods.warm import WarmStart
from recon.operators import forward
from recon.runtime.cancelling import checkpoint
from recon.runtime.threads import for_each, kernel

# These constants were tuned on crops of CAVE scenes, three synthetic scenes and one MSRC capture
# (docs/method.md). Each pair is a value at rate 1/16, and the power of 16 × rate that scales it.
_ITERATIONS = {"msvi": (80, -0.35), "msrc": (200, -0.25)}
_LAST_LEVEL_PER_CONTRAST = (0.012, -1.5)
_KAPPA = (0.075, 0.3)
_SHARE_EXPONENT = (0.9, -0.23)

_SHARE = 0.1
# Noisy data support fewer spectral directions, from 25 dB under the details' variance up to it.
_NOISY_EXPONENT = 0.3
_NOISY_DECADES = 2.5
_LAST_LEVEL_PER_NOISE = 0.035
_FIRST_OVER_LAST = 10.0
# Of the iterations: from the cube of another frame, and from that of the same scene in less light.
_WARM_SHARE, _RESUMED_SHARE = 0.4, 0.36
_RESUMED_SLOPE = 1.3
_RELAXATION = 1.7
_RELEARN_EVERY = 10
# A sinc² PSF h passes about this many times Σh² of all spatial frequencies.
_PASSBAND = 9.0
# The multiple of the noise's energy that a neighbourhood's residual may keep, for clean data and
# for noisy data, where a chance excess would do more harm.
_NOISE_LEFT = (0.95, 1.45)
_NEARBY_PX = 15


class _Factors(NamedTuple):
    """On the constants above. `coarse_noise` is on the denoiser's noise at its coarse scale."""

    iterations: float = 1.0
    first_over_last: float = 1.0
    kappa: float = 1.0
    per_contrast: float = 1.0
    per_noise: float = 1.0
    coarse_noise: float = 1.0


# A cube that is finer than the cells has few samples for each voxel, but they pin its coarse part,
# and so its noise lies there too. Its finest detail comes in only at high levels.
_FINE_FACTORS = _Factors(
    iterations=0.6,
    first_over_last=10.0,
    kappa=0.28,
    per_contrast=0.4,
    per_noise=0.04,
    coarse_noise=3.0,
)


def iterations(problem: Problem, settings: Settings) -> Iterations:
    measured, warm = problem.measurements, settings.warm
    if warm:
        warm.lend_operator(problem)
    cold = _factors(problem).iterations * _at_rate(_ITERATIONS[measured.scheme], problem)

    def falling(usual: float) -> np.ndarray:
        count = round(usual) if settings.max_iterations is None else settings.max_iterations
        return np.arange(count)[::-1] / max(count, 1)

    if warm and (planes := warm.planes(problem)) is not None:
        # Only the high levels bring back detail that less light had hidden. They would wipe out
        # what is there, unless the level rises slowly enough for the dual to follow.
        fall = falling(max(cold - warm.iterations, _RESUMED_SHARE * cold))
        heights = _RESUMED_SLOPE * np.minimum(fall, 2 * (1 - fall))
    elif settings.start is None:
        estimate = periodic_estimate if is_periodic(problem) else live_estimate
        heights, planes = falling(cold), problem.to_planes(estimate(problem))
    else:
        heights, planes = (
            _WARM_SHARE * falling(_WARM_SHARE * cold),
            updated(problem, settings.start),
        )
    return Iterations(planes, _steps(problem, planes, heights, warm), len(heights))


def _steps(
    problem: Problem, planes: np.ndarray, heights: np.ndarray, warm: WarmStart | None
) -> Generator[tuple[float, bool], None, None]:
    """Improve `planes` (z) in place, yielding each step's change and whether it is the last.

    heights: each step's level on a logarithmic scale, from 1 for a cold start's first to 0.
    """
    factors = _factors(problem)
    fit, denoise = DataFit(problem), Denoiser(planes.shape, factors.coarse_noise)
    state, fitted, target = _copy(planes), _copy(planes), _copy(planes)  # z + u, x and z - u
    kappa, exponent = factors.kappa * _at_rate(_KAPPA, problem), _at_rate(_SHARE_EXPONENT, problem)
    per_contrast = factors.per_contrast * _at_rate(_LAST_LEVEL_PER_CONTRAST, problem)
    noise = max(float(problem.band_variances.mean()), 1e-20)
    least_level = factors.per_noise * _LAST_LEVEL_PER_NOISE * noise
    level, rescale = 0.0, 1.0

    def relax(k: int) -> None:
        _relax(state[k].ravel(), planes[k].ravel(), fitted[k].ravel(), float32(rescale))

    def reflect(k: int) -> None:
        _reflect(state[k].ravel(), planes[k].ravel(), target[k].ravel())

    for done, height in enumerate(heights.tolist()):
        left = len(heights) - 1 - done
        if done % _RELEARN_EVERY == 0:
            basis, variances, contrast = learn_basis(planes, problem.frames.layout)
            noisiness = np.clip(1 + np.log10(noise / contrast) / _NOISY_DECADES, 0, 1)
            shares = _SHARE * variances ** (exponent + _NOISY_EXPONENT * noisiness)
        above_last = (factors.first_over_last * _FIRST_OVER_LAST) ** height
        before, level = level, (per_contrast * contrast + least_level) * above_last
        rescale = level / (before or level)

        moved = fit.project(target, rescale, fitted, weight=level / kappa)
        for_each(relax, len(planes))
        denoise(mix(basis, state, target), level, shares, planes)
        mix(basis.T, planes, planes)
        for_each(reflect, len(planes))

        if warm:
            warm.keep(problem, planes)
        if not left:
            _restore_grain(problem, planes, np.interp(noisiness, (0, 1), _NOISE_LEFT))
            level_even_regions(problem, planes)
        yield moved / np.sqrt(contrast), not left


def _factors(problem: Problem) -> _Factors:
    return _FINE_FACTORS if problem.measurements.has_fine_detail else _Factors()


def _copy(planes: np.ndarray) -> np.ndarray:
    copy = np.empty_like(planes)
    for_each(lambda k: np.copyto(copy[k], planes[k]), len(planes))
    return copy


def _effective_rate(problem: Problem) -> float:
    """Samples for each voxel, between 1/16 and 4. Those of a blurred image repeat one another."""
    rate, psf = problem.data.size / np.prod(problem.operator.shape), problem.measurements.psf
    if psf is not None:
        rate *= min(1, _PASSBAND * np.sum(np.square(psf)) / len(psf))
    return float(np.clip(rate, 1 / 16, 4))


def _at_rate(law: tuple[float, float], problem: Problem) -> float:
    return law[0] * (16 * _effective_rate(problem)) ** law[1]


def _restore_grain(problem: Problem, planes: np.ndarray, noise_left: float) -> None:
    """Give back the part of the residual that is too strong to be noise.

    It is detail that the denoiser's model has no room for. At low rates it would show as speckle at
    the sampled voxels, so it is given back in proportion to the rate.
    """
    samples = problem.operator.samples
    residual = problem.data - forward(problem.operator, planes)

    def nearby(values: np.ndarray) -> np.ndarray:
        checkpoint()
        window = (1, _NEARBY_PX, _NEARBY_PX)
        return samples.gather(ndimage.uniform_filter(samples.scatter(values), window))

    energy, expected = (
        nearby(values)
        for values in (np.square(residual / problem.noise), np.full_like(residual, noise_left))
    )
    residual *= min(1, _effective_rate(problem)) * (1 - expected / np.maximum(energy, expected))
    draw_to_data(problem.operator, residual, planes)


@kernel
def _relax(state: np.ndarray, clean: np.ndarray, fitted: np.ndarray, rescale: float) -> None:
    """The scaled dual u follows the level, hence `rescale`."""
    for j in range(uint64(state.size)):
        dual = rescale * (state[j] - clean[j])
        state[j] = clean[j] + dual + float32(_RELAXATION) * (fitted[j] - clean[j])


@kernel
def _reflect(state: np.ndarray, clean: np.ndarray, target: np.ndarray) -> None:
    for j in range(uint64(state.size)):
        target[j] = float32(2) * clean[j] - state[j]
