"""`python -m benchmarks kernels`: how far the hot kernels are from what this machine can do.

Unlike the other commands, this one reaches inside `recon`.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator
from typing import Annotated

import numpy as np
import typer
from scipy import fft

import recon
from app.cube.colour import rgb_mixing
from benchmarks import RESULTS, report
from benchmarks.cave import WAVELENGTHS_NM
from benchmarks.timing import timed
from recon.methods.best.denoiser import Denoiser
from recon.methods.best.learnt_basis import learn_basis
from recon.methods.best.tuning import models, tuning_for
from recon.methods.paper.prior import WaveletPrior
from recon.methods.problem import Problem
from recon.methods.spectral import dct_matrix, mix
from recon.model.samples import Samples
from recon.operators import Operator, adjoint, forward, sensing_operator
from recon.runtime.lanes import LANES, load, registers, store
from recon.runtime.threads import CORES, for_each, for_spans, kernel, serial_blas

_RUNS = 15
_BUDGET_S = 1.5
_LAYOUT = recon.Layout.imec4x4(WAVELENGTHS_NM)
_CHAINS, _SPINS = 12, 5_000_000
# Counted from the source for 16 bands, without halos and padding.
_MIX_OPERATIONS = 2 * 16 * 16
# Three levels of six 4-tap filters each way, and ten shrinkages.
_WAVELET_OPERATIONS = 16 * (2 * 3 * 6 * 8 + 10 * 6)
_LIVE_OPERATIONS = 2 * 40 * (196 + 256) / 16
_PREVIEW_OPERATIONS = (2 * 100 * 48 + 14 * 16 * 5 + 2 * 24 * 14) / 16
# For each window: both transforms, the statistics, the solves and the other components' filters.
_WINDOW_OPERATIONS = 16 * (96 + 88) + 15 * 28 + 25 * 7 + 15 * 75 + 12 * 15 * 5
_DENOISER_OPERATIONS = (2 * _MIX_OPERATIONS + _WINDOW_OPERATIONS / 4 + 16 * 6) * 85 / 64
# A kernel's name, a call of it, and the bytes that it cannot avoid reading and writing, and its
# additions, multiplications and divisions for each pixel.
_Kernel = tuple[str, Callable[[], object], int, float]


def kernels(
    side: Annotated[
        list[int] | None,
        typer.Option(
            min=16, help="The cube's side. Repeatable; MSRC takes the least.  [default: 256, 1024]"
        ),
    ] = None,
    stream_mb: Annotated[
        int, typer.Option(min=1, help="The array that measures bandwidth. Far exceed the caches.")
    ] = 1024,
    results: report.Results = RESULTS,
) -> None:
    """Compare the hot kernels with the peak rates, and MSRC's operator with plain FFTs."""
    sides = side or [256, 1024]
    bytes_per_s, peak_per_s = _bandwidth(stream_mb), _peak_rate()
    rows = []
    with serial_blas():
        for side_px in sides:
            for name, call, traffic, operations in _kernels(side_px):
                seconds = _seconds(call)
                rows.append(
                    (
                        name,
                        side_px,
                        f"{1000 * seconds:.2f}",
                        f"{traffic / 1e6:.0f}",
                        f"{traffic / seconds / 1e9:.1f}",
                        f"{seconds * bytes_per_s / traffic:.1f} ×",
                        f"{100 * operations * side_px**2 / seconds / peak_per_s:.0f} %",
                    )
                )
        fft_rows = [_msrc_row(min(sides), snapshots) for snapshots in (1, 4, 16)]
    report.publish(
        results / "kernels.md",
        report.markdown(
            ("Kernel", "Side px", "ms", "Least MB", "GB/s", "Over the bound", "Of the peak"), rows
        ),
        f"Bandwidth, reading plus writing {stream_mb} MB in place: {bytes_per_s / 1e9:.1f} GB/s. "
        f"Peak arithmetic rate: {peak_per_s / 1e9:.0f} GFLOP/s, with vectors of {LANES}. "
        "A kernel whose arrays fit a cache can beat it. There is no target.",
        report.markdown(("MSRC Φ and Φᵀ", "ms", "Plain FFTs", "Their ms", "Ratio"), fft_rows),
    )


def _seconds(call: Callable[[], object]) -> float:
    call()
    return timed(call, _RUNS, _BUDGET_S)[0]


def _bandwidth(megabytes: int) -> float:
    """Bytes read and written in a second, on all cores."""
    stream = np.ones(megabytes * 10**6 // 4, np.float32)

    def negate(span: slice) -> None:
        np.negative(stream[span], out=stream[span])

    share = -(-stream.size // CORES)
    return 2 * stream.nbytes / _seconds(lambda: for_spans(negate, stream.size, share))


def _peak_rate() -> float:
    """Operations in a second on all cores, in fused multiply-adds that never touch memory."""
    vectors = np.full((CORES, _CHAINS * LANES), 0.5, np.float32)
    seconds = _seconds(lambda: for_each(lambda core: _spin(vectors[core]), CORES))
    return 2 * vectors.size * _SPINS / seconds


@kernel
def _spin(vectors: np.ndarray) -> None:
    chains, factor = registers(_CHAINS), load(vectors, 0) * 0.5
    for i in range(_CHAINS):
        chains[i] = load(vectors, i * LANES)
    for _ in range(_SPINS):
        for i in range(_CHAINS):
            chains[i] = chains[i] * factor + factor
    for i in range(_CHAINS):
        store(vectors, i * LANES, chains[i])


def _planes(side: int) -> np.ndarray:
    return np.random.default_rng(0).random((_LAYOUT.bands, side, side), np.float32)


def _operator(measured: recon.Measurements, side: int) -> Operator:
    return sensing_operator(measured, Samples.of(_LAYOUT, measured.values.shape), (side, side))


def _kernels(side: int) -> Iterator[_Kernel]:
    planes = _planes(side)
    out, cube_bytes = np.empty_like(planes), planes.nbytes
    prior, dct = WaveletPrior(planes.shape), dct_matrix(len(planes))
    state_bytes = prior.details.nbytes + prior.approximation.nbytes
    yield (
        "The wavelet prior's step",
        lambda: prior.step(planes, 0.1, out),
        2 * (state_bytes + cube_bytes),
        _WAVELET_OPERATIONS,
    )
    yield "The DCT along the bands", lambda: mix(dct, planes, out), 2 * cube_bytes, _MIX_OPERATIONS
    measured = recon.Measurements(planes[0], _LAYOUT, noise_std=0.01)
    operator, frame_bytes = _operator(measured, side), planes[0].nbytes
    yield (
        "MSVI Φ and Φᵀ",
        lambda: adjoint(operator, forward(operator, planes)),
        2 * (cube_bytes + frame_bytes),
        4 * (1 + _LAYOUT.tile.shape[1]),
    )
    yield (
        "`live`, whole",
        lambda: recon.reconstruct(measured, "live"),
        cube_bytes + frame_bytes,
        _LIVE_OPERATIONS,
    )
    colours = rgb_mixing(_LAYOUT.bands, WAVELENGTHS_NM)
    yield (
        "The preview, whole",
        lambda: recon.preview(measured, colours),
        4 * frame_bytes,
        _PREVIEW_OPERATIONS,
    )
    denoise, learnt = Denoiser(planes.shape), learn_basis(planes, _LAYOUT)
    prior_models = models(tuning_for(Problem.unbounded(measured)), 0.01, learnt, 0)
    yield (
        "`best`'s denoiser",
        lambda: denoise(planes, learnt.basis, prior_models, (0, 0), out),
        2 * cube_bytes,
        _DENOISER_OPERATIONS,
    )


def _msrc_row(side: int, snapshots: int) -> report.Row:
    planes = _planes(side)
    patterns = recon.random_patterns(snapshots, (2 * side - 1, 2 * side - 1))
    frames = np.ones((snapshots, side, side), np.float32)
    operator = _operator(recon.Measurements(frames, _LAYOUT, patterns=patterns), side)
    ours = _seconds(lambda: adjoint(operator, forward(operator, planes)))
    # Convolving at the aperture's size takes, there and back, one pair of transforms for each band
    # of the cube and one for each band of each snapshot.
    padded = _planes(2 * side)
    pair = _seconds(lambda: fft.irfft2(fft.rfft2(padded, workers=CORES), workers=CORES))
    plain = (1 + snapshots) * pair
    return (
        f"{snapshots} snapshot(s), {side} px",
        f"{1000 * ours:.1f}",
        f"{2 * len(planes) * (1 + snapshots)} of {2 * side}×{2 * side}",
        f"{1000 * plain:.1f}",
        f"{ours / plain:.2f} ×",
    )
