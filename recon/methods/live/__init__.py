"""The `live` method."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

from recon.methods.base import Method, Settings

if TYPE_CHECKING:
    from recon.methods.problem import Problem


def _solve(problem: Problem, settings: Settings) -> np.ndarray:
    from recon.methods.live.estimate import live_estimate

    return live_estimate(problem)


METHOD = Method(summary="One quick linear pass, as in the live picture.", solve=_solve)
