"""`python -m benchmarks camera`: the GenICam driver's speed, memory and leaks."""

from __future__ import annotations

import gc
import importlib
import time
from contextlib import closing
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Annotated, Any

import numpy as np
import psutil
import typer

from benchmarks import RESULTS, report
from drivers.genicam import GenicamCamera

_SHAPE = (1088, 2048)
_TARGET_HZ = 170
_WARM_FRAMES = 100
_LEVEL_MB = 2 * _SHAPE[0] * _SHAPE[1] * 2 / 1e6  # two frames


def camera(
    frames: Annotated[int, typer.Option(min=1, help="Full frames to take.")] = 10_000,
    cycles: Annotated[int, typer.Option(min=1, help="Times to connect and disconnect.")] = 200,
    results: report.Results = RESULTS,
) -> None:
    """Take full frames from the test producer, then connect again and again. Needs a C compiler."""
    running_producer = importlib.import_module("tests.producer").running_producer  # untyped
    image = np.random.default_rng(0).integers(0, 1024, _SHAPE, np.uint16)
    with (
        TemporaryDirectory(ignore_cleanup_errors=True) as build_dir,
        running_producer(Path(build_dir), lambda: image, pixel_formats=["Mono10"]) as producer,
    ):
        rows = [*_stream(producer, image, frames), *_reconnect(producer, cycles)]
    report.publish(
        results / "camera.md", report.markdown(("Measure", "Result", "Target", "Met"), rows)
    )


def _open(producer: Any) -> closing[GenicamCamera]:
    return closing(GenicamCamera(GenicamCamera.Settings(cti=producer.cti)))


def _stream(producer: Any, image: np.ndarray, frames: int) -> list[report.Row]:
    process, resident_mb, wrong = psutil.Process(), [], 0
    with _open(producer) as device:
        for _ in range(_WARM_FRAMES):
            counts = device.grab().counts
        resident_mb.append(process.memory_info().rss / 1e6)
        start_s = time.perf_counter()
        for number in range(frames):
            image[0, 0] = number % 1024
            counts = device.grab().counts
            wrong += not np.array_equal(counts[0], image[0])
            if number % 100 == 99:
                resident_mb.append(process.memory_info().rss / 1e6)
            if number % 1000 == 999:
                report.say(f"{number + 1} of {frames} frames")
        rate_hz = frames / (time.perf_counter() - start_s)
    growth_mb = max(resident_mb) - resident_mb[0]
    return [
        (
            "Frames a second",
            f"{rate_hz:.0f}",
            f"≥ {_TARGET_HZ}",
            report.verdict(rate_hz >= _TARGET_HZ),
        ),
        (f"Wrong frames in {frames:,}", wrong, 0, report.verdict(wrong == 0)),
        (
            "Most memory gained, MB",
            f"{growth_mb:.1f}",
            f"< {_LEVEL_MB:.1f}",
            report.verdict(growth_mb < _LEVEL_MB),
        ),
    ]


def _reconnect(producer: Any, cycles: int) -> list[report.Row]:
    def held() -> dict[str, int]:
        gc.collect()
        process = psutil.Process()
        return {
            "Threads": process.num_threads(),
            "System handles": process.num_fds() if psutil.POSIX else process.num_handles(),
            "GenTL handles": len(producer.handles),
        }

    report.say(f"Connecting {cycles} times")
    before = held()
    for _ in range(cycles):
        with _open(producer) as device:
            device.grab()
    return [
        (
            f"{name} gained in {cycles} connections",
            count - before[name],
            0,
            report.verdict(count <= before[name]),
        )
        for name, count in held().items()
    ]
