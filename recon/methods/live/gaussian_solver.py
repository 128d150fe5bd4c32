"""The Gaussian model's estimate where no one filter gives it: MSRC, random and tiled layouts.

Conjugate gradients on (ΦᵀΦ + σ² C⁻¹) x = Φᵀy, in the basis in which the model C is diagonal.
"""

import math
from collections.abc import Callable

import numpy as np
import scipy  # which loads its slow optimisers only when they are first used
from scipy import fft, ndimage
from scipy.sparse.linalg import LinearOperator, cg

from recon.methods.live.strength import fit_strength, semivariance
from recon.methods.problem import Problem
from recon.methods.spectral import mix
from recon.model.scenes import component_power, spectral_components
from recon.operators import Operator, adjoint, forward
from recon.runtime.threads import for_each

_STEPS = {"msvi": 20, "msrc": 25}
# So few steps converge only if the model has fewer degrees of freedom than there are samples.
_FREEDOM_PER_SAMPLE = {"msvi": 0.95, "msrc": 0.35}
_SMOOTHED_MODES = 5


def gaussian_estimate(
    problem: Problem, operator: Operator | None = None, strength: float = 1.0
) -> np.ndarray:
    """With another `operator` on the same samples, and the model's power times `strength`."""
    operator, scheme = operator or problem.operator, problem.measurements.scheme
    basis = spectral_components(problem.frames.layout)[0]
    rate = problem.data.size / math.prod(operator.shape)
    passed = _passed(operator) if scheme == "msrc" else np.float32(rate)
    power = _model_power(problem, passed / rate) * np.float32(strength)
    variance = max(
        _variance_for_freedom(passed * power, _FREEDOM_PER_SAMPLE[scheme] * min(rate, 1)),
        problem.band_variances.mean(),
    )
    penalty = np.float32(variance) / power
    penalty, scaling = penalty.ravel(), (1 / (penalty + passed)).ravel()

    def to_planes(spectrum: np.ndarray) -> np.ndarray:
        planes = _each_plane(fft.idctn, spectrum.reshape(power.shape))
        return mix(basis.T, planes, planes)

    def from_samples(values: np.ndarray) -> np.ndarray:
        return _each_plane(fft.dctn, mix(basis, adjoint(operator, values))).ravel()

    def normal(spectrum: np.ndarray) -> np.ndarray:
        return from_samples(forward(operator, to_planes(spectrum))) + penalty * spectrum

    shape = (power.size, power.size)
    spectrum, _ = cg(
        LinearOperator(shape, normal, dtype=np.float32),
        from_samples(problem.data),
        rtol=1e-5,
        maxiter=_STEPS[scheme],
        M=LinearOperator(shape, lambda residual: scaling * residual, dtype=np.float32),
    )
    return to_planes(spectrum)


def _passed(operator: Operator) -> np.ndarray:
    """ΦᵀΦ's diagonal in the DCT's basis, from white noise. The patterns and the PSF shape it."""
    noise = np.random.default_rng(0).standard_normal(operator.samples.starts[-1], np.float32)
    power = np.mean(np.square(_each_plane(fft.dctn, adjoint(operator, noise))), axis=0)
    return ndimage.uniform_filter(power, _SMOOTHED_MODES) + np.float32(1e-6) * power.mean()


def _model_power(problem: Problem, gain: np.ndarray | np.floating) -> np.ndarray:
    """`gain` is the power that each mode gives to a sample."""
    (rows, cols), measured = problem.size, problem.measurements
    across, width = np.arange(cols) / (2 * cols), problem.frames.values.shape[2]
    power = component_power(problem.frames.layout, np.arange(rows) / (2 * rows), across)
    if measured.scheme == "msvi":
        power *= np.float32(fit_strength(problem, cols / width))
    else:
        lag, signal = semivariance(problem)
        sites = measured.values.shape[2] // measured.bin_px
        lag_voxels = lag * sites / width * cols / measured.default_size[1]
        steps = gain * (1 - np.cos(2 * np.pi * lag_voxels * across))
        power *= np.float32(signal / np.mean(power.mean(axis=0) * steps))
    power[:, 0, 0] += rows * cols  # each band's level is free
    return power


def _variance_for_freedom(power: np.ndarray, share: float) -> float:
    """The noise at which a Wiener filter keeps this share of the modes."""
    some = power.ravel()[:: power.size // 50_000 | 1].astype(float)
    return np.exp(
        scipy.optimize.brentq(
            lambda log: np.mean(some / (some + np.exp(log))) - share, -90, 90, xtol=0.05
        )
    )


def _each_plane(transform: Callable[..., np.ndarray], planes: np.ndarray) -> np.ndarray:
    return np.stack(for_each(lambda k: transform(planes[k], norm="ortho"), len(planes)))
