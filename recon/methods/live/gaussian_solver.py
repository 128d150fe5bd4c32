"""The Gaussian model's estimate where no one filter gives it: MSRC, random and tiled layouts.

Conjugate gradients on (ΦᵀΦ + σ² C⁻¹) x = Φᵀy, in the basis in which the model C is diagonal.
"""

from collections.abc import Callable

import numpy as np
from scipy import fft, optimize
from scipy.sparse.linalg import LinearOperator, cg

from recon.methods.live.gaussian import fit_strength, spatial_power, spectral_components
from recon.methods.problem import Problem
from recon.methods.spectral import mix
from recon.operators import Operator, adjoint, forward
from recon.runtime.threads import for_each

_STEPS = {"msvi": 20, "msrc": 25}
# So few steps converge only if the model has fewer degrees of freedom than there are samples.
_FREEDOM_PER_SAMPLE = {"msvi": 0.95, "msrc": 0.35}


def gaussian_estimate(
    problem: Problem, operator: Operator | None = None, strength: float = 1.0
) -> np.ndarray:
    """With another `operator` on the same samples, and the model's power times `strength`."""
    operator, scheme = operator or problem.operator, problem.measurements.scheme
    basis = spectral_components(problem.frames.layout)[0]
    power = _model_power(problem) * np.float32(strength)
    rate = problem.data.size / power.size
    variance = max(
        _variance_for_freedom(rate * power, _FREEDOM_PER_SAMPLE[scheme] * min(rate, 1)),
        problem.band_variances.mean(),
    )
    penalty = (np.float32(variance) / power).ravel()
    scaling = 1 / (penalty + np.float32(rate))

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


def _model_power(problem: Problem) -> np.ndarray:
    rows, cols = problem.size
    variances = spectral_components(problem.frames.layout)[1]
    grey, colour = spatial_power(np.arange(rows) / (2 * rows), np.arange(cols) / (2 * cols))
    pitch = cols / problem.frames.values.shape[2] if problem.measurements.scheme == "msvi" else 1.0
    power = np.concatenate([grey[None], variances[:, None, None] * colour]).astype(np.float32)
    power *= np.float32(fit_strength(problem, pitch))
    power[:, 0, 0] += rows * cols  # each band's level is free
    return power


def _variance_for_freedom(power: np.ndarray, share: float) -> float:
    """The noise at which a Wiener filter keeps this share of the modes."""
    some = power.ravel()[:: power.size // 50_000 | 1].astype(float)
    return np.exp(
        optimize.brentq(
            lambda log: np.mean(some / (some + np.exp(log))) - share, -90, 90, xtol=0.05
        )
    )


def _each_plane(transform: Callable[..., np.ndarray], planes: np.ndarray) -> np.ndarray:
    return np.stack(for_each(lambda k: transform(planes[k], norm="ortho"), len(planes)))
