"""The time that a rig's devices share."""

import time
from typing import Protocol


class Clock(Protocol):
    """The source of time that the devices of a rig share."""

    def now_s(self) -> float:
        """The time in seconds from an arbitrary start. It never goes backwards."""

    def sleep(self, duration_s: float) -> None:
        """Let at least this long pass. A negative duration counts as none."""


class SystemClock:
    """A clock that follows the computer's real time."""

    def now_s(self) -> float:
        """The time in seconds from an arbitrary start."""
        return time.perf_counter()

    def sleep(self, duration_s: float) -> None:
        """Wait for this many seconds."""
        time.sleep(max(duration_s, 0))


class VirtualClock:
    """A clock for simulations: `sleep` advances it without waiting, so runs repeat exactly."""

    def __init__(self) -> None:
        self._now_s = 0.0

    def now_s(self) -> float:
        """The total of the seconds slept so far."""
        return self._now_s

    def sleep(self, duration_s: float) -> None:
        """Advance the clock by this many seconds, and return at once."""
        self._now_s += max(duration_s, 0)
