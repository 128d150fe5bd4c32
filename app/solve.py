"""Measurements in, a cube that is ready to save out. Every front end reconstructs through this."""

from __future__ import annotations

from collections.abc import Mapping
from pathlib import Path
from typing import Any

import recon
from app import DEFAULT_METHOD, __version__
from app.files import Raster, is_plain_array


def solve(
    measurements: recon.Measurements,
    method: str = DEFAULT_METHOD,
    *,
    provenance: Mapping[str, str] | None = None,
    **options: Any,
) -> tuple[Raster, recon.Result]:
    """The cube with its wavelengths and history. `options` are those of `recon.reconstruct`."""
    result = recon.reconstruct(measurements, method, **options)
    history = {
        **(provenance or {}),
        "version": __version__,
        "scheme": measurements.scheme,
        "method": result.method,
        "iterations": str(result.iterations),
        "ending": ending(result),
    }
    return Raster(result.cube, measurements.layout.wavelengths_nm, provenance=history), result


def default_balance(source: Path) -> bool | None:
    """A camera's bands have unequal gains. For plain arrays the method decides."""
    return None if is_plain_array(source) else True


def ending(result: recon.Result) -> str:
    """Why the solver stopped, in words."""
    if result.cancelled:
        return "cancelled"
    return "converged" if result.converged else "stopped at the iteration limit"
