"""The `live` method: the linear estimate under a Gaussian model of scenes."""

from __future__ import annotations

import numpy as np
from scipy import fft, optimize

from recon.gaussian import fit_strength, spatial_power, spectral_components
from recon.mosaic_filter import apply_filter, design_filter
from recon.operators import adjoint, forward
from recon.parallel import for_each
from recon.problem import Problem
from recon.resampling import lanczos
from recon.spectral import mix

_STEPS = {"msvi": 25, "msrc": 15}
# The share of the samples' number that the conjugate gradients may spend on degrees of freedom.
_FREEDOM = {"msvi": 0.9, "msrc": 0.5}
_LEAST_NOISE_RATIO = 1e-7


def live_estimate(problem: Problem, mixing: np.ndarray | None = None) -> np.ndarray:
    """The cube or, with `mixing` (`[channels, bands]`), those mixtures of its bands."""
    frames = problem.frames
    noise = np.sqrt(frames.band_variances()) / problem.levels
    if problem.measurements.scheme == "msvi" and frames.layout.is_mosaic:
        return _filtered(problem, noise, mixing)
    cube = problem.to_cube(_solved(problem, noise))
    return cube if mixing is None else cube @ mixing.T.astype(np.float32)


def _filtered(problem: Problem, noise: np.ndarray, mixing: np.ndarray | None) -> np.ndarray:
    frames, levels, layout = problem.frames, problem.levels, problem.frames.layout
    tiles = np.divide(frames.values.shape[1:], layout.tile.shape)
    down, across = np.clip(np.ceil(problem.size / tiles - 1e-9), 1, layout.tile.shape).astype(int)
    strength = fit_strength(frames, levels, noise, across / layout.tile.shape[1])
    # Rounded, so that a stream of like frames shares one filter.
    ratios = 2 ** (np.round(2 * np.log2(np.maximum(noise**2 / strength, _LEAST_NOISE_RATIO))) / 2)
    weights = design_filter(layout, (down, across), problem.measurements.bin_px, tuple(ratios))
    from recon.mosaic_filter import margin_tiles

    window = tuple((2 * np.array(margin_tiles(layout)) + 1) * layout.tile.shape)
    weights = weights * levels / levels[layout.band_map(window)].reshape(-1, 1, 1, 1)
    bounds = problem.bounds
    if mixing is not None:
        weights, bounds = weights @ mixing.T, (-np.inf, np.inf)
    cube = apply_filter(_filled(problem), layout, weights, bounds)
    covered = tiles * (down, across)
    if np.allclose(covered, problem.size):
        return np.ascontiguousarray(cube[: problem.size[0], : problem.size[1]])
    for axis in (0, 1):
        lines = np.moveaxis(cube, axis, 0)[: int(np.ceil(covered[axis] - 1e-9))]
        matrix = lanczos(len(lines), problem.size[axis], covered[axis]).astype(np.float32)
        resized = matrix @ lines.reshape(len(lines), -1)
        cube = np.moveaxis(resized.reshape(-1, *lines.shape[1:]), 0, axis)
    return np.ascontiguousarray(np.clip(cube, *bounds))


def _filled(problem: Problem) -> np.ndarray:
    """The frame, with each pixel that is not valid taken from its band's valid neighbours."""
    frames = problem.frames
    frame = frames.values[0]
    if frames.valid is None:
        return frame
    valid, (down, across) = frames.valid[0], frames.layout.tile.shape
    rows, cols = np.divmod(np.flatnonzero(~valid), frame.shape[1])
    sums, counts = np.zeros((2, rows.size), np.float32)
    for row, col in (
        (rows - down, cols),
        (rows + down, cols),
        (rows, cols - across),
        (rows, cols + across),
    ):
        inside = (row >= 0) & (row < frame.shape[0]) & (col >= 0) & (col < frame.shape[1])
        near = np.where(inside, row, rows), np.where(inside, col, cols)
        sums += frame[near]
        counts += valid[near]
    # A whole area that is not valid is saturated, and what was recorded there is the best guess.
    side = problem.measurements.bin_px
    if side > 1:
        recorded = problem.measurements.values[
            0, rows // down * side + rows % down, cols // across * side + cols % across
        ]
    else:
        recorded = problem.measurements.values[0, rows, cols]
    frame = frame.copy()
    lone = np.nan_to_num(recorded, nan=0, posinf=0, neginf=0)
    frame[rows, cols] = np.where(counts > 0, sums / np.maximum(counts, 1), lone)
    return frame


def _solved(problem: Problem, noise: np.ndarray) -> np.ndarray:
    """Conjugate gradients on the model's own basis, for layouts and schemes with no one filter."""
    operator, scheme = problem.operator, problem.measurements.scheme
    bands, rows, cols = operator.shape
    basis, variances = spectral_components(problem.frames.layout)
    grey, colour = spatial_power(np.arange(rows) / (2 * rows), np.arange(cols) / (2 * cols))
    pitch = cols / problem.frames.values.shape[2] if scheme == "msvi" else 1.0
    power = np.concatenate([grey[None], variances[:, None, None] * colour]).astype(np.float32)
    power *= np.float32(fit_strength(problem.frames, problem.levels, noise, pitch))
    power[:, 0, 0] += rows * cols
    rate = problem.data.size / power.size
    sample = rate * power.ravel()[:: max(1, power.size // 50_000) | 1].astype(float)

    def excess(log_variance: float) -> float:
        return np.mean(sample / (sample + np.exp(log_variance))) - _FREEDOM[scheme] * min(rate, 1)

    variance = np.float32(
        max(np.exp(optimize.brentq(excess, -60, 60, xtol=0.05)), np.mean(noise**2))
    )

    def to_planes(spectrum: np.ndarray) -> np.ndarray:
        return mix(
            basis.T, np.stack(for_each(lambda k: fft.idctn(spectrum[k], norm="ortho"), bands))
        )

    def to_spectrum(planes: np.ndarray) -> np.ndarray:
        mix(basis, planes, planes)
        return np.stack(for_each(lambda k: fft.dctn(planes[k], norm="ortho"), bands))

    from scipy.sparse.linalg import LinearOperator, cg

    penalty = (variance / power).ravel()
    scaling = 1 / (penalty + np.float32(rate))
    system = LinearOperator(
        (power.size,) * 2,
        lambda s: (
            to_spectrum(
                adjoint(operator, forward(operator, to_planes(s.reshape(power.shape))))
            ).ravel()
            + penalty * s
        ),
        dtype=np.float32,
    )
    guide = LinearOperator(system.shape, lambda s: scaling * s, dtype=np.float32)
    solution = cg(
        system,
        to_spectrum(adjoint(operator, problem.data)).ravel(),
        rtol=1e-4,
        maxiter=_STEPS[scheme],
        M=guide,
    )[0]
    return to_planes(solution.reshape(power.shape))
