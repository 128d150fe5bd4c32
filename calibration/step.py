"""What the results of all steps have in common."""

from __future__ import annotations

from abc import ABC, abstractmethod
from dataclasses import replace
from typing import Any, ClassVar, Self

from calibration.report import Report
from recon import Layout


class Step(ABC):
    """A step's result: a frozen dataclass of arrays, finite numbers, text, None and flat tuples.

    The record stores each field by its name. `IMAGES` names those that cover the ROI.
    """

    IMAGES: ClassVar[tuple[str, ...]] = ()

    @abstractmethod
    def report(self, layout: Layout | None) -> Report:
        """From the fields alone, so that a stored step reports as a new one does."""

    def cropped(self, window: tuple[slice, slice]) -> Self:
        """This result for a part of its ROI."""
        step: Any = self
        return replace(step, **{name: getattr(self, name)[window] for name in self.IMAGES})
