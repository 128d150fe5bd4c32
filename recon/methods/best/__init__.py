"""The `best` method."""

from __future__ import annotations

from typing import TYPE_CHECKING

from recon.methods.base import Iterations, Method, Settings

if TYPE_CHECKING:
    from recon.methods.problem import Problem


def _solve(problem: Problem, settings: Settings) -> Iterations:
    from recon.methods.best.planning import iterations

    return iterations(problem, settings)


METHOD = Method(
    summary="The highest quality. It refines the live cube with an adaptive denoiser.",
    solve=_solve,
    options=("max_iterations", "register"),
    footprint_bytes=(23, 40, 24),
    starts_from_live=True,
)
