"""The interface of a spatial light modulator."""

import math
from abc import ABC, abstractmethod
from dataclasses import dataclass

import numpy as np

from drivers.clock import Clock
from drivers.errors import SettingError


@dataclass(frozen=True, kw_only=True)
class SlmInfo:
    """An SLM's fixed properties: its `shape` in cells, and the time a pattern takes to settle."""

    name: str
    serial: str
    shape: tuple[int, int]
    settle_ms: float


class Slm(ABC):
    """A spatial light modulator: an aperture whose cells are each open or closed.

    One thread uses it at a time. A driver supplies `_send` and `close`.

    is_preloaded: it can show only the masks that were loaded into it beforehand.
    designed_patterns: the ±1 patterns behind those masks, if they are not random ones.
    """

    is_preloaded = False
    designed_patterns: np.ndarray | None = None

    def __init__(self, info: SlmInfo, clock: Clock) -> None:
        self.info = info
        self.clock = clock
        self._shown: np.ndarray | None = None

    @property
    def shown(self) -> np.ndarray | None:
        """The mask that the SLM shows now. None before the first mask, and after a failure."""
        return self._shown

    def show(
        self, mask: np.ndarray, *, timeout_s: float = 10.0, settle_ms: float | None = None
    ) -> None:
        """Open the cells where `mask` is True, and return once they have settled.

        `settle_ms` replaces the driver's wait, for this mask alone.
        """
        if settle_ms is None:
            settle_ms = self.info.settle_ms
        if not 0 <= settle_ms < math.inf:
            raise SettingError(self.info.name, f"the wait must be 0 ms or more, not {settle_ms}.")
        mask = np.array(mask)
        if mask.dtype != bool or mask.shape != self.info.shape:
            raise SettingError(
                self.info.name,
                f"a mask must be boolean with shape {self.info.shape}, "
                f"not {mask.dtype} with shape {mask.shape}.",
            )
        mask.flags.writeable = False
        self._shown = None
        self._send(mask, timeout_s)
        self.clock.sleep(settle_ms / 1000)
        self._shown = mask

    @abstractmethod
    def close(self) -> None:
        """Release the device. Closing twice is harmless."""

    @abstractmethod
    def _send(self, mask: np.ndarray, timeout_s: float) -> None:
        """Return once the device has accepted the mask, or raise a `DeviceError`."""
