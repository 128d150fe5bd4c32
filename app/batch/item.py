"""One cube of a batch: read, solve and write. It does no harm to make a cube twice."""

import os
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

import recon
from app import files
from app.batch import finishing
from app.batch.checksum import checksum, former_checksum
from app.batch.naming import SOURCE_KEY, source_digest
from app.batch.outcome import Outcome
from app.files import Prepared
from app.formats.output import check_outputs
from app.formats.writing import cube_paths, mask_path
from app.inputs.mosaics import roi_text
from app.inputs.sources import names_capture
from app.solve import registration_notes, solve

_NOT_FILES = ("matrix", "variable", "band_axis", "dtype", "flip", "plane_order")


@dataclass(frozen=True, kw_only=True)
class Recipe:
    """The options that all the cubes of a batch share."""

    method: str
    reading: Mapping[str, Any]
    solving: Mapping[str, Any]
    snr_db: float | None
    force: bool
    each_frame: bool = False
    frames: slice = field(default_factory=lambda: slice(None))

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
class BatchItem:
    """One cube to make. `protected` are the inputs that its files must not replace.

    acquisition: the number of a capture's acquisition, or of a recording's frame.
    """

    source: Path
    acquisition: int
    output: Path
    protected: tuple[Path, ...]

    @property
    def paths(self) -> list[Path]:
        return cube_paths(self.output, inputs=self.protected)


def make_cube(
    item: BatchItem,
    recipe: Recipe,
    progress: Callable[[recon.Progress], None],
    focusing: Callable[[int, int], None] | None = None,
) -> Outcome:
    """Make the cube unless it is finished. `progress` may raise, to leave it unmade."""
    check_outputs(item.paths, force=True, inputs=item.protected)
    prepared = _read(item, recipe, focusing)
    origin = {
        "source": item.source.absolute().name,
        SOURCE_KEY: source_digest(item.source),
        "method": recipe.method,
        finishing.CHECKSUM_KEY: checksum(prepared, recipe.solving),
    }
    if (roi := recipe.reading.get("roi")) is not None:
        origin["roi"] = roi_text(roi)
    if names_capture(item.source):
        origin["acquisition"] = f"{item.acquisition:03d}"
    elif recipe.each_frame:
        origin["frame"] = str(item.acquisition)
    paths, former = item.paths, former_checksum(prepared, recipe.solving, recipe.snr_db)
    is_ours = not recipe.force and finishing.is_verified(paths, item.output, origin, former)
    if is_ours and paths[-1].exists():
        return Outcome(
            status="skipped",
            input=item.source,
            output=item.output,
            reason="That cube is there already.",
        )
    cube, result = solve(
        prepared, recipe.method, provenance=origin, progress=progress, **recipe.solving
    )
    if recipe.force:
        files.write_cube(item.output, cube, force=True, inputs=item.protected)
    else:
        finishing.complete(item.output, cube, is_ours=is_ours, inputs=item.protected)
    if cube.guessed is not None:
        paths = list(
            dict.fromkeys([*paths[:-1], mask_path(item.output, item.protected), paths[-1]])
        )
    valid = prepared.measurements.valid
    facts = {
        "scheme": prepared.measurements.scheme,
        "method": result.method,
        "shape": cube.values.shape,
        "wavelengths_nm": cube.wavelengths_nm,
        "steps": prepared.steps,
        "units": cube.provenance["units"],
        "notes": (*prepared.notes, *registration_notes(cube)),
        "seconds": float(result.seconds),
        "iterations": int(result.iterations),
        "converged": bool(result.converged),
        "pixels_left_out": 0 if valid is None else int((~valid).sum()),
        "share_left_out": 0.0 if valid is None else float(1 - valid.mean()),
        "files": paths,
    }
    return Outcome(status="done", input=item.source, output=item.output, facts=facts)


def _read(item: BatchItem, recipe: Recipe, focusing: Callable[[int, int], None] | None) -> Prepared:
    which = {"frame" if recipe.each_frame else "acquisition": item.acquisition}
    prepared = files.prepare(item.source, progress=focusing, **recipe.reading, **which)  # type: ignore[arg-type]
    if recipe.snr_db is None:
        return prepared
    noise_std = recon.noise_for_snr(prepared.measurements.values, recipe.snr_db)
    return replace(prepared, measurements=replace(prepared.measurements, noise_std=noise_std))
