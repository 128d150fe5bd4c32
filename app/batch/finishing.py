"""Telling whether a cube on disk is finished, and completing one that is not."""

from __future__ import annotations

import filecmp
import json
import tempfile
from collections.abc import Mapping, Sequence
from pathlib import Path

from PIL import Image

from app import files
from app.files import Raster
from app.files.reading import readable
from app.files.writing import cube_paths
from recon import InputError

CHECKSUM_KEY = "job_crc32"

_CURE = "Delete it, give another name, or give --force to make every cube anew."
# The picture, which is written last, speaks for these.
_VOUCHED_FOR = (".npy", ".csv", ".png")


def is_verified(paths: Sequence[Path], output: Path, expected: Mapping[str, str]) -> bool:
    """Whether the cube is there with this provenance. Refuses one that is damaged or another's."""
    ending = output.suffix.lower()
    needed = paths if ending in _VOUCHED_FOR else paths[:-1]
    if not all(map(Path.exists, needed)):
        return False
    try:
        found = {} if ending in (".csv", ".png") else files.read_raster(output).provenance
        found = _provenance_of_picture(paths[-1]) if ending in _VOUCHED_FOR else found
    except InputError as error:
        raise InputError(
            f"{output} already exists, but cannot be read. {_CURE} ({error})"
        ) from error
    for key in ("source", "method"):
        if (text := found.get(key, "not recorded")) != expected[key]:
            raise InputError(
                f"{output} already exists, but its {key} is {text}, not {expected[key]}. {_CURE}"
            )
    if found.get(CHECKSUM_KEY) != expected[CHECKSUM_KEY]:
        raise InputError(
            f"{output} already exists, but was made from other data or options. {_CURE}"
        )
    return True


def complete(output: Path, cube: Raster, *, is_ours: bool, inputs: Sequence[Path]) -> None:
    """Write the files that are missing, and replace none.

    is_ours: what is there has been verified. If not, it must be just what we would write.
    """
    paths = cube_paths(output, inputs=inputs)
    try:
        files.write_cube(output, cube, inputs=inputs)
        return
    except InputError:  # tried first, since a second run of this job may be writing them just now
        if not any(map(Path.exists, paths)):
            raise
    with tempfile.TemporaryDirectory(".part", ".", output.parent) as folder:
        draft = Path(folder, output.name)
        drafts = dict(zip(paths, files.write_cube(draft, cube), strict=True))
        for path in filter(Path.exists, () if is_ours else paths):
            if not filecmp.cmp(path, drafts[path], shallow=False):
                raise InputError(f"{path} already exists, and is not this cube's. {_CURE}")
        for path in paths:
            if not path.exists():
                drafts[path].replace(path)


def _provenance_of_picture(path: Path) -> Mapping[str, str]:
    with readable(path), Image.open(path) as picture:
        provenance = dict(json.loads(picture.info.get("provenance", "{}")))
        picture.verify()
    return provenance
