"""Statistics of repeated frames, gathered one frame at a time."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from drivers import Camera

OnFrame = Callable[[], None]
"""Called after each frame that a procedure takes. It may raise, to stop the procedure."""


class Stack:
    """The mean, peak and temporal variance of each pixel, over frames of one exposure."""

    def __init__(self, exposure_ms: float) -> None:
        self.exposure_ms = exposure_ms
        self.frames = 0

    def add(self, counts: np.ndarray) -> None:
        current = counts.astype(np.float32)
        if self.frames == 0:
            self._sum = current.astype(np.float64)
            self._squared_steps = np.zeros_like(current)
            self.peak = current
        else:
            self._sum += current
            self._squared_steps += (current - self._last) ** 2
            self.peak = np.maximum(self.peak, current)
        self._last: np.ndarray = current
        self.frames += 1

    @property
    def mean(self) -> np.ndarray:
        return (self._sum / self.frames).astype(np.float32)

    @property
    def variance(self) -> np.ndarray:
        """Of one frame. Taken from successive differences, so that slow drift does not count."""
        return self._squared_steps / (2 * (self.frames - 1))


def grab_stack(camera: Camera, frames: int, on_frame: OnFrame | None = None) -> Stack:
    stack = Stack(camera.settings.exposure_ms)
    for _ in range(frames):
        stack.add(camera.grab().counts)
        if on_frame:
            on_frame()
    return stack
