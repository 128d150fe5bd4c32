"""One level of `best`'s denoiser: a sliding DCT whose coefficients meet a local Wiener filter.

Near any point a scene holds few materials, so its details point in few spectral directions. Each
coefficient d, a vector over the spectral components, is modelled as Gaussian with covariance

    s (C + diag(shares))

where s is the local energy of its own sub-band, and C, of trace 1, is the local covariance of all
sub-bands in the `LEADING` components. The kernels give the part of d that this model calls noise.

Rows stream through small buffers, to stay in the cache. The last `MARGIN` columns of a plane are
padding, and results within a filter's reach of any edge are not to be used.
"""

import numpy as np
from numpy import float32, uint64
from scipy import fft

from recon.runtime.threads import kernel

LEADING = 4
MARGIN = 16
# Of the binomial window over which energies are averaged.
RADIUS = 2
# Energies under this multiple of the noise are mostly the noise's own.
_GATE = 1.2
_PAIRS = LEADING * (LEADING + 1) // 2

Bank = tuple[tuple[np.float32, ...], ...]


def dct_bank(taps: int) -> Bank:
    """The DCT's rows, scaled so that using them at every position is a tight frame."""
    rows = fft.dct(np.eye(taps), axis=0, norm="ortho") / np.sqrt(taps)
    return tuple(tuple(row) for row in rows.astype(float32))


@kernel
def low_pass(planes: np.ndarray, bank: Bank, step: int, out: np.ndarray) -> None:
    line = np.zeros((1, planes.shape[2]), float32)
    for k in range(len(planes)):
        for row in range(planes.shape[1] - (len(bank) - 1) * step):
            _down(planes[k], row, step, bank[0], line)
            _along(line, step, bank[0], out[k], row, 0)


@kernel
def noise_part(
    planes: np.ndarray,
    bank: Bank,
    step: int,
    noise: float,
    shares: np.ndarray,
    coarse: np.ndarray,
    out: np.ndarray,
) -> None:
    """Synthesise into `out` the noise in the details, with `coarse` as that of the low-pass."""
    components, height, width = planes.shape
    rows, count = height - (len(bank) - 1) * step, len(bank) ** 2
    ring = 2 * RADIUS + 1
    line = np.zeros((1, width), float32)
    leading = np.zeros((RADIUS + 1, LEADING, count, MARGIN + width), float32)
    trailing = np.zeros((count, MARGIN + width), float32)
    # Sub-band j's energy is row j, and the covariance's lower triangle follows. Row 0 is scratch.
    products = np.zeros((count + _PAIRS, width), float32)
    recent = np.zeros((ring, count + _PAIRS, width), float32)
    local = np.zeros((count + _PAIRS, width), float32)
    out[:] = 0
    for newest in range(rows):
        details = leading[newest % (RADIUS + 1)]
        for k in range(LEADING):
            _analyse(planes[k], newest, bank, step, line, details[k])
        _products(details, products)
        _smooth_along(products, recent[newest % ring])
        row = newest - RADIUS
        if row < 0:
            continue
        _smooth_down(recent, newest, local)
        _normalise(local, count, noise * _GATE)
        details = leading[row % (RADIUS + 1)]
        for band in range(1, count):
            _solve(details, band, local, noise, shares)
        for k in range(components):
            if k >= LEADING:
                _analyse(planes[k], row, bank, step, line, trailing)
                _scale(trailing, local, noise, shares[k])
            _synthesise(
                details[k] if k < LEADING else trailing, coarse[k], row, bank, step, line, out[k]
            )


@kernel
def _analyse(
    plane: np.ndarray, row: int, bank: Bank, step: int, line: np.ndarray, bands: np.ndarray
) -> None:
    for down in range(len(bank)):
        _down(plane, row, step, bank[down], line)
        for across in range(len(bank)):
            _along(line, step, bank[across], bands, down * len(bank) + across, MARGIN)


@kernel
def _down(plane: np.ndarray, row: int, step: int, taps: tuple, line: np.ndarray) -> None:
    for j in range(uint64(plane.shape[1] - MARGIN)):
        total = float32(0)
        for k in range(len(taps)):
            total += taps[k] * plane[uint64(row + k * step), j]
        line[0, j] = total


@kernel
def _along(line: np.ndarray, step: int, taps: tuple, out: np.ndarray, row: int, first: int) -> None:
    for j in range(uint64(line.shape[1] - MARGIN)):
        total = float32(0)
        for k in range(len(taps)):
            total += taps[k] * line[0, j + uint64(k * step)]
        out[uint64(row), j + uint64(first)] = total


@kernel
def _synthesise(
    bands: np.ndarray,
    coarse: np.ndarray,
    row: int,
    bank: Bank,
    step: int,
    line: np.ndarray,
    out: np.ndarray,
) -> None:
    width = uint64(out.shape[1] - MARGIN)
    for j in range(width):
        bands[0, j + uint64(MARGIN)] = coarse[uint64(row), j]
    for down in range(len(bank)):
        for across in range(len(bank)):
            taps, band = bank[across], uint64(down * len(bank) + across)
            for j in range(width):
                total = line[0, j] if across else float32(0)
                for k in range(len(taps)):
                    total += taps[k] * bands[band, j + uint64(MARGIN - k * step)]
                line[0, j] = total
        for k in range(len(bank)):
            weight, target = bank[down][k], uint64(row + k * step)
            for j in range(width):
                out[target, j] += weight * line[0, j]


@kernel
def _products(details: np.ndarray, products: np.ndarray) -> None:
    count, width = details.shape[1], uint64(products.shape[1] - MARGIN)
    # Shifted by RADIUS, so that the window that starts at j is centred on column j.
    first = uint64(MARGIN - RADIUS)
    products[count:] = 0
    for band in range(uint64(1), uint64(count)):
        for j in range(width):
            total = float32(0)
            for k in range(LEADING):
                total += details[k, band, j + first] * details[k, band, j + first]
            products[band, j] = total
    pair = count
    for p in range(LEADING):
        for q in range(p + 1):
            a, b, total_of_pair = details[p], details[q], products[pair]
            for band in range(uint64(1), uint64(count)):
                for j in range(width):
                    total_of_pair[j] += a[band, j + first] * b[band, j + first]
            pair += 1


@kernel
def _smooth_along(rows: np.ndarray, out: np.ndarray) -> None:
    for i in range(uint64(1), uint64(len(rows))):
        for j in range(uint64(rows.shape[1] - MARGIN)):
            outer = rows[i, j] + rows[i, j + uint64(4)]
            inner = rows[i, j + uint64(1)] + rows[i, j + uint64(3)]
            out[i, j] = _binomial(outer, inner, rows[i, j + uint64(2)])


@kernel
def _smooth_down(ring: np.ndarray, newest: int, out: np.ndarray) -> None:
    a, b, c = ring[newest % 5], ring[(newest + 1) % 5], ring[(newest + 2) % 5]
    d, e = ring[(newest + 3) % 5], ring[(newest + 4) % 5]
    for i in range(uint64(1), uint64(len(out))):
        for j in range(uint64(out.shape[1] - MARGIN)):
            out[i, j] = _binomial(a[i, j] + b[i, j], c[i, j] + e[i, j], d[i, j])


@kernel
def _binomial(outer: np.float32, inner: np.float32, centre: np.float32) -> np.float32:
    return float32(1 / 16) * outer + float32(4 / 16) * inner + float32(6 / 16) * centre


@kernel
def _normalise(local: np.ndarray, count: int, gate: float) -> None:
    """Scale the covariance to trace 1, and discount energies that noise alone would give."""
    width = uint64(local.shape[1] - MARGIN)
    covariance, inverse = local[count:], local[0]
    for j in range(width):
        trace = covariance[0, j] + covariance[2, j] + covariance[5, j] + covariance[9, j]
        inverse[j] = float32(1) / (trace + float32(1e-20))
    for pair in range(_PAIRS):
        for j in range(width):
            covariance[pair, j] *= inverse[j]
    for band in range(uint64(1), uint64(count)):
        for j in range(width):
            local[band, j] *= local[band, j] / (local[band, j] + float32(gate))


@kernel
def _solve(
    details: np.ndarray, band: int, local: np.ndarray, noise: float, shares: np.ndarray
) -> None:
    """d ← η (s (C + diag(shares)) + η I)⁻¹ d, by an LDLᵀ factorisation written out for 4×4."""
    c = local[details.shape[1] :]
    energy, one = local[band], float32(1)
    inverse_noise = one / float32(noise)
    e0, e1, e2, e3 = shares[0], shares[1], shares[2], shares[3]
    solved = np.empty((LEADING, local.shape[1]), float32)
    d0, d1, d2, d3 = details[0, band], details[1, band], details[2, band], details[3, band]
    for j in range(uint64(local.shape[1] - MARGIN)):
        at, s = j + uint64(MARGIN), energy[j] * inverse_noise
        a10, a20, a30 = s * c[1, j], s * c[3, j], s * c[6, j]
        i0 = one / (s * (c[0, j] + e0) + one)
        l10, l20, l30 = a10 * i0, a20 * i0, a30 * i0
        i1 = one / max(s * (c[2, j] + e1) + one - l10 * a10, one)
        a21, a31 = s * c[4, j] - l20 * a10, s * c[7, j] - l30 * a10
        l21, l31 = a21 * i1, a31 * i1
        i2 = one / max(s * (c[5, j] + e2) + one - l20 * a20 - l21 * a21, one)
        a32 = s * c[8, j] - l30 * a20 - l31 * a21
        l32 = a32 * i2
        i3 = one / max(s * (c[9, j] + e3) + one - l30 * a30 - l31 * a31 - l32 * a32, one)
        y0 = d0[at]
        y1 = d1[at] - l10 * y0
        y2 = d2[at] - l20 * y0 - l21 * y1
        x3 = (d3[at] - l30 * y0 - l31 * y1 - l32 * y2) * i3
        x2 = y2 * i2 - l32 * x3
        x1 = y1 * i1 - l21 * x2 - l31 * x3
        solved[0, j], solved[1, j], solved[2, j], solved[3, j] = (
            y0 * i0 - l10 * x1 - l20 * x2 - l30 * x3,
            x1,
            x2,
            x3,
        )
    for k in range(LEADING):
        target = details[k, band]
        for j in range(uint64(local.shape[1] - MARGIN)):
            target[j + uint64(MARGIN)] = solved[k, j]


@kernel
def _scale(bands: np.ndarray, local: np.ndarray, noise: float, share: float) -> None:
    ratio = float32(share / noise)
    for band in range(uint64(1), uint64(len(bands))):
        for j in range(uint64(local.shape[1] - MARGIN)):
            bands[band, j + uint64(MARGIN)] /= float32(1) + ratio * local[band, j]
