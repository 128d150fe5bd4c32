"""What a step found: figures with pass or fail, and plots as data that any toolkit can draw."""

from collections.abc import Mapping
from dataclasses import KW_ONLY, dataclass, field

import numpy as np


@dataclass(frozen=True)
class Check:
    """A measured value and its limits. If it fails, `advice` says what is wrong and what to do."""

    name: str
    value: float
    unit: str = ""
    _: KW_ONLY
    least: float | None = None
    most: float | None = None
    advice: str = ""

    @property
    def passed(self) -> bool:
        """Whether the value lies within its limits."""
        low = -np.inf if self.least is None else self.least
        high = np.inf if self.most is None else self.most
        return bool(low <= self.value <= high)

    def __str__(self) -> str:
        unit = f" {self.unit}".rstrip().replace(" °", "°")
        limits = {"at least": self.least, "at most": self.most}
        wanted = ", ".join(f"{word} {at:.3g}" for word, at in limits.items() if at is not None)
        return f"{self.name}: {self.value:.4g}{unit} ({wanted})"


@dataclass(frozen=True, eq=False)
class Map:
    """An image that may hold NaN. `marks` is `[n, 2]`: the rows and columns of pixels to ring."""

    title: str
    values: np.ndarray
    unit: str = ""
    marks: np.ndarray | None = None

    @property
    def levels(self) -> tuple[float, float]:
        """The range to colour. Marked pixels, which are few and faulty, do not set it."""
        finite = self.values[np.isfinite(self.values)]
        if not finite.size:
            return 0.0, 1.0
        low, high = np.percentile(finite, (0, 100) if self.marks is None else (0.2, 99.8))
        return float(low), float(high if high > low else low + 1e-6 * max(abs(low), 1))


@dataclass(frozen=True, eq=False)
class Line:
    """Joined, unless it is `dots`. A NaN breaks it."""

    label: str
    x: np.ndarray
    y: np.ndarray
    dots: bool = False


@dataclass(frozen=True, eq=False)
class Graph:
    """Lines on shared axes. `like_image` gives both axes one scale, with y running down."""

    title: str
    x_label: str
    y_label: str
    lines: tuple[Line, ...]
    like_image: bool = False


@dataclass(frozen=True, eq=False, kw_only=True)
class Report:
    """What a calibration step found: checks that pass or fail, further facts, and plots.

    `facts` have no limits. They can be written as JSON, and each key ends in its unit.
    """

    title: str
    checks: tuple[Check, ...]
    facts: Mapping[str, object] = field(default_factory=dict)
    plots: tuple[Map | Graph, ...] = ()

    @property
    def passed(self) -> bool:
        """Whether every check passed."""
        return all(check.passed for check in self.checks)

    @property
    def verdict(self) -> str:
        """The word "pass" or "FAIL", for printing."""
        return "pass" if self.passed else "FAIL"
