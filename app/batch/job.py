"""One cube of a batch: read, solve and write. It does no harm to run a job twice."""

from __future__ import annotations

import os
import zlib
from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np

import recon
from app import files
from app.batch import finishing
from app.batch.outcome import Outcome
from app.files import Prepared
from app.files.mosaics import roi_text
from app.files.output import check_outputs
from app.files.sources import names_capture
from app.files.writing import cube_paths
from app.solve import solve
from recon.solve import reconstruct

_NOT_FILES = ("matrix", "variable", "band_axis", "dtype")


@dataclass(frozen=True, kw_only=True)
class Recipe:
    """What all the jobs of a batch share."""

    method: str
    reading: Mapping[str, Any]
    solving: Mapping[str, Any]
    snr_db: float | None
    force: bool

    def files(self) -> dict[str, Path]:
        """The reading options that name files."""
        return {
            name: Path(value)
            for name, value in self.reading.items()
            if name not in _NOT_FILES
            and isinstance(value, str | os.PathLike)
            and Path(value).exists()
        }


@dataclass(frozen=True)
class Job:
    """protected: inputs whose names the cube's files must not take."""

    source: Path
    acquisition: int
    output: Path
    protected: tuple[Path, ...]

    @property
    def paths(self) -> list[Path]:
        return cube_paths(self.output, inputs=self.protected)


def run_job(job: Job, recipe: Recipe, progress: Callable[[recon.Progress], None]) -> Outcome:
    """Make the cube unless it is finished. `progress` may raise, to leave it unmade."""
    check_outputs(job.paths, force=True, inputs=job.protected)
    prepared = _read(job, recipe)
    origin = {
        "source": job.source.absolute().name,
        "method": recipe.method,
        finishing.CHECKSUM_KEY: _checksum(prepared, recipe),
    }
    if (roi := recipe.reading.get("roi")) is not None:
        origin["roi"] = roi_text(roi)
    if names_capture(job.source):
        origin["acquisition"] = f"{job.acquisition:03d}"
    paths = job.paths
    is_ours = not recipe.force and finishing.is_verified(paths, job.output, origin)
    if is_ours and paths[-1].exists():
        return Outcome(status="skipped", input=job.source, output=job.output, reason="Finished.")
    cube, result = solve(
        prepared, recipe.method, provenance=origin, progress=progress, **recipe.solving
    )
    if recipe.force:
        files.write_cube(job.output, cube, force=True, inputs=job.protected)
    else:
        finishing.complete(job.output, cube, is_ours=is_ours, inputs=job.protected)
    valid = prepared.measurements.valid
    facts = {
        "scheme": prepared.measurements.scheme,
        "method": result.method,
        "shape": cube.values.shape,
        "wavelengths_nm": cube.wavelengths_nm,
        "steps": prepared.steps,
        "units": cube.provenance["units"],
        "notes": prepared.notes,
        "seconds": float(result.seconds),
        "iterations": int(result.iterations),
        "converged": bool(result.converged),
        "pixels_left_out": 0 if valid is None else int((~valid).sum()),
        "share_left_out": 0.0 if valid is None else float(1 - valid.mean()),
        "files": paths,
    }
    return Outcome(status="done", input=job.source, output=job.output, facts=facts)


def _read(job: Job, recipe: Recipe) -> Prepared:
    prepared = files.prepare(job.source, acquisition=job.acquisition, **recipe.reading)
    if recipe.snr_db is None:
        return prepared
    noise_std = recon.noise_for_snr(prepared.measurements.values, recipe.snr_db)
    return replace(prepared, measurements=replace(prepared.measurements, noise_std=noise_std))


def _checksum(prepared: Prepared, recipe: Recipe) -> str:
    """Of the data and the options, since a name alone does not tell `day1/a` from `day2/a`."""
    measured = prepared.measurements
    defaults = reconstruct.__kwdefaults__ or {}
    options = [
        (name, value if isinstance(value, str) else np.asarray(value, float).tolist())
        for name, value in sorted(recipe.solving.items())
        if not np.array_equal(value, defaults[name])
    ]
    snr_db = None if recipe.snr_db is None else float(recipe.snr_db)
    words = repr((options, snr_db, prepared.steps, measured.layout.wavelengths_nm))
    crc32 = zlib.crc32(words.encode("utf-8", "backslashreplace"))
    arrays = measured.values, measured.layout.tile, measured.valid, measured.patterns, measured.psf
    for array in arrays:
        if array is not None:
            crc32 = zlib.crc32(np.ascontiguousarray(array).data, crc32)
    return f"{crc32:08x}"
