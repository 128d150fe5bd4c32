"""The core of `best`'s denoiser: a 4×4 DCT whose coefficients meet a local Wiener filter.

Near any point a scene holds few materials, so its details point in few spectral directions. Each
coefficient d, a vector over the spectral components, is modelled as Gaussian with covariance

    s (C + diag(shares))

where s is the local energy of its own sub-band, and C is the local covariance of all sub-bands,
scaled to trace 1 in the `LEADING` components. For the other components only its diagonal is used.
The kernels give the part of d that this model calls noise.

They work on one row of windows, each of which covers 2×2 cells of 2×2 pixels. A row of cells is
`[components, 4 × width]`: all its upper left pixels, then the upper right, lower left and lower
right ones. The first window of a row and its last two have no neighbour, and are not to be used.
"""

from typing import Any, NamedTuple

import numpy as np

from recon.runtime.lanes import LANES, delayed, filled, inlined, larger, load, registers, store
from recon.runtime.threads import kernel

LEADING = 4
SUBBANDS = 16  # the first is the window's mean, which belongs to the next coarser scale
_PAIRS, _ENTRIES = LEADING * (LEADING + 1) // 2, LEADING**2
# For each window: each sub-band's energy, and then the covariance's lower triangle.
STATISTICS = SUBBANDS + _PAIRS
_COS, _SIN = np.sqrt(2) * np.cos(np.pi / 8), np.sqrt(2) * np.sin(np.pi / 8)


class Model(NamedTuple):
    """The filter at one scale, in float32.

    noise: the variance of the noise.
    shares: each component's least part of a detail.
    weights: a factor on each sub-band's energy.
    gate: energies under this multiple of the noise are mostly the noise's own, and are discounted.
    energy_reach, covariance_reach: the weight of the next window in these local means, where a
        window's own is 1.
    trailing_trust: a factor on the measured part of C outside the leading components.
    glint_energy: detail this strong is unlike the rest of the scene, and so may be its spectrum.
        There `glint_share` is added to the leading shares.
    """

    noise: np.float32
    shares: np.ndarray
    weights: np.ndarray
    gate: np.float32
    energy_reach: np.float32
    covariance_reach: np.float32
    trailing_trust: np.float32
    glint_energy: np.float32
    glint_share: np.float32


@kernel
def measure(
    upper: np.ndarray, lower: np.ndarray, width: int, details: np.ndarray, statistics: np.ndarray
) -> None:
    """The leading components' coefficients between two rows of cells, and their statistics."""
    d, products = registers(SUBBANDS), registers(_PAIRS)
    for j in range(0, width, LANES):
        for k in range(LEADING):
            _analyse(upper, lower, k * upper.shape[1] + j, width, d)
            for band in range(1, SUBBANDS):
                store(details, _detail(j, band, k), d[band])
        for pair in range(_PAIRS):
            products[pair] = filled(0)
        for band in range(1, SUBBANDS):
            energy = filled(0)
            for p in range(LEADING):
                d[p] = load(details, _detail(j, band, p))
                energy += d[p] * d[p]
                for q in range(LEADING):
                    if q <= p:
                        products[_pair(p, q)] += d[p] * d[q]
            store(statistics, band * width + j, energy)
        for pair in range(_PAIRS):
            store(statistics, (SUBBANDS + pair) * width + j, products[pair])


@kernel
def filter_leading(
    statistics: np.ndarray,
    row: int,
    width: int,
    model: Model,
    details: np.ndarray,
    strengths: np.ndarray,
) -> None:
    """Replace `details` by their noise, and leave each sub-band's s / noise in `strengths`.

    `statistics` holds this row's, and its neighbours', by row modulo 3. Its fourth row is scratch.
    """
    above, here, below = statistics[(row + 2) % 3], statistics[row % 3], statistics[(row + 1) % 3]
    local, near, far = statistics[3], model.energy_reach, model.covariance_reach
    for at in range(width, STATISTICS * width, LANES):
        reach = near if at < SUBBANDS * width else far
        store(local, at, load(here, at) + reach * (load(above, at) + load(below, at)))
    covariance, system, d = registers(_PAIRS), registers(_ENTRIES), registers(LEADING)
    for j in range(0, width, LANES):
        trace = filled(1e-20)
        for pair in range(_PAIRS):
            covariance[pair] = _along(local, (SUBBANDS + pair) * width + j, far)
        for p in range(LEADING):
            trace += covariance[_pair(p, p)]
        for pair in range(_PAIRS):
            covariance[pair] = covariance[pair] / trace
        glint = larger(1 - model.glint_energy / trace, 0)
        for p in range(LEADING):
            covariance[_pair(p, p)] += model.shares[p] + glint * model.glint_share
        # The mean has no strength, so its place holds the scale of C.
        store(strengths, j * SUBBANDS, model.trailing_trust / (trace + model.noise))
        for band in range(1, SUBBANDS):
            energy = _along(local, band * width + j, near)
            s = model.weights[band] / model.noise * energy
            s *= energy / (energy + model.gate * model.noise)
            store(strengths, j * SUBBANDS + band * LANES, s)
            for p in range(LEADING):
                d[p] = load(details, _detail(j, band, p))
                for q in range(LEADING):
                    if q <= p:
                        system[p * LEADING + q] = s * covariance[_pair(p, q)]
                system[p * LEADING + p] += 1
            _solve(system, d)
            for p in range(LEADING):
                store(details, _detail(j, band, p), d[p])


@kernel
def synthesise_noise(
    upper: np.ndarray,
    lower: np.ndarray,
    width: int,
    shares: np.ndarray,
    details: np.ndarray,
    strengths: np.ndarray,
    pending: np.ndarray,
    noise: np.ndarray,
) -> None:
    """Complete the `noise` of the upper row of cells, and leave the lower row's part `pending`."""
    d, carried = registers(SUBBANDS), registers(8)
    for k in range(len(shares)):
        for i in range(8):
            carried[i] = filled(0)
        for j in range(0, width, LANES):
            at = k * upper.shape[1] + j
            if k < LEADING:
                for band in range(1, SUBBANDS):
                    d[band] = load(details, _detail(j, band, k))
            else:
                _analyse(upper, lower, at, width, d)
                energy = filled(0)
                for band in range(1, SUBBANDS):
                    energy += d[band] * d[band]
                share = shares[k] + energy * load(strengths, j * SUBBANDS)
                for band in range(1, SUBBANDS):
                    d[band] = d[band] / (1 + share * load(strengths, j * SUBBANDS + band * LANES))
            d[0] = filled(0)
            for i in range(4):
                a, b, c, e = _inverse_dct(d[4 * i], d[4 * i + 1], d[4 * i + 2], d[4 * i + 3])
                d[4 * i], d[4 * i + 1] = a + delayed(carried[i], c), b + delayed(carried[4 + i], e)
                carried[i], carried[4 + i] = c, e
            for i in range(2):
                a, b, c, e = _inverse_dct(d[i], d[4 + i], d[8 + i], d[12 + i])
                top, bottom = at + i * width, at + (2 + i) * width
                store(noise, top, a + load(pending, top))
                store(noise, bottom, b + load(pending, bottom))
                store(pending, top, c)
                store(pending, bottom, e)


@inlined
def _detail(window: int, band: int, component: int) -> int:
    return window * SUBBANDS * LEADING + (band * LEADING + component) * LANES


@inlined
def _pair(p: int, q: int) -> int:
    return p * (p + 1) // 2 + q


@inlined
def _along(sums: np.ndarray, at: int, reach: float) -> Any:
    """The local mean, from sums that have been taken down the columns."""
    total = load(sums, at) + reach * (load(sums, at - 1) + load(sums, at + 1))
    return total * (1 / (1 + 2 * reach) ** 2)


@inlined
def _analyse(upper: np.ndarray, lower: np.ndarray, at: int, width: int, d: Any) -> None:
    for i in range(4):
        top = at + i % 2 * width + i // 2
        bottom = top + 2 * width
        d[i], d[4 + i], d[8 + i], d[12 + i] = _dct(
            load(upper, top), load(upper, bottom), load(lower, top), load(lower, bottom)
        )
    for i in range(0, SUBBANDS, 4):
        d[i], d[i + 1], d[i + 2], d[i + 3] = _dct(d[i], d[i + 1], d[i + 2], d[i + 3])


@inlined
def _dct(a: Any, b: Any, c: Any, d: Any) -> tuple:
    """Twice the orthonormal DCT-II."""
    outer, inner, wide, narrow = a + d, b + c, a - d, b - c
    return outer + inner, _COS * wide + _SIN * narrow, outer - inner, _SIN * wide - _COS * narrow


@inlined
def _inverse_dct(a: Any, b: Any, c: Any, d: Any) -> tuple:
    outer, inner, wide, narrow = a + c, a - c, _COS * b + _SIN * d, _SIN * b - _COS * d
    return outer + wide, inner + narrow, inner - narrow, outer - wide


@inlined
def _solve(system: Any, d: Any) -> None:
    """d ← system⁻¹ d, by elimination in the lower triangle. Loops of fixed length are unrolled."""
    for p in range(LEADING):
        # No pivot is under 1, except by rounding.
        inverse = system[p * LEADING + p] = 1 / larger(system[p * LEADING + p], 1)
        for q in range(LEADING):
            if q > p:
                factor = system[q * LEADING + p] * inverse
                d[q] -= factor * d[p]
                for r in range(LEADING):
                    if r >= q:
                        system[r * LEADING + q] -= factor * system[r * LEADING + p]
    for p in range(LEADING - 1, -1, -1):
        for q in range(LEADING):
            if q > p:
                d[p] -= system[q * LEADING + p] * d[q]
        d[p] *= system[p * LEADING + p]
