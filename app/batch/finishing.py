"""Telling whether a cube on disk is finished, and completing one that is not."""

from __future__ import annotations

import filecmp
import tempfile
from collections.abc import Mapping, Sequence
from pathlib import Path

from app import files
from app.files import Raster
from recon import InputError

_CURE = "Give another name, or --force to replace it."
_NOT_CUBES = (".png", ".csv")
_BARE = ".npy"


def verify(output: Path, expected: Mapping[str, str], size: tuple[int, ...]) -> bool:
    """Refuse a cube that is damaged or another job's. True if its provenance shows it is this's."""
    if output.suffix.lower() in _NOT_CUBES:
        return False
    try:
        cube = files.read_raster(output)
    except InputError as error:
        raise InputError(
            f"{output} already exists, but cannot be read. {_CURE} ({error})"
        ) from error
    if output.suffix.lower() != _BARE:
        for key in ("source", "method"):
            if (found := cube.provenance.get(key, "not recorded")) != expected[key]:
                raise InputError(
                    f"{output} already exists, but its {key} is {found}, not {expected[key]}. "
                    + _CURE
                )
        if cube.provenance.get("job crc32") != expected["job crc32"]:
            raise InputError(
                f"{output} already exists, but was made from other data or options. {_CURE}"
            )
        return True
    if cube.values.shape[:2] != size:
        raise InputError(f"{output} already exists, with the shape {cube.values.shape}. {_CURE}")
    return False


def write(
    output: Path, cube: Raster, *, force: bool, is_ours: bool, inputs: Sequence[Path]
) -> None:
    """Write the files that are missing. Without `force`, none that is there is replaced.

    is_ours: the cube that is there has been verified. Other files must be just what we would write.
    """
    paths = files.cube_paths(output, inputs=inputs)
    try:
        files.write_cube(output, cube, inputs=inputs)
        return
    except InputError:  # tried first, since a second run of this job may be writing them just now
        if not any(map(Path.exists, paths)):
            raise
    with tempfile.TemporaryDirectory(".part", ".", output.parent) as folder:
        draft = Path(folder, output.name)
        files.write_cube(draft, cube)
        drafts = dict(zip(paths, files.cube_paths(draft), strict=True))
        kept = [path for path in paths if path.exists()]
        stale = [path for path in kept if not filecmp.cmp(path, drafts[path], shallow=False)]
        if stale and not (force or is_ours):
            raise InputError(f"{stale[0]} already exists, and is not this cube's. {_CURE}")
        if not force:
            stale = []
        # Old files go first, so that a kill cannot leave a full set that is part old and part new.
        for path in reversed(stale[1:]):
            path.unlink(missing_ok=True)
        for path in paths:
            if path in stale or path not in kept:
                drafts[path].replace(path)
