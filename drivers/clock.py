"""The time that a rig's devices share."""

import time
from typing import Protocol


class Clock(Protocol):
    def now_s(self) -> float:
        """Seconds from an arbitrary start. Never falls."""

    def sleep(self, duration_s: float) -> None:
        """Let at least this long pass. A negative duration counts as none."""


class SystemClock:
    """Real time."""

    def now_s(self) -> float:
        return time.perf_counter()

    def sleep(self, duration_s: float) -> None:
        time.sleep(max(duration_s, 0))


class VirtualClock:
    """Time that passes only in `sleep`, and at once: simulations repeat exactly and never wait."""

    def __init__(self) -> None:
        self._now_s = 0.0

    def now_s(self) -> float:
        return self._now_s

    def sleep(self, duration_s: float) -> None:
        self._now_s += max(duration_s, 0)
