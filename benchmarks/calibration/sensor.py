"""Dark, flat, photon transfer and the SLM: their errors, and their cost on full frames."""

from __future__ import annotations

import math
import time
from collections.abc import Sequence

import numpy as np

from benchmarks.report import Figure
from benchmarks.timing import in_own_process, peak_memory_gb
from calibration.frames.stack import Stack
from calibration.steps import dark as dark_step
from calibration.steps import flat as flat_step
from calibration.steps.photon import measure_photon_transfer
from calibration.steps.slm import measure_slm
from drivers import VirtualClock
from drivers.sim import Bench, BenchSettings, Imperfections, OpticsSettings, SensorSettings
from recon import Layout

_FULL_FRAME = (1088, 2048)


def figures(seeds: Sequence[int]) -> list[Figure]:
    gain, split, electrons, missed, false = np.max([_sensor_errors(s) for s in seeds], axis=0)
    settle_ms, settle, contrast, wrong = np.max([_slm_errors(seed) for seed in seeds], axis=0)
    seconds, memory_gb = in_own_process(_full_frame_cost)
    return [
        Figure("Pixel gains, whole response", 100 * gain, "% RMS", most=0.3),
        Figure("Pixel gains, split from band gain and vignetting", 100 * split, "% RMS", most=0.3),
        Figure("Electrons per count", 100 * electrons, "%", most=5),
        Figure("Hot and dead pixels missed", missed, most=0),
        Figure("Hot and dead pixels, false", 1e5 * false, "in 100,000", most=1),
        Figure("Settling time", settle_ms, "ms"),
        Figure("Settling time, relative", 100 * settle, "%"),
        Figure("Contrast, worst band", 100 * contrast, "%"),
        Figure("Wrong inversion of the SLM", wrong, most=0),
        Figure("Dark and flat of full frames, computing", seconds, "s"),
        Figure("Dark and flat of full frames, memory", memory_gb, "GB"),
    ]


def _sensor_errors(seed: int) -> tuple[float, ...]:
    """On the default bench."""
    bench = Bench(BenchSettings(seed=seed), clock=VirtualClock())
    camera, sensor = bench.camera, bench.sensor
    bench.arrange("direct", "dark")
    dark = dark_step.measure_dark(camera)
    bench.arrange("direct", "white")
    flat = flat_step.measure_flat(camera, dark)
    transfer = measure_photon_transfer(camera, dark)

    # The lamp's level is not asked for, so each error is taken about its mean.
    alive = ~(sensor.dead | flat.dead)
    whole = flat.counts_per_ms[alive] / sensor.electrons_per_ms["direct"][alive]
    split = (flat.pixel_gain(camera.layout) / sensor.pixel_gain)[alive]
    found, true = np.array([dark.hot, flat.dead]), np.array([sensor.hot, sensor.dead])
    return (
        whole.std() / whole.mean(),
        split.std() / split.mean(),
        abs(transfer.electrons_per_count * bench.settings.sensor.counts_per_electron - 1),
        (true & ~found).sum(),
        (found & ~true).sum() / dark.hot.size,
    )


def _slm_errors(seed: int) -> tuple[float, ...]:
    """Of a random SLM: dead time to 300 ms, time constant 2 to 40 ms, contrast 20 to 200."""
    rng = np.random.default_rng(seed)
    flaws = Imperfections(
        slm_response_ms=rng.uniform(2, 40),
        slm_leak=1 / rng.uniform(20, 200),
        inverted=bool(rng.integers(2)),
    )
    settings = BenchSettings(
        seed=seed,
        sensor=SensorSettings(shape=(128, 128), free_running=bool(seed % 2)),
        optics=OpticsSettings(field_cells=(32, 32)),
        imperfections=flaws,
    )
    bench = Bench(settings, clock=VirtualClock())
    bench.slm.delay_ms = rng.uniform(0, 300)
    bench.arrange("coded", "dark")
    dark = dark_step.measure_dark(bench.camera)
    bench.arrange("coded", "white")
    found = measure_slm(bench.camera, bench.slm, dark)
    true_ms = bench.slm.delay_ms + flaws.slm_response_ms * math.log(100)
    error_ms = abs((found.settle_ms or 0) - true_ms)
    contrast = np.abs(np.array(found.contrast) * flaws.slm_leak - 1).max()
    return error_ms, error_ms / true_ms, contrast, found.inverted != flaws.inverted


def _full_frame_cost() -> tuple[float, float]:
    """Stacking the default numbers of frames, estimating and reporting. Not making the frames."""
    rng, layout, making_s = np.random.default_rng(0), Layout.imec4x4(), 0.0

    def stack_of(counts: float, exposure_ms: float, frames: int) -> Stack:
        nonlocal making_s
        began = time.perf_counter()
        few = [rng.normal(counts, 3, _FULL_FRAME).astype(np.uint16) for _ in range(4)]
        making_s += time.perf_counter() - began
        stack = Stack(exposure_ms)
        for index in range(frames):
            stack.add(few[index % len(few)])
        return stack

    began = time.perf_counter()
    dark = dark_step.estimate_dark(
        [stack_of(16, at_ms, dark_step.FRAMES) for at_ms in (0.1, 60, 200)], 1023, layout=layout
    )
    flat = flat_step.estimate_flat(stack_of(800, 4, flat_step.FRAMES), dark, layout, 1023)
    for step in (dark, flat):
        step.report(layout)
    return time.perf_counter() - began - making_s, peak_memory_gb()
