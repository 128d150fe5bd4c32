"""Measurements in, a cube that is ready to save out. Every front end reconstructs through this."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import recon
from app import DEFAULT_METHOD, __version__
from app.files import Prepared, Raster

CANCELLED = "cancelled"


def solve(
    source: Prepared | recon.Measurements,
    method: str = DEFAULT_METHOD,
    *,
    provenance: Mapping[str, str] | None = None,
    **options: Any,
) -> tuple[Raster, recon.Result]:
    """The cube with its wavelengths and history. `options` are those of `recon.reconstruct`."""
    prepared = source if isinstance(source, Prepared) else Prepared(source)
    if options.get("balance") is None:
        options["balance"] = prepared.balance
    result = recon.reconstruct(prepared.measurements, method, **options)
    history = {
        **(provenance or {}),
        **_history(prepared, method, result.iterations, ending(result)),
    }
    cube = prepared.finished(result.cube)
    if prepared is source:  # bare measurements do not say what they have been through
        history |= cube.provenance
    return replace(cube, provenance=history), result


def cube_so_far(
    prepared: Prepared, method: str, progress: recon.Progress, provenance: Mapping[str, str]
) -> Raster:
    """What `solve` would give if it were cancelled now. Call it from the progress callback."""
    cube = prepared.finished(progress.cube())
    history = _history(prepared, method, progress.iteration, CANCELLED)
    return replace(cube, provenance={**provenance, **history, **cube.provenance})


def _history(prepared: Prepared, method: str, iterations: int, why_ended: str) -> dict[str, str]:
    return {
        "version": __version__,
        "scheme": prepared.measurements.scheme,
        "method": method,
        "iterations": str(iterations),
        "ending": why_ended,
    }


def ending(result: recon.Result) -> str:
    """Why the solver stopped, in words."""
    if result.cancelled:
        return CANCELLED
    return "converged" if result.converged else "stopped at the iteration limit"
