"""Alignment: its errors, and what misalignment costs a reconstruction."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import asdict, replace
from typing import Any, Literal

import numpy as np

from benchmarks.report import Figure
from calibration.steps.alignment import estimate_alignment
from drivers import VirtualClock
from drivers.sim import Bench, BenchSettings, Imperfections, OpticsSettings, SensorSettings
from recon import Alignment, Measurements, random_patterns, reconstruct
from recon.metrics import psnr_db

_SNAPSHOTS = 4
# Sensor pixels a side, field cells a side, pixels a cell, and the PSF's first zero in pixels.
_DESIGNS = {
    "4 px cells": (384, 96, 4, 2.8757),
    "1 px cells, 5 px PSF": (256, 64, 1, 2.8757),
    "1 px cells, 11 px PSF": (256, 64, 1, 5.7514),
}
_SMALL_DESIGN = (192, 48, 4, 2.8757)
# About the noise left by averaging a few hundred frames, without the time that they take.
_QUIET = {"shot_noise": False, "read_noise_electrons": 2.0}


def figures(seeds: Sequence[int]) -> list[Figure]:
    found = []
    for name, design in _DESIGNS.items():
        shift, roll, scale, wrong = np.max([_errors(design, seed) for seed in seeds], axis=0)
        found += [
            Figure(f"Shift, {name}", shift, "px", most=0.1),
            Figure(f"Roll, {name}", roll, "°", most=0.05),
            Figure(f"Scale, {name}", 100 * scale, "%", most=0.1),
            Figure(f"Wrong flips or inversion, {name}", wrong, most=0),
        ]
    estimated, ignored, aligned = np.max([_losses_db(seed) for seed in seeds], axis=0)
    return [
        *found,
        Figure("MSRC's loss with the estimated alignment", estimated, "dB", most=1),
        Figure("MSRC's loss with no alignment", ignored, "dB"),
        Figure("MSRC's loss against a well-aligned bench", aligned, "dB"),
    ]


def misalignment(seed: int, most_shift_px: float) -> Alignment:
    """Eight seeds in a row give every combination of flips and inversion."""
    down, right, roll, scale = np.random.default_rng([seed, 5]).uniform(-1, 1, 4).tolist()
    return Alignment(
        shift_px=(most_shift_px * down, most_shift_px * right),
        roll_deg=5 * roll,
        scale_error=0.05 * scale,
        flip_rows=bool(seed & 1),
        flip_cols=bool(seed & 2),
        inverted=bool(seed & 4),
    )


def askew_bench(
    design: tuple[int, int, int, float],
    alignment: Alignment,
    seed: int,
    flaws: Imperfections | None = None,
    model: Literal["waves", "paper"] = "waves",
    **parts: Any,
) -> Bench:
    sensor_px, field_cells, bin_px, first_zero_px = design
    settings = BenchSettings(
        seed=seed,
        sensor=SensorSettings(shape=(sensor_px, sensor_px)),
        optics=OpticsSettings(
            field_cells=(field_cells, field_cells),
            bin_px=bin_px,
            first_zero_px=first_zero_px,
            model=model,
        ),
        imperfections=(flaws or Imperfections()).model_copy(update=asdict(alignment)),
    )
    return Bench(settings, clock=VirtualClock(), **parts)


def differences(bench: Bench, snapshots: int) -> Measurements:
    """One pair of frames for each pattern, in counts, with no dark or flat correction."""
    patterns = random_patterns(snapshots, bench.slm.info.shape, bench.settings.seed)
    frames = np.empty((2, snapshots, *bench.settings.sensor.shape), np.float32)
    for snapshot, half in np.ndindex(snapshots, 2):
        bench.slm.show(patterns[snapshot] == 1 - 2 * half)
        frames[half, snapshot] = bench.camera.grab().counts
    assert bench.camera.layout is not None
    return Measurements(
        frames[0] - frames[1],
        bench.camera.layout,
        patterns=patterns,
        bin_px=bench.settings.optics.bin_px,
    )


def errors(found: Alignment, truth: Alignment) -> tuple[float, float, float, int]:
    """Of the shift, roll and scale, and how many of the flips and the inversion are wrong."""
    switches = ("flip_rows", "flip_cols", "inverted")
    return (
        float(np.hypot(*np.subtract(found.shift_px, truth.shift_px))),
        abs(found.roll_deg - truth.roll_deg),
        abs(found.scale_error - truth.scale_error),
        sum(getattr(found, name) != getattr(truth, name) for name in switches),
    )


def scene_psnrs_db(
    truth: Alignment,
    seed: int,
    assumed: Sequence[Alignment | None],
    design: tuple[int, int, int, float] = _SMALL_DESIGN,
) -> list[float]:
    """Of the chart under each assumed alignment, with the paper's blur and no fault but noise."""
    bench = askew_bench(design, truth, seed, Imperfections.only(**_QUIET), "paper")
    bench.arrange("coded")
    measured = differences(bench, _SNAPSHOTS)
    settings, size = bench.settings, measured.default_size
    per_electron = settings.sensor.counts_per_electron
    white = settings.white_electrons_per_ms * bench.camera.settings.exposure_ms * per_electron
    scale = size[0] * size[1] / white
    noise_counts = np.sqrt(2 * ((_QUIET["read_noise_electrons"] * per_electron) ** 2 + 1 / 12))
    measured = replace(
        measured, values=scale * measured.values, noise_std=scale * noise_counts, psf=bench.psf
    )
    cubes = (reconstruct(replace(measured, alignment=alignment)).cube for alignment in assumed)
    return [psnr_db(cube, bench.truth(size)) for cube in cubes]


def _estimate(design: tuple[int, int, int, float], truth: Alignment, seed: int) -> Alignment:
    bench = askew_bench(design, truth, seed)
    bench.arrange("coded", "point")
    return estimate_alignment(differences(bench, _SNAPSHOTS)).model


def _errors(design: tuple[int, int, int, float], seed: int) -> tuple[float, ...]:
    _, field_cells, bin_px, _ = design
    truth = misalignment(seed, field_cells * bin_px / 4)
    return errors(_estimate(design, truth, seed), truth)


def _losses_db(seed: int) -> tuple[float, float, float]:
    truth = misalignment(seed, 8)
    estimate = _estimate(_SMALL_DESIGN, truth, seed)
    true, estimated, ignored = scene_psnrs_db(truth, seed, [truth, estimate, None])
    (aligned,) = scene_psnrs_db(Alignment(), seed, [None])
    return true - estimated, true - ignored, aligned - true
