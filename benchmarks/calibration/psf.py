"""The PSF's error on plain arrays and on the bench, and what it costs a reconstruction."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import asdict, replace
from typing import Any, Literal

import numpy as np
from scipy import fft, ndimage, optimize, signal

import recon
from benchmarks.calibration.alignment import differences
from benchmarks.report import Figure
from calibration.steps.psf import estimate_psf
from drivers import VirtualClock
from drivers.sim import (
    Bench,
    BenchSettings,
    Imperfections,
    OpticsSettings,
    PointSource,
    SensorSettings,
)

Spread = Literal["bilinear", "shift"]
WAVELENGTHS_NM = np.linspace(470, 620, 16)
FIRST_ZEROS = {"5 px": 2.8757, "11 px": 5.7514}


def figures(seeds: Sequence[int]) -> list[Figure]:
    trials = [list(_figures(seed)) for seed in seeds]
    return [max(same, key=lambda figure: figure.value) for same in zip(*trials, strict=True)]


def _figures(seed: int) -> Iterator[Figure]:
    rng = np.random.default_rng([seed, 7])
    pixel = rng.integers(0, 63, 2)
    between, *others = pixel + rng.uniform(0, 1, 2), *rng.uniform(0, 63, (2, 2))

    def arrays(
        name: str, case: str, *places: Any, kernel: int | None = 15, **options: Any
    ) -> Iterator[Figure]:
        psf = true_psf(name, 127 if name in FIRST_ZEROS else 15)
        options = {"side": 64} | options
        frames = [point_frames(psf, at, 9 * seed + n, **options) for n, at in enumerate(places)]
        title = f"PSF, {name}, arrays of {options['side']}, {case}, kernel {kernel or 'automatic'}"
        return _errors(title, frames, psf, kernel)

    def bench(name: str, case: str, places: Any, **options: Any) -> Iterator[Figure]:
        psf = None if name == "5 px" else true_psf(name, 63 if name in FIRST_ZEROS else 15)
        frames, psf = bench_frames(psf, places, seed, **{"cells": 64} | options)
        return _errors(f"PSF, {name}, bench, bins of {frames[0].bin_px}, {case}", frames, psf, 15)

    for name in FIRST_ZEROS:
        yield from arrays(name, "between pixels", 4 * between, side=256)
        yield from arrays(name, "between pixels", 4 * between, side=256, kernel=None)
        yield from arrays(name, "ideal shift", between, side=128, spread="shift")
        yield from arrays(name, "on a pixel", pixel)
        yield from arrays(name, "between pixels", between)
    yield from arrays("asymmetric", "on a pixel", pixel, side=256)
    for name in ("asymmetric", "smooth asymmetric"):
        yield from arrays(name, "on a pixel", pixel)
        yield from arrays(name, "between pixels", between)
        yield from arrays(name, "ideal shift", between, spread="shift")
        yield from arrays(name, "three places", between, *others)
    shares = rng.uniform(0.1, 0.9, (3, 2))
    for bin_px in (1, 4):
        for name in (*FIRST_ZEROS, "asymmetric"):
            yield from bench(name, "one place", shares[:1], bin_px=bin_px)
        askew = {"roll_deg": 0.3, "scale_error": 0.003, "shift_px": (3.4, -2.2), "flip_rows": True}
        cells = 256 if bin_px == 1 else 96
        for name in ("5 px", "asymmetric"):
            yield from bench(name, "roll 0.3°", shares[:1], bin_px=bin_px, cells=cells, **askew)
    yield from bench("asymmetric", "three places", shares)
    for kernel, loss_db in zip(("automatic", "15"), losses_db(seed, (None, 15)), strict=True):
        most = 1.0 if kernel == "automatic" else None
        yield Figure(f"MSRC's loss with the measured PSF, kernel {kernel}", loss_db, "dB", most)


def _errors(
    title: str, frames: list[recon.Measurements], psf: np.ndarray, kernel: int | None
) -> Iterator[Figure]:
    kernels = estimate_psf(frames, kernel=kernel).kernels
    yield Figure(title, 100 * error(kernels, psf), "%", most=2.0)
    if "asymmetric" in title and "on a pixel" not in title:
        yield Figure(f"{title}, up to a shift", 100 * error_up_to_shift(kernels, psf), "%")


def losses_db(seed: int, kernels: Sequence[int | None], side: int = 128) -> list[float]:
    """Of the chart through the 11 px PSF with all its tails, for each side of the kernel."""
    psf = true_psf("11 px", 2 * side - 1)
    point = point_frames(psf, (0.4 * side, 0.7 * side), seed, side=side)
    cube = Bench().truth((side, side))
    scene = recon.simulate(cube, point.layout, patterns=point.patterns, psf=psf, snr_db=40)
    true_db, *measured_db = (
        recon.metrics.psnr_db(recon.reconstruct(replace(scene, psf=used)).cube, cube)
        for used in (psf, *(estimate_psf([point], kernel=kernel).kernels for kernel in kernels))
    )
    return [true_db - psnr_db for psnr_db in measured_db]


def true_psf(name: str, side: int = 15) -> np.ndarray:
    """The paper's "5 px" or "11 px"; "asymmetric", sharp with a flare; or "smooth asymmetric"."""
    if name in FIRST_ZEROS:
        return recon.diffraction_psf(WAVELENGTHS_NM.tolist(), FIRST_ZEROS[name], side)
    size = {"asymmetric": 1.0, "smooth asymmetric": 1.8}[name] * WAVELENGTHS_NM[:, None, None] / 620
    down, across = (np.indices((side, side)) - side // 2)[:, None] / size
    core = np.exp(-0.5 * ((down + 0.3 * across) ** 2 + (across / 1.2) ** 2) / 0.8**2)
    flare = 0.3 * np.exp(-0.5 * ((down - 1.2) ** 2 + (across + 1.8) ** 2) / 1.1**2)
    return (core + flare) / np.sum(core + flare, axis=(1, 2), keepdims=True)


def shifted(psf: np.ndarray, by: Sequence[float]) -> np.ndarray:
    """By the Fourier shift theorem, on a grid 8 cells wider all round."""
    padded = np.pad(psf, ((0, 0), (8, 8), (8, 8)))
    return fft.ifft2(ndimage.fourier_shift(fft.fft2(padded), (0, *by))).real


def point_frames(
    psf: np.ndarray,
    place: Sequence[float],
    seed: int,
    *,
    side: int = 256,
    spread: Spread = "bilinear",
    layout: recon.Layout | None = None,
    spectrum: np.ndarray | None = None,
    snr_db: float = 40.0,
) -> recon.Measurements:
    """Four snapshots of a point at `place` in a cube of `side`, by SciPy's convolution alone."""
    rng = np.random.default_rng([seed, 6])
    layout = layout or recon.Layout.imec4x4()
    patterns = rng.choice([-1, 1], (4, 2 * side - 1, 2 * side - 1))
    spectrum = rng.uniform(0.3, 1, len(psf)) if spectrum is None else spectrum
    pixel = np.floor(place).astype(int)
    if spread == "shift":
        psf, profiles = shifted(psf, np.subtract(place, pixel).tolist()), np.eye(side)[pixel]
    else:
        profiles = np.maximum(1 - np.abs(np.arange(side) - np.array(place)[:, None]), 0)
    point, band_map = np.outer(*profiles), layout.band_map((side, side))
    values = np.zeros((4, side, side))
    for band, kernel in enumerate(psf):
        blurred = signal.fftconvolve(patterns, kernel[None], "same", axes=(1, 2))
        for row, col in np.argwhere(point):
            shadow = blurred[:, side - 1 - row :, side - 1 - col :][:, :side, :side]
            values += spectrum[band] * point[row, col] * shadow * (band_map == band)
    values += rng.normal(0, np.sqrt(np.mean(values**2)) * 10 ** (-snr_db / 20), values.shape)
    return recon.Measurements(values, layout, patterns=patterns)


def bench_frames(
    psf: np.ndarray | None,
    places: Sequence[Sequence[float]],
    seed: int,
    *,
    bin_px: int = 1,
    cells: int = 128,
    **flaws: Any,
) -> tuple[list[recon.Measurements], np.ndarray]:
    """Four snapshots at 40 dB of each place, given as shares of the field; and the true PSF.

    The bench has all its flaws but those of the pixels' gains, which a flat takes out, and its
    alignment is known.
    """
    flawed = Imperfections(pixel_gain_spread=0, vignetting=0, hot_share=0, dead_share=0, **flaws)
    settings = BenchSettings(
        seed=seed,
        white_electrons_per_ms=2e5,
        sensor=SensorSettings(shape=(cells * bin_px,) * 2, bits=16, counts_per_electron=0.02),
        optics=OpticsSettings(field_cells=(cells, cells), bin_px=bin_px, model="paper"),
        imperfections=flawed,
    )
    bench = Bench(settings, psf=psf, clock=VirtualClock())
    bench.arrange("coded")
    alignment = recon.Alignment(**flawed.model_dump(include=set(asdict(recon.Alignment()))))
    measured: list[recon.Measurements] = []
    for down, across in places:
        bench.scene = PointSource(down, across)
        clean = differences(bench, 4)
        noise = np.random.default_rng([seed, len(measured)]).normal(size=clean.values.shape)
        values = clean.values + noise * recon.noise_for_snr(clean.values, 40)
        measured.append(replace(clean, values=values, alignment=alignment))
    return measured, bench.psf


def error(kernels: np.ndarray, truth: np.ndarray) -> float:
    """Relative ℓ2, against the truth cut or padded to the kernels' side and normalised."""
    more = (kernels.shape[1] - truth.shape[1]) // 2
    truth = np.pad(truth, ((0, 0), (more,) * 2, (more,) * 2)) if more >= 0 else _cut(truth, -more)
    truth = truth / truth.sum(axis=(1, 2), keepdims=True)
    return float(np.linalg.norm(kernels - truth) / np.linalg.norm(truth))


def error_up_to_shift(kernels: np.ndarray, truth: np.ndarray) -> float:
    return optimize.minimize(
        lambda by: error(kernels, shifted(truth, by)),
        [0, 0],
        method="Nelder-Mead",
        options={"initial_simplex": [[0, 0], [0.3, 0], [0, 0.3]], "xatol": 2e-3},
    ).fun


def _cut(psf: np.ndarray, rim: int) -> np.ndarray:
    return psf[:, rim:-rim, rim:-rim]
