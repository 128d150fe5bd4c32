"""The room that frames take on a disk, and the room that it has."""

import math
import shutil
from pathlib import Path

from drivers import Roi

# A TIFF's header and its line in the index.
_BYTES_BESIDE_A_FRAME = 400


def disk_bytes(frames: int, roi: Roi) -> int:
    return frames * (2 * math.prod(roi.shape) + _BYTES_BESIDE_A_FRAME)


def free_bytes(folder: Path) -> int | None:
    """The folder need not exist yet."""
    for place in (folder, *folder.absolute().parents):
        try:
            return shutil.disk_usage(place).free
        except OSError:
            continue
    return None


def space_warning(folder: Path, frames: int, roi: Roi) -> str | None:
    needed, free = disk_bytes(frames, roi), free_bytes(folder)
    if free is None or needed <= free:
        return None
    return (
        f"The disk is too full: the run will not fit. It needs {in_units(needed)}, and "
        f"{in_units(free)} is free. Make space, or choose another folder."
    )


def in_units(size_bytes: float) -> str:
    for unit, length in (("TB", 1e12), ("GB", 1e9), ("MB", 1e6)):
        if size_bytes >= length:
            return f"{size_bytes / length:,.{int(size_bytes < 10 * length)}f} {unit}"
    return f"{size_bytes / 1e3:.0f} kB"
