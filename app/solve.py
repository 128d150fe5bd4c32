"""Measurements in, a cube that is ready to save out. Every front end reconstructs through this."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import recon
from app import DEFAULT_METHOD, __version__
from app.files import Prepared, Raster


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
    cube = prepared.finished(result.cube)
    history = {
        **(provenance or {}),
        "version": __version__,
        "scheme": prepared.measurements.scheme,
        "method": result.method,
        "iterations": str(result.iterations),
        "ending": ending(result),
        # Bare measurements do not say what they have been through.
        **(cube.provenance if prepared is source else {}),
    }
    return replace(cube, provenance=history), result


def ending(result: recon.Result) -> str:
    """Why the solver stopped, in words."""
    if result.cancelled:
        return "cancelled"
    return "converged" if result.converged else "stopped at the iteration limit"
