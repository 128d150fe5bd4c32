"""Time and peak memory."""

from __future__ import annotations

import multiprocessing
import sys
import time
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path
from statistics import median
from typing import Any, TypeVar

T = TypeVar("T")


def timed(job: Callable[[], T], runs: int, budget_s: float = 8.0) -> tuple[float, T]:
    """The median seconds of `runs` runs, or of fewer once the budget is spent, and the result."""
    seconds: list[float] = []
    while True:
        began = time.perf_counter()
        result = job()
        seconds.append(time.perf_counter() - began)
        if len(seconds) == runs or sum(seconds) > budget_s:
            return median(seconds), result
        del result  # or the next run's peak memory would hold it


def in_own_process(job: Callable[..., T], *arguments: Any) -> T:
    """Run in a new interpreter, which has none of this one's memory."""
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        return pool.submit(job, *arguments).result()


def peak_memory_gb() -> float:
    """The most that this process has had resident, with its interpreter and libraries."""
    if sys.platform == "win32":
        import psutil

        return psutil.Process().memory_info().peak_wset / 1e9
    elif sys.platform == "linux":
        # Not getrusage, whose peak starts at the parent's.
        status = Path("/proc/self/status").read_text(encoding="utf-8")
        return int(status.partition("VmHWM:")[2].split()[0]) * 1024 / 1e9
    else:
        import resource

        return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1e9
