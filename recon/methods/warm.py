"""What one solve leaves for the next, when both are of one scene and the next has more light."""

from __future__ import annotations

from dataclasses import replace
from typing import TYPE_CHECKING

import numpy as np

from recon.runtime.caching import ByContent

if TYPE_CHECKING:
    from recon.methods.problem import Problem
    from recon.operators import Operator


class WarmStart:
    """Give one as `start` to each `reconstruct` of a capture that is still being taken.

    `best` then goes on where it last was, also after a cancel. The other methods ignore it.

    iterations: those that the cube has been through.
    """

    def __init__(self) -> None:
        self.iterations = 0
        self._planes: np.ndarray | None = None
        self._operator: tuple[object, Operator] | None = None

    def with_operator(self, problem: Problem) -> Problem:
        """Building that takes as long as many iterations, and more light does not change it."""
        measured = problem.measurements
        arrays = (measured.patterns, measured.psf, problem.frames.valid)
        shapes = (problem.size, measured.values.shape, measured.bin_px)
        key = (measured.layout, measured.alignment, shapes, *map(ByContent, arrays))
        if self._operator and self._operator[0] == key:
            problem = replace(problem, known_operator=self._operator[1])
        self._operator = None  # so that two are never in memory
        self._operator = key, problem.operator
        return problem

    def planes(self, problem: Problem) -> np.ndarray | None:
        """The cube so far in this problem's units, if there is one of its size."""
        if self._planes is None or self._planes.shape != problem.operator.shape:
            self.iterations = 0
            return None
        return self._planes / problem.units[:, None, None]

    def keep(self, problem: Problem, planes: np.ndarray) -> None:
        self._planes = planes * problem.units[:, None, None]
        self.iterations += 1
