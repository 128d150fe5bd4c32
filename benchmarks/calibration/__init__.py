"""How well each calibration step finds what the simulated bench hides.

Each module has `figures(seeds: Sequence[int]) -> list[Figure]`.
"""

from __future__ import annotations

from typing import NamedTuple


class Figure(NamedTuple):
    """One measured figure, the worst over the seeds, with its target if it has one."""

    name: str
    value: float
    unit: str = ""
    most: float | None = None
    least: float | None = None
