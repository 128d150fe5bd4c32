"""The `paper` method."""

from __future__ import annotations

from typing import TYPE_CHECKING

from recon.methods.base import Iterations, Method, Settings

if TYPE_CHECKING:
    from recon.methods.problem import Problem


def _solve(problem: Problem, settings: Settings) -> Iterations:
    from recon.methods.paper.admm import iterations

    return iterations(problem, settings)


METHOD = Method(
    summary="The published method, which looks for the cube that is sparsest in wavelets.",
    solve=_solve,
    options=("wavelet", "tolerance", "max_iterations"),
    balances=False,
    footprint_bytes=(53, 30, 24),
)
