"""The part of its sensor that a camera reads out."""

import math
from contextlib import suppress

from drivers.camera import Roi
from drivers.errors import SettingError
from drivers.genicam.nodes import Nodes

AXES = (("OffsetY", "Height"), ("OffsetX", "Width"))


class Window:
    """Regions count from the corner of the largest window that the camera takes.

    notes: what the user should know of an offset that cannot be brought to 0.
    """

    def __init__(self, nodes: Nodes) -> None:
        self._nodes = nodes
        # Decided once, so that a failed reading can never pass for an offset of 0.
        self._has_offset = {offset: nodes.find_number(offset) is not None for offset, _ in AXES}
        self._corner = (0, 0)
        self._widen()
        widest = self.region
        self._corner, self.sensor_shape = widest[:2], widest.shape
        self.notes = [
            f"{offset} stays at {first}, so the bands may be in the wrong places."
            for (offset, _), first in zip(AXES, self._corner, strict=True)
            if first
        ]

    @property
    def region(self) -> Roi:
        nodes = self._nodes
        row, col = (nodes.get(offset) if self._has_offset[offset] else 0 for offset, _ in AXES)
        return Roi(
            row - self._corner[0], col - self._corner[1], nodes.get("Height"), nodes.get("Width")
        )

    def cover(self, region: Roi) -> None:
        """Read out the least that the camera's steps allow around `region`, or else everything."""
        self._widen()
        for axis in range(2):
            with suppress(SettingError):
                self._narrow(*AXES[axis], region[axis], region.shape[axis], self.sensor_shape[axis])
        if region.window_in(self.region) is None:
            self._widen()

    def _narrow(self, offset: str, size: str, start: int, length: int, full: int) -> None:
        nodes = self._nodes
        least, step = nodes.limits(size)[0], nodes.step(size)
        offset_step = nodes.step(offset) if self._has_offset[offset] else full
        for first in range(start - start % offset_step, -1, -offset_step):
            covering = least + max(math.ceil((start + length - first - least) / step), 0) * step
            if first + covering <= full:
                nodes.set(size, covering)
                nodes.offer(offset, first)
                return

    def _widen(self) -> None:
        for offset, size in AXES:
            with suppress(SettingError):
                if self._nodes.writable(offset):
                    self._nodes.set(offset, 0)
            with suppress(SettingError):
                self._nodes.set_nearest(size, self._nodes.limits(size)[1])
